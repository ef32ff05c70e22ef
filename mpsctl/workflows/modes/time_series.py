"""The summary of a time series: the harmonics and, with a fit, the viscosity against time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mps_analysis.arrays import Progress
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.figures.modes import course_figure, viscosity_figure
from mps_analysis.fitting import Fit
from mps_analysis.metrics import MetricValue
from mps_analysis.modes.levels import levels_of
from mps_analysis.modes.series import Change, Course, ViscosityCourse, change_of
from mps_analysis.sensing.estimate import Estimate
from mps_analysis.signal import Signal
from mpsctl.display.blocks import Plot, Table
from mpsctl.display.numbers import drive_data, duration, metric_cell, rounded
from mpsctl.workflows import run_details
from mpsctl.workflows.modes.summary import (
    ModeInput,
    Summary,
    levels_cells,
    levels_data,
    levels_unit,
)
from mpsctl.workflows.options import fits_named_by
from mpsctl.workflows.sensing.unknowns import estimate_unknowns, warnings_of

_METHOD = (
    "Each point's background is interpolated in time between the empties around it. A5/A3 and the viscosity "
    "do not depend on the iron, whereas A3 also moves when the vial is put back a little differently. The "
    "halfway time is where the logarithm has made half of its change from the first point to the last."
)
_NORMAL_95 = 1.96


def estimate_points(
    fits: Sequence[Fit], signals: Sequence[Signal], progress: Progress | None = None
) -> list[Estimate]:
    """A viscosity that the sample states is only where the series starts, so every point is estimated."""
    unknown = [replace(signal, viscosity_pa_s=None, glycerol_vol_percent=None) for signal in signals]
    return estimate_unknowns(unknown, fits, (), progress)


def viscosity_of(estimate: Estimate) -> MetricValue:
    interval = estimate.viscosity_interval_pa_s
    spread = None if interval is None else (interval[1] - interval[0]) / (2 * _NORMAL_95)
    return MetricValue(estimate.viscosity_pa_s, spread, interval)


def _fits(given: ModeInput) -> tuple[Sequence[Fit], list[str]]:
    """A run that has travelled without its fit still has its harmonics to show."""
    if given.fits is not None or given.run is None:
        return given.fits or (), []
    try:
        return fits_named_by(given.run.protocol, given.run.path), []
    except InputError as refusal:
        return [], [
            f"No viscosity is estimated. {refusal} Name the fit with `mpsctl summary --estimate-with`."
        ]


def summarise(given: ModeInput) -> Summary:
    signals, (fits, cautions) = given.signals, _fits(given)
    estimates = estimate_points(fits, signals, given.progress)
    starts_s: dict[str, float] = {}
    lines: dict[tuple[str, Drive], list[Signal]] = defaultdict(list)
    for signal in signals:
        starts_s.setdefault(signal.sample, signal.time_s or 0.0)
        lines[signal.sample, signal.drive].append(signal)
    courses = [
        Course(
            name, drive, tuple((s.time_s or 0) - starts_s[name] for s in line), tuple(map(levels_of, line))
        )
        for (name, drive), line in lines.items()
    ]
    by_sample = {name: found for name in starts_s if (found := [e for e in estimates if e.sample == name])}
    viscosities = [_viscosity_course(found, starts_s[name]) for name, found in by_sample.items()]
    changes = [change_of(course.times_s, course.viscosities_pa_s) for course in viscosities]
    ratios = [change_of(course.times_s, [each.a5_a3 for each in course.levels]) for course in courses]
    return Summary(
        title="Time series",
        method=_METHOD,
        results=[
            *(
                _told(c.sample, "the viscosity", change, 1e3, " mPa s")
                for c, change in zip(viscosities, changes, strict=True)
            ),
            *(
                _told(f"{c.sample} at {c.drive.label}", "A5/A3", change)
                for c, change in zip(courses, ratios, strict=True)
            ),
        ],
        cautions=cautions + warnings_of(estimates),
        estimates=estimates,
        tables=[*(_viscosity_table(c, by_sample[c.sample]) for c in viscosities), *map(_table, courses)],
        data={
            "unit": "V",
            "viscosities": [
                _viscosity_data(course, by_sample[course.sample]) | _change_data(change)
                for course, change in zip(viscosities, changes, strict=True)
            ],
            "courses": [
                _data(course) | _change_data(change) for course, change in zip(courses, ratios, strict=True)
            ],
        },
        drawings=_drawings(
            given, courses, viscosities, run_details.background_times_s(given.run, starts_s, signals[0].drive)
        ),
    )


def _viscosity_course(estimates: Sequence[Estimate], start_s: float) -> ViscosityCourse:
    return ViscosityCourse(
        estimates[0].sample,
        tuple((each.time_s or 0) - start_s for each in estimates),
        tuple(map(viscosity_of, estimates)),
        tuple(each.status != "ok" for each in estimates),
    )


def _told(label: str, name: str, change: Change | None, factor: float = 1.0, unit: str = "") -> str:
    if change is None:
        return f"{label}: {name} is known at fewer than two points."
    span = f"from {rounded(change.first * factor)} to {rounded(change.last * factor)}{unit}"
    if change.missing:
        span += f" (not counting {change.missing} of the points, where it is not known)"
    if change.halfway_s is None:
        return f"{label}: {name} goes {span}, which is within its uncertainty."
    end = "has settled" if change.is_settled else "is still changing at the end"
    return f"{label}: {name} goes {span}. It is halfway after {duration(change.halfway_s)}, and {end}."


def _drawings(
    given: ModeInput,
    courses: Sequence[Course],
    viscosities: Sequence[ViscosityCourse],
    backgrounds_s: Sequence[float],
) -> list[Plot]:
    drawings = []
    if known := [c for c in viscosities if any(each.value for each in c.viscosities_pa_s)]:
        draw = partial(viscosity_figure, known, backgrounds_s, simulated=given.simulated)
        drawings.append(Plot("viscosity-in-time", draw, "The estimated viscosity, with its 95% interval."))
    if any(each.a3.value for course in courses for each in course.levels):
        draw = partial(course_figure, courses, backgrounds_s, simulated=given.simulated)
        drawings.append(Plot("time-series", draw, "The harmonics of the voltage at the receive coil."))
    return drawings


def _viscosity_table(course: ViscosityCourse, estimates: Sequence[Estimate]) -> Table:
    rows = [
        {"Time (s)": f"{time_s:.1f}", "Viscosity (mPa s)": metric_cell(viscosity, 1e3), "Status": each.status}
        for time_s, viscosity, each in zip(course.times_s, course.viscosities_pa_s, estimates, strict=True)
    ]
    return Table.of(rows, f"The viscosity of {course.sample}, with its 95% interval")


def _table(course: Course) -> Table:
    unit = levels_unit(course.levels, "V")
    rows = [
        {"Time (s)": f"{time_s:.1f}"} | levels_cells(levels, *unit)
        for time_s, levels in zip(course.times_s, course.levels, strict=True)
    ]
    return Table.of(rows, f"The harmonics of {course.sample} at {course.drive.label}")


def _change_data(change: Change | None) -> dict[str, Any]:
    return {"halfway_s": change and change.halfway_s, "settled": change and change.is_settled}


def _data(course: Course) -> dict[str, Any]:
    points = [
        {"time_s": t} | levels_data(each) for t, each in zip(course.times_s, course.levels, strict=True)
    ]
    return {"sample": course.sample, **drive_data(course.drive), "points": points}


def _viscosity_data(course: ViscosityCourse, estimates: Sequence[Estimate]) -> dict[str, Any]:
    points = [
        {
            "time_s": time_s,
            "viscosity_mpa_s": viscosity.value and viscosity.value * 1e3,
            "interval": viscosity.interval and [end * 1e3 for end in viscosity.interval],
            "status": each.status,
        }
        for time_s, viscosity, each in zip(course.times_s, course.viscosities_pa_s, estimates, strict=True)
    ]
    return {"sample": course.sample, "points": points}
