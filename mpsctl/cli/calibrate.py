"""`mpsctl calibrate`."""

from enum import StrEnum
from typing import Annotated

import typer

from mpsctl.cli.attending import ask, confirmed, unstalled
from mpsctl.cli.console import note, print_json, progress_bars
from mpsctl.cli.options import JsonFlag, RigOption, YesFlag


class Kind(StrEnum):
    delay = "delay"
    load = "load"
    coil = "coil"
    drive = "drive"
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
    """Calibrate the delay, the load, the coil, the drive or the receive chain, and save a dated record.

    \b
    delay    from output to input, through a loopback with the amplifier off
    load     the gain over the resistance, and L/R, from a few millivolts
    coil     field for each ampere, against a gaussmeter; confirms a load that is "?"
    drive    amperes for each volt, over frequency
    receive  volts for each A m²/s, with a calibration coil; writes a file for --transfer
    """
    from mpsctl.rigs import calibrating
    from mpsctl.rigs.loading import load_rig

    loaded = load_rig(rig)

    is_typed = kind is Kind.coil and loaded.gaussmeter.driver == "manual"
    with unstalled(), progress_bars() as progress:
        done = calibrating.calibrate(
            kind.value,
            rig,
            confirm=lambda text: loaded.is_simulated or confirmed(text, yes),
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


def _ask_reading_mt(question: str) -> float | None:
    from mpsctl.fileio.numbers import NumberStyle

    while text := ask(question, "Run it in a terminal."):
        try:
            reading_mt = NumberStyle().parse(text)
        except ValueError as error:
            note(f"You typed {text!r}, {error}.")
        else:
            if 0 < reading_mt < float("inf"):
                return reading_mt
            note("The reading must be above 0.")
    return None
