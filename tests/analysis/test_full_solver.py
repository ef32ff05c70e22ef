"""The full solver gives converged numbers or none."""

import csv
import dataclasses
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from mps_analysis.drive import STEADY, THIRD, Drive
from mps_analysis.errors import InputError, SolverError
from mps_analysis.models import full, solve
from mps_analysis.models.full_operators import Truncation, build_operators
from mps_analysis.particles import Particles
from tests.messages import naming

REFERENCE = Path(__file__).parent / "data" / "reference-signals.csv"
ODD = np.arange(1, 34, 2)
SMALL = Particles(14e-9, 34e-9, 5e3)
DRIVE = Drive(1000, 15e-3)


def solve_full(particles=SMALL, viscosity_pa_s=2.08e-3, drive=DRIVE, window=THIRD, harmonics=ODD):
    return solve(particles, viscosity_pa_s, drive, window, 298.5, harmonics, model="coupled-full")


@pytest.mark.parametrize(
    ("case", "window"),
    [
        ((5, 20, 1, 0.89, 10, 250), THIRD),
        ((8, 108, 10, 15.33, 15, 2000), THIRD),
        ((14, 34, 5, 2.08, 15, 1000), STEADY),
        ((20, 60, 6, 15.33, 10, 1000), STEADY),
    ],
)
def test_it_reproduces_the_reference_signals(case, window):
    with REFERENCE.open(encoding="utf-8") as file:
        rows = [row for row in csv.reader(file) if row[6:7] == [window.kind]]
    expected = np.array([complex(*map(float, row[8:])) for row in rows if tuple(map(float, row[:6])) == case])
    core_nm, hydro_nm, anisotropy_kj_m3, viscosity_mpa_s, amplitude_mt, frequency_hz = case
    particles = Particles(core_nm * 1e-9, hydro_nm * 1e-9, anisotropy_kj_m3 * 1e3)
    values = solve_full(particles, viscosity_mpa_s * 1e-3, Drive(frequency_hz, amplitude_mt * 1e-3), window)[
        :, 0
    ]
    assert values[0] == pytest.approx(expected[0], rel=1e-5)
    assert np.linalg.norm((values - expected)[1:]) < 2e-4 * np.linalg.norm(expected[1:])


def test_particles_and_harmonics_keep_their_order():
    particles = Particles(np.array([9e-9, 6e-9]), 30e-9, 1e3)
    values = solve_full(particles, harmonics=[3, 1])
    expected = solve(particles, 2.08e-3, DRIVE, THIRD, 298.5, [3, 1], model="langevin")
    assert values == pytest.approx(expected, rel=1e-3)


def test_a_fixed_particle_has_no_growing_mode():
    """Cutting the field's series off at one order for all k would give this case a rate of +0.03/τN."""
    operators = build_operators(Truncation(4, 32, 7), 18, 0.1, 1.0, math.inf)
    rates = np.linalg.eigvals((operators.constant + 10.5 * operators.per_xi).toarray())
    assert rates.real.max() < 1e-9


def test_steps_as_short_as_the_precession_still_converge():
    particles, drive = Particles(30e-9, 60e-9, 300), Drive(100e3, 0.8e-3)
    values = solve_full(particles, drive=drive, window=STEADY)[:, 0]
    static = solve(particles, 2.08e-3, drive, STEADY, 298.5, ODD, model="langevin")[:, 0]
    # 2πf τN is 0.02 here, so the fundamental lags by a little less than that.
    assert -0.025 < np.angle(values[0] / static[0]) < -0.01
    assert abs(values[0]) == pytest.approx(abs(static[0]), rel=5e-3)


@pytest.mark.parametrize("window", [THIRD, STEADY])
def test_a_blow_up_is_reported(monkeypatch, window):
    def unstable(*arguments):
        operators = build_operators(*arguments)
        return dataclasses.replace(
            operators, constant=operators.constant + 0.05 * sparse.eye_array(len(operators.readout))
        )

    monkeypatch.setattr(full, "build_operators", unstable)
    with pytest.raises(SolverError, match=naming("14 nm", "15 mT, 1000 Hz", "blew up")):
        solve_full(window=window)


def test_solutions_that_disagree_are_not_returned(monkeypatch):
    monkeypatch.setattr(full._Problem, "_truncation", lambda _, level: Truncation(2, 1 + level, 1))
    with pytest.raises(SolverError, match=naming("solutions", "limit")):
        solve_full()


def test_a_problem_too_large_is_refused_at_once():
    with pytest.raises(InputError, match=naming("60 nm", "40,000")):
        solve_full(Particles(np.array([30e-9, 60e-9]), 80e-9, 10e3))
