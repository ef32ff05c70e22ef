"""Calibration records: what was measured on a rig, and when. Each is also the content of one record file."""

from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AwareDatetime, Field, NonNegativeFloat, PositiveFloat, model_validator

from mps_hardware.checked_model import CheckedModel
from mps_hardware.receive import ReceiveSettings

FORMAT_VERSION = 1

# The clock moves a frequency a little from the one that was asked for, so a band reaches this far beyond.
_BAND_MARGIN = 0.01


class _Record(CheckedModel):
    format_version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION
    rig: str
    simulated: bool
    made: AwareDatetime
    version: Annotated[int, Field(ge=1)] = 1  # Counts the rig's records of this kind.


class _ResponseRecord(_Record):
    """A complex gain at rising frequencies."""

    frequencies_hz: Annotated[tuple[PositiveFloat, ...], Field(min_length=2)]
    real: tuple[float, ...]
    imag: tuple[float, ...]

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if not len(self.frequencies_hz) == len(self.real) == len(self.imag):
            raise ValueError("frequencies_hz, real and imag must be equally long")
        if (np.diff(self.frequencies_hz) <= 0).any():
            raise ValueError("frequencies_hz must rise")
        if not self.values.all():
            raise ValueError("real and imag must not both be 0 at any frequency")
        return self

    @property
    def values(self) -> NDArray[np.complex128]:
        return np.array(self.real) + 1j * np.array(self.imag)

    def at(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        """Interpolated so that power laws and delays are exact. NaN outside the measured band."""
        wanted, measured = np.asarray(frequencies_hz, dtype=float), np.array(self.frequencies_hz)
        within = np.clip(wanted, measured[0], measured[-1])
        log_gain = np.interp(np.log(within), np.log(measured), np.log(np.abs(self.values)))
        phase_rad = np.interp(within, measured, np.unwrap(np.angle(self.values)))
        inside = np.abs(wanted / within - 1) <= _BAND_MARGIN
        return np.where(inside, np.exp(log_gain + 1j * phase_rad), np.nan)


class ConfirmedLoad(CheckedModel):
    """The most field that a volt makes, by the gaussmeter alone."""

    mt_per_v: PositiveFloat  # At DC.
    time_constant_us: NonNegativeFloat
    # Of the load record that was in force. A new one may follow a change of gain, and so ends this.
    probed_amperes_per_volt: PositiveFloat


class CoilRecord(_Record):
    """The field at the sample for each ampere that the current monitor reports."""

    kind: Literal["coil"] = "coil"
    reading: Literal["gaussmeter", "typed"]
    frequency_hz: PositiveFloat
    current_rms_a: PositiveFloat
    field_rms_mt: PositiveFloat
    load: ConfirmedLoad | None = None  # Where the rig file leaves the load open.

    @property
    def sensitivity_t_per_a(self) -> float:
        return self.field_rms_mt * 1e-3 / self.current_rms_a


class DriveRecord(_ResponseRecord):
    """Recorded current over DAQ output, in A/V, with the card's delay in it."""

    kind: Literal["drive"] = "drive"
    current_peak_a: PositiveFloat


class LoadRecord(_Record):
    """Amplifier and coil as the DAQ's output meets them. It stands in for what the rig file leaves open."""

    kind: Literal["load"] = "load"
    amperes_per_volt: PositiveFloat  # At DC: the gain over the resistance.
    time_constant_us: NonNegativeFloat  # L / R


class DelayRecord(_Record):
    """From an output sample to the input sample that shows it, through a loopback cable."""

    kind: Literal["delay"] = "delay"
    delay_us: float
    gain: PositiveFloat
    sample_rate_hz: PositiveFloat


class ReceiveRecord(_ResponseRecord):
    """Volts at the receive coil for each A m²/s of the sample. The `settings` are divided out."""

    kind: Literal["receive"] = "receive"
    relative_noise: tuple[NonNegativeFloat, ...]
    settings: ReceiveSettings

    def moments_a_m2(self, frequencies_hz: ArrayLike, coil_v: ArrayLike) -> NDArray[np.complex128]:
        """The moment's harmonics, from those of the receive coil's voltage. NaN outside the measured band."""
        volts_per_moment = 2j * np.pi * np.asarray(frequencies_hz) * self.at(frequencies_hz)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.asarray(coil_v) / volts_per_moment, dtype=complex)


Record: TypeAlias = CoilRecord | DriveRecord | DelayRecord | LoadRecord | ReceiveRecord
RECORD_TYPES: dict[str, type[Record]] = {
    "delay": DelayRecord,
    "load": LoadRecord,
    "drive": DriveRecord,
    "coil": CoilRecord,
    "receive": ReceiveRecord,
}


class Records(CheckedModel):
    """The records in force on a rig: the newest of each kind."""

    delay: DelayRecord | None = None
    load: LoadRecord | None = None
    drive: DriveRecord | None = None
    coil: CoilRecord | None = None
    receive: ReceiveRecord | None = None

    @property
    def sensitivity_t_per_a(self) -> float | None:
        return self.coil.sensitivity_t_per_a if self.coil else None

    @property
    def confirmed_load(self) -> ConfirmedLoad | None:
        found = self.coil.load if self.coil else None
        if found and self.load and found.probed_amperes_per_volt == self.load.amperes_per_volt:
            return found
        return None

    @property
    def delay_s(self) -> float | None:
        """From an output sample to the input sample that shows it."""
        return self.delay.delay_us * 1e-6 if self.delay else None

    def amperes_per_volt(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128] | None:
        """Recorded current over DAQ output, delay included; NaN outside the calibrated band."""
        return self.drive.at(frequencies_hz) if self.drive else None
