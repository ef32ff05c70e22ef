"""`mpsctl calibrate`."""

from enum import StrEnum
from typing import Annotated

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import note, print_json, progress_bars
from mpsctl.cli.options import JsonFlag, RigOption, YesFlag


class Kind(StrEnum):
    delay = "delay"
    drive = "drive"
    coil = "coil"
    receive = "receive"


def calibrate(
    kind: Annotated[Kind, typer.Argument(help="What to calibrate. On a new rig, go in this order.")],
    rig: RigOption,
    frequencies_hz: Annotated[
        list[float] | None,
        typer.Option(
            "--frequency-hz", metavar="HZ", help="Measure here instead of at the defaults. May be repeated."
        ),
    ] = None,
    yes: YesFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Calibrate the delay, the drive, the coil or the receive chain, and save a dated record.

    \b
    delay    from output to input, through a loopback with the amplifier off
    drive    amperes for each volt, over frequency
    coil     field for each ampere, against a gaussmeter
    receive  volts for each A m²/s, with a calibration coil; writes a file for --transfer
    """
    from mpsctl.rigs import calibrating
    from mpsctl.rigs.loading import load_rig

    loaded = load_rig(rig)

    def confirm(instruction: str) -> bool:
        if loaded.is_simulated:
            return True
        note(instruction)
        return yes or _ask("Press Enter to go on, or type q to stop.", "Add --yes.").lower() == ""

    is_typed = kind is Kind.coil and loaded.gaussmeter.driver == "manual"
    with progress_bars() as progress:
        done = calibrating.calibrate(
            kind.value,
            rig,
            confirm=confirm,
            ask_reading_mt=_ask_reading_mt,
            frequencies_hz=frequencies_hz or (),
            progress=None if is_typed else progress,  # A bar would draw over the question.
        )
    if as_json:
        paths = {"path": done.path, "transfer_path": done.transfer_path}
        print_json({"summary": done.summary, **paths, "record": done.record.model_dump(mode="json")})
        return
    print(f"{done.summary}\nRecord: {done.path}")
    if done.transfer_path:
        print(f"File for `mpsctl fit --transfer`: {done.transfer_path}")


def _ask(question: str, way_out: str) -> str:
    note(question)
    try:
        return input().strip()
    except EOFError:
        raise InputError(
            f"Calibration needs an answer, but there is no terminal to give one. {way_out}"
        ) from None


def _ask_reading_mt(question: str) -> float | None:
    from mpsctl.fileio.numbers import NumberStyle

    while text := _ask(question, "Run it in a terminal."):
        try:
            reading_mt = NumberStyle().parse(text)
        except ValueError as error:
            note(f"You typed {text!r}, {error}.")
        else:
            if 0 < reading_mt < float("inf"):
                return reading_mt
            note("The reading must be above 0.")
    return None
