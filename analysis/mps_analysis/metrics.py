"""Numbers that describe a signal, and distances between signals and between distributions.

The fundamental is left out of all of them: on a real rig it is mostly feedthrough.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from mps_analysis.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from mps_analysis.errors import InputError
from mps_analysis.signal import Signal
from mps_analysis.value import Value

_SAMPLES_PER_HIGHEST_CYCLE = 64


class UndefinedMetric(InputError):
    """This signal has no such metric. The message says why."""


@dataclass(frozen=True)
class Metric:
    name: str
    label: str
    unit_pattern: str  # "{unit}" stands for the signal's own.
    _formula: Callable[[Signal, ComplexArray], FloatArray]

    def unit(self, signal_unit: str = "V") -> str:
        return self.unit_pattern.replace("{unit}", signal_unit)

    def of(self, signal: Signal, values: ComplexArray | None = None) -> FloatArray:
        """Of the signal, or of each row of other `values` (..., harmonics), such as repeats or draws."""
        values = signal.values if values is None else values
        if not values[..., signal.harmonics > 1].any(axis=-1).all():
            raise UndefinedMetric("there is no signal above the fundamental")
        with np.errstate(all="ignore"):
            result = np.asarray(self._formula(signal, values))
        if not np.isfinite(result).all():
            raise UndefinedMetric("its denominator is zero")
        return result


def signal_metrics(signal: Signal) -> dict[str, Value]:
    """The metrics of `signal` by name, each with `value` and its `spread` over repeats. See
    docs/fitting.md.
    """
    return {name: metric_of(signal, name) for name in METRICS}


def metric_of(signal: Signal, name: str) -> Value:
    metric = METRICS[name]
    if signal.repeats is not None and len(signal.repeats) > 1:
        with suppress(UndefinedMetric):
            each = metric.of(signal, np.vstack([signal.values, signal.repeats]))
            return Value(float(each[0]), spread=float(each[1:].std(ddof=1)))
    try:
        return Value(float(metric.of(signal)))
    except UndefinedMetric as error:
        return Value(None, reason=str(error))


def one_period(harmonics: IntArray, values: ComplexArray) -> FloatArray:
    """v at evenly spaced times from t = 0, without the fundamental: (..., samples)."""
    count = 2 ** int(np.ceil(np.log2(max(1024, _SAMPLES_PER_HIGHEST_CYCLE * harmonics.max(initial=1)))))
    return sampled_period(harmonics, values * (harmonics > 1), count)


def sampled_period(harmonics: IntArray, values: ComplexArray, points: int) -> FloatArray:
    spectrum = np.zeros((*values.shape[:-1], points // 2 + 1), dtype=complex)
    spectrum[..., harmonics] = values
    return np.fft.irfft(spectrum, points, norm="forward")


def is_judged(signal: Signal) -> BoolArray:
    """Errors are of the overtones, or of the fundamental where a signal has nothing else."""
    return np.asarray((signal.harmonics > 1) | (signal.harmonics.max(initial=1) == 1))


def peak_to_peak(harmonics: IntArray, values: ComplexArray) -> FloatArray:
    """Of judged harmonics, (..., harmonics)."""
    if harmonics[-1] == 1:
        return np.asarray(4 * np.abs(values[..., 0]))
    return np.asarray(np.ptp(one_period(harmonics, values), axis=-1))


def shared_values(first: Signal, second: Signal) -> tuple[IntArray, ComplexArray, ComplexArray]:
    """The judged harmonics that both signals hold, and the values of each."""
    harmonics = np.intersect1d(first.harmonics[is_judged(first)], second.harmonics)
    if not len(harmonics):
        raise UndefinedMetric(f"{first.label} and {second.label} share no harmonic above the fundamental.")
    one, other = (signal.values[np.isin(signal.harmonics, harmonics)] for signal in (first, second))
    return harmonics, one, other


def nrmse_percent(measured: Signal, modelled: Signal) -> float:
    """RMS of the difference in time over the measured signal's peak-to-peak, on the harmonics both hold."""
    harmonics, reference, other = shared_values(measured, modelled)
    if not reference.any():
        raise UndefinedMetric(f"{measured.label} is zero above the fundamental, so it has no NRMSE.")
    return float(nrmse_of_values(harmonics, reference, other))


def nrmse_of_values(harmonics: IntArray, measured: ComplexArray, modelled: ComplexArray) -> FloatArray:
    """In %, of judged harmonics: (..., harmonics)."""
    sizes = peak_to_peak(harmonics, measured)
    return np.asarray(100 * np.sqrt(2) * np.linalg.norm(measured - modelled, axis=-1) / sizes)


def nwd(first: ArrayLike, second: ArrayLike) -> float:
    """Normalised Wasserstein distance of two weight vectors on the same bins: 0 if equal, at most 1."""
    one, other = np.ravel(first).astype(float), np.ravel(second).astype(float)
    if len(one) != len(other):
        raise InputError(f"NWD needs the same bins on both sides, but has {len(one)} and {len(other)}.")
    if not all(np.isfinite(w).all() and (w >= 0).all() and w.any() for w in (one, other)):
        raise InputError("NWD needs weights that are finite, not negative, and not all zero.")
    return float(np.abs(np.cumsum(one / one.sum() - other / other.sum())).sum() / max(len(one) - 1, 1))


def _tau_percent(signal: Signal, values: ComplexArray) -> FloatArray:
    """TAURUS: the τ that best restores the mirror symmetry of the two half cycles.

    Without relaxation c_n i^(n-1) is real. A Debye lag makes its Im/Re equal to -n 2πf τ at every harmonic.
    """
    shape = np.array(signal.drive.waveform.coefficients)
    if np.abs((shape * 1j ** np.arange(1, len(shape) + 1)).imag).max() > 1e-3:
        raise UndefinedMetric("τ needs a drive that falls as it rises")
    kept = signal.harmonics > 1
    orders = signal.harmonics[kept]
    turned = values[..., kept] * 1j ** (orders - 1)
    weights, slopes = np.abs(turned) ** 2, 2 * np.pi * orders * turned.real
    return -100 * (weights * slopes * turned.imag).sum(axis=-1) / (weights * slopes**2).sum(axis=-1)


def _zero_crossing_percent(signal: Signal, values: ComplexArray) -> FloatArray:
    """Between the zero crossings on either side of the largest peak."""
    period = one_period(signal.harmonics, values)
    rows, count = period.reshape(-1, period.shape[-1]), period.shape[-1]
    each, peaks = np.arange(len(rows)), np.abs(rows).argmax(axis=-1)
    is_beyond = np.where(rows[each, peaks, None] > 0, rows <= 0, rows >= 0)
    from_peak = sliding_window_view(np.tile(is_beyond, 2), count + 1, axis=-1)[each, peaks]
    samples = np.zeros(len(rows))
    for way in (1, -1):
        beyond = from_peak[:, ::way].argmax(axis=-1)
        outer, inner = (rows[each, (peaks + way * steps) % count] for steps in (beyond, beyond - 1))
        samples += beyond - outer / (outer - inner)
    return (100 * samples / count).reshape(period.shape[:-1])


def _rms_per_drive(signal: Signal, values: ComplexArray) -> FloatArray:
    rms = np.sqrt(2) * np.linalg.norm(values[..., signal.harmonics > 1], axis=-1)
    return rms / (signal.drive.frequency_hz * signal.drive.amplitude_t)


def _rms_per_iron(signal: Signal, values: ComplexArray) -> FloatArray:
    if signal.iron_kg is None:
        raise UndefinedMetric("the iron mass is not known")
    return _rms_per_drive(signal, values) / (signal.iron_kg * 1e3)


def _harmonic(signal: Signal, values: ComplexArray, order: int) -> ComplexArray:
    if order not in signal.harmonics:
        raise UndefinedMetric(f"harmonic {order} is missing")
    return values[..., np.searchsorted(signal.harmonics, order)]


def _voltage_ratio(signal: Signal, values: ComplexArray) -> FloatArray:
    return np.abs(_harmonic(signal, values, 5)) / np.abs(_harmonic(signal, values, 3))


def _phase_deg(signal: Signal, values: ComplexArray, order: int) -> FloatArray:
    """Rows are unwrapped around the signal's own phase, so that a spread across ±180° stays small."""
    centre = _harmonic(signal, signal.values, order)
    if centre == 0:
        raise UndefinedMetric(f"harmonic {order} is zero")
    return np.degrees(np.angle(centre) + np.angle(_harmonic(signal, values, order) / centre))


METRICS = {
    metric.name: metric
    for metric in (
        Metric("tau_percent", "Relaxation time τ", "% of period", _tau_percent),
        Metric("zero_crossing_percent", "Zero-crossing time", "% of period", _zero_crossing_percent),
        Metric("rms_per_hz_t_g", "RMS signal per iron", "{unit}/(Hz T g)", _rms_per_iron),
        Metric("rms_per_hz_t", "RMS signal", "{unit}/(Hz T)", _rms_per_drive),
        Metric("a3", "A3, peak", "{unit}", lambda signal, values: 2 * np.abs(_harmonic(signal, values, 3))),
        Metric("a5_a3_voltage", "A5/A3 of voltage", "", _voltage_ratio),
        Metric("a5_a3_moment", "A5/A3 of moment", "", lambda *given: 3 / 5 * _voltage_ratio(*given)),
        Metric(
            "phase3_deg", "Phase of harmonic 3", "deg", lambda signal, values: _phase_deg(signal, values, 3)
        ),
        Metric(
            "phase5_deg", "Phase of harmonic 5", "deg", lambda signal, values: _phase_deg(signal, values, 5)
        ),
    )
}
