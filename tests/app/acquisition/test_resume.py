import errno
import os
import random
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from mps_analysis.errors import DataWarning, InputError
from mps_hardware.errors import Stopped
from mpsctl.acquisition.acquire import acquire
from mpsctl.protocol import Sample, save_protocol
from mpsctl.storage.run import Run, headers_of
from mpsctl.storage.writer import writing
from mpsctl.workflows.sensing import estimate
from tests.app.small_runs import SYRUP, WATER, small_protocol, small_rig, write_rig
from tests.app.storage.vials import fingerprints
from tests.messages import names, naming, told

# The real command, made to tell each acquisition on standard output.
MEASURE = """
import signal, sys
from mpsctl.cli import app, attending
# A background job inherits an ignored SIGINT.
signal.signal(signal.SIGINT, signal.default_int_handler)
def tell(self, event):
    if event.kind in ("started", "stored"):
        print(event.kind, event.acquisitions_done, flush=True)
attending.Terminal.show = tell
sys.exit(app.run(sys.argv[1:]))
"""


def stop_after(count):
    def watch(event):
        if event.kind == "stored" and event.acquisitions_done == count:
            raise Stopped

    return watch


@pytest.mark.parametrize("count", range(1, 9))
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, count):
    protocol, rig, path = small_protocol(samples=[WATER, SYRUP]), small_rig(), tmp_path / "run.h5"
    with pytest.raises(Stopped):
        acquire(protocol, rig, path, on_event=stop_after(count))
    assert Run(path).info()["acquisitions_done"] == count

    run = acquire(protocol, rig, path, resume=True)

    headers = headers_of(run)
    assert headers[count].role == "empty", "the old empty is stale once the drive is tuned anew"
    assert sum(header.role == "sample" for header in headers) == 4, "no sample is measured twice"
    assert run.info()["acquisitions_done"] == 12
    for resumed, whole in zip(
        run.signals(), acquire(protocol, rig, tmp_path / "b.h5").signals(), strict=True
    ):
        assert not resumed.warnings
        assert (abs(resumed.values - whole.values) < 6 * np.hypot(resumed.noise, whole.noise))[1:8].all()


def test_a_script_that_was_cut_off_is_asked_again(tmp_path):
    protocol, rig, path = small_protocol(), small_rig(), tmp_path / "run.h5"
    choices = {"water": Sample(**SYRUP)}
    with pytest.raises(Stopped):
        acquire(protocol, rig, path, on_event=stop_after(6), next_sample=lambda s: choices.get(s[0].sample))
    run = acquire(protocol, rig, path, resume=True, next_sample=lambda s: choices.get(s[0].sample))
    assert [signal.sample for signal in run.signals()] == ["water", "water", "syrup", "syrup"]


def test_a_resumed_run_goes_on_with_the_scripts_sample_that_was_in_hand(tmp_path):
    protocol, rig, path = small_protocol(samples=[WATER, SYRUP]), small_rig(), tmp_path / "run.h5"
    with pytest.raises(Stopped):
        acquire(protocol, rig, path, on_event=stop_after(9), next_sample=lambda _: Sample(name="extra"))
    shown = []
    acquire(protocol, rig, path, resume=True, next_sample=lambda signals: shown.append(signals[0].sample))
    assert shown == ["extra", "syrup"]


def test_a_new_gain_does_not_split_a_triplet(tmp_path):
    protocol, rig, path = small_protocol(), small_rig(), tmp_path / "run.h5"
    with pytest.raises(Stopped):
        acquire(protocol, rig, path, on_event=stop_after(3))
    run = acquire(protocol, rig, path, resume=True, gain=100)
    assert [(h.attempt, h.receive.gain) for h in headers_of(run)] == 3 * [(1, 500)] + 6 * [(2, 100)]


def test_a_resumed_time_series_keeps_its_interval_and_its_vial_goes_on_gelling(tmp_path):
    protocol = small_protocol(
        mode="time-series",
        time_series={"points": 4, "interval_s": 100},
        drive={"frequencies_hz": [1000], "amplitudes_mt": [10]},
        samples=[{"name": "gel", "simulated": {"final_viscosity_mpa_s": 15, "time_constant_s": 300}}],
    )
    rig, path = small_rig(), tmp_path / "run.h5"
    with pytest.raises(Stopped):
        acquire(protocol, rig, path, on_event=stop_after(3))
    resumed = acquire(protocol, rig, path, resume=True).signals()
    whole = acquire(protocol, rig, tmp_path / "whole.h5").signals()
    assert np.diff([signal.time_s for signal in resumed]) == pytest.approx(100, abs=0.5)
    assert [s.values[1] for s in resumed] == pytest.approx([s.values[1] for s in whole], rel=5e-3)


def test_a_disk_that_is_full_from_the_start_is_refused_in_plain_words(tmp_path):
    resource = pytest.importorskip("resource")
    save_protocol(small_protocol(), tmp_path / "protocol.toml")
    arguments = ["measure", "protocol.toml", "--rig", "simulated", "--out", "run.h5", "--yes"]
    ended = subprocess.run(
        [sys.executable, "-B", "-m", "mpsctl", *arguments],
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024)),
        capture_output=True,
        encoding="utf-8",
    )
    assert ended.returncode == 2
    assert ended.stderr.startswith("Refused:") and names(ended.stderr, "run.h5", "written")
    assert [file.name for file in tmp_path.iterdir()] == ["protocol.toml"]


def test_resume_refuses_a_changed_protocol_or_rig_and_a_second_writer(tmp_path):
    protocol, rig, path = small_protocol(), small_rig(), tmp_path / "run.h5"
    with pytest.raises(Stopped):
        acquire(protocol, rig, path, on_event=stop_after(3))
    before = path.read_bytes()
    with pytest.raises(InputError, match=naming("samples[1].viscosity_mpa_s", 0.89)):
        acquire(small_protocol(samples=[WATER | {"viscosity_mpa_s": 1}]), rig, path, resume=True)
    with pytest.raises(InputError, match=r"another rig: coil.sensitivity_mt_per_a"):
        acquire(protocol, rig.changed(coil={"sensitivity_mt_per_a": 0.7}), path, resume=True)
    with pytest.raises(InputError, match="never overwrites"):
        acquire(protocol, rig, path)
    with writing(path), pytest.raises(InputError, match="another program"):
        acquire(protocol, rig, path, resume=True)
    assert path.read_bytes() == before
    assert told(Run(path).signals()[0].warnings, "closing", kind="no empty")
    standards = [replace(signal, iron_kg=1e-7) for signal in Run(path).signals(background="before")]
    with pytest.warns(DataWarning, match="“empties”"):
        (found,) = estimate(standards, path, quantity="iron")
    assert (found.status, found.iron_kg) == ("unusable", None)


class Study:
    """Empty vials need no particle solver, which keeps a new process quick to start."""

    def __init__(self, folder, samples):
        self.path = folder / "run.h5"
        vials = [{"name": f"vial {number}", "tracer": "empty"} for number in range(samples)]
        save_protocol(small_protocol(samples=vials), folder / "protocol.toml")
        rig = write_rig(small_rig(), folder / "rig.toml")
        self.arguments = ["measure", folder / "protocol.toml", "--rig", rig, "--out", self.path, "--yes"]

    def start(self):
        command = [sys.executable, "-c", MEASURE, *self.arguments]
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def wait_for(process, line):
    assert any(printed.split() == line.split() for printed in process.stdout), process.stderr.read()


# test_kills.py has a kill at every single operation.
@pytest.mark.parametrize("told", [0, 4, 11, 17])
def test_a_kill_at_any_moment_loses_no_finished_acquisition(tmp_path, cli, told):
    chance, study = random.Random(told), Study(tmp_path, samples=3)
    with study.start() as process:
        wait_for(process, f"started {told}")
        # An acquisition takes a few milliseconds, most of them in writing.
        time.sleep(chance.uniform(0, 0.02))
        process.kill()
        told = max([told, *(int(line.split()[1]) for line in process.stdout if line.startswith("stored"))])

    info = cli("info", study.path, "--json").json
    assert told <= info["acquisitions_done"] <= told + 1
    assert info["status"] == "interrupted" or told == 18
    kept = fingerprints(Run(study.path))

    resumed = cli(*study.arguments, "--resume", "--json").json
    assert (resumed["status"], resumed["acquisitions_done"], len(resumed["signals"])) == ("complete", 18, 6)
    assert fingerprints(Run(study.path))[: len(kept)] == kept


@pytest.mark.skipif(sys.platform == "win32", reason="one process cannot send another Ctrl-C there")
@pytest.mark.parametrize("gap_s", [0.0005, 0.01])
def test_ctrl_c_twice(tmp_path, cli, gap_s):
    study = Study(tmp_path, samples=6)
    with study.start() as process:
        wait_for(process, "stored 4")
        for _ in range(2):
            time.sleep(gap_s)
            process.send_signal(signal.SIGINT)
        process.communicate()
    assert process.returncode in (130, -signal.SIGINT)
    info = cli("info", study.path, "--json").json
    assert info["status"] in ("stopped by the operator", "interrupted")
    assert info["acquisitions_done"] >= 4
    assert cli(*study.arguments, "--resume", "--json").json["status"] == "complete"


def test_a_full_disk_ends_the_run_with_advice_and_it_resumes(tmp_path, cli, monkeypatch):
    study, sync = Study(tmp_path, samples=2), os.fsync

    def sync_until_full(handle):
        if sum(path.stat().st_size for path in tmp_path.rglob("*")) > 150_000:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(handle)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync_until_full)
        outcome = cli(*study.arguments)
    assert outcome.status == 1
    assert "No space left" in outcome.err
    assert "resume" in outcome.err
    assert 0 < cli("info", study.path, "--json").json["acquisitions_done"] < 12
    assert cli(*study.arguments, "--resume", "--json").json["acquisitions_done"] == 12
