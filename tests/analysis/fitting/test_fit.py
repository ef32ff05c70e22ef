from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from mps_analysis.drive import THIRD, Drive, Waveform
from mps_analysis.errors import InputError
from mps_analysis.fitting import FitOptions, fit, size_distribution
from mps_analysis.fitting.paper.nnls import solve_nnls
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.models import solve
from mps_analysis.signal import Signal
from tests.analysis.fitting.synthetic import (
    DELAY_S,
    DRIVES,
    GRID,
    HARMONICS,
    OFF_GRID,
    ON_GRID,
    ONE,
    VISCOSITIES,
    band_pass,
    changed,
    delayed,
    error,
    quick_fit,
    study,
    truth,
    worst_error,
)
from tests.messages import names, naming, told

FREQUENCIES_HZ = np.geomspace(1e3, 1e5, 400)
MEASURED = MeasuredTransfer(FREQUENCIES_HZ, -0.01 * band_pass(FREQUENCIES_HZ))


@given(st.integers(0, 10**6), st.integers(2, 30), st.integers(1, 40))
def test_the_inner_solver_agrees_with_scipy_from_any_start(seed, rows, columns):
    generator = np.random.default_rng(seed)
    matrix, target = generator.standard_normal((rows, columns)), generator.standard_normal(rows)
    matrix[:, -1] = matrix[:, 0]
    matrix /= np.linalg.norm(matrix, axis=0)
    weights = solve_nnls(matrix.T @ matrix, matrix.T @ target, generator.standard_normal(columns).clip(0))
    assert weights.min() >= 0
    assert np.linalg.norm(matrix @ weights - target) == pytest.approx(nnls(matrix, target)[1], abs=1e-5)


def test_one_particle_and_an_unknown_transfer_function_are_recovered():
    result = quick_fit(study(particles=ONE))
    for quantity, true in (("core", 20e-9), ("hydro", 60e-9), ("anisotropy", 6e3)):
        assert size_distribution(result, quantity).median == pytest.approx(true, rel=0.005)
    ratios = [result.transfer(d) / band_pass(HARMONICS[1:] * d.frequency_hz) / 1e19 for d in DRIVES]
    np.testing.assert_allclose(ratios, 1, atol=0.02)
    assert result.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("form", "transfer"),
    [("free", band_pass), ("shared", band_pass), ("delay", delayed), (MEASURED, band_pass)],
)
def test_every_form_of_transfer_predicts_a_new_viscosity_off_the_grid(form, transfer):
    result = quick_fit(study(particles=OFF_GRID, transfer=transfer), transfer=form)
    assert result.residual < 0.003
    assert worst_error(result, particles=OFF_GRID, transfer=transfer) < 0.004


@pytest.mark.parametrize("delay_s", [0, 7e-6, -40e-6, 180e-6])
@pytest.mark.parametrize("gain", [2.0, -1e-7])
def test_any_delay_and_either_sign_are_found_at_one_viscosity(delay_s, gain):
    signals = study(
        [1e-3], noise=1e-6 * abs(gain), transfer=lambda hz: gain * np.exp(-2j * np.pi * hz * delay_s)
    )
    result = quick_fit(signals, transfer="delay")
    assert result.delay_s == pytest.approx(delay_s, abs=1e-7)
    assert np.sign(result.ensemble.gains[0]) == np.sign(gain)


def test_the_alternating_method_descends_and_the_joint_one_goes_lower():
    signals = study(particles=OFF_GRID)
    few, many = (quick_fit(signals, method="alternating", iterations=n).residual for n in (3, 100))
    assert quick_fit(signals).residual < many < few
    assert many < 0.01


def test_fitted_is_transfer_times_spanned_and_is_what_is_predicted_there():
    result = quick_fit(study(), sample_gains=False)
    for measured, spanned, fitted in zip(result.signals, result.spanned(), result.fitted(), strict=True):
        np.testing.assert_allclose(fitted.values, result.transfer(measured.drive) * spanned.values, rtol=1e-9)
        assert error(result.predict(measured.viscosity_pa_s, measured.drive).values, fitted.values) < 1e-4


def test_the_same_data_give_the_same_fit_to_the_last_bit():
    first, second = (quick_fit(study(particles=OFF_GRID), draws=40) for _ in range(2))
    assert (first.weights == second.weights).all()
    assert (first.predict_draws(5e-3, DRIVES[0]) == second.predict_draws(5e-3, DRIVES[0])).all()


def test_gains_absorb_pipetting_errors():
    gains = np.exp([0.04, -0.03, 0.0, -0.04, 0.03])
    with_gains, without = (quick_fit(study(gains=gains), sample_gains=on) for on in (True, False))
    np.testing.assert_allclose([sample.gain for sample in with_gains.samples], gains, rtol=2e-3)
    assert with_gains.gain_scatter == pytest.approx(0.035, rel=0.4)
    assert worst_error(with_gains) < 0.002 < 0.005 < worst_error(without)
    assert {sample.gain for sample in without.samples} == {1}


def test_a_wrongly_stated_viscosity_is_found_on_request():
    result = quick_fit(changed(study(), only=3e-3, viscosity_pa_s=2.4e-3), sample_viscosities=True)
    ratios = np.array([sample.viscosity_ratio for sample in result.samples])
    np.testing.assert_allclose(ratios / ratios[0], [1, 1, 1.25, 1, 1], rtol=0.02)
    assert told(result.warnings, "2.4 mPa s", "viscosity", kind="gain")


@pytest.mark.parametrize("missing", [None, 1])
def test_signals_are_scaled_by_iron(missing):
    masses = np.array([1, 5, 0.5, 2, 1]) * 1e-7
    signals = study(gains=masses / 1e-7)
    for number, (viscosity, mass) in enumerate(zip(VISCOSITIES, masses, strict=True)):
        signals = changed(signals, only=viscosity, iron_kg=None if number == missing else mass)
    result = quick_fit(signals, sample_gains=False)
    assert result.residual < 1e-3
    assert error(result.predict(5e-3, DRIVES[0], iron_kg=3e-7).values, 3 * truth(5e-3, DRIVES[0])) < 1e-3
    assert len(told(result.warnings, "iron mass", "1.5 mPa s")) == (missing is not None)


@pytest.mark.parametrize("errors", [(0.004, -0.006, 0, 0.01, -0.003), (0.05, 0.04, 0.03, -0.04, 0.05)])
def test_the_measured_amplitude_is_corrected_for(errors):
    signals = []
    for signal in study():
        real_t = signal.drive.amplitude_t * (1 + errors[VISCOSITIES.index(signal.viscosity_pa_s)])
        values = truth(signal.viscosity_pa_s, replace(signal.drive, amplitude_t=real_t))
        signals.append(replace(signal, values=values, measured_amplitude_t=real_t))
    corrected = quick_fit(signals, sample_gains=False)
    ignored = quick_fit(changed(signals, measured_amplitude_t=None), sample_gains=False)
    assert corrected.residual < ignored.residual / 15
    assert worst_error(corrected) < 0.001


def test_a_fit_predicts_another_temperature():
    result = quick_fit(study(particles=OFF_GRID))
    for drive in DRIVES:
        warm, true = result.predict(2e-3, drive, 310), truth(2e-3, drive, OFF_GRID, kelvin=310)
        assert error(warm.values, true) < 0.01 < 0.03 < error(result.predict(2e-3, drive).values, true)
    assert names(warm.warnings[0], "310 K", "Ms", "transfer function")


@pytest.mark.parametrize("kelvins", [(298.5, 298.5, 310, 298.5, 310), (298.1, 299.2, 298.5, 297.7, 298.9)])
def test_a_fit_may_mix_temperatures(kelvins):
    signals = [s for v, k in zip(VISCOSITIES, kelvins, strict=True) for s in study([v], kelvin=k, noise=1e-6)]
    result = quick_fit(signals, sample_gains=False)
    assert result.residual < quick_fit(changed(signals, temperature_k=None), sample_gains=False).residual / 8
    assert worst_error(result) < 0.001


def test_a_constrained_transfer_function_predicts_unmeasured_drives():
    for form, transfer, drive in (
        ("delay", delayed, Drive(1700, 0.012)),
        ("shared", band_pass, Drive(1000, 0.012)),
        ("shared", band_pass, Drive(2000, 0.010)),
        (MEASURED, band_pass, Drive(2000, 0.012, waveform=Waveform.triangle())),
    ):
        predicted = quick_fit(study(transfer=transfer), transfer=form).predict(2e-3, drive)
        assert error(predicted.values, truth(2e-3, drive, transfer=transfer)) < 0.01


def test_predictions_that_the_transfer_function_cannot_back_are_refused():
    free, shared = quick_fit(study()), quick_fit(study(), transfer="shared")
    with pytest.raises(InputError, match=naming("12 mT, 1000 Hz", "smooth")):
        free.predict(1e-3, Drive(1000, 0.012))
    with pytest.raises(InputError, match=naming("10 mT, 1000 Hz", "3, 5, 7, 9, 11, 13, 15")):
        free.predict(1e-3, DRIVES[0], harmonics=[3, 17])
    with pytest.raises(InputError, match=naming(3000, "45000 Hz")):
        shared.predict(1e-3, Drive(20_000, 0.01))
    for viscosity in (0, -1e-3, np.nan):
        with pytest.raises(InputError, match="viscosity"):
            free.predict(viscosity, DRIVES[0])
    with pytest.raises(InputError, match="iron mass"):
        free.predict(1e-3, DRIVES[0], iron_kg=1e-7)


def test_immobilised_samples_are_fitted_and_predicted():
    result = quick_fit(study((1e-3, 4e-3, np.inf)))
    assert worst_error(result, np.inf) < 0.002
    assert worst_error(result, 5.0) < 0.002
    assert not result.predict(np.inf, DRIVES[0]).warnings


def test_a_curve_is_the_spanned_signal_at_every_viscosity():
    result = quick_fit(study(transfer=delayed), transfer="delay", draws=40)
    viscosities = np.geomspace(0.3e-3, 0.1, 5)
    for drive in (DRIVES[0], Drive(2000, 0.012)):
        values = result.transfer(drive, [3, 7]) * result.curve(drive, harmonics=[3, 7]).at(viscosities)
        assert (
            error(values, np.array([truth(v, drive, transfer=delayed)[[0, 2]] for v in viscosities])) < 2e-3
        )
    whole, part = result.curve(DRIVES[0]), result.curve(DRIVES[0], harmonics=[5, 9])
    np.testing.assert_allclose(part.draws_at(2e-3), whole.draws_at(2e-3)[:, [1, 3]], rtol=1e-6)
    with pytest.raises(InputError, match=r"from 0\.2 to 200 mPa s"):
        whole.at(1.0)


def test_even_harmonics_of_an_offset_drive_are_used_in_the_signals_own_window():
    drive, harmonics = Drive(2000, 0.01, offset_t=0.003), np.arange(1, 9)

    def values(viscosity):
        return solve(ON_GRID, viscosity, drive, THIRD, 298.5, harmonics) @ ON_GRID.core_volume_m3

    signals = [
        Signal(drive=drive, harmonics=harmonics, values=values(v), viscosity_pa_s=v, window=THIRD)
        for v in VISCOSITIES
    ]
    predicted = quick_fit(signals).predict(12e-3, drive)
    assert predicted.window == THIRD
    assert error(predicted.values, values(12e-3)[1:]) < 1e-3


@pytest.mark.parametrize("model", ["langevin", "brown", "neel-aligned", "neel-blocked"])
def test_other_models_back_a_fit(model):
    signals = study(VISCOSITIES[::2], DRIVES[:2], transfer=delayed, model=model)
    result = quick_fit(signals, transfer="delay", model=model, draws=40)
    assert worst_error(result, transfer=delayed, model=model) < 0.003
    assert result.delay_s == pytest.approx(DELAY_S, abs=3e-7)
    assert ("hydro" in result.unseen_sizes) == (model != "brown")
    assert ("anisotropy" in result.unseen_sizes) == (model in ("langevin", "brown"))
    assert np.isfinite(quick_fit(signals, model=model, draws=40).predict_draws(2e-3, DRIVES[0])).all()


@pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
def test_progress_reaches_its_end_and_can_cancel():
    seen, options = [], FitOptions(grid=GRID, draws=40)
    fit(study(), options, progress=lambda *report: seen.append(report))
    done = [report[1] for report in seen if report[0] == "Fitting"]
    assert done == sorted(done)
    assert done[-1] == seen[-1][2]

    def cancel(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(study(), options, progress=cancel)
