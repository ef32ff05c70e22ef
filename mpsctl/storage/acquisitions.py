"""What a run holds of each acquisition: one thing in the chamber, at one drive, with all its repeats."""

from dataclasses import dataclass, field
from typing import Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mps_analysis.arrays import FloatArray
from mps_analysis.drive import Drive
from mps_hardware.receive import ReceiveSettings

Role: TypeAlias = Literal["empty", "sample"]
Samples: TypeAlias = NDArray[np.float32]


@dataclass(frozen=True, kw_only=True)
class Header:
    """Each field but `drive` and `receive` is stored as an attribute of that name."""

    sample: str
    attempt: int  # From 1. A later whole attempt at a sample supersedes the earlier ones.
    role: Role
    point: int  # Of a sample: its place in a time series. Of an empty: how many backgrounds precede it.
    drive: Drive
    receive: ReceiveSettings
    time_s: float  # The mean time of its pulses, since the run began.
    mode: str
    sample_rate_hz: float
    samples_per_period: int
    ramp_periods: int
    periods: int
    signal_skew_s: float
    current_skew_s: float
    sensitivity_t_per_a: float
    measured_amplitude_t: float
    clipped: bool
    hum_harmonics: tuple[int, ...]

    @property
    def slot(self) -> tuple[str, Drive, Role, int]:
        """The step of the protocol that this fills. Repeats and fresh empties fill a step again."""
        return self.sample, self.drive, self.role, self.point


@dataclass(frozen=True, eq=False, kw_only=True)
class Bursts:
    """Each field is stored as a dataset of that name."""

    signal_v: Samples  # (repeats, samples): each repeat's mean burst at the DAQ, ramps included.
    current_a: Samples
    pulse_harmonics_v: NDArray[np.complex64]  # (repeats, pulses, harmonics from 1), for the noise.
    pulse_times_s: FloatArray  # (repeats, pulses)
    pulse_signal_v: Samples | None = None  # (repeats, pulses, samples), on request.
    pulse_current_a: Samples | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Acquisition:
    """What a script gets of a stored one."""

    role: Role
    drive: Drive
    time_s: float
    sample_rate_hz: float
    gain: float
    signal_v: Samples = field(repr=False)
    current_a: Samples = field(repr=False)

    @classmethod
    def of(cls, header: Header, bursts: Bursts) -> Self:
        told = {name: getattr(header, name) for name in ("role", "drive", "time_s", "sample_rate_hz")}
        return cls(**told, gain=header.receive.gain, signal_v=bursts.signal_v, current_a=bursts.current_a)
