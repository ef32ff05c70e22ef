"""The settings between the receive coil and the DAQ's numbers, and what they do to a signal."""

from typing import Literal, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import PositiveFloat, model_validator

from mps_hardware.checked_model import CheckedModel

# The SR560's steps. A preamplifier that is set by hand may have others.
GAINS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10000, 20000, 50000)
HIGH_PASS_CORNERS_HZ = (0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1e3, 3e3, 1e4)
LOW_PASS_CORNERS_HZ = (*HIGH_PASS_CORNERS_HZ, 3e4, 1e5, 3e5, 1e6)
AC_COUPLING_HZ = 0.03

FilterMode = Literal["none", "low-pass", "low-pass-12db", "high-pass", "high-pass-12db", "band-pass"]
_POLES: dict[FilterMode, tuple[int, int]] = {
    "none": (0, 0),
    "low-pass": (0, 1),
    "low-pass-12db": (0, 2),
    "high-pass": (1, 0),
    "high-pass-12db": (2, 0),
    "band-pass": (1, 1),
}


class ReceiveSettings(CheckedModel):
    """As commanded: a preamplifier cannot report its settings. A corner that `filter` leaves out is idle."""

    gain: PositiveFloat = 100
    filter: FilterMode = "band-pass"
    high_pass_hz: PositiveFloat = 100
    low_pass_hz: PositiveFloat = 1e6
    coupling: Literal["dc", "ac"] = "dc"
    input_range_v: PositiveFloat = 5

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.filter == "band-pass" and self.high_pass_hz >= self.low_pass_hz:
            raise ValueError(
                f"high_pass_hz is {self.high_pass_hz:g}, but must be below low_pass_hz, {self.low_pass_hz:g}"
            )
        return self

    def changed(self, **changes: object) -> Self:
        """A copy with some settings changed, and checked again."""
        return self.model_validate(self.model_dump() | changes)

    def response(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        """The complex gain from the receive coil to the DAQ."""
        s_hz = 1j * np.asarray(frequencies_hz, dtype=float)
        high_passes, low_passes = _POLES[self.filter]
        gain = self.gain * (s_hz / (s_hz + self.high_pass_hz)) ** high_passes
        gain = gain / (1 + s_hz / self.low_pass_hz) ** low_passes
        # AC coupling uses the high-pass section, so it adds a pole only where that section is free.
        if self.coupling == "ac" and not high_passes:
            gain = gain * s_hz / (s_hz + AC_COUPLING_HZ)
        return np.asarray(gain, dtype=complex)


class Preamplifier(Protocol):
    """A preamplifier that software can set."""

    def apply(self, settings: ReceiveSettings) -> None: ...


def suggest_gain(gain: float, peak_v: float, ceiling_v: float) -> float:
    """The highest step at which a signal that peaks at `peak_v` fills at most half of the room.

    A clipped signal's true peak is unknown, so for one this is a step to try, not a last word.
    """
    fitting = [step for step in GAINS if peak_v * step / gain <= ceiling_v / 2]
    return float(max(fitting, default=GAINS[0]))
