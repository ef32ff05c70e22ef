"""The figures of sweeps, dilution series, time series and magnetisation loops."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mps_analysis.figures.signals import keys_of
from mps_analysis.modes.dilution import LINEAR_TOLERANCE, Dilution
from mps_analysis.modes.levels import Levels
from mps_analysis.modes.loops import Loop
from mps_analysis.modes.series import Course, EstimateCourse
from mps_analysis.modes.sweeps import AXES, Sweep
from mps_analysis.showing.chart import (
    BLUE,
    RED,
    Chart,
    Look,
    Mark,
    Panels,
    Series,
    as_arrays,
    distinct_looks,
    is_wide,
    key,
)
from mps_analysis.showing.columns import Column
from mps_analysis.showing.labels import prefixed_unit, readable_unit
from mps_analysis.value import Value

_MOST_MARKED = 60


class _Curve(NamedTuple):
    """Levels along an axis. `scale` multiplies the amplitudes."""

    label: str
    x: Any
    levels: Sequence[Levels]
    scale: Any


def _with_errors(x: Any, values: Sequence[Value], look: Look, factor: Any = 1.0) -> Series:
    y, ends = as_arrays(values, factor)
    return Series(x, y, look=replace(look, marker="") if len(y) > _MOST_MARKED else look, errors=ends)


def _unwrapped(phases: Series) -> Series:
    assert phases.errors
    known, turns_deg = np.isfinite(phases.y), np.zeros(len(phases.y))
    turns_deg[known] = np.unwrap(phases.y[known], period=360) - phases.y[known]
    low, high = phases.errors
    return replace(phases, y=phases.y + turns_deg, errors=(low + turns_deg, high + turns_deg))


def _levels_panels(curves: Sequence[_Curve], first: Chart, simulated: bool) -> Panels:
    """A3 (with A2 where the drive makes one), A5/A3 and the phase. `first` holds the axes of A3."""
    looks, sizes, ratios, phases = distinct_looks(len(curves)), [], [], []
    for (_, x, levels, scale), look in zip(curves, looks, strict=True):
        second_look = replace(look, stroke="dashed", is_hollow=True)
        sizes.append(_with_errors(x, [each.a3 for each in levels], look, scale))
        sizes.append(_with_errors(x, [each.a2 for each in levels], second_look, scale))
        ratios.append(_with_errors(x, [each.a5_a3 for each in levels], look))
        phases.append(_unwrapped(_with_errors(x, [each.phase3_deg for each in levels], look)))
    keys = keys_of(zip((curve.label for curve in curves), looks, strict=True))
    if any(each.a2.value for curve in curves for each in curve.levels):
        keys.append(key("A2 in place of A3", Look("muted", "dashed")))
    charts = [
        replace(first, series=[*sizes, *first.series]),
        Chart(first.x_label, "A5/A3", ratios, logarithmic=first.logarithmic),
        Chart(first.x_label, "Phase of harmonic 3 (°)", phases, logarithmic=first.logarithmic),
    ]
    return Panels(charts, simulated, keys, share_x=True)


def _along(sweeps: Sequence[Sweep], y_label: str, series: Sequence[Series] = ()) -> Chart:
    axis = sweeps[0].axis
    is_logarithmic = axis == "frequency" and is_wide([at for sweep in sweeps for at in sweep.positions])
    return Chart(
        f"{axis.capitalize()} ({AXES[axis][1]})", y_label, series, logarithmic="x" if is_logarithmic else ""
    )


def sweep_figure(sweeps: Sequence[Sweep], unit: str, *, simulated: bool) -> Panels:
    """Of sweeps along one axis. Volts grow with the frequency by induction alone, which is divided out."""
    per_khz = sweeps[0].axis == "frequency" and unit == "V"
    curves = [
        _Curve(s.label, s.positions, s.levels, 1e3 / np.array(s.positions) if per_khz else 1.0)
        for s in sweeps
    ]
    largest = max(np.max(c.scale * np.array([each.a3.value or 0 for each in c.levels])) for c in curves)
    factor, shown = prefixed_unit(largest, unit)
    curves = [curve._replace(scale=factor * curve.scale) for curve in curves]
    first = _along(sweeps, f"A3 / frequency ({shown}/kHz)" if per_khz else f"A3 ({shown})")
    return _levels_panels(curves, replace(first, y_limits=(0, None)), simulated)


def fundamental_figure(
    sweeps: Sequence[Sweep],
    parts: Sequence[Sequence[tuple[Value, Value]]],
    labels: tuple[str, str],
    *,
    simulated: bool,
) -> Panels:
    """Two numbers at each drive of each sweep, such as χ′ and χ″."""
    looks, charts = distinct_looks(len(sweeps)), []
    for place, label in enumerate(labels):
        series = [
            _with_errors(sweep.positions, [pair[place] for pair in pairs], look)
            for sweep, pairs, look in zip(sweeps, parts, looks, strict=True)
        ]
        charts.append(_along(sweeps, label, series))
    return Panels(
        charts, simulated, keys_of(zip((s.label for s in sweeps), looks, strict=True)), share_x=True
    )


def dilution_figure(dilution: Dilution, *, simulated: bool) -> Panels:
    iron_ug, limit_ug = dilution.iron_kg * 1e9, dilution.detection_limit_kg * 1e9
    seen, unseen = (iron_ug > 0) & dilution.is_detected, (iron_ug > 0) & ~dilution.is_detected
    ends_ug = (min(limit_ug, iron_ug[iron_ug > 0].min()) / 2, 2 * iron_ug.max())
    volts_per_ug = dilution.a3_per_kg * 1e-9
    found = [Value(a3, dilution.blank_sd) for a3 in dilution.a3[seen]]
    point, line, limit = Look(BLUE, "none", "o"), Look("ink", "thin"), Look(RED, "dashed")
    series = [
        replace(_with_errors(iron_ug[seen], found, point), label="Detected"),
        Series(ends_ug, volts_per_ug * np.array(ends_ug), "Proportional to iron", line),
    ]
    if unseen.any():
        at_limit, hollow = (
            np.full(unseen.sum(), volts_per_ug * limit_ug),
            Look(BLUE, "none", "v", is_hollow=True),
        )
        series.insert(1, Series(iron_ug[unseen], at_limit, "Not detected, drawn at the limit", hollow))
    sizes = Chart(
        "Iron (µg)",
        "A3 (V)",
        series,
        logarithmic="xy",
        marks=[Mark("y", volts_per_ug * limit_ug, limit, "Detection limit")],
    )
    ratios = Chart(
        "Iron (µg)",
        "Found / stated iron",
        [_with_errors(iron_ug[seen], found, point, 1 / (volts_per_ug * iron_ug[seen]))],
        logarithmic="x",
        marks=[
            Mark("y", 1 - LINEAR_TOLERANCE, Look("muted", "band"), up_to=1 + LINEAR_TOLERANCE),
            Mark("y", 1, line),
            Mark("x", limit_ug, limit),
        ],
        x_limits=ends_ug,
    )
    return Panels([sizes, ratios], simulated, row_height_in=2.7, share_x=True)


def _time_unit(curves: Sequence[Course] | Sequence[EstimateCourse]) -> tuple[float, str]:
    """The factor from seconds, and the axis's label."""
    longest_s = max(curve.times_s[-1] for curve in curves)
    if longest_s > 3 * 3600:
        return 1 / 3600, "Time since the first point (h)"
    if longest_s > 300:
        return 1 / 60, "Time since the first point (min)"
    return 1, "Time since the first point (s)"


def _backgrounds(times_s: Sequence[float], per_s: float) -> list[Series]:
    times = np.multiply(times_s, per_s)
    return [Series(times, np.zeros(len(times)), "Background", Look("muted", "rug"))] if len(times) else []


def course_figure(courses: Sequence[Course], backgrounds_s: Sequence[float], *, simulated: bool) -> Panels:
    per_s, x_label = _time_unit(courses)
    factor, unit = readable_unit(max(each.a3.value or 0 for c in courses for each in c.levels), "V")
    curves = [
        _Curve(f"{each.sample} at {each.drive.title}", np.multiply(each.times_s, per_s), each.levels, factor)
        for each in courses
    ]
    return _levels_panels(
        curves, Chart(x_label, f"A3 ({unit})", _backgrounds(backgrounds_s, per_s)), simulated
    )


def estimate_figure(
    courses: Sequence[EstimateCourse], readout: Column, backgrounds_s: Sequence[float], *, simulated: bool
) -> Panels:
    looks, (per_s, x_label), series = distinct_looks(len(courses)), _time_unit(courses), []
    keys = keys_of(zip((course.sample for course in courses), looks, strict=True))
    for course, look in zip(courses, looks, strict=True):
        line = _with_errors(np.multiply(course.times_s, per_s), course.values, look, readout.unit.factor)
        series.append(replace(line, errors=None, band=line.errors))
        if (doubtful := np.array(course.is_doubtful) & np.isfinite(line.y)).any():
            ringed = Look("ink", "none", "o", is_hollow=True)
            series.append(Series(line.x[doubtful], line.y[doubtful], "Estimated with a warning", ringed))
    values = [each.value for course in courses for each in course.values if each.value]
    # The axis reaches the last point, even if that has no estimate.
    end = per_s * max(course.times_s[-1] for course in courses)
    chart = Chart(
        x_label,
        readout.heading,
        [*series, *_backgrounds(backgrounds_s, per_s)],
        logarithmic="y" if "%" not in readout.unit.symbol and is_wide(values) else "",
        x_limits=(-0.05 * end, 1.05 * end) if end else (None, None),
    )
    return Panels([chart], simulated, keys, row_height_in=2.6)


def loops_figure(loops: Sequence[Loop], *, unit: str, remark: str, simulated: bool) -> Panels:
    """A loop whose fundamental is not known is dashed. With no `unit`, each is drawn to its own peak."""
    factor, shown_unit = prefixed_unit(max(np.abs(loop.moment).max() for loop in loops), unit)
    is_one_sample = len(loops) > 1 and len({loop.signal.sample for loop in loops}) == 1
    moments: list[Series] = []
    psfs: list[Series] = []
    for loop, distinct in zip(loops, distinct_looks(len(loops)), strict=True):
        look = Look(distinct.colour, "solid" if loop.has_fundamental else "dashed")
        label = loop.signal.drive.title if is_one_sample else loop.signal.label
        scale = factor if unit else 1 / np.abs(loop.moment).max()
        # Imported signals may share a label, and each needs its own key.
        if label in (each.label for each in moments):
            label += f" (#{len(moments) + 1})"
        moments.append(Series(1e3 * loop.field_t, scale * loop.moment, label, look))
        if len(loop.psf):
            psfs.append(Series(1e3 * loop.psf_field_t, loop.psf / np.abs(loop.psf).max(), look=look))
        if width_t := loop.quantities["psf_width_t"].value:
            flank = loop.psf[: loop.psf.argmax()]
            start_t = loop.psf_field_t[np.flatnonzero(flank <= loop.psf.max() / 2)[-1]]
            ends_mt = [1e3 * start_t, 1e3 * (start_t + width_t)]
            psfs.append(Series(ends_mt, [0.5, 0.5], look=Look(look.colour, "none", "|")))
    moment_label = f"Moment ({shown_unit})" if unit else "Moment (of its peak)"
    limits = (0, None) if all(min(each.y) >= 0 for each in psfs) else (None, None)
    charts = [
        Chart("Field (mT)", moment_label, moments, f"Magnetisation loop{remark}"),
        Chart(
            "Rising field (mT)",
            "dM/dB (of its peak)",
            psfs,
            f"Point-spread function{remark}",
            y_limits=limits,
        ),
    ]
    return Panels(charts, simulated, row_height_in=2.9)
