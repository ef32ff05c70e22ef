"""H at any drive. A freely fitted one must be carried over to a drive that was not measured.

A fitted H is the receive chain, which is smooth in the frequency n f, times whatever the weights got wrong.
That second part belongs to the harmonic's number, and changes slowly from drive to drive. So log H is taken
as a Gaussian process with one term for each, whose sizes the fitted values decide. That also gives its doubt.
"""

import itertools
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit
from mps_analysis.fitting.observations import viscosity_of
from mps_analysis.intervals import complex_noise
from mps_analysis.measurements.same_drive import have_same_shape

ASSUMPTION = (
    "At a drive that was not measured, the transfer function is assumed to be smooth in frequency, "
    "amplitude and harmonic. It is carried over from the measured drives, at frequencies that they cover."
)
# Over these distances in log frequency, log amplitude and log harmonic, the weights' errors stay alike.
_ERROR_LENGTHS = np.array([2.5, 0.8, 0.7])
_CHAIN_SIZES, _ERROR_SIZES, _ROUGH_SHARES = (0.01, 0.03, 0.1, 0.3), np.geomspace(3e-4, 0.1, 6), (0.01, 0.1)
_MOST_DRIVES = 16


@dataclass(frozen=True, eq=False)
class Transfer:
    """H at the harmonics of one drive where it is known."""

    harmonics: IntArray
    values: ComplexArray
    draws: ComplexArray


_transfers: WeakKeyDictionary[Fit, dict[Drive, Transfer]] = WeakKeyDictionary()


def is_carried(fit: Fit, drive: Drive) -> bool:
    """Whether H at `drive` needs an assumption beyond those of the fit."""
    return drive not in fit.drives and fit.options.transfer in ("free", "shared")


def transfer_at(fit: Fit, drive: Drive) -> Transfer:
    """Raises InputError where H cannot be told."""
    transfers = _transfers.setdefault(fit, {})
    if drive not in transfers:
        if is_carried(fit, drive):
            transfers[drive] = _carried(fit, drive)
        else:
            transfers[drive] = Transfer(fit.harmonics(drive), fit.transfer(drive), fit.transfer_draws(drive))
    return transfers[drive]


def _places(drive: Drive, harmonics: IntArray) -> FloatArray:
    """(harmonics, 3): log frequency, log amplitude and log harmonic."""
    return np.log(np.column_stack(np.broadcast_arrays(drive.frequency_hz, drive.amplitude_t, harmonics)))


def _matern(distances: FloatArray) -> FloatArray:
    scaled = np.sqrt(5) * np.abs(distances)
    return np.asarray((1 + scaled + scaled**2 / 3) * np.exp(-scaled))


@dataclass(frozen=True)
class _Kernel:
    top_hz: float
    chain: float
    error: float
    rough: float

    def sizes(self, places: FloatArray) -> FloatArray:
        """High harmonics rest on the few largest particles, so they err the most."""
        return np.asarray(self.error * (np.exp(places[:, 2]) / 3) ** 1.5)

    def between(self, first: FloatArray, second: FloatArray) -> FloatArray:
        one, other = (np.exp(places[:, 0] + places[:, 2]) / self.top_hz for places in (first, second))
        # Any gain and any delay are free.
        level = 1 + np.outer(one, other)
        resonance = _matern(np.subtract.outer(one, other))
        filters = _matern(np.log(np.divide.outer(one, other)) / 3)
        apart = np.linalg.norm((first[:, None] - second[None]) / _ERROR_LENGTHS, axis=-1)
        errors = np.outer(self.sizes(first), self.sizes(second)) * _matern(apart)
        return np.asarray(level + self.chain**2 * (resonance + 0.1 * filters) + errors)

    def among(self, places: FloatArray) -> FloatArray:
        return self.between(places, places) + np.diag((self.rough * self.sizes(places)) ** 2 + 1e-10)


def _likeliest_kernel(places: FloatArray, logs: ComplexArray, noise: FloatArray, top_hz: float) -> _Kernel:
    def surprise(kernel: _Kernel) -> float:
        covariance = kernel.among(places) + noise
        misfit = (logs.conj() @ np.linalg.solve(covariance, logs)).real
        return float(misfit / 2 + np.linalg.slogdet(covariance)[1])

    sizes = itertools.product(_CHAIN_SIZES, _ERROR_SIZES, _ROUGH_SHARES)
    return min((_Kernel(top_hz, *each) for each in sizes), key=surprise)


def _carried(fit: Fit, drive: Drive) -> Transfer:
    """From the fit's nearest drives of the same shape."""
    sources = _nearest(fit, drive)
    places = np.vstack([_places(source, fit.harmonics(source)) for source in sources])
    known_hz = np.concatenate([fit.harmonics(each) * each.frequency_hz for each in sources], dtype=float)
    harmonics = _within(fit.harmonics(sources[0]), drive, known_hz)
    wanted, wanted_hz = _places(drive, harmonics), harmonics * drive.frequency_hz
    fitted = np.concatenate([fit.transfer(source) for source in sources])
    turn = _turn_per_hz(fit, min(sources, key=lambda source: source.frequency_hz))
    logs = _unwrapped_logs(fitted / fitted[0] * np.exp(-1j * turn * known_hz), known_hz)
    noise = np.diag(np.concatenate([_relative_noise(fit, source) for source in sources]) ** 2)
    kernel = _likeliest_kernel(places, logs, noise, known_hz.max())
    across = kernel.between(places, wanted)
    smoother = np.linalg.solve(kernel.among(places) + noise, across)
    values = fitted[0] * np.exp(logs @ smoother + 1j * turn * wanted_hz)
    ratios = np.hstack([fit.transfer_draws(source) for source in sources]) / fitted
    variances, directions = np.linalg.eigh(kernel.among(wanted) - across.T @ smoother)
    doubts = complex_noise(np.random.default_rng(1), (len(ratios), len(wanted))) * np.sqrt(variances.clip(0))
    return Transfer(harmonics, values, values * np.exp(np.log(ratios) @ smoother + doubts @ directions.T))


def _nearest(fit: Fit, drive: Drive) -> list[Drive]:
    def distance(other: Drive) -> float:
        gaps = np.log([other.frequency_hz / drive.frequency_hz, other.amplitude_t / drive.amplitude_t])
        return float(np.linalg.norm(gaps / _ERROR_LENGTHS[:2]))

    alike = [each for each in fit.drives if have_same_shape(each, drive)]
    if not alike:
        raise InputError(
            f"The fit holds no drive with the waveform and offset of {drive.label}. Measure known samples "
            "there, or fit with “transfer” smooth."
        )
    return sorted(alike, key=distance)[:_MOST_DRIVES]


def _within(harmonics: IntArray, drive: Drive, known_hz: FloatArray) -> IntArray:
    low, high, wanted_hz = known_hz.min(), known_hz.max(), harmonics * drive.frequency_hz
    within = harmonics[(wanted_hz >= low * 0.99) & (wanted_hz <= high * 1.01)]
    if len(within) < 2:
        raise InputError(
            f"The transfer function is known from {low:g} to {high:g} Hz only, and the harmonics of "
            f"{drive.label} lie outside that. Choose a nearer drive, or fit with “transfer” smooth."
        )
    return within


def _relative_noise(fit: Fit, drive: Drive) -> FloatArray:
    """Of H at each harmonic."""
    signals = [signal for signal in fit.signals if signal.drive == drive]
    sizes = np.abs(fit.predict(viscosity_of(signals[0]), drive).values) * np.sqrt(len(signals))
    noise = fit.noise(drive)
    return np.asarray((fit.residual * sizes.mean() if noise is None else noise) / (sizes + 1e-300)).clip(
        max=1
    )


def _turn_per_hz(fit: Fit, drive: Drive) -> float:
    """The phase slope of the delay. With it taken out, phases can be unwrapped across drives."""
    values, steps_hz = fit.transfer(drive), np.diff(fit.harmonics(drive)) * drive.frequency_hz
    return float(np.median(np.angle(values[1:] / values[:-1]) / steps_hz)) if len(steps_hz) else 0.0


def _unwrapped_logs(values: ComplexArray, frequencies_hz: FloatArray) -> ComplexArray:
    order, phases = np.argsort(frequencies_hz, kind="stable"), np.angle(values)
    phases[order] = np.unwrap(phases[order])
    return np.asarray(np.log(np.abs(values)) + 1j * phases)
