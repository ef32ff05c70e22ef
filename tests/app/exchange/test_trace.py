import h5py
import numpy as np
import pytest
import scipy.io

from mps_analysis.drive import Drive, synthesize
from mps_analysis.errors import DataWarning, InputError
from mpsctl.exchange.table import read_table
from mpsctl.exchange.trace import is_trace, read_trace
from mpsctl.fileio.waveform import read_waveform_points
from tests.messages import naming, of_kind

TRUTH = np.array([0.1 - 0.01j, 0, 0.05 - 0.02j, 0, 0.02 - 0.015j])
FEEDTHROUGH = np.array([2j, 0.01, 0.3, 0, -0.1j])
OPTIONS = {
    "signal": "CH1",
    "field": "CH2",
    "field_kind": "current",
    "polarity": "normal",
    "highest_harmonic": 5,
}


def record(values=TRUTH, hertz=9370.0, start=0.4, field=2.0):
    time_s = np.arange(600) * 1e-6
    phase = start + 2 * np.pi * hertz * time_s
    return np.column_stack([time_s, synthesize(range(1, 6), values, phase), field * np.sin(phase)])


def text(numbers, header="t (s),CH1 (V),CH2 (V)", separator=",", form="{:.7e}"):
    return "\n".join([header, *(separator.join(map(form.format, row)) for row in numbers)]) + "\n"


CLEAN = text(record())
COUNTED = np.column_stack([np.arange(1, 601), record()[:, 1:] * 1e3])
FORMS = {
    "clean": CLEAN,
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", "  ").replace(".", ","),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "blank rows": CLEAN.replace("\n", ",\n,,,\n\n"),
    "settings": "Model,X1,v2\nPoints,600\n600\n\n" + CLEAN,
    "units row": text(record() * [1e6, 1e3, 1], "Time,ch1,ch2\n(us),(mV),(V)"),
    "unit suffixes": text(record()[:, ::-1] * [1, 1e3, 1e3], "# CH2_V CH1_mV time_ms", " "),
    "time without a unit": text(record() * [1e3, 1, 1], "t,CH1,CH2"),
    "rounded times": text(np.column_stack([record()[:, 0].round(5), record()[:, 1:]])),
    "remarks": CLEAN.replace("CH2 (V)", "CH2 (V),Remarks").replace("00\n", "00,fine\n"),
    "blank column": CLEAN.replace(",", ",,"),
    "dashes for units": text(record(), "t,CH1,CH2\ns,-,-"),
    "LabVIEW": text(record(), "Samples\t600\t600\n***End_of_Header***\nX_Value\tCH1\tCH2\tComment", "\t"),
    "no time": text(record()[:, 1:], "CH1,CH2"),
    "counted": text(COUNTED, "Unit:(mV)\n     CH1    CH2\nFrequency     ? 210.2 kHz", "   ", "{:.4f}"),
    "counted with a step": text(COUNTED, "X,CH1,CH2,Start,Increment,\nSequence,mV,mV,0,1e-6"),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_read_alike(write, form):
    path = write(FORMS[form])
    found = read_trace(path, sample_rate_hz=1e6, **OPTIONS)
    assert is_trace(path)
    assert found.frequency_hz == pytest.approx(9370, rel=1e-6)
    np.testing.assert_allclose(found.values, TRUTH, atol=1e-6)


@pytest.mark.parametrize("form", ["npy", "npz", "struct.mat", "rows.mat", "hdf5.mat"])
def test_array_files(tmp_path, form):
    path, numbers = tmp_path / f"trace.{form}", record()
    named = {"CH1": numbers[:, 1], "CH2": numbers[:, 2], "fs": 1e6}
    options = OPTIONS | (
        {"signal": 2, "field": 3, "sample_rate_hz": 1e6} if form in ("npy", "rows.mat") else {}
    )
    match form:
        case "npy":
            np.save(path, numbers)
        case "npz":
            np.savez(path, **named)
        case "hdf5.mat":
            with h5py.File(path, "w", userblock_size=512) as file:
                file.update({name: np.atleast_2d(value) for name, value in named.items()})
        case _:
            scipy.io.savemat(path, {"scope": named if form == "struct.mat" else numbers.T})
    found = read_trace(path, **options)
    assert found.frequency_hz == pytest.approx(9370)
    np.testing.assert_allclose(found.values, TRUTH, atol=1e-6)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="damaged"):
        read_trace(path, **options)


def test_a_background_at_another_frequency_and_phase_cancels(write):
    sample = write(text(record(-TRUTH + FEEDTHROUGH)))
    empty = write(text(record(FEEDTHROUGH, 9420, 2.0)), "empty.csv")
    with pytest.warns(DataWarning, match="“polarity” inverted"):
        signal = read_trace(
            sample, signal="ch1", field="ch2", background=empty, field_t_per_unit=0.005, frequency_hz=9400
        ).to_signal()
    assert (signal.drive, signal.unit) == (Drive(9400, 0.01), "V")
    np.testing.assert_allclose(signal.values[:5], TRUTH, atol=1e-5)
    np.testing.assert_allclose(signal.background[:5], np.abs(FEEDTHROUGH), atol=1e-5)


@pytest.mark.parametrize("ratio", [0.8, 1.1])
def test_a_background_of_another_field_is_scaled(write, ratio):
    empty = write(text(record(ratio * FEEDTHROUGH, field=2 * ratio)), "empty.csv")
    with pytest.warns(DataWarning, match=naming(ratio)):
        found = read_trace(write(text(record(TRUTH + FEEDTHROUGH))), background=empty, **OPTIONS)
    np.testing.assert_allclose(found.values, TRUTH, atol=1e-5)
    # Had the third harmonic of the feedthrough grown as the cube, this would be left.
    assert found.noise[2] == pytest.approx(abs(FEEDTHROUGH[2] * (1 - ratio**-2)), rel=1e-3)


def test_the_field_channel_names_a_drive_that_was_given_otherwise(write):
    with pytest.warns(DataWarning, match=naming("10 mT", "12 mT")):
        found = read_trace(write(CLEAN), field_t_per_unit=0.005, amplitude_t=0.012, **OPTIONS)
    assert found.to_signal().drive.amplitude_t == pytest.approx(0.01)


@pytest.mark.parametrize("shape", [np.square, lambda place: place > 0.07], ids=["drift", "jump"])
def test_a_phase_that_wanders_costs_no_harmonic(shape):
    time_s = np.arange(8000) * 1e-6
    phase = 2 * np.pi * 9370 * time_s + 0.14 * shape(np.linspace(-1, 1, len(time_s)))
    trace = {"t (s)": time_s, "CH1": synthesize(range(1, 6), TRUTH, phase), "CH2": np.sin(phase)}
    np.testing.assert_allclose(read_trace(trace, **OPTIONS).values[::2], TRUTH[::2], rtol=2e-3)


@pytest.mark.parametrize("has_background", [True, False])
def test_a_long_lag_is_not_taken_for_other_wiring(write, cli, has_background):
    blocked = np.array([1, 0, 0.1, 0, 0.02]) * np.exp(1j * np.radians([-58, 0, -172, 0, -38]))
    sample, empty = write(text(record(blocked + FEEDTHROUGH))), write(text(record(FEEDTHROUGH)), "empty.csv")
    if not has_background:
        sample, empty = write(text(record(blocked + np.array([2, 0, 0, 0, 0]))), "alone.csv"), None
    options = ["--signal", "CH1", "--field", "CH2", "--amplitude-mt", 10, "--json"]
    options += ["--background", empty] if empty else []
    (shown,) = cli("harmonics", sample, *options).json["signals"]
    assert (shown["peak"][2], shown["real"], shown["polarity"]) == (pytest.approx(0.2, rel=1e-4), None, None)
    assert cli("import", sample, *options).status == 2
    with pytest.warns(DataWarning):
        guessed = read_trace(sample, signal="CH1", field="CH2", background=empty)
    for needs_phases in (lambda: guessed.values, guessed.to_signal, guessed.plot):
        with pytest.raises(InputError, match=naming("“field kind”", "“polarity”"), check=of_kind("wiring")):
            needs_phases()
    assert guessed.records()[2]["phase_deg"] is None
    found = read_trace(sample, background=empty, signal_kind="voltage", **OPTIONS)
    np.testing.assert_allclose(found.values[1:], blocked[1:], atol=1e-5)


def test_repeats_show_no_phases_that_are_withheld(write):
    numbers = record(np.array([3, 0, 0.1, 0, 0.02]) * np.exp(1j * np.radians([-18, 0, -172, 0, -38])))
    path = write(text(np.vstack([numbers, numbers])))
    assert len(read_trace(path, signal_kind="voltage", **OPTIONS).repeats) == 2
    with pytest.warns(DataWarning):
        assert read_trace(path, signal="CH1", field="CH2", signal_kind="voltage").repeats is None


def test_a_slow_drive_in_times_without_a_unit_must_be_confirmed(write):
    path = write(FORMS["time without a unit"])
    with pytest.raises(InputError, match=naming("9.37 Hz", "“sample rate”")):
        read_trace(path, **OPTIONS)
    with pytest.warns(DataWarning):
        assert read_trace(path, frequency_hz=9.37, **OPTIONS).measured_frequency_hz == pytest.approx(9.37)


def test_a_drive_for_heating_in_ms_is_not_taken_for_a_slow_one(write):
    numbers = record() * [1e3 / 32, 1, 1]
    with pytest.raises(InputError, match=naming("299.8 Hz", "299.8 kHz", "“sample rate”", "“frequency”")):
        read_trace(write(text(numbers, "t,CH1,CH2")), **OPTIONS)
    for heading, hertz in (("t (ms)", 299_840), ("Seconds", 299.84), ("sec", 299.84)):
        found = read_trace(write(text(numbers, f"{heading},CH1,CH2"), f"{heading}.csv"), **OPTIONS)
        assert found.frequency_hz == pytest.approx(hertz)


def test_a_burst_can_be_cut_to_its_flat_part(write):
    numbers = record()
    numbers[:250, 1:] = 0
    path = write(text(numbers))
    with pytest.raises(InputError, match="“from”"):
        read_trace(path, **OPTIONS)
    np.testing.assert_allclose(read_trace(path, from_s=2.6e-4, **OPTIONS).values, TRUTH, atol=1e-6)


def with_line(number, line):
    lines = CLEAN.splitlines()
    lines[number - 1 : number] = [line] if line else []
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (with_line(300, ""), {}, "at sample 299.*evenly spaced"),
        (with_line(500, "4.98e-4,inf,1"), {}, "line 500: column 2 is 'inf'"),
        (with_line(2, "0,OVER,1"), {}, "line 2: column 2 is 'OVER'"),
        (CLEAN + "6e-4,1", {}, "line 602 has 2 cells"),
        (CLEAN.replace(".", ","), {}, "decimal commas"),
        (CLEAN, {"signal": "CH3"}, naming("'CH3'", "CH1 (V)")),
        (CLEAN, {"signal": "3"}, "same column"),
        (CLEAN, {"sample_rate_hz": 1e8}, naming("1e+06 Hz", "1e+08 Hz")),
        (CLEAN, {"frequency_hz": 10000}, "driven at 9370"),
        (CLEAN, {"amplitude_t": -1}, "above 0"),
        (FORMS["counted"], {}, "sample rate"),
        (CLEAN, {"background": text(record(hertz=12000))}, "driven at 12000"),
        (CLEAN, {"background": text(record(field=1))}, "0.5 times"),
        (FORMS["units row"], {"background": text(record(), "t,CH1,CH2")}, "same unit"),
        ("words only\n", {}, "plain numbers"),
    ],
    ids=range(15),
)
def test_a_refusal_names_its_cause(write, content, options, message):
    if "background" in options:
        options = {"background": write(options["background"], "empty.csv")}
    with pytest.raises(InputError, match=message):
        read_trace(write(content), **OPTIONS | options)


def test_an_amplitude_is_never_invented(write, cli, tmp_path):
    arguments = (write(CLEAN), "--signal", "CH1", "--field", "CH2")
    assert cli("harmonics", *arguments, "--json").json["signals"][0]["amplitude_mt"] is None
    assert "amplitude not known" in cli("harmonics", *arguments).out
    refused = cli("import", *arguments, "--out", tmp_path / "table.csv")
    assert (refused.status, "“amplitude”" in refused.err) == (2, True)
    assert not (tmp_path / "table.csv").exists()


def test_traces_become_repeats_of_a_table(write, cli, tmp_path):
    paths = [
        write(text(record(TRUTH * gain, hertz)), f"{hertz}.csv") for gain, hertz in ((1, 9360), (3, 9380))
    ]
    options = "--signal CH1 --field CH2 --amplitude-mt 12 --viscosity-mpa-s 2 --sample gel --as-repeats"
    assert cli("import", *paths, *options.split(), "--out", tmp_path / "table.csv").status == 0
    (signal,) = read_table(tmp_path / "table.csv")
    assert not is_trace(tmp_path / "table.csv")
    assert (signal.label, signal.viscosity_pa_s) == ("gel at 12 mT, 9370 Hz", 0.002)
    np.testing.assert_allclose(signal.repeats[:, :5], [TRUTH, 3 * TRUTH], atol=1e-5)


@pytest.mark.parametrize(
    "content",
    [
        "0\n0.5\n-1.25\n",
        "B,\n0,\n0.5,\n-1.25,",
        "0;a\n0,5;b\n-1,25;c",
        "B\r\n0\r\n0,5\r\n-1,25",
        "t;B\n0;0\n0,1;0,5\n0,2;-1,25",
        "1,0\n2,.5\n3,-1.25",
    ],
)
def test_a_waveform_has_one_column_or_times_too(write, content):
    assert read_waveform_points(write(content)) == [0, 0.5, -1.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 0\n1 1\n2 0\n9 -1\n", "evenly spaced"),
        ("B\n#DIV/0!\n1\n0\n", "line 2"),
        ("B\nabout 0.125\n1\n0\n", "line 2"),
    ],
)
def test_a_faulty_waveform_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_waveform_points(write(content))


def test_every_command_takes_an_hdf5_trace_for_a_trace(cli, tmp_path):
    with h5py.File(path := tmp_path / "trace.h5", "w") as file:
        file.update({"CH1": record()[:, 1], "CH2": record()[:, 2], "fs": 1e6})
    options = ("--signal", "CH1", "--field", "CH2", "--amplitude-mt", 10, "--json")
    (shown,), (imported,) = (cli(name, path, *options).json["signals"] for name in ("harmonics", "import"))
    assert shown["real"] == imported["real"]
    assert shown["real"][:5] == pytest.approx(TRUTH.real, abs=1e-6)
    assert "`mpsctl import`" in cli("fit", path, "--out", tmp_path / "fit.h5").err
