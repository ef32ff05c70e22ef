"""The `mpsctl` command: its subcommands, and how errors become messages and exit statuses.

Command modules import numpy and the like inside their functions, which keeps `--help` quick.
"""

import importlib
import io
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from mps_analysis.errors import InputError, SolverError
from mps_hardware.errors import RigFault, RigRefusal, Stopped
from mpsctl.cli.console import note, warn

_COMMAND_MODULES = (
    "demo init gui doctor calibrate measure info harmonics summary simulate dictionary fit predict "
    "validate estimate optimize report reproduce exchange"
)
REFUSED, FAULT, STOPPED = 2, 1, 130

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"mpsctl {version('mpsctl')}")
        raise typer.Exit


@app.callback()
def _options(
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Run a magnetic particle spectrometer and explain what it measures. Start with `mpsctl demo`."""


for _name in _COMMAND_MODULES.split():
    importlib.import_module(f"mpsctl.cli.{_name}").register(app)


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, InputError | RigRefusal):
        return REFUSED, f"Refused: {error}"
    if isinstance(error, Stopped | KeyboardInterrupt):
        return STOPPED, str(error) or "Stopped."
    if isinstance(error, RigFault | SolverError | OSError):
        return FAULT, f"Fault: {error}"
    return FAULT, f"Unexpected {type(error).__name__}: {error}. Add --debug to see where."


def _interrupt_behind(error: BaseException | None) -> BaseException | None:
    """Typer turns Ctrl-C into a silent exit, which would lose the word on what was saved."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status. `--debug` may stand anywhere."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        try:
            app([argument for argument in arguments if argument != "--debug"], prog_name="mpsctl")
        except SystemExit as leaving:
            if interrupt := _interrupt_behind(leaving):
                note("\n".join(["\nStopped.", *getattr(interrupt, "__notes__", [])]))
            return int(leaving.code or 0)
        except (Exception, KeyboardInterrupt) as error:
            if "--debug" in arguments:
                traceback.print_exc()
            status, message = _explain(error)
            note("\n".join([message, *getattr(error, "__notes__", [])]))
            return status
    return 0


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Windows pipe cannot encode µ or τ, and that must not end a run.
            stream.reconfigure(errors="replace")
    sys.exit(run(sys.argv[1:]))
