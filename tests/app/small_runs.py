"""A protocol and a rig that take a fraction of a second."""

import tomlkit

from mpsctl.protocol import Protocol
from mpsctl.rigs.loading import load_rig

WATER = {"name": "water", "viscosity_mpa_s": 0.89}
SYRUP = {"name": "syrup", "viscosity_mpa_s": 8.31}


def small_rig(name="simulated", **changes):
    return load_rig(name).changed(daq={"sample_rate_hz": 1e5}).changed(**changes)


def small_protocol(**changes):
    drive = {"frequencies_hz": [1000], "amplitudes_mt": [10, 15]}
    settings = {"repeats": 2, "pulses": 3, "periods": 4, "drive": drive, "samples": [WATER]}
    return Protocol(**settings | changes)


def write_rig(rig, path):
    path.write_text(tomlkit.dumps(rig.model_dump(exclude_none=True, exclude={"records"})), encoding="utf-8")
    return path
