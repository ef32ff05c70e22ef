"""Files of static curves and spectra. The made-up ones hold simulated numbers."""

import numpy as np
import pytest

import mpsctl
from mpsctl import InputError
from mpsctl.exchange.inputs import in_liquid
from mpsctl.exchange.readers import TRACE, reader_of
from tests.messages import naming, of_kind, told

FIELDS_T = np.array([1, 0.3, 0.1, 0.03, 0.01, 0, -0.01, -0.03, -0.1, -0.3, -1])
MOMENTS = np.tanh(FIELDS_T / 0.02) * 2e-5
HERTZ = np.geomspace(10, 1e5, 25)
CHI = 1 / (1 + 1j * HERTZ / 900)


def sheet(header, *columns, separator=","):
    rows = np.column_stack(np.broadcast_arrays(*columns))
    lines = [header, *(separator.join(f"{value:.10g}" for value in row) for row in rows)]
    return "\n".join(filter(None, lines)) + "\n"


CURVE = sheet("field_mt,moment_am2", FIELDS_T * 1e3, MOMENTS)


@pytest.mark.parametrize(
    ("header", "per_t", "per_si", "unit"),
    [
        ("field_mt,moment_am2", 1e3, 1, "A m²"),
        ("Field (Oe),Moment (memu)", 1e4, 1e6, "A m²"),
        ("H (kA/m),M (emu/g)", 1e4 / (4 * np.pi), 1, "A m²/kg"),
        ("µ0H / T,Magnetization (A m²/kg Fe)", 1, 1, "A m²/kg Fe"),
        ("B (T),M (kA/m)", 1, 1e-3, "A/m"),
        ("field_oe,M (emu/cm³)", 1e4, 1e-3, "A/m"),
        ("Field [Oe],Moment (m) [emu]", 1e4, 1e3, "A m²"),
        ("field_t,moment", 1, 1, ""),
    ],
)
def test_a_curve_in_any_unit_also_after_import(write, cli, tmp_path, header, per_t, per_si, unit):
    path = write(sheet(header, FIELDS_T * per_t, MOMENTS * per_si))
    assert cli("import", path, "--temperature-k", 295, "--out", tmp_path / "plain.csv").status == 0
    for (curve,) in map(mpsctl.read_magnetometry, (path, tmp_path / "plain.csv")):
        np.testing.assert_allclose([curve.fields_t, curve.moments], [FIELDS_T, MOMENTS], rtol=1e-8)
        assert (curve.unit, curve.sample) == (unit, "file")
    assert curve.temperature_k == 295


@pytest.mark.parametrize(
    ("header", "per_hz", "sign"),
    [
        ("frequency_hz,chi_real,chi_imag", 1, 1),
        ("f (kHz),χ′,χ″", 1e-3, 1),
        ("Frequency (Hz),chi' (SI),chi'' (SI)", 1, -1),
        ("ω (rad/s),X',X\"", 2 * np.pi, 1),
        ("Frequency (rad/s),Re χ,Im χ", 2 * np.pi, 1),
    ],
)
def test_a_spectrum_in_any_unit(write, header, per_hz, sign):
    path = write(sheet(header, HERTZ[::-1] * per_hz, CHI.real[::-1], -sign * CHI.imag[::-1]))
    (spectrum,) = mpsctl.import_signals(path, viscosity_pa_s=1e-3)
    np.testing.assert_allclose([spectrum.frequencies_hz, spectrum.values], [HERTZ, CHI], rtol=1e-8)
    assert spectrum.viscosity_pa_s == 1e-3


def test_what_is_typed_in_the_first_row_holds_for_its_curve(write):
    rows = CURVE.replace("\n", ",,\n").partition("\n")[2]
    blocks = [rows.replace(",,", about, 1) for about in (",0.2,300", ",0.4,320")]
    curves = mpsctl.read_magnetometry(write("field_mt,moment_am2,iron_mg,temperature_k\n" + "".join(blocks)))
    assert [(c.points, c.iron_kg, c.temperature_k) for c in curves] == [(11, 2e-7, 300), (11, 4e-7, 320)]


def test_a_spectrum_without_a_header_is_never_guessed(write):
    path = write(sheet("", 2 * np.pi * HERTZ, CHI.real, 0.01, -CHI.imag, separator=" "))
    with pytest.raises(InputError, check=of_kind("no header")):
        mpsctl.fit_tracer(path)
    with pytest.raises(InputError, match="angular_frequency_rad_s"):
        mpsctl.read_magnetometry(path, columns="frequency_hz,chi_real,-,chi_imag")
    (spectrum,) = mpsctl.read_magnetometry(path, columns="angular_frequency_rad_s,chi_real,-,chi_imag")
    np.testing.assert_allclose([spectrum.frequencies_hz, spectrum.values], [HERTZ, CHI], rtol=1e-8)


def test_temperatures_and_kinds_in_one_file_are_told_apart(write):
    header = (
        "Temperature (K),Magnetic Field (Oe),Moment (emu),AC Frequency (Hz),AC X' (emu/Oe),AC X'' (emu/Oe)"
    )
    parts = [
        sheet("", 5, FIELDS_T * 1e4, MOMENTS * 2e3).replace("\n", ",,,\n"),
        sheet("", np.arange(5, 301), 100, 0.01).replace("\n", ",,,\n"),
        sheet("", 300 + 0.01 * FIELDS_T, FIELDS_T * 1e4, MOMENTS * 1e3).replace("\n", ",,,\n"),
        sheet("", 300, 0, np.nan, HERTZ, CHI.real, -CHI.imag).replace("nan", ""),
    ]
    path = write(f"[Header]\nINFO,50,SAMPLE_MASS\n[Data]\n{header}\n{''.join(parts)}", "run.dat")
    cold, warm, spectrum = mpsctl.read_magnetometry(path)
    assert (cold.temperature_k, warm.temperature_k, spectrum.temperature_k) == (5, 300, 300)
    np.testing.assert_allclose(warm.moments, MOMENTS, rtol=1e-8)
    np.testing.assert_allclose(spectrum.values, CHI, rtol=1e-8)
    assert told(cold.warnings, 296, kind="unused rows")
    assert (warm.mass_kg, warm.mass_is_of_cores) == (50e-6, False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CURVE.replace("\n300,", "\nabout 300,"), naming("line 3")),
        (CURVE[: CURVE.index("\n30,")], naming(5)),
        (sheet("field_t,moment_am2", FIELDS_T * 1e4, MOMENTS), naming(10000)),
        (sheet("field_mt,moment_am2,iron_mg", FIELDS_T * 1e3, MOMENTS, -1), naming("iron_mg")),
        (sheet("frequency,chi_real,chi_imag", HERTZ, CHI.real, -CHI.imag), naming("frequency_hz")),
        (sheet("frequency_hz,chi_real", HERTZ, CHI.real), naming("chi_imag")),
    ],
)
def test_a_faulty_file_is_refused_for_its_fault(write, text, message):
    with pytest.raises(InputError, match=message):
        mpsctl.fit_tracer(write(text))


def test_a_static_curve_is_no_ac_loop_and_has_no_harmonics(write):
    path = write(CURVE)
    for call in (
        mpsctl.read_signals,
        mpsctl.read_trace,
        lambda p: mpsctl.import_signals(p, frequency_hz=1e3),
    ):
        with pytest.raises(InputError, check=of_kind("magnetometry")):
            call(path)


TURNS = np.arange(200) / 200
SINE_MT, TRIANGLE_MT = 20 * np.sin(2 * np.pi * TURNS), 80 * np.abs(TURNS - 0.5) - 20


@pytest.mark.parametrize(
    "text",
    [
        sheet("field_mt,moment_am2", SINE_MT, np.tanh(SINE_MT)),
        sheet("# Frequency: 9 kHz\nfield_mt,moment_am2", TRIANGLE_MT, np.tanh(TRIANGLE_MT)),
        sheet("t (ms),field_mt,moment_am2", TURNS, TRIANGLE_MT, np.tanh(TRIANGLE_MT)),
    ],
    ids=["sine", "frequency", "times"],
)
def test_an_ac_loop_is_no_static_curve(write, text):
    assert reader_of(write(text)) is TRACE


def test_real_static_curves(outside_data):
    folder = outside_data / "magnetometers"
    (squid,) = mpsctl.read_magnetometry(folder / "mpms3-magnetite-300K.dat")
    assert (squid.points, squid.temperature_k) == (445, pytest.approx(300, abs=0.1))
    assert (squid.fields_t[222], squid.moments[222] / squid.mass_kg) == pytest.approx((7.000035, 73.95), 1e-4)
    (vsm,) = mpsctl.read_magnetometry(folder / "microsense-excerpt.raw")
    assert (vsm.points, vsm.fields_t[125], vsm.moments[125]) == pytest.approx((130, 0.0999979, 0.09067324))
    for path in (outside_data / "lb-loops-and-vsm").glob("*.txt"):
        assert mpsctl.describe(path)["static_curves"][0]["points"] == 249


def test_real_spectra(outside_data):
    first, second = mpsctl.read_magnetometry(outside_data / "magnetometers" / "ppms-acms-excerpt.dat")
    assert (first.points, second.points, first.unit) == (21, 21, "emu/Oe")
    assert (first.frequencies_hz[0], first.values[0].real) == pytest.approx((10, 6.2672e-6), 1e-4)
    with pytest.raises(InputError, check=of_kind("beyond the model")):
        mpsctl.fit_tracer([first, second])
    columns = ["angular_frequency_rad_s", "chi_real", "chi_real_error", "chi_imag", "chi_imag_error"]
    (flowers,) = mpsctl.read_magnetometry(
        outside_data / "nanoflower-acs" / "NF-ACS_data.txt", columns=columns
    )
    assert flowers.frequencies_hz[flowers.values.imag.argmin()] == pytest.approx(4292, abs=1)


def test_a_viscosity_goes_to_what_needs_one():
    curve = mpsctl.StaticCurve(fields_t=np.linspace(-1, 1, 21), moments=np.tanh(np.linspace(-9, 9, 21)))
    spectrum = mpsctl.SusceptibilitySpectrum(frequencies_hz=np.arange(1, 21), values=np.ones(20))
    assert [each.viscosity_pa_s for each in in_liquid([curve, spectrum], 1e-3)] == [None, 1e-3]
    (dry,) = in_liquid([curve], np.inf)
    assert dry.viscosity_pa_s == np.inf
    with pytest.raises(InputError, match="viscosity"):
        in_liquid([dry], 1e-3)


@pytest.mark.parametrize(
    ("header", "per_si", "unit"),
    [
        ("Applied Magnetic Field (T),Specific magnetization (emu g⁻¹)", 1, "A m²/kg"),
        ("H (10^4 Oe),M (emu/mg)", 1e-3, "A m²/kg"),
        ("B (T),M (emu/g Fe3O4)", 1, "A m²/kg"),
        ("B (T),M (emu/g of iron)", 1, "A m²/kg Fe"),
        ("B (T),M (A m² kgFe⁻¹)", 1, "A m²/kg Fe"),
        ("B (T),M (G)", 4e-3 * np.pi, "A/m"),
    ],
)
def test_a_moment_as_papers_head_it(write, header, per_si, unit):
    (curve,) = mpsctl.read_magnetometry(write(sheet(header, FIELDS_T, MOMENTS * per_si)))
    np.testing.assert_allclose([curve.fields_t, curve.moments], [FIELDS_T, MOMENTS], rtol=1e-8)
    assert curve.unit == unit


@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize(
    ("heading", "masses_kg"),
    [("Sample mass (mg)", (None, 2e-6)), ("m (mg)", (None, 2e-6)), ("Mass (mg Fe)", (2e-6, None))],
)
def test_a_mass_is_of_what_its_heading_says(write, separator, heading, masses_kg):
    header = separator.join(["B (T)", "M (Am2)", heading])
    (curve,) = mpsctl.import_signals(write(sheet(header, FIELDS_T, MOMENTS, 2, separator=separator)))
    assert (curve.iron_kg, curve.mass_kg) == masses_kg


@pytest.mark.parametrize(
    ("header", "cells", "options", "is_of_cores"),
    [
        ("M (Am2),Mass (mg)", [2], [], False),
        ("M (Am2),Mass (mg)", [2], ["--mass-mg", 1], True),
        ("M (Am2),Mass (mg),Mass is of cores", [2, 1], [], True),
        ("M (emu/g)", [], [], False),
        ("M (emu/g)", [], ["--iron-mg", 1], False),
        ("M (emu/g Fe₃O₄)", [], [], True),
    ],
)
def test_a_mass_is_the_cores_only_if_that_is_said(write, cli, tmp_path, header, cells, options, is_of_cores):
    path = write(sheet(f"B (T),{header}", FIELDS_T, MOMENTS, *cells))
    assert cli("import", path, *options, "--out", tmp_path / "plain.csv").status == 0
    (curve,) = mpsctl.read_magnetometry(tmp_path / "plain.csv")
    assert curve.mass_is_of_cores == is_of_cores
    (shown,) = cli("info", tmp_path / "plain.csv", "--json").json["static_curves"]
    assert shown["mass_of"] == ("cores" if is_of_cores else "whole sample")


def test_no_sample_takes_the_amounts_of_the_one_above(write):
    lines = ["field_mt,moment_am2,sample,iron_mg,mass_mg,mass_is_of_cores,temperature_k"]
    for typed_once in ("a,0.2,,,300", "b,,2,yes,", "c,,50,,", "d,,,,"):
        first, *others = (f"{field},{moment}" for field, moment in zip(FIELDS_T * 1e3, MOMENTS, strict=True))
        lines += [f"{first},{typed_once}", *(f"{row},,,,," for row in others)]
    curves = mpsctl.read_magnetometry(write("\n".join(lines)))
    assert [(each.iron_kg, each.mass_kg, each.mass_is_of_cores, each.temperature_k) for each in curves] == [
        (pytest.approx(0.2e-6), None, False, 300),
        (None, pytest.approx(2e-6), True, 300),
        (None, pytest.approx(50e-6), False, 300),
        (None, None, False, 300),
    ]


def test_lines_above_the_columns_describe_the_sample(write):
    above = "Sample: A\nMass: 2.345 mg\n# T = -23.15 °C\nViscosity (cP),1.5\n"
    (curve,) = mpsctl.read_magnetometry(write(above + CURVE))
    assert (curve.mass_kg, curve.temperature_k, curve.viscosity_pa_s) == pytest.approx(
        (2.345e-6, 250, 1.5e-3)
    )
    with pytest.warns(mpsctl.DataWarning, match=naming("line 1")):
        (curve,) = mpsctl.read_magnetometry(write("Mass: 25\n" + CURVE, "other.csv"))
    assert curve.mass_kg is None
    with pytest.raises(InputError, match=naming("line 1"), check=of_kind("unit")):
        mpsctl.read_magnetometry(write("Temperature: 250\n" + CURVE, "cold.csv"))


def test_a_row_without_a_reading_is_counted(write):
    (curve,) = mpsctl.read_magnetometry(write(CURVE.replace("am2\n", "am2\n,batch 3\n") + "-1100,\n"))
    assert (curve.points, len(told(curve.warnings, 2, kind="unused rows"))) == (11, 1)


def test_a_spectrum_in_a_field_is_not_fitted_as_in_none(write):
    path = write(sheet("f (Hz),χ′,χ″,Field (Oe)", HERTZ, CHI.real, -CHI.imag, 500))
    with pytest.raises(InputError, check=of_kind("beyond the model")):
        mpsctl.fit_tracer(path)


def test_curves_side_by_side_are_known_as_static(write):
    path = write(sheet("B (T),first (emu),second (emu)", FIELDS_T, MOMENTS, 2 * MOMENTS))
    with pytest.raises(InputError, check=of_kind("no header")):
        mpsctl.import_signals(path)
    (curve,) = mpsctl.read_magnetometry(path, columns="B (T),-,M (emu)")
    np.testing.assert_allclose(curve.moments, 2e-3 * MOMENTS, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:.*no sine")
def test_a_weak_triangle_without_times_is_refused_until_it_is_said_which_it_is(write, cli, tmp_path):
    text = sheet("field_mt,moment_am2", TRIANGLE_MT, moments := np.tanh(TRIANGLE_MT / 5))
    path, imported = write(text), tmp_path / "imported.csv"
    with pytest.raises(InputError, match=naming("“frequency”", "`static`"), check=of_kind("may be a loop")):
        mpsctl.fit_tracer(path)
    (loop,) = mpsctl.import_signals(path, frequency_hz=1e3)
    assert (loop.drive.frequency_hz, loop.drive.amplitude_t) == pytest.approx((1e3, 0.02), rel=0.02)

    assert cli("import", path, "--columns", "field_mt,moment_am2", "--out", imported).status == 0
    marked = write(
        text.replace("\n", ",\n").replace(",\n", ",static\n", 1).replace(",\n", ",1\n", 1), "b.csv"
    )
    for (curve,) in map(mpsctl.import_signals, (imported, marked)):
        np.testing.assert_allclose([1e3 * curve.fields_t, curve.moments], [TRIANGLE_MT, moments], atol=1e-8)


def test_a_weak_curve_with_finer_steps_near_zero_is_static(write):
    fields_mt = 50 * np.r_[FIELDS_T, FIELDS_T[-2::-1]]
    (curve,) = mpsctl.import_signals(write(sheet("field_mt,moment_am2", fields_mt, np.tanh(fields_mt / 5))))
    np.testing.assert_allclose(1e3 * curve.fields_t, fields_mt)


def test_a_damaged_file_in_a_folder_is_named(write, tmp_path):
    write(CURVE)
    (tmp_path / "cut.h5").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(100))
    with pytest.raises(InputError, match=naming("cut.h5"), check=of_kind("damaged in folder")):
        mpsctl.fit_tracer(tmp_path)
