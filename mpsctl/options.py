"""The options that several commands or fronts share, each defined once, in the units that people type.

The command line, the window's forms, a manifest's columns and a protocol's keys all derive from these. They
become pydantic fields only on demand, since loading pydantic would slow `--help` by over a half.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, get_args

from mps_analysis.compounds import COMPOUNDS, USUAL_COMPOUND
from mps_analysis.errors import COLDEST_K
from mps_analysis.sensing.quantities import Quantity
from mps_analysis.value import scaled

if TYPE_CHECKING:
    from pydantic import BaseModel


@dataclass(frozen=True)
class Option:
    """One setting. Its name is its key in a group, and ends in its unit."""

    title: str  # With the unit, as a form shows it.
    kind: type  # float, int, bool, str or Path.
    help: str
    _: KW_ONLY
    default: Any = None  # What holds if it is left out. None where that depends on the data.
    choices: tuple[str, ...] = ()
    limits: Mapping[str, Any] | None = None  # Of each value, in pydantic's words.
    repeats: bool = False
    most_values: int | None = None
    flag: str = ""  # On the command line, where that is not its name with dashes.
    metavar: str = ""  # What stands for its value there.

    def field(self) -> Any:
        """For a model that has this option as a key."""
        from pydantic import Field

        limits = {"max_length": self.most_values} if self.repeats else self.limits or {}
        return Field(self.default, title=self.title, description=self.help, **limits)


Options: TypeAlias = Mapping[str, Option]

TRANSFER_FORMS = ("smooth", "free", "shared", "delay", "flat")
_POSITIVE = {"gt": 0}
_KELVIN = {"ge": COLDEST_K, "le": 1000}  # The floor catches degrees Celsius typed for kelvin.
_PERCENT = {"ge": 0, "le": 100}

SAMPLE: Options = {
    "tracer": Option("Tracer", str, "The tracer's name.", default="", metavar="NAME"),
    "viscosity_mpa_s": Option(
        "Viscosity, mPa s", float, "A fit needs it. inf means immobilised.", limits=_POSITIVE
    ),
    "glycerol_vol_percent": Option(
        "Glycerol, vol %", float, "Gives the viscosity, at the sample's temperature.", limits=_PERCENT
    ),
    "temperature_k": Option("Temperature, K", float, "The sample's temperature.", limits=_KELVIN),
    "iron_mg": Option("Iron, mg", float, "The sample's iron mass.", limits={"ge": 0}),
}

TRACE: Options = {
    "signal": Option("Signal", str, "The receive channel, by name or by number from 1.", metavar="COLUMN"),
    "field": Option("Field", str, "The channel that records the drive field.", metavar="COLUMN"),
    "amplitude_mt": Option("Amplitude, mT", float, "The drive's peak field."),
    "background": Option("Background", Path, "The same recording without the sample."),
    "sample_rate_hz": Option("Sample rate, Hz", float, "Needed when the file has no time column."),
    "frequency_hz": Option("Frequency, Hz", float, "The nominal frequency. A loop without times needs it."),
    "field_mt_per_unit": Option(
        "Field per unit, mT", float, "The field for each volt or ampere of a current channel."
    ),
    "field_kind": Option(
        "Field kind",
        str,
        "What the field channel follows. Guessed if left out.",
        choices=("current", "derivative"),
    ),
    "signal_kind": Option(
        "Signal kind",
        str,
        "Whether the signal is dM/dt or M. Its unit may tell.",
        choices=("voltage", "moment"),
    ),
    "polarity": Option(
        "Polarity",
        str,
        "Whether the signal follows +dM/dt. Guessed if left out.",
        choices=("normal", "inverted"),
    ),
    "field_file": Option("Field file", Path, "The field channel's own file, if it has one."),
    "background_field_file": Option("Background field file", Path, "The same for the background."),
    "shot": Option("Shot", int, "Use only this shot or repeat of the file, from 1."),
    "from_s": Option("From, s", float, "Use only samples from this time on."),
    "to_s": Option("To, s", float, "Use only samples up to this time."),
    "highest_harmonic": Option("Highest harmonic", int, "The last harmonic to give.", default=33),
}

# Beside those of a trace.
IMPORT: Options = {
    "sample": Option("Sample", str, "The sample's name.", metavar="NAME"),
    **SAMPLE,
    "as_repeats": Option(
        "Files are repeats", bool, "The files repeat one measurement.", default=False, flag="--as-repeats"
    ),
    "channel": Option("Channel", int, "MDF and transfer functions: receive channel, from 1."),
    "mass_mg": Option("Mass, mg", float, "A static curve: the mass of its cores.", limits=_POSITIVE),
    "columns": Option(
        "Columns",
        str,
        "The headings of a static curve or a spectrum, as in field_oe,moment_emu. A dash skips one.",
        metavar="NAME,...",
    ),
}

SELECTION: Options = {
    "sample": Option("Sample", str, "Use only this sample.", repeats=True),
    "leave_out": Option("Leave out", str, "Leave this sample out.", repeats=True),
    "periods": Option("Periods", str, "Average only these periods of a run.", metavar="FIRST-LAST"),
    "empties": Option(
        "Empties",
        str,
        "Which empty measurements to subtract.",
        default="both",
        choices=("both", "before", "after", "none"),
    ),
}

FIT: Options = {
    "transfer": Option(
        "Transfer H",
        str,
        "The transfer function: smooth in frequency, free for each harmonic of each drive as in the paper, "
        "shared at each frequency, a gain and a delay, flat, or a measured one. With auto it is flat for "
        "calibrated data, a run's receive calibration, or else smooth.",
        default="auto",
        metavar="|".join([*TRANSFER_FORMS, "FILE"]),
    ),
    "transfer_per": Option(
        "Transfer per",
        str,
        "What a measured transfer function divides by, where its file does not say.",
        choices=("voltage", "moment"),
    ),
    "method": Option(
        "Method", str, "The paper alternates.", default="joint", choices=("joint", "alternating")
    ),
    "window": Option(
        "Window",
        str,
        "The periods to model. Default: those that a run averaged (burst), and steady for a table. "
        "For a table, burst:RAMP:KEPT[:SKIPPED] gives the periods.",
        metavar="burst|steady|third",
    ),
    "threshold": Option(
        "Threshold",
        float,
        "The signal-to-background ratio that a harmonic needs.",
        default=15.0,
        limits={"ge": 0},
    ),
    "highest_harmonic": Option(
        "Highest harmonic", int, "Use none above this. Default: 49, or 101 in the paper's method."
    ),
    "fundamental": Option(
        "Fundamental", bool, "Fit the first harmonic too. Default: on for calibrated data."
    ),
    "sample_gains": Option("Sample gains", bool, "Fit a gain near 1 for each sample.", default=True),
    "sample_viscosities": Option(
        "Sample viscosities",
        bool,
        "Let each sample's viscosity differ a little from the stated one. Default: on, "
        "except in the paper's method.",
    ),
    "as_stated": Option(
        "As stated", bool, "Take every label as stated, and leave out no odd vial.", default=False
    ),
    "draws": Option("Draws", int, "Random draws that back the intervals; 0 for none.", default=200),
    "iterations": Option("Iterations", int, "Of the alternating method.", default=2000),
}

KNOWN: Options = {
    "tem_nm": Option(
        "TEM median, nm",
        str,
        "The cores' median by number, and that median's error (5% if left out), not the width.",
        metavar="M[,SD]",
    ),
    "dls_nm": Option(
        "DLS Z-average, nm", str, "The Z-average, and its error (10% if left out).", metavar="Z[,SD]"
    ),
    "material": Option(
        "Material", str, "What the cores are made of.", default=USUAL_COMPOUND, choices=tuple(COMPOUNDS)
    ),
    "viscosity_uncertainty_percent": Option(
        "Viscosity error, %", float, "How well the viscosities are known, as a standard deviation."
    ),
}

ESTIMATE: Options = {
    "quantity": Option("Quantity", str, "What to estimate.", default="viscosity", choices=get_args(Quantity)),
    "temperature_k": Option(
        "Temperature, K", float, "In place of the samples' own, or else the fit's.", limits=_KELVIN
    ),
    "viscosity_mpa_s": Option(
        "Viscosity, mPa s",
        float,
        "Of the liquid, where it is not estimated, in place of the samples' own.",
        limits=_POSITIVE,
    ),
    "glycerol_vol_percent": Option(
        "Glycerol, vol %",
        float,
        "The same, with a viscosity that follows the temperature. 0 is water.",
        limits=_PERCENT,
    ),
    "tracer": Option("Tracer", str, "The reference to use. Default: each sample's tracer."),
}

OPTIMIZE: Options = {
    "quantity": Option(
        "Quantity", str, "What to sense.", default="viscosity", choices=("viscosity", "temperature")
    ),
    "viscosity_range_mpa_s": Option(
        "Viscosity, mPa s",
        float,
        "Two values give a range. Default: the fitted range.",
        limits=_POSITIVE,
        repeats=True,
        most_values=2,
        flag="--viscosity-mpa-s",
    ),
    "temperature_range_k": Option(
        "Temperature, K",
        float,
        "Two values give a range. Default: the fit's, and to sense it, 15 K upwards.",
        limits=_KELVIN,
        repeats=True,
        most_values=2,
        flag="--temperature-k",
    ),
    "glycerol_vol_percent": Option(
        "Glycerol, vol %",
        float,
        "The liquid in which a temperature is sensed. Default: water.",
        limits=_PERCENT,
    ),
    "frequencies_hz": Option(
        "Frequencies, Hz", float, "Of the map.", limits=_POSITIVE, repeats=True, flag="--frequency-hz"
    ),
    "amplitudes_mt": Option(
        "Amplitudes, mT", float, "Of the map.", limits=_POSITIVE, repeats=True, flag="--amplitude-mt"
    ),
    "measured_only": Option(
        "Measured only", bool, "Compare only the fitted drives.", default=False, flag="--measured-only"
    ),
    "time_s": Option(
        "Measuring time, s", float, "For one acquisition, cooling included.", default=2.0, limits=_POSITIVE
    ),
    "noise_at_1s": Option(
        "Noise at 1 s", float, "Of a harmonic averaged for 1 s. Default: from the fitted signals."
    ),
    "tracer": Option("Tracer", str, "Where the file holds several fits."),
}

_UNITS = {"_mt": ("_t", 1e-3), "_mpa_s": ("_pa_s", 1e-3), "_mg": ("_kg", 1e-6)}
_IN_ANY_CASE = ("field_kind", "signal_kind", "polarity", "quantity", "what")


def si_name(name: str) -> str:
    for unit, (si_unit, _) in _UNITS.items():
        name = name.replace(unit, si_unit)
    return name


def in_si(typed: Mapping[str, Any]) -> dict[str, Any]:
    """As Python's functions take them: `amplitude_mt=10` becomes `amplitude_t=0.01`."""
    options = {}
    for name, value in typed.items():
        for unit, (_, factor) in _UNITS.items():
            if unit in name:
                is_list = isinstance(value, list | tuple)
                value = [scaled(each, factor) for each in value] if is_list else scaled(value, factor)
        options[si_name(name)] = value.lower() if name in _IN_ANY_CASE else value
    return options


def model_of(options: Options) -> "type[BaseModel]":
    """A model with a field for each, which checks what is typed into a form."""
    from pydantic import ConfigDict, Field, create_model

    fields: dict[str, Any] = {}
    for name, option in options.items():
        kind: Any = Literal[option.choices] if option.choices else option.kind
        if option.repeats:
            kind = tuple[Annotated[kind, Field(**option.limits or {})], ...]
        fields[name] = (kind | None, option.field())
    return create_model("Choices", __config__=ConfigDict(extra="forbid"), **fields)
