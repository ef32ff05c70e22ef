"""A run's signals as magnetic moments, through the receive calibration that the run holds."""

from collections.abc import Sequence
from dataclasses import replace

from mps_analysis.errors import InputError
from mps_analysis.measurements.signal_sets import times
from mps_analysis.signal import Signal
from mpsctl.storage.run import Run


def as_moments(run: Run, signals: Sequence[Signal]) -> list[Signal]:
    """c_n of M(t) in A m². Harmonics outside the calibrated band are left out."""
    record = run.rig.records.receive
    if record is None:
        raise InputError(
            f"{run.path} holds no receive calibration, so its volts cannot become moments. "
            "Run the calibration “receive” before measuring."
        )
    per_volt = (record.moments_a_m2(s.harmonics * s.drive.frequency_hz, 1.0) for s in signals)
    return [replace(times(*each), unit="A m²") for each in zip(signals, per_volt, strict=True)]
