import warnings

import numpy as np
import pytest

from mps_analysis.dictionary import PAPER_GRID
from mps_analysis.drive import THIRD, Drive
from mps_analysis.errors import DataWarning
from mps_analysis.models import solve
from mps_analysis.models.validity import CHECKED_ERROR, warn_outside_range
from mps_analysis.particles import PAPER_MATERIAL, Material, Particles
from tests.messages import naming, raised, told


@pytest.mark.parametrize("temperature_k", [278, 298.5, 330])
@pytest.mark.parametrize("drive", [Drive(250, 10e-3), Drive(2000, 15e-3), Drive(25e3, 30e-3)])
def test_the_papers_grid_is_inside_the_range(drive, temperature_k):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_outside_range(PAPER_GRID.particles, drive, temperature_k, PAPER_MATERIAL)
    assert not caught


@pytest.mark.parametrize(
    ("particles", "drive", "material", "values"),
    [
        (Particles(30e-9, 60e-9, 2e3), Drive(100e3, 10e-3), PAPER_MATERIAL, ("30 nm", "7%")),
        (Particles(50e-9, 60e-9, 5e3), Drive(1000, 20e-3, -20e-3), PAPER_MATERIAL, ("10%",)),
        (Particles(50e-9, 60e-9, 20e3), Drive(300e3, 10e-3), PAPER_MATERIAL, ("50 nm", "any")),
        (Particles(30e-9, 60e-9, 5e3), Drive(5000, 10e-3), Material(damping=0.01), ("3%",)),
        (PAPER_GRID.particles, Drive(100e3, 10e-3), PAPER_MATERIAL, ("21 nm",)),
    ],
)
def test_one_warning_names_what_is_outside(particles, drive, material, values):
    with pytest.warns(DataWarning, match=naming(*values)) as caught:
        warn_outside_range(particles, drive, 298.5, material)
    assert len(caught) == 1


def test_the_fast_solver_gives_that_warning():
    with pytest.warns(DataWarning) as caught:
        solve(Particles(20e-9, 40e-9, 2e3), 1e-3, Drive(300e3, 5e-3), THIRD, 298.5, [3])
    assert told(raised(caught), "20 nm", kind="solver")


@pytest.mark.parametrize(("core_nm", "sigma"), [(12, 3), (20, 1)])
def test_the_fast_solver_keeps_its_word_at_100_khz_and_30_mt(core_nm, sigma):
    unit = Particles(core_nm * 1e-9, (core_nm + 20) * 1e-9, 1.0)
    particle = Particles(unit.core_m, unit.hydro_m, sigma / unit.sigma(298.5))
    setting = particle, 2e-3, Drive(100e3, 30e-3), THIRD, 298.5, [3, 5, 7, 9]
    with warnings.catch_warnings(action="error"):
        fast = solve(*setting)
    full = solve(*setting, model="coupled-full")
    assert np.linalg.norm(fast - full) < CHECKED_ERROR * np.linalg.norm(full)
