"""`mpsctl measure`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.attending import Terminal
from mpsctl.cli.console import (
    JsonFlag,
    RigOption,
    YesFlag,
    note,
    print_json,
    print_table,
    progress_bars,
    signal_json,
    warn,
)
from mpsctl.cli.estimate import show_estimates
from mpsctl.cli.harmonics import show_signals
from mpsctl.cli.summary import show_summary, summary_json
from mpsctl.display.numbers import clock

if TYPE_CHECKING:
    from mpsctl.workflows.measure import Result


def register(app: typer.Typer) -> None:
    app.command()(measure)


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
    from mpsctl.workflows import measure as workflow
    from mpsctl.workflows.sensing.unknowns import warnings_of

    if dry_run:
        (print_json if as_json else _show_plan)(workflow.dry_run(protocol, rig))
        return
    if out is None:
        raise InputError("Name the new run file with --out, or add --dry-run.")
    if resume and not out.exists():
        note(f"{out} does not exist yet, so the run starts from the beginning.")
    elif resume and Run(out).status == COMPLETE:
        note(f"{out} is complete, so nothing is left to measure.")
    terminal = Terminal(yes)
    with progress_bars() as progress:
        result = workflow.measure(
            protocol,
            rig,
            out,
            answer=terminal.answer,
            on_event=terminal.show,
            resume=resume,
            gain=gain,
            progress=progress,
        )
    for reason in result.why_no_fit:
        note(reason)
    told = {text for fit in result.fits for text in fit.warnings}  # A fit raises its own.
    for text in dict.fromkeys(w for signal in result.predictions for w in signal.warnings if w not in told):
        warn(text)
    cautions = result.summary.cautions if result.summary else []
    for text in dict.fromkeys([*warnings_of(result.estimates), *cautions]):
        warn(text)
    if as_json:
        print_json(_result_json(result))
    else:
        _show_result(result)


def _result_json(result: "Result") -> dict[str, Any]:
    from mpsctl.views.estimates import estimate_json

    return result.run.info() | {
        "run": result.run.path,
        "fit": result.fit_path,
        "signals": [signal_json(signal) for signal in result.signals],
        "fits": [{"tracer": fit.tracer, "residual": fit.residual} for fit in result.fits],
        "residual": max((fit.residual for fit in result.fits), default=None),
        "why_no_fit": result.why_no_fit,
        "predictions": [signal_json(signal) for signal in result.predictions],
        "estimates": [estimate_json(each) for each in result.estimates],
        "summary": result.summary and summary_json(result.summary),
    }


def _show_result(result: "Result") -> None:
    if result.summary:
        show_summary(result.summary, simulated=result.run.simulated)
    else:
        show_signals("Measured", result.signals)
    if result.predictions:
        show_signals("Predicted", result.predictions)
    if result.estimates and not (result.summary and result.summary.estimates):
        show_estimates(result.estimates)
    for fit in result.fits:
        print(f"Fit{f' of {fit.tracer}' if fit.tracer else ''}: residual {fit.residual:.3%}.")
    print(f"Saved {' and '.join(str(path) for path in (result.run.path, result.fit_path) if path)}.")
    print(f"For the whole story: mpsctl report {result.run.path} --out report.html")


def _show_plan(plan: dict[str, Any]) -> None:
    print_table(
        "Drives",
        ["Drive", "Peak current, A", "Sample rate, MS/s", "Inputs"],
        ([d["drive"], d["peak_current_a"], d["sample_rate_hz"] / 1e6, d["mode"]] for d in plan["drives"]),
    )
    volumes = ("stock_ul", "glycerol_ul", "water_ul")
    print_table(
        "Samples",
        ["Sample", "mPa s", "Steps, each at all drives", "Time", "Stock, µl", "Glycerol, µl", "Water, µl"],
        (
            [s["name"], s["viscosity_mpa_s"], _steps(s["steps"]), clock(s["duration_s"])]
            + [None if s[key] is None else f"{s[key]:.1f}" for key in volumes]
            for s in plan["samples"]
        ),
    )
    print(f"Rig: {plan['rig']}{' (simulated)' if plan['simulated'] else ''}. Every limit is met.")
    duration = clock(plan["duration_s"])
    print(f"Duration: {duration} for {plan['acquisitions_planned']} acquisitions, plus handling.")
    print(f"File size: {plan['file_size_mb']:.1f} MB. Peak current: {plan['peak_current_a']:.1f} A.")
    for text in plan["notes"]:
        print(text)


def _steps(roles: list[str]) -> str:
    if len(roles) == 3:
        return ", ".join(roles)
    return f"{roles.count('sample')} points among {roles.count('empty')} empties"
