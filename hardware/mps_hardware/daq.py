"""The one interface that the NI card and the simulated rig share. It knows volts and clocks, no more."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

InputName: TypeAlias = Literal["signal", "current"]
Volts: TypeAlias = NDArray[np.floating]


@dataclass(frozen=True)
class DaqLimits:
    """What the card reports of itself. Rates are `timebase_hz` divided by a whole number."""

    product: str
    simultaneous: bool
    timebase_hz: float
    max_single_input_rate_hz: float
    max_paired_input_rate_hz: float  # For each of two inputs recorded together.
    max_output_rate_hz: float
    input_ranges_v: tuple[float, ...]
    output_range_v: float


@dataclass(frozen=True)
class Trace:
    """One input during one burst, sample for sample beside the output."""

    volts: Volts
    range_v: float  # As granted.
    skew_s: float = 0.0  # How long after the sample clock a multiplexed card converts this input.


class Daq(Protocol):
    def limits(self) -> DaqLimits: ...

    def play(
        self,
        output_v: Volts,
        sample_rate_hz: float,
        input_ranges_v: Mapping[InputName, float],
        *,
        when_armed: Callable[[], None] | None = None,
    ) -> dict[InputName, Trace]:
        """Play one finite burst and record the named inputs. Raises RigFault rather than lose a sample.

        `when_armed` is called once all is set up, just before the first sample. If it raises, nothing plays.
        """

    def go_safe(self) -> None:
        """Put the output at 0 V and disable the amplifier. Raises RigFault if that cannot be confirmed."""

    def close(self) -> None: ...
