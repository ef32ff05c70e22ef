import numpy as np
import pytest

from mps_analysis.models.closed_forms import weak_wells
from mps_analysis.models.two_well.core import cores_of
from mps_analysis.models.two_well.wells import against_field
from mps_analysis.particles import PAPER_MATERIAL, Particles


def test_the_wells_in_a_weak_field_are_those_of_the_solver():
    cores_m = np.array([30e-9, 3e-9, 10e-9, 15e-9, 20e-9, 10e-9, 36e-9])
    particles = Particles(cores_m, 2 * cores_m, np.array([6e3]))
    shares, rates = weak_wells(particles, 300, PAPER_MATERIAL)
    for core, share, rate in zip(cores_of(particles, PAPER_MATERIAL, 300), shares, rates, strict=True):
        log_z, along, log_flux = against_field(core.sigma, np.array([0, 0.3]), np.ones(1), core.damping)
        assert share == pytest.approx(along[0, 0, 0] ** 2)
        assert rate * core.neel_time_s / 2 == pytest.approx(np.exp(log_flux[0, 0] - log_z[0, 0, 0]), 1e-3, 0)
