"""The SR560 and the Lake Shore 475: the real pyvisa over a scripted serial port, and their twins."""

from types import SimpleNamespace

import numpy as np
import pytest
import pyvisa
import serial
from serial.urlhandler.protocol_loop import Serial as LoopSerial

from mps_hardware.drivers.lakeshore475 import Lakeshore475, Overload
from mps_hardware.drivers.sr560 import COUPLINGS, FILTERS, Sr560
from mps_hardware.drivers.twins import simulated_lakeshore475
from mps_hardware.errors import RigFault, RigRefusal
from mps_hardware.receive import GAINS, HIGH_PASS_CORNERS_HZ, LOW_PASS_CORNERS_HZ, ReceiveSettings
from mps_hardware.rig import GaussmeterSection, PreamplifierSection
from tests.messages import naming

PREAMPLIFIER = PreamplifierSection(driver="sr560", resource="ASRL3::INSTR")
GAUSSMETER = GaussmeterSection(driver="lakeshore475", resource="ASRL4::INSTR")
_SR560_SETTINGS = {
    "GAIN": ("gain", GAINS),
    "FLTM": ("filter", FILTERS),
    "HFRQ": ("high_pass_hz", HIGH_PASS_CORNERS_HZ),
    "LFRQ": ("low_pass_hz", LOW_PASS_CORNERS_HZ),
    "CPLG": ("coupling", COUPLINGS),
}


class Sr560Twin:
    """Obeys only once it has been told to listen, and never answers."""

    def __init__(self, simulator, address=0):
        self._simulator, self._address, self._is_listening = simulator, address, False

    def write(self, message):
        command, _, argument = message.partition(" ")
        if message in ("LALL", f"LISN {self._address}", "UNLS"):
            self._is_listening = message != "UNLS"
        elif self._is_listening and command in _SR560_SETTINGS:
            name, steps = _SR560_SETTINGS[command]
            self._simulator.receive = self._simulator.receive.changed(**{name: steps[int(argument)]})

    def close(self):
        pass


def simulated_sr560(section, simulator):
    return Sr560(section, port=Sr560Twin(simulator, section.address or 0), wait=lambda seconds: None)


def no_wait(seconds):
    pass


class Wire(LoopSerial):
    """Keeps what is sent, and answers from a table."""

    def __init__(self):
        super().__init__("loop://", timeout=0.01)
        self.sent, self.answers = b"", {}

    def write(self, data):
        self.sent += data
        super().write(self.answers.get(data, b""))
        return len(data)


@pytest.fixture
def wire(monkeypatch):
    port = Wire()
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: port)
    monkeypatch.setattr("mps_hardware.drivers.visa._TIMEOUT_MS", 200)
    yield port
    pyvisa.ResourceManager().close()


def framing(port):
    return port.baudrate, port.bytesize, port.parity, port.stopbits


def test_the_sr560_gets_its_whole_state(wire):
    preamplifier = Sr560(PREAMPLIFIER, wait=no_wait)
    preamplifier.apply(ReceiveSettings(gain=500, high_pass_hz=100, low_pass_hz=1e6))
    assert framing(wire) == (9600, 8, "N", 2)
    assert wire.sent == (
        b"LALL\r\nSRCE 0\r\nINVT 0\r\nUCAL 0\r\nDYNR 0\r\nFLTM 0\r\nHFRQ 0\r\n"
        b"CPLG 1\r\nLFRQ 15\r\nHFRQ 7\r\nFLTM 5\r\nGAIN 8\r\n"
    )
    preamplifier.close()
    assert not wire.is_open


def test_a_gain_that_the_sr560_lacks_is_refused_and_nothing_is_sent(wire):
    with pytest.raises(RigRefusal, match=naming("gain", 300)):
        Sr560(PREAMPLIFIER, wait=no_wait).apply(ReceiveSettings(gain=300))
    assert not wire.sent


def test_a_missing_port_gives_advice(wire, monkeypatch):
    def missing(*_, **__):
        raise serial.SerialException("could not open port")

    monkeypatch.setattr(serial, "serial_for_url", missing)
    with pytest.raises(RigFault, match=naming("SR560", "ASRL3::INSTR", "COM3")):
        Sr560(PREAMPLIFIER)


def test_the_twin_follows_the_driver_at_its_own_address_only():
    simulator = SimpleNamespace(receive=ReceiveSettings(high_pass_hz=3e3))
    wanted = ReceiveSettings(gain=20, high_pass_hz=10, low_pass_hz=1e3, coupling="ac")
    second = PREAMPLIFIER.model_copy(update={"address": 2})
    Sr560(second, port=Sr560Twin(simulator, address=1), wait=no_wait).apply(wanted)
    assert simulator.receive.gain == 100
    simulated_sr560(second, simulator).apply(wanted)
    assert simulator.receive == wanted


def test_the_gaussmeter_is_set_to_tesla_and_rms_and_read(wire):
    commands = [b"UNIT 2", b"RDGMODE 2,3,1,1,1", b"AUTO 0", b"RANGE 3"]
    wire.answers = {command + b";*OPC?\r\n": b"1\r\n" for command in commands} | {
        b"*IDN?\r\n": b"LSCI,MODEL475,1234567,06122003\r\n",
        b"UNIT?\r\n": b"2\r\n",
        b"RDGMODE?\r\n": b"2,3,1,1,1\r\n",
        b"RDGFIELD?\r\n": b"+2.1213E-03\r\n",
    }
    meter = Lakeshore475(GAUSSMETER, wait=no_wait)
    assert "MODEL475" in meter.identify()
    meter.prepare(3)
    assert meter.read_rms_t() == 2.1213e-3
    assert framing(wire) == (9600, 7, "O", 1)
    wire.answers[b"UNIT?\r\n"] = b"1\r\n"
    with pytest.raises(RigFault, match=naming("tesla", "RMS")):
        meter.prepare(3)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"OL\r\n", "overloaded"),
        (b"NO PROBE\r\n", "NO PROBE.*probe"),
        (b"", "null-modem"),
        (b"\xc1\r\n", "baud"),
    ],
)
def test_an_answer_that_is_no_field_names_its_cause(wire, answer, cause):
    wire.answers = {b"RDGFIELD?\r\n": answer}
    with pytest.raises(RigFault, match=cause):
        Lakeshore475(GAUSSMETER, wait=no_wait).read_rms_t()


def test_another_instrument_is_not_taken_for_the_gaussmeter(wire):
    wire.answers = {b"*IDN?\r\n": b"LSCI,MODEL425,1,1\r\n"}
    with pytest.raises(RigFault, match="another instrument"):
        Lakeshore475(GAUSSMETER, wait=no_wait).identify()


def test_the_gaussmeters_twin_overloads_and_reads_rms():
    simulator = SimpleNamespace(last_field_t=5e-3 * np.sin(np.arange(4000) * np.pi / 50))
    meter = simulated_lakeshore475(GAUSSMETER, simulator)
    meter.prepare(2)
    simulator.after_burst(1.0)
    with pytest.raises(Overload):
        meter.read_rms_t()
    meter.prepare(3)
    simulator.after_burst(1.0)
    assert meter.read_rms_t() == pytest.approx(5e-3 / np.sqrt(2), rel=1e-3)
