"""What a check of the set-up finds."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from mps_hardware.errors import RigFault, RigRefusal, ZeroingFailed

Status: TypeAlias = Literal["ok", "warning", "fault"]


@dataclass(frozen=True)
class SetupFinding:
    """A `fault` keeps the rig from measuring. A `warning` does not, but deserves a look.

    One that comes from a measurement has its figure as `value`, in `unit`.
    """

    status: Status
    topic: str
    text: str
    value: float | None = None
    unit: str = ""


def gathered(topic: str, check: Iterable[SetupFinding | tuple[Status, str]]) -> list[SetupFinding]:
    """A check that ends in an error keeps what it had found, and does not keep the others from running."""
    findings = []
    try:
        for found in check:
            if not isinstance(found, SetupFinding):
                status, text = found
                found = SetupFinding(status, topic, text)
            findings.append(found)
    except ZeroingFailed:
        raise
    except (RigFault, RigRefusal) as error:
        findings.append(
            SetupFinding("fault", topic, " ".join([str(error), *getattr(error, "__notes__", [])]))
        )
    return findings
