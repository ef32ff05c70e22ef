"""Playing a tuned drive pulse after pulse: checked, staggered against hum, and in any input mode."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from mps_hardware.current import CLIPPED_FRACTION, Reading, check_tuned, read_current
from mps_hardware.daq import InputName, Trace
from mps_hardware.limits import peak
from mps_hardware.plan import build_burst
from mps_hardware.pulse import Pulse
from mps_hardware.receive import ReceiveSettings
from mps_hardware.rig import Rig
from mps_hardware.safety import SafeDaq
from mps_hardware.stepping import Climb
from mps_hardware.timeline import Timeline
from mps_hardware.tuning import TunedDrive
from mps_hardware.unsteadiness import silent_current_a, unsteady

_AGREEMENT = 3e-3
_ATTEMPTS = 3


class Sequencer:
    """`climb` hears of each measured current. `prove` returns once the next burst is known to be safe."""

    def __init__(
        self,
        rig: Rig,
        daq: SafeDaq,
        timeline: Timeline,
        tuned: TunedDrive,
        receive: ReceiveSettings,
        climb: Climb,
        prove: Callable[[], None],
    ) -> None:
        self._climb, self._prove = climb, prove
        self._rig, self._daq, self._timeline, self._receive = rig, daq, timeline, receive
        self._plan = plan = tuned.plan
        self._series_v, self._scatter = np.array(tuned.series_v), tuned.scatter
        self._grid_s = 1 / plan.frequency_hz
        self._burst = build_burst(rig, plan, self._series_v, np.array(tuned.amperes_per_volt))
        daq.approve(self._burst)
        self._ranges_v: dict[InputName, float] = {
            "signal": receive.input_range_v,
            "current": daq.current_range_v(plan),
        }
        if plan.mode == "paired":
            # A multiplexer settles best between equal ranges.
            self._ranges_v["current"] = max(self._ranges_v.values())
        lead_rad = np.angle(rig.current_monitor.response(plan.frequency_hz))
        self._probe_lead_s = float(lead_rad) / (2 * math.pi * plan.frequency_hz)

    def pulses(self, count: int, repeats: int, rest_s: float) -> Iterator[Pulse]:
        pitch_s = self._plan.pitch_s(count, max(rest_s, self._daq.cooling_s(self._burst)))
        self._prove()
        before = self._play_current(rest_s) if self._plan.mode == "alternating" else None
        slot_s = None
        for index in range(repeats * count):
            if before is None:
                self._prove()
                slot_s = self._slot_s(slot_s, rest_s)
                traces = self._daq.play(self._burst, self._ranges_v, not_before_s=slot_s, grid_s=self._grid_s)
                self._judge(traces["current"])
                pulse = self._pulse(traces["signal"], traces["current"], self._daq.began_at_s)
            else:
                pulse, before, slot_s = self._bracketed(before, slot_s, rest_s)
            yield pulse
            # The first pulse starts whenever the card is ready, and the others keep step with it.
            slot_s = (slot_s if index else pulse.time_s) + pitch_s

    def _bracketed(
        self, before: tuple[Trace, Reading], slot_s: float | None, rest_s: float
    ) -> tuple[Pulse, tuple[Trace, Reading], float]:
        """A signal burst counts only if the current bursts on both sides of it agree."""
        for attempt in range(1, _ATTEMPTS + 1):
            self._prove()
            slot_s = self._slot_s(slot_s, rest_s)
            signal = self._play_alone("signal", slot_s, self._grid_s)
            time_s = self._daq.began_at_s
            after = self._play_current(rest_s)
            size_a = abs(self._plan.series_a[1])
            change = abs(after[1].series_a[1] - before[1].series_a[1]) / size_a
            if attempt == _ATTEMPTS and change <= math.sqrt(2) * self._rig.tolerances.scatter:
                # It is no single glitch, but more scatter than tuning happened to see.
                self._scatter = max(self._scatter, change / math.sqrt(2))
            if change <= _AGREEMENT + 6 * (after[1].noise_a / size_a + self._scatter):
                current = Trace((before[0].volts + after[0].volts) / 2, after[0].range_v, after[0].skew_s)
                return self._pulse(signal, current, time_s), after, slot_s
            before = after
        with self._daq.zero_on_error():
            hum = silent_current_a(self._rig, self._daq, self._plan)[1] / size_a
            raise unsteady(self._rig, self._plan, change / math.sqrt(2), hum)

    def _play_current(self, rest_s: float) -> tuple[Trace, Reading]:
        trace = self._play_alone("current", self._slot_s(None, rest_s))
        return trace, self._judge(trace)

    def _play_alone(self, name: InputName, slot_s: float, grid_s: float = 0.0) -> Trace:
        ranges_v = {name: self._ranges_v[name]}
        return self._daq.play(self._burst, ranges_v, not_before_s=slot_s, grid_s=grid_s)[name]

    def _slot_s(self, slot_s: float | None, rest_s: float) -> float:
        """A slot that comes too early moves by whole drive periods, which keeps hum's phase as planned."""
        ready_s = max(self._timeline.now_s(), self._daq.cool_at_s, self._daq.ended_at_s + rest_s)
        if slot_s is None:
            slot_s = ready_s
        elif (late_periods := (ready_s - slot_s) * self._plan.frequency_hz) > 1e-6:
            slot_s += math.ceil(late_periods) / self._plan.frequency_hz
        return slot_s

    def _judge(self, trace: Trace) -> Reading:
        with self._daq.zero_on_error():
            reading = read_current(self._rig, self._plan, trace)
            self._climb.follow(self._series_v, reading)
            check_tuned(self._rig, self._plan, reading)
        return reading

    def _pulse(self, signal: Trace, current: Trace, time_s: float) -> Pulse:
        ceiling_v = min(signal.range_v, self._rig.preamplifier.max_output_v)
        return Pulse(
            self._plan,
            self._receive,
            signal.volts,
            current.volts / self._rig.monitor_v_per_a,
            time_s,
            not peak(signal.volts) < CLIPPED_FRACTION * ceiling_v,
            signal.skew_s,
            current.skew_s + self._probe_lead_s,
        )
