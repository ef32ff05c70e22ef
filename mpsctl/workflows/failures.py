"""What an error means, and its words, for every front."""

import logging
from dataclasses import dataclass
from typing import Literal

from mps_analysis.errors import InputError, SolverError
from mps_hardware.errors import RigFault, RigRefusal, Stopped, ZeroingFailed

FailureKind = Literal["stopped", "refused", "fault", "alarm", "unexpected"]


@dataclass(frozen=True)
class Failure:
    """An `alarm` means that current may still flow."""

    kind: FailureKind
    text: str


def failure_of(error: BaseException, *, logs: bool = True) -> Failure:
    """With the error's notes, which say what was saved. `logs` keeps the traceback of an unexpected one."""
    kind: FailureKind
    if isinstance(error, Stopped | KeyboardInterrupt):
        kind, text = "stopped", str(error) or "Stopped."
    elif isinstance(error, InputError | RigRefusal):
        kind, text = "refused", str(error)
    elif isinstance(error, RigFault | SolverError | OSError):
        kind, text = "alarm" if isinstance(error, ZeroingFailed) else "fault", str(error)
    else:
        kind, text = "unexpected", f"Unexpected {type(error).__name__}: {error}"
        if logs:
            logging.getLogger(__name__).error("Unexpected error", exc_info=error)
    return Failure(kind, "\n".join([text, *getattr(error, "__notes__", [])]))
