"""Saying where a prediction goes beyond what was measured."""

from collections.abc import Sequence

import numpy as np

from mps_analysis.dimensions import AMPLITUDE, FREQUENCY, OFFSET, TEMPERATURE, VISCOSITY, Dimension
from mps_analysis.drive import Drive
from mps_analysis.fitting.findings import Findings
from mps_analysis.fitting.observations import temperature_of, viscosity_of
from mps_analysis.fitting.options import FitOptions
from mps_analysis.models import MODELS
from mps_analysis.models.validity import CHECKED_ERROR, expected_errors, require_bounded
from mps_analysis.signal import Signal


def describe(
    signals: Sequence[Signal], options: FitOptions, viscosity_pa_s: float, drive: Drive, temperature_k: float
) -> tuple[str, ...]:
    if options.transfer == "free":
        # Other drives say nothing of this one's H.
        signals = [signal for signal in signals if signal.drive == drive]
    notes = of_the_particles(signals, viscosity_pa_s, drive, temperature_k)
    fitted_hz = {signal.drive.frequency_hz for signal in signals}
    if options.transfer == "shared" and fitted_hz and drive.frequency_hz not in fitted_hz:
        notes.append(f"At {drive.frequency_hz:g} Hz the transfer function is interpolated from other drives.")
    return tuple(notes)


def of_the_particles(
    signals: Sequence[Signal], viscosity_pa_s: float, drive: Drive, temperature_k: float
) -> list[str]:
    if not signals:
        return []
    notes = [_outside(VISCOSITY, viscosity_pa_s, [viscosity_of(s) for s in signals])]
    if warm := _outside(TEMPERATURE, temperature_k, [temperature_of(s) for s in signals]):
        notes.append(f"{warm} Ms, K and the transfer function go on as fitted.")
    drives = [signal.drive for signal in signals]
    if drive not in drives:
        notes += [
            _outside(AMPLITUDE, drive.amplitude_t, [d.amplitude_t for d in drives]),
            _outside(FREQUENCY, drive.frequency_hz, [d.frequency_hz for d in drives]),
            _outside(OFFSET, drive.offset_t, [d.offset_t for d in drives]),
        ]
        if all(drive.waveform != other.waveform for other in drives):
            notes.append(f"The prediction extrapolates: no {drive.waveform.name} drive was fitted.")
    return [note for note in notes if note]


def solver_error(fit: Findings, drive: Drive, temperature_k: float) -> float:
    """Each particle's counts with its share of the moment. 0 if negligible, and refused if too large."""
    if not MODELS[fit.options.model].is_two_well:
        return 0.0
    particles = fit.options.grid.particles.take(fit.ensemble.indices)
    errors = expected_errors(particles, drive, temperature_k, fit.options.material)
    error = float(np.average(errors, weights=fit.ensemble.weights[0] * particles.core_volume_m3))
    require_bounded(drive, error, "Ask for a lower frequency.", has_interval=not fit.statement)
    return error if error > CHECKED_ERROR + 1e-9 else 0.0


def _outside(dimension: Dimension, value: float, fitted: Sequence[float]) -> str:
    if not dimension.is_outside(value, fitted):
        return ""
    return f"The prediction extrapolates to {dimension.label(value)}: the fit saw {dimension.label(*fitted)}."
