"""Which samples are still to be measured. Each change to that is kept in the run."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from mps_analysis.errors import InputError
from mps_hardware.errors import RigRefusal
from mpsctl.acquisition.operator_link import OperatorLink
from mpsctl.acquisition.plan import Plan
from mpsctl.protocol import MAX_SAMPLES, Sample
from mpsctl.storage import reduction
from mpsctl.storage.acquisitions import Header
from mpsctl.storage.writer import RunWriter


@dataclass
class Attempt:
    """A go at one sample, with what was measured of it before an interruption."""

    sample: Sample
    number: int = 1
    spectra: list[reduction.Spectrum] = field(default_factory=list)


class Skipped(Exception):
    """The operator has given up the sample in hand."""


class Agenda:
    def __init__(
        self,
        plan: Plan,
        writer: RunWriter,
        operator: OperatorLink,
        samples: Sequence[Sample],
        stored: Sequence[Header],
        attempts: Sequence[Attempt],
    ) -> None:
        self._plan, self._writer, self._operator = plan, writer, operator
        self.samples = {sample.name: sample for sample in samples}
        self._numbers = {header.sample: header.attempt for header in stored}
        self._filled: dict[str, set[object]] = {}
        self._waiting = deque(attempts)
        self._in_hand: Attempt | None = None
        for header in stored:
            self.fill(header)
        self._count()

    def fill(self, header: Header) -> int:
        """Returns how many steps of the protocol are done."""
        self._numbers[header.sample] = header.attempt
        if not header.clipped:
            self._filled.setdefault(header.sample, set()).add(header.slot)
        return sum(map(len, self._filled.values()))

    def take_next(self) -> Attempt | None:
        self._in_hand = None
        self.heed()
        while not self._waiting:
            if not self._operator.linger():
                return None
            self.heed()
        self._operator.remaining_s = sum(self._plan.sample_s(each.sample) for each in self._waiting)
        self._in_hand = attempt = self._waiting.popleft()
        if not attempt.spectra:
            attempt.number = max(attempt.number, self._numbers.get(attempt.sample.name, 0) + 1)
        return attempt

    def put_first(self, sample: Sample) -> None:
        """A known sample is measured again."""
        name, in_hand = sample.name, self._in_hand
        if self.samples.get(name) == sample:
            begun = in_hand.number if in_hand and in_hand.sample.name == name else 0
            self._writer.add_request("repeat", name, max(begun, self._numbers.get(name, 0)) + 1)
        else:
            self._admit(sample)
        self._drop(name)
        self._waiting.appendleft(Attempt(sample))
        self._count()

    def heed(self) -> None:
        """Take in the requests. Raises Skipped if one gives up the sample in hand."""
        in_hand = self._in_hand
        for kind, subject in self._operator.control.take_requests():
            if isinstance(subject, Sample):
                self._add(subject)
            elif subject in self.samples and kind == "repeat":
                self.put_first(self.samples[subject])
            elif subject in self.samples:
                self._skip(subject)
        if in_hand and not self._in_hand:
            raise Skipped

    def _add(self, sample: Sample) -> None:
        try:
            self._admit(sample)
        except (InputError, RigRefusal) as refusal:
            # A slip of the hand must not end the run.
            self._operator.log("warning", [f"{sample.name} was not added. {refusal}"])
            return
        self._waiting.append(Attempt(sample))
        self._count()

    def _skip(self, name: str) -> None:
        is_in_hand = self._in_hand is not None and self._in_hand.sample.name == name
        if self._drop(name) or is_in_hand:
            self._writer.add_request("skip", name, 0)
            if is_in_hand:
                self._in_hand = None
            self._count()
            self._operator.tell("skipped", name)

    def _drop(self, name: str) -> bool:
        before = len(self._waiting)
        self._waiting = deque(attempt for attempt in self._waiting if attempt.sample.name != name)
        return len(self._waiting) < before

    def _admit(self, sample: Sample) -> None:
        if sample.name in self.samples:
            raise InputError(
                f"The run already has a different sample named {sample.name!r}. Rename this one."
            )
        if len(self.samples) >= MAX_SAMPLES:
            raise InputError(f"The run has {MAX_SAMPLES:,} samples, which is the limit. Start another.")
        self._plan.admit([sample])
        self._writer.add_sample(sample, self._plan.protocol.acquisitions_of(sample))
        self.samples[sample.name] = sample
        self._operator.tell("added", sample.name)

    def _count(self) -> None:
        due = {each.sample.name: each.sample for each in (*self._waiting, self._in_hand) if each}
        done = {name: len(slots) for name, slots in self._filled.items()}
        planned = {name: self._plan.protocol.acquisitions_of(sample) for name, sample in due.items()}
        self._operator.done, self._operator.planned = sum(done.values()), sum((done | planned).values())
