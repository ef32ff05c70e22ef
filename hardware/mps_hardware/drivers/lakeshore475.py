"""The Lake Shore 475 gaussmeter, used to read the RMS field of a long burst."""

import math
import time
from collections.abc import Callable

from pyvisa.constants import Parity, StopBits

from mps_hardware.drivers.visa import AnsweringPort, as_advice, open_port
from mps_hardware.errors import RigFault
from mps_hardware.rig import GaussmeterSection

_NAME = "Gaussmeter Lake Shore 475"
_MESSAGE_GAP_S = 0.05
_SETTLE_S = 1.0  # Of an RMS reading, after a change of range.
# What the manual's ranges are called differs with the probe, so the right one is found by trying.
RANGES = (1, 2, 3, 4, 5)


class Overload(RigFault):
    """The field is beyond the range that is set."""


class Lakeshore475:
    def __init__(
        self,
        section: GaussmeterSection,
        *,
        port: AnsweringPort | None = None,
        wait: Callable[[float], None] = time.sleep,
    ) -> None:
        self._resource, self._wait = section.resource, wait
        self._port: AnsweringPort = port or open_port(
            _NAME,
            section.resource or "",
            baud_rate=section.baud_rate,
            data_bits=7,
            parity=Parity.odd,
            stop_bits=StopBits.one,
        )

    def identify(self) -> str:
        identity = self._ask("*IDN?")
        if not identity.startswith("LSCI,MODEL475"):
            raise RigFault(
                f"{_NAME}: {self._resource} is another instrument, {identity!r}. Check the rig file."
            )
        return identity

    def prepare(self, range_number: int) -> None:
        """Tesla, wide-band RMS and a fixed range: autoranging would take most of a burst."""
        # A reading carries no unit, and a command that the meter ignored draws no error.
        for name, value in (("UNIT", "2"), ("RDGMODE", "2,3,1,1,1"), ("AUTO", "0"), ("RANGE", range_number)):
            self._ask(f"{name} {value};*OPC?")
        unit, mode = self._ask("UNIT?"), self._ask("RDGMODE?")
        if unit != "2" or not mode.startswith("2"):
            raise RigFault(
                f"{_NAME} did not switch to tesla and RMS: it reports unit {unit!r} and mode {mode!r}."
            )
        self._wait(_SETTLE_S)

    def read_rms_t(self) -> float:
        answer = self._ask("RDGFIELD?")
        if "OL" in answer.upper():
            raise Overload(f"{_NAME} is overloaded. Use a weaker field, or a probe with a higher range.")
        try:
            field_t = float(answer)
        except ValueError:
            field_t = math.nan
        if not math.isfinite(field_t):
            raise RigFault(f"{_NAME} answered {answer!r} instead of a field. Is its probe plugged in?")
        return field_t

    def close(self) -> None:
        with as_advice(_NAME, f"{self._resource} could not be closed."):
            self._port.close()

    def _ask(self, message: str) -> str:
        advice = (
            f"no answer on {self._resource}. Is it switched on and set to this interface? "
            "A serial link needs a null-modem cable and the baud rate of the rig file."
        )
        with as_advice(_NAME, advice):
            answer = self._port.query(message)
        self._wait(_MESSAGE_GAP_S)
        return answer.strip()
