"""What is in the measuring chamber, and getting the right thing there."""

from collections import Counter

from mps_hardware.bench import Bench
from mps_hardware.rig import Rig
from mpsctl.acquisition.operator_link import OperatorLink
from mpsctl.protocol import Sample
from mpsctl.rigs.simulated_vial import simulated_vial


class Chamber:
    """On a simulated rig, it also does what the operator was asked to do."""

    def __init__(self, bench: Bench, rig: Rig, operator: OperatorLink, settle_s: float) -> None:
        self._bench, self._rig, self._operator, self._settle_s = bench, rig, operator, settle_s
        self._held: Sample | None = None
        self._known = False
        self._insertions: Counter[str] = Counter()
        self._first_in_s: dict[str, float] = {}

    def empty(self, sample: Sample) -> None:
        if self._known and self._held is None:
            return
        text = f"Remove {self._held.name}" if self._held else "Make sure that the chamber is empty"
        self._bench.go_safe()
        self._operator.ask("remove", text, self._held or sample)
        self._held, self._known = None, True
        if self._bench.simulator:
            self._bench.simulator.insert(None)
        self._bench.wait(self._settle_s)

    def fill(self, sample: Sample) -> None:
        if self._held is sample:
            return
        self._bench.go_safe()
        self._operator.ask("insert", f"Insert {sample.name}", sample)
        self._held = sample
        self._insertions[sample.name] += 1
        self._bench.wait(self._settle_s + (0 if sample.name in self._first_in_s else sample.wait_s))
        self._first_in_s.setdefault(sample.name, self._bench.now_s())

    def recall(self, sample: Sample, first_in_s: float) -> None:
        """A time series that is resumed has had its wait, and its vial has gone on ageing."""
        self._first_in_s.setdefault(sample.name, first_in_s)

    def age_sample(self) -> None:
        """Bring a simulated vial up to the present, since it may be gelling."""
        if self._bench.simulator and (sample := self._held):
            age_s = self._bench.now_s() - self._first_in_s[sample.name]
            vial = simulated_vial(sample, self._rig.simulation, self._insertions[sample.name], age_s)
            self._bench.simulator.insert(vial)

    def distrust(self) -> None:
        """After a doubtful measurement, ask again even if the chamber should be empty."""
        self._known = False
