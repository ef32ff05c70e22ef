import dataclasses
import json
from datetime import UTC, datetime

import nidaqmx
import numpy as np
import pytest
from nidaqmx.constants import TaskMode, TerminalConfiguration
from nidaqmx.errors import DaqNotFoundError

from mps_hardware import ownership
from mps_hardware.errors import RigFault
from mps_hardware.records import DelayRecord
from mpsctl.rigs.doctor import doctor
from mpsctl.rigs.loading import load_rig
from tests.hardware.drivers.fake_ni import USB_6363, install
from tests.messages import names


@pytest.fixture(autouse=True)
def own_lock(monkeypatch, tmp_path):
    monkeypatch.setenv("MPSCTL_LOCK_DIR", str(tmp_path))


@pytest.fixture
def rig():
    manual = {"driver": "manual"}
    return load_rig("simulated").changed(daq={"driver": "ni"}, preamplifier=manual, gaussmeter=manual)


def texts(findings, status="fault"):
    return [finding.text for finding in findings if finding.status == status]


def test_without_the_ni_driver_it_says_what_to_install_and_what_to_fill_in(cli, monkeypatch):
    def missing(*_):
        raise DaqNotFoundError("Could not find an installation of NI-DAQmx.")

    monkeypatch.setattr("nidaqmx.utils._select_interpreter", missing)
    outcome = cli("doctor", "--rig", "paper")
    assert outcome.status == 1
    assert names(outcome.out, "NI-DAQmx", "installdriver", "amplifier.gain")
    assert not outcome.err
    assert json.loads(cli("doctor", "--rig", "paper", "--json").out)["faults"] == 6


def test_a_driver_that_will_not_load_is_one_finding_among_the_others(cli, monkeypatch):
    def broken(*_):
        raise OSError("libnidaqmx.so.1: wrong ELF class")

    monkeypatch.setattr("nidaqmx.utils._select_interpreter", broken)
    result = json.loads(cli("doctor", "--rig", "paper", "--json").out)
    assert result["faults"] == 6
    assert [each["topic"] for each in result["findings"] if "ELF" in each["text"]] == ["DAQ"]


def test_a_terminal_mode_that_the_card_lacks_is_found_before_any_burst(rig, monkeypatch):
    model = dataclasses.replace(USB_6363, terminals=TerminalConfiguration.PSEUDO_DIFF)
    install(monkeypatch, model)
    assert [finding.topic for finding in doctor(rig) if finding.status == "fault"] == ["DAQ"]
    assert not texts(doctor(rig.changed(daq={"terminals": "pseudodifferential"})))


def test_the_simulated_rig_is_healthy(cli):
    result = cli("doctor", "--rig", "simulated", "--json").json
    assert (result["faults"], result["warnings"]) == (0, 0)


def test_a_healthy_card_hears_only_zeros_with_the_amplifier_disabled(rig, monkeypatch):
    played_v = []

    def respond(output_v, rate_hz, skews_s):
        played_v.append(np.abs(output_v).max())
        return dict.fromkeys(skews_s, output_v)

    link = install(monkeypatch, USB_6363, respond)
    findings = doctor(rig.changed(daq={"enable_line": "port0/line0"}))
    assert not texts(findings)
    assert any("alternating" in text and "USB-6363" in text for text in texts(findings, "ok"))
    assert (played_v, link.card.bursts, link.card.tasks) == ([0, 0], [False, False], [])


def test_all_faults_are_listed_at_once(rig, monkeypatch):
    def no_port(instrument, resource, **settings):
        raise RigFault(f"{instrument}: {resource} cannot be opened.")

    monkeypatch.setattr("mps_hardware.drivers.sr560.open_port", no_port)
    monkeypatch.setattr("mps_hardware.drivers.lakeshore475.open_port", no_port)
    link = install(monkeypatch, USB_6363)
    findings = doctor(
        rig.changed(
            daq={"output": "ao7", "enable_line": "port9/line0"},
            amplifier={"gain": "?"},
            receive={"input_range_v": 20},
            preamplifier={"driver": "sr560", "resource": "ASRL3::INSTR"},
            gaussmeter={"driver": "lakeshore475", "resource": "ASRL4::INSTR"},
        )
    )
    causes = ["amplifier.gain", "input_range_v", "has ao0, ao1", "daq.enable_line", "SR560"]
    assert all(cause in text for cause, text in zip(causes, texts(findings), strict=True))
    assert any("Lake Shore" in text for text in texts(findings, "warning"))
    assert not link.card.bursts


def test_a_wrong_device_name_gets_the_right_one(rig, monkeypatch):
    install(monkeypatch, USB_6363)
    assert names(texts(doctor(rig.changed(daq={"device": "Dev2"})))[0], "Dev2", "Dev1")


def test_a_busy_card_and_a_missing_watchdog_are_found_without_a_reset(rig, monkeypatch):
    link = install(monkeypatch, dataclasses.replace(USB_6363, has_watchdog=False))
    with nidaqmx.Task() as others:
        others.ai_channels.add_ai_voltage_chan("Dev1/ai3")
        others.control(TaskMode.TASK_RESERVE)
        busy, watchdog = texts(doctor(rig.changed(daq={"enable_line": "port0/line0"})))
    assert "Another program" in busy and "no watchdog" in watchdog
    assert link.card.resets == 0


def test_a_rig_in_use_is_left_alone(rig, monkeypatch):
    link = install(monkeypatch, USB_6363)
    with ownership.own(rig):
        assert names(texts(doctor(rig))[0], "Dev1", "in use")
    assert not link.calls


def test_an_overload_and_a_current_with_the_drive_off_are_noticed(rig, monkeypatch):
    install(monkeypatch, USB_6363, lambda output_v, rate_hz, skews_s: dict.fromkeys(skews_s, output_v + 4.9))
    findings = doctor(rig)
    assert "overloaded" in texts(findings)[0]
    assert any("49 A rms" in text for text in texts(findings, "warning"))


def test_the_stuck_current_and_old_or_missing_records_are_warned_of(rig, monkeypatch):
    install(monkeypatch, USB_6363)
    old = DelayRecord(
        rig="r",
        simulated=False,
        made=datetime(2020, 1, 2, tzinfo=UTC),
        delay_us=1,
        gain=1,
        sample_rate_hz=2e6,
    )
    warnings = " ".join(texts(doctor(rig.changed(records={"delay": old})), "warning"))
    assert names(warnings, "600 A", "2020-01-02", "year", "“coil”")
