"""Every DAQ keeps the contract that `doctor --loopback` holds a real card to, and broken ones do not."""

from dataclasses import replace

import numpy as np
import pytest

from mps_hardware.checking.contract import CLAUSES, Looped, breach
from mps_hardware.drivers.ni import NiDaq
from mps_hardware.rig import DaqSection
from mps_hardware.simulated.daq import SimulatedDaq
from mps_hardware.simulated.rig import SimulatedRig
from mpsctl.rigs.loading import load_rig
from tests.hardware.drivers import fake_ni


def looped_simulator(card):
    simulator = SimulatedRig(load_rig("simulated").changed(simulation={"card": card}))
    simulator.wiring = "loopback"
    return simulator


@pytest.mark.parametrize("clause", CLAUSES)
@pytest.mark.parametrize("card", ["simultaneous", "multiplexed"])
def test_the_simulated_cards(card, clause):
    daq = SimulatedDaq(looped_simulator(card))
    assert breach(Looped(daq, 0.05), clause) is None
    assert daq.held_output_v == 0


@pytest.mark.parametrize("clause", CLAUSES)
@pytest.mark.parametrize("model", fake_ni.MODELS, ids=lambda model: model.product)
def test_the_ni_driver(monkeypatch, model, clause):
    card = fake_ni.install(monkeypatch, model, looped_simulator("simultaneous").respond).card
    card.has_output_steps = True
    assert breach(Looped(NiDaq(DaqSection()), 0.005), clause) is None
    assert card.output_v == 0 and not card.leaked


class Broken(SimulatedDaq):
    def __init__(self, flaw):
        super().__init__(looped_simulator("simultaneous"))
        self.flaw = flaw

    def limits(self):
        limits = super().limits()
        return replace(limits, simultaneous=False) if self.flaw == "limits" else limits

    def play(self, output_v, rate_hz, ranges_v, *, when_armed=None, samples_per_step=1):
        if self.flaw == "any rate":
            rate_hz = min(100e6 / round(100e6 / rate_hz), 2e6)
        if self.flaw == "one range":
            ranges_v = {name: max(range_v, 10) for name, range_v in ranges_v.items()}
        traces = super().play(
            output_v, rate_hz, ranges_v, when_armed=None if self.flaw == "deaf" else when_armed
        )
        late = {"late": 4, "loose": self._simulator.bursts % 2, "steps lag": samples_per_step // 2 * 2}
        cut = len(output_v) // 2 * 2 if self.flaw == "even" else None
        return {
            n: replace(t, volts=np.roll(t.volts, late.get(self.flaw, 0))[:cut]) for n, t in traces.items()
        }

    def go_safe(self):
        if self.flaw != "stuck":
            super().go_safe()


@pytest.mark.parametrize(
    ("flaw", "clause"),
    list(
        zip(
            ["limits", "late", "loose", "steps lag", "even", "one range", "any rate", "deaf", "stuck"],
            CLAUSES,
            strict=True,
        )
    ),
)
def test_each_clause_finds_its_flaw(flaw, clause):
    assert breach(Looped(Broken(flaw), 0.05), clause)
    assert breach(Looped(Broken(None), 0.05), clause) is None
