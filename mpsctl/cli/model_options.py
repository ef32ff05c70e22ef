"""Options that describe particles, grids, drives and windows, for every command that solves or fits."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mps_analysis.compounds import USUAL_COMPOUND
from mps_analysis.errors import InputError
from mps_analysis.value import scaled
from mpsctl.cli.options import option_group
from mpsctl.options import FIT, KNOWN, Option

if TYPE_CHECKING:
    from mps_analysis.dictionary import Grid
    from mps_analysis.drive import Waveform, Window
    from mps_analysis.fitting import FitOptions, Known
    from mps_analysis.particles import Material
    from mpsctl.exchange.inputs import LoadedInputs

_MOST_VALUES = 1_000_000
_PAPER_BURST = "burst:2:20"
_WINDOWS = "third, steady, burst, or burst:RAMP:KEPT[:SKIPPED] in periods"
WAVEFORMS = (
    "sine, triangle, trapezoid[:FLAT_FRACTION], two-tone[:HARMONIC[:RATIO]], or a file with one period"
)
WINDOW_HELP = f"{_WINDOWS}. Plain burst is {_PAPER_BURST}."

WaveformOption = Annotated[str, typer.Option("--waveform", metavar="SHAPE", help=f"{WAVEFORMS}.")]
OffsetOption = Annotated[float, typer.Option("--offset-mt", help="A static field along the drive.")]


_RANGE = "FROM:TO:STEP, or a list with commas."
_MODEL = {
    "model": Option(
        "Model",
        str,
        "coupled, coupled-full, langevin, brown, neel-aligned or neel-blocked.",
        default="coupled",
        metavar="NAME",
    ),
    "saturation_ka_m": Option(
        "Ms, kA/m", float, "The cores' Ms. In a fit, a given one counts as exact.", default=360
    ),
    "damping": Option("Damping", float, "The damping α.", default=0.1),
}
_AXES = {
    "cores_nm": Option("Cores, nm", str, f"Core diameters: {_RANGE}", default="5:30:1", metavar="RANGE"),
    "coatings_nm": Option(
        "Coatings, nm",
        str,
        f"Hydrodynamic less core diameter (inf cannot turn): {_RANGE}",
        default="15:100:5",
        metavar="RANGE",
    ),
    "anisotropies_kj_m3": Option(
        "Anisotropies, kJ/m³", str, f"Anisotropies: {_RANGE}", default="1:10:1", metavar="RANGE"
    ),
}
_GRID = Option(
    "Grid",
    str,
    "auto lays a grid around the tracer. Any other asks for the paper's method.",
    default="auto",
    choices=("auto", "paper"),
)

# Pass `physics` on to `model_choices`, and `choices` to `build_options`.
with_model_options = option_group("physics", _MODEL)
with_dictionary_options = option_group("physics", _MODEL | _AXES)
with_fit_choices = option_group("choices", {**FIT, **KNOWN, "grid": _GRID, **_MODEL, **_AXES})


def build_options(inputs: "LoadedInputs", choices: dict[str, Any]) -> "FitOptions":
    """What is not given is left to the run, or to the default."""
    from mpsctl.workflows.options import options_for

    given = {name: value for name, value in choices.items() if name in FIT}
    window = given.pop("window", None)
    is_as_measured = window is None or (window == "burst" and inputs.are_runs)
    if not is_as_measured:
        given["window"] = parse_window(window)
    return options_for(inputs, **given, **model_choices(choices), known=_known(choices))


def _known(choices: dict[str, Any]) -> "Known":
    from mps_analysis.fitting import Known

    given: dict[str, Any] = {
        "compound": choices.get("material", USUAL_COMPOUND).lower().replace(" ", "-"),
        "saturation_a_m": scaled(choices.get("saturation_ka_m"), 1e3),
        "viscosity_uncertainty": scaled(choices.get("viscosity_uncertainty_percent"), 0.01),
    }
    for method in "tem", "dls":
        if (text := choices.get(f"{method}_nm")) is None:
            continue
        if len(numbers := _numbers(text.split(","))) not in (1, 2):
            raise InputError(
                f"--{method}-nm is {text!r}, but must be a size, or a size and its error: 18.5,1."
            )
        given |= {
            key: value * 1e-9 for key, value in zip((f"{method}_m", f"{method}_sd_m"), numbers, strict=False)
        }
    return Known(**given)


def model_choices(physics: dict[str, Any]) -> dict[str, Any]:
    """`model`, `material` and `grid` as keyword arguments, each only if an option changed it."""
    from mps_analysis.models import require_model

    choices: dict[str, Any] = {}
    if "model" in physics:
        require_model(physics["model"])
        choices["model"] = physics["model"]
    if physics.keys() & {"saturation_ka_m", "damping"}:
        choices["material"] = _material(physics)
    named, has_axes = physics.get("grid"), bool(physics.keys() & _AXES.keys())
    if named not in (None, "auto", "paper"):
        raise InputError(f"--grid is {named!r}, but must be auto or paper.")
    if named == "auto" and has_axes:
        raise InputError(
            "A grid that is given is never changed. Leave out --grid auto, or the grid's values."
        )
    if named == "paper" or has_axes:
        choices["grid"] = _grid(physics)
    return choices


def _material(physics: dict[str, Any]) -> "Material":
    from mps_analysis.particles import PAPER_MATERIAL, Material

    saturation_ka_m = physics.get("saturation_ka_m", PAPER_MATERIAL.saturation_a_m / 1e3)
    return Material(saturation_ka_m * 1e3, physics.get("damping", PAPER_MATERIAL.damping))


def _grid(physics: dict[str, Any]) -> "Grid":
    from mps_analysis.dictionary import PAPER_GRID, Grid

    def axis(name: str, to_si: float, default: tuple[float, ...]) -> tuple[float, ...]:
        if name not in physics:
            return default
        return tuple(value * to_si for value in parse_range(f"--{name.replace('_', '-')}", physics[name]))

    return Grid(
        axis("cores_nm", 1e-9, PAPER_GRID.cores_m),
        axis("coatings_nm", 1e-9, PAPER_GRID.coatings_m),
        axis("anisotropies_kj_m3", 1e3, PAPER_GRID.anisotropies_j_m3),
    )


def parse_range(flag: str, text: str) -> list[float]:
    """FROM:TO:STEP with both ends included, single numbers, or several of either with commas between."""
    values: list[float] = []
    for part in text.split(","):
        if part.strip() == "inf" and flag == "--coatings-nm":
            values.append(math.inf)
            continue
        numbers = _numbers(part.split(":"))
        if len(numbers) not in (1, 3):
            raise InputError(f"{flag} is {text!r}, but must be FROM:TO:STEP or finite numbers with commas.")
        first, last, step = numbers if len(numbers) == 3 else (numbers[0], numbers[0], 1)
        if step <= 0 or last < first:
            raise InputError(f"{flag} is {text!r}, but STEP must be above 0, and TO not below FROM.")
        count = (last - first) / step + 1 + 1e-9
        if count > _MOST_VALUES:
            raise InputError(f"{flag} {text} has {count:.3g} values, but the limit is {_MOST_VALUES:,}.")
        values += [first + index * step for index in range(int(count))]
    return values


def _numbers(texts: list[str]) -> list[float]:
    """Empty unless all are finite numbers."""
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def parse_window(text: str) -> "Window":
    from mps_analysis.drive import STEADY, THIRD, Window
    from mps_analysis.models.limits import require_window

    if text in ("third", "steady"):
        return THIRD if text == "third" else STEADY
    burst = re.fullmatch(
        r"burst:(\d{1,9}):(\d{1,9})(?::(\d{1,9}))?", _PAPER_BURST if text == "burst" else text
    )
    if not burst:
        raise InputError(f"--window is {text!r}, but must be {_WINDOWS}.")
    ramp, kept, skipped = (int(number) for number in burst.groups("0"))
    window = Window("burst", ramp_periods=ramp, skipped_periods=skipped, kept_periods=kept)
    require_window(window)
    return window


def parse_waveform(text: str) -> "Waveform":
    from mps_analysis.drive import Waveform
    from mps_analysis.waveform_names import named_waveform
    from mpsctl.fileio.waveform import read_waveform_points

    if text and (named := named_waveform(text, with_defaults=True)):
        return named
    if Path(text).is_file():
        return Waveform.from_samples(Path(text).stem, read_waveform_points(text))
    raise InputError(f"--waveform is {text!r}, but must be {WAVEFORMS}.")
