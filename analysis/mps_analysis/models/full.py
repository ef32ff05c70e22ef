"""The coupled Brown-Néel model with no reduction. It takes seconds a particle, and judges the fast solver."""

import math

import numpy as np

from mps_analysis.arrays import ComplexArray, IntArray
from mps_analysis.drive import Drive, Window
from mps_analysis.errors import InputError, SolverError
from mps_analysis.models.full_operators import Truncation, build_operators
from mps_analysis.models.full_steps import FullStepper
from mps_analysis.models.periods import steps_needed, window_harmonics
from mps_analysis.particles import Material, Particles

# The resolution rises until two solutions in a row differ by less than this, and the finer one is returned.
TOLERANCE = 1e-3
MAX_UNKNOWNS = 40_000
_LEVELS = 5
# Fifth-order steps shorter than this many τN can amplify precession. Second-order ones never do.
_STABLE_STEP = 3
# Convergence is judged on at least these harmonics, however few are asked for.
_JUDGED_UP_TO = 33


def solve(
    particles: Particles,
    viscosity_pa_s: float,
    drive: Drive,
    window: Window,
    temperature_k: float,
    harmonics: IntArray,
    material: Material,
) -> ComplexArray:
    """c_n as (harmonics, particles). Raises SolverError rather than return what has not converged."""
    problems = [
        _Problem(particles.take(np.array([index])), viscosity_pa_s, drive, temperature_k, material)
        for index in range(len(particles))
    ]
    orders = np.arange(1, max(int(np.max(harmonics)), _JUDGED_UP_TO) + 1)
    values = np.stack([problem.converged(window, orders) for problem in problems], axis=1)
    return values[np.asarray(harmonics) - 1]


def _change(coarser: ComplexArray, finer: ComplexArray) -> float:
    """The relative change of the fundamental or of all other harmonics, whichever is larger."""
    fundamental, difference = abs(finer[0]), np.abs(finer - coarser)
    # In a weak field the overtones sink into the fundamental's rounding error.
    overtones = max(np.linalg.norm(finer[1:]), 1e-4 * fundamental)
    return float(max(difference[0] / fundamental, np.linalg.norm(difference[1:]) / overtones))


class _Problem:
    """One particle under one drive."""

    def __init__(
        self,
        particle: Particles,
        viscosity_pa_s: float,
        drive: Drive,
        temperature_k: float,
        material: Material,
    ) -> None:
        self._drive, self._damping = drive, material.damping
        self._sigma = particle.sigma(temperature_k, material)[0]
        self._xi_per_t = particle.xi_per_t(material, temperature_k)
        self._peak_xi = self._xi_per_t[0] * (drive.amplitude_t + abs(drive.offset_t))
        self._neel_time_s = particle.neel_time_s(material, temperature_k)[0]
        self._brown_time_s = particle.brown_time_s(viscosity_pa_s, temperature_k)[0]
        self._name = (
            f"a {particle.core_m[0] * 1e9:g} nm core at {drive.label} "
            f"(σ = {self._sigma:.3g}, ξ = {self._peak_xi:.3g})"
        )
        if (unknowns := self._truncation(1).unknowns) > MAX_UNKNOWNS:
            raise InputError(
                f"The model coupled-full needs {unknowns:,} unknowns for {self._name}, but stops at "
                f"{MAX_UNKNOWNS:,}. Use a smaller core, a lower anisotropy or a weaker field."
            )

    def converged(self, window: Window, orders: IntArray, second_order: bool = False) -> ComplexArray:
        coarser, trouble = None, ""
        for level in range(_LEVELS):
            if self._truncation(level).unknowns > MAX_UNKNOWNS:
                break
            try:
                values = self._solve_at(level, window, orders, second_order)
            except SolverError as error:
                # Too few modes can blow up, so a finer level may still succeed.
                coarser, trouble = None, str(error)
            else:
                if coarser is not None:
                    if (change := _change(coarser, values)) < TOLERANCE:
                        return values
                    trouble = (
                        f"Its two finest solutions differ by {change:.2%}; the limit is {TOLERANCE:.2%}."
                    )
                coarser = values
            step_s = 1 / (self._drive.frequency_hz * self._steps(level, orders))
            if trouble and not second_order and step_s < _STABLE_STEP * self._neel_time_s:
                return self.converged(window, orders, second_order=True)
        raise SolverError(f"The model coupled-full did not converge for {self._name}. {trouble}")

    def _truncation(self, level: int) -> Truncation:
        root_xi = math.sqrt(self._peak_xi)
        # A high barrier makes a sharp edge between the angles that switch and those that do not.
        angles = 3 + 1.9 * root_xi + 0.8 * math.sqrt(self._sigma) * min(root_xi / 2, 1)
        moment_order = 6 + 5.7 * math.sqrt(self._sigma + self._peak_xi / 2)
        return Truncation(
            2 * math.ceil(angles / 2) + 2 * math.ceil(angles / 14) * level,
            math.ceil(moment_order) + 3 * level,
            math.ceil(2 + 1.3 * root_xi + 0.3 * math.sqrt(self._sigma)) + level,
        )

    def _steps(self, level: int, orders: IntArray) -> int:
        return int(steps_needed(self._drive, self._xi_per_t, orders)[0]) * (3 + level) // 4

    def _solve_at(self, level: int, window: Window, orders: IntArray, second_order: bool) -> ComplexArray:
        steps = self._steps(level, orders) * (4 if second_order else 1)
        step_s = 1 / (self._drive.frequency_hz * steps)
        neel_time, brown_time = self._neel_time_s / step_s, self._brown_time_s / step_s
        operators = build_operators(
            self._truncation(level), self._sigma, self._damping, neel_time, brown_time
        )
        # The residual that a step may leave shrinks with the overtones, which go as ξ³. Those of a nearly
        # blocked particle are smaller still, so it falls steeply if the first levels disagree.
        residual = 1e-4 * min(self._peak_xi / 4, 1) ** 3 / 2 ** (level**2)
        stepper = FullStepper(operators, self._xi_per_t[0], steps, residual, second_order)
        return window_harmonics(stepper, self._drive, window, orders)[:, 0]
