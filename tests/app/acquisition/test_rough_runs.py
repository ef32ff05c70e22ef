"""Whole runs on a rough rig, against the same on a clean one."""

import io
import sys
import threading

import numpy as np
import pytest

import mpsctl
from mpsctl.acquisition.acquire import acquire
from mpsctl.cli.attending import unstalled
from mpsctl.rigs.loading import load_rig
from tests.messages import names


def run_on(folder, name, frequency_hz, amplitude_mt, events=None, **changes):
    protocol = mpsctl.Protocol(
        drive={"frequencies_hz": [frequency_hz], "amplitudes_mt": [amplitude_mt]},
        samples=[{"name": "water"}],
        periods=10,
    )
    rig = load_rig(name).changed(daq={"sample_rate_hz": 2e5}).changed(**changes)
    path = folder / f"{len(list(folder.iterdir()))}.h5"
    return acquire(protocol, rig, path, on_event=None if events is None else events.append)


@pytest.mark.parametrize("drive", [(1000, 15), (250, 10)])
def test_distortion_is_tuned_out_or_else_shown(tmp_path, drive):
    quiet = {"noise_nv_per_root_hz": 0.001, "current_noise_ua_per_root_hz": 2}
    distorting = quiet | {"amplifier_distortion": 0.01}
    clean, tuned, left = (
        run_on(tmp_path, "simulated", *drive, **changes).signals()[0]
        for changes in (
            {"simulation": quiet},
            {"simulation": distorting},
            {"simulation": distorting, "tolerances": {"cancel_distortion": False}},
        )
    )
    errors = [np.abs(signal.values[1:8] / clean.values[1:8] - 1).max() for signal in (tuned, left)]
    assert errors[0] < 0.01 and errors[1] > 0.05
    assert max(clean.field_distortion, tuned.field_distortion) < 3e-4 and not tuned.warnings
    assert (
        left.field_distortion == pytest.approx(0.014 * (drive[1] / 15) ** 2, rel=0.1)
        and "distorted" in left.warnings[0]
    )


@pytest.mark.parametrize("seed", range(2))
def test_a_weak_drive_on_a_line_of_hum_is_measured_within_its_noise(tmp_path, seed):
    events = []
    run = run_on(tmp_path, "rough", 250, 2, events, simulation={"seed": seed, "lost_transfers": 0.03})
    (rough,), (clean,) = run.signals(), run_on(tmp_path, "simulated", 250, 2).signals()
    assert run.status == "complete"
    assert abs(rough.values[1] - clean.values[1]) < 3 * np.hypot(rough.noise[1], clean.noise[1])
    notes = " ".join(event.text for event in events if event.kind == "note")
    assert names(notes, "hum", "again")
    assert run.info()["cards"] == [{"product": "a multiplexed card", "serial_number": "", "driver": ""}]


def test_a_stalled_console_holds_nobody_up_and_loses_nothing(monkeypatch):
    is_released = threading.Event()

    class Stalled(io.StringIO):
        def write(self, text):
            assert is_released.wait(120)
            return super().write(text)

    monkeypatch.setattr("sys.stderr", console := Stalled())
    with unstalled():
        print("one", "two", file=sys.stderr, flush=True)
        assert not console.getvalue()
        is_released.set()
    assert console.getvalue() == "one two\n"
