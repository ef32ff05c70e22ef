"""A calibration record in one sentence."""

import numpy as np

from mps_hardware.records import CoilRecord, DelayRecord, DriveRecord, LoadRecord, Record


def summarise(record: Record) -> str:
    origin = f"version {record.version} of {record.made:%Y-%m-%d}{', simulated' if record.simulated else ''}"
    return f"{_result(record)} ({origin})."


def _result(record: Record) -> str:
    if isinstance(record, DelayRecord):
        return f"The input lags the output by {record.delay_us:.2f} µs, at a gain of {record.gain:.4f}"
    if isinstance(record, LoadRecord):
        return (
            f"The gain over the resistance is {record.amperes_per_volt:.4g} A/V, and L/R is "
            f"{record.time_constant_us:.3g} µs"
        )
    if isinstance(record, CoilRecord):
        confirmed = f", and at most {record.load.mt_per_v:.4g} mT for each volt" if record.load else ""
        return f"The coil makes {record.sensitivity_t_per_a * 1e3:.4g} mT/A{confirmed}"
    scale, unit, subject = (
        (1, "A/V", "The drive")
        if isinstance(record, DriveRecord)
        else (1e3, "mV per A m²/s", "The receive coil")
    )
    low, high = (
        f"{scale * np.abs(record.values[end]):.4g} {unit} at {record.frequencies_hz[end]:.0f} Hz"
        for end in (0, -1)
    )
    return f"{subject} gives {low} and {high}"
