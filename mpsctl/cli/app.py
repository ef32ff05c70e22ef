"""The `mpsctl` command: its subcommands, and how errors become messages and exit statuses.

Command modules import numpy and the like inside their functions, which keeps `--help` quick.
"""

import gc
import glob
import io
import os
import re
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from mpsctl.cli import fits, measuring, models, sensing, signals
from mpsctl.cli.console import note, warn, warned
from mpsctl.workflows.failures import failure_of

# In the order of `--help`: each module's commands, which are its functions of these names.
_COMMANDS = {
    measuring: "demo init examples gui doctor calibrate measure",
    signals: "info amend harmonics summary import_ export",
    models: "simulate",
    fits: "fit predict validate report reproduce",
    sensing: "estimate compare optimize scan",
}
# The exit status of each kind of failure, and what its message begins with.
_ENDINGS = {"refused": (2, "Refused: "), "stopped": (130, ""), "unexpected": (1, "")}
_FAULT = (1, "Fault: ")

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


for _module, _names in _COMMANDS.items():
    for _name in _names.split():
        app.command(_name.removesuffix("_"))(getattr(_module, _name))
app.add_typer(models.dictionary, name="dictionary")


def _interrupt_behind(error: BaseException | None) -> BaseException | None:
    """Typer turns Ctrl-C into a silent exit, which would lose the word on what was saved."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error


def _flags_named_in(text: str, arguments: Sequence[str]) -> list[str]:
    """A message names a setting in words that suit every front. These are this command's options for them."""
    commands = getattr(typer.main.get_command(app), "commands", {})
    command = next((commands[word] for word in arguments if word in commands), None)
    flags = [flag for parameter in (command.params if command else []) for flag in parameter.opts]
    found = []
    for words in re.findall("“(.+?)”", text):
        stem = "--" + words.replace(" ", "-")
        # A flag may end in its unit.
        found += [stem] if stem in flags else [flag for flag in flags if flag.startswith(f"{stem}-")]
    return list(dict.fromkeys(found))


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status. `--debug` may stand anywhere."""
    warned.clear()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        try:
            app([argument for argument in arguments if argument != "--debug"], prog_name="mpsctl")
        except SystemExit as leaving:
            if interrupt := _interrupt_behind(leaving):
                note(f"\n{failure_of(interrupt).text}")
            return int(leaving.code or 0)
        except (Exception, KeyboardInterrupt) as error:
            if "--debug" in arguments:
                traceback.print_exc()
            failure = failure_of(error, logs=False)
            status, opening = _ENDINGS.get(failure.kind, _FAULT)
            note(opening + failure.text)
            if flags := _flags_named_in(failure.text, arguments):
                note(f"See {' and '.join(flags)}.")
            if failure.kind == "unexpected":
                note("Add --debug to see where.")
            return status
    return 0


def with_wildcards(arguments: Sequence[str]) -> list[str]:
    """Windows shells leave * and ? to the program. What matches no file stays as it is."""
    expanded = []
    for argument in arguments:
        is_pattern = not argument.startswith("-") and ("*" in argument or "?" in argument)
        # Brackets are ordinary letters in a Windows name.
        found = glob.glob(argument.replace("[", "[[]")) if is_pattern else []  # noqa: PTH207
        expanded += sorted(found) or [argument]
    return expanded


def _repeat_lost_interrupt(lost: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that arrives in a finaliser, and reading HDF5 runs many of those."""
    if not issubclass(lost.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(lost)
        return
    # Later, or it would be lost here too.
    timer = threading.Timer(0.05, signal.raise_signal, [signal.SIGINT])
    timer.daemon = True
    timer.start()


def main() -> None:
    sys.unraisablehook = _repeat_lost_interrupt
    # BLAS's threads gain nothing on matrices this small, and on a busy computer they cost ten times the time.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # Python's usual pace spends a tenth of a report on searching the libraries' objects for garbage.
    gc.set_threshold(50_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows gives a file or a pipe an encoding that has no µ or τ.
            is_kept = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=stream.encoding if is_kept else "utf-8", errors="replace")
    status = run(with_wildcards(sys.argv[1:]) if sys.platform == "win32" else sys.argv[1:])
    # A Ctrl-C may have left an HDF5 file open, which crashes the exit unless it is collected.
    if status != _ENDINGS["stopped"][0]:
        gc.freeze()  # Its last search, on the way out, takes up to half a second.
    sys.exit(status)
