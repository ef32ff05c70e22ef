"""The one gate between the bench and any DAQ: limits, cooling, the measured current, and zeroing.

The current has two witnesses, the probe and the load. A burst must keep the limits by both, so either may be
wrong.
"""

import math
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from mps_hardware import black_box
from mps_hardware.black_box import FaultEvidence, OnFault
from mps_hardware.current import check_trace
from mps_hardware.daq import Daq, InputName, Trace
from mps_hardware.errors import LostTransfer, RigFault, Stopped, ZeroingFailed
from mps_hardware.exits import uninterrupted
from mps_hardware.limits import Burst, burst_faults, cooling_s, current_faults, peak, refuse
from mps_hardware.load import Load, witness_load
from mps_hardware.plan import BurstPlan
from mps_hardware.rig import Rig
from mps_hardware.timeline import Timeline

SWITCH_OFF = "SWITCH THE AMPLIFIER OFF NOW. The output could not be set to 0 V, so current may be flowing."
_ZEROING_ATTEMPTS = 3
# The card is set up during the last of a pause, so that this costs no time and does not move the start.
_LEAST_ARMING_S, _MOST_ARMING_S = 0.08, 0.5
_HOTTER_THAN_PLANNED = 1.005
_CURRENT_HEADROOM = 1.5
_WATCHED_BURSTS, _KEPT_BURSTS = 20, 3


class SafeDaq:
    def __init__(
        self,
        rig: Rig,
        daq: Daq,
        timeline: Timeline,
        stop: threading.Event,
        on_drive: Callable[[bool], None] | None = None,
        on_fault: OnFault | None = None,
    ) -> None:
        self._rig, self._daq, self._timeline, self._stop = rig, daq, timeline, stop
        self.card = daq.limits()
        self._on_drive = on_drive or (lambda _: None)
        self.load = witness_load(rig)
        self.probe_zero_v = 0.0  # Taken off every monitored trace.
        # The rms current by which the coil cools after each approved burst.
        self._approved: WeakKeyDictionary[Burst, float] = WeakKeyDictionary()
        # Held through a burst, so that a shutdown from another thread waits for the ramp down.
        self._card_lock = threading.RLock()
        self._closed = False
        self.cool_at_s = timeline.now_s()
        self._asked_at_s = self.began_at_s = self.ended_at_s = -math.inf
        # Of the last burst: how long the card took to get ready, and then beyond the burst's own length.
        self.setup_s = self.overrun_s = 0.0
        self.lost_transfers = 0
        self._were_lost: deque[bool] = deque(maxlen=_WATCHED_BURSTS)
        self._last_bursts: deque[tuple[Burst, dict[InputName, Trace]]] = deque(maxlen=_KEPT_BURSTS)
        self._on_fault = on_fault
        self._reported: WeakSet[BaseException] = WeakSet()

    def approve(self, burst: Burst, *, monitored: bool = True) -> None:
        """Refuse a burst that breaks a limit. One that passes is made read-only, and is not checked again."""
        if burst in self._approved:
            return
        refuse(self._rig, burst.label, burst_faults(self._rig, self.card, burst))
        # With the amplifier off and unplugged, the worst load would leave too few volts to test the card.
        drawn = self.load.driven_by(burst) if monitored else burst
        if faults := current_faults(self._rig, drawn, self.load.sensitivity_t_per_a):
            refuse(self._rig, f"{burst.label} into {self.load.name}", [*faults, self.load.advice])
        burst.output_v.flags.writeable = False
        rounding = self.card.rounding_share(peak(drawn.output_v))
        self._approved[burst] = max(burst.rms_current_a, (1 + rounding) * drawn.rms_current_a)

    @contextmanager
    def going_by(self, load: Load) -> Iterator[None]:
        """For the calibration in which a gaussmeter narrows the worst load down."""
        before, self.load = self.load, load
        try:
            yield
        finally:
            self.load = before

    def current_range_v(self, plan: BurstPlan) -> float:
        peak_v = _CURRENT_HEADROOM * plan.peak_current_a * self._rig.monitor_v_per_a
        return self.card.range_for_v(peak_v + abs(self.probe_zero_v))

    def wait_until(self, time_s: float) -> None:
        with self.zero_on_error():
            self._wait_until(time_s)

    def _wait_until(self, time_s: float) -> None:
        if (left_s := time_s - self._timeline.now_s()) > 0 and not self._stop.is_set():
            self._timeline.wait(left_s, self._stop)
        if self._stop.is_set():
            raise Stopped("Stopped by the operator.")

    def play(
        self,
        burst: Burst,
        input_ranges_v: Mapping[InputName, float],
        *,
        not_before_s: float = -math.inf,
        grid_s: float = 0.0,
        monitored: bool = True,
    ) -> dict[InputName, Trace]:
        """Play a burst once the coil has cooled, and again if its transfer is lost.

        A late start moves by whole multiples of `grid_s`, which keeps the phase of hum as planned.
        `monitored` says that the amplifier is on, and that the current input shows the probe.
        """
        self.approve(burst, monitored=monitored)
        while True:
            arming_s = min(max(1.5 * self.setup_s, _LEAST_ARMING_S), _MOST_ARMING_S)
            self.wait_until(self._start_s(not_before_s, grid_s) - arming_s)
            # A burst ends at zero by itself, so letting it finish is safer than cutting it short.
            with self._holding_card():
                try:
                    traces = self._play_once(burst, input_ranges_v, not_before_s, grid_s)
                except LostTransfer as loss:
                    self._get_over(loss, burst)
                    continue
                self._were_lost.append(False)
                if monitored and "current" in traces:
                    traces = traces | {"current": self._checked(burst, traces["current"])}
                return traces

    def _checked(self, burst: Burst, raw: Trace) -> Trace:
        check_trace(self._rig, burst.label, raw, self.probe_zero_v)
        volts = raw.volts - self.probe_zero_v
        measured_a = math.sqrt(np.dot(volts, volts) / len(volts)) / self._rig.monitor_v_per_a
        if measured_a > _HOTTER_THAN_PLANNED * self._approved[burst] and burst.output_v.any():
            self._approved[burst] = measured_a
            self._book_heat(burst)
        return replace(raw, volts=volts)

    @contextmanager
    def _holding_card(self) -> Iterator[None]:
        with uninterrupted(), self._card_lock, self.zero_on_error():
            if self._closed:
                raise Stopped("The bench is closed.")
            yield

    @contextmanager
    def lending_daq(self) -> Iterator[Daq]:
        """The bare card, for testing what this gate relies on. The borrower must keep the limits."""
        self.wait_until(self.cool_at_s)
        with self._holding_card():
            yield self._daq
            self.zero()

    def _start_s(self, not_before_s: float, grid_s: float) -> float:
        ready_s = max(self._timeline.now_s(), self.cool_at_s, not_before_s)
        if not grid_s:
            return ready_s
        return not_before_s + math.ceil((ready_s - not_before_s) / grid_s - 1e-6) * grid_s

    def _play_once(
        self, burst: Burst, input_ranges_v: Mapping[InputName, float], not_before_s: float, grid_s: float
    ) -> dict[InputName, Trace]:
        self._asked_at_s = self._timeline.now_s()
        traces: dict[InputName, Trace] = {}

        def when_armed() -> None:
            self.setup_s = self._timeline.now_s() - self._asked_at_s
            self._wait_until(self._start_s(not_before_s, grid_s))
            self.began_at_s = self._timeline.now_s()
            self.ended_at_s = self.began_at_s + burst.duration_s
            if burst.rms_current_a:
                self._book_heat(burst)
                self._on_drive(True)

        black_box.note(f"Burst of {burst.label}, recording {dict(input_ranges_v)} V")
        self._last_bursts.append((burst, traces))
        traces |= self._daq.play(
            burst.output_v,
            burst.sample_rate_hz,
            input_ranges_v,
            when_armed=when_armed,
            samples_per_step=burst.samples_per_step,
        )
        self.overrun_s = self._timeline.now_s() - self.ended_at_s
        self._on_drive(False)
        self._require_whole(burst, traces, input_ranges_v)
        return traces

    def _get_over(self, loss: LostTransfer, burst: Burst) -> None:
        """The output may have stood still at any value, so the coil cools as if it was the peak."""
        self._zero(loss)
        black_box.note(f"Lost: {loss}")
        at_dc = max(burst.amperes_per_volt_at_dc, self.load.amperes_per_volt)
        now_s, stuck_a = self._timeline.now_s(), peak(burst.output_v) * at_dc
        stuck_s = max(now_s - self.began_at_s, 0) if self.began_at_s >= self._asked_at_s else 0.0
        self.cool_at_s = max(self.cool_at_s, now_s + cooling_s(self._rig, stuck_s, stuck_a))
        self.lost_transfers += 1
        self._were_lost.append(True)
        if (lost := sum(self._were_lost)) > self._rig.tolerances.lost_transfers:
            raise RigFault(
                f"{lost} of the last {len(self._were_lost)} bursts were lost on their way, and "
                f"tolerances.lost_transfers allows {self._rig.tolerances.lost_transfers}. {loss}"
            ) from loss

    def cooling_s(self, burst: Burst) -> float:
        """The pause after an approved burst."""
        return cooling_s(self._rig, burst.duration_s, self._approved[burst])

    def _book_heat(self, burst: Burst) -> None:
        self.cool_at_s = self.ended_at_s + self.cooling_s(burst)

    @staticmethod
    def _require_whole(
        burst: Burst, traces: Mapping[InputName, Trace], asked: Mapping[InputName, float]
    ) -> None:
        for name in asked:
            if (count := len(traces[name].volts) if name in traces else 0) != len(burst.output_v):
                raise LostTransfer(
                    f"Drive {burst.label}: the {name} input gave {count} of {len(burst.output_v)} samples. "
                    "Plug the DAQ straight into the computer, or lower daq.sample_rate_hz."
                )

    @contextmanager
    def zero_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.zero(error)
            raise

    def zero(self, cause: BaseException | None = None) -> None:
        """Put the output at 0 V, or else raise ZeroingFailed, which repeats the `cause`."""
        try:
            self._zero(cause)
        except ZeroingFailed as failure:
            self._report(failure)
            raise
        self._report(cause)

    def _report(self, error: BaseException | None) -> None:
        if self._on_fault and isinstance(error, RigFault) and error not in self._reported:
            self._reported.add(error)
            steps, bursts = black_box.recent_steps(), list(self._last_bursts)
            # Nothing may hide the fault.
            with suppress(Exception):
                self._on_fault(error, FaultEvidence(self._rig, self.card.identity, steps, bursts))

    def _zero(self, cause: BaseException | None) -> None:
        with uninterrupted(), self._card_lock:
            if self._closed:
                return
            if (failure := self._try_zeroing()) is None:
                with suppress(Exception):
                    self._on_drive(False)
            elif not isinstance(cause, ZeroingFailed):
                # An exception can be swallowed, or raised where nobody looks.
                with suppress(OSError, ValueError):
                    print(f"\a\n{'!' * 79}\n{SWITCH_OFF}\n{'!' * 79}", file=sys.stderr, flush=True)
                reasons = dict.fromkeys(filter(None, (SWITCH_OFF, str(cause or ""), str(failure))))
                raise ZeroingFailed("\n".join(reasons)) from failure

    def _try_zeroing(self) -> BaseException | None:
        failure = None
        for _ in range(_ZEROING_ATTEMPTS):
            try:
                self._daq.go_safe()
            except BaseException as error:
                failure = error
            else:
                return None
        return failure

    def close(self, cause: BaseException | None = None) -> None:
        """Zero the output and let go of the card. Any thread may call it, and more than once."""
        with uninterrupted(), self._card_lock:
            if self._closed:
                return
            try:
                self.zero(cause)
            finally:
                self._closed = True
                # The output is what matters, and a failure here must not hide what happened to it.
                with suppress(Exception):
                    self._daq.close()
