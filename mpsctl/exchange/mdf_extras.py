"""What a signal holds beyond the MDF standard. Names of one's own must start with an underscore there."""

from typing import Any

import numpy as np

from mps_analysis.drive import Drive, Waveform, Window
from mps_analysis.signal import Signal

GROUP = "_mpsctl"
FORMAT_VERSION = 1
# Dataset name: field of Signal. All are in SI units, and absent where not known.
_FIELDS = {
    "_sample": "sample",
    "_tracer": "tracer",
    "_harmonics": "harmonics",
    "_noise": "noise",
    "_background": "background",
    "_viscosity": "viscosity_pa_s",
    "_temperature": "temperature_k",
    "_glycerolVolPercent": "glycerol_vol_percent",
    "_ironMass": "iron_kg",
    "_measuredStrength": "measured_amplitude_t",
    "_time": "time_s",
    "_periodsAveraged": "periods_averaged",
    "_receiveGain": "receive_gain",
    "_fieldDistortion": "field_distortion",
}


def extras_of(signal: Signal) -> dict[str, Any]:
    extras = {name: getattr(signal, field) for name, field in _FIELDS.items()} | {
        "_format_version": FORMAT_VERSION,
        "_strength": signal.drive.amplitude_t,
        "_waveform": signal.drive.waveform.name,
        "_waveformCoefficients": np.array(signal.drive.waveform.coefficients),
        "_humHarmonics": np.array(signal.hum_harmonics) if signal.hum_harmonics else None,
        "_warnings": list(signal.warnings) or None,
        "_isCalibrated": signal.calibrated or None,
        "_batch": signal.batch or None,
        "_date": signal.date or None,
    }
    if window := signal.window:
        periods = np.array([window.ramp_periods, window.skipped_periods, window.kept_periods])
        extras |= {"_window": window.kind, "_windowPeriods": periods}
    return {name: value for name, value in extras.items() if value is not None}


def drive_of(extras: dict[str, Any], frequency_hz: float) -> Drive:
    waveform = Waveform(extras["_waveform"], tuple(map(complex, extras["_waveformCoefficients"])))
    return Drive(frequency_hz, extras["_strength"], waveform=waveform)


def signal_fields(extras: dict[str, Any]) -> dict[str, Any]:
    window = Window(extras["_window"], *map(int, extras["_windowPeriods"])) if "_window" in extras else None
    return {field: extras.get(name) for name, field in _FIELDS.items()} | {
        "window": window,
        "batch": str(extras.get("_batch", "")),
        "date": str(extras.get("_date", "")),
        "calibrated": bool(extras.get("_isCalibrated")),
        "hum_harmonics": tuple(map(int, extras.get("_humHarmonics", ()))),
        "warnings": tuple(map(str, extras.get("_warnings", ()))),
    }
