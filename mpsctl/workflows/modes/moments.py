"""From volts to the moment that a loop is drawn of, with all that is known of its errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mps_analysis.arrays import ComplexArray
from mps_analysis.errors import InputError
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.measurements.signal_sets import noise_from_repeats, times, with_harmonics
from mps_analysis.recordings.bursts import repeat_noise
from mps_analysis.signal import Signal
from mpsctl.fileio.units import MOMENT, MOMENT_PER_MASS, RATE_OF
from mpsctl.storage.moments import as_moments
from mpsctl.storage.run import Run, headers_of

ARBITRARY = "arbitrary"
_UNIT_OF_RATE = {rate: MOMENT if unit == MOMENT_PER_MASS else unit for unit, rate in RATE_OF.items()}
_FILTER_KEYS = ("filter", "high_pass_hz", "low_pass_hz", "coupling")


@dataclass(frozen=True)
class Chain:
    """How the receive chain is divided out. With `why_unknown`, it is taken to be flat."""

    transfer: MeasuredTransfer | None = None
    why_unknown: str = ""
    unit: str = MOMENT  # Of the moment, where no transfer function leaves it arbitrary.

    @property
    def is_absolute(self) -> bool:
        return self.transfer is None and not self.why_unknown and self.unit != ARBITRARY


def chain_of(run: Run | None, signals: Sequence[Signal], transfer: MeasuredTransfer | None) -> Chain:
    """It must cover every fundamental and its third harmonic, so that all loops share a unit."""
    if transfer is None and all(signal.calibrated for signal in signals):
        units = {_UNIT_OF_RATE.get(signal.unit, ARBITRARY) for signal in signals}
        return Chain(unit=units.pop() if len(units) == 1 else ARBITRARY)
    frequencies_hz = [signal.drive.frequency_hz for signal in signals]
    record = run.rig.records.receive if run else None
    known = transfer or record
    if known is None:
        return Chain(why_unknown=f"{'the run holds' if run else 'the data hold'} no receive calibration")
    low, high = known.frequencies_hz[0], known.frequencies_hz[-1]
    needed = (min(frequencies_hz), 3 * max(frequencies_hz))
    if transfer:
        is_covered = low <= needed[0] and needed[1] <= high
    else:
        is_covered = record is not None and bool(np.isfinite(record.at(needed)).all())
    if is_covered:
        return Chain(transfer)
    return Chain(
        why_unknown=f"the receive chain was measured from {low:g} to {high:g} Hz, but the loops need "
        f"at least {needed[0]:g} to {needed[1]:g} Hz"
    )


def filters_differ(run: Run) -> bool:
    """From those of the receive calibration, which then no longer holds their errors."""
    record = run.rig.records.receive
    return record is not None and any(
        getattr(header.receive, key) != getattr(record.settings, key)
        for header in headers_of(run)
        for key in _FILTER_KEYS
    )


def with_drift(signal: Signal, empty_change: ComplexArray | None) -> Signal:
    """Each harmonic's noise, raised to what the empties and the repeats show where that is more.

    With one empty only, nothing bounds the drift, and the whole background stands for it.
    """
    if signal.calibrated:
        (noise,) = noise_from_repeats([signal])
        return replace(signal, noise=noise) if signal.noise is None and noise.all() else signal
    errors = [np.zeros(len(signal.values)) if signal.noise is None else signal.noise]
    if empty_change is not None:
        changes = np.abs(empty_change[signal.harmonics - 1])
        errors.append(
            changes / 2 if signal.noise is not None else np.maximum(changes / 2, np.median(changes))
        )
    if empty_change is None or signal.background is None:
        errors.append(np.abs(signal.values) if signal.background is None else signal.background)
    if (scatter := repeat_noise(signal.repeats)) is not None:
        errors.append(scatter * (signal.harmonics == 1))
    return replace(signal, noise=np.max(errors, axis=0))


def moment_of(run: Run | None, signal: Signal, chain: Chain) -> Signal:
    """In A m² by the run's calibration. Otherwise the scale is arbitrary, and so is the coil's polarity."""
    if run and chain.is_absolute and (record := run.rig.records.receive):
        (moment,) = as_moments(run, [signal])
        relative = np.interp(
            moment.harmonics * signal.drive.frequency_hz, record.frequencies_hz, record.relative_noise
        )
        return replace(
            moment,
            noise=np.hypot(0 if moment.noise is None else moment.noise, relative * np.abs(moment.values)),
        )
    if signal.harmonics[0] != 1:
        raise InputError("it has no fundamental")
    # A loop for each mass stands as that of 1 kg.
    signal = replace(signal, iron_kg=1.0) if signal.unit == RATE_OF[MOMENT_PER_MASS] else signal
    if chain.transfer:
        is_covered = signal.harmonics * signal.drive.frequency_hz <= chain.transfer.frequencies_hz[-1]
        signal = with_harmonics(signal, signal.harmonics[is_covered])
    frequencies_hz = signal.harmonics * signal.drive.frequency_hz
    gains = (2j * np.pi if signal.calibrated else 1j) * frequencies_hz
    gains *= chain.transfer.at(frequencies_hz) if chain.transfer else 1
    # A magnetic sample's fundamental follows the field's, which is -i/2.
    polarity = -1 if (signal.values[0] / gains[0]).imag > 0 and not signal.calibrated else 1
    unit = chain.unit if chain.is_absolute else ARBITRARY
    return replace(times(signal, polarity / gains), background=None, repeats=None, unit=unit)
