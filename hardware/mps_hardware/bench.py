"""A rig that is connected and safe: the one object through which fields are played and recorded."""

import math
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mps_hardware import ownership, probe
from mps_hardware.black_box import OnFault
from mps_hardware.current import Reading, disagreement
from mps_hardware.daq import Daq, DaqLimits, InputName, Trace
from mps_hardware.errors import RigFault, RigRefusal
from mps_hardware.exits import guard_rig, keeping_awake
from mps_hardware.hum import Silence
from mps_hardware.limits import Burst
from mps_hardware.plan import BurstPlan, build_burst, plan_burst
from mps_hardware.pulse import Pulse
from mps_hardware.receive import Preamplifier, ReceiveSettings, suggest_gain
from mps_hardware.rig import Rig
from mps_hardware.safety import SafeDaq
from mps_hardware.sequencer import Sequencer
from mps_hardware.stepping import Climb, LoadMemory
from mps_hardware.timeline import Timeline, WallTimeline
from mps_hardware.tuning import TunedDrive, confirm, tune
from mps_hardware.unsteadiness import causes
from mps_hardware.waveform import BurstShape, FieldRequest, Samples

if TYPE_CHECKING:
    from mps_hardware.simulated.rig import SimulatedRig

__all__ = ["Bench", "BurstPlan", "Pulse", "TunedDrive", "open_bench", "plan_burst"]

_LISTEN_S = 0.2
_IDLE_AFTER_S, _LEFT_AFTER_S = 1, 60
_ZERO_HOLDS_S = 60
_GAIN_ATTEMPTS = 16


class Bench:
    """Made by `open_bench`. One thread works on it; any thread may set its stop event."""

    def __init__(
        self,
        rig: Rig,
        daq: SafeDaq,
        timeline: Timeline,
        preamplifier: Preamplifier | None,
        simulator: "SimulatedRig | None",
    ) -> None:
        self.rig, self.simulator = rig, simulator
        self._daq, self._timeline, self._preamplifier = daq, timeline, preamplifier
        self._memory = LoadMemory()
        self._zero_taken_at_s, self._holds_dc = -math.inf, False
        self._own_plans: set[BurstPlan] = set()
        self._notes: dict[Hashable, str] = {}  # By their subject, so that each is told once.
        self._told: set[Hashable] = set()
        self._lost_told = 0
        self._send(rig.receive)

    @property
    def daq_limits(self) -> DaqLimits:
        return self._daq.card

    @property
    def gate(self) -> SafeDaq:
        """For tests of the card itself."""
        return self._daq

    def take_notes(self) -> list[str]:
        """What was put up with since the last call."""
        notes = [text for subject, text in self._notes.items() if subject not in self._told]
        self._told |= self._notes.keys()
        if lost := self._daq.lost_transfers - self._lost_told:
            which = "A burst was lost on its" if lost == 1 else f"{lost} bursts were lost on their"
            notes.append(
                f"{which} way to or from the card. The output was zeroed, and each was played again."
            )
        self._lost_told += lost
        return notes

    def now_s(self) -> float:
        return self._timeline.now_s()

    def wait(self, seconds: float) -> None:
        """Raises Stopped as soon as the stop event is set."""
        _require_time("The wait", seconds)
        self._daq.wait_until(self.now_s() + seconds)

    def go_safe(self) -> None:
        """Zero the output and disable the amplifier until the next burst, as before a hand goes in."""
        self._memory.was_left = True
        self._daq.zero()

    def plan(self, request: FieldRequest, shape: BurstShape, *, calibration: bool = False) -> BurstPlan:
        return plan_burst(self.rig, request, shape, self.daq_limits, calibration=calibration)

    def tune(self, plan: BurstPlan, start_from: TunedDrive | None = None) -> TunedDrive:
        """`start_from` saves bursts if it was tuned to the same plan, and is ignored otherwise."""
        self._require_own(plan)
        self._notice_pause()
        with self._driving():
            try:
                tuned = tune(self.rig, self._climb(plan), start_from)
                self._daq.approve(
                    build_burst(self.rig, plan, np.array(tuned.series_v), np.array(tuned.amperes_per_volt))
                )
            except RigRefusal as refusal:
                raise RigFault(
                    f"Tuning stopped, since its next step would break a limit. {refusal}"
                ) from None
        if tuned.scatter > self.rig.tolerances.tuning_error:
            found = causes(tuned.scatter, tuned.hum)
            self._notes[plan.request] = f"At {plan.request.label}, {found}. That is averaged out."
        if note := disagreement(self.rig, plan, tuned.amperes_per_volt[1]):
            self._notes["witnesses"] = note
        return tuned

    def approach(self, short: BurstPlan, long: BurstPlan) -> tuple[Reading, float]:
        """Play as much of a long calibration burst as fits, after short ones of the same drive.

        The probe need not agree with the load. Returns the current, and the output's amplitude in volts.
        """
        self._require_own(long)
        self._notice_pause()
        slopes = self.rig.amperes_per_volt(short.frequencies_hz)
        with self._driving():
            climb = self._climb(short)
            for plan in (short, short, short, long):
                climb.plan = plan
                series_v = short.series_a / slopes
                reading, fraction = climb.step(series_v, slopes, 1.0)
                slopes = slopes * reading.series_a[1] / (fraction * short.series_a[1])
        return reading, 2 * fraction * abs(series_v[1])

    def _climb(self, plan: BurstPlan) -> Climb:
        """A new way up, once the probe is fit for it."""
        if self.now_s() - self._zero_taken_at_s > _ZERO_HOLDS_S:
            self._memory.idle_peaks = probe.take_zero(self.rig, self._daq, plan)
            self._zero_taken_at_s = self.now_s()
        if plan.request.offset_t and not self._holds_dc:
            probe.require_dc(self.rig, self._daq, plan, self._memory.idle_peaks[0])
            self._holds_dc = True
        return Climb(self.rig, self._daq, self._memory, plan)

    @contextmanager
    def _driving(self) -> Iterator[None]:
        """After a fault, nothing that was measured before it is relied on."""
        try:
            with self._daq.zero_on_error():
                yield
        except RigFault:
            self._memory.forget()
            self._zero_taken_at_s, self._holds_dc = -math.inf, False
            raise

    def _notice_pause(self) -> None:
        if self.now_s() - self._daq.cool_at_s > _IDLE_AFTER_S:
            self._memory.latest = None
        if self.now_s() - self._daq.ended_at_s > _LEFT_AFTER_S:
            self._memory.was_left = True

    def pulses(
        self, tuned: TunedDrive, count: int, *, rest_s: float = 0.0, repeats: int = 1
    ) -> Iterator[Pulse]:
        """`repeats` groups of `count` pulses, spaced so that hum cancels in the mean of each group.

        Between bursts the coil rests for `rest_s`, or longer if it must.
        """
        if min(count, repeats) < 1:
            raise RigRefusal(
                f"{repeats} repeats of {count} pulses were asked for, but each must be at least 1."
            )
        _require_time("rest_s", rest_s)
        self._require_own(tuned.plan)
        climb = Climb(self.rig, self._daq, self._memory, tuned.plan)
        prove = partial(self._prove, climb, tuned)
        sequencer = Sequencer(self.rig, self._daq, self._timeline, tuned, self.receive, climb, prove)
        return self._guarded(sequencer.pulses(count, repeats, rest_s), count * repeats)

    def _prove(self, climb: Climb, tuned: TunedDrive) -> None:
        """Since the last burst the caller may have left the rig, or the current may have crept up."""
        self._notice_pause()
        if not climb.is_proven(np.array(tuned.series_v)):
            confirm(self.rig, self._climb(tuned.plan), tuned)

    def _guarded(self, pulses: Iterator[Pulse], count: int) -> Iterator[Pulse]:
        for _ in range(count):
            with self._driving():
                pulse = next(pulses)
            yield pulse

    def listen(self, plan: BurstPlan) -> Silence:
        """Record with the drive off, for long enough to tell the lines of mains hum apart."""
        self._notice_pause()
        seconds = min(_LISTEN_S, self.rig.limits.max_burst_s)
        zeros = np.zeros(max(2, math.floor(seconds * plan.sample_rate_hz)))
        burst = Burst("a silent record", zeros, zeros, plan.sample_rate_hz, 0.0)
        trace = self._daq.play(burst, {"signal": self.receive.input_range_v})["signal"]
        return Silence(trace.volts, plan.sample_rate_hz, plan.frequency_hz, plan.shape.periods)

    def play_untuned(
        self,
        output_v: Samples,
        sample_rate_hz: float,
        input_ranges_v: Mapping[InputName, float],
        *,
        monitored: bool = False,
    ) -> dict[InputName, Trace]:
        """Play a test signal. The limits hold as if the amplifier were on, which `monitored` says it is."""
        self._memory.was_left = True
        output_v = np.array(output_v, dtype=float)
        amperes_per_volt = self.rig.amperes_per_volt(np.fft.rfftfreq(2 * len(output_v), 1 / sample_rate_hz))
        current_a = np.fft.irfft(np.fft.rfft(output_v, 2 * len(output_v)) * amperes_per_volt)[: len(output_v)]
        burst = Burst("a test signal", output_v, current_a, sample_rate_hz, abs(amperes_per_volt[0]))
        return self._daq.play(burst, input_ranges_v, monitored=monitored)

    def _require_own(self, plan: BurstPlan) -> None:
        if plan not in self._own_plans:
            if plan != self.plan(plan.request, plan.shape, calibration=plan.calibration):
                raise RigRefusal(
                    f"Drive {plan.request.label} was planned for another card, rig file or calibration. "
                    "Plan and tune it again on this bench."
                )
            self._own_plans.add(plan)

    @property
    def receive(self) -> ReceiveSettings:
        return self._receive

    @property
    def sets_preamplifier(self) -> bool:
        """If not, the operator must set it by hand to what `receive` says."""
        return self.rig.preamplifier.driver != "manual"

    def set_receive(self, settings: ReceiveSettings) -> None:
        """The input range becomes the card's smallest that holds the one asked for."""
        if settings != self._receive:
            self._send(settings)

    def _send(self, settings: ReceiveSettings) -> None:
        faults = self.rig.preamplifier.faults(settings)
        card = self.daq_limits
        ranges_v = [range_v for range_v in card.input_ranges_v if range_v >= settings.input_range_v]
        if not ranges_v:
            faults.append(
                f"input_range_v is {settings.input_range_v:g} V, but the widest range of {card.product} is "
                f"{max(card.input_ranges_v):g} V."
            )
        if faults:
            raise RigRefusal(" ".join(faults))
        settings = settings.changed(input_range_v=min(ranges_v))
        if self._preamplifier is not None:
            self._preamplifier.apply(settings)
        elif self.simulator is not None:
            self.simulator.receive = settings
        self._receive = settings

    def suggest_gain(self, pulse: Pulse) -> float:
        """The gain at which this pulse would fill at most half of the preamplifier's and the card's range."""
        ceiling_v = min(pulse.receive.input_range_v, self.rig.preamplifier.max_output_v)
        return suggest_gain(pulse.receive.gain, pulse.signal_peak_v, ceiling_v)

    def overload_advice(self, pulse: Pulse) -> str:
        gain, lower = pulse.receive.gain, self.suggest_gain(pulse)
        step = f"Lower the gain from {gain:g} to {lower:g} or less, or null" if lower < gain else "Null"
        return (
            f"Drive {pulse.plan.request.label}: the signal is clipped at {pulse.signal_peak_v:.2f} V, so the "
            f"preamplifier or the DAQ's input is overloaded. {step} the gradiometer. Check also that the "
            f"preamplifier really is at a gain of {gain:g}."
        )

    def auto_gain(self, tuned: TunedDrive) -> ReceiveSettings:
        """Set the gain that suits this drive and whatever is in the chamber."""
        if not self.sets_preamplifier:
            raise RigRefusal(
                f"The preamplifier of rig {self.rig.name!r} is set by hand, so set its gain there."
            )
        for _ in range(_GAIN_ATTEMPTS):
            pulse = next(self.pulses(tuned, 1))
            gain = self.suggest_gain(pulse)
            if pulse.signal_clipped and gain >= self.receive.gain:
                break
            self.set_receive(self.receive.changed(gain=gain))
            if not pulse.signal_clipped:
                return self.receive
        with self._daq.zero_on_error():
            raise RigFault(self.overload_advice(pulse))


def _require_time(name: str, seconds: float) -> None:
    if not 0 <= seconds < math.inf:
        raise RigRefusal(f"{name} is {seconds:g} s, but must be a finite time of 0 or more.")


@contextmanager
def open_bench(
    rig: Rig,
    *,
    stop: threading.Event | None = None,
    real_time: bool = False,
    on_drive: Callable[[bool], None] | None = None,
    on_fault: OnFault | None = None,
    accepts_stand_in: bool = False,
    simulator: "SimulatedRig | None" = None,
    daq: Daq | None = None,
) -> Iterator[Bench]:
    """Own the rig, with its output zeroed on the way in and on every way out.

    Setting `stop` raises Stopped after the burst in progress. `on_drive` hears True before each burst and
    False once the output is at zero again. `real_time` makes a new simulated rig take as long as a real one.
    `on_fault` gets each fault with what led up to it.
    `simulator` and `daq` stand in for the ones that the rig file names.
    """
    rig.require_complete()
    if simulator is None and rig.is_simulated:
        from mps_hardware.simulated.rig import SimulatedRig

        simulator = SimulatedRig(rig, real_time=real_time)
    timeline = WallTimeline() if simulator is None else simulator.timeline
    with ExitStack() as stack:
        stack.enter_context(ownership.own(rig) if simulator is None else simulator.owned())
        daq = daq or _connect_daq(rig, simulator)
        safe = SafeDaq(rig, daq, timeline, stop or threading.Event(), on_drive, on_fault)
        if safe.card.is_stand_in and not accepts_stand_in:
            raise RigFault(stand_in_advice(rig))
        if simulator is None:
            stack.enter_context(keeping_awake())
            safe.cool_at_s += ownership.cooling_left_s(rig)
            stack.callback(lambda: ownership.leave_cooling(rig, safe.cool_at_s - timeline.now_s()))
        instruments = stack.enter_context(ExitStack())
        stack.enter_context(guard_rig(safe.close))
        stack.push(lambda _, error, __: safe.close(error))
        safe.zero()
        preamplifier = None
        if rig.preamplifier.driver == "sr560" and simulator is None:
            from mps_hardware.drivers.sr560 import Sr560

            preamplifier = Sr560(rig.preamplifier)
            instruments.callback(preamplifier.close)
        yield Bench(rig, safe, timeline, preamplifier, simulator)


def stand_in_advice(rig: Rig) -> str:
    return (
        f"{rig.daq.device} is a simulated device of NI MAX, which measures nothing. Set daq.device to a real "
        "card."
    )


def _connect_daq(rig: Rig, simulator: "SimulatedRig | None") -> Daq:
    if rig.is_simulated and simulator is not None:
        from mps_hardware.simulated.daq import SimulatedDaq

        return SimulatedDaq(simulator)
    return rig.daq.load_driver().connect(rig)
