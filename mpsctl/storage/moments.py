"""A run's signals as magnetic moments, through the receive calibration that the run holds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mps_analysis.errors import InputError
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
    moments = []
    for signal in signals:
        per_volt = record.moments_a_m2(signal.harmonics * signal.drive.frequency_hz, 1.0)
        known = np.isfinite(per_volt)
        factor, size = per_volt[known], np.abs(per_volt[known])
        moments.append(
            replace(
                signal,
                harmonics=signal.harmonics[known],
                values=signal.values[known] * factor,
                noise=None if signal.noise is None else signal.noise[known] * size,
                background=None if signal.background is None else signal.background[known] * size,
                repeats=None if signal.repeats is None else signal.repeats[:, known] * factor,
                unit="A m²",
            )
        )
    return moments
