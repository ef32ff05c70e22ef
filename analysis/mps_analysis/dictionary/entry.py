"""The unit of work and of storage: one core size, with its anisotropies, under one condition."""

import threading
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.dictionary.brown_axis import NODES, node_weights, omega_tau
from mps_analysis.dictionary.grid import Condition
from mps_analysis.dictionary.version import require_version
from mps_analysis.drive import Drive, Window
from mps_analysis.errors import SolverError
from mps_analysis.models import MODELS, solve_unchecked
from mps_analysis.models.limits import harmonic_level
from mps_analysis.models.two_well.core import Core, cores_of
from mps_analysis.particles import Material, Particles

_this_thread = threading.local()


@dataclass(frozen=True)
class Entry:
    """Every input of one solution. The cache's key is made from all of its fields."""

    model: str
    material: Material
    condition: Condition
    anisotropies_j_m3: tuple[float, ...]
    core_m: float

    @property
    def shape(self) -> tuple[int, int, int]:
        """(nodes in τB, anisotropies, harmonics)"""
        harmonics = self.condition.drive.harmonics_up_to(self.condition.highest_harmonic)
        return NODES if MODELS[self.model].feels_viscosity else 1, len(self.anisotropies_j_m3), len(harmonics)


def at_level(condition: Condition) -> Condition:
    """The condition that is solved in place of this one: its highest harmonic is rounded up."""
    return replace(condition, highest_harmonic=harmonic_level(condition.highest_harmonic))


def stop_when(cancelled: threading.Event) -> None:
    """Make this thread give up a slow entry once nobody waits for it."""
    _this_thread.cancelled = cancelled


def solve_entry(entry: Entry, version: str) -> ComplexArray:
    """c_n × Vc × 2πf, shaped `entry.shape`. It falls with Ms, where that follows the temperature."""
    require_version(entry.model, version)
    drive = entry.condition.drive
    omega = 2 * np.pi * drive.frequency_hz
    if entry.model == "coupled":
        values = _in_lanes(entry)
    elif MODELS[entry.model].feels_viscosity:
        values = np.concatenate([_by_coating(entry, omega_tau()[:-1] / omega), _immobilised(entry)])
    else:
        values = _immobilised(entry)
    if not np.isfinite(values).all():
        raise SolverError(
            f"The {entry.model} model failed for a {entry.core_m * 1e9:g} nm core at {drive.label}."
        )
    share = entry.material.saturation_share(entry.condition.temperature_k)
    return np.ascontiguousarray(values * (_bare(entry).core_volume_m3[0] * omega * share))


def _bare(entry: Entry) -> Particles:
    return Particles(np.array(entry.core_m), np.array(entry.core_m), np.array(entry.anisotropies_j_m3))


def _in_lanes(entry: Entry) -> ComplexArray:
    condition = entry.condition
    cores = cores_of(_bare(entry), entry.material, condition.temperature_k)
    setting = condition.drive, condition.window, condition.highest_harmonic
    return np.stack([at_all_brown_times(core, *setting) for core in cores], axis=1)


def at_all_brown_times(core: Core, drive: Drive, window: Window, highest: int) -> ComplexArray:
    """(nodes in τB, harmonics). The fast solver takes Brownian times as they are, the infinite one too."""
    from mps_analysis.models.two_well.periodic import spectrum

    # The lower the barrier, the less a signal depends on rotation, and the fewer nodes it needs.
    count = 16 if core.sigma < 1.5 else 32 if core.sigma < 16 else NODES
    times_s = omega_tau(count) / (2 * np.pi * drive.frequency_hz)
    solved = spectrum(core, times_s, drive, window, highest)[drive.harmonics_up_to(highest)].T
    return np.asarray(node_weights(omega_tau(), count) @ solved)


def _by_coating(entry: Entry, brown_times_s: FloatArray) -> ComplexArray:
    """Other solvers take particles. In one thin liquid, a coating gives each of the rising Brownian times."""
    bare = _bare(entry)
    viscosity_pa_s = brown_times_s[0] / bare.brown_time_s(1, entry.condition.temperature_k)[0]
    hydro_m = entry.core_m * np.cbrt(brown_times_s / brown_times_s[0])
    kinds = bare.anisotropy_j_m3 if MODELS[entry.model].feels_anisotropy else bare.anisotropy_j_m3[:1]
    coated = Particles(bare.core_m[:1], np.repeat(hydro_m, len(kinds)), np.tile(kinds, len(hydro_m)))
    values = _solve(entry, coated, viscosity_pa_s).reshape(len(hydro_m), len(kinds), -1)
    return np.broadcast_to(values, (len(hydro_m), *entry.shape[1:]))


def _immobilised(entry: Entry) -> ComplexArray:
    return _solve(entry, _bare(entry), np.inf)[None]


def _solve(entry: Entry, particles: Particles, viscosity_pa_s: float) -> ComplexArray:
    """(particles, harmonics)"""
    drive, window, temperature_k = (
        entry.condition.drive,
        entry.condition.window,
        entry.condition.temperature_k,
    )
    harmonics = drive.harmonics_up_to(entry.condition.highest_harmonic)
    setting = viscosity_pa_s, drive, window, temperature_k, harmonics, entry.material, entry.model
    parts = []
    # The full model takes seconds for each particle, and the others milliseconds for all.
    for part in np.split(np.arange(len(particles)), len(particles) if entry.model == "coupled-full" else 1):
        if getattr(_this_thread, "cancelled", threading.Event()).is_set():
            raise CancelledError
        parts.append(solve_unchecked(particles.take(part), *setting))
    return np.hstack(parts).T
