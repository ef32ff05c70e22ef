"""What to measure. A protocol names fields and samples, never volts, so it moves between rigs."""

import math
import unicodedata
from collections import Counter
from datetime import date, time
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    model_validator,
)

from mps_analysis.details import NO_DETAILS, Details
from mps_analysis.drive import SHAPE_HARMONICS, Drive, Waveform
from mps_analysis.errors import InputError, Remark
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.particles import DEFAULT_TEMPERATURE_K
from mps_analysis.plausible import require_plausible
from mps_analysis.sensing.quantities import Quantity
from mps_analysis.waveform_names import SHAPES
from mpsctl.fileio.new_files import write_new_files
from mpsctl.fileio.toml import load_toml, validate_model
from mpsctl.fileio.tracer_file import AnyTracerFile, read_tracer_file
from mpsctl.fileio.waveform import read_waveform_points
from mpsctl.options import ESTIMATE, FIT, SAMPLE, TRANSFER_FORMS

# Each mode, and its module in workflows/modes. A viscosity study has none: its summary is its fit.
MODES = {
    "viscosity": None,
    "sweep": "sweep",
    "dilution": "dilution",
    "time-series": "time_series",
    "loops": "loops",
}

MAX_SAMPLES = 2000
MAX_DRIVES = 2000
MAX_NOTES = 20_000
MAX_ACQUISITIONS = 100_000
# A sample states one of these two, so each replaces the other.
OTHER_VISCOSITY = {"glycerol_vol_percent": "viscosity_mpa_s", "viscosity_mpa_s": "glycerol_vol_percent"}
# The kind of a refusal says where in the protocol its cause lies. See also `of_sample`.
OF_A_DRIVE = "drive"
_TRANSFER_FORMS = ("auto", *TRANSFER_FORMS)


def of_sample(name: str) -> str:
    return f"sample {name}"


def _printable(name: str) -> str:
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise ValueError("must not hold control characters or line breaks")
    return name.strip()


def _viscosity(value: float) -> float:
    if not value > 0:
        raise ValueError("must be above 0 (inf means an immobilised sample)")
    if value < math.inf:
        require_plausible("viscosity", value * 1e-3)
    return value


def _filled(name: str) -> str:
    if not name:
        raise ValueError("must not be blank")
    return name


def _transfer(name: str) -> str:
    return name.lower() if name.lower() in _TRANSFER_FORMS else name


def _date_as_text(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date | time) else value


Label = Annotated[str, Field(max_length=200), AfterValidator(_printable)]
Name = Annotated[Label, AfterValidator(_filled)]
Notes = Annotated[str, Field(max_length=MAX_NOTES)]
Cells = Annotated[
    dict[str, Annotated[str | bool | int | float, BeforeValidator(_date_as_text)]],
    Field(max_length=1024),
    AfterValidator(Details),
]
Positive = Annotated[float, Field(gt=0)]
Steps = Annotated[tuple[Positive, ...], Field(min_length=1, max_length=MAX_DRIVES)]
Share = Annotated[float, Field(ge=0, le=1)]
Growth = Annotated[float, Field(ge=0.5, le=10)]
Seconds = Annotated[float, Field(ge=0, le=7 * 86400)]
Viscosity = Annotated[float, Field(allow_inf_nan=True), AfterValidator(_viscosity)]


if TYPE_CHECKING:
    _CheckedLikeAFile = type
    _Mode = str
else:
    _Mode = Literal[tuple(MODES)]

    class _CheckedLikeAFile(type(BaseModel)):
        """Sends `Sample(...)` in a script through the checks and messages that a file gets."""

        def __call__(cls, **settings):
            return validate_model(settings, cls, cls.__name__)

        def __getattr__(cls, name):
            # A model is built on first use, and has no signature for `help` before.
            if name == "__signature__" and cls.model_rebuild():
                return cls.__signature__
            return super().__getattr__(name)


def _fault_at(path: tuple[str | int, ...], text: str) -> ValidationError:
    """From a check of a whole table, so that the fault still shows at its own key."""
    detail: Any = {"type": "value_error", "loc": path, "input": None, "ctx": {"error": text}}
    return ValidationError.from_exception_data("Protocol", [detail])


class _Settings(BaseModel, metaclass=_CheckedLikeAFile):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, ser_json_inf_nan="strings", defer_build=True
    )


class _Shape(_Settings):
    waveform: Literal["sine", "triangle", "trapezoid", "two-tone", "file"] = Field("sine", title="Waveform")
    offset_mt: float = Field(0.0, title="Offset, mT", description="A steady field, where the rig allows one.")
    flat_fraction: float = Field(0.5, gt=0, le=0.9, title="Flat fraction")
    tone_harmonic: int = Field(5, ge=2, le=SHAPE_HARMONICS, title="Second tone, n")
    tone_ratio: Positive = Field(0.25, title="Its share")
    file: str | None = Field(None, title="Waveform file")
    # One period, as read from `file`. It travels with the protocol so that a run explains itself.
    points: tuple[float, ...] | None = Field(None, min_length=8, max_length=100_000)

    @model_validator(mode="after")
    def _keys_suit_the_waveform(self) -> Self:
        owners = {key: shape for shape, (_, keys) in SHAPES.items() for key in keys}
        for key, owner in (owners | {"file": "file", "points": "file"}).items():
            if self.waveform != owner and getattr(self, key) != _Shape.model_fields[key].default:
                raise ValueError(f'`{key}` needs waveform = "{owner}", but it is "{self.waveform}"')
        if self.waveform == "file" and not (self.file or self.points):
            raise ValueError('waveform = "file" needs `file`: one column that holds one period')
        return self

    def shape(self) -> Waveform:
        if self.waveform == "file":
            return Waveform.from_samples(_named_path(self.file or "custom").stem, self.points or ())
        make, keys = SHAPES[self.waveform]
        return make(*(getattr(self, key) for key in keys))


class DriveSetting(_Shape):
    """One entry of `[[drives]]`."""

    frequency_hz: Positive = Field(title="Frequency, Hz")
    amplitude_mt: Positive = Field(title="Amplitude, mT")

    def expand(self) -> list[Drive]:
        return [Drive(self.frequency_hz, self.amplitude_mt * 1e-3, self.offset_mt * 1e-3, self.shape())]


class DriveGrid(_Shape):
    """`[drive]`: every frequency at every amplitude."""

    frequencies_hz: Steps = Field(title="Frequencies, Hz", description="Each is played at every amplitude.")
    amplitudes_mt: Steps = Field(title="Amplitudes, mT", description="Peak values.")

    @model_validator(mode="after")
    def _not_too_many(self) -> Self:
        count = len(self.frequencies_hz) * len(self.amplitudes_mt)
        if count > MAX_DRIVES:
            raise ValueError(f"the grid has {count} drives, and the limit is {MAX_DRIVES}")
        return self

    def expand(self) -> list[Drive]:
        shape = self.shape()
        return [
            Drive(frequency_hz, amplitude_mt * 1e-3, self.offset_mt * 1e-3, shape)
            for frequency_hz in self.frequencies_hz
            for amplitude_mt in self.amplitudes_mt
        ]


class Admixture(_Settings):
    """A further tracer in a simulated vial."""

    tracer: Name
    population: AnyTracerFile | None = None
    iron_mg: float = Field(ge=0)
    bound_fraction: Share = 0.0


class SimulatedTruth(_Settings):
    """What a simulated vial really holds, where that differs from its label. No analysis reads it."""

    tracer: Name | None = None  # A shipped one, or a file that ends in .toml.
    population: AnyTracerFile | None = None  # As read from that file, so that a run explains itself.
    viscosity_mpa_s: Viscosity | None = None
    temperature_k: float | None = SAMPLE["temperature_k"].field()
    iron_mg: float | None = SAMPLE["iron_mg"].field()
    final_viscosity_mpa_s: Positive | None = None
    time_constant_s: Positive = 600.0
    bound_fraction: Share = 0.0
    final_bound_fraction: Share | None = None
    hydro_ratio: Growth = 1.0
    final_hydro_ratio: Growth | None = None
    mixed_with: tuple[Admixture, ...] = Field((), max_length=10)


class Sample(_Settings):
    """One vial. With neither a viscosity nor a glycerol share, its viscosity is unknown.

    name, tracer, batch, notes: text. Each tracer is fitted apart.
    viscosity_mpa_s, glycerol_vol_percent: its liquid, in mPa s or in % by volume. Infinity means immobilised.
    temperature_k, iron_mg: in K and in mg.
    details: your own columns, such as an organ or a tissue mass: text and numbers by their headings.
    wait_s: seconds to wait before it is measured.
    drives: its own, in place of the protocol's.
    simulated: what a simulated rig really holds, which the analysis never sees.
    """

    name: Name = Field(title="Name")
    tracer: Label = SAMPLE["tracer"].field()
    viscosity_mpa_s: Viscosity | None = SAMPLE["viscosity_mpa_s"].field()
    glycerol_vol_percent: float | None = SAMPLE["glycerol_vol_percent"].field()
    temperature_k: float | None = SAMPLE["temperature_k"].field()
    iron_mg: float | None = SAMPLE["iron_mg"].field()
    wait_s: Seconds = 0.0
    notes: Notes = ""
    drives: tuple[DriveSetting, ...] = Field((), max_length=MAX_DRIVES)
    simulated: SimulatedTruth | None = None
    batch: Label = Field("", title="Batch")
    details: Cells = NO_DETAILS

    @model_validator(mode="after")
    def _one_viscosity(self) -> Self:
        if self.viscosity_mpa_s is not None and self.glycerol_vol_percent is not None:
            raise ValueError("give `viscosity_mpa_s` or `glycerol_vol_percent`, not both")
        self.viscosity_pa_s  # noqa: B018  Refuses a temperature that the formula does not cover.
        return self

    @property
    def viscosity_pa_s(self) -> float | None:
        if self.glycerol_vol_percent is not None:
            temperature_k = self.temperature_k or DEFAULT_TEMPERATURE_K
            return glycerol_viscosity_pa_s(self.glycerol_vol_percent, temperature_k)
        return None if self.viscosity_mpa_s is None else self.viscosity_mpa_s * 1e-3


class Analysis(_Settings):
    """What follows the measurement. Paths are relative to the protocol file."""

    predict_viscosities_mpa_s: tuple[Viscosity, ...] = Field((), max_length=1000, title="Predict at, mPa s")
    transfer: Annotated[str, AfterValidator(_transfer)] = FIT["transfer"].field()
    transfer_per: Literal["voltage", "moment"] | None = FIT["transfer_per"].field()
    method: Literal["joint", "alternating"] = FIT["method"].field()
    threshold: float = FIT["threshold"].field()
    estimate_with: str | None = Field(
        None,
        title="Estimate with",
        description="A fit file. It gives the viscosity of samples that state none, or the chosen quantity. "
        "For iron and mixtures, a run of standards will do.",
    )
    quantity: Quantity = ESTIMATE["quantity"].field()

    @property
    def names_a_file(self) -> bool:
        return self.transfer not in _TRANSFER_FORMS


class TimeSeries(_Settings):
    points: int = Field(ge=2, le=10_000, title="Points")
    interval_s: Seconds = Field(title="Interval, s")
    background_every: int = Field(10, ge=1, title="Background every")


class Pipetting(_Settings):
    """The defaults are the paper's vials."""

    total_ul: Positive = Field(70.0, title="A vial holds, µl")
    stock_ul: Positive = Field(26.2, title="Of that stock, µl", description="For the richest sample.")

    @model_validator(mode="after")
    def _stock_fits(self) -> Self:
        if self.stock_ul > self.total_ul:
            raise ValueError(f"`stock_ul` is {self.stock_ul:g}, more than `total_ul` = {self.total_ul:g}")
        return self


class Protocol(_Settings):
    """What to measure: the keys of a protocol file, in its units and with its checks. See
    docs/protocols.md.

    samples: each a `Sample` or a dictionary.
    drive, drives: a grid of drives, in Hz and mT, and single further ones.
    name, operator, notes, format_version: stored with the run.
    mode, time_series, analysis, pipetting: the kind of study, its times, what to compute, and the volumes.
    repeats, pulses, periods, ramp_periods: how much is averaged, and how the field rises.
    settle_s, rest_s, share_empties_s: the seconds to wait after a change of vial and between bursts, and for
        which an empty measurement serves the next vial too.
    keep_pulses: store every burst, and not only each repeat's mean.
    """

    format_version: Literal[1] = 1
    name: Name = Field("measurement", title="Name")
    mode: _Mode = Field("viscosity", title="Mode")
    operator: Label = Field("", title="Operator")
    notes: Notes = Field("", title="Notes")
    repeats: int = Field(3, ge=1, le=1000, title="Repeats", description="Each gives a result of its own.")
    pulses: int = Field(8, ge=1, le=10_000, title="Pulses a repeat")
    periods: int = Field(20, ge=1, le=100_000, title="Periods a pulse")
    ramp_periods: int = Field(2, ge=1, le=1000, title="Ramp periods")
    settle_s: Seconds = Field(1.0, title="Settle, s", description="The wait after a vial has been moved.")
    rest_s: Seconds = Field(0.0, title="Rest, s", description="The least time between two bursts.")
    keep_pulses: bool = Field(False, title="Keep every pulse")
    share_empties_s: Seconds = Field(
        0.0, title="Share empties, s", description="For so long, one empty serves two samples."
    )
    drive: DriveGrid | None = None
    drives: tuple[DriveSetting, ...] = Field((), max_length=MAX_DRIVES)
    time_series: TimeSeries | None = None
    pipetting: Pipetting = Pipetting()
    analysis: Analysis = Analysis()
    samples: tuple[Sample, ...] = Field(min_length=1, max_length=MAX_SAMPLES)

    _folder: Path = PrivateAttr(default_factory=Path)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.drive is None and not self.drives and not all(sample.drives for sample in self.samples):
            raise ValueError("no drive is given: add a [drive] grid or a [[drives]] list")
        for name, count in Counter(sample.name for sample in self.samples).items():
            if count > 1:
                row = max(row for row, sample in enumerate(self.samples) if sample.name == name)
                raise _fault_at(
                    ("samples", row), f"{count} samples are named {name!r}; give each a name of its own"
                )
        if (self.mode == "time-series") != (self.time_series is not None):
            raise ValueError('mode = "time-series" and a [time_series] table go together')
        if self.mode == "dilution" and all(sample.iron_mg is None for sample in self.samples):
            raise ValueError(
                'mode = "dilution" needs `iron_mg` for its standards. Those without are unknowns'
            )
        if self.mode != "dilution" and any(sample.iron_mg == 0 for sample in self.samples):
            raise ValueError('`iron_mg` must be above 0. A blank, with 0, needs mode = "dilution"')
        if (count := sum(map(self.acquisitions_of, self.samples))) > MAX_ACQUISITIONS:
            raise ValueError(
                f"it takes {count:,} acquisitions, and the limit is {MAX_ACQUISITIONS:,}. Split it into runs"
            )
        return self

    def drives_of(self, sample: Sample) -> list[Drive]:
        """The drives as asked for, before the rig's clock has had its say."""
        drives = self.drive.expand() if self.drive and not sample.drives else []
        for setting in sample.drives or self.drives:
            drives += setting.expand()
        return drives

    @property
    def quantity(self) -> Quantity:
        """What is estimated. Vials of a dilution series that state no iron ask for it."""
        has_unknowns = self.mode == "dilution" and any(sample.iron_mg is None for sample in self.samples)
        return "iron" if has_unknowns and self.analysis.quantity == "viscosity" else self.analysis.quantity

    @property
    def points(self) -> int:
        """How often each sample is measured."""
        return self.time_series.points if self.time_series else 1

    @property
    def points_per_background(self) -> int:
        return self.time_series.background_every if self.time_series else 1

    def acquisitions_of(self, sample: Sample) -> int:
        empties = 1 + math.ceil(self.points / self.points_per_background)
        grid = len(self.drive.frequencies_hz) * len(self.drive.amplitudes_mt) if self.drive else 0
        return (len(sample.drives) or grid + len(self.drives)) * (self.points + empties)

    def path_of(self, name: str, run_path: Path | None = None) -> Path:
        """A file that the protocol names. A saved run has lost the protocol's folder, so its own is tried."""
        named = _named_path(name)
        places = [self._folder / named]
        if run_path:
            places = [run_path.parent / named, *places, run_path.parent / named.name]
        return next((place for place in places if place.is_file()), places[0])

    def completed(self, folder: Path | None = None) -> "Protocol":
        """A checked copy that holds what its waveform and tracer files say."""
        folder = folder or self._folder
        settings = self.model_dump()
        drives = [settings["drive"], *settings["drives"]]
        for sample in settings["samples"]:
            drives += sample["drives"]
            _add_population(sample, folder)
        for drive in filter(None, drives):
            _add_points(drive, folder)
        protocol = validate_model(settings, Protocol, f"Protocol {self.name!r}")
        protocol._folder = folder
        return protocol


def _named_path(name: str) -> Path:
    """A protocol may have come from Windows, with its backslashes."""
    return Path(PureWindowsPath(name).as_posix())


def _add_points(drive: dict[str, Any], folder: Path) -> None:
    if not drive["file"] or drive["points"]:
        return
    try:
        drive["points"] = read_waveform_points(folder / _named_path(drive["file"]))
    except InputError as refusal:
        raise InputError(Remark(str(refusal), OF_A_DRIVE)) from refusal


def _add_population(sample: dict[str, Any], folder: Path) -> None:
    truth = sample["simulated"] or {}
    named = [(truth, truth.get("tracer") or sample["tracer"])]
    for keys, name in named + [(each, each["tracer"]) for each in truth.get("mixed_with", ())]:
        if name.lower().endswith(".toml") and not keys.get("population"):
            try:
                keys["population"] = read_tracer_file(folder / _named_path(name)).model_dump()
            except InputError as refusal:
                raise InputError(Remark(str(refusal), of_sample(sample["name"]))) from refusal
            sample["simulated"] = truth


def load_protocol(path: Path | str) -> Protocol:
    """Read and check the protocol file at `path`. Its `samples` may name a spreadsheet that lists them."""
    settings, folder = load_toml(path), Path(path).absolute().parent
    if isinstance(name := settings.get("samples"), str):
        from mpsctl.fileio.sample_list import read_sample_list

        settings["samples"] = read_sample_list(folder / _named_path(name), MAX_SAMPLES)
    return validate_model(settings, Protocol, str(path)).completed(folder)


def save_protocol(protocol: Protocol, path: Path | str, *, like: str = "") -> None:
    """Write `protocol` as a new TOML file at `path`. `like` is the text of an earlier one, whose comments
    it keeps.
    """
    from mpsctl.fileio.toml_editing import edited

    always = protocol.model_dump(include={"format_version", "name", "repeats", "pulses", "periods"})
    values = always | protocol.model_dump(exclude_defaults=True)
    write_new_files({Path(path): edited(like, values, protocol.model_dump(mode="json")).encode("utf-8")})
