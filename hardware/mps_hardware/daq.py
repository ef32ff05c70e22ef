"""The interface that all cards share, and the table of their drivers. It knows volts and clocks, no more."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

InputName: TypeAlias = Literal["signal", "current"]
Volts: TypeAlias = NDArray[np.floating]

# Each value of daq.driver, and its module, which loads only when a rig uses it. That has three functions
# of the rig: `nominal_limits` to plan with no card at hand, `check` for a CardCheck, and `connect` for a Daq.
DAQ_DRIVERS = {
    "ni": "mps_hardware.drivers.ni_driver",
    "simulated": "mps_hardware.simulated.daq",
}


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
    serial_number: str = ""
    driver: str = ""  # With its version.
    is_stand_in: bool = False  # A driver's own simulated device, whose inputs show no real voltage.

    def range_for_v(self, peak_v: float) -> float:
        """The finest input range that holds this, or else the widest."""
        return min((r for r in self.input_ranges_v if r >= peak_v), default=max(self.input_ranges_v))

    def fewest_samples_per_step(self, sample_rate_hz: float) -> int:
        """An output that is slower than the inputs holds each of its values for so many samples."""
        return math.ceil(sample_rate_hz / self.max_output_rate_hz - 1e-9)

    @property
    def output_step_v(self) -> float:
        return 2 * self.output_range_v / 2**16

    def rounding_share(self, amplitude_v: float) -> float:
        """The most by which the output's steps change the size of a sine, as a share of it."""
        return 0.5 * (self.output_step_v / max(amplitude_v, self.output_step_v)) ** 1.5

    @property
    def identity(self) -> str:
        serial = f"serial number {self.serial_number}" if self.serial_number else ""
        return ", ".join(filter(None, (self.product, serial, self.driver)))


@dataclass(frozen=True)
class CardCheck:
    """What a driver finds of its card, with no output written. `faults` are of the rig file's [daq] table."""

    limits: DaqLimits
    found: str = ""
    faults: Sequence[str] = ()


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
        samples_per_step: int = 1,
    ) -> dict[InputName, Trace]:
        """Play one finite burst and record the named inputs. Raises LostTransfer if a sample goes missing.

        `when_armed` is called once all is set up, just before the first sample. If it raises, nothing plays.
        The output may hold each value for `samples_per_step` samples, which spares the link to the card.
        It holds it for longer if it cannot keep up with the inputs.
        """

    def level_v(self, name: InputName) -> float:
        """The mean at an input, with the output left as it is."""

    def go_safe(self) -> None:
        """Put the output at 0 V and disable the amplifier. Raises RigFault if that cannot be confirmed."""

    def close(self) -> None: ...
