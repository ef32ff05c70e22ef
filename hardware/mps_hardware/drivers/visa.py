"""Opening an instrument through VISA, and what its errors mean at the bench."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import pyvisa
from pyvisa.resources import SerialInstrument

from mps_hardware.errors import RigFault

_TIMEOUT_MS = 2000


class Port(Protocol):
    """The part of a VISA resource that the drivers use, which a simulated twin offers too."""

    def write(self, message: str) -> Any: ...

    def close(self) -> None: ...


class AnsweringPort(Port, Protocol):
    def query(self, message: str) -> str: ...


@contextmanager
def as_advice(instrument: str, advice: str) -> Iterator[None]:
    # pyvisa-py passes on pyserial's OSError, and raises ValueError for an interface that it lacks.
    try:
        yield
    except (pyvisa.Error, OSError, ValueError) as error:
        raise RigFault(f"{instrument}: {advice} (VISA: {' '.join(str(error).split())})") from error


def open_port(instrument: str, resource: str, **serial_settings: Any) -> Any:
    """Uses a vendor's VISA where one is installed, and pyvisa-py otherwise."""
    advice = (
        f"{resource} cannot be opened. Check the name in the rig file (COM3 is ASRL3::INSTR) and the "
        "adapter, and close other programs that use the port. GPIB needs its adapter's driver, such as "
        "NI-488.2."
    )
    with as_advice(instrument, advice):
        port = pyvisa.ResourceManager().open_resource(resource)
        settings = {"read_termination": "\r\n", "write_termination": "\r\n", "timeout": _TIMEOUT_MS}
        try:
            for name, value in (
                settings | (serial_settings if isinstance(port, SerialInstrument) else {})
            ).items():
                setattr(port, name, value)
        except BaseException:
            port.close()
            raise
    return port
