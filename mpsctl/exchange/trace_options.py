"""How to read a trace or a loop."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from numpy.typing import ArrayLike

from mps_analysis import traces
from mps_analysis.errors import InputError, require_positive

Arrays: TypeAlias = Mapping[str, ArrayLike]  # By the headings that a file would have.
_HIGHEST_LIMIT = 500


@dataclass(frozen=True, kw_only=True)
class TraceOptions:
    """How to read a trace. Columns go by name or by number from 1. None means: find it out, or not known."""

    signal: str | None = None
    field: str | None = None
    background: Path | str | Arrays | None = None
    sample_rate_hz: float | None = None
    field_kind: traces.FieldKind | None = None
    polarity: Literal["normal", "inverted"] | None = None
    amplitude_t: float | None = None
    field_t_per_unit: float | None = None  # Of a channel that follows the current: T per V or per A.
    frequency_hz: float | None = None  # Nominal, so that several traces can share one drive.
    from_s: float | None = None
    to_s: float | None = None
    highest_harmonic: int = 33
    signal_kind: Literal["voltage", "moment"] | None = None  # Whether the signal is dM/dt or M.
    field_file: Path | str | None = None
    background_field_file: Path | str | None = None
    shot: int | None = None  # From 1. None averages all.

    def __post_init__(self) -> None:
        for name, value, factor, unit in (
            ("The sample rate", self.sample_rate_hz, 1, "Hz"),
            ("The drive amplitude", self.amplitude_t, 1e3, "mT"),
            ("The field per unit", self.field_t_per_unit, 1e3, "mT"),
            ("The nominal frequency", self.frequency_hz, 1, "Hz"),
        ):
            if value is not None:
                require_positive(name, value * factor, unit)
        if self.field_kind not in (None, "current", "derivative"):
            raise InputError(f"The field kind is {self.field_kind!r}, but must be current or derivative.")
        if self.polarity not in (None, "normal", "inverted"):
            raise InputError(f"The polarity is {self.polarity!r}, but must be normal or inverted.")
        if self.signal_kind not in (None, "voltage", "moment"):
            raise InputError(f"The signal kind is {self.signal_kind!r}, but must be voltage or moment.")
        if bool(self.background_field_file) != bool(self.background and self.field_file):
            raise InputError(
                "A background is referred to its own field. Give a “background field file” if, and only if, "
                "you give both a “background” and a “field file”."
            )
        if not 3 <= self.highest_harmonic <= _HIGHEST_LIMIT:
            raise InputError(f"The highest harmonic is {self.highest_harmonic}; give 3 to {_HIGHEST_LIMIT}.")
        if self.field_t_per_unit and self.field_kind == "derivative":
            raise InputError(
                "A “field per unit” needs a channel that follows the current. Give the “amplitude”."
            )
