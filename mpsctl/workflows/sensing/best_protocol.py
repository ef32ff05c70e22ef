"""The protocol that measures at a forecast's drive."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mps_analysis.drive import Drive, Waveform
from mps_analysis.particles import DEFAULT_TEMPERATURE_K
from mps_analysis.sensing.forecast import Forecast, Task
from mps_analysis.value import scaled
from mps_analysis.waveform_names import named_waveform, waveform_keys
from mps_hardware.waveform import BurstShape
from mpsctl.protocol import Protocol


def sensing_protocol(
    forecast: Forecast,
    task: Task,
    shape: BurstShape,
    tracer: str,
    known_pa_s: Sequence[float],
    iron_kg: float | None,
    fit_name: str | None,
) -> Protocol:
    vial: dict[str, Any] = {"tracer": tracer}
    if task.quantity == "viscosity" and task.liquid.temperature_k != DEFAULT_TEMPERATURE_K:
        vial["temperature_k"] = task.liquid.temperature_k
    iron_mg = scaled(iron_kg, 1e6)
    known = [
        vial | {"name": f"known-{number}", "viscosity_mpa_s": float(f"{value * 1e3:.3g}"), "iron_mg": iron_mg}
        for number, value in enumerate(known_pa_s, 1)
    ]
    settings: dict[str, Any] = {
        "name": f"{task.quantity} at {forecast.drive.label}",
        "repeats": forecast.repeats,
        "pulses": forecast.pulses,
        "periods": shape.periods,
        "ramp_periods": shape.ramp_periods,
        "drives": [_drive_settings(forecast.drive)],
        "analysis": {"estimate_with": fit_name},
        "samples": [*known, {"name": "unknown"} | vial | _liquid_settings(task, is_beside_known=bool(known))],
    }
    return Protocol(**settings)


def _liquid_settings(task: Task, *, is_beside_known: bool) -> dict[str, Any]:
    if task.quantity == "viscosity":
        return {}
    key, value = "glycerol_vol_percent", task.liquid.glycerol_vol_percent
    if value is None:
        key, value = "viscosity_mpa_s", task.liquid.viscosity_at(task.liquid.temperature_k) * 1e3
    # A stated liquid would put the sample into the run's fit, at a guessed temperature.
    liquid = f", with {key} = {value:g}" if is_beside_known else ""
    afterwards = f"Afterwards, estimate the temperature of the sample “unknown” from the fit{liquid}."
    if is_beside_known:
        return {"notes": afterwards}
    notes = f"temperature_k is a guess. {afterwards}"
    return {key: value, "temperature_k": task.liquid.temperature_k, "notes": notes}


def relative_name(path: Path, folder: Path | str | None) -> str:
    try:
        return (path if folder is None else Path(os.path.relpath(path, Path(folder).resolve()))).as_posix()
    except ValueError:  # On another drive letter.
        return path.as_posix()


def _drive_settings(drive: Drive) -> dict[str, Any]:
    millitesla = [scaled(value, 1e3) for value in (drive.amplitude_t, drive.offset_t)]
    settings = {"frequency_hz": drive.frequency_hz, "amplitude_mt": millitesla[0], "offset_mt": millitesla[1]}
    return settings | _waveform_settings(drive.waveform)


def _waveform_settings(waveform: Waveform) -> dict[str, Any]:
    if named_waveform(waveform.name) == waveform:
        return waveform_keys(waveform.name) or {}
    points = waveform.at(np.linspace(0, 2 * np.pi, 64, endpoint=False)).tolist()
    return {"waveform": "file", "file": f"{waveform.name}.csv", "points": points}
