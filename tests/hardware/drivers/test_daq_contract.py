"""What every DAQ must do, with its output wired to both inputs.

`pytest --rig FILE` adds that rig's real card. First switch the amplifier off, unplug it, and wire the loop.
"""

from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import nidaqmx
import numpy as np
import pytest
from nidaqmx.constants import TerminalConfiguration

from mps_hardware import ownership
from mps_hardware.drivers.ni import NiDaq
from mps_hardware.errors import RigFault, Stopped
from mps_hardware.rig import DaqSection
from mps_hardware.simulated.daq import SimulatedDaq
from mps_hardware.simulated.rig import SimulatedRig
from mpsctl.rigs.loading import load_rig
from tests.hardware.drivers import fake_ni

RATE_HZ = 200e3
PEAK_V = 0.05
HELD_V = 0.01
BOTH = {"signal": 1.0, "current": 1.0}


@dataclass
class Subject:
    daq: Any
    output_v: Any  # A function that tells the level at the output now.


def looped_simulator(card):
    simulator = SimulatedRig(load_rig("simulated").changed(simulation={"card": card}))
    simulator.wiring = "loopback"
    return simulator


@contextmanager
def real_card(rig_file):
    rig = load_rig(rig_file)
    assert rig.limits.max_output_v >= PEAK_V, (
        f"the contract plays {PEAK_V} V, which is over limits.max_output_v"
    )
    terminals = TerminalConfiguration[rig.daq.terminals.replace("differential", "diff").upper()]

    def output_v():
        with nidaqmx.Task() as task:
            channel = f"{rig.daq.device}/{rig.daq.current_input}"
            task.ai_channels.add_ai_voltage_chan(channel, terminal_config=terminals, min_val=-1, max_val=1)
            return np.mean(task.read(50))

    with ownership.own(rig), closing(NiDaq(rig.changed(daq={"enable_line": None}).daq)) as daq:
        daq.limits()
        try:
            yield Subject(daq, output_v)
        finally:
            daq.go_safe()


def pytest_generate_tests(metafunc):
    subjects = ["simultaneous", "multiplexed", "fake-6366", "fake-6363"]
    metafunc.parametrize(
        "subject", subjects + ["real"] * bool(metafunc.config.getoption("--rig")), indirect=True
    )


@pytest.fixture
def subject(request, monkeypatch):
    if request.param == "real":
        with real_card(request.config.getoption("--rig")) as real:
            yield real
    elif request.param.startswith("fake"):
        model = fake_ni.USB_6363 if request.param.endswith("6363") else fake_ni.USB_6366
        card = fake_ni.install(monkeypatch, model, looped_simulator("simultaneous").respond).card
        yield Subject(NiDaq(DaqSection()), lambda: card.output_v)
        assert not card.leaked
    else:
        daq = SimulatedDaq(looped_simulator(request.param))
        yield Subject(daq, lambda: daq.held_output_v)


def burst_v(count=4000, periods=40):
    phase = np.linspace(0, np.pi, count)
    volts = PEAK_V * np.sin(phase) ** 2 * np.sin(2 * np.pi * periods * np.arange(count) / count)
    volts[-1] = 0
    return volts


def gain(trace, output_v, rate_hz=RATE_HZ, periods=40):
    """Of the burst's sine, with the skew taken out."""
    frequency_hz = periods * rate_hz / len(output_v)
    ratio = np.fft.rfft(trace.volts)[periods] / np.fft.rfft(output_v)[periods]
    return ratio * np.exp(-2j * np.pi * frequency_hz * trace.skew_s)


def lag_samples(trace, output_v, rate_hz=RATE_HZ, periods=40):
    return -np.angle(gain(trace, output_v, rate_hz, periods)) / (2 * np.pi) * len(output_v) / periods


def is_zero(subject):
    return abs(subject.output_v()) < HELD_V / 5


def test_the_limits_are_consistent(subject):
    limits = subject.daq.limits()
    assert limits.product
    assert RATE_HZ <= limits.max_paired_input_rate_hz <= limits.max_single_input_rate_hz
    assert limits.simultaneous == (limits.max_paired_input_rate_hz == limits.max_single_input_rate_hz)
    assert list(limits.input_ranges_v) == sorted(limits.input_ranges_v)
    assert min(limits.input_ranges_v) > 0 and limits.output_range_v >= 1


@pytest.mark.parametrize("names", [["signal"], ["current"], ["signal", "current"], ["current", "signal"]])
def test_the_inputs_that_were_asked_for_show_the_output_sample_for_sample(subject, names):
    output_v = burst_v()
    traces = subject.daq.play(output_v, RATE_HZ, dict.fromkeys(names, 1.0))
    assert list(traces) == names
    for trace in traces.values():
        assert trace.volts.shape == output_v.shape
        assert abs(gain(trace, output_v)) == pytest.approx(1, abs=0.01)
        assert -0.1 < lag_samples(trace, output_v) < 2.1
    assert is_zero(subject)


def test_only_the_second_input_of_a_multiplexed_card_is_skewed(subject):
    first, second = subject.daq.play(burst_v(), RATE_HZ, BOTH).values()
    assert first.skew_s == 0
    assert second.skew_s == 0 if subject.daq.limits().simultaneous else 0 < second.skew_s < 1 / RATE_HZ


def test_bursts_line_up_with_each_other_at_the_top_rate(subject):
    limits = subject.daq.limits()
    rate_hz = limits.timebase_hz / np.ceil(
        limits.timebase_hz / min(limits.max_single_input_rate_hz, limits.max_output_rate_hz) - 1e-9
    )
    output_v = burst_v(40_000, 400)  # Several times the card's own memory, so it must stream.
    lags = [
        lag_samples(subject.daq.play(output_v, rate_hz, {name: 1.0})[name], output_v, rate_hz, 400)
        for name in ("current", "signal") * 3
    ]
    assert np.ptp(lags) < 0.1


def test_an_odd_number_of_read_only_single_precision_samples_is_played(subject):
    output_v = burst_v(4001).astype(np.float32)
    output_v.flags.writeable = False
    trace = subject.daq.play(output_v, RATE_HZ, {"signal": 1.0})["signal"]
    assert abs(gain(trace, output_v)) == pytest.approx(1, abs=0.01)


def test_the_finest_range_that_holds_the_request_is_granted(subject):
    ranges_v = subject.daq.limits().input_ranges_v
    traces = subject.daq.play(burst_v(), RATE_HZ, {"signal": 0.9 * ranges_v[-1], "current": ranges_v[0]})
    assert (traces["signal"].range_v, traces["current"].range_v) == (ranges_v[-1], ranges_v[0])


@pytest.mark.parametrize("wrong", ["rate between divisors", "rate too high", "range too wide"])
def test_what_the_card_cannot_do_is_a_fault_and_the_next_burst_works(subject, wrong):
    limits = subject.daq.limits()
    rate_hz, ranges_v = {
        "rate between divisors": (limits.timebase_hz / 500.5, BOTH),
        "rate too high": (
            limits.timebase_hz / (limits.timebase_hz // (2 * limits.max_paired_input_rate_hz)),
            BOTH,
        ),
        "range too wide": (RATE_HZ, {"signal": 5 * max(limits.input_ranges_v)}),
    }[wrong]
    with pytest.raises(RigFault, match=r"rate|range|S/s"):
        subject.daq.play(burst_v(), rate_hz, ranges_v)
    assert is_zero(subject)
    assert abs(gain(subject.daq.play(burst_v(), RATE_HZ, BOTH)["signal"], burst_v())) > 0.99


def test_a_stop_while_armed_ends_the_burst_before_it_begins(subject):
    def stop():
        raise Stopped

    with pytest.raises(Stopped):
        subject.daq.play(np.full(100, HELD_V), RATE_HZ, BOTH, when_armed=stop)
    assert is_zero(subject)


def test_the_output_holds_its_last_value_until_it_is_made_safe(subject):
    subject.daq.play(np.linspace(0, HELD_V, 100), RATE_HZ, BOTH)
    assert subject.output_v() == pytest.approx(HELD_V, rel=0.2)
    subject.daq.go_safe()
    assert is_zero(subject)
    subject.daq.go_safe()
    subject.daq.close()
    assert is_zero(subject)
