"""The verdict names the likeliest cause of trouble before its symptoms."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mps_analysis.drive import Drive
from mps_analysis.errors import InputError, kind_of
from mps_analysis.fitting import FitOptions, fit
from mps_analysis.fitting.known import Known
from mps_analysis.fitting.sizes import size_distribution
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.measurements.unit_slips import unit_doubts
from mps_analysis.particles import Particles
from tests.analysis.fitting.synthetic import (
    DRIVES,
    GRID,
    OFF_GRID,
    VISCOSITIES,
    band_pass,
    changed,
    delayed,
    quick_fit,
    study,
    worst_error,
)
from tests.messages import names, naming, of_kind

CASES = Path(__file__).parents[2] / "cases" / "tables"


def kinds(result):
    return [kind_of(text) for text in result.warnings]


def named(signals):
    return [replace(signal, sample=f"vial-{signal.viscosity_pa_s * 1e3:g}") for signal in signals]


@pytest.mark.parametrize(("true", "typed"), [(3e-3, 30e-3), (8e-3, 0.8e-3), (0.89e-3, 8.9e-3)])
def test_a_slipped_decimal_point_is_blamed_on_its_own_vial(true, typed):
    result = quick_fit(changed(named(study()), only=true, viscosity_pa_s=typed))
    assert result.verdict.kind == "left-out"
    assert [name for name, _ in result.left_out_samples] == [f"vial-{true * 1e3:g}"]
    named_mpa_s = [float(number) for number in re.findall(r"([\d.]+) mPa s", result.verdict.text)]
    assert pytest.approx(true * 1e3, rel=0.1) in named_mpa_s
    assert "gain" not in kinds(result) and result.residual < 0.001


def test_an_absent_vial_is_named_and_left_out():
    signals = named(study(gains=[1, 1, 0, 1, 1]))
    result = quick_fit(signals)
    assert result.verdict.kind == "absent" and names(result.verdict.text, "vial-3")
    assert 3e-3 not in result.viscosities_pa_s
    assert worst_error(result) < 0.003


def rounded(signal):
    parts = [float(f"{part:.5g}") for part in signal.values.view(float)]
    return replace(signal, values=np.array(parts).view(complex), sample="export")


@pytest.mark.parametrize("copy", [lambda signal: signal, rounded])
def test_the_same_data_given_twice_count_once(copy):
    signals = study(noise=1e-4)
    once, twice = (quick_fit(given, draws=40) for given in (signals, [*signals, *map(copy, signals)]))
    assert twice.verdict.kind == "copy"
    np.testing.assert_array_equal(*(each.predict_draws(5e-3, DRIVES[0]) for each in (once, twice)))


def test_a_second_measurement_is_no_copy():
    assert "copy" not in kinds(quick_fit([*study(), *changed(study(seed=1), sample="again")]))


def test_a_residual_of_a_few_in_a_thousand_draws_no_alarm():
    signals = study(particles=OFF_GRID, noise=1e-6)
    random = np.random.default_rng(0)
    result = quick_fit([replace(s, values=s.values * (1 + 0.003 * random.normal(size=7))) for s in signals])
    assert 0.001 < result.residual < 0.004 and result.noise_ratio > 20
    assert (result.verdict.level, result.warnings) == ("good", ())


@pytest.mark.parametrize("name", ["table-pa-s.csv", "table-viscosity-x1000.csv"])
def test_a_viscosity_in_another_unit_is_asked_about(cli, tmp_path, name):
    done = cli("fit", CASES / name, "--out", tmp_path / "fit.h5", "--draws", 0, "--json")
    assert (done.status, done.out) == (2, "") and names(done.err, "mPa s", "unit", "“as stated”")


@pytest.mark.parametrize(("drive", "word"), [(Drive(1, 0.01), "kHz"), (Drive(1000, 1e-5), "T")])
def test_a_drive_in_another_unit_is_asked_about(drive, word):
    (doubt,) = unit_doubts(changed(study(drives=DRIVES[:1]), drive=drive))
    assert kind_of(doubt) == "unit" and names(doubt, word)


def test_one_vial_at_one_drive_gives_the_sizes_of_six_drives_within_its_intervals(cli, tmp_path):
    (fitted,) = cli("fit", CASES / "one-vial.csv", "--out", tmp_path / "f.h5", "--json").json["fits"]
    for quantity, true in (("core", 20.8), ("hydro", 55)):
        low, high = fitted["medians"][quantity]["signal"]["interval"]
        assert low < true < high


def test_drives_that_drift_by_a_few_hertz_are_one():
    signals = [
        replace(signal, drive=replace(signal.drive, frequency_hz=signal.drive.frequency_hz * (1 + 1e-5 * i)))
        for i, signal in enumerate(study())
    ]
    result = quick_fit(signals)
    assert len(result.drives) == len(DRIVES) and result.residual < 0.002


def test_one_vial_that_is_warmed_has_one_gain():
    signals = [s for kelvin in (298.5, 310) for s in study(VISCOSITIES[:1], kelvin=kelvin, transfer=delayed)]
    result = quick_fit(changed(signals, sample="vial"), transfer="delay")
    assert len(result.samples) == 1


def test_a_weak_series_is_fitted_with_a_caution_unless_a_threshold_was_set():
    signals = [replace(signal, background=np.abs(signal.values) / 8) for signal in study()]
    result = quick_fit(signals)
    assert (result.verdict.kind, result.verdict.level) == ("weak", "caution")
    assert worst_error(result) < 0.003
    with pytest.raises(InputError, match=naming(8, 12), check=of_kind("threshold")):
        quick_fit(signals, threshold=12)


def test_harmonics_beyond_a_measured_band_are_dropped_and_the_tracer_is_kept():
    frequencies_hz = np.geomspace(500, 22e3, 200)
    result = quick_fit(study(), transfer=MeasuredTransfer(frequencies_hz, band_pass(frequencies_hz)))
    assert "band" in kinds(result)
    assert [result.harmonics(drive)[-1] for drive in DRIVES] == [15, 15, 7]
    assert result.residual < 0.002


@pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
@pytest.mark.parametrize(("core_m", "is_warned"), [(14e-9, False), (22e-9, True)])
def test_the_solvers_range_counts_only_particles_that_carry_weight(core_m, is_warned):
    """At 150 kHz the grid's cores from 18 nm up are outside it."""
    drives = [Drive(150e3, tesla) for tesla in (0.01, 0.02)]
    signals = study(
        VISCOSITIES[:2], drives, particles=Particles(core_m, core_m + 40e-9, 6e3), transfer=np.sign
    )
    result = quick_fit(signals, transfer="flat", grid=replace(GRID, anisotropies_j_m3=(4e3, 6e3, 8e3)))
    assert ("solver" in kinds(result)) == is_warned
    assert result.residual < 1e-3


@pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
@pytest.mark.parametrize(("core_m", "least", "most"), [(14e-9, 1.0, 1.1), (22e-9, 1.25, 1.6)])
def test_the_solvers_error_widens_the_sizes_though_the_residual_hides_it(core_m, least, most):
    """At 150 kHz it may err by 4% for the larger core."""
    drives = [Drive(150e3, tesla) for tesla in (0.01, 0.02)]
    signals = study(
        VISCOSITIES[:2], drives, particles=Particles(core_m, core_m + 40e-9, 6e3), transfer=np.sign
    )
    result = fit(signals, FitOptions(transfer="flat", known=Known(saturation_a_m=360e3)))
    low, high = size_distribution(result, "core", "volume").interval
    assert result.residual < 1e-3
    assert low < core_m < high and least < high / low < most


@pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
def test_a_fit_far_beyond_the_solvers_range_gives_no_sizes():
    drives = [Drive(2e6, tesla) for tesla in (0.01, 0.02)]
    signals = study(VISCOSITIES[:2], drives, particles=Particles(20e-9, 60e-9, 2e3), transfer=np.sign)
    result = quick_fit(signals, transfer="flat", grid=replace(GRID, anisotropies_j_m3=(1e3, 2e3, 4e3)))
    assert (result.verdict.kind, result.verdict.has_sizes) == ("beyond the solver", False)
