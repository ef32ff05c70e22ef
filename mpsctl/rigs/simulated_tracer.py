"""The particle populations of the simulated rig, and their moment under any field."""

import math
from collections import deque
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mps_analysis.arrays import FloatArray
from mps_analysis.drive import Drive
from mps_analysis.particles import Material, Particles
from mpsctl.fileio.toml import load_model
from mpsctl.fileio.tracer_file import SimulatedTracer, TracerFile
from mpsctl.rigs.loading import calibration_folder

if TYPE_CHECKING:
    from mps_analysis.properties.tracer import Tracer

_STEPS_PER_CYCLE = 512
# The solver takes up to four steps as one, and should still find whole steps in a period.
_STEPS_TOGETHER = 12
# A field this close to a solved one, in size and in shape, is answered by a first-order correction.
_CHANGE_TOLERANCE = 0.005
_SHAPE_TOLERANCE = 3e-4
_PROBES_PER_CYCLE = 67
_SOLVED_BYTES = 100e6


def tracer_names() -> list[str]:
    return sorted(path.stem for path in (calibration_folder() / "tracers").glob("*.toml"))


@cache
def load_tracer(name: str) -> SimulatedTracer:
    return load_model(calibration_folder() / "tracers" / f"{name}.toml", SimulatedTracer)


@lru_cache(maxsize=20)
def _listed(tracer: SimulatedTracer) -> tuple[Particles, FloatArray, Material]:
    return tracer.particles, tracer.moments_a_m2_kg, tracer.material


@lru_cache(maxsize=20)
def _stated(tracer: TracerFile) -> "Tracer":
    from mps_analysis.properties.tracer import Tracer

    return Tracer.of(tracer.as_fit())


@dataclass(frozen=True)
class Suspension:
    """One tracer in one liquid, in a field that falls by `field_spread` towards the vial's ends."""

    tracer: SimulatedTracer | TracerFile
    viscosity_pa_s: float
    temperature_k: float
    field_spread: float = 0.0
    hydro_ratio: float = 1.0

    def contents(self, drive: Drive) -> tuple[Particles, FloatArray, Material]:
        """The particles to solve under such a drive, and their saturation moments for 1 kg of iron."""
        if isinstance(tracer := self.tracer, SimulatedTracer):
            particles, moments_a_m2_kg, material = _listed(tracer)
        else:
            stated, hertz, peak_t = _stated(tracer), drive.frequency_hz, drive.amplitude_t
            drives = [Drive(hertz, peak_t), Drive(hertz, 0.7 * peak_t), Drive(2 * hertz, peak_t)]
            like_pa_s = self.viscosity_pa_s * self.hydro_ratio**3
            particles, moments_a_m2_kg = stated.stand_ins(drives, like_pa_s, self.temperature_k)
            material = stated.fit.options.material
        hydro_m = np.maximum(particles.hydro_m * self.hydro_ratio, particles.core_m)
        return replace(particles, hydro_m=hydro_m), moments_a_m2_kg, material

    def field_points(self) -> tuple[FloatArray, FloatArray]:
        """Two relative field sizes and their weights: Gauss points of a parabolic fall.

        In an even field the second has no weight, and only gives the slope against the field's size.
        """
        if not self.field_spread:
            return np.array([1, 1.002]), np.array([1.0, 0.0])
        places, weights = np.polynomial.legendre.leggauss(4)
        return 1 - self.field_spread * places[2:] ** 2, weights[2:]

    def moment_a_m2_kg(self, field_t: FloatArray, sample_rate_hz: float) -> FloatArray:
        """For a whole burst. Bursts differ very little, so most are a correction to one already solved."""
        if not field_t.any():
            return np.zeros(len(field_t))
        key = (self, len(field_t), sample_rate_hz)
        for solved in tuple(_solved):
            if solved.key == key and (moment := solved.near(field_t)) is not None:
                return moment
        while sum(solved.size_bytes for solved in _solved) > _SOLVED_BYTES:
            _solved.popleft()
        _solved.append(solved := _Solved(self, field_t, sample_rate_hz))
        return solved.moment.astype(float)


class _Solved:
    """The moment under one field. Its slopes are found only once a field near that one is asked for."""

    def __init__(self, suspension: Suspension, field_t: FloatArray, sample_rate_hz: float) -> None:
        self.key = (suspension, len(field_t), sample_rate_hz)
        self._suspension, self._count = suspension, len(field_t)
        slope_t = np.gradient(field_t)
        samples_per_cycle = 2 * np.pi * np.linalg.norm(field_t) / np.linalg.norm(slope_t)
        # Rounded, so that bursts which are nearly alike get the same particles.
        hertz, peak_t = sample_rate_hz / samples_per_cycle, np.abs(field_t).max()
        self._contents = suspension.contents(Drive(float(f"{hertz:.2g}"), float(f"{peak_t:.2g}")))
        # A burst is a whole number of periods, so the strongest line of its spectrum counts them.
        period = len(field_t) / (1 + np.abs(np.fft.rfft(slope_t)[1:]).argmax())
        steps = _STEPS_PER_CYCLE * period / samples_per_cycle
        self._steps_per_period = _STEPS_TOGETHER * math.ceil(steps / _STEPS_TOGETHER)
        stride = period / self._steps_per_period
        self._steps, self._step_s = np.arange(0, len(field_t) + stride, stride), stride / sample_rate_hz
        self._stepped_t = _spline(np.arange(len(field_t)), field_t)(np.minimum(self._steps, len(field_t) - 1))
        self._probes = slice(None, None, max(int(samples_per_cycle / _PROBES_PER_CYCLE), 1))
        # The field and its slope in time, at the probes.
        self._fields_t = np.array([field_t[self._probes], slope_t[self._probes]], dtype=float)
        self._projector = np.linalg.pinv(self._fields_t.T)
        self._by_scale: dict[float, FloatArray] = {}
        points = zip(*suspension.field_points(), strict=True)
        self._stepped = sum(weight * self._at_scale(scale) for scale, weight in points if weight)
        self.moment = self._sampled(self._stepped)
        self.size_bytes = 3 * self.moment.nbytes

    def near(self, field_t: FloatArray) -> FloatArray | None:
        """The moment under `field_t`, if that is this field but for a small change of size and timing."""
        change_t = field_t[self._probes] - self._fields_t[0]
        if not change_t.any():
            return self.moment.astype(float)
        amounts = self._projector @ change_t
        size_t = np.linalg.norm(self._fields_t[0])
        if (
            np.linalg.norm(change_t) > _CHANGE_TOLERANCE * size_t
            or np.linalg.norm(change_t - amounts @ self._fields_t) > _SHAPE_TOLERANCE * size_t
        ):
            return None
        return (self.moment + amounts.astype(np.float32) @ self._slopes).astype(float)

    @cached_property
    def _slopes(self) -> NDArray[np.float32]:
        """Against the field's size, and against time."""
        low, high = self._suspension.field_points()[0]
        per_scale = (self._at_scale(high) - self._at_scale(low)) / (high - low)
        return np.array([self._sampled(per_scale), self._sampled(self._stepped, derivative=1)])

    def _at_scale(self, scale: float) -> FloatArray:
        from mps_analysis.models import respond

        if scale not in self._by_scale:
            liquid, (particles, moments_a_m2_kg, material) = self._suspension, self._contents
            conditions = liquid.viscosity_pa_s, scale * self._stepped_t, self._step_s, liquid.temperature_k
            moments = respond(particles, *conditions, material, self._steps_per_period)
            self._by_scale[scale] = moments_a_m2_kg @ moments
        return self._by_scale[scale]

    def _sampled(self, stepped: ArrayLike, derivative: int = 0) -> NDArray[np.float32]:
        return np.asarray(_spline(self._steps, stepped)(np.arange(self._count), derivative), dtype=np.float32)


def _spline(places: ArrayLike, values: ArrayLike) -> Any:
    from scipy.interpolate import CubicSpline

    return CubicSpline(places, values)


_solved: deque[_Solved] = deque()
