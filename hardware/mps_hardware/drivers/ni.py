"""A National Instruments card as a `Daq`.

An analogue output keeps its last value whenever its task ends, and nothing can change that after a kill or a
lost USB link. So every burst is a finite generation without regeneration, on the output's own divider of the
card's timebase: it cannot repeat, and a failing input cannot stall it. Between bursts no task is open.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from nidaqmx.constants import (
    AcquisitionType,
    ProductCategory,
    RegenerationMode,
    TaskMode,
    TerminalConfiguration,
)
from nidaqmx.error_codes import DAQmxErrors
from nidaqmx.errors import DaqError
from nidaqmx.stream_readers import AnalogMultiChannelReader
from nidaqmx.stream_writers import AnalogSingleChannelWriter
from nidaqmx.system import Device, System

from mps_hardware.black_box import note
from mps_hardware.daq import DaqLimits, InputName, Trace, Volts
from mps_hardware.drivers.ni_enable import EnableLine
from mps_hardware.drivers.ni_errors import as_advice, explain
from mps_hardware.drivers.ni_tasks import Tasks, attempt_all
from mps_hardware.errors import LostTransfer, RigFault
from mps_hardware.rig import DaqSection

TERMINALS = {
    "differential": TerminalConfiguration.DIFF,
    "pseudodifferential": TerminalConfiguration.PSEUDO_DIFF,
    "rse": TerminalConfiguration.RSE,
    "nrse": TerminalConfiguration.NRSE,
}
_TIMEOUT_MARGIN_S = 2.0
_FINISH_MARGIN_S = 0.05
# An input rounds its clock's divisor down, so a rate that is a hair too high would get the next divisor.
_RATE_NUDGE = 1 - 1e-12
_RATE_TOLERANCE = 1e-9
_LEVEL_SAMPLES, _LEVEL_RATE_HZ = 200, 100e3


def _steps_v(output_v: Volts, samples_per_step: int) -> Volts:
    """Each step holds the value at its middle, so that it does not lag."""
    whole_v = np.pad(output_v, (0, -len(output_v) % samples_per_step), mode="edge")
    steps_v = np.array(whole_v[samples_per_step // 2 :: samples_per_step], dtype=float)
    steps_v[-1] = output_v[-1]
    # USB cards move samples in pairs.
    return np.append(steps_v, np.zeros(len(steps_v) % 2))


class NiDaq:
    """Touches the card only when it is used."""

    def __init__(self, section: DaqSection) -> None:
        self._section = section
        self._tasks = Tasks()
        self._enable = EnableLine(section) if section.enable_line else None
        self._has_played = False

    def limits(self) -> DaqLimits:
        return self._limits

    def play(
        self,
        output_v: Volts,
        sample_rate_hz: float,
        input_ranges_v: Mapping[InputName, float],
        *,
        when_armed: Callable[[], None] | None = None,
        samples_per_step: int = 1,
    ) -> dict[InputName, Trace]:
        """Play one burst. If it fails, the output is zeroed, or the error says that it could not be."""
        try:
            samples_per_step = max(samples_per_step, self._limits.fewest_samples_per_step(sample_rate_hz))
            steps_v = _steps_v(output_v, samples_per_step)
            count = len(steps_v) * samples_per_step
            with as_advice(self._section.device):
                output = self._output_task(steps_v, sample_rate_hz / samples_per_step)
                inputs, ranges_v = self._input_task(count, sample_rate_hz, input_ranges_v)
                skew_step_s = self._skew_step_s(inputs, len(input_ranges_v))
                note("NI: start the output")
                output.start()  # It waits for the input's trigger.
                self._has_played = True
                if self._enable:
                    self._enable.raise_for(count / sample_rate_hz)
            if when_armed:
                when_armed()
            with as_advice(self._section.device):
                volts = self._run(output, inputs, (len(ranges_v), count), sample_rate_hz)
                self._tasks.close()
        except BaseException as error:
            try:
                self.go_safe()
            except RigFault as unsafe:
                error.add_note(str(unsafe))
            raise
        return {
            name: Trace(volts[index, : len(output_v)], ranges_v[index], index * skew_step_s)
            for index, name in enumerate(input_ranges_v)
        }

    def level_v(self, name: InputName) -> float:
        volts = np.empty((1, _LEVEL_SAMPLES))
        with as_advice(self._section.device):
            try:
                task, _ = self._input_task(_LEVEL_SAMPLES, _LEVEL_RATE_HZ, {name: 1.0})
                task.start()
                reader = AnalogMultiChannelReader(task.in_stream)
                reader.read_many_sample(volts, _LEVEL_SAMPLES, timeout=_TIMEOUT_MARGIN_S)
            finally:
                self._tasks.close()
        return float(volts.mean())

    def go_safe(self) -> None:
        """Each step runs whatever became of the others. If one fails, a reset does the work of all."""
        lowering = [self._enable.lower] if self._enable else []
        failures = attempt_all([*lowering, self._tasks.close, self._write_zero, self._tasks.close])
        in_doubt = self._tasks.in_doubt or bool(self._enable and self._enable.in_doubt)
        if not failures and not in_doubt:
            return
        # A reset would also end another program's measurement, which is not ours to do when we connect.
        codes = [getattr(failure, "error_code", None) for failure in failures]
        is_others = not (self._has_played or in_doubt) and DAQmxErrors.PAL_RESOURCE_RESERVED in codes
        unresolved = failures if is_others else self._reset()
        if unresolved:
            cause = next((f for f in failures + unresolved if isinstance(f, Exception)), None)
            raise RigFault(
                f"{explain(self._section.device, cause) if cause else 'Interrupted.'} "
                "The output could not be set to 0 V: SWITCH THE AMPLIFIER OFF."
            ) from cause
        if interruption := next((f for f in failures if not isinstance(f, Exception)), None):
            raise interruption

    def close(self) -> None:
        attempt_all([self._tasks.close, *([self._enable.abandon] if self._enable else [])])

    @cached_property
    def _limits(self) -> DaqLimits:
        with as_advice(self._section.device):
            card = Device(self._section.device)
            with suppress(ValueError):  # A category that is newer than the nidaqmx package.
                if card.product_category is ProductCategory.DSA:
                    raise RigFault(
                        f"DAQ {self._section.device} is a {card.product_type}, whose delta-sigma converters "
                        "do not divide a timebase. mpsctl needs a multifunction card, such as an X Series."
                    )
            simultaneous = bool(card.ai_simultaneous_sampling_supported)
            return DaqLimits(
                product=card.product_type,
                simultaneous=simultaneous,
                timebase_hz=self._timebase_hz(card),
                max_single_input_rate_hz=card.ai_max_single_chan_rate,
                # A multiplexed card reports the sum over its channels, a simultaneous one the rate of each.
                max_paired_input_rate_hz=card.ai_max_multi_chan_rate / (1 if simultaneous else 2),
                max_output_rate_hz=card.ao_max_rate,
                input_ranges_v=tuple(sorted(set(card.ai_voltage_rngs[1::2]))),
                output_range_v=max(card.ao_voltage_rngs[1::2], default=0.0),
                serial_number=f"{card.serial_num:08X}",
                driver=f"NI-DAQmx {'.'.join(map(str, System.local().driver_version))}",
                is_stand_in=card.is_simulated,
            )

    def _timebase_hz(self, card: Device) -> float:
        """Only a task tells it. This one reserves nothing, and relies on none of the rig file's channels."""
        try:
            task = self._tasks.new()
            task.ai_channels.add_ai_voltage_chan(card.ai_physical_chans.channel_names[0])
            task.timing.cfg_samp_clk_timing(
                card.ai_max_single_chan_rate / 2, sample_mode=AcquisitionType.FINITE
            )
            return float(task.timing.samp_clk_timebase_rate)
        except DaqError as error:
            if error.error_code != DAQmxErrors.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT:
                raise
            return self._section.timebase_hz
        finally:
            self._tasks.close()

    def _channel(self, name: InputName) -> str:
        terminal = self._section.signal_input if name == "signal" else self._section.current_input
        return f"{self._section.device}/{terminal}"

    def _new_output(self, peak_v: float) -> Any:
        """The driver picks the finest range that holds the peak."""
        task = self._tasks.new()
        channel = f"{self._section.device}/{self._section.output}"
        task.ao_channels.add_ao_voltage_chan(channel, min_val=-peak_v, max_val=peak_v)
        return task

    def _output_task(self, samples: Volts, sample_rate_hz: float) -> Any:
        note(f"NI: write {len(samples)} samples for {sample_rate_hz:.9g} S/s")
        task = self._new_output(max(1.0, float(np.abs(samples).max())))
        self._set_clock(task, len(samples), sample_rate_hz)
        task.triggers.start_trigger.cfg_dig_edge_start_trig(f"/{self._section.device}/ai/StartTrigger")
        task.out_stream.regen_mode = RegenerationMode.DONT_ALLOW_REGENERATION
        written = AnalogSingleChannelWriter(task.out_stream, auto_start=False).write_many_sample(samples)
        self._require_all("took", written, len(samples))
        return task

    def _input_task(
        self, count: int, sample_rate_hz: float, ranges_v: Mapping[InputName, float]
    ) -> tuple[Any, list[float]]:
        """The task, and the ranges that it was granted."""
        note(f"NI: set up {', '.join(ranges_v)} for {count} samples at {sample_rate_hz:.9g} S/s")
        task = self._tasks.new()
        channels = [
            task.ai_channels.add_ai_voltage_chan(
                self._channel(name),
                terminal_config=TERMINALS[self._section.terminals],
                min_val=-range_v,
                max_val=range_v,
            )
            for name, range_v in ranges_v.items()
        ]
        self._set_clock(task, count, sample_rate_hz)
        task.control(TaskMode.TASK_COMMIT)  # So that starting it, which is the trigger, is prompt.
        return task, [channel.ai_rng_high for channel in channels]

    def _set_clock(self, task: Any, count: int, sample_rate_hz: float) -> None:
        task.timing.cfg_samp_clk_timing(
            sample_rate_hz * _RATE_NUDGE, sample_mode=AcquisitionType.FINITE, samps_per_chan=count
        )
        granted_hz = task.timing.samp_clk_rate
        if not math.isclose(granted_hz, sample_rate_hz, rel_tol=_RATE_TOLERANCE):
            raise RigFault(
                f"DAQ {self._section.device} was asked for {sample_rate_hz:.9g} S/s, but grants "
                f"{granted_hz:.9g} S/s, so a period would not be a whole number of samples. Its timebase is "
                f"probably not {self._limits.timebase_hz:g} Hz. If it tells none, set daq.timebase_hz."
            )

    def _skew_step_s(self, inputs: Any, channel_count: int) -> float:
        """A multiplexed card converts its inputs one after another, in the order they were added."""
        if channel_count == 1 or self._limits.simultaneous:
            return 0.0
        return float(1 / inputs.timing.ai_conv_rate)

    def _run(self, output: Any, inputs: Any, shape: tuple[int, int], sample_rate_hz: float) -> Volts:
        burst_s = shape[1] / sample_rate_hz
        timeout_s = burst_s + _TIMEOUT_MARGIN_S
        volts = np.empty(shape)
        reader = AnalogMultiChannelReader(inputs.in_stream)
        if self._enable:
            self._enable.raise_for(burst_s)  # Again, since `when_armed` may have waited.
        try:
            note("NI: start the inputs, and wait for the output")
            inputs.start()
            # Before the read, so that an underflow shows at once and not when the burst should have ended.
            output.wait_until_done(timeout_s)
        except BaseException:
            # Let the output ramp down if it still can: stopped now, it would hold DC until it is zeroed.
            attempt_all([lambda: output.wait_until_done(burst_s + _FINISH_MARGIN_S)])
            raise
        note("NI: read")
        read = reader.read_many_sample(volts, shape[1], timeout=timeout_s)
        self._require_all("recorded", read, shape[1])
        if self._enable:
            self._enable.require_held()
        return volts

    def _require_all(self, verb: str, count: int, expected: int) -> None:
        if count != expected:
            raise LostTransfer(
                f"DAQ {self._section.device} {verb} {count} of {expected} samples, so the burst was "
                "discarded. Check the USB link, or lower daq.sample_rate_hz."
            )

    def _write_zero(self) -> None:
        note("NI: write 0 V")
        AnalogSingleChannelWriter(self._new_output(1.0).out_stream).write_one_sample(0.0)

    def _reset(self) -> list[BaseException]:
        """A reset ends every task, zeroes an X Series' outputs and lets its digital lines fall."""
        note("NI: reset the card")
        if unreachable := attempt_all([lambda: Device(self._section.device).reset_device()]):
            return unreachable
        self._tasks.in_doubt = False
        if self._enable:
            self._enable.forget()
        # Not every card is at 0 V after a reset, so only a write that succeeds counts.
        lowering = [self._enable.lower] if self._enable else []
        return attempt_all([self._write_zero, self._tasks.close, *lowering])
