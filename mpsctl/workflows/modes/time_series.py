"""The summary of a time series: the harmonics and, with a reference, an estimate against time."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

from mps_analysis.drive import Drive
from mps_analysis.figures.modes import course_figure, estimate_figure
from mps_analysis.modes.levels import levels_of
from mps_analysis.modes.series import Change, Course, EstimateCourse, change_of
from mps_analysis.sensing.estimate import READOUTS, Estimate
from mps_analysis.showing import Chart, Series
from mps_analysis.showing.columns import DETAILS, DRIVE, SAMPLE, SECONDS, Column, as_data, through
from mps_analysis.signal import Signal
from mpsctl.display.blocks import Listing, Plot, Table
from mpsctl.display.numbers import duration, rounded
from mpsctl.workflows import run_details
from mpsctl.workflows.modes.summary import ModeInput, Summary, levels_columns, metric_line
from mpsctl.workflows.sensing.unknowns import estimate_as_asked, warnings_of

_LINEAR = ("bound-fraction", "temperature")
_METHOD = (
    "Each point's background is interpolated in time between the empties around it. A5/A3 and the viscosity "
    "do not depend on the iron, whereas A3 also moves when the vial is put back a little differently. The "
    "halfway time is where the logarithm has made half of its change from the first point to the last. For "
    "a share or a temperature, it is the value itself."
)


class _Rows(NamedTuple):
    """The points of one course, for both its table and its data."""

    columns: Sequence[Column]
    points: Sequence[tuple[float, Any]]
    caption: str

    def data(self) -> list[dict[str, Any]]:
        return [as_data(self.columns, point) for point in self.points]


def summarise(given: ModeInput) -> Summary:
    signals = given.signals
    references, cautions = given.references()
    protocol = given.run.protocol if given.run else None
    quantity = protocol.quantity if protocol else "viscosity"
    estimates = estimate_as_asked(protocol, signals, references, given.progress) if references else []
    readout = READOUTS[quantity]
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
    estimated = [_estimate_course(found, starts_s[name]) for name, found in by_sample.items()]
    changes = [
        change_of(course.times_s, course.values, is_linear=quantity in _LINEAR) for course in estimated
    ]
    ratios = [change_of(course.times_s, [each.a5_a3 for each in course.levels]) for course in courses]
    of_estimates = [_estimate_rows(course, by_sample[course.sample], readout) for course in estimated]
    of_levels = [_level_rows(course) for course in courses]
    return Summary(
        title="Time series",
        method=_METHOD,
        results=[
            *(
                _told(
                    c.sample, f"the {readout.name.lower()}", change, readout.unit.factor, readout.unit.suffix
                )
                for c, change in zip(estimated, changes, strict=True)
            ),
            *(
                _told(f"{c.sample} at {c.drive.label}", "A5/A3", change)
                for c, change in zip(courses, ratios, strict=True)
            ),
        ],
        cautions=cautions + warnings_of(estimates),
        estimates=estimates,
        tables=[Table.of(*rows) for rows in (*of_estimates, *of_levels)],
        listings=[_listing(signals)],
        data={
            "unit": "V",
            "viscosities": [
                {"sample": course.sample, "points": rows.data()} | _change_data(change)
                for course, rows, change in zip(estimated, of_estimates, changes, strict=True)
                if quantity == "viscosity"
            ],
            "changes": [
                {"sample": course.sample, "quantity": quantity} | _change_data(change)
                for course, change in zip(estimated, changes, strict=True)
            ],
            "courses": [
                as_data([SAMPLE, *DRIVE], course) | {"points": rows.data()} | _change_data(change)
                for course, rows, change in zip(courses, of_levels, ratios, strict=True)
            ],
        },
        chart=Chart("Time (s)", "A5/A3", list(map(_ratio_line, courses))),
        drawings=_drawings(
            given,
            readout,
            courses,
            estimated,
            run_details.background_times_s(given.run, starts_s, signals[0].drive),
        ),
    )


def _estimate_course(estimates: Sequence[Estimate], start_s: float) -> EstimateCourse:
    return EstimateCourse(
        estimates[0].sample,
        tuple((each.time_s or 0) - start_s for each in estimates),
        tuple(each.reading() for each in estimates),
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
    readout: Column,
    courses: Sequence[Course],
    estimated: Sequence[EstimateCourse],
    backgrounds_s: Sequence[float],
) -> list[Plot]:
    drawings = []
    if known := [c for c in estimated if any(each.value is not None for each in c.values)]:
        draw = partial(estimate_figure, known, readout, backgrounds_s, simulated=given.simulated)
        caption = f"The estimated {readout.name.lower()}, with its 95% interval."
        drawings.append(Plot(f"{readout.name.lower().replace(' ', '-')}-in-time", draw, caption))
    if any(each.a3.value for course in courses for each in course.levels):
        draw = partial(course_figure, courses, backgrounds_s, simulated=given.simulated)
        drawings.append(Plot("time-series", draw, "The harmonics of the voltage at the receive coil."))
    return drawings


def _estimate_rows(course: EstimateCourse, estimates: Sequence[Estimate], readout: Column) -> _Rows:
    caption = f"The {readout.name.lower()} of {course.sample}, with its 95% interval"
    return _in_time(course.times_s, estimates, [readout, Column("status", "Status")], caption)


def _level_rows(course: Course) -> _Rows:
    caption = f"The harmonics of {course.sample} at {course.drive.label}"
    return _in_time(course.times_s, course.levels, levels_columns(course.levels, "V"), caption)


def _listing(signals: Sequence[Signal]) -> Listing:
    """Its times are since the run began, as are those of the estimates."""
    levels = [levels_of(signal) for signal in signals]
    columns = [
        *through(itemgetter(0), [SAMPLE, DETAILS, *DRIVE, Column("time_s", "Time", SECONDS)]),
        *through(itemgetter(1), levels_columns(levels, "V")),
    ]
    return Listing("Harmonics", columns, list(zip(signals, levels, strict=True)))


def _in_time(
    times_s: Sequence[float], found: Sequence[Any], columns: Sequence[Column], caption: str
) -> _Rows:
    time = Column("time_s", "Time", SECONDS, of=itemgetter(0), text="{:.1f}")
    return _Rows([time, *through(itemgetter(1), columns)], list(zip(times_s, found, strict=True)), caption)


def _change_data(change: Change | None) -> dict[str, Any]:
    return {"halfway_s": change and change.halfway_s, "settled": change and change.is_settled}


def _ratio_line(course: Course) -> Series:
    ratios = [each.a5_a3 for each in course.levels]
    return metric_line(course.times_s, ratios, f"{course.sample} at {course.drive.label}")
