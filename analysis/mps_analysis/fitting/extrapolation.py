"""Saying where a prediction goes beyond what was measured."""

from collections.abc import Sequence

from mps_analysis.drive import Drive
from mps_analysis.fitting.observations import temperature_of, viscosity_of
from mps_analysis.fitting.options import FitOptions
from mps_analysis.signal import Signal

# A bench's thermometer is no better than this.
_TEMPERATURE_SLACK_K = 1.0


def describe(
    signals: Sequence[Signal], options: FitOptions, viscosity_pa_s: float, drive: Drive, temperature_k: float
) -> tuple[str, ...]:
    if options.transfer == "free":
        # Other drives say nothing of this one's H.
        signals = [signal for signal in signals if signal.drive == drive]
    notes = [_outside(viscosity_pa_s * 1e3, [viscosity_of(s) * 1e3 for s in signals], "mPa s")]
    if warm := _outside(temperature_k, [temperature_of(s) for s in signals], "K", _TEMPERATURE_SLACK_K):
        notes.append(f"{warm} Ms, K and the transfer function are held as fitted.")
    drives = [signal.drive for signal in signals]
    if drive not in drives:
        notes += [
            _outside(drive.amplitude_t * 1e3, [d.amplitude_t * 1e3 for d in drives], "mT"),
            _outside(drive.frequency_hz, [d.frequency_hz for d in drives], "Hz"),
            _outside(drive.offset_t * 1e3, [d.offset_t * 1e3 for d in drives], "mT of offset"),
        ]
        if all(drive.waveform != other.waveform for other in drives):
            notes.append(f"The prediction extrapolates: no {drive.waveform.name} drive was fitted.")
        if options.transfer == "shared" and all(drive.frequency_hz != d.frequency_hz for d in drives):
            notes.append(
                f"At {drive.frequency_hz:g} Hz the transfer function is interpolated from other drives."
            )
    return tuple(note for note in notes if note)


def _outside(value: float, fitted: Sequence[float], unit: str, slack: float = 0.0) -> str:
    low, high = min(fitted), max(fitted)
    if low - slack - 1e-3 * abs(value if value < low else 0) <= value <= high + slack + 1e-3 * abs(high):
        return ""
    reach = f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
    return f"The prediction extrapolates to {value:.4g} {unit}: the fit saw {reach} {unit}."
