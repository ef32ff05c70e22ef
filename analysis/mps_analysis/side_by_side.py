"""Tracers, batches or days side by side, and whether each is still like a reference."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import TypeAlias

import numpy as np
import scipy

from mps_analysis.details import NO_DETAILS, Details
from mps_analysis.drive import Drive
from mps_analysis.fitting import Fit
from mps_analysis.intervals import complex_noise
from mps_analysis.measurements.signal_sets import state_name
from mps_analysis.metrics import METRICS, UndefinedMetric
from mps_analysis.showing.columns import (
    DEGREES,
    NO_UNIT,
    Column,
    Unit,
)
from mps_analysis.showing.labels import readable_unit
from mps_analysis.signal import Signal
from mps_analysis.value import Value

_NOISE_DRAWS = 64
_DOUBT_SIGMAS = 2.0
_FALSE_TREND_RATE = 0.005
_LEAST_TREND = 0.01
TREND_DAYS = 30


@dataclass(frozen=True)
class Criterion:
    """One number that is compared. Deviations are in percent of the reference, or else in its own unit."""

    label: str
    metric: str
    is_relative: bool
    deviation_unit: str
    usual_limit: float | None


# A3 is allowed most, since it also moves with pipetting and with the vial's place.
FIGURES = {
    "a3_per_mg": Criterion("A3 per iron", "a3", True, "%", 15.0),
    "a5_a3": Criterion("A5/A3", "a5_a3_voltage", True, "%", 2.0),
    "phase3_deg": Criterion("Phase 3", "phase3_deg", False, "°", 1.0),
    "tau_percent": Criterion("τ", "tau_percent", False, "% of a period", None),
}
Figures: TypeAlias = Mapping[str, Value]


@dataclass(frozen=True)
class Setting:
    """Only signals that share all this can be compared."""

    drive: Drive
    viscosity_pa_s: float | None
    unit: str

    @property
    def label(self) -> str:
        if self.viscosity_pa_s is None:
            return self.drive.title
        return f"{self.drive.title}, {state_name(self.viscosity_pa_s)}"


def figure_columns(every: Iterable[Figures], signal_unit: str) -> list[Column]:
    """Of `Figures`, in units that suit every one of them."""
    largest = max((figures["a3_per_mg"].value or 0 for figures in every), default=0)
    factor, unit = readable_unit(largest, signal_unit)
    units = {
        "a3_per_mg": Unit(f"{unit}/mg", factor),
        "phase3_deg": DEGREES,
        "tau_percent": Unit("% of period"),
    }
    return [
        Column(name, criterion.label, units.get(name, NO_UNIT), has_sd=True, is_recorded=True)
        for name, criterion in FIGURES.items()
    ]


@dataclass(frozen=True, eq=False, kw_only=True)
class ComparedEntry:
    """One tracer, batch or day. `passes` is None where nothing was judged, and `reason` says why."""

    name: str
    tracer: str
    batch: str
    date: str
    file: str = ""
    details: Details = NO_DETAILS  # The user's own columns, where its vials agree in them.
    figures: Mapping[Setting, Figures]
    fit: Fit | None = None
    detectable_change: float | None = None  # Of the viscosity, as a share, at the best of the fit's drives.
    predicted: Mapping[str, Value] = field(default_factory=dict)  # By its fit, at the common setting.
    moment_unit: str = ""
    deviations: Mapping[str, float] = field(default_factory=dict)  # The largest of each figure.
    passes: bool | None = None
    reason: str = ""
    fails_at: Sequence[Setting] = ()  # The first is where a limit is broken most.

    def result_at(self, setting: Setting) -> str:
        """For beside its numbers there, which may well keep the limits that it breaks elsewhere."""
        if self.passes is False:
            return "FAILS" if setting in self.fails_at else "fails elsewhere"
        return "passes" if self.passes else "not judged"

    @property
    def time(self) -> datetime | None:
        with suppress(ValueError):
            stated = datetime.fromisoformat(self.date)
            return stated if stated.tzinfo else stated.replace(tzinfo=UTC)
        return None


def figures_of(signals: Sequence[Signal], levels: Sequence[float | None]) -> dict[Setting, Figures]:
    """Vials that share a setting are averaged. `levels` has the viscosity that each counts under."""
    groups: dict[Setting, list[Signal]] = defaultdict(list)
    for signal, level in zip(signals, levels, strict=True):
        groups[Setting(signal.drive, level, signal.unit)].append(signal)
    return {
        setting: {name: _mean(name, [_figure(name, signal) for signal in group]) for name in FIGURES}
        for setting, group in groups.items()
    }


def _figure(name: str, signal: Signal) -> Value:
    if name == "a3_per_mg" and not signal.iron_kg:
        return Value(None)
    metric = METRICS[FIGURES[name].metric]
    scale = 1e-6 / (signal.iron_kg or 1) if name == "a3_per_mg" else 1
    try:
        value = float(metric.of(signal))
        if signal.noise is None:
            return Value(scale * value)
        noise = signal.noise * complex_noise(np.random.default_rng(0), (_NOISE_DRAWS, len(signal.noise)))
        shifts = _wrapped(name, metric.of(signal, signal.values + noise / math.sqrt(2)) - value)
    except UndefinedMetric:
        return Value(None)
    return Value(scale * value, scale * float(np.sqrt(np.mean(shifts**2))))


def _wrapped(name: str, differences: np.ndarray) -> np.ndarray:
    return (differences + 180) % 360 - 180 if name == "phase3_deg" else differences


def _about_first(name: str, known: Sequence[Value]) -> np.ndarray:
    """The values, with phases brought near each other."""
    values = np.array([each.value for each in known], dtype=float)
    return np.asarray(values[0] + _wrapped(name, values - values[0]))


def _mean(name: str, each: Sequence[Value]) -> Value:
    if len(known := [one for one in each if one.value is not None]) < 2:
        return known[0] if known else Value(None)
    values, spreads = _about_first(name, known), np.array([one.spread or 0.0 for one in known])
    # Vials in the noise must not count, nor the richest alone.
    weights = 1 / (spreads**2 + 100 * spreads.min() ** 2 + 1e-300)
    shares = weights / weights.sum()
    return Value(float(shares @ values), float(np.linalg.norm(shares * spreads)) or None)


def median_figures(entries: Sequence[ComparedEntry]) -> dict[Setting, Figures]:
    """At the settings that three or more of them share, so that one odd entry does not move it."""
    medians: dict[Setting, Figures] = {}
    for setting in dict.fromkeys(setting for entry in entries for setting in entry.figures):
        sharing = [entry.figures[setting] for entry in entries if setting in entry.figures]
        if len(sharing) < 3:
            continue
        figures = {}
        for name in FIGURES:
            known = [each[name] for each in sharing if each[name].value is not None]
            value = float(np.median(_about_first(name, known))) if len(known) > 2 else None
            figures[name] = Value(value, float(np.median([each.spread or 0 for each in known] or [0])))
        medians[setting] = figures
    return medians


def _deviation(name: str, own: Value, reference: Value) -> tuple[float, float] | None:
    """With the standard deviation that noise gives it."""
    if own.value is None or reference.value is None or (FIGURES[name].is_relative and not reference.value):
        return None
    scale = 100 / abs(reference.value) if FIGURES[name].is_relative else 1
    difference = float(_wrapped(name, np.array(own.value - reference.value)))
    return scale * difference, scale * math.hypot(own.spread or 0, reference.spread or 0)


def judged(
    entry: ComparedEntry, reference: Mapping[Setting, Figures], limits: Mapping[str, float]
) -> ComparedEntry:
    """With the largest deviation of each figure, whether all keep their limits, and why not.

    A deviation that noise could have put on either side of its limit decides nothing.
    """
    own = entry.figures
    shared = [setting for setting in own if setting in reference]
    if not shared:
        return replace(entry, reason="it shares no drive and viscosity with the reference")
    deviations, breaches, undecided = {}, [], []
    fails_at: list[Setting] = []
    for name, figure in FIGURES.items():
        limit = limits.get(name, math.inf)
        found = [
            (*pair, at) for at in shared if (pair := _deviation(name, own[at][name], reference[at][name]))
        ]
        decided = [
            (size, at)
            for size, noise, at in found
            if noise < limit / 10 or abs(abs(size) - limit) > _DOUBT_SIGMAS * noise
        ]
        if not decided:
            if found:
                undecided.append(figure.label)
            continue
        deviations[name], where = max(decided, key=lambda each: abs(each[0]))
        if abs(deviations[name]) > limit:
            unit = figure.deviation_unit
            fails_at += [where, *(at for size, at in decided if abs(size) > limit)]
            breaches.append(
                f"{figure.label} is {deviations[name]:+.3g}{unit} off at {where.label} (limit "
                f"{limit:g}{unit})"
            )
    entry = replace(entry, deviations=deviations)
    if breaches:
        return replace(entry, passes=False, reason="; ".join(breaches), fails_at=fails_at)
    if undecided or not deviations.keys() & limits.keys():
        hidden = " and ".join(undecided) or "any figure"
        return replace(entry, reason=f"noise hides whether it keeps the limit of {hidden}")
    if "a3_per_mg" not in deviations:
        return replace(entry, passes=True, reason="its size was not judged, for want of an iron mass")
    return replace(entry, passes=True)


@dataclass(frozen=True)
class Trend:
    """The change of one figure of one tracer in `TREND_DAYS`, in the unit of its deviations."""

    tracer: str
    figure: str
    change: float
    spread: float
    points: int

    @property
    def is_clear(self) -> bool:
        sigmas = scipy.special.stdtrit(self.points - 2, 1 - _FALSE_TREND_RATE / 2)
        return bool(abs(self.change) > max(sigmas * self.spread, _LEAST_TREND))


def trends(entries: Sequence[ComparedEntry], setting: Setting) -> list[Trend]:
    """Of each tracer that was measured on three days or more."""
    found = []
    for tracer in dict.fromkeys(entry.tracer for entry in entries):
        dated = [
            (e.time, e.figures[setting])
            for e in entries
            if e.tracer == tracer and e.time and setting in e.figures
        ]
        for name, figure in FIGURES.items():
            known = [(time, figures[name]) for time, figures in dated if figures[name].value is not None]
            if len({time.date() for time, _ in known}) < 3:
                continue
            days = np.array([(time - known[0][0]).total_seconds() for time, _ in known]) / 86400
            values = _about_first(name, [value for _, value in known])
            (slope, _), covariance = np.polyfit(days / TREND_DAYS, values, 1, cov=True)
            scale = 100 / abs(values.mean()) if figure.is_relative else 1
            spread = scale * math.sqrt(covariance[0, 0])
            found.append(Trend(tracer, name, float(scale * slope), float(spread), len(known)))
    return found
