from dataclasses import replace

import numpy as np
import pytest

from mps_analysis.errors import DataWarning, InputError
from mps_analysis.fitting import FitOptions, fit
from mps_analysis.measured_transfer import MeasuredTransfer
from tests.analysis.fitting.synthetic import (
    DRIVES,
    GRID,
    VISCOSITIES,
    changed,
    delayed,
    quick_fit,
    study,
    worst_error,
)
from tests.messages import naming, told


def with_ratios(signals, ratios):
    return [replace(signal, background=np.abs(signal.values) / ratios) for signal in signals]


def test_harmonics_are_chosen_by_their_median_ratio_to_the_background():
    signals = with_ratios(study(), np.array([900, 200, 14, 50, 16, 5, 1]))
    signals[0] = replace(signals[0], background=np.ones(7))
    assert quick_fit(signals).harmonics(DRIVES[0]).tolist() == [3, 5, 9, 11]
    assert quick_fit(signals, threshold=100).harmonics(DRIVES[0]).tolist() == [3, 5]
    assert quick_fit(signals, highest_harmonic=9).harmonics(DRIVES[0]).tolist() == [3, 5, 9]


def test_without_a_background_all_but_the_fundamental_and_the_even_harmonics_are_used():
    signals = [
        replace(s, harmonics=[1, 2, *s.harmonics], values=[99, 5, *s.values], noise=None) for s in study()
    ]
    result = quick_fit(signals)
    assert result.harmonics(DRIVES[0]).tolist() == list(range(3, 16, 2))
    assert result.noise_ratio is None
    assert worst_error(result) < 0.002


def test_what_cannot_be_used_is_left_out_with_a_warning():
    signals = [replace(s, background=np.abs(s.values)) if s.drive == DRIVES[2] else s for s in study()]
    signals = changed(signals, only=3e-3, viscosity_pa_s=None, sample="unknown")
    with pytest.warns(DataWarning) as raised:
        result = fit(signals, FitOptions(grid=GRID, draws=0))
    assert [str(warning.message) for warning in raised] == list(result.warnings)
    assert told(result.warnings, "viscosity", "unknown")
    assert told(result.warnings, 15, "background", "10 mT, 3000 Hz")
    assert result.drives == DRIVES[:2]


def test_drives_and_harmonics_may_be_missing_for_some_samples():
    signals = [s for s in study() if s.drive != DRIVES[2] or s.viscosity_pa_s == 3e-3][1:]
    signals[2] = replace(signals[2], harmonics=[3, 7], values=signals[2].values[[0, 2]], noise=None)
    result = quick_fit(signals, draws=40)
    assert told(result.warnings, "viscosity", "10 mT, 3000 Hz")
    assert told(result.warnings, "noise", "1.5 mPa s", "15 mT, 1000 Hz")
    assert worst_error(result) < 0.005
    assert told(result.predict(5e-3, DRIVES[2]).warnings, "5 mPa s", "3 mPa s")


def test_repeats_give_the_noise_where_none_is_stated():
    takes = [study(noise=3e-4, seed=seed) for seed in range(4)]
    signals = []
    for same in zip(*takes, strict=True):
        repeats = np.array([signal.values for signal in same])
        signals.append(replace(same[0], values=repeats.mean(axis=0), repeats=repeats, noise=None))
    result = quick_fit(signals)
    np.testing.assert_allclose(result.noise(DRIVES[0]), 1.5e-4, rtol=0.3)
    assert result.noise_ratio == pytest.approx(1, abs=0.15)


def test_noisy_rows_count_less():
    signals = study()
    signals[4] = replace(signals[4], values=signals[4].values + 0.05, noise=np.full(7, 0.05))
    unweighted = quick_fit(changed(signals, noise=None), as_stated=True)
    assert worst_error(quick_fit(signals, as_stated=True)) < 0.001 < worst_error(unweighted)


@pytest.mark.parametrize(
    ("make", "options", "cause"),
    [
        (list, {}, "no signal"),
        (lambda: study([1e-3]), {}, naming("viscosity", "free", "smooth")),
        (lambda: study([1e-3], DRIVES[:1]), {"transfer": "shared"}, naming("amplitude", "shared")),
        (
            lambda: study([1e-3], DRIVES[:1]),
            {"transfer": "delay", "highest_harmonic": 3},
            naming("2 numbers", 0),
        ),
        (lambda: study(VISCOSITIES[:3], DRIVES[:1]), {"highest_harmonic": 3}, naming("6 numbers", 4)),
        (lambda: changed(study(), viscosity_pa_s=None), {}, naming("sample", "viscosity")),
        (lambda: with_ratios(study(), 1.5), {}, naming("threshold", 1.5, 15)),
        (lambda: with_ratios(study(), 4), {"threshold": 10}, naming("threshold", 4, 10)),
        (lambda: changed(study(), values=np.zeros(7)), {}, naming("harmonics", "zero")),
        (lambda: changed(study(), only=3e-3, tracer="other"), {}, "one tracer"),
        (lambda: changed(study(), only=3e-3, unit="A m²/s"), {}, "different units"),
        (lambda: changed(study(), measured_amplitude_t=0.001), {}, naming("measured amplitude", "1 mT")),
        (study, {"transfer": MeasuredTransfer([1e3, 2e3], [1, 1])}, naming(1000, "2000 Hz")),
        (study, {"transfer": "level"}, naming("level", "shared")),
        (study, {"method": "newton"}, naming("newton", "alternating")),
        (study, {"threshold": np.nan}, "threshold"),
        (study, {"draws": 3}, naming(3, 40, 5000)),
    ],
    ids=range(17),
)
def test_refusals_name_their_cause(make, options, cause):
    with pytest.raises(InputError, match=cause):
        quick_fit(make(), **options)


def test_two_temperatures_of_one_viscosity_fix_a_free_transfer_function():
    assert quick_fit(study([2e-3], kelvin=298.5) + study([2e-3], kelvin=310)).residual < 1e-3


def test_one_signal_is_enough_for_a_gain_and_a_delay():
    result = quick_fit(study([1e-3], DRIVES[:1], transfer=delayed), transfer="delay", draws=40)
    assert result.residual < 0.01
    # A lone vial cannot show its scatter, so the usual one stands in.
    assert 0.01 < result.ensemble.new_samples[:, 0].std() < 0.05
    assert np.isfinite(result.predict_draws(2e-3, DRIVES[1])).all()


@pytest.mark.parametrize("transfer", ["free", "delay"])
def test_pure_noise_is_called_a_poor_fit(transfer):
    noise = changed(study(noise=1, gains=np.zeros(5)), noise=None)
    result = quick_fit(noise, transfer=transfer, draws=40)
    assert told(result.warnings, kind="residual")
    assert np.isfinite(result.predict_draws(2e-3, DRIVES[0])).all()


@pytest.mark.parametrize("stated", [1e-300, 1e3])
def test_a_noise_that_is_stated_far_too_low_or_too_high_does_not_spoil_the_fit(stated):
    assert worst_error(quick_fit(changed(study(), noise=np.full(7, stated)))) < 0.002


def test_a_fit_with_hardly_more_numbers_than_unknowns_says_so_in_its_predictions_too():
    result = quick_fit(study(drives=DRIVES[:1]), highest_harmonic=3)
    assert told(result.warnings, kind="underdetermined")
    assert told(result.predict(2e-3, DRIVES[0]).warnings, kind="underdetermined")
