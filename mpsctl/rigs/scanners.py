"""Scanner files, and the two that ship with mpsctl."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.models.turning.field import TurningField
from mps_analysis.scanning.scanner import Scanner
from mps_hardware.checked_model import CheckedModel
from mpsctl.fileio.toml import load_model
from mpsctl.protocol import Name, Positive
from mpsctl.rigs.loading import calibration_folder

_Count = Annotated[int, Field(ge=1, le=10_000)]
_Width = Annotated[float, Field(ge=1e-3, le=1e4)]


class _Drive(CheckedModel):
    frequency_hz: Positive
    amplitude_mt: Positive
    phase_deg: float = Field(0.0, ge=-360, le=360)


class _ScannerFile(CheckedModel):
    format_version: Literal[1] = 1
    name: Name = "scanner"
    drives: tuple[_Drive, ...] = Field(min_length=1)
    gradient_t_per_m: tuple[float, float]
    field_of_view_mm: tuple[_Width, _Width]
    positions: tuple[_Count, _Count] = (21, 21)
    band_hz: tuple[Annotated[float, Field(ge=0)], Positive]
    sample_rate_hz: Annotated[float, Field(gt=0, le=1e10)] | None = None

    @field_validator("drives", "gradient_t_per_m", "field_of_view_mm", "positions", mode="before")
    @classmethod
    def _is_plane(cls, value: Any) -> Any:
        if isinstance(value, list) and len(value) > 2:
            raise ValueError("has a third axis, but the limit is two: the model's field turns within a plane")
        return [value, value] if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _has_gradient(self) -> Self:
        if min(map(abs, self.gradient_t_per_m)) < 1e-3:
            raise ValueError("`gradient_t_per_m` must be at least 0.001 in size along both axes")
        return self


def load_scanner(name_or_path: str | Path) -> Scanner:
    """A scanner file, or one of the shipped names `one-drive` and `lissajous`."""
    shipped = {path.stem: path for path in sorted((calibration_folder() / "scanners").glob("*.toml"))}
    is_shipped = isinstance(name_or_path, str) and name_or_path in shipped
    path = shipped[str(name_or_path)] if is_shipped else Path(name_or_path)
    if not path.is_file():
        raise InputError(
            f"There is no scanner {str(name_or_path)!r}. Give a file, or one of {', '.join(shipped)}."
        )
    stated = load_model(path, _ScannerFile)
    first, *others = stated.drives
    cross = (others[0].amplitude_mt * 1e-3, others[0].frequency_hz) if others else (0.0, 0.0)
    phases_rad = math.radians(first.phase_deg), math.radians(others[0].phase_deg) if others else 0.0
    width_mm, height_mm = stated.field_of_view_mm
    return Scanner(
        name=stated.name,
        drives=TurningField(Drive(first.frequency_hz, first.amplitude_mt * 1e-3), 0.0, *cross, phases_rad),
        gradient_t_per_m=stated.gradient_t_per_m,
        field_of_view_m=(width_mm * 1e-3, height_mm * 1e-3),
        size=stated.positions,
        band_hz=stated.band_hz,
        sample_rate_hz=stated.sample_rate_hz,
    )
