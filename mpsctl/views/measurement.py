"""A run before it is measured, and what came of it."""

from typing import Any

from mps_analysis.showing.columns import Column, Unit
from mpsctl.display.blocks import Bullets, Section, Table, View
from mpsctl.display.numbers import clock
from mpsctl.views.estimates import estimates_view
from mpsctl.views.fitted import fits_view, verdict_of
from mpsctl.views.modes import summary_view
from mpsctl.views.signals import signal_json, signals_summary
from mpsctl.views.sizes import sizes_section
from mpsctl.workflows.measure import Result
from mpsctl.workflows.sensing.unknowns import warnings_of

_DRIVE_COLUMNS = [
    Column("drive", "Drive"),
    Column("peak_current_a", "Peak current", Unit("A")),
    Column("sample_rate_hz", "Sample rate", Unit("MS/s", 1e-6)),
    Column("mode", "Inputs"),
]


def plan_view(plan: dict[str, Any]) -> View:
    """Of what `dry_run` returns."""
    sample_columns = [
        Column("name", "Sample"),
        Column("viscosity_mpa_s", "mPa s"),
        Column("steps", "Steps, each at all drives", text=_steps),
        Column("duration_s", "Time", text=clock),
        *(
            Column(f"{name.lower()}_ul", name, Unit("µl"), text="{:.1f}")
            for name in ("Stock", "Glycerol", "Water")
        ),
    ]
    tables = [Table.of(_DRIVE_COLUMNS, plan["drives"]), Table.of(sample_columns, plan["samples"])]
    duration = clock(plan["duration_s"])
    lines = [
        f"Rig: {plan['rig']}{' (simulated)' if plan['simulated'] else ''}. Every limit is met.",
        f"Duration: {duration} for {plan['acquisitions_planned']} acquisitions, plus handling.",
        f"File size: {plan['file_size_mb']:.1f} MB. Peak current: {plan['peak_current_a']:.1f} A.",
        *plan["notes"],
    ]
    return View("Plan", [Section("Plan", [*tables, Bullets(lines)])], plan, simulated=False)


def _steps(roles: list[str]) -> str:
    if len(roles) == 3:
        return ", ".join(roles)
    return f"{roles.count('sample')} points among {roles.count('empty')} empties"


def result_view(result: Result) -> View:
    """In brief, and without what the operator was told while it was measured."""
    summary, estimates = result.summary and summary_view(result.summary), estimates_view(result.estimates)
    sections = [*summary.sections] if summary else [signals_summary("Measured", result.signals)]
    if result.predictions:
        sections.append(signals_summary("Predicted", result.predictions))
    if not (result.summary and result.summary.estimates):
        sections += estimates.sections
    for fit in result.fits:
        sections.append(Section("Fit", [], [verdict_of(fit), *sizes_section(fit).findings], fit.tracer))
    raised = {text for fit in result.fits for text in fit.warnings}
    warnings = [
        *result.why_no_fit,
        *(text for signal in result.predictions for text in signal.warnings if text not in raised),
        *warnings_of(result.estimates),
        *(result.summary.cautions if result.summary else ()),
    ]
    data = result.run.info() | {
        "run": result.run.path,
        "fit": result.fit_path,
        "signals": [signal_json(signal) for signal in result.signals],
        **fits_view(result.fits).data,
        "why_no_fit": result.why_no_fit,
        "predictions": [signal_json(signal) for signal in result.predictions],
        **estimates.data,
        "summary": summary.data if summary else None,
    }
    return View(
        result.run.protocol.name,
        sections,
        data,
        result.run.simulated,
        list(dict.fromkeys(warnings)),
        listings=(summary or estimates).listings,
    )
