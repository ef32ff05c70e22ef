"""The last things that were done to a rig, kept so that a fault can be understood from afar."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TypeAlias

from mps_hardware.daq import InputName, Trace
from mps_hardware.errors import RigFault
from mps_hardware.limits import Burst
from mps_hardware.rig import Rig

_steps: deque[tuple[float, str]] = deque(maxlen=1000)


@dataclass(frozen=True)
class FaultEvidence:
    """Oldest first. A burst that was lost has no traces."""

    rig: Rig
    card: str
    steps: Sequence[str]
    bursts: Sequence[tuple[Burst, Mapping[InputName, Trace]]]


# Called once the output has been dealt with.
OnFault: TypeAlias = Callable[[RigFault, FaultEvidence], None]


def note(step: str) -> None:
    _steps.append((time.time(), step))


def recent_steps() -> list[str]:
    return [f"{datetime.fromtimestamp(time_s):%H:%M:%S.%f} {step}" for time_s, step in list(_steps)]
