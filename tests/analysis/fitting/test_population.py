"""The default fit. All signals are simulated by the solver, which the fit does not use."""

import subprocess
import sys
from dataclasses import astuple, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import mpsctl
from mps_analysis.dictionary import AUTOMATIC_GRID, PAPER_GRID, Condition
from mps_analysis.drive import STEADY, Drive, Window
from mps_analysis.fitting import FitOptions, interval, size_distribution, slips
from mps_analysis.fitting.forward import solve_columns
from mps_analysis.fitting.sizes import immobile_share, populations_of, size_band, size_width
from mps_analysis.measurements.signal_sets import with_harmonics
from mps_analysis.particles import Particles
from mps_analysis.properties.kinds import at_a_drive
from mps_analysis.properties.stand_ins import stand_ins
from mps_analysis.properties.tracer import Tracer
from mps_analysis.signal import Signal
from mps_analysis.validation.leave_out import leave_out, validate
from mpsctl.rigs.simulated_tracer import SimulatedTracer
from tests.analysis.fitting.synthetic import DRIVES, VISCOSITIES, band_pass, error, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")

HARMONICS = np.arange(1, 20, 2)
# The medians by number of core, coating and anisotropy, and the share that cannot turn.
SOFT, HARD = (19, 35, 6, 0.0), (21, 25, 25, 0.2)
SMALL, LARGE = (18, 15, 8, 0.0), (25, 90, 8, 0.0)
CORE_SD = 0.13


@cache
def tracer(*parts):
    """Particles and their numbers. Each part has the same volume of cores."""
    particles, numbers = [], []
    for core, coating, anisotropy, immobile in parts:
        each = SimulatedTracer(
            core_nm={"median": core, "log_sd": CORE_SD},
            coating_nm={"median": coating, "log_sd": 0.2},
            anisotropy_kj_m3={"median": anisotropy, "log_sd": 0.2},
            immobile_share=immobile,
            iron_mg=0.2,
            active_fraction=1,
            kinds=48,
        )
        particles.append(astuple(each.particles))
        numbers.append(each.numbers / (each.numbers @ each.particles.core_volume_m3))
    return Particles(*np.hstack(particles)), np.concatenate(numbers)


def median_by_volume(part):
    return part[0] * 1e-9 * np.exp(3 * CORE_SD**2)


@cache
def spans(parts, drive, viscosities, window=STEADY, kelvin=298.5):
    particles, numbers = tracer(*parts)
    return (
        solve_columns(particles, viscosities, Condition(drive, window, kelvin), HARMONICS, FitOptions())
        @ numbers
    )


def study(*parts, drives=DRIVES, viscosities=VISCOSITIES, transfer=band_pass, window=STEADY, **more):
    random, signals = np.random.default_rng(0), []
    for drive in drives:
        values = spans(parts, drive, viscosities, window) * transfer(HARMONICS * drive.frequency_hz)
        noise = np.full(len(HARMONICS), 3e-5 * np.abs(values).max())
        errors = noise * ([1, 1j] @ random.normal(0, 0.5**0.5, (len(values), 2, len(noise))))
        signals += [
            Signal(drive=drive, harmonics=HARMONICS, values=each, noise=noise, viscosity_pa_s=viscosity,
                   sample=f"vial {viscosity * 1e3:g}", window=window, simulated=True, **more)
            for viscosity, each in zip(viscosities, values + errors, strict=True)
        ]  # fmt: skip
    return signals


def loops(*parts, **choices):
    return study(*parts, transfer=np.ones_like, calibrated=True, unit="A m²/s", **choices)


def default_fit(signals, **options):
    return quick_fit(signals, **{"grid": AUTOMATIC_GRID, "draws": 60} | options)


def assert_core_is_found(result, part, within):
    found = size_distribution(result, "core", "volume")
    assert found.median == pytest.approx(median_by_volume(part), rel=within)
    assert found.interval[0] < median_by_volume(part) < found.interval[1]


@pytest.fixture(scope="module")
def soft():
    return default_fit(study(SOFT))


def test_no_sound_vial_is_blamed_for_what_the_wide_grid_misses(monkeypatch):
    # Every fit is then looked into, however close.
    monkeypatch.setattr(slips, "_SUSPICIOUS_MISFIT", 0)
    blocked = [with_harmonics(signal, HARMONICS[1:]) for signal in study((18.5, 60, 29, 0))]
    result = default_fit(blocked, draws=0)
    assert not result.left_out_samples and result.residual < 0.005


def test_no_interval_of_a_doubtful_loop_lets_it_lead_the_field(soft):
    numbers = at_a_drive(replace(Tracer.of(soft), doubt=1.0), DRIVES[0], 1e-3, 298.5)["loop"].numbers
    for name in ("relative_loss_mt", "coercive_field_mt", "remanence_percent"):
        assert numbers[name].interval[0] == 0 < numbers[name].value


def test_faint_small_cores_are_not_invented_to_make_up_for_the_grid():
    """One simulated log-normal population, of 20.5 nm by volume. On a grid for two, a second fits better."""
    result = mpsctl.fit_tracer(Path(__file__).parents[1] / "data" / "blocked-simulated.csv", draws=0)
    assert size_distribution(result, "core", "volume").median == pytest.approx(20.5e-9, rel=0.05)


def test_a_grid_that_a_false_second_population_has_thinned_is_laid_again(outside_data):
    """One broad population, simulated elsewhere: 9 kJ/m³ by volume, and 15% cannot turn."""
    if not (table := outside_data.with_name("studies") / "broad.csv").exists():
        pytest.skip("the simulated studies are absent")
    result = mpsctl.fit_tracer(table)
    _, (low, high) = immobile_share(result)
    assert size_distribution(result, "anisotropy", "volume").median == pytest.approx(9e3, rel=0.15)
    assert low < 0.15 < high


def test_sizes_and_their_widths_are_found(soft):
    assert (soft.options.transfer, soft.verdict.kind) == ("smooth", "close")
    assert_core_is_found(soft, SOFT, within=0.03)
    width, (low, high) = size_width(soft, "core")
    assert width == pytest.approx(CORE_SD, abs=0.03) and low < CORE_SD < high
    ((share, medians),) = populations_of(soft)
    assert share == 1 and medians["anisotropy"] == pytest.approx(6e3, rel=0.15)
    number, volume, intensity = (
        size_distribution(soft, "hydro", by).median for by in ("number", "volume", "intensity")
    )
    assert number < volume < intensity
    band = size_band(soft, "core", "volume")
    assert np.trapezoid(band.density, np.log(band.sizes)) == pytest.approx(1, abs=0.02)


def test_a_filter_within_the_band_is_not_taken_for_errors_of_the_drives():
    drive = Drive(2000, 0.012)
    true = (spans((HARD,), drive, (5e-3,))[0] * band_pass(HARMONICS * 2000))[1:]
    assert error(default_fit(study(HARD), draws=0).predict(5e-3, drive).values, true) < 0.01


def test_a_smooth_h_is_the_chains_and_predicts_a_drive_that_was_not_measured(soft):
    drive = Drive(2000, 0.012)
    ratios = soft.transfer(drive) / band_pass(soft.harmonics(drive) * drive.frequency_hz)
    assert np.abs(20 * np.log10(np.abs(ratios / ratios[0]))).max() < 1
    true = (spans((SOFT,), drive, (5e-3,))[0] * band_pass(HARMONICS * 2000))[1:]
    assert error(soft.predict(5e-3, drive).values, true) < 0.01
    low, high = interval(np.abs(soft.predict_draws(5e-3, drive)[:, 0]))
    assert low < abs(true[0]) < high < 1.1 * low


def test_a_vial_that_is_a_degree_off_is_no_misfit():
    signals = []
    for signal in study(SOFT):
        if (vial := VISCOSITIES.index(signal.viscosity_pa_s)) % 2:
            warm, stated = (spans((SOFT,), signal.drive, VISCOSITIES, kelvin=k)[vial] for k in (300, 298.5))
            signal = replace(signal, values=signal.values * warm / stated)
        signals.append(signal)
    result = default_fit(signals)
    scatter_k = 298.5 * np.median(dict(result.ensemble.spreads)["vial temperature"])
    assert result.residual < 0.001 and 0.4 < scatter_k < 1.5


def test_a_resonance_within_the_band_is_no_misfit():
    def resonant(frequencies_hz):
        return 1 / (1 - (frequencies_hz / 30e3) ** 2 + 1j * frequencies_hz / 45e3)

    result = default_fit(study(SOFT, transfer=resonant))
    assert result.residual < 0.005
    assert_core_is_found(result, SOFT, within=0.06)


def test_one_vial_is_enough():
    assert_core_is_found(
        default_fit([s for s in study(SOFT) if s.viscosity_pa_s == VISCOSITIES[0]]), SOFT, 0.05
    )


def test_a_tracer_beyond_the_papers_grid_is_found_and_saved(tmp_path):
    result = default_fit(loops(HARD))
    assert (result.options.transfer, result.harmonics(DRIVES[0])[0]) == ("flat", 1)
    assert_core_is_found(result, HARD, within=0.05)
    low, high = immobile_share(result)[1]
    assert low < 0.2 < high

    mpsctl.save_fits(result, tmp_path / "fit.h5")
    again = mpsctl.load_fit(tmp_path / "fit.h5")
    assert (again.options, again.verdict, populations_of(again)) == (
        result.options,
        result.verdict,
        populations_of(result),
    )
    np.testing.assert_array_equal(
        *(each.predict_draws(5e-3, Drive(5e3, 0.02), 310) for each in (result, again))
    )

    given = quick_fit(loops(HARD), grid=PAPER_GRID)
    assert not given.has_population and given.options.grid == PAPER_GRID
    assert given.verdict.kind == "grid" and not size_distribution(given, "hydro", "volume").is_fixed


def test_two_populations_are_told_apart():
    found = sorted(populations_of(default_fit(study(SMALL, LARGE))), key=lambda each: each[1]["core"])
    for (share, medians), part in zip(found, (SMALL, LARGE), strict=True):
        assert share == pytest.approx(0.5, abs=0.12)
        assert medians["core"] == pytest.approx(median_by_volume(part), rel=0.1)


def test_a_spectrum_of_fundamentals_alone_is_fitted():
    """Debye's law, for rigid particles of 60 nm in water."""
    brown_time_s = 3 * 0.89e-3 * np.pi / 6 * 60e-9**3 / (1.380649e-23 * 298.5)
    signals = [
        Signal(drive=Drive(hz, 1e-4), harmonics=[1], values=[hz / (1 + 2j * np.pi * hz * brown_time_s)],
               viscosity_pa_s=0.89e-3, calibrated=True, simulated=True)
        for hz in np.geomspace(100, 1e5, 16)
    ]  # fmt: skip
    result = default_fit(signals)
    assert result.verdict.kind == "close"
    assert size_distribution(result, "hydro", "signal").median == pytest.approx(60e-9, rel=0.04)


def test_leakage_far_below_a_loop_is_left_out():
    (loop,) = loops(SOFT, drives=DRIVES[:1], viscosities=VISCOSITIES[:1])
    harmonics = np.arange(1, 34, 2)
    leakage = 2e-5 * abs(loop.values[0]) * harmonics[len(HARMONICS) :]
    values = np.append(loop.values, leakage)
    leaky = replace(loop, harmonics=harmonics, values=values, noise=np.full(len(values), leakage[0] / 100))
    assert default_fit([leaky], draws=0).harmonics(loop.drive)[-1] == 15


def test_a_burst_beyond_the_atlas_is_solved():
    short = Window("burst", ramp_periods=1, kept_periods=1)
    choices = {"drives": DRIVES[2:], "viscosities": (0.89e-3, 3e-3, 50e-3), "window": short}
    result = default_fit(loops(SOFT, **choices), draws=0)
    true, steady = (spans((SOFT,), DRIVES[2], (30e-3,), window)[0, :8] for window in (short, STEADY))
    assert (
        error(result.predict(30e-3, DRIVES[2], harmonics=HARMONICS[:8]).values, true)
        < error(steady, true) / 5
    )


def test_data_that_no_particles_give_get_no_size():
    random = np.random.default_rng(1)
    signals = [
        replace(s, values=s.values * np.exp(1j * random.normal(0, 1, len(s.values)))) for s in loops(SOFT)
    ]
    result = default_fit(signals)
    assert result.verdict.level == "caution" and not result.verdict.has_sizes and not populations_of(result)


@pytest.mark.parametrize("kind", ["left-out", "convention"])
def test_a_slip_is_named(kind):
    slip = {
        "left-out": lambda s: replace(s, viscosity_pa_s=30e-3) if s.viscosity_pa_s == 3e-3 else s,
        "convention": lambda s: replace(s, values=s.values.conj()),
    }[kind]
    verdict = default_fit([slip(signal) for signal in study(SOFT)], draws=0).verdict
    assert (verdict.kind, verdict.has_sizes) == (kind, kind == "left-out")


def test_what_is_left_out_has_no_say():
    odd = [replace(s, sample="odd") for s in loops(HARD, viscosities=(5e-3,))]
    fold = leave_out([*loops(SOFT), *odd], 5e-3, FitOptions(draws=0))
    assert fold.fit.residual < 0.001 and fold.error_percent > 10


def test_refits_that_share_a_search_predict_well_and_owe_nothing_to_what_they_leave_out():
    def weighed(signal):
        # The two halves of the series then differ in the iron mass that their H stands for.
        share = 3 if signal.viscosity_pa_s in VISCOSITIES[1::2] else 1
        return replace(signal, values=share * signal.values, iron_kg=share * 1e-7)

    clean, options = [*map(weighed, study(SOFT))], FitOptions(draws=0, as_stated=True)
    spoiled = [replace(s, values=1j * s.values) if s.viscosity_pa_s == VISCOSITIES[2] else s for s in clean]
    before, after = (validate(signals, options).left_out for signals in (clean, spoiled))
    assert max(fold.error_percent for fold in before) < 0.5 < 100 < after[2].error_percent
    assert np.array_equal(before[2].fit.weights, after[2].fit.weights)
    for one, other in zip(before[2].comparisons, after[2].comparisons, strict=True):
        assert np.array_equal(one.predicted.values, other.predicted.values)


def test_a_vial_that_the_fit_leaves_out_is_in_no_refit():
    slipped = [replace(s, viscosity_pa_s=0.08) if s.viscosity_pa_s == 1.5e-3 else s for s in study(SOFT)]
    folds = validate(slipped, FitOptions(draws=0)).left_out
    assert [fold.value for fold in folds] == [0.89e-3, 3e-3, 8e-3, 15e-3]
    assert max(fold.error_percent for fold in folds) < 1


def test_a_few_stand_ins_give_the_signal_of_the_whole_population(soft):
    indices, weights = stand_ins(
        soft, [Drive(25e3, tesla) for tesla in (0.006, 0.012, 0.024)], np.array([1e-3]), 298.5
    )
    condition = Condition(Drive(25e3, 0.016), STEADY, 298.5)
    (table,) = soft.dictionary.tables_unwarned([condition], None)
    few = table.columns_at([1e-3], HARMONICS, indices)[0] @ weights
    assert len(indices) < 50 and error(few, table.columns(1e-3, HARMONICS) @ soft.weights) < 0.002


def test_another_process_gives_the_same_intervals(tmp_path):
    mpsctl.export([s for s in study(SOFT) if s.drive == DRIVES[0]], tmp_path / "table.csv")
    command = [sys.executable, "-m", "mpsctl", "fit", "table.csv", "--draws", "40", "--json", "--out"]
    first, second = (subprocess.check_output([*command, name], cwd=tmp_path) for name in ("a.h5", "b.h5"))
    assert first.replace(b"a.h5", b"b.h5") == second
