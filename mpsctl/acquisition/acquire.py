"""One sitting at the rig: check, connect, start or resume a run file, measure, and record how it ended."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mps_analysis.errors import InputError, Remark, kind_of, require_positive
from mps_analysis.signal import Signal
from mps_hardware.bench import Bench
from mps_hardware.errors import RigFault, RigRefusal, Stopped
from mps_hardware.rig import Rig
from mpsctl.acquisition.agenda import Agenda, Attempt
from mpsctl.acquisition.messages import Answer, Control, NextSample, OnEvent, go_on
from mpsctl.acquisition.operator_link import OnPulse, OperatorLink
from mpsctl.acquisition.plan import Plan
from mpsctl.acquisition.sequence import RunSequencer
from mpsctl.acquisition.steps import remaining_steps
from mpsctl.fileio.new_files import existing_parent, require_new
from mpsctl.protocol import Protocol
from mpsctl.rigs.fault_files import connect
from mpsctl.storage import layout, reduction
from mpsctl.storage.acquisitions import Header
from mpsctl.storage.run import Run, bursts_of, headers_of, sound_acquisitions
from mpsctl.storage.writer import RunWriter, mend, writing


def acquire(
    protocol: Protocol,
    rig: Rig,
    path: Path,
    *,
    answer: Answer | None = None,
    on_event: OnEvent | None = None,
    next_sample: NextSample | None = None,
    control: Control | None = None,
    resume: bool = False,
    gain: float | None = None,
    bench: Bench | None = None,
    on_pulse: OnPulse | None = None,
) -> Run:
    """Measure into the run file at `path`. A caller that holds the rig already passes its `bench`."""
    if gain is not None:
        require_positive("The gain", gain)
    protocol, control = protocol.completed(), control or Control()
    resume = resume and path.exists()
    if not resume:
        require_new(path)
    elif (run := _run_to_resume(path, protocol, rig)).status == layout.COMPLETE and not control.has_requests:
        # A run that cannot be written to is still read whole.
        complete = Run(run.path)
        with suppress(InputError):
            mend(complete.path)
        return complete
    with ExitStack() as stack:
        writer, earlier = None, None
        if resume:
            # Another process may have gone on with the run until now, so it is read again once it is ours.
            writer = stack.enter_context(writing(path))
            earlier = _run_to_resume(path, protocol, rig)
            if earlier.status == layout.COMPLETE and not control.has_requests:
                return Run(path)
        samples = earlier.samples if earlier else protocol.samples
        added = samples[len(protocol.samples) :]
        sound = sound_acquisitions(earlier) if earlier else {}
        stored = list(sound.values())
        plan = Plan(protocol, rig)
        plan.admit(added)
        if answer is None and not rig.is_simulated:
            raise InputError(
                "On a real rig someone must move the vials: pass `answer`, which gets each prompt."
            )
        attempts = _unfinished(earlier, sound, plan, gain) if earlier else [Attempt(s) for s in samples]
        _require_room(path, plan.size_bytes(attempt.sample for attempt in attempts))
        connected = bench or stack.enter_context(connect(rig, stop=control.stop_event))
        # The card's own limits may differ from what the rig file led us to expect.
        plan = Plan(protocol, rig, connected.plan)
        plan.admit(added)
        receive = stored[-1].receive if stored else connected.receive
        connected.set_receive(receive if gain is None else receive.changed(gain=gain))
        if writer:
            writer.open()
        else:
            writer = stack.enter_context(writing(path))
            writer.create(protocol, rig)
        with _recording_the_end(writer, path):
            operator = OperatorLink(writer, answer or go_on, on_event, control, on_pulse)
            elapsed_s = _elapsed_s(earlier) if earlier else 0.0
            agenda = Agenda(plan, writer, operator, samples, stored, attempts)
            sequencer = RunSequencer(connected, plan, writer, operator, agenda, elapsed_s)
            writer.add_card(connected.daq_limits)
            if earlier:
                writer.log("note", "Resumed.", status=layout.UNFINISHED)
            if not connected.sets_preamplifier:
                text = f"The preamplifier must be at a gain of {connected.receive.gain:g}."
                operator.log("note", [Remark(text, "by hand")])
            operator.log("note", plan.notes)
            sequencer.run(next_sample, _unanswered(earlier, attempts) if earlier else ())
    return Run(path)


@contextmanager
def _recording_the_end(writer: RunWriter, path: Path) -> Iterator[None]:
    """The output is at zero before any error gets here."""
    try:
        try:
            yield
        except (InputError, RigRefusal) as refusal:
            # A refusal would say that nothing was driven.
            raise RigFault(f"The run cannot go on. {refusal}") from refusal
    except BaseException as error:
        stopped = isinstance(error, Stopped | KeyboardInterrupt | SystemExit)
        status = "stopped by the operator" if stopped else f"failed: {error}"
        # On a full disk the run stays marked as unfinished, which is true. Nothing may hide the error.
        with suppress(Exception):
            writer.log("end", f"{type(error).__name__}: {error}", status=status)
        if not writer.loss:
            error.add_note(f"{path} holds every finished acquisition. To go on, “resume” the run.")
        elif kind_of(error) != "not written":
            error.add_note(f"{path} no longer holds the run: {writer.loss}.")
        raise
    writer.log("end", layout.COMPLETE, status=layout.COMPLETE)


def _require_room(path: Path, needed_bytes: float) -> None:
    folder = existing_parent(path)
    free_bytes = shutil.disk_usage(folder).free
    if needed_bytes > free_bytes:
        raise InputError(
            f"The run needs {needed_bytes / 1e6:,.0f} MB, but {folder} has {free_bytes / 1e6:,.0f} MB free."
        )


def _run_to_resume(path: Path, protocol: Protocol, rig: Rig) -> Run:
    run = Run(path, amended=False)
    for kind, then, now in (("protocol", run.protocol, protocol), ("rig", run.rig, rig)):
        # How a run is analysed changes nothing that was measured.
        before, after = (
            each.model_dump(mode="json", warnings=False, exclude={"analysis"}) for each in (then, now)
        )
        if changes := list(_differences(before, after)):
            raise InputError(
                f"{path} was begun with another {kind}: {'; '.join(changes[:5])}. "
                "Undo the change, or start a new run and fit the two together."
            )
    return run


def _differences(then: Any, now: Any, key: str = "") -> Iterator[str]:
    if isinstance(then, dict) and isinstance(now, dict):
        for name in then | now:
            yield from _differences(then.get(name), now.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for number, pair in enumerate(zip(then, now, strict=True), 1):
            yield from _differences(*pair, f"{key}[{number}]")
    elif then != now:
        told = f"{key} was {then!r} and is now {now!r}"
        yield told if len(told) < 200 else f"{key} has changed"


def _unfinished(run: Run, sound: dict[int, Header], plan: Plan, gain: float | None) -> list[Attempt]:
    """In the order of an unbroken run: the sample in hand, a script's choice, then the protocol's."""
    attempts = []
    latest = {header.sample: header.attempt for header in headers_of(run)}
    for sample in (sample for sample in run.samples if sample.name not in run.skipped):
        number = max(latest.get(sample.name, 1), run.attempts_asked.get(sample.name, 1))
        key = (sample.name, number)
        done = {i: h for i, h in sound.items() if (h.sample, h.attempt) == key and not h.clipped}
        if not next(remaining_steps(run.protocol, plan.drives_of(sample), list(done.values())), None):
            continue
        # One gain holds across a triplet. A time series cannot be had again, so it keeps its points.
        if gain and run.protocol.points == 1 and any(h.receive.gain != gain for h in done.values()):
            number, done = number + 1, {}
        attempts.append(
            Attempt(sample, number, [reduction.reduce(h, bursts_of(run, i)) for i, h in done.items()])
        )
    planned = {sample.name for sample in run.protocol.samples}
    return sorted(attempts, key=lambda a: (a.sample.name not in latest, a.sample.name in planned))


def _unanswered(run: Run, attempts: list[Attempt]) -> list[Signal]:
    """The last sample's signals, if the run was cut off before a script's answer to them had begun."""
    headers, planned = headers_of(run), {sample.name for sample in run.protocol.samples}
    waiting = {attempt.sample.name for attempt in attempts}
    if not headers or headers[-1].sample in waiting or waiting - planned:
        return []
    return run.signals(samples=[headers[-1].sample])


def _elapsed_s(run: Run) -> float:
    """A simulated rig's clock may have run ahead of the wall's."""
    wall_s = (datetime.now(UTC) - datetime.fromisoformat(run.started_utc)).total_seconds()
    return max([wall_s, *(header.time_s for header in headers_of(run))])
