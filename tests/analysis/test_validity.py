import warnings

import pytest

from mps_analysis.dictionary import PAPER_GRID
from mps_analysis.drive import THIRD, Drive
from mps_analysis.errors import DataWarning
from mps_analysis.models import solve
from mps_analysis.models.validity import warn_outside_range
from mps_analysis.particles import PAPER_MATERIAL, Material, Particles


@pytest.mark.parametrize("temperature_k", [278, 298.5, 330])
@pytest.mark.parametrize("drive", [Drive(250, 10e-3), Drive(2000, 15e-3), Drive(5000, 25e-3)])
def test_the_papers_grid_is_inside_the_range(drive, temperature_k):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_outside_range(PAPER_GRID.particles, drive, temperature_k, PAPER_MATERIAL)
    assert not caught


@pytest.mark.parametrize(
    ("particles", "drive", "material", "text"),
    [
        (Particles(30e-9, 60e-9, 20e3), Drive(1000, 10e-3), PAPER_MATERIAL, "a 30 nm core: σ reaches 68.6"),
        (Particles(30e-9, 60e-9, 5e3), Drive(1000, 20e-3, -20e-3), PAPER_MATERIAL, "ξ reaches 49.4"),
        (Particles(30e-9, 60e-9, 5e3), Drive(2000, 10e-3), Material(damping=0.01), "2πf τN reaches 0.00443"),
        (PAPER_GRID.particles, Drive(25e3, 10e-3), PAPER_MATERIAL, r"cores from \d\d nm up.*Errors of"),
    ],
)
def test_one_warning_names_what_is_outside(particles, drive, material, text):
    with pytest.warns(DataWarning, match=text) as caught:
        warn_outside_range(particles, drive, 298.5, material)
    assert len(caught) == 1


def test_the_fast_solver_gives_that_warning():
    with pytest.warns(DataWarning, match="outside its checked range"):
        solve(Particles(20e-9, 40e-9, 2e3), 1e-3, Drive(300e3, 5e-3), THIRD, 298.5, [3])
