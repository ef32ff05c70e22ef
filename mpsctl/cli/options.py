"""Arguments and options that several commands share, declared once."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer

from mps_analysis.errors import InputError
from mpsctl.options import SELECTION, TRACE, Option, Options

if TYPE_CHECKING:
    from mps_analysis.magnetometry import AnyMeasurement
    from mps_analysis.signal import Signal
    from mpsctl.exchange.inputs import Inputs

Command: TypeAlias = Callable[..., None]

InputsArgument = Annotated[
    list[Path],
    typer.Argument(metavar="INPUT...", help="Runs, harmonic tables, MDF files, static curves or spectra."),
]
InputsOrFitsArgument = Annotated[
    list[Path], typer.Argument(metavar="INPUT...", help="Whatever `fit` takes, or fit files.")
]
FitArgument = Annotated[Path, typer.Argument(metavar="FIT", help="A fit file or a tracer file.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
RigOption = Annotated[
    str, typer.Option("--rig", help="A rig file, or one of the names simulated, realistic, rough and paper.")
]
YesFlag = Annotated[bool, typer.Option("--yes", "-y", help="Answer prompts that only ask to go on.")]
SchedulerOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Solve on a Dask cluster.")]
ReportOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an HTML page.")]
TableOption = Annotated[
    Path | None, typer.Option("--out", metavar="FILE", help="Also write the result as a .csv or .xlsx table.")
]
AppendOption = Annotated[
    Path | None,
    typer.Option(metavar="XLSX", help="Make --out a copy of this workbook of samples, with their estimates."),
]
FiguresOption = Annotated[
    Path | None, typer.Option("--figures", metavar="DIR", help="Also write each figure into this folder.")
]
FigureFormatOption = Annotated[
    str,
    typer.Option(
        "--figure-format", callback=lambda text: text.lower(), metavar="svg|pdf", help="Of those files."
    ),
]


def option_group(parameter: str, options: Options) -> Callable[[Command], Command]:
    """A decorator that swaps a command's `parameter` for `options`, and passes it those that were given."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [
        inspect.Parameter(name, keyword, default=None, annotation=_for_typer(option))
        for name, option in options.items()
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathering(**arguments: Any) -> None:
            given = {name: value for name in options if (value := arguments.pop(name)) is not None}
            command(**arguments, **{parameter: given})

        parameters = []
        for own in inspect.signature(command).parameters.values():
            parameters += added if own.name == parameter else [own.replace(kind=keyword)]
        gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathering.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathering

    return decorate


def _for_typer(option: Option) -> Any:
    sentences = [option.help]
    if option.repeats:
        sentences.append("Repeats.")
    if option.default not in (None, ""):
        sentences.append(f"Default: {_as_said(option.default)}.")
    kind: Any = list[option.kind] if option.repeats else option.kind  # type: ignore[name-defined]
    flags = [option.flag] if option.flag else []
    metavar = option.metavar or "|".join(option.choices) or None
    return Annotated[kind | None, typer.Option(*flags, metavar=metavar, help=" ".join(sentences))]


def _as_said(default: object) -> str:
    if isinstance(default, bool):
        return "on" if default else "off"
    return f"{default:g}" if isinstance(default, float) else str(default)


with_trace_options = option_group(
    "trace", {name: replace(option, help=f"Trace: {option.help}") for name, option in TRACE.items()}
)
# Pass `selection` on to `selected_signals`.
with_selection = option_group("selection", SELECTION)
_LIQUID = Option(
    "Viscosity, mPa s", float, "Of the loops, spectra and tables that state none. inf means immobilised."
)
# Pass this `selection` on to `selected_measurements`.
with_selection_to_fit = option_group("selection", {**SELECTION, "viscosity_mpa_s": _LIQUID})


def selected_signals(inputs: "Inputs", **selection: Any) -> "list[Signal]":
    from mpsctl.exchange.inputs import only_signals

    return only_signals(selected_measurements(inputs, **selection))


def selected_measurements(
    inputs: "Inputs",
    sample: list[str] | None = None,
    leave_out: list[str] | None = None,
    periods: str | None = None,
    empties: Any = "both",
    viscosity_mpa_s: float | None = None,
    **more: Any,
) -> "list[AnyMeasurement]":
    from mpsctl.exchange.inputs import in_liquid, read_measurements

    span = None
    if periods is not None:
        if not (found := re.fullmatch(r"\s*(\d+)\s*[-:]\s*(\d+)\s*", periods)):
            raise InputError(f"--periods is {periods!r}, but must be the first and last period, as in 5-20.")
        span = (int(found[1]), int(found[2]))
    chosen = read_measurements(
        inputs, samples=sample, leave_out=leave_out or (), periods=span, background=empties, **more
    )
    return chosen if viscosity_mpa_s is None else in_liquid(chosen, viscosity_mpa_s * 1e-3)
