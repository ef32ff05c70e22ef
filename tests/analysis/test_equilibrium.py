"""Simulated loops of 20 nm cores, with the faults of real magnetometers."""

import numpy as np
import pytest

from mps_analysis.errors import InputError
from mps_analysis.magnetometry import StaticCurve, SusceptibilitySpectrum
from mps_analysis.measurements.equilibrium import in_equilibrium
from tests.messages import of_kind

BEND_T = 2.7e-3


def langevin(fields_t):
    x = fields_t / BEND_T + 1e-4
    return 1 / np.tanh(x) - 1 / x


def rising(points=120):
    return BEND_T * np.sinh(np.linspace(-1, 1, points) * np.arcsinh(2 / BEND_T))


def loop(coercive_t=0.0, *, slope=0.0, offset=0.0, noise=0.0, points=120):
    up = rising(points)
    fields_t = np.concatenate([up[::-1], up])
    moments = np.concatenate([langevin(up[::-1] + coercive_t), langevin(up - coercive_t)])
    moments += slope * fields_t + offset + noise * np.random.default_rng(1).standard_normal(2 * points)
    return fields_t, moments


def with_virgin_branch():
    fields_t, moments = loop()
    first = rising()[60:]
    return np.append(first, fields_t), np.append(0.7 * langevin(first) + 0.3 * first / 2, moments)


def shuffled():
    order = np.random.default_rng(2).permutation(240)
    return tuple(each[order] for each in loop())


IN_EQUILIBRIUM = {
    "clean": (loop(), 0, 0.002),
    "trapped flux": (loop(-3.4e-3), 0, 0.005),
    "lagging field": (loop(0.5e-3), 0, 0.003),
    "offset": (loop(offset=0.05), 0, 0.002),
    "mostly water": (loop(slope=-3), -3, 0.005),
    "noise": (loop(noise=0.03, points=3000), 0, 0.03),
    "virgin branch": (with_virgin_branch(), 0, 0.002),
    "repeated fields": (tuple(np.repeat(each, 3) for each in loop()), 0, 0.002),
    "one branch": (tuple(each[:120] for each in loop(-3.4e-3)), 0, 0.005),
    "one quadrant": ((rising()[60:], langevin(rising()[60:])), 0, 0.003),
    "no order": (shuffled(), 0, 0.002),
}


@pytest.mark.parametrize(("measured", "slope", "tolerance"), IN_EQUILIBRIUM.values(), ids=IN_EQUILIBRIUM)
def test_the_curve_of_equilibrium_is_recovered(measured, slope, tolerance):
    found = in_equilibrium(StaticCurve(fields_t=measured[0], moments=measured[1]))
    assert 40 <= found.points <= 200
    assert (np.diff(found.fields_t) > 0).all()
    truth = langevin(found.fields_t) + slope * found.fields_t
    np.testing.assert_allclose(found.moments, truth, atol=tolerance)


WITH_HYSTERESIS = {
    "narrow": loop(2e-3),
    "square": loop(0.2),
    "mostly water": loop(10e-3, slope=-3),
    "noisy": loop(10e-3, noise=0.03),
    "one branch": tuple(each[:120] for each in loop(10e-3)),
    "down to zero": tuple(each[:60] for each in loop(10e-3)),
    "last row first": tuple(each[::-1] for each in loop(20e-3)),
    "sorted": tuple(each[np.argsort(loop()[0])] for each in loop(10e-3)),
}


@pytest.mark.parametrize("measured", WITH_HYSTERESIS.values(), ids=WITH_HYSTERESIS)
def test_hysteresis_is_refused(measured):
    with pytest.raises(InputError, check=of_kind("hysteresis")):
        in_equilibrium(StaticCurve(fields_t=measured[0], moments=measured[1]))


@pytest.mark.parametrize("moments", [-loop()[1], loop(noise=0.01)[1] - loop(slope=1)[1]])
def test_a_curve_without_particles_is_refused(moments):
    with pytest.raises(InputError, check=of_kind("no moment")):
        in_equilibrium(StaticCurve(fields_t=loop()[0], moments=moments))


@pytest.mark.parametrize(
    "change",
    [
        {"moments": [1, 2]},
        {"moments": [0, 1, 2, 3, np.nan]},
        {"fields_t": [1] * 5},
        {"unit": "emu"},
        {"iron_kg": 0},
    ],
)
def test_a_curve_checks_its_contents(change):
    with pytest.raises(InputError):
        StaticCurve(**{"fields_t": range(5), "moments": range(5)} | change)


@pytest.mark.parametrize(
    "change", [{"frequencies_hz": [3, 2, 1]}, {"noise": [1, 0, 1]}, {"viscosity_pa_s": -1}]
)
def test_a_spectrum_checks_its_contents(change):
    with pytest.raises(InputError):
        SusceptibilitySpectrum(**{"frequencies_hz": [1, 2, 3], "values": [1, 1, 1]} | change)
