"""The simulated card: rates, ranges, a multiplexer's skew, 16-bit steps and clipping."""

import math
import time
from collections.abc import Callable, Mapping

import numpy as np

from mps_hardware.cards import CARDS
from mps_hardware.daq import CardCheck, DaqLimits, InputName, Trace, Volts
from mps_hardware.errors import LostTransfer, RigFault
from mps_hardware.limits import peak
from mps_hardware.rig import Rig
from mps_hardware.simulated.rig import SimulatedRig

_CODES_PER_RANGE = 2**15 / 1.05  # The converters reach 5% beyond the nominal range.
_SETTLING_S = 11e-6


def nominal_limits(rig: Rig) -> DaqLimits:
    return CARDS[rig.simulation.card]


def check(rig: Rig) -> CardCheck:
    return CardCheck(nominal_limits(rig))


class SimulatedDaq:
    """It has no `connect`, since it belongs to the simulator that `open_bench` makes."""

    def __init__(self, simulator: SimulatedRig) -> None:
        self._simulator = simulator
        self._card = nominal_limits(simulator.rig)
        self.held_output_v = 0.0

    def limits(self) -> DaqLimits:
        return self._card

    def play(
        self,
        output_v: Volts,
        sample_rate_hz: float,
        input_ranges_v: Mapping[InputName, float],
        *,
        when_armed: Callable[[], None] | None = None,
        samples_per_step: int = 1,
    ) -> dict[InputName, Trace]:
        self._check(output_v, sample_rate_hz, input_ranges_v)
        truth, chance = self._simulator.rig.simulation, self._simulator.chance
        self._pass(truth.setup_ms * 1e-3)
        if when_armed:
            when_armed()
        self._pass(chance.uniform(0, math.sqrt(12)) * truth.start_jitter_ms * 1e-3)
        if chance.random() < truth.lost_transfers:
            self.held_output_v = float(output_v[len(output_v) // 3])
            self._pass(len(output_v) / 3 / sample_rate_hz)
            raise LostTransfer(
                "The simulated DAQ's output ran out of samples in mid-burst. Plug the card in without a USB "
                "hub, close busy programs, or lower daq.sample_rate_hz."
            )
        if "usb-unplugged" in self._simulator.faults:
            self.held_output_v = float(output_v[len(output_v) // 3])
        self._require_link()
        spacing_s = 0 if self._card.simultaneous else min(_SETTLING_S, 1 / (2 * sample_rate_hz))
        skews_s = {name: position * spacing_s for position, name in enumerate(input_ranges_v)}
        inputs_v = self._simulator.respond(output_v, sample_rate_hz, skews_s)
        self.held_output_v = float(output_v[-1])
        return {name: self._convert(inputs_v[name], input_ranges_v[name], skews_s[name]) for name in skews_s}

    def level_v(self, name: InputName) -> float:
        self._require_link()
        return float(self._simulator.respond(np.full(200, self.held_output_v), 100e3, {name: 0})[name].mean())

    def _pass(self, seconds: float) -> None:
        if seconds:
            self._simulator.timeline.pass_burst(seconds, time.perf_counter())

    def go_safe(self) -> None:
        self._require_link()
        self.held_output_v = 0.0

    def close(self) -> None:
        """There is nothing to let go of."""

    def _require_link(self) -> None:
        if "usb-unplugged" in self._simulator.faults:
            raise RigFault("The simulated DAQ does not answer. Is its USB cable unplugged, or its power off?")

    def _check(self, output_v: Volts, rate_hz: float, input_ranges_v: Mapping[InputName, float]) -> None:
        card = self._card
        top_hz = card.max_paired_input_rate_hz if len(input_ranges_v) > 1 else card.max_single_input_rate_hz
        divisor = card.timebase_hz / rate_hz
        if rate_hz > top_hz or not math.isclose(divisor, round(divisor), rel_tol=1e-9):
            raise RigFault(
                f"The simulated DAQ cannot sample {len(input_ranges_v)} inputs at a rate of {rate_hz:g} S/s. "
                f"Its rates are {card.timebase_hz:g} Hz over a whole number, up to {top_hz:g} S/s."
            )
        if not peak(output_v) <= card.output_range_v:
            raise RigFault(f"The waveform leaves the simulated DAQ's range of ±{card.output_range_v:g} V.")
        if max(input_ranges_v.values(), default=0) > max(card.input_ranges_v):
            raise RigFault(f"The simulated DAQ has no input range above ±{max(card.input_ranges_v):g} V.")

    def _convert(self, volts: Volts, asked_v: float, skew_s: float) -> Trace:
        range_v = min(offered_v for offered_v in self._card.input_ranges_v if offered_v >= asked_v)
        step_v = range_v / _CODES_PER_RANGE
        volts *= 1 / step_v
        np.rint(volts, out=volts)
        np.clip(volts, -(2**15), 2**15 - 1, out=volts)
        volts *= step_v
        return Trace(volts, range_v, skew_s)
