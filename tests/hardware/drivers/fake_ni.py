"""A stand-in for NI's C library, beneath the real nidaqmx package.

It models what the Python layer leaves to the driver: granted rates and ranges, start order, reservation, the
watchdog, and an output that keeps its last value. It follows NI's documents, and no real card. The
rates of the 6363, 6366 and 6229 agree with those that labscript-devices has read from real cards.
"""

import math
import warnings
from dataclasses import dataclass, field

import numpy as np
from nidaqmx.constants import (
    AcquisitionType,
    Level,
    ProductCategory,
    RegenerationMode,
    TaskMode,
    TerminalConfiguration,
    WDTTaskAction,
)
from nidaqmx.error_codes import DAQmxErrors as Code
from nidaqmx.error_codes import DAQmxWarnings as WarningCode
from nidaqmx.errors import DaqError, DaqWarning

DEVICE = "Dev1"
INPUT_NAMES = {"ai0": "signal", "ai1": "current"}
CHANNELS = {
    "ai": [f"ai{n}" for n in range(8)],
    "ao": ["ao0", "ao1"],
    "do": [f"port0/line{n}" for n in range(8)],
}


@dataclass(frozen=True)
class Model:
    product: str
    simultaneous: bool
    multi_rate_hz: float
    output_rate_hz: float
    input_ranges_v: tuple
    timebase_hz: float = 100e6
    has_watchdog: bool = True
    is_simulated: bool = False
    single_rate_hz: float = 2e6
    tells_timebase: bool = True
    category: ProductCategory = ProductCategory.X_SERIES_DAQ
    terminals: TerminalConfiguration = TerminalConfiguration.DIFF


USB_6363 = Model("USB-6363", False, 1e6, 100e6 / 35, (0.1, 0.2, 0.5, 1, 2, 5, 10))
USB_6366 = Model("USB-6366", True, 2e6, 100e6 / 30, (1, 2, 5, 10))
USB_6229 = Model("USB-6229", False, 250e3, 20e6 / 24, (0.2, 1, 5, 10), 20e6, single_rate_hz=250e3)
USB_6451 = Model("USB-6451", True, 1e6, 250e3, (0.2, 2.5, 5, 10), single_rate_hz=1e6)
MODELS = (USB_6363, USB_6366, USB_6229, USB_6451)


@dataclass(eq=False)
class Task:
    kind: str = ""
    ranges_v: dict = field(default_factory=dict)  # By channel, in the order they were added.
    rate_hz: float | None = None
    count: int = 0
    trigger: str = ""
    data: np.ndarray | None = None
    reserved: bool = False
    running: bool = False
    triggered: bool = False
    done: bool = False
    aborted: bool = False
    timeout_s: float = 0
    fed_at_s: float = 0


def refuse(code):
    raise DaqError(code.name.replace("_", " ").capitalize(), code)


def loopback(output_v, rate_hz, skews_s):
    return dict.fromkeys(skews_s, output_v)


class Clock:
    """Stands in for the `time` module."""

    now_s = 0.0

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


class Card:
    """The interpreter's methods. `respond(output_v, rate_hz, skews_s)` gives the named inputs' volts."""

    def __init__(self, model, respond=loopback):
        self.model, self.respond, self.clock = model, respond, Clock()
        self.tasks = []
        self.output_v = 0.0
        self.enabling = Level.HIGH
        self.enabled_lines = set()
        self.expired = False
        self.bursts = []  # For each, whether an enable line was high.
        self.output_rates_hz = []
        self.cut_bursts = 0  # Stopped by software before their end.
        self.resets = 0
        self.underflow = False
        self.has_output_steps = False  # Off by default, since the simulated DAQ has none.
        self.regeneration = RegenerationMode.ALLOW_REGENERATION

    # What tests look at.

    @property
    def leaked(self):
        return [task for task in self.tasks if not task.aborted]

    @property
    def enabled(self):
        self.tick()
        return bool(self.enabled_lines)

    def tick(self):
        for task in self.tasks:
            if task.kind == "watchdog" and task.running and self.clock.now_s - task.fed_at_s > task.timeout_s:
                self.expired = True
                self.enabled_lines -= set(task.ranges_v)

    # The system and the device.

    def get_system_info_attribute_string(self, attribute):
        return {0x193B: DEVICE}[attribute]

    def get_system_info_attribute_uint32(self, attribute):
        return {0x1272: 24, 0x1923: 5, 0x2F22: 0}[attribute]

    def _device_attribute(self, name, attribute):
        if name != DEVICE:
            refuse(Code.INVALID_DEVICE_ID)
        names = {kind: ", ".join(f"{DEVICE}/{c}" for c in channels) for kind, channels in CHANNELS.items()}
        return {
            0x631: self.model.product,
            0x632: 0x01AB23CD,
            0x22CA: self.model.is_simulated,
            0x298F: self.model.simultaneous,
            0x29A9: self.model.category.value,
            0x298C: self.model.single_rate_hz,
            0x298D: self.model.multi_rate_hz,
            0x2997: self.model.output_rate_hz,
            0x2990: [sign * float(range_v) for range_v in self.model.input_ranges_v for sign in (-1, 1)],
            0x299B: [-5.0, 5.0, -10.0, 10.0],
            0x231E: names["ai"],
            0x231F: names["ao"],
            0x2322: names["do"],
        }[attribute]

    get_device_attribute_string = get_device_attribute_bool = get_device_attribute_uint32 = _device_attribute
    get_device_attribute_double = get_device_attribute_double_array = get_device_attribute_int32 = (
        _device_attribute
    )

    def reset_device(self, name):
        self._device_attribute(name, 0x631)
        for task in self.tasks:
            task.aborted, task.running, task.reserved = True, False, False
        self.output_v, self.enabled_lines, self.expired = 0.0, set(), False
        self.resets += 1

    # Setting a task up.

    def create_task(self, name):
        self.tasks.append(Task())
        return self.tasks[-1], True

    def get_task_attribute_string(self, task, attribute):
        return {0x1276: "_unnamedTask", 0x1273: ", ".join(task.ranges_v)}[attribute]

    def internal_get_last_created_chan(self):
        raise NotImplementedError

    def _add_channel(self, task, kind, channel, peak_v=0, ranges_v=(0,)):
        device, _, name = channel.partition("/")
        self._device_attribute(device, 0x631)
        if name not in CHANNELS[kind]:
            refuse(Code.PHYSICAL_CHAN_DOES_NOT_EXIST)
        if peak_v > max(ranges_v):
            refuse(Code.INVALID_ATTRIBUTE_VALUE)
        task.kind = task.kind or kind
        task.ranges_v[channel] = float(min(range_v for range_v in ranges_v if range_v >= peak_v))

    def create_ai_voltage_chan(self, task, channel, name, terminals, low, high, units, scale):
        if terminals not in (TerminalConfiguration.DEFAULT.value, self.model.terminals.value):
            refuse(Code.INVALID_ATTRIBUTE_VALUE)
        self._add_channel(task, "ai", channel, high, self.model.input_ranges_v)

    def create_ao_voltage_chan(self, task, channel, name, low, high, units, scale):
        self._add_channel(task, "ao", channel, high, (5, 10))

    def create_do_chan(self, task, line, name, grouping):
        self._add_channel(task, "do", line)

    def get_chan_attribute_double(self, task, channel, attribute):
        return {0x1815: task.ranges_v[channel]}[attribute]

    def cfg_samp_clk_timing(self, task, rate_hz, source, edge, mode, count):
        assert mode == AcquisitionType.FINITE.value, "an endless generation would outlive the program"
        divisor = self.model.timebase_hz / rate_hz
        task.rate_hz = self.model.timebase_hz / (math.floor(divisor) if task.kind == "ai" else round(divisor))
        task.count = count

    def get_timing_attribute_double(self, task, attribute):
        self._verify(task)
        if {0x1848: self.model.simultaneous, 0x1303: not self.model.tells_timebase}.get(attribute):
            refuse(Code.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT)
        return {0x1344: task.rate_hz, 0x1303: self.model.timebase_hz, 0x1848: self._convert_rate_hz(task)}[
            attribute
        ]

    def _convert_rate_hz(self, task):
        """The fastest conversion plus 10 µs, or even spacing where that does not fit."""
        return max(1 / (1 / self.model.multi_rate_hz + 10e-6), task.rate_hz * len(task.ranges_v))

    def _verify(self, task):
        if task.aborted:
            refuse(Code.RUNTIME_ABORTED_ROUTING)
        if task.rate_hz and task.rate_hz > (
            self.model.single_rate_hz if task.kind == "ai" else self.model.output_rate_hz
        ):
            refuse(Code.INVALID_ATTRIBUTE_VALUE)

    def cfg_dig_edge_start_trig(self, task, source, edge):
        if source != f"/{DEVICE}/ai/StartTrigger":
            refuse(Code.INVALID_ROUTING_SOURCE_TERMINAL_NAME_ROUTING)
        task.trigger = source

    def set_write_attribute_int32(self, task, attribute, value):
        self.regeneration = RegenerationMode({0x1453: value}[attribute])

    def get_write_attribute_uint32(self, task, attribute):
        return {0x217E: len(task.ranges_v), 0x217B: len(task.ranges_v)}[attribute]

    get_read_attribute_uint32 = get_write_attribute_uint32

    # Running it.

    def _reserve(self, task):
        self._verify(task)
        if any(other.reserved and other.kind == task.kind and other is not task for other in self.tasks):
            refuse(Code.PAL_RESOURCE_RESERVED)
        task.reserved = True

    def task_control(self, task, action):
        assert action in (TaskMode.TASK_COMMIT.value, TaskMode.TASK_RESERVE.value)
        self._reserve(task)

    def write_analog_f64(self, task, count, auto_start, timeout_s, layout, data):
        assert data.dtype == np.float64 and data.flags.c_contiguous and data.flags.writeable
        assert not auto_start
        self._reserve(task)
        if count % 2:
            refuse(Code(-200692))
        if not np.abs(data).max() <= max(task.ranges_v.values()):
            refuse(Code.INVALID_AO_DATA_WRITE)
        task.data = convert(data, max(task.ranges_v.values())) if self.has_output_steps else data.copy()
        return count

    def write_analog_scalar_f64(self, task, auto_start, timeout_s, value):
        assert auto_start and task.rate_hz is None
        self._reserve(task)
        self.output_v = value

    def write_digital_lines(self, task, count, auto_start, timeout_s, layout, data):
        self._reserve(task)
        if self.expired:
            refuse(Code.WRITE_FAILED_BECAUSE_WATCHDOG_EXPIRED)
        lines = set(task.ranges_v)
        enables = bool(data[0]) == (self.enabling is Level.HIGH)
        if enables:
            guards = [
                t for t in self.tasks if t.kind == "watchdog" and t.running and lines <= set(t.ranges_v)
            ]
            assert guards, "the line was raised without a watchdog"
        self.enabled_lines = self.enabled_lines | lines if enables else self.enabled_lines - lines
        return count

    def start_task(self, task):
        self._reserve(task)
        if task.running:
            refuse(Code.CAN_NOT_PERFORM_OP_WHILE_TASK_RUNNING)
        if task.kind == "ao" and task.data is None:
            refuse(Code.OUTPUT_BUFFER_EMPTY)
        task.running, task.fed_at_s = True, self.clock.now_s
        if task.kind == "ai":
            self._trigger(task)

    def _trigger(self, inputs):
        output = next((t for t in self.tasks if t.kind == "ao" and t.running and t.trigger), None)
        played_v = np.full(inputs.count, self.output_v)
        if output:
            held = inputs.count // output.count
            assert math.isclose(held * output.rate_hz, inputs.rate_hz) and held * output.count == inputs.count
            self.output_rates_hz.append(output.rate_hz)
            # Until the burst has had its time, the output stands at its worst.
            output.triggered, played_v = True, np.repeat(output.data, held)
            self.output_v = float(played_v[np.abs(played_v).argmax()])
            self.bursts.append(self.enabled)
        step_s = 0 if self.model.simultaneous else 1 / self._convert_rate_hz(inputs)
        names = [INPUT_NAMES[channel.partition("/")[2]] for channel in inputs.ranges_v]
        volts = self.respond(played_v, inputs.rate_hz, {name: n * step_s for n, name in enumerate(names)})
        inputs.data = np.array(
            [convert(volts[n], r) for n, r in zip(names, inputs.ranges_v.values(), strict=True)]
        )
        if len(names) > 1 and step_s and step_s < 1 / self.model.multi_rate_hz:
            warnings.warn(
                DaqWarning("Settling time violated", WarningCode.RATE_VIOLATES_SETTLING_TIME), stacklevel=1
            )

    def _let_burst_end(self):
        for task in self.tasks:
            if task.triggered and task.running and not task.done and not self.underflow:
                self.clock.sleep(task.count / task.rate_hz)
                task.done, self.output_v = True, float(task.data[-1])

    def read_analog_f64(self, task, count, timeout_s, layout, array):
        self._verify(task)
        assert task.running and count / task.rate_hz < timeout_s < 60
        self._let_burst_end()
        array[:] = task.data
        return array, count

    def wait_until_task_done(self, task, timeout_s):
        self._verify(task)
        self._let_burst_end()
        if self.underflow:
            refuse(Code.OUTPUT_FIFO_UNDERFLOW_2)
        if not task.done:
            refuse(Code.WAIT_UNTIL_DONE_DOES_NOT_INDICATE_DONE)

    def stop_task(self, task):
        is_cut = task.running and task.triggered and not task.done
        task.running = False
        if is_cut:
            self.cut_bursts += 1
            warnings.warn(DaqWarning("Stopped before done", WarningCode.STOPPED_BEFORE_DONE), stacklevel=1)

    def clear_task(self, task):
        self.tasks.remove(task)
        self.stop_task(task)

    # The watchdog.

    def create_watchdog_timer_task_ex(self, device, name, timeout_s):
        if not self.model.has_watchdog:
            refuse(Code.WATCHDOG_TIMER_NOT_SUPPORTED)
        self.tasks.append(Task("watchdog", timeout_s=timeout_s))
        return self.tasks[-1], True

    def cfg_watchdog_do_expir_states(self, task, line, states):
        assert list(states) == [(Level.LOW if self.enabling is Level.HIGH else Level.HIGH).value]
        self._add_channel(task, "do", line)

    def get_watchdog_attribute_bool(self, task, lines, attribute):
        return {0x21A8: self.expired}[attribute]

    def control_watchdog_task(self, task, action):
        if action == WDTTaskAction.CLEAR_EXPIRATION.value:
            self.expired = False
        elif self.expired:
            refuse(Code.CANT_RESET_EXPIRED_WATCHDOG)
        task.fed_at_s = self.clock.now_s


def convert(volts, range_v):
    """16 bits over the range and 5% more."""
    code_v = 1.05 * range_v / 2**15
    return np.clip(np.round(np.asarray(volts, dtype=float) / code_v), -(2**15), 2**15 - 1) * code_v


class Link:
    """The cable to a card. It logs the calls; `before` and `after` get each call's name, and may raise."""

    def __init__(self, card):
        self.card, self.calls, self.plugged_in = card, [], True
        self.before = self.after = lambda name: None

    def __getattr__(self, name):
        method = getattr(self.card, name)

        def call(*arguments):
            self.calls.append(name)
            self.card.tick()
            self.before(name)
            if not self.plugged_in and name == "clear_task":
                # The computer forgets the task, and the card goes on as it was.
                arguments[0].aborted, arguments[0].reserved = True, False
                return None
            if not self.plugged_in:
                refuse(Code.DEV_CANNOT_BE_ACCESSED)
            result = method(*arguments)
            self.after(name)
            return result

        return call

    def plug_in(self):
        self.card.tick()
        self.card.tasks = self.card.leaked
        self.plugged_in = True


def install(monkeypatch, model, respond=loopback):
    """Put a card beneath nidaqmx, and the enable line on that card's clock."""
    link = Link(Card(model, respond))
    monkeypatch.setattr("nidaqmx.utils._select_interpreter", lambda *_, **__: link)
    monkeypatch.setattr("mps_hardware.drivers.ni_enable.time", link.card.clock)
    return link
