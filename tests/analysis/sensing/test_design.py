"""Forecasts against repeated trials and against the solver itself."""

import numpy as np
import pytest

from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.sensing.forecast import Task, expected_signals, scatters
from mps_analysis.sensing.search import Liquid
from mps_analysis.sensing.unknowns import estimate_sample
from tests.analysis.fitting.synthetic import changed
from tests.analysis.sensing.vials import FITTED_DRIVES, NOISE, vial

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
