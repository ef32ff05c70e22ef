"""Errors in the words that the window shows."""

import logging
from dataclasses import dataclass
from typing import Literal

from mps_analysis.errors import InputError, SolverError
from mps_hardware.errors import RigFault, RigRefusal, Stopped, ZeroingFailed

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Failure:
    """An `alarm` means that current may still flow."""

    kind: Literal["stopped", "refused", "fault", "alarm"]
    text: str


def failure_of(error: BaseException) -> Failure:
    if isinstance(error, Stopped):
        return Failure("stopped", str(error) or "Stopped.")
    if isinstance(error, InputError | RigRefusal):
        return Failure("refused", str(error))
    if isinstance(error, ZeroingFailed):
        return Failure("alarm", str(error))
    if isinstance(error, RigFault | SolverError | OSError):
        return Failure("fault", str(error))
    _log.error("Unexpected error", exc_info=error)
    return Failure("fault", f"Unexpected {type(error).__name__}: {error}")
