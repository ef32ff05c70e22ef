"""Calibrated M(H) loops, from their files to a table, a summary and a fit. All are simulated unless said."""

from pathlib import Path

import numpy as np
import pytest

import mpsctl
from mps_analysis.errors import DataWarning, InputError
from tests.app.exchange.instrument_files import Style, ac_hyster
from tests.messages import naming, told

MU0 = 4e-7 * np.pi
M1, M3, LAG = 3.8e-6, 7e-7, 0.3
# c_n of dM/dt at 9.4 kHz.
TRUTH = np.pi * 9400 * np.array([M1 * np.exp(-1j * LAG), 0, 3 * M3 * np.exp(-3j * LAG)])


def loop(rows=200, periods=1.0, start=-0.14):
    phases = start + 2 * np.pi * periods * np.arange(rows) / rows
    return 24 * np.sin(phases), M1 * np.sin(phases - LAG) + M3 * np.sin(3 * (phases - LAG))


FIELD, MOMENT = loop()


def columns(header, *values):
    return Style().text(*filter(None, [header]), *zip(*values, strict=True))


@pytest.mark.parametrize(
    ("unit", "scale"), [("10^(-3)Am^2", 1e3), ("emu", 1e3), ("Am^2", 1), ("in some words", 1e6)]
)
def test_ac_hyster_tells_its_drive_its_repeats_and_its_mass(write, cli, tmp_path, unit, scale):
    path = write(ac_hyster(FIELD, np.outer([0.99, 1, 1.01], MOMENT), unit=unit, scale=scale), "loop.txt")
    done = cli("import", path, "--sample", "a", "--viscosity-mpa-s", 2, "--out", tmp_path / "t.csv")
    assert (done.status, "Warning" in done.err) == (0, False), done.err
    (signal,) = mpsctl.read_signals(tmp_path / "t.csv")
    assert (signal.calibrated, signal.unit, signal.iron_kg) == (True, "A m²/s", pytest.approx(4e-8))
    assert (signal.drive.frequency_hz, signal.drive.amplitude_t) == pytest.approx((9400, 24e3 * MU0))
    np.testing.assert_allclose(signal.repeats[:, :3], np.outer([0.99, 1, 1.01], TRUTH), atol=1e-6)


@pytest.mark.parametrize(
    ("text", "options", "repeats"),
    [
        (columns("H (kA/m)|M (µA m²)", FIELD, MOMENT * 1e6), {"frequency_hz": 9400}, 1),
        (columns("Moment (emu)|Field (Oe)", MOMENT * 1e3, FIELD * 4 * np.pi), {"frequency_hz": 9400}, 1),
        (columns("t (us)|B (mT)|m (Am^2)", np.arange(200) / 1.88, FIELD * 1e6 * MU0, MOMENT), {}, 1),
        (
            "# Frequency: 9.4 kHz\n"
            + columns("H (kA/m)|M1 (Am2)|M2 (Am2)|M mean (Am2)", FIELD, *[MOMENT] * 3),
            {},
            2,
        ),
        (
            columns("", FIELD, MOMENT),
            {"frequency_hz": 9400, "signal_kind": "moment", "amplitude_t": 24e3 * MU0},
            1,
        ),
        (columns("H (kA/m)|M (Am2)", *loop(201, 1.005)), {"frequency_hz": 9400}, 1),
        (columns("H (kA/m)|M (Am2)", *loop(201, 1.005, np.pi / 2)), {"frequency_hz": 9400}, 1),
        (columns("H (kA/m)|M (Am2)", *loop(500, 3.3)), {"frequency_hz": 9400}, 1),
    ],
    ids=[
        "plain",
        "cgs",
        "times",
        "repeats",
        "no header",
        "closing point",
        "closing at the peak",
        "several periods",
    ],
)
def test_plain_columns(write, recwarn, text, options, repeats):
    (signal,) = mpsctl.import_signals(write(text), **options)
    np.testing.assert_allclose(signal.values[:3], TRUTH, atol=1e-6)
    assert (signal.calibrated, signal.drive.amplitude_t) == (True, pytest.approx(24e3 * MU0, rel=1e-5))
    assert (1 if signal.repeats is None else len(signal.repeats), recwarn.list) == (repeats, [])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (columns("H (kA/m)|M (Am2)", *loop(periods=0.9)), {}, naming("loop", "0.9 periods")),
        (columns("H (kA/m)|M (Am2)", *loop(periods=0.97, start=1.66)), {}, "loop.*close"),
        (columns("H (kA/m)|M (Am2)", *loop(periods=1.25)), {}, r"loop.* 1\.2\d* periods"),
        (columns("H (kA/m)|M (Am2)", FIELD, MOMENT + np.linspace(0, M1 / 3, 200)), {}, r"signal.* 2\d%"),
        (columns("H (kA/m)|M (Am2)", FIELD, MOMENT), {"frequency_hz": None}, "“frequency”"),
        (
            columns("H (kA/m)|M (Am2)", FIELD, MOMENT),
            {"signal_kind": "voltage"},
            naming("A m²", "“signal kind”"),
        ),
        (columns("H (kA/m)|M water (Am2)|M gel (Am2)", FIELD, MOMENT, MOMENT), {}, "“signal”"),
        (columns("H (kA/m)|y", FIELD, MOMENT), {"signal": "y"}, naming("dM/dt", "“signal kind”")),
        (ac_hyster(FIELD, [MOMENT]), {"frequency_hz": 20e3}, naming("9400 Hz")),
    ],
    ids=range(9),
)
def test_a_refusal_names_its_cause(write, text, options, message):
    with pytest.raises(InputError, match=message):
        mpsctl.import_signals(write(text), **{"frequency_hz": 9400} | options)


def test_an_integrated_trace_is_refused_until_it_is_called_a_moment(write):
    field, moment = loop(600, 5.3)
    path = write(columns("t (s)|CH1 (V)|CH2 (V)", np.arange(600) * 5.3 / 600 / 9400, moment, field))
    options = {"signal": "CH1", "field": "CH2", "field_kind": "current", "polarity": "normal"}
    with pytest.raises(InputError, match=naming("dM/dt", "“signal kind”")):
        mpsctl.read_trace(path, **options)
    found = mpsctl.read_trace(path, signal_kind="moment", **options)
    np.testing.assert_allclose(found.values[:3], TRUTH, atol=1e-6)
    assert not found.calibrated


def test_loops_that_differ_are_not_averaged_as_repeats(write):
    path = write(ac_hyster(FIELD, np.outer([1, 1, 3], MOMENT)), "loop.txt")
    with pytest.raises(InputError, match=naming(3, "“shot”")):
        mpsctl.import_signals(path)
    np.testing.assert_allclose(mpsctl.read_trace(path, shot=3).values[:3], 3 * TRUTH, atol=1e-5)


def test_a_loop_in_reverse_order_is_refused(write):
    with pytest.raises(InputError, match="runs backwards"):
        mpsctl.import_signals(
            write(columns("H (kA/m)|M (Am2)", FIELD[::-1], MOMENT[::-1])), frequency_hz=9400
        )


@pytest.fixture
def study(write, tmp_path):
    (tmp_path / "thin").mkdir()
    for khz in (9.4, 20):
        write(ac_hyster(FIELD, np.outer([0.99, 1, 1.01], MOMENT), khz=khz), f"thin/{khz}.txt")
    write(columns("H (kA/m)|M (Am2)", FIELD, MOMENT / 2), "thick.csv")
    rows = "thin\\*.txt;thin;0;;\nthick.csv;thick;80;9,4;40\n"
    return write(f"File;Sample;Glycerol (vol %);Frequency (kHz);Iron (µg)\n{rows}", "list.csv")


def test_a_manifest_takes_a_whole_study(cli, study, tmp_path):
    done = cli("import", "--manifest", study, "--temperature-k", 298.15, "--out", tmp_path / "t.csv")
    assert done.status == 0, done.err
    signals = mpsctl.read_signals(tmp_path / "t.csv")
    assert [(s.sample, s.drive.frequency_hz) for s in signals] == [
        ("thin", 20e3),
        ("thin", 9400),
        ("thick", 9400),
    ]
    assert [s.viscosity_pa_s for s in signals] == pytest.approx([0.8927e-3, 0.8927e-3, 66.66e-3], rel=5e-3)
    assert [s.iron_kg for s in signals] == pytest.approx([4e-8] * 3)
    assert len(signals[0].repeats) == 3


def test_rows_of_a_manifest_can_be_repeats(write, study):
    write(columns("H (kA/m)|M (Am2)", FIELD, MOMENT * 1.5), "again.csv")
    manifest = write("file,--sample,--as-repeats\nthick.csv,a,yes\nagain.csv,a,yes\n", "repeats.csv")
    (signal,) = mpsctl.import_manifest(manifest, frequency_hz=9400)
    np.testing.assert_allclose(signal.values[:3], TRUTH, atol=1e-6)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("thick.csv,1\ngone.txt,2\nlost/*.txt,3", "line 3.*'gone.txt'.*\n.*line 4"),
        ("thick.csv,1\nthick.csv,2", "given twice"),
        ("thick.csv,1\n,2", "line 3: file.*blank"),
        ("thick.csv,1", "line 2: .*thick.csv.*“frequency”"),
    ],
)
def test_a_faulty_manifest_names_its_row(write, study, rows, message):
    with pytest.raises(InputError, match=message):
        mpsctl.import_manifest(write(f"file,viscosity_mpa_s\n{rows}\n", "faulty.csv"))


def test_summaries_of_imported_loops(cli, study, tmp_path):
    cli("import", "--manifest", study, "--out", tmp_path / "t.csv")
    found = cli("summary", tmp_path / "t.csv", "--json").json
    assert (found["mode"], found["moment_unit"]) == ("loops", "A m²")
    area_mj_kg = np.pi * MU0 * 24e3 * M1 * np.sin(LAG) / 4e-8 * 1e3
    assert [each["loss_mj_kg"] for each in found["loops"]] == pytest.approx(
        area_mj_kg * np.array([1, 1, 0.5]), rel=1e-3
    )
    assert found["loops"][0]["coercive_field_mt"] == pytest.approx(24e6 * MU0 * np.sin(LAG), rel=1e-3)
    sweep = cli("summary", tmp_path / "t.csv", "--mode", "sweep", "--sample", "thin", "--json").json
    assert [point["a3"] for point in sweep["points"]] == pytest.approx(
        2 * abs(TRUTH[2]) * np.array([20 / 9.4, 1]), rel=1e-4
    )


def test_loops_without_a_viscosity_are_reported_by_their_summary(cli, study, tmp_path):
    cli("import", tmp_path / "thin" / "*.txt", "--sample", "a", "--out", tmp_path / "t.csv")
    assert cli("report", tmp_path / "t.csv", "--out", tmp_path / "r.html").status == 0
    assert "Coercive field" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_one_vial_at_several_temperatures_stays_one_vial(cli, study, tmp_path):
    for kelvin in (300, 310):
        cli(
            "import",
            tmp_path / "thin" / "20.txt",
            "--sample",
            "a",
            "--temperature-k",
            kelvin,
            "--out",
            tmp_path / f"{kelvin}.csv",
        )
    assert [s.sample for s in mpsctl.read_signals([tmp_path / "300.csv", tmp_path / "310.csv"])] == ["a", "a"]


def test_a_loop_of_the_magnetisation_has_a_loss_for_each_volume(cli, tmp_path):
    path = Path(__file__).parents[2] / "cases" / "files" / "loop-A-m.csv"
    cli("import", path, "--iron-mg", 1, "--out", tmp_path / "t.csv")
    for given in (path, tmp_path / "t.csv"):
        found = cli("summary", given, "--json").json
        (only,) = found["loops"]
        assert (only["coercive_field_mt"], only["loss_j_m3"]) == pytest.approx((5.910, 4.642), rel=1e-3)
        assert (found["moment_unit"], only["loss_mj_kg"]) == ("A/m", None)


def test_a_folder_of_loops_that_name_their_columns_needs_no_options(cli, write, tmp_path):
    """Raw readings stand beside H and M, and a period is no whole number of samples."""
    (folder := tmp_path / "loops").mkdir()
    field, moment = loop(201, 201 / 200.4)
    times_s = np.arange(201) / 200.4 / 9400
    names = "Tiempo_(s)|Campo_(V.s)|Magnetizacion_(V.s)|Campo_(kA/m)|Magnetizacion_(A/m)"
    for celsius in range(-6, 6):
        head = f"# Temperatura_=_{celsius}.0\n# frecuencia_Hz_=_9400.0\n"
        write(
            head + columns(names, times_s, -field, 7 * moment, field, moment), f"loops/{celsius + 6:02}.txt"
        )
    write("Made up.", "loops/README.txt")
    done = cli("import", folder, "--out", folder / "table.csv")
    assert (done.status, done.err.count("Warning")) == (0, 1), done.err
    with pytest.warns(DataWarning) as caught:
        signals = mpsctl.read_signals(folder)
    assert (len(caught), len(told([each.message for each in caught], "table.csv"))) == (2, 1)
    assert [signal.temperature_k - 273.15 for signal in signals] == pytest.approx(range(-6, 6))
    assert (signals[0].unit, signals[0].drive.frequency_hz) == ("A/(m s)", 9400)
    np.testing.assert_allclose(signals[0].values[:5], [*TRUTH, 0, 0], atol=1e-6)
    assert " 0% " not in cli("summary", folder / "00.txt").out  # An unknown error is not zero.


@pytest.mark.parametrize(
    ("folder", "count", "mt"), [("ne-thaw", 15, 48.3), ("lb-loops-and-vsm/LB97OH", 5, 71.7)]
)
def test_real_loops_open_as_they_are(outside_data, cli, folder, count, mt):
    found = cli("summary", outside_data / folder, "--json").json["loops"]
    assert [each["amplitude_mt"] for each in found] == pytest.approx([mt] * count, rel=2e-3)
    assert all(each["loss_j_m3"] > 0 for each in found)


# Glycerol in %, then M1 and M3 in A m²/kg, their phases in degrees, and the area in mJ/kg.
@pytest.mark.parametrize(
    ("percent", "sizes", "phases", "area"),
    [(0, (94.97, 18.856), (-10.8, -37.6), 1687), (45, (79.29, 7.280), (-42.2, -136.3), 5059)],
)
def test_real_loops_of_cobalt_ferrite(outside_data, percent, sizes, phases, area):
    path = outside_data / "cofe-glycerol" / f"CoFe2O4_{percent}Gly" / "CoFe2O4_24.0kAm_9.4kHz.txt"
    (signal,) = mpsctl.import_signals(path)
    moments = signal.values[[0, 2]] / (np.pi * 9400 * np.array([1, 3]) * signal.iron_kg)
    assert np.abs(moments) == pytest.approx(sizes, rel=0.005)
    assert np.degrees(np.angle(moments)) == pytest.approx(phases, abs=0.3)
    assert mpsctl.summarise_run(signal).data["loops"][0]["loss_mj_kg"] == pytest.approx(area, rel=0.01)


def test_an_import_reports_each_file(tmp_path):
    phases, told = np.linspace(0, 2 * np.pi, 200, endpoint=False), []
    rows = np.column_stack([phases / 1e5, 10 * np.sin(phases), 1e-6 * np.tanh(np.sin(phases - 0.1))])
    for name in ("a.csv", "b.csv"):
        np.savetxt(tmp_path / name, rows, delimiter=",", header="t (s),B (mT),m (A m2)", comments="")
    mpsctl.import_signals(tmp_path, progress=lambda _, done, total: told.append((done, total)))
    assert told == [(1, 2), (2, 2)]
