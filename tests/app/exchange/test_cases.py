"""Small made-up files that are easily misread. Each stands for a kind."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import mpsctl
from mps_analysis.drive import SINE
from mps_analysis.errors import DataWarning, InputError
from mpsctl.exchange.channels import read_recording
from tests.messages import names, naming

CASES = Path(__file__).parents[2] / "cases"
TRACES = CASES / "traces"
WIRING = "--field-kind current --polarity normal --field-mt-per-unit 5 --json"


def assert_is_the_known_signal(signal):
    values = dict(
        zip(signal["harmonics"], np.array(signal["real"]) + 1j * np.array(signal["imag"]), strict=True)
    )
    found = (signal["frequency_hz"], signal["amplitude_mt"], 2 * abs(values[3]), abs(values[5] / values[3]))
    assert found == pytest.approx((4870, 10, 0.2, 0.4), rel=1e-3)
    assert np.degrees(np.angle(values[3])) == pytest.approx(-20, abs=0.05)


@pytest.mark.parametrize(
    ("line", "unit"),
    [
        ("wfmconvert-mV.csv --signal CH1 --field CH2", "V"),
        ("rigol-z.csv --signal CH1 --field CH2", "V"),
        ("rigol-z.csv --signal CH1 --field CH2 --sample-rate-hz 5e5 --to-s 0", "V"),
        ("lv-two-shots.lvm --signal Pickup --field Shunt", "V"),
        ("lv-two-shots.lvm --signal Pickup --field Shunt --shot 2", "V"),
        ("pico-tstart.mat --signal A --field B --from-s 0", "a.u."),
        ("keysight-3ch.csv --signal 1 --field 2", "V"),
        ("keysight-3ch.csv --signal col2 --field CH2", "V"),
        ("rounded-6g-decade2.csv --signal CH1 --field CH2", "a.u."),
        ("lv-headers.lvm --signal Pickup --field Shunt", "V"),
        ("tek-tds-CH1.CSV --field-file tek-tds-CH2.CSV", "V"),
        ("tek-tds-CH1.CSV --field-file tek-tds-CH2.CSV --signal CH1 --field CH2", "V"),
        ("lecroy-C1.csv --field-file lecroy-C2.csv", "a.u."),
        ("siglent.csv --signal CH1 --field CH2", "V"),
        ("with-string.mat --signal rx --field ref", "a.u."),
        ("daqmx.tdms --signal Pickup --field Shunt", "a.u."),
    ],
)
def test_every_trace_holds_the_same_signal(cli, monkeypatch, line, unit):
    monkeypatch.chdir(TRACES)
    done = cli("harmonics", *f"{line} {WIRING}".split())
    (signal,) = done.json["signals"]
    assert_is_the_known_signal(signal)
    assert signal["unit"] == unit
    assert (names(done.err, "time column", "unit")) == line.startswith("rounded")
    assert done.err.count("Warning") <= line.startswith("rounded")


def test_complex_parts_of_mdf_go_by_either_name(cli):
    (signal,) = cli("harmonics", TRACES / "real-imag.mdf", "--json").json["signals"]
    assert_is_the_known_signal(signal)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rigol-z.csv --signal CH1 --field CH2 --sample-rate-hz 1e6", "500000 Hz"),
        ("rigol-z.csv --signal CH1 --field CH2 --amplitude-mt 20", "10 mT"),
        ("keysight-3ch.csv --signal 2 --field 3", "col2"),
        ("tek-tds-CH1.CSV", "field file"),
        ("tek-tds-CH1.CSV --field-file lv-headers.lvm --field Shunt", "lv-headers.lvm"),
    ],
)
def test_an_option_that_contradicts_the_file_is_refused(cli, monkeypatch, line, message):
    monkeypatch.chdir(TRACES)
    done = cli("harmonics", *f"{line} {WIRING}".split())
    assert (done.status, message in done.err) == (2, True), done.err


def test_a_jump_of_phase_is_refused_where_no_header_tells_of_shots(write):
    lines = (TRACES / "lv-two-shots.lvm").read_text().splitlines()
    with pytest.raises(InputError, match=r"phase jumps.*lowers A5/A3 by about (9|1.)%"):
        mpsctl.read_trace(write("\n".join(lines[22:])), signal="Pickup", field="Shunt")


@pytest.mark.parametrize(
    "path", sorted(set(TRACES.iterdir()) - {TRACES / "real-imag.mdf"}), ids=lambda p: p.name
)
def test_a_trace_that_is_given_to_fit_points_to_import(cli, tmp_path, path):
    done = cli("fit", path, "--out", tmp_path / "fit.h5")
    assert (done.status, "`mpsctl import`" in done.err) == (2, True), done.err


@pytest.mark.parametrize("name", ["upper.ts", "waveforms-network.csv"])
def test_transfer_functions(name):
    hertz = np.array([1e3, 30e3, 200e3])
    true = 0.5 / (1 + 1j * hertz / 60e3) ** 2 * np.exp(-2j * np.pi * hertz * 1e-6)
    np.testing.assert_allclose(
        mpsctl.read_transfer(CASES / "transfer" / name, per="voltage").at(hertz), true, 1e-5
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [("s21-is-s11.s2p", "S21 equals S11"), ("sign-flip.s2p", "flips.* 21000 and 30000 Hz")],
)
def test_a_faulty_export_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        mpsctl.read_transfer(CASES / "transfer" / name, per="voltage")


def test_a_notch_is_no_flip_of_sign(write, recwarn):
    hertz = np.arange(1e3, 50e3, 1e3)
    rows = "".join(f"{f},{1 - (f / 25.5e3) ** 2},0\n" for f in hertz)
    mpsctl.read_transfer(write(f"f (Hz),real,imag\n{rows}"), per="voltage")
    assert not recwarn


def test_units_in_a_tables_header():
    in_volts, in_microtesla = (
        mpsctl.read_signals(CASES / "tables" / f"table-{name}.csv")[0]
        for name in ("units-in-header", "amplitude-uT")
    )
    assert (in_volts.values[0], in_volts.noise[0], in_volts.unit) == (1.4723e-3 - 1.0864e-4j, 1e-6, "V")
    assert in_microtesla.drive.amplitude_t == 1e-5


@pytest.mark.parametrize(
    ("read", "name"),
    [
        (mpsctl.read_signals, "tables/table-zero-tail.csv"),
        (mpsctl.load_protocol, "protocols/protocol-zero-tail.toml"),
    ],
)
def test_text_that_ends_in_zero_bytes_is_refused(read, name):
    with pytest.raises(InputError, match="zero bytes"):
        read(CASES / name)


def test_a_waveforms_closing_point_is_left_out_and_a_blank_cell_refused(tmp_path):
    with pytest.warns(DataWarning, match=naming("last value", "first")):
        protocol = mpsctl.load_protocol(CASES / "protocols" / "wave.toml")
    (drive,) = protocol.drives_of(protocol.samples[0])
    phases = np.linspace(0, 6, 50)
    np.testing.assert_allclose(
        drive.field_t(phases), mpsctl.Drive(1e3, 0.01, 0, SINE).field_t(phases), atol=1e-6
    )
    shutil.copy(CASES / "protocols" / "wave.toml", tmp_path)
    shutil.copy(CASES / "protocols" / "wave-blank-cell.csv", tmp_path / "wave-closing-point.csv")
    with pytest.raises(InputError, match="line 6, is blank"):
        mpsctl.load_protocol(tmp_path / "wave.toml")


@pytest.mark.parametrize(
    ("header", "rows", "total"),
    [
        ("harmonic,real,imag", ("3,0.5,-0.1", "3,0.4,-0.2", "3,0.9,-0.3"), "6,0.9,-0.3"),
        ("Re3,Im3", ("0.5,-0.1", "0.4,-0.2", "0.3,-0.3"), "0.901,-0.3"),
    ],
)
def test_a_row_of_totals_shows_by_its_numbers_whatever_its_name(write, header, rows, total):
    above = f"sample,frequency_hz,amplitude_mt,{header}\na,1000,5,{rows[0]}\nb,2000,10,{rows[1]}\n"
    assert len(mpsctl.read_signals(write(f"{above}c,3000,15,{rows[2]}\n"))) == 3
    with pytest.raises(InputError, match=r"line 4.*'3000'.*total"):
        mpsctl.read_signals(write(f"{above}Yhteensä,3000,15,{total}\n"))


@pytest.mark.parametrize(
    "row", ["{} s,{},{}", "{},{} mV,{}", "{},{},{}V", "{} ms;{} V;{} V", "{} ms\t{}\t{}"]
)
def test_units_in_a_traces_cells_are_refused_but_a_remark_may_have_one(write, row):
    phases = np.arange(200) * 0.1
    samples = np.round([phases * 1e-4, np.cos(phases), np.sin(phases)], 6).T
    with pytest.raises(InputError, match=r"line 1\b.*unit"):
        mpsctl.read_trace(write("\n".join(row.format(*sample) for sample in samples)), signal=2, field=3)
    remarked = read_recording(write("\n".join("{},{},{},10 mT".format(*sample) for sample in samples)))
    np.testing.assert_array_equal([column.values for column in remarked.columns], samples.T)
