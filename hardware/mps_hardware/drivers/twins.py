"""A simulated gaussmeter. It stands in for the cable, so the real driver runs on a simulated rig too."""

from typing import TYPE_CHECKING

import numpy as np

from mps_hardware.drivers.lakeshore475 import Lakeshore475
from mps_hardware.rig import GaussmeterSection
from mps_hardware.waveform import Samples

if TYPE_CHECKING:
    from mps_hardware.simulated.rig import SimulatedRig

_UNITS_PER_TESLA = {"1": 1e4, "2": 1.0}
_LOWEST_RANGE_T = 0.35e-3
_NOISE_FLOOR_T = 20e-6
_SETTLING_S = 0.1


class Lakeshore475Twin:
    """Starts in gauss and DC mode.

    Simulated bursts take no time, so it goes on showing the last long one until it is set anew.
    """

    def __init__(self, simulator: "SimulatedRig") -> None:
        self._simulator = simulator
        self._burst_t: Samples = np.zeros(1)
        simulator.after_burst = self._sense
        self._settings = {"UNIT": "1", "RDGMODE": "1,3,1,1,1", "AUTO": "1", "RANGE": "5"}

    def _sense(self, seconds: float) -> None:
        if seconds >= _SETTLING_S:
            self._burst_t = self._simulator.last_field_t

    def write(self, message: str) -> None:
        command, _, argument = message.partition(" ")
        self._settings[command] = argument
        self._burst_t = np.zeros(1)

    def query(self, message: str) -> str:
        *commands, question = message.split(";")
        for command in commands:
            self.write(command)
        if question == "RDGFIELD?":
            return self._reading()
        return ({"*IDN": "LSCI,MODEL475,SIMULATED,0", "*OPC": "1"} | self._settings)[question.rstrip("?")]

    def close(self) -> None:
        pass

    def _reading(self) -> str:
        burst_t = self._burst_t
        quarter = len(burst_t) // 4
        flat_t = burst_t[quarter:-quarter] if quarter else np.zeros(1)
        if np.abs(flat_t).max() > _LOWEST_RANGE_T * 10 ** (int(self._settings["RANGE"]) - 1):
            return "OL"
        is_rms = self._settings["RDGMODE"].startswith("2")
        field_t = np.hypot(flat_t.std(), _NOISE_FLOOR_T) if is_rms else flat_t.mean()
        return f"{field_t * _UNITS_PER_TESLA[self._settings['UNIT']]:+.4E}"


def simulated_lakeshore475(section: GaussmeterSection, simulator: "SimulatedRig") -> Lakeshore475:
    return Lakeshore475(section, port=Lakeshore475Twin(simulator), wait=lambda seconds: None)
