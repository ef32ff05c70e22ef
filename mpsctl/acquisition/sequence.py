"""Measuring the samples of a run, one after another, on a connected bench."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from mps_analysis.drive import Drive
from mps_analysis.recordings.bursts import burst_harmonics
from mps_analysis.signal import Signal
from mps_hardware.bench import Bench, BurstPlan, Pulse, TunedDrive
from mps_hardware.errors import RigFault
from mpsctl.acquisition.agenda import Agenda, Attempt, Skipped
from mpsctl.acquisition.chamber import Chamber
from mpsctl.acquisition.messages import NextSample
from mpsctl.acquisition.operator_link import OperatorLink
from mpsctl.acquisition.plan import Plan
from mpsctl.acquisition.steps import Step, remaining_steps
from mpsctl.protocol import Sample
from mpsctl.storage import quality, reduction
from mpsctl.storage.acquisitions import Bursts, Header, Role
from mpsctl.storage.writer import RunWriter

# A frozen drive that has drifted by more than this is tuned anew, so its empty serves no further sample.
_SHARED_DRIFT = 0.003


class _Clipped(Exception):
    def __init__(self, pulse: Pulse) -> None:
        self.pulse = pulse


class RunSequencer:
    def __init__(
        self,
        bench: Bench,
        plan: Plan,
        writer: RunWriter,
        operator: OperatorLink,
        agenda: Agenda,
        elapsed_s: float,
    ) -> None:
        self._bench, self._plan, self._writer, self._operator = bench, plan, writer, operator
        self._protocol, self._agenda = plan.protocol, agenda
        self._chamber = Chamber(bench, plan.rig, operator, plan.protocol.settle_s)
        self._clock_offset_s = elapsed_s - bench.now_s()
        self._tuned: dict[Drive, TunedDrive] = {}
        self._hum: dict[float, tuple[int, ...]] = {}
        self._last_empties: dict[Drive, tuple[Header, Bursts]] = {}

    def run(self, next_sample: NextSample | None, unanswered: Sequence[Signal] = ()) -> None:
        """`unanswered` are the signals of a sample that the script may have missed in an interruption."""
        agenda, control, signals = self._agenda, self._operator.control, list(unanswered)
        control.heed = agenda.heed
        try:
            while True:
                if next_sample and signals and (chosen := next_sample(signals)):
                    agenda.put_first(chosen)
                if not (attempt := agenda.take_next()):
                    return
                signals = self._attempt(attempt)
        except BaseException:
            # What was asked for just before a stop still holds when the run goes on.
            with suppress(Exception):
                agenda.heed()
            raise
        finally:
            control.heed = lambda: None

    def _attempt(self, attempt: Attempt) -> list[Signal]:
        """Empty if the sample was given up, or is to be measured again."""
        try:
            if (signals := self._measure(attempt)) is not None:
                return signals
            self._agenda.put_first(attempt.sample)
        except Skipped:
            self._operator.control.is_waiting = False
        self._chamber.distrust()
        self._last_empties.clear()
        return []

    def _measure(self, attempt: Attempt) -> list[Signal] | None:
        """None if the sample is to be measured again."""
        sample, operator = attempt.sample, self._operator
        try:
            self._take_steps(attempt)
        except _Clipped as clipped:
            self._lower_gain(sample, clipped.pulse)
            return None
        # A prompt or a script comes next, and either may put a hand into the chamber.
        self._bench.go_safe()
        signals = reduction.signals(sample, attempt.spectra, simulated=self._plan.rig.is_simulated)
        concerns = quality.concerns(attempt.spectra, self._protocol, sample, self._agenda.samples.values())
        operator.log("warning", concerns)
        signals = quality.with_concerns(signals, attempt.spectra, concerns)
        operator.tell("sample", sample.name, signals=tuple(signals))
        if concerns:
            self._last_empties.clear()
            # A time series cannot be had again: its sample has moved on.
            if self._protocol.points == 1 and operator.ask("repeat", f"Measure {sample.name} again?", sample):
                return None
        return signals

    def _take_steps(self, attempt: Attempt) -> None:
        sample, series = attempt.sample, self._protocol.time_series
        done = [spectrum.header for spectrum in attempt.spectra]
        frozen: dict[Drive, TunedDrive] = {}
        taken_s = [header.time_s - self._clock_offset_s for header in done if header.role == "sample"]
        if series and taken_s:
            self._chamber.recall(sample, first_in_s=taken_s[0])
        due_s, steps = None, remaining_steps(self._protocol, self._plan.drives_of(sample), done)
        if self._shares_empties(attempt):
            for drive in next(steps).points:
                header, bursts = self._last_empties[drive]
                header = replace(header, sample=sample.name, attempt=attempt.number, point=0)
                attempt.spectra.append(self._store(header, bursts))
                frozen[drive] = self._tuned[drive]
        self._last_empties.clear()
        for step in steps:
            if step.role == "empty":
                self._chamber.empty(sample)
            else:
                self._chamber.fill(sample)
                if series:
                    due_s = self._first_due_s(attempt, step) if due_s is None else due_s + series.interval_s
                    self._bench.wait(wait_s := max(due_s - self._bench.now_s(), 0))
                    self._operator.remaining_s -= wait_s
            for drive, point in step.points.items():
                self._operator.wait_while_paused()
                what = sample.name if step.role == "sample" else f"Empty chamber for {sample.name}"
                self._operator.tell("started", f"{what} at {drive.label}")
                if drive not in frozen:
                    frozen[drive] = self._tune(drive)
                self._chamber.age_sample()
                attempt.spectra.append(self._acquire(attempt, step.role, drive, point, frozen[drive]))
            if series and step.role == "sample":
                self._tell_point(attempt, len(step.points))

    def _shares_empties(self, attempt: Attempt) -> bool:
        """Whether those that closed the last sample can open this one. A repeat gets its own."""
        oldest_s = self._bench.now_s() + self._clock_offset_s - self._protocol.share_empties_s
        return (
            attempt.number == 1
            and not attempt.spectra
            and all(
                (last := self._last_empties.get(drive))
                and last[0].time_s > oldest_s
                and abs(last[0].measured_amplitude_t / drive.amplitude_t - 1) < _SHARED_DRIFT
                for drive in self._plan.drives_of(attempt.sample)
            )
        )

    def _first_due_s(self, attempt: Attempt, step: Step) -> float:
        """A resumed series goes on an interval after its last point, and does not rush to catch up."""
        series, now_s = self._protocol.time_series, self._bench.now_s()
        drive, point = next(iter(step.points.items()))
        for header in (spectrum.header for spectrum in attempt.spectra):
            if series and header.slot == (attempt.sample.name, drive, "sample", point - 1):
                began_s = header.time_s - self._plan.step_s(Step("sample", {drive: point})) / 2
                return max(now_s, began_s - self._clock_offset_s + series.interval_s)
        return now_s

    def _tell_point(self, attempt: Attempt, count: int) -> None:
        empties = [spectrum for spectrum in attempt.spectra if spectrum.header.role == "empty"]
        latest = [*empties, *attempt.spectra[-count:]]
        simulated = self._plan.rig.is_simulated
        signals = reduction.signals(attempt.sample, latest, simulated=simulated, background="before")
        self._operator.tell("point", attempt.sample.name, signals=tuple(signals))

    def _tune(self, drive: Drive) -> TunedDrive:
        burst = self._plan.bursts[drive]
        if drive.frequency_hz not in self._hum:
            self._hum[drive.frequency_hz] = hum = self._bench.listen(burst).hum_harmonics()
            if hum:
                where = f"harmonic{'s' if len(hum) > 1 else ''} {', '.join(map(str, hum))}"
                text = f"Mains hum shows at {where} of {drive.frequency_hz:g} Hz."
                self._operator.log("note", [f"{text} The pulses are staggered to average it out."])
        self._tuned[drive] = self._bench.tune(burst, start_from=self._tuned.get(drive))
        return self._tuned[drive]

    def _acquire(
        self, attempt: Attempt, role: Role, drive: Drive, point: int, tuned: TunedDrive
    ) -> reduction.Spectrum:
        burst, protocol = self._plan.bursts[drive], self._protocol
        bursts, pulse = self._record(burst, tuned)
        sensitivity_t_per_a = self._plan.rig.sensitivity_t_per_a
        span = (burst.samples_per_period, protocol.ramp_periods, protocol.periods)
        current_a = burst_harmonics(bursts.current_a, *span, 1)
        header = Header(
            sample=attempt.sample.name,
            attempt=attempt.number,
            role=role,
            point=point,
            drive=drive,
            receive=self._bench.receive,
            time_s=float(np.mean(bursts.pulse_times_s)),
            mode=burst.mode,
            sample_rate_hz=burst.sample_rate_hz,
            samples_per_period=burst.samples_per_period,
            ramp_periods=protocol.ramp_periods,
            periods=protocol.periods,
            signal_skew_s=pulse.signal_skew_s,
            current_skew_s=pulse.current_skew_s,
            sensitivity_t_per_a=sensitivity_t_per_a,
            measured_amplitude_t=reduction.field_amplitude_t(drive, current_a, sensitivity_t_per_a),
            clipped=pulse.signal_clipped,
            hum_harmonics=self._hum[drive.frequency_hz],
        )
        if protocol.share_empties_s and role == "empty":
            self._last_empties[drive] = header, bursts
        spectrum = self._store(header, bursts)
        if header.clipped:
            raise _Clipped(pulse)
        return spectrum

    def _record(self, burst: BurstPlan, tuned: TunedDrive) -> tuple[Bursts, Pulse]:
        """Each repeat's mean, and the pulse that speaks for all: the first that clipped, else the last."""
        protocol = self._protocol
        repeats, pulses = protocol.repeats, protocol.pulses
        length = burst.samples_per_period * (protocol.periods + 2 * protocol.ramp_periods)
        span = (burst.samples_per_period, protocol.ramp_periods, protocol.periods)
        highest = reduction.highest_harmonic(burst.samples_per_period)
        means = np.zeros((2, repeats, length), dtype=np.float32)
        kept = np.zeros((2, repeats, pulses, length), dtype=np.float32) if protocol.keep_pulses else None
        harmonics_v = np.zeros((repeats, pulses, highest), dtype=np.complex64)
        times_s = np.zeros((repeats, pulses))
        stream = self._bench.pulses(tuned, pulses, repeats=repeats, rest_s=protocol.rest_s)
        telling = None
        for repeat in range(repeats):
            total = np.zeros((2, length))
            for index, pulse in enumerate(islice(stream, pulses)):
                self._operator.on_pulse(pulse)
                total[0] += pulse.signal_v[:length]
                total[1] += pulse.current_a[:length]
                harmonics_v[repeat, index] = burst_harmonics(pulse.signal_v, *span, highest)
                times_s[repeat, index] = pulse.time_s + self._clock_offset_s
                if kept is not None:
                    kept[:, repeat, index] = pulse.signal_v[:length], pulse.current_a[:length]
                if telling is None or not telling.signal_clipped:
                    telling = pulse
            means[:, repeat] = total / pulses
        assert telling is not None
        bursts = Bursts(
            signal_v=means[0],
            current_a=means[1],
            pulse_harmonics_v=harmonics_v,
            pulse_times_s=times_s,
            pulse_signal_v=None if kept is None else kept[0],
            pulse_current_a=None if kept is None else kept[1],
        )
        return bursts, telling

    def _store(self, header: Header, bursts: Bursts) -> reduction.Spectrum:
        operator, drive, done = self._operator, header.drive, self._agenda.fill(header)
        self._writer.add_acquisition(header, bursts, done)
        operator.log("note", self._bench.take_notes())
        operator.done = done
        operator.remaining_s -= self._plan.step_s(Step(header.role, {drive: header.point}))
        operator.tell("stored", f"{header.sample} at {drive.label}", field_t=header.measured_amplitude_t)
        return reduction.reduce(header, bursts)

    def _lower_gain(self, sample: Sample, pulse: Pulse) -> None:
        """Clipped data are worthless, so the run goes on at a lower gain or not at all."""
        bench, advice = self._bench, f"{sample.name}: {self._bench.overload_advice(pulse)}"
        bench.go_safe()
        self._operator.log("warning", [advice])
        if (gain := bench.suggest_gain(pulse)) >= bench.receive.gain:
            raise RigFault(advice)
        question = f"Measure {sample.name} again at a gain of {gain:g}?"
        by_hand = "" if bench.sets_preamplifier else f"Set the preamplifier's gain to {gain:g} by hand. "
        if not self._operator.ask("repeat", by_hand + question, sample):
            raise RigFault(f"{advice} To go on, “resume” the run with “gain” {gain:g}.")
        bench.set_receive(bench.receive.changed(gain=gain))
