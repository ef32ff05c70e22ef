import math
from dataclasses import replace

import numpy as np
import pytest

from mps_analysis.drive import Drive
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.fitting import fit
from mps_analysis.metrics import signal_metrics
from mps_analysis.properties.predicted_metrics import predicted_metrics
from mps_analysis.signal import Signal
from mps_analysis.validation.comparison import interpolate
from mps_analysis.validation.leave_out import leave_out, validate
from tests.analysis.viscosity_series import DRIVES, OPTIONS, VISCOSITIES_PA_S, series, true_values
from tests.messages import naming

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")


def changed_at(signals, viscosity_pa_s, change):
    return [change(signal) if signal.viscosity_pa_s == viscosity_pa_s else signal for signal in signals]


@pytest.fixture(scope="module")
def validation():
    return validate(series(), OPTIONS)


def test_the_model_predicts_every_viscosity_better_than_interpolation(validation):
    assert [fold.viscosity_pa_s for fold in validation.left_out] == list(VISCOSITIES_PA_S)
    assert [fold.extrapolates for fold in validation.left_out] == [True, False, False, True]
    for fold in validation.left_out:
        assert fold.nrmse_percent < min(1.5, fold.interpolation_nrmse_percent)
        assert all(0 < distance < 0.5 for distance in fold.nwd.values())


@pytest.mark.parametrize("place", [0, 2])
def test_corrupting_the_left_out_samples_leaves_their_prediction_unchanged(place):
    generator = np.random.default_rng(1)

    def borderline(signal):
        # The last harmonic misses the threshold of 15 by so little that one sample can tip it in.
        ratio = 30 if signal.sample == "vial-1" else 12
        return replace(signal, background=np.append(signal.noise[:-1] / 1e3, abs(signal.values[-1]) / ratio))

    def corrupt(signal):
        junk = 1e-2 * (generator.standard_normal((len(signal.values), 2)) @ [1, 1j])
        return replace(signal, values=junk, repeats=None, noise=10 * signal.noise)

    signals = [borderline(signal) for signal in series()]
    options = replace(OPTIONS, as_stated=True)
    clean = validate(signals, options)
    corrupted = validate(changed_at(signals, VISCOSITIES_PA_S[place], corrupt), options)
    assert (clean.fit.harmonics(DRIVES[0])[-1], corrupted.fit.harmonics(DRIVES[0])[-1]) == (19, 21)
    assert not np.allclose(clean.fit.weights, corrupted.fit.weights)
    before, after = clean.left_out[place], corrupted.left_out[place]
    assert after.nrmse_percent > 10
    assert np.array_equal(before.fit.weights, after.fit.weights)
    for one, other in zip(before.comparisons, after.comparisons, strict=True):
        assert np.array_equal(one.predicted.harmonics, other.predicted.harmonics)
        assert np.array_equal(one.predicted.values, other.predicted.values)
        assert np.array_equal(one.interpolated.values, other.interpolated.values)


def test_a_replicate_and_the_same_vial_when_warmer_are_left_out_too():
    signals = changed_at(series(), 5e-3, lambda signal: replace(signal, glycerol_vol_percent=44))
    replicate = series([5.05e-3], sample="twin")
    warmer = series([4e-3], sample="vial-2", glycerol_vol_percent=44, temperature_k=304)
    fold = leave_out([*signals, *replicate, *warmer], 5e-3, OPTIONS)
    assert fold.fit.viscosities_pa_s == (0.89e-3, 2.08e-3, 15.33e-3)
    assert {each.measured.sample for each in fold.comparisons} == {"vial-2", "twin"}


def test_many_values_share_ten_fits_that_saw_none_of_their_own():
    viscosities = np.geomspace(1e-3, 15e-3, 12).tolist()
    folds = validate(series(viscosities), replace(OPTIONS, draws=0)).left_out
    assert [fold.value for fold in folds] == pytest.approx(viscosities)
    assert len({fold.fit for fold in folds}) == 10
    for fold in folds:
        assert not np.isclose(fold.fit.viscosities_pa_s, fold.value).any()
        assert fold.error_percent < 1
    assert [fold.extrapolates for fold in folds] == [True, *[False] * 10, True]


def test_rescaling_forgives_a_pipetting_error_and_a_stated_iron_mass_needs_none(validation):
    plain = validation.left_out[1]
    heavy = changed_at(series(), 2.08e-3, lambda signal: replace(signal, values=1.25 * signal.values))
    fold = leave_out(heavy, 2.08e-3, OPTIONS)
    assert fold.nrmse_percent > 3
    assert fold.rescaled_nrmse_percent == pytest.approx(plain.rescaled_nrmse_percent)
    assert fold.comparisons[0].gain == pytest.approx(1.25, rel=0.01)
    stated = leave_out(changed_at(heavy, 2.08e-3, lambda s: replace(s, iron_kg=2.5e-7)), 2.08e-3, OPTIONS)
    assert stated.nrmse_percent == pytest.approx(plain.nrmse_percent)
    assert stated.interpolation_nrmse_percent == pytest.approx(plain.interpolation_nrmse_percent)


@pytest.mark.parametrize(("viscosity_mpa_s", "expected"), [(0.5, -1), (2, 1), (8, 5), (32, 11)])
def test_interpolation_is_a_straight_line_in_log_viscosity_through_the_nearest_two(viscosity_mpa_s, expected):
    def at(mpa_s, value):
        return Signal(drive=DRIVES[0], harmonics=[3], values=[value], viscosity_pa_s=mpa_s * 1e-3)

    known = [at(1, 0), at(4, 2), at(16, 8), at(math.inf, 99)]
    assert interpolate(at(viscosity_mpa_s, 0), known).values == pytest.approx([expected])


def test_a_drive_that_one_sample_alone_has_is_named_and_the_rest_is_validated():
    extra = series([5e-3], [Drive(1000, 0.015)], sample="vial-2")
    with pytest.warns(DataWarning, match=naming("5 mPa s", "15 mT, 1000 Hz")):
        result = validate([*series(), *extra], OPTIONS)
    assert [len(fold.comparisons) for fold in result.left_out] == [2, 2, 2, 2]


def test_an_immobilised_sample_is_predicted_but_cannot_be_interpolated():
    fold = leave_out(series([*VISCOSITIES_PA_S, math.inf]), math.inf, OPTIONS)
    assert fold.nrmse_percent < 5
    assert fold.interpolation_nrmse_percent is None


def test_two_viscosities_need_a_constrained_transfer_function():
    signals = series(VISCOSITIES_PA_S[:2])
    with pytest.raises(InputError, match=r"at least 3 .* state 2.* smooth"):
        validate(signals, OPTIONS)
    result = validate(signals, replace(OPTIONS, transfer="delay"))
    assert result.worst_nrmse_percent < 3
    assert result.worst_interpolation_nrmse_percent > result.worst_nrmse_percent


def test_an_exception_in_progress_cancels():
    def stop(task, done, total):
        if task == "Validating" and done == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        validate(series(), OPTIONS, progress=stop)


def test_intervals_of_predicted_metrics_hold_the_truth_and_widen_for_a_new_sample():
    fitted = fit(series(), replace(OPTIONS, draws=100))
    predicted = fitted.predict(3.3e-3, DRIVES[1])
    truth = signal_metrics(replace(predicted, values=true_values(3.3e-3, DRIVES[1])[: len(predicted.values)]))
    metrics, of_mean = (
        predicted_metrics(fitted, predicted),
        predicted_metrics(fitted, predicted, new_sample=False),
    )
    for name, metric in metrics.items():
        low, high = metric.interval
        assert low < truth[name].value < high, name
        assert high - low < 0.5 * abs(metric.value), name
    assert np.ptp(metrics["a3"].interval) > np.ptp(of_mean["a3"].interval)
