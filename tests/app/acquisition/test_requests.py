"""Repeating, skipping and adding samples, and sharing empties."""

import numpy as np
import pytest

from mps_analysis.errors import kind_of
from mps_hardware.errors import Stopped
from mpsctl.acquisition.acquire import acquire
from mpsctl.acquisition.messages import Control
from mpsctl.protocol import Sample
from mpsctl.storage.run import Run, headers_of
from tests.app.small_runs import SYRUP, WATER, small_protocol, small_rig
from tests.messages import names

TWO = small_protocol(samples=[WATER, SYRUP])


def attended(path, protocol=TWO, resume=False, control=None, **at_prompts):
    """`at_prompts` maps a sample's name to what is done when it is to be inserted."""
    control, prompts = control or Control(), []

    def answer(prompt):
        prompts.append(prompt.text)
        if prompt.kind == "insert" and prompt.sample.name in at_prompts:
            at_prompts.pop(prompt.sample.name)(control)
        return prompt.kind != "repeat"

    acquire(protocol, small_rig(), path, answer=answer, control=control, resume=resume)
    return [text.removeprefix("Insert ") for text in prompts if text.startswith("Insert")]


def test_a_request_to_repeat_outlasts_a_stop(tmp_path):
    with pytest.raises(Stopped):
        attended(path := tmp_path / "run.h5", syrup=lambda control: (control.repeat("water"), control.stop()))
    assert {kind_of(signal.warnings[0]) for signal in Run(path).signals()} == {"rejected"}
    assert sorted(attended(path, resume=True)) == ["syrup", "water"]
    assert not any(signal.warnings for signal in Run(path).signals())
    assert Run(path).signals()[0].time_s > Run(path).signals(attempt=1)[0].time_s


def test_a_sample_is_skipped_added_and_repeated_after_the_last(tmp_path):
    def change(control):
        control.skip("syrup")
        control.add(Sample(name="extra"))
        control.add(Sample(name="water"))
        control.add(Sample(name="strong", drives=[{"frequency_hz": 1000, "amplitude_mt": 900}]))

    path = tmp_path / "run.h5"
    assert attended(path, syrup=change) == ["water", "syrup", "extra"]
    run = Run(path)
    assert (run.status, run.skipped) == ("complete", {"syrup"})
    assert len(run.warnings) == 2 and names(run.warnings[0], "water") and names(run.warnings[1], "strong")
    assert {signal.sample for signal in run.signals()} == {"water", "extra"}

    (control := Control()).repeat("syrup")
    assert attended(path, resume=True, control=control) == ["syrup"]
    assert (run.status, run.skipped, len(run.signals())) == ("complete", set(), 6)


@pytest.mark.parametrize(("fresh_s", "empties"), [(60, 3), (1e-3, 4), (0, 4)])
def test_a_fresh_empty_serves_both_its_neighbours(tmp_path, fresh_s, empties):
    attended(path := tmp_path / "run.h5", small_protocol(samples=[WATER, SYRUP], share_empties_s=fresh_s))
    attended(plain := tmp_path / "plain.h5")
    times_s = {header.time_s for header in headers_of(Run(path)) if header.role == "empty"}
    assert len(times_s) == 2 * empties
    for ours, theirs in zip(Run(path).signals(), Run(plain).signals(), strict=True):
        assert not ours.warnings
        assert (np.abs(ours.values - theirs.values)[1:4] < 0.02 * abs(theirs.values[1])).all()
