"""The commands that set up a rig and measure on it."""

from dataclasses import asdict
from enum import StrEnum
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.attending import Terminal, ask, confirmed, unstalled
from mpsctl.cli.console import as_typed, note, print_json, print_table, progress_bars, show, tell
from mpsctl.cli.options import JsonFlag, RigOption, YesFlag
from mpsctl.fileio.new_files import unused_path, write_new_files


def demo(
    out: Annotated[
        Path | None, typer.Option(help="The folder for the results. [default: mpsctl-demo]")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the paper's study on the simulated rig."""
    from mpsctl.paper.demo import run_demo

    folder = out or unused_path(Path("mpsctl-demo"))
    note("Measuring 6 viscosities at 6 drives on the SIMULATED rig.")
    with progress_bars() as progress:
        view = run_demo(folder, on_event=Terminal(yes=True).show, progress=progress)
    show(view, as_json)


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path(),
    as_json: JsonFlag = False,
) -> None:
    """Write a commented rig.toml and protocol.toml."""
    from mpsctl.rigs.loading import rig_template

    rig, protocol = folder / "rig.toml", folder / "protocol.toml"
    texts = {rig: rig_template(), protocol: (files("mpsctl") / "protocol_template.toml").read_text("utf-8")}
    write_new_files({path: text.encode("utf-8") for path, text in texts.items()})
    tell(
        as_json,
        {"rig": rig, "protocol": protocol},
        f"Wrote {rig} and {protocol}.",
        f"With no hardware:  mpsctl measure {as_typed(protocol)} --rig simulated --out run.h5 --yes",
        f"With yours: fill in {rig}, then  mpsctl doctor --rig {as_typed(rig)}",
    )


def examples(
    folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path("examples"),
    as_json: JsonFlag = False,
) -> None:
    """Write the example files that the manual uses.

    Copies of the shipped rigs, tracers and scanners go into the subfolder `calibration`.
    """
    from mpsctl.rigs.loading import shipped_folder

    targets = {shipped_folder("examples"): folder, shipped_folder("calibration"): folder / "calibration"}
    contents = {
        target / path.relative_to(source): path.read_bytes()
        for source, target in targets.items()
        for path in sorted(source.rglob("*"))
        # An installer adds compiled scripts, and a checkout may hold runs.
        if path.suffix in (".toml", ".csv", ".xlsx", ".py")
    }
    write_new_files(contents)
    tell(as_json, {"files": list(contents)}, f"Wrote {len(contents)} files into {folder}.")


def gui(
    run: Annotated[Path | None, typer.Argument(help="A run, harmonic table or fit to open.")] = None,
    rig: Annotated[
        str | None, typer.Option(help="A rig file or a rig's name. The default is the rig used last.")
    ] = None,
) -> None:
    """Open the operator's window."""
    from mpsctl.gui.availability import require_screen

    require_screen()
    from mpsctl.gui.app import main

    raise typer.Exit(main(run, rig))


def doctor(
    rig: RigOption,
    as_json: JsonFlag = False,
    loopback: Annotated[
        bool, typer.Option("--loopback", help="Test the card over 200 bursts, with the amplifier off.")
    ] = False,
    survey: Annotated[
        bool, typer.Option("--survey", help="Drive the coil, and measure hum, scatter, distortion and droop.")
    ] = False,
    bundle: Annotated[
        Path | None, typer.Option(metavar="FILE.zip", help="Gather all that is needed for help from afar.")
    ] = None,
    yes: YesFlag = False,
) -> None:
    """List every set-up fault at once. Only --survey drives the coil."""
    from mpsctl.rigs.doctor import doctor as check_rig

    driven: set[bool] = set()
    with unstalled(), progress_bars() as progress:
        findings = check_rig(
            rig,
            loopback=loopback,
            survey=survey,
            bundle=bundle,
            confirm=lambda text: confirmed(text, yes),
            progress=progress,
            on_drive=driven.add,
        )
    faults, warnings = (sum(f.status == status for f in findings) for status in ("fault", "warning"))
    if as_json:
        print_json({"faults": faults, "warnings": warnings, "findings": [asdict(f) for f in findings]})
    else:
        rows = [(f.status.upper() if f.status == "fault" else f.status, f.topic, f.text) for f in findings]
        print_table("", ["Status", "Part", "Finding"], rows)
        has_played = True in driven
        closing = "" if survey and has_played else " The coil was not driven."
        if loopback and has_played and not survey:
            closing += " Restore the normal wiring."
        print(f"Faults: {faults}. Warnings: {warnings}.{closing}")
    if faults:
        raise typer.Exit(1)


class CalibrationKind(StrEnum):
    delay = "delay"
    load = "load"
    coil = "coil"
    drive = "drive"
    receive = "receive"


def calibrate(
    kind: Annotated[
        CalibrationKind, typer.Argument(help="What to calibrate. On a new rig, go in this order.")
    ],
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
    is_typed = kind is CalibrationKind.coil and loaded.gaussmeter.driver == "manual"
    with unstalled(), progress_bars() as progress:
        done = calibrating.calibrate(
            kind.value,
            rig,
            confirm=lambda text: loaded.is_simulated or confirmed(text, yes),
            ask_reading_mt=_ask_reading_mt,
            frequencies_hz=frequencies_hz or (),
            progress=None if is_typed else progress,  # A bar would draw over the question.
        )
    lines = [done.summary, f"Record: {done.path}"]
    if done.transfer_path:
        lines.append(f"File for `mpsctl fit --transfer`: {done.transfer_path}")
    paths = {"path": done.path, "transfer_path": done.transfer_path}
    tell(as_json, {"summary": done.summary, **paths, "record": done.record.model_dump(mode="json")}, *lines)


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


def measure(
    protocol: Annotated[Path, typer.Argument(help="The protocol file. `mpsctl init` writes one.")],
    rig: RigOption,
    out: Annotated[Path | None, typer.Option(help="The new run file.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check and show the plan. Drive nothing.")
    ] = False,
    yes: YesFlag = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with the interrupted run at --out.")
    ] = False,
    gain: Annotated[
        float | None, typer.Option(help="The preamplifier's gain, in place of the rig's.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure a protocol, then analyse it."""
    from mpsctl.storage.layout import COMPLETE
    from mpsctl.storage.run import Run
    from mpsctl.views.measurement import plan_view, result_view
    from mpsctl.workflows import measure as workflow

    if dry_run:
        show(plan_view(workflow.dry_run(protocol, rig)), as_json)
        return
    if out is None:
        raise InputError("Name the new run file with --out, or add --dry-run.")
    if resume and not out.exists():
        note(f"{out} does not exist yet, so the run starts from the beginning.")
    elif resume and Run(out).status == COMPLETE:
        note(f"{out} is complete, so nothing is left to measure.")
    terminal = Terminal(yes)
    with unstalled(), progress_bars() as progress:
        result = workflow.measure(
            protocol,
            rig,
            out,
            answer=terminal.answer,
            on_event=terminal.show,
            resume=resume,
            gain=gain,
            live_fit=not yes,
            progress=progress,
        )
    show(result_view(result), as_json)
    if not as_json:
        print(f"Saved {' and '.join(str(path) for path in (out, result.fit_path) if path)}.")
        print(f"For the whole story: mpsctl report {as_typed(out)} --out report.html")
