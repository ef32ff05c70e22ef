"""The figures of sweeps, dilution series, time series and magnetisation loops."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mps_analysis.arrays import FloatArray
from mps_analysis.figures import style
from mps_analysis.figures.style import GREY, INK, RED, key, legend_below, log_axis, new_figure, styled
from mps_analysis.metrics import MetricValue
from mps_analysis.modes.dilution import LINEAR_TOLERANCE, Dilution
from mps_analysis.modes.levels import Levels
from mps_analysis.modes.loops import Loop
from mps_analysis.modes.series import Course, EstimateCourse
from mps_analysis.modes.sweeps import AXES, Sweep
from mps_analysis.sensing.quantities import Readout

_MOST_NAMED = 12
_MOST_MARKED = 60


def prefixed_unit(largest: float, unit: str) -> tuple[float, str]:
    """As `readable_unit`, for volts or A m²."""
    factor, volts = style.readable_unit(largest, "V")
    return factor, volts.replace("V", unit)


def _is_wide(values: Sequence[float]) -> bool:
    """Enough for a logarithmic axis to have ticks."""
    return max(values) > 5 * min(values)


def _looks(count: int) -> list[dict[str, Any]]:
    colours = style.COLOURS if count <= len(style.COLOURS) else style.ordered_colours(count)
    return [{"color": colours[i], "marker": style.MARKERS[i % len(style.MARKERS)]} for i in range(count)]


def _named(labels: Sequence[str], looks: Sequence[dict[str, Any]]) -> list[tuple[Any, str]]:
    return style.evenly_chosen(
        [(key(**look), label) for label, look in zip(labels, looks, strict=True)], _MOST_NAMED
    )


def _arrays(values: Sequence[MetricValue]) -> tuple[FloatArray, FloatArray]:
    """NaN leaves a gap in the line."""
    return np.array([each.value for each in values], float), np.array([each.spread or 0 for each in values])


def _errorbar(axes: Axes, x: Any, y: FloatArray, error: Any, look: dict[str, Any]) -> None:
    if len(y) > _MOST_MARKED:
        look = look | {"marker": ""}
    axes.errorbar(x, y, error, elinewidth=0.6, **look)


def _draw_levels(
    panels: Sequence[Axes], x: Any, levels: Sequence[Levels], scale: Any, look: dict[str, Any]
) -> None:
    """A3 (with A2 where the drive makes one), A5/A3 and the phase."""
    for name, dashes in (("a3", {}), ("a2", {"linestyle": "--", "markerfacecolor": "white"})):
        size, error = _arrays([getattr(each, name) for each in levels])
        _errorbar(panels[0], x, size * scale, error * scale, look | dashes)
    _errorbar(panels[1], x, *_arrays([each.a5_a3 for each in levels]), look)
    phase_deg, error = _arrays([each.phase3_deg for each in levels])
    known = np.isfinite(phase_deg)
    phase_deg[known] = np.unwrap(phase_deg[known], period=360)
    _errorbar(panels[2], x, phase_deg, error, look)


def _label_levels(panels: Sequence[Axes], size_label: str, x_label: str) -> None:
    for panel, label in zip(panels, (size_label, "A5/A3", "Phase of harmonic 3 (°)"), strict=True):
        panel.set(xlabel=x_label, ylabel=label)


def _second_key(curves: Sequence[Sweep] | Sequence[Course]) -> list[tuple[Any, str]]:
    has_second = any(levels.a2.value for curve in curves for levels in curve.levels)
    return [(key(color=GREY, linestyle="--"), "A2 in place of A3")] * has_second


@styled
def sweep_figure(sweeps: Sequence[Sweep], unit: str, *, simulated: bool) -> Figure:
    """Of sweeps along one axis. Volts grow with the frequency by induction alone, which is divided out."""
    axis, looks = sweeps[0].axis, _looks(len(sweeps))
    per_khz = axis == "frequency" and unit == "V"
    scales = [1e3 / np.array(sweep.positions) if per_khz else np.ones(len(sweep.levels)) for sweep in sweeps]
    sizes = [
        (each.a3.value or 0) * k
        for s, ks in zip(sweeps, scales, strict=True)
        for each, k in zip(s.levels, ks, strict=True)
    ]
    factor, shown = prefixed_unit(max(sizes), unit)
    figure, (panels,) = new_figure(1, 3, simulated=simulated, sharex=True)
    for sweep, scale, look in zip(sweeps, scales, looks, strict=True):
        _draw_levels(panels, sweep.positions, sweep.levels, factor * scale, look)
    size_label = f"A3 / frequency ({shown}/kHz)" if per_khz else f"A3 ({shown})"
    _label_levels(panels, size_label, f"{axis.capitalize()} ({AXES[axis][1]})")
    panels[0].set_ylim(bottom=0)
    if axis == "frequency" and _is_wide([at for sweep in sweeps for at in sweep.positions]):
        log_axis(panels[0], "x")
    legend_below(figure, _named([sweep.label for sweep in sweeps], looks) + _second_key(sweeps))
    return figure


@styled
def fundamental_figure(
    sweeps: Sequence[Sweep],
    parts: Sequence[Sequence[tuple[MetricValue, MetricValue]]],
    labels: tuple[str, str],
    *,
    simulated: bool,
) -> Figure:
    """Two numbers at each drive of each sweep, such as χ′ and χ″."""
    axis, looks = sweeps[0].axis, _looks(len(sweeps))
    figure, (panels,) = new_figure(1, 2, simulated=simulated, sharex=True)
    for sweep, pairs, look in zip(sweeps, parts, looks, strict=True):
        for panel, label, values in zip(panels, labels, zip(*pairs, strict=True), strict=True):
            _errorbar(panel, sweep.positions, *_arrays(values), look)
            panel.set(xlabel=f"{axis.capitalize()} ({AXES[axis][1]})", ylabel=label)
    if axis == "frequency" and _is_wide([at for sweep in sweeps for at in sweep.positions]):
        log_axis(panels[0], "x")
    legend_below(figure, _named([sweep.label for sweep in sweeps], looks))
    return figure


@styled
def dilution_figure(dilution: Dilution, *, simulated: bool) -> Figure:
    figure, ((line, ratio),) = new_figure(1, 2, simulated=simulated, height_in=2.7, sharex=True)
    iron_ng, limit_ng = dilution.iron_kg * 1e12, dilution.detection_limit_kg * 1e12
    seen, unseen = (iron_ng > 0) & dilution.is_detected, (iron_ng > 0) & ~dilution.is_detected
    ends_ng = np.array([min(limit_ng, iron_ng[iron_ng > 0].min()) / 2, 2 * iron_ng.max()])
    volts_per_ng = dilution.a3_per_kg * 1e-12
    points, hollow = (
        {"color": style.BLUE, "marker": "o", "linestyle": ""},
        {"marker": "v", "markerfacecolor": "white"},
    )
    line.plot(ends_ng, volts_per_ng * ends_ng, color=INK, linewidth=0.7)
    line.axhline(volts_per_ng * limit_ng, color=RED, linestyle="--", linewidth=0.8)
    _errorbar(line, iron_ng[seen], dilution.a3[seen], dilution.blank_sd, points)
    line.plot(iron_ng[unseen], np.full(unseen.sum(), volts_per_ng * limit_ng), **points | hollow)
    line.set(xlabel="Iron (ng)", ylabel="A3 (V)")
    ratio.axhspan(1 - LINEAR_TOLERANCE, 1 + LINEAR_TOLERANCE, color=GREY, alpha=0.2, linewidth=0)
    ratio.axhline(1, color=INK, linewidth=0.7)
    ratio.axvline(limit_ng, color=RED, linestyle="--", linewidth=0.8)
    expected = volts_per_ng * iron_ng[seen]
    _errorbar(ratio, iron_ng[seen], dilution.a3[seen] / expected, dilution.blank_sd / expected, points)
    ratio.set(xlabel="Iron (ng)", ylabel="Found / stated iron", xlim=ends_ng)
    log_axis(line, "x")
    log_axis(line, "y")
    legend_below(
        figure,
        [
            (key(**points), "Detected"),
            *[(key(**points | hollow), "Not detected, drawn at the limit")] * bool(unseen.any()),
            (key(color=INK, linewidth=0.7), "Proportional to iron"),
            (key(color=RED, linestyle="--"), "Detection limit"),
        ],
    )
    return figure


def _time_unit(curves: Sequence[Course] | Sequence[EstimateCourse]) -> tuple[float, str]:
    longest_s = max(curve.times_s[-1] for curve in curves)
    seconds, unit = (3600, "h") if longest_s > 3 * 3600 else (60, "min") if longest_s > 300 else (1, "s")
    return 1 / seconds, f"Time since the first point ({unit})"


def _mark_backgrounds(axes: Axes, times: FloatArray) -> list[tuple[Any, str]]:
    look: dict[str, Any] = {"color": GREY, "marker": "|", "markersize": 7, "linestyle": ""}
    axes.plot(times, np.full(len(times), 0.025), transform=axes.get_xaxis_transform(), **look)
    return [(key(**look), "Background")] * bool(len(times))


@styled
def course_figure(courses: Sequence[Course], backgrounds_s: Sequence[float], *, simulated: bool) -> Figure:
    figure, (panels,) = new_figure(1, 3, simulated=simulated, sharex=True)
    looks, (per_s, x_label) = _looks(len(courses)), _time_unit(courses)
    factor, unit = style.readable_unit(max(each.a3.value or 0 for c in courses for each in c.levels), "V")
    for course, look in zip(courses, looks, strict=True):
        _draw_levels(panels, np.multiply(course.times_s, per_s), course.levels, factor, look)
    _label_levels(panels, f"A3 ({unit})", x_label)
    marks = _mark_backgrounds(panels[0], np.multiply(backgrounds_s, per_s))
    labels = [f"{course.sample} at {course.drive.label}" for course in courses]
    legend_below(figure, _named(labels, looks) + _second_key(courses) + marks)
    return figure


@styled
def estimate_figure(
    courses: Sequence[EstimateCourse], readout: Readout, backgrounds_s: Sequence[float], *, simulated: bool
) -> Figure:
    figure, ((axes,),) = new_figure(simulated=simulated, height_in=2.6)
    looks, (per_s, x_label) = _looks(len(courses)), _time_unit(courses)
    hollow: dict[str, Any] = {"linestyle": "", "markerfacecolor": "white"}
    for course, look in zip(courses, looks, strict=True):
        times, doubtful = np.multiply(course.times_s, per_s), np.array(course.is_doubtful)
        values = readout.factor * _arrays(course.values)[0]
        bounds = readout.factor * np.array([each.interval or (None, None) for each in course.values], float)
        axes.fill_between(times, *bounds.T, color=look["color"], alpha=0.25, linewidth=0)
        _errorbar(axes, times, values, None, look)
        axes.plot(times[doubtful], values[doubtful], zorder=3, **look | hollow)
    axes.set(xlabel=x_label, ylabel=readout.heading)
    axes.update_datalim([(per_s * course.times_s[-1], 1) for course in courses], updatey=False)
    axes.autoscale_view()
    if "%" not in readout.unit and _is_wide(
        [v.value for course in courses for v in course.values if v.value]
    ):
        log_axis(axes, "y")
    keys = _named([course.sample for course in courses], looks)
    if any(d and v.value for c in courses for d, v in zip(c.is_doubtful, c.values, strict=True)):
        keys.append((key(color=GREY, marker="o", **hollow), "Estimated with a warning"))
    legend_below(figure, keys + _mark_backgrounds(axes, np.multiply(backgrounds_s, per_s)))
    return figure


def _loop_labels(loops: Sequence[Loop]) -> list[str]:
    signals = [loop.signal for loop in loops]
    if len(signals) > 1 and len({signal.sample for signal in signals}) == 1:
        return [signal.drive.label for signal in signals]
    return [signal.label for signal in signals]


@styled
def loops_figure(loops: Sequence[Loop], *, is_absolute: bool, remark: str, simulated: bool) -> Figure:
    """A loop whose fundamental is not known is dashed."""
    figure, ((left, right),) = new_figure(1, 2, simulated=simulated, height_in=2.9)
    factor, unit = prefixed_unit(max(np.abs(loop.moment).max() for loop in loops), "A m²")
    keys = []
    for loop, label, look in zip(loops, _loop_labels(loops), _looks(len(loops)), strict=True):
        line = {"color": look["color"], "linestyle": "-" if loop.has_fundamental else "--"}
        scale = factor if is_absolute else 1 / np.abs(loop.moment).max()
        left.plot(1e3 * loop.field_t, scale * loop.moment, **line)
        if len(loop.psf):
            right.plot(1e3 * loop.psf_field_t, loop.psf / np.abs(loop.psf).max(), **line)
        if width_t := loop.quantities["psf_width_t"].value:
            flank = loop.psf[: loop.psf.argmax()]
            start_t = loop.psf_field_t[np.flatnonzero(flank <= loop.psf.max() / 2)[-1]]
            right.plot(
                1e3 * (start_t + np.array([0, width_t])), [0.5, 0.5], "|", markersize=8, color=look["color"]
            )
        keys.append((key(**line), label))
    moment_label = f"Moment ({unit})" if is_absolute else "Moment (of its peak)"
    left.set(xlabel="Field (mT)", ylabel=moment_label, title=f"Magnetisation loop{remark}")
    right.set(
        xlabel="Rising field (mT)", ylabel="dM/dB (of its peak)", title=f"Point-spread function{remark}"
    )
    right.set_ylim(bottom=min(0, right.get_ylim()[0]))
    legend_below(figure, keys)
    return figure
