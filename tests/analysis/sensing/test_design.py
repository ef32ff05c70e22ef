"""Forecasts against repeated trials and against the solver itself."""

import numpy as np
import pytest

from mps_analysis.drive import STEADY
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.models import solve
from mps_analysis.sensing.forecast import Task, best_particle, expected_signals, scatters
from mps_analysis.sensing.next_sample import next_sample
from mps_analysis.sensing.search import Liquid
from mps_analysis.sensing.unknowns import estimate_sample
from tests.analysis.fitting.synthetic import GRID, changed, quick_fit, study
from tests.analysis.sensing.vials import FITTED_DRIVES, NOISE, PHYSICS, vial

DRIVE = FITTED_DRIVES[1]
NOISES = np.full(7, NOISE)


def test_the_forecast_for_temperature_is_the_scatter_of_estimates(fitted):
    task = Task.of_temperature((300, 300), Liquid(300, glycerol_vol_percent=40))
    (forecast,) = scatters(expected_signals(fitted, DRIVE, task)[0], NOISES, task.step)
    trials = [vial(glycerol_viscosity_pa_s(40, 300), 1, [DRIVE], seed, kelvin=300) for seed in range(80)]
    found = [
        estimate_sample([fitted], changed(each, glycerol_vol_percent=40), "temperature") for each in trials
    ]
    assert np.std([each.temperature_k for each in found]) == pytest.approx(forecast, rel=0.2)


def test_a_change_of_size_alone_cannot_be_told_from_iron():
    signal = np.array([1, 0.5j, -0.2])
    assert scatters(np.array([signal, 1.01 * signal]), np.full(3, 1e-3), 0.01)[0] > 1e6
    assert scatters(np.array([signal, np.exp(0.01j) * signal]), np.full(3, 1e-3), 0.01)[0] == pytest.approx(
        1e-3 / np.sqrt(2) / np.linalg.norm(signal), rel=1e-3
    )


def test_the_best_particle_wins_when_solved_afresh(fitted):
    task = Task.of_viscosity(fitted, (3e-3, 3e-3), 298.5)
    best = best_particle(fitted, DRIVE, task, NOISES)
    particles = GRID.particles
    # For the same volume of cores, a particle's signal is its reduced moment.
    reduced = np.array(
        [solve(particles, v, DRIVE, STEADY, k, fitted.harmonics(DRIVE)) for v, k in task.states]
    )
    winner = particles.take(
        [scatters(np.moveaxis(reduced, -1, 0) * fitted.transfer(DRIVE), NOISES, 1).argmin()]
    )
    claimed = [best.core_m, best.core_m + best.coating_m, best.anisotropy_j_m3]
    assert claimed == pytest.approx([winner.core_m[0], winner.hydro_m[0], winner.anisotropy_j_m3[0]])
    assert best.detectable_change < best.tracer_change


def test_the_next_sample_fills_the_gap_and_helps_more_than_another():
    def fit_of(*more):
        return quick_fit(study((1e-3, 1.2e-3, 1.5e-3, *more), noise=NOISE, **PHYSICS), draws=100)

    def variance(fit):
        draws = [fit.predict_draws(v, DRIVE, new_sample=False) for v in np.geomspace(1e-3, 15e-3, 9)]
        return sum((each / np.abs(each[:, :1])).var(axis=0).sum() for each in draws)

    advice = next_sample(fit_of(), (1e-3, 15e-3))
    assert advice.viscosity_pa_s > 5e-3
    assert 1 - advice.gain < (1 - advice.gains[0]) / 10
    assert variance(fit_of(advice.viscosity_pa_s)) < variance(fit_of(1.1e-3)) / 3
