"""The SRS SR560 preamplifier. It only listens, so a command succeeds even with the cable unplugged."""

import time
from collections.abc import Callable

from pyvisa.constants import Parity, StopBits

from mps_hardware.drivers.visa import Port, as_advice, open_port
from mps_hardware.errors import RigRefusal
from mps_hardware.receive import GAINS, HIGH_PASS_CORNERS_HZ, LOW_PASS_CORNERS_HZ, ReceiveSettings
from mps_hardware.rig import PreamplifierSection

_NAME = "Preamplifier SR560"
# A command's argument is the position in one of these.
FILTERS = ("none", "low-pass", "low-pass-12db", "high-pass", "high-pass-12db", "band-pass")
COUPLINGS = ("ground", "dc", "ac")
SOURCES = ("a", "a-b", "b")

_COMMAND_GAP_S = 0.1
_SETTLE_S = 0.5


class Sr560:
    def __init__(
        self,
        section: PreamplifierSection,
        *,
        port: Port | None = None,
        wait: Callable[[float], None] = time.sleep,
    ) -> None:
        self._section, self._wait = section, wait
        self._port: Port = port or open_port(
            _NAME,
            section.resource or "",
            baud_rate=9600,
            data_bits=8,
            parity=Parity.none,
            stop_bits=StopBits.two,
        )

    def apply(self, settings: ReceiveSettings) -> None:
        """Send the whole state, since anyone may have pressed a key. Returns once the output has settled."""
        if faults := self._section.faults(settings):
            raise RigRefusal(" ".join(faults))
        with as_advice(_NAME, f"{self._section.resource} took no command. Check the serial adapter."):
            for command in self._commands(settings):
                self._port.write(command)
                self._wait(_COMMAND_GAP_S)
        self._wait(_SETTLE_S)

    def close(self) -> None:
        with as_advice(_NAME, f"{self._section.resource} could not be closed."):
            self._port.close()

    def _commands(self, settings: ReceiveSettings) -> list[str]:
        address = self._section.address
        return [
            *(["LALL"] if address is None else ["UNLS", f"LISN {address}"]),
            f"SRCE {SOURCES.index(self._section.source)}",
            "INVT 0",
            "UCAL 0",  # The vernier would change the gain by an unknown factor.
            "DYNR 0",  # Low noise.
            # The unit refuses some pairs of settings, so go by way of a state that suits every other one.
            "FLTM 0",
            "HFRQ 0",
            f"CPLG {COUPLINGS.index(settings.coupling)}",
            f"LFRQ {LOW_PASS_CORNERS_HZ.index(settings.low_pass_hz)}",
            f"HFRQ {HIGH_PASS_CORNERS_HZ.index(settings.high_pass_hz)}",
            f"FLTM {FILTERS.index(settings.filter)}",
            f"GAIN {GAINS.index(settings.gain)}",
        ]
