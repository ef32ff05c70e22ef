"""What a rig file says: instruments, wiring, limits, and the calibration records in force."""

from datetime import UTC, datetime
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from mps_hardware.checked_model import CheckedModel
from mps_hardware.daq import DAQ_DRIVERS
from mps_hardware.errors import RigRefusal
from mps_hardware.receive import GAINS, HIGH_PASS_CORNERS_HZ, LOW_PASS_CORNERS_HZ, ReceiveSettings
from mps_hardware.records import LoadRecord, Records
from mps_hardware.simulation_settings import Simulation

FORMAT_VERSION = 1

if TYPE_CHECKING:
    _DriverName = str
else:
    _DriverName = Literal[tuple(DAQ_DRIVERS)]

# "?" stands for a value that only the rig's owner knows. Such a rig loads, but is never driven.
_Askable = BeforeValidator(lambda value: None if value == "?" else value)
OwnersNumber: TypeAlias = Annotated[PositiveFloat | None, _Askable]
_LOAD_QUESTIONS = {
    ("amplifier", "mode"): '"voltage" or "current", as set inside the amplifier',
    ("amplifier", "gain"): "V/V in voltage mode or A/V in current mode, at the present knob position",
    ("coil", "inductance_uh"): "the drive coil's inductance",
    ("coil", "resistance_ohm"): "the whole loop: coil, leads, series resistor and amplifier",
}
QUESTIONS = _LOAD_QUESTIONS | {
    ("coil", "sensitivity_mt_per_a"): "the field for each ampere, at the sample",
    ("current_monitor", "mv_per_a"): "the range that the probe is switched to",
    ("limits", "max_rms_current_a"): "the current that the coil can carry for good without overheating",
}
_ASSUMED_AMPERES_PER_VOLT = 200.0  # A gain of 20 into 0.1 ohm.


class DaqSection(CheckedModel):
    driver: _DriverName = "ni"
    device: str = "Dev1"
    output: str = "ao0"
    signal_input: str = "ai0"
    current_input: str = "ai1"
    terminals: Literal["differential", "pseudodifferential", "rse", "nrse"] = "differential"
    sample_rate_hz: Annotated[float, Field(ge=1e3)] = 2e6
    multiplexed_mode: Literal["alternating", "paired"] = "alternating"
    timebase_hz: Annotated[float, Field(ge=1e6)] = 100e6  # For a dry run, and a card that does not tell.
    enable_line: str | None = None  # Such as "port1/line0".
    enable_level: Literal["high", "low"] = "high"  # With "high", a dead card disables.
    enable_settle_s: NonNegativeFloat = 0.1
    watchdog_s: PositiveFloat = 1

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        if self.signal_input == self.current_input:
            raise ValueError(f"signal_input and current_input are both {self.signal_input}, but must differ")
        return self

    def load_driver(self) -> ModuleType:
        return import_module(DAQ_DRIVERS[self.driver])


class Amplifier(CheckedModel):
    model: str = ""
    mode: Annotated[Literal["voltage", "current"] | None, _Askable]
    gain: OwnersNumber


class Coil(CheckedModel):
    inductance_uh: OwnersNumber
    resistance_ohm: OwnersNumber
    sensitivity_mt_per_a: OwnersNumber


class CurrentMonitor(CheckedModel):
    model: str = ""
    mv_per_a: OwnersNumber
    max_output_v: PositiveFloat = 6
    dc_capable: bool = False
    high_pass_hz: NonNegativeFloat = 0

    def response(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        """Reading over true current. A Rogowski probe's high-pass makes its reading lead a little."""
        s_hz = 1j * np.asarray(frequencies_hz, dtype=float)
        if self.dc_capable:
            return np.ones_like(s_hz, dtype=complex)
        return np.divide(s_hz, s_hz + self.high_pass_hz, out=np.zeros_like(s_hz), where=s_hz != 0)


class PreamplifierSection(CheckedModel):
    driver: Literal["sr560", "manual", "simulated"] = "manual"
    resource: str | None = None  # A VISA name, such as "ASRL3::INSTR".
    address: Annotated[int, Field(ge=0, le=3)] | None = None  # None speaks to every unit on the line.
    source: Literal["a", "a-b", "b"] = "a"
    max_output_v: PositiveFloat = 5

    @model_validator(mode="after")
    def _check_resource(self) -> Self:
        if self.driver == "sr560" and not self.resource:
            raise ValueError('driver "sr560" needs a resource, such as "ASRL3::INSTR" for COM3')
        return self

    def faults(self, settings: ReceiveSettings) -> list[str]:
        """The settings that this preamplifier has no step for."""
        if self.driver == "manual":
            return []
        offered = {"gain": GAINS, "high_pass_hz": HIGH_PASS_CORNERS_HZ, "low_pass_hz": LOW_PASS_CORNERS_HZ}
        faults = [
            f"The preamplifier has no {name} of {getattr(settings, name):g}. "
            f"It offers {', '.join(f'{step:g}' for step in steps)}."
            for name, steps in offered.items()
            if getattr(settings, name) not in steps
        ]
        if settings.coupling == "ac" and settings.filter == "low-pass-12db":
            faults.append("The preamplifier cannot combine AC coupling with the 12 dB low-pass filter.")
        return faults


class GaussmeterSection(CheckedModel):
    driver: Literal["lakeshore475", "manual", "simulated"] = "manual"
    resource: str | None = None
    baud_rate: Annotated[int, Field(gt=0)] = 9600

    @model_validator(mode="after")
    def _check_resource(self) -> Self:
        if self.driver == "lakeshore475" and not self.resource:
            raise ValueError('driver "lakeshore475" needs a resource, such as "GPIB0::12::INSTR"')
        return self


class CalibrationCoil(CheckedModel):
    """A small coil in the sample's place, fed from the DAQ's output through a resistor."""

    turns: Annotated[int, Field(gt=0)]
    diameter_mm: PositiveFloat
    resistance_ohm: PositiveFloat

    @property
    def moment_a_m2_per_v(self) -> float:
        return self.turns * np.pi * (self.diameter_mm * 1e-3 / 2) ** 2 / self.resistance_ohm


class Limits(CheckedModel):
    max_output_v: PositiveFloat
    max_current_a: PositiveFloat
    max_field_mt: PositiveFloat
    max_slew_t_per_s: PositiveFloat
    max_mean_current_a: PositiveFloat = 0.05
    max_offset_mt: NonNegativeFloat = 0
    max_burst_s: Annotated[float, Field(gt=0, le=30)]
    max_calibration_burst_s: Annotated[float, Field(gt=0, le=30)] = 3
    max_rms_current_a: OwnersNumber
    max_duty: Annotated[float, Field(gt=0, le=1)]
    max_distortion: Annotated[float, Field(gt=0, le=1)] = 0.03
    max_current_error: Annotated[float, Field(gt=0, le=0.5)] = 0.05


class Tolerances(CheckedModel):
    """How much roughness is put up with. Unlike the limits, they guard the result and not the coil."""

    tuning_error: Annotated[float, Field(ge=1e-4, le=0.05)] = 0.001
    averaged_bursts: Annotated[int, Field(ge=4, le=1000)] = 24
    scatter: Annotated[float, Field(gt=0, le=0.2)] = 0.02
    cancel_distortion: bool = True
    lost_transfers: Annotated[int, Field(ge=0, le=10)] = 4  # Among any 20 bursts.


class Rig(CheckedModel):
    """A checked rig file, with the calibration records in force. `load_rig` gives one.

    Its attributes are the file's keys and tables, in the units that their names end in. See docs/rig.md.
    """

    format_version: int = FORMAT_VERSION
    name: Annotated[str, Field(min_length=1)]
    description: str = ""
    mains_hz: Annotated[float, Field(ge=10, le=400)] = 50
    daq: DaqSection = DaqSection()
    amplifier: Amplifier
    coil: Coil
    current_monitor: CurrentMonitor
    preamplifier: PreamplifierSection = PreamplifierSection()
    receive: ReceiveSettings = ReceiveSettings()
    gaussmeter: GaussmeterSection = GaussmeterSection()
    calibration_coil: CalibrationCoil | None = None
    limits: Limits
    tolerances: Tolerances = Tolerances()
    simulation: Simulation = Simulation()
    records: Records = Records()

    def __repr__(self) -> str:
        return f"<Rig {self.name}{' (simulated)' if self.is_simulated else ''}>"

    __str__ = __repr__

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        faults = self.preamplifier.faults(self.receive)
        if self.format_version > FORMAT_VERSION:
            faults.append(f"format_version {self.format_version} is from a newer mpsctl. Update mpsctl.")
        if self.limits.max_offset_mt and not self.current_monitor.dc_capable:
            faults.append(
                "limits.max_offset_mt allows an offset field, but current_monitor.dc_capable is false. "
                "An offset needs a monitor that sees DC, which a Rogowski probe does not."
            )
        if not self.is_simulated and "simulated" in (self.preamplifier.driver, self.gaussmeter.driver):
            faults.append('A real DAQ cannot work with a "simulated" preamplifier or gaussmeter.')
        if faults:
            raise ValueError(" ".join(faults))
        return self

    @property
    def is_simulated(self) -> bool:
        return self.daq.driver == "simulated"

    def changed(self, **changes: Any) -> Self:
        """A checked copy. A dict changes keys of a table: rig.changed(daq={"sample_rate_hz": 2e5})."""
        tables = dict(self)
        for name, change in changes.items():
            merge = isinstance(change, dict) and tables.get(name) is not None
            tables[name] = dict(tables[name]) | change if merge else change
        return self.model_validate(tables)

    def open_questions(self) -> list[str]:
        """One sentence for each value that is still "?"."""
        return [
            f'{table}.{key} is still "?" in rig {self.name!r}. Fill in {meaning}.'
            + (" Or run the calibration “load”." if (table, key) in _LOAD_QUESTIONS else "")
            for (table, key), meaning in QUESTIONS.items()
            if getattr(getattr(self, table), key) is None
            and not (self.records.load and (table, key) in _LOAD_QUESTIONS)
        ]

    @property
    def states_load(self) -> bool:
        return all(getattr(getattr(self, table), key) is not None for table, key in _LOAD_QUESTIONS)

    @property
    def awaits_gaussmeter(self) -> bool:
        """Whether all that is known of the load rests on the current probe."""
        return bool(self.records.load) and not (self.states_load or self.records.confirmed_load)

    def with_assumed_load(self) -> Self:
        """For work at millivolts or with the amplifier off, which comes before the load can be known."""
        if self.states_load or self.records.load:
            return self
        assumed = LoadRecord(
            rig=self.name,
            simulated=self.is_simulated,
            made=datetime.now(UTC),
            amperes_per_volt=_ASSUMED_AMPERES_PER_VOLT,
            time_constant_us=0,
        )
        return self.changed(records={"load": assumed})

    def require_complete(self) -> None:
        if questions := self.open_questions():
            raise RigRefusal("\n".join(questions))

    def known(self, value: float | None) -> float:
        """A value of this rig that may be "?", in which case the rig is refused."""
        if value is None:
            raise RigRefusal("\n".join(self.open_questions()))
        return value

    @property
    def sensitivity_t_per_a(self) -> float:
        """From the calibration in force, else as stated."""
        return self.records.sensitivity_t_per_a or self.stated_sensitivity_t_per_a

    @property
    def stated_sensitivity_t_per_a(self) -> float:
        return self.known(self.coil.sensitivity_mt_per_a) * 1e-3

    @property
    def highest_sensitivity_t_per_a(self) -> float:
        """The limits go by this, since either the rig file or the gaussmeter may be wrong."""
        return max(self.sensitivity_t_per_a, self.stated_sensitivity_t_per_a)

    @property
    def monitor_v_per_a(self) -> float:
        return self.known(self.current_monitor.mv_per_a) * 1e-3

    def _load(self) -> tuple[float, float]:
        """Amperes per volt at DC, and L / R. Stated values come first: they do not rest on the probe."""
        if (probed := self.records.load) and not self.states_load:
            return probed.amperes_per_volt, probed.time_constant_us * 1e-6
        gain = self.known(self.amplifier.gain)
        if self.amplifier.mode == "current":
            return gain, 0.0
        resistance_ohm = self.known(self.coil.resistance_ohm)
        return gain / resistance_ohm, self.known(self.coil.inductance_uh) * 1e-6 / resistance_ohm

    @property
    def load_time_constant_s(self) -> float:
        """L / R as the DAQ's output sees it. An amplifier in current mode hides it."""
        return self._load()[1]

    def stated_amperes_per_volt(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        """Recorded current over DAQ output, from the stated load and gain and the calibrated delay."""
        self.require_complete()
        s = 2j * np.pi * np.asarray(frequencies_hz, dtype=float)
        at_dc, time_constant_s = self._load()
        lag = np.exp(-s * (self.records.delay_s or 0))
        return np.asarray(at_dc * lag / (1 + s * time_constant_s), dtype=complex)

    def amperes_per_volt(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        """From the calibration in force where it reaches, else as stated."""
        stated = self.stated_amperes_per_volt(frequencies_hz)
        calibrated = self.records.amperes_per_volt(frequencies_hz)
        return stated if calibrated is None else np.where(np.isfinite(calibrated), calibrated, stated)
