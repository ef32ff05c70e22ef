"""Arguments and options that several commands share, declared once."""

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

from mpsctl.exchange.typed_options import OF_A_TRACE, OF_THE_SAMPLE

Command: TypeAlias = Callable[..., None]

InputsArgument = Annotated[
    list[Path], typer.Argument(metavar="INPUT...", help="Runs, harmonic tables or MDF files.")
]
FitArgument = Annotated[Path, typer.Argument(metavar="FIT", help="A file that `mpsctl fit` wrote.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
RigOption = Annotated[
    str, typer.Option("--rig", help="A rig file, or one of the names simulated, realistic, rough and paper.")
]
YesFlag = Annotated[bool, typer.Option("--yes", "-y", help="Answer prompts that only ask to go on.")]
FiguresOption = Annotated[
    Path | None, typer.Option("--figures", metavar="DIR", help="Also write each figure into this folder.")
]
FigureFormatOption = Annotated[
    str,
    typer.Option(
        "--figure-format", callback=lambda text: text.lower(), metavar="svg|pdf", help="Of those files."
    ),
]


def optional(kind: Any, metavar: str | None, text: str) -> Any:
    """An option of a group, which is called after its name there."""
    return Annotated[kind | None, typer.Option(metavar=metavar, help=text)]


def numbers(flag: str, text: str) -> Any:
    """An option of a group that may be given several times."""
    return Annotated[list[float] | None, typer.Option(flag, help=text)]


def option_group(parameter: str, options: Mapping[str, Any]) -> Callable[[Command], Command]:
    """A decorator that swaps a command's `parameter` for `options`, which map names to typer annotations.

    The command gets a dict of those that were given.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathering(**arguments: Any) -> None:
            given = {name: value for name in options if (value := arguments.pop(name)) is not None}
            command(**arguments, **{parameter: given})

        keyword = inspect.Parameter.KEYWORD_ONLY
        added = [
            inspect.Parameter(name, keyword, default=None, annotation=kind) for name, kind in options.items()
        ]
        parameters = [
            each
            for own in inspect.signature(command).parameters.values()
            for each in (added if own.name == parameter else [own.replace(kind=keyword)])
        ]
        gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathering.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathering

    return decorate


with_trace_options = option_group("trace", {name: optional(*about) for name, about in OF_A_TRACE.items()})
with_labels = option_group("labels", {name: optional(*about) for name, about in OF_THE_SAMPLE.items()})
