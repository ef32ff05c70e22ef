"""Whole protocols through the NI driver and nidaqmx, on a fake card that is wired to the simulated coil."""

import numpy as np
import pytest
from nidaqmx.errors import DaqNotFoundError

from mps_hardware.bench import open_bench
from mps_hardware.simulated.rig import SimulatedRig
from mpsctl.acquisition.acquire import acquire
from mpsctl.acquisition.messages import go_on
from mpsctl.rigs.calibrating import calibrate
from mpsctl.rigs.loading import load_rig
from mpsctl.storage.run import Run, headers_of
from tests.app.small_runs import small_protocol, small_rig, write_rig
from tests.hardware.drivers.fake_ni import USB_6363, USB_6366, install

PROTOCOL = """
repeats = 2
pulses = 2
periods = 4
settle_s = 0
drive = {{ frequencies_hz = [2000], amplitudes_mt = [{amplitude_mt}] }}
samples = [{{ name = "water", viscosity_mpa_s = 0.89 }}]
"""
WARNING = "SWITCH THE AMPLIFIER OFF"


def as_real(rig, **daq):
    manual = {"driver": "manual"}
    return rig.changed(daq={"driver": "ni", **daq}, preamplifier=manual, gaussmeter=manual)


@pytest.mark.parametrize(
    ("model", "mode"), [(USB_6366, "simultaneous"), (USB_6363, "alternating"), (USB_6363, "paired")]
)
def test_the_harmonics_equal_the_simulated_daqs_within_noise(monkeypatch, tmp_path, model, mode):
    protocol = small_protocol()
    # The reference is always simultaneous, so a skew that is corrected wrongly cannot cancel.
    expected = acquire(protocol, small_rig(), tmp_path / "simulated.h5").signals()
    simulator = SimulatedRig(small_rig(simulation={"seed": 2}))
    rig = as_real(
        simulator.rig, multiplexed_mode=mode.replace("simultaneous", "paired"), enable_line="port0/line0"
    )
    card = install(monkeypatch, model, simulator.respond).card
    with open_bench(rig, simulator=simulator) as bench:
        run = acquire(protocol, rig, tmp_path / "ni.h5", answer=go_on, bench=bench)
    assert {header.mode for header in headers_of(run)} == {mode}
    for found, wanted in zip(run.signals(), expected, strict=True):
        assert abs(wanted.values[1]) > 100 * wanted.noise[1]
        deviations = (np.abs(found.values - wanted.values) / np.hypot(found.noise, wanted.noise))[1:]
        assert deviations.max() < 4 and np.sqrt(np.mean(deviations**2)) < 1.5
    assert all(card.bursts) and len(card.bursts) == simulator.bursts
    assert (card.output_v, card.enabled, card.tasks, card.resets) == (0, False, [], 0)


class Bench:
    """A real rig as the command line meets it."""

    def __init__(self, monkeypatch, folder, cli):
        monkeypatch.setenv("MPSCTL_LOCK_DIR", str(folder))
        monkeypatch.setattr("builtins.input", lambda *_: "")
        self.simulator = SimulatedRig(small_rig())
        self.link = install(monkeypatch, USB_6363, self.simulator.respond)
        self.rig_file = write_rig(as_real(self.simulator.rig), folder / "rig.toml")
        self.run_file, self._protocol_file, self._cli = folder / "run.h5", folder / "protocol.toml", cli

    def measure(self, amplitude_mt=10):
        self._protocol_file.write_text(PROTOCOL.format(amplitude_mt=amplitude_mt), encoding="utf-8")
        return self._cli(
            "measure", self._protocol_file, "--rig", self.rig_file, "--out", self.run_file, "--yes"
        )


@pytest.fixture
def bench(monkeypatch, tmp_path, cli):
    return Bench(monkeypatch, tmp_path, cli)


@pytest.mark.parametrize("from_burst", [0, 12])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("amplifier-off", "Is the amplifier on"),
        ("probe-reversed", "probably reversed"),
        ("probe-wrong-range", "wrong range"),
        ("preamplifier-clipping", "overloaded"),
    ],
)
def test_a_fault_of_the_rig_ends_at_zero_and_names_its_cause(bench, fault, cause, from_burst):
    card = bench.link.card
    bench.link.before = lambda name: len(card.bursts) >= from_burst and bench.simulator.faults.add(fault)
    outcome = bench.measure()
    assert outcome.status == 1 and cause in outcome.err
    assert WARNING not in outcome.err and "Traceback" not in outcome.err
    assert (card.output_v, card.tasks) == (0, [])
    assert Run(bench.run_file).status.startswith("failed")


def test_unplugging_in_mid_burst_is_loud_and_the_next_connection_zeroes(bench):
    link = bench.link

    def unplug(name):
        if name == "wait_until_task_done" and len(link.card.bursts) == 12:
            link.plugged_in = False

    link.before = unplug
    outcome = bench.measure()
    assert outcome.status == 1 and WARNING in outcome.err and "USB cable unplugged" in outcome.err
    assert link.card.output_v != 0
    link.plug_in()
    with open_bench(load_rig(bench.rig_file)):
        assert link.card.output_v == 0


def test_500_mt_is_refused_before_the_driver_is_even_called(bench):
    outcome = bench.measure(amplitude_mt=500)
    assert outcome.status == 2 and "500 mT" in outcome.err and "limits.max_field_mt" in outcome.err
    assert not bench.link.calls and not bench.run_file.exists()


def test_without_the_ni_driver_a_run_says_what_to_install_and_raises_no_alarm(bench, monkeypatch):
    def missing(*_):
        raise DaqNotFoundError

    monkeypatch.setattr("nidaqmx.utils._select_interpreter", missing)
    outcome = bench.measure()
    assert outcome.status == 1 and "not installed" in outcome.err and WARNING not in outcome.err


def test_a_run_keeps_the_records_that_it_used(tmp_path):
    rig_file = write_rig(small_rig(), tmp_path / "rig.toml")
    done = calibrate("delay", rig_file)
    acquire(small_protocol(), load_rig(rig_file), tmp_path / "run.h5")
    done.path.unlink()
    assert Run(tmp_path / "run.h5").rig.records.delay == done.record
