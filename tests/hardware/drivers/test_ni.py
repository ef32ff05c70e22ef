"""What only the NI driver does, through the real nidaqmx package."""

import dataclasses
import warnings

import nidaqmx
import numpy as np
import pytest
from nidaqmx.constants import Level, ProductCategory, RegenerationMode, TaskMode
from nidaqmx.error_codes import DAQmxErrors as Code
from nidaqmx.errors import DaqWarning

from mps_hardware.bench import open_bench
from mps_hardware.drivers.ni import NiDaq
from mps_hardware.errors import LostTransfer, RigFault, Stopped
from mps_hardware.rig import DaqSection
from mps_hardware.simulated.rig import SimulatedRig
from mps_hardware.waveform import BurstShape, FieldRequest
from mpsctl.rigs.loading import load_rig
from tests.hardware.drivers.fake_ni import USB_6229, USB_6363, USB_6366, USB_6451, install, refuse
from tests.messages import naming

BURST_V = 0.1 * np.sin(np.linspace(0, np.pi, 400)) ** 2 * np.sin(np.linspace(0, 8 * np.pi, 400))
BURST_V[-1] = 0
BOTH = {"signal": 5, "current": 5}
GUARDED = DaqSection(enable_line="port0/line0")
WARNING = "SWITCH THE AMPLIFIER OFF"


def told(error):
    return " ".join([str(error), *getattr(error, "__notes__", [])])


def play(daq, **options):
    return daq.play(BURST_V, 2e5, BOTH, **options)


@pytest.fixture
def link(monkeypatch):
    return install(monkeypatch, USB_6363)


@pytest.mark.parametrize(("model", "paired_hz"), [(USB_6363, 5e5), (USB_6366, 2e6)])
def test_limits_come_from_the_card_and_not_from_its_name(monkeypatch, model, paired_hz):
    install(monkeypatch, dataclasses.replace(model, product="USB-6383"))
    limits = NiDaq(DaqSection()).limits()
    assert (limits.simultaneous, limits.max_paired_input_rate_hz) == (model.simultaneous, paired_hz)
    assert (limits.input_ranges_v, limits.output_range_v) == (model.input_ranges_v, 10)


def test_a_simulated_device_of_ni_max_is_not_taken_for_a_card(monkeypatch):
    install(monkeypatch, dataclasses.replace(USB_6363, is_simulated=True))
    assert NiDaq(DaqSection()).limits().is_stand_in


def test_the_card_tells_its_serial_number_and_driver(link):
    assert NiDaq(DaqSection()).limits().identity == "USB-6363, serial number 01AB23CD, NI-DAQmx 24.5.0"


def test_a_slow_output_streams_fewer_samples_and_ends_at_zero(link):
    traces = NiDaq(DaqSection()).play(BURST_V[:-5], 2e5, BOTH, samples_per_step=5)
    assert link.card.output_rates_hz == [pytest.approx(4e4)]
    np.testing.assert_allclose(traces["signal"].volts[2:-5:5], BURST_V[2:-10:5], atol=2e-4)
    play(NiDaq(DaqSection()), samples_per_step=8)
    assert link.card.output_v == 0


def test_an_amplifier_that_a_low_level_enables_is_left_disabled(link):
    link.card.enabling = Level.LOW
    daq = NiDaq(DaqSection(enable_line="port0/line0", enable_level="low"))
    play(daq)
    link.card.clock.sleep(1.2)
    assert (link.card.bursts, link.card.enabled) == ([True], False)
    play(daq)
    daq.go_safe()
    assert (link.card.bursts, link.card.enabled) == ([True, True], False)


def test_every_divisor_is_granted_although_inputs_round_down(link):
    daq = NiDaq(DaqSection())
    awkward = [divisor for divisor in range(50, 2000) if 100e6 / (100e6 / divisor) < divisor]
    assert awkward
    for divisor in awkward[:20]:
        daq.play(BURST_V, 100e6 / divisor, {"signal": 5})
    assert len(link.card.bursts) == 20


@pytest.mark.parametrize(("model", "rate_hz"), [(USB_6229, 250e3), (USB_6451, 1e6)], ids=["6229", "6451"])
def test_a_card_records_at_its_own_rate_whatever_its_timebase_and_output(monkeypatch, model, rate_hz):
    simulator = SimulatedRig(load_rig("simulated"))
    install(monkeypatch, model, simulator.respond)
    with open_bench(simulator.rig, simulator=simulator, daq=NiDaq(DaqSection())) as bench:
        plan = bench.plan(FieldRequest.sine(550, 10e-3), BurstShape(2, 4))
        bench.listen(plan)
        next(bench.pulses(bench.tune(plan), 1))
    assert 0.8 * rate_hz <= plan.sample_rate_hz <= rate_hz
    assert simulator.last_field_t.max() == pytest.approx(10e-3, rel=2e-3)


def test_a_delta_sigma_card_is_refused_by_name(monkeypatch):
    install(monkeypatch, dataclasses.replace(USB_6366, product="USB-4431", category=ProductCategory.DSA))
    with pytest.raises(RigFault, match="USB-4431"):
        NiDaq(DaqSection()).limits()


@pytest.mark.parametrize("code", [-200010, -209829, -50808, -50400])
def test_a_broken_transfer_may_be_played_again(link, code):
    link.before = lambda name: name == "read_analog_f64" and refuse(Code(code))
    with pytest.raises(LostTransfer):
        play(NiDaq(DaqSection()))
    assert link.card.output_v == 0


def test_a_card_that_does_not_tell_its_other_timebase_drives_nothing(monkeypatch):
    link = install(monkeypatch, dataclasses.replace(USB_6363, timebase_hz=20e6, tells_timebase=False))
    with pytest.raises(RigFault, match=r"grants .* daq.timebase_hz"):
        NiDaq(DaqSection()).play(BURST_V, 100e6 / 203, BOTH)
    assert not link.card.bursts


@pytest.mark.parametrize(("rate_hz", "skew_s"), [(5e5, 1e-6), (2e4, 11e-6)])
def test_the_skew_is_read_from_the_card(link, rate_hz, skew_s):
    traces = NiDaq(DaqSection()).play(BURST_V, rate_hz, BOTH)
    assert (traces["signal"].skew_s, traces["current"].skew_s) == (0, pytest.approx(skew_s))


def test_a_burst_cannot_repeat_and_leaves_no_task(link):
    play(NiDaq(DaqSection()))
    assert link.card.regeneration is RegenerationMode.DONT_ALLOW_REGENERATION
    assert not link.card.tasks


def test_badly_settled_data_are_not_returned_even_where_warnings_are_silenced(link):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with pytest.raises(RigFault, match=r"Lower daq.sample_rate_hz"):
            NiDaq(DaqSection()).play(BURST_V, 1e6, BOTH)
    assert (link.card.output_v, link.card.cut_bursts) == (0, 0)


def test_an_underflow_is_zeroed_and_discarded(link):
    link.card.underflow = True
    with pytest.raises(LostTransfer, match=r"underflow.*USB hub"):
        play(NiDaq(DaqSection()))
    assert link.card.output_v == 0
    assert "read_analog_f64" not in link.calls  # A read would wait out the burst with DC in the coil.


def test_after_an_input_overflow_the_output_still_ramps_down(link):
    link.before = lambda name: name == "read_analog_f64" and refuse(Code.INPUT_FIFO_OVERFLOW_2)
    with pytest.raises(LostTransfer, match="sample_rate_hz"):
        play(NiDaq(DaqSection()))
    assert (link.card.output_v, link.card.cut_bursts) == (0, 0)


def test_a_short_read_is_not_returned(link):
    link.card.read_analog_f64 = lambda task, count, *_: (None, count - 2)
    with pytest.raises(RigFault, match="recorded 398 of 400 samples"):
        play(NiDaq(DaqSection()))


def test_a_stop_while_armed_drives_nothing(link):
    def stop():
        raise Stopped

    with pytest.raises(Stopped):
        play(NiDaq(GUARDED), when_armed=stop)
    assert not (link.card.bursts or link.card.tasks or link.card.enabled)


def test_connecting_zeroes_what_a_killed_program_left(link):
    link.card.output_v, link.card.expired = 0.1, True
    daq = NiDaq(GUARDED)
    daq.go_safe()
    assert link.card.output_v == 0
    play(daq)
    daq.go_safe()


def test_another_programs_measurement_is_not_reset(link):
    with nidaqmx.Task() as others:
        others.ao_channels.add_ao_voltage_chan("Dev1/ao0")
        others.control(TaskMode.TASK_RESERVE)
        with pytest.raises(RigFault, match=naming("program", "NI MAX")):
            NiDaq(DaqSection()).go_safe()
    assert link.card.resets == 0


def test_the_amplifier_is_enabled_for_bursts_and_not_after(link):
    daq = NiDaq(GUARDED)
    play(daq)
    play(daq)
    assert link.card.bursts == [True, True]
    assert link.calls.count("write_digital_lines") == 2  # Low, then high once for both.
    daq.go_safe()
    assert not (link.card.enabled or link.card.tasks)


@pytest.mark.parametrize("pause_s", [0.5, 1.05, 1.1, 60])
def test_the_watchdog_disables_a_silent_programs_amplifier_and_a_pause_does_no_harm(link, pause_s):
    daq = NiDaq(GUARDED)
    play(daq)
    link.before = lambda name: link.card.clock.sleep(0.001)
    play(daq, when_armed=lambda: link.card.clock.sleep(pause_s))
    assert link.card.bursts == [True, True]
    link.card.clock.sleep(1.2)
    assert not link.card.enabled
    daq.go_safe()
    assert link.card.resets == 0


def test_a_burst_in_which_the_watchdog_ran_out_is_discarded(link):
    link.before = lambda name: name == "wait_until_task_done" and link.card.clock.sleep(5)
    with pytest.raises(RigFault, match=r"daq\.watchdog_s"):
        play(NiDaq(GUARDED))


def test_a_card_without_a_watchdog_never_enables(monkeypatch):
    link = install(monkeypatch, dataclasses.replace(USB_6366, has_watchdog=False))
    with pytest.raises(RigFault, match=naming("watchdog", "daq.enable_line")):
        play(NiDaq(GUARDED))
    assert not (link.card.bursts or link.card.enabled)


def driver_error(link):
    refuse(Code.PAL_SOFTWARE_FAULT)


def driver_warning(link):
    warnings.warn(DaqWarning("Potential glitch", 200015), stacklevel=1)


def ctrl_c(link):
    raise KeyboardInterrupt


def unplug(link):
    link.plugged_in = False


def session(section):
    """Connect, two bursts and leave, as the bench does. Returns what was raised."""
    daq, errors = NiDaq(section), []
    for steps in (
        [daq.limits, daq.go_safe, lambda: play(daq), lambda: play(daq)],
        [daq.go_safe],
        [daq.close],
    ):
        try:
            for step in steps:
                step()
        except (RigFault, KeyboardInterrupt) as error:
            errors.append(error)
    return errors


def strike(link, moment, fault, call_numbers):
    def hook(name):
        if len(link.calls) in call_numbers:
            fault(link)

    setattr(link, moment, hook)


def require_safe_end(link, errors, where):
    card = link.card
    is_warned = any(WARNING in told(error) for error in errors)
    assert is_warned or card.output_v == 0, where
    assert not card.enabled, where
    link.before = link.after = lambda name: None
    link.plug_in()
    return is_warned


@pytest.mark.filterwarnings("ignore::nidaqmx.errors.DaqResourceWarning")
@pytest.mark.parametrize("section", [DaqSection(), GUARDED], ids=["plain", "enable-line"])
@pytest.mark.parametrize(
    ("moment", "fault"),
    [
        ("before", driver_error),
        ("after", driver_warning),
        ("before", ctrl_c),
        ("after", ctrl_c),
        ("before", unplug),
    ],
)
@pytest.mark.parametrize("model", [USB_6363, USB_6366], ids=lambda model: model.product)
def test_a_fault_at_every_driver_call(monkeypatch, model, moment, fault, section):
    clean = install(monkeypatch, model)
    assert not session(section)
    for number, name in enumerate(clean.calls, start=1):
        where = f"call {number}, {name}"
        link = install(monkeypatch, model)
        strike(link, moment, fault, {number})
        errors = session(section)
        is_warned = require_safe_end(link, errors, where)
        assert fault is unplug or not is_warned, where  # One fault never keeps the output from zero.
        # A handle that the caller never received cannot be closed. It has no channel, so it holds nothing.
        is_handle_lost = moment == "after" and name in ("create_task", "create_watchdog_timer_task_ex")
        assert not [task for task in link.card.leaked if task.ranges_v or not is_handle_lost], where
        if fault is ctrl_c and name != "internal_get_last_created_chan":
            assert any(isinstance(error, KeyboardInterrupt) for error in errors), where
        if fault is not unplug:
            assert link.card.cut_bursts == 0, where
        played = len(link.card.bursts)
        assert not session(section), where
        assert (len(link.card.bursts), link.card.output_v) == (played + 2, 0), where


@pytest.mark.filterwarnings("ignore::nidaqmx.errors.DaqResourceWarning")
@pytest.mark.parametrize("section", [DaqSection(), GUARDED], ids=["plain", "enable-line"])
@pytest.mark.parametrize("fault", [driver_error, ctrl_c])
def test_a_second_fault_at_every_call_that_tidies_up_after_an_underflow(monkeypatch, fault, section):
    def underflowing():
        link = install(monkeypatch, USB_6363)
        link.card.underflow = True
        return link

    clean = underflowing()
    session(section)
    for number in range(clean.calls.index("wait_until_task_done") + 2, len(clean.calls) + 1):
        link = underflowing()
        strike(link, "before", fault, {number})
        assert not require_safe_end(link, session(section), number)
        assert not link.card.leaked, number
