"""The viscosity, temperature and iron of one sample, or the reason why they cannot be told."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Literal

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit
from mps_analysis.fitting.extrapolation import AMPLITUDE, FREQUENCY, TEMPERATURE, VISCOSITY
from mps_analysis.fitting.observations import temperature_of
from mps_analysis.metrics import MetricValue
from mps_analysis.sensing.carried_transfer import ASSUMPTION
from mps_analysis.sensing.quantities import READOUTS, Quantity, Readout
from mps_analysis.sensing.response import is_carried, reach_pa_s
from mps_analysis.sensing.search import FREE, TEMPERATURE_REACH_K, Z95, Liquid, Search, Solution
from mps_analysis.sensing.sensor import Reading, Sensor, read
from mps_analysis.showing import Chart, Line, Plotted, Row, with_interval
from mps_analysis.signal import Signal
from mps_analysis.signal_sets import listed

Status = Literal["ok", "extrapolated", "uncertain", "mismatch", "no signal", "unusable"]
Interval = tuple[float, float]

_LEAST_SIGNIFICANCE = 6.0  # Standard deviations, by which the tracer's signal must stand out.
_FAINT_AMOUNT = 0.003
LOWEST_K = 150.0
_CREDIBLE_AMOUNTS = (2e-3, 200.0)
UNDERDETERMINED = "The fit had hardly more numbers than unknowns. Add samples, drives or harmonics to it."
NO_SIGNAL = "No signal of the tracer stands out. Is the chamber empty?"
_INVERTED = "It matches the tracer with its sign inverted. Were the leads of a coil or a probe swapped?"
# Of the signal. Less than this left unexplained only widens the interval. Predicted drives are allowed more.
_MISMATCH_SHARE, _PREDICTED_MISMATCH_SHARE = 0.01, 0.05
# Widths of a 95% interval, in log viscosity and in kelvin.
_WIDE, _USELESS = (math.log(1.5), 5.0), (math.log(4.0), 20.0)


@dataclass(frozen=True)
class Part:
    """One tracer or state of a mixture. Where it cannot be told from another, it has an interval only."""

    name: str
    iron_kg: float | None
    iron_interval_kg: Interval


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate(Plotted):
    """What was found of one unknown sample. `estimate` gives them.

    Each quantity has its 95% interval beside it, as in `iron_interval_kg`. What was not asked for, or cannot
    be told, is None, and `warnings` says why.

    sample, time_s, status: which it is, and "ok" or what is wrong.
    viscosity_pa_s, temperature_k, iron_kg, detection_limit_kg: in Pa s, K and kg.
    bound_fraction: the share of the iron that cannot turn, from 0 to 1.
    hydro_ratio: the hydrodynamic diameter over that of the fitted particles.
    parts: of a mixture, each with `name`, `iron_kg` and `iron_interval_kg`.
    residual: the share of the signal that is not explained.
    """

    sample: str
    tracer: str
    time_s: float | None
    status: Status
    viscosity_pa_s: float | None = None
    viscosity_interval_pa_s: Interval | None = None
    temperature_k: float | None = None
    temperature_interval_k: Interval | None = None
    amount: float | None = None  # Of iron, as a multiple of that in the fitted samples.
    amount_interval: Interval | None = None
    iron_kg: float | None = None
    iron_interval_kg: Interval | None = None
    residual: float | None = (
        None  # The share of the signal that the fit does not explain, by noise-weighted L2.
    )
    drives: tuple[Drive, ...] = ()
    stated_viscosity_pa_s: float | None = None  # For comparison.
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    quantity: Quantity = "viscosity"  # What was asked for.
    detection_limit_kg: float | None = None
    bound_fraction: float | None = None  # The share of the iron that cannot turn.
    bound_fraction_interval: Interval | None = None
    hydro_ratio: float | None = None  # The hydrodynamic diameter over that of the fitted particles.
    hydro_ratio_interval: Interval | None = None
    parts: tuple[Part, ...] = ()

    def reading(self, readout: Readout | None = None) -> MetricValue:
        """Of the quantity that was asked for, unless another is given. It is in SI units."""
        readout = readout or READOUTS[self.quantity]
        ends = getattr(self, readout.interval_field)
        return MetricValue(getattr(self, readout.value_field), ends and (ends[1] - ends[0]) / (2 * Z95), ends)

    def records(self) -> list[Row]:
        """One row, or one for each part of a mixture. Each interval is two columns, `_low` and `_high`."""
        row: Row = {"sample": self.sample, "tracer": self.tracer, "time_s": self.time_s}
        for readout in dict.fromkeys(READOUTS.values()):
            reading = self.reading(readout)
            row |= with_interval(readout.value_field, reading.value, reading.interval)
        row |= {"status": self.status, "simulated": self.simulated}
        parts = [
            {"part": p.name} | with_interval("iron_kg", p.iron_kg, p.iron_interval_kg) for p in self.parts
        ]
        return [row | part for part in parts or [{}]]

    def _headline(self) -> str:
        readout, reading = READOUTS[self.quantity], self.reading()
        found = "not told" if reading.value is None else f"{reading.value * readout.factor:.4g}"
        if reading.interval:
            found += " [{:.4g}, {:.4g}]".format(*(end * readout.factor for end in reading.interval))
        unit = "" if reading.value is None and not reading.interval else readout.suffix
        return f"of {self.sample or 'a sample'}: {readout.name} {found}{unit}, {self.status}"

    def _chart(self) -> Chart:
        readout, rows = READOUTS[self.quantity], self.records()
        value, low, high = (
            np.array([row[readout.value_field + end] for row in rows], float) * readout.factor
            for end in ("", "_low", "_high")
        )
        names = [row.get("part", self.sample) for row in rows]
        return Chart("", readout.heading, [Line(names, value, look="o", band=(low, high))])


def blank_estimate(signals: Sequence[Signal], quantity: Quantity, tracer: str, *reasons: str) -> Estimate:
    """With no number."""
    times = [signal.time_s for signal in signals if signal.time_s is not None]
    return Estimate(
        sample=signals[0].sample,
        tracer=tracer,
        time_s=fmean(times) if times else None,
        status="unusable",
        stated_viscosity_pa_s=signals[0].viscosity_pa_s,
        simulated=any(signal.simulated for signal in signals),
        warnings=reasons,
        quantity=quantity,
    )


def stated_liquid(signals: Sequence[Signal], otherwise_k: float) -> Liquid:
    stated_k = [signal.temperature_k for signal in signals if signal.temperature_k is not None]
    return Liquid(
        fmean(stated_k or [otherwise_k]), signals[0].viscosity_pa_s, signals[0].glycerol_vol_percent
    )


def estimate_sample(
    fit: Fit, signals: Sequence[Signal], quantity: Quantity = "viscosity", progress: Progress | None = None
) -> Estimate:
    """From the signals of one sample at one time, at any number of drives."""
    readings, notes = readings_of(fit, signals, progress)
    blank = blank_estimate(signals, quantity, fit.tracer, *notes)
    drives = tuple(reading.signal.drive for reading in readings)
    blank = replace(blank, drives=drives, simulated=blank.simulated or fit.simulated)
    if not readings:
        return blank
    sensor, liquid = Sensor(fit, readings), stated_liquid(signals, fit.temperature_k)
    if quantity != "viscosity":
        start_k = min(max(fit.temperature_k, TEMPERATURE_REACH_K[0]), TEMPERATURE_REACH_K[1])
        liquid = replace(liquid, temperature_k=start_k)
    if reason := _why_unusable(sensor, quantity, liquid):
        return flagged(blank, "unusable", reason)
    try:
        solution = Search(sensor.measured, [sensor], FREE[quantity], liquid).solve()
    except InputError as refusal:
        return flagged(blank, "unusable", str(refusal))
    share = tolerated_share(fit, drives)
    is_unlike = is_unexplained(solution, share)
    if is_empty(solution, is_unlike):
        return flagged(blank, "no signal", NO_SIGNAL)
    blank = replace(blank, residual=solution.residual)
    if is_unlike:
        is_inverted = solution.cost > solution.signal_cost / 2 and _is_inverted(
            sensor, quantity, liquid, share
        )
        return flagged(blank, "mismatch", _INVERTED if is_inverted else _mismatch(blank, fit))
    return _judged(_with_amount(blank, solution, fit), solution, fit, quantity, liquid)


def flagged(estimate: Estimate, status: Status, warning: str) -> Estimate:
    return replace(estimate, status=status, warnings=(warning, *estimate.warnings))


def readings_of(
    fit: Fit, signals: Sequence[Signal], progress: Progress | None
) -> tuple[list[Reading], tuple[str, ...]]:
    """Drives at which H would have to be assumed are used only where there are no others."""
    notes = [text for signal in signals for text in signal.warnings]
    new = [signal for signal in signals if signal.drive not in fit.drives]
    names = listed(signal.drive.label for signal in new)
    if new and len(new) < len(signals) and is_carried(fit, new[0].drive):
        notes.append(f"Left out, since the fit did not measure them: {names}.")
        signals, new = [signal for signal in signals if signal.drive in fit.drives], []
    readings = []
    for signal in signals:
        try:
            readings.append(read(fit, signal, progress))
        except InputError as refusal:
            notes.append(f"The signal at {signal.drive.label} cannot be used. {refusal}")
    if new and readings:
        assumed = f" {ASSUMPTION}" if is_carried(fit, new[0].drive) else ""
        notes.append(
            f"The fit did not measure {names}, so the estimate rests on a prediction.{assumed}"
            " For better, measure known samples there and fit again."
        )
    if not fit.options.draws:
        notes.append("The fit was made without draws, so the intervals leave out its own errors.")
    return readings, tuple(dict.fromkeys(notes))


def _why_unusable(sensor: Sensor, quantity: Quantity, liquid: Liquid) -> str:
    if len(sensor.measured) <= len(FREE[quantity]) + 1:
        return "One harmonic is too little: any signal would seem to match. Measure more harmonics or drives."
    if quantity == "viscosity" and liquid.temperature_k < LOWEST_K:
        return f"Its temperature is {liquid.temperature_k:g} K. Give it in kelvin."
    if quantity != "temperature":
        return ""
    if liquid.viscosity_pa_s is None and liquid.glycerol_vol_percent is None:
        return (
            "The temperature alone needs the liquid. Give the sample a viscosity or a glycerol share (0 for "
            "water), or estimate both."
        )
    low, high = reach_pa_s(sensor.fit)
    if liquid.glycerol_vol_percent is None and not low <= liquid.viscosity_at(liquid.temperature_k) <= high:
        return f"The temperature can be estimated for liquids of {low * 1e3:g} to {high * 1e3:g} mPa s only."
    return ""


def tolerated_share(fit: Fit, drives: Sequence[Drive]) -> float:
    return _MISMATCH_SHARE if set(drives) <= set(fit.drives) else _PREDICTED_MISMATCH_SHARE


def is_unexplained(solution: Solution, share: float) -> bool:
    allowed = 1.5 * solution.freedom + 5 * math.sqrt(2 * solution.freedom) + 9 * solution.model_cost
    return solution.cost > max(allowed, solution.freedom + share**2 * solution.signal_cost)


def is_empty(solution: Solution, is_unlike: bool, significance: float = _LEAST_SIGNIFICANCE) -> bool:
    if not is_unlike:
        return solution.signal_cost - solution.cost < significance**2
    # What is left of drift and hum in an empty chamber may stand above the noise, but it is faint.
    return bool(solution.signal_cost < _FAINT_AMOUNT**2 * solution.usual_costs.min())


def _is_inverted(sensor: Sensor, quantity: Quantity, liquid: Liquid, share: float) -> bool:
    return not is_unexplained(Search(-sensor.measured, [sensor], FREE[quantity], liquid).solve(), share)


def _mismatch(estimate: Estimate, fit: Fit) -> str:
    return (
        f"It does not look like {fit.tracer or 'the fitted tracer'}: {estimate.residual:.1%} of its signal "
        f"is not explained, against {fit.residual:.2%} in the fit. It may be another tracer, aggregated, "
        "bound, far outside the fitted range, at another temperature than stated, or measured on another "
        "rig."
    )


def _with_amount(estimate: Estimate, solution: Solution, fit: Fit) -> Estimate:
    amount = float(solution.amounts[0])
    error = math.hypot(math.sqrt(solution.amount_covariance[0, 0]) / amount, fit.gain_scatter)
    factor = math.exp(min(Z95 * error, 10))
    ends = (amount / factor, amount * factor)
    estimate = replace(estimate, amount=amount, amount_interval=ends)
    if not _CREDIBLE_AMOUNTS[0] <= amount <= _CREDIBLE_AMOUNTS[1]:
        doubt = f"Its signal is {amount:.2g} times that of the fitted samples. Are both in the same unit?"
        estimate = replace(estimate, warnings=(*estimate.warnings, doubt))
    if fit.iron_kg is None:
        return estimate
    iron_ends = (ends[0] * fit.iron_kg, ends[1] * fit.iron_kg)
    return replace(estimate, iron_kg=amount * fit.iron_kg, iron_interval_kg=iron_ends)


def _judged(estimate: Estimate, solution: Solution, fit: Fit, quantity: Quantity, liquid: Liquid) -> Estimate:
    widths = dict(zip(FREE[quantity], solution.ends[1] - solution.ends[0], strict=True))
    if any(width > _USELESS[part] for part, width in widths.items()):
        return flagged(estimate, "uncertain", f"No number is given. {_why_wide(quantity, solution)}")
    if solution.is_at_edge:
        return flagged(estimate, "extrapolated", _beyond_reach(fit, quantity))
    (low, high), state = solution.ends.tolist(), solution.state.tolist()
    if quantity != "temperature":
        # The mean error of the fitted vials' viscosities cannot be seen, so no draw holds it.
        unseen = Z95 * fit.viscosity_scatter / math.sqrt(len(fit.samples))
        below, above = math.hypot(state[0] - low[0], unseen), math.hypot(high[0] - state[0], unseen)
        ends = (math.exp(state[0] - below), math.exp(state[0] + above))
        estimate = replace(estimate, viscosity_pa_s=math.exp(state[0]), viscosity_interval_pa_s=ends)
    if quantity != "viscosity":
        estimate = replace(estimate, temperature_k=state[-1], temperature_interval_k=(low[-1], high[-1]))
    estimate = replace(estimate, status="ok")
    kelvin = estimate.temperature_k or liquid.temperature_k
    for warning in outside_fitted(fit, estimate.viscosity_pa_s or liquid.viscosity_at(kelvin), kelvin):
        estimate = flagged(estimate, "extrapolated", warning)
    if beyond := [drive.label for drive in estimate.drives if _is_beyond_measured(fit, drive)]:
        estimate = flagged(estimate, "extrapolated", f"{listed(beyond)} lies beyond the fitted drives.")
    if fit.is_underdetermined:
        return flagged(estimate, "uncertain", UNDERDETERMINED)
    if any(width > _WIDE[part] for part, width in widths.items()):
        return flagged(estimate, "uncertain", f"The interval is wide. {_why_wide(quantity, solution)}")
    return estimate


def _is_beyond_measured(fit: Fit, drive: Drive) -> bool:
    if FREQUENCY.is_outside(drive.frequency_hz, [each.frequency_hz for each in fit.drives]):
        return True
    return AMPLITUDE.is_outside(drive.amplitude_t, [each.amplitude_t for each in fit.drives])


def _why_wide(quantity: Quantity, solution: Solution) -> str:
    if quantity != "both" and not solution.is_noisy:
        return "The fit is too uncertain here. Add known samples like this one, at the same drives."
    if quantity == "both":
        return (
            "These data cannot separate viscosity from temperature. State one and estimate the other, or "
            "measure at more drives."
        )
    return (
        f"The signal is too weak, or depends too little on the {quantity} here. Use more iron, more pulses, "
        "or the drive that “optimize” finds."
    )


def _beyond_reach(fit: Fit, quantity: Quantity) -> str:
    reaches = (
        "{:g} to {:g} mPa s".format(*(end * 1e3 for end in reach_pa_s(fit))),
        "{:g} to {:g} K".format(*TEMPERATURE_REACH_K),
    )
    searched = " and ".join(reaches[part] for part in FREE[quantity])
    return f"No number is given: it lies far outside the fitted range, and even outside {searched}."


def fitted_range_pa_s(fit: Fit) -> Interval:
    """Of the liquid samples. A fit of immobilised samples alone has none."""
    liquid = [viscosity for viscosity in fit.viscosities_pa_s if math.isfinite(viscosity)]
    if not liquid:
        raise InputError("The fit holds immobilised samples only, so it says nothing about viscosity.")
    return liquid[0], liquid[-1]


def outside_fitted(fit: Fit, viscosity_pa_s: float, kelvin: float) -> list[str]:
    notes = []
    temperatures_k = [temperature_of(signal) for signal in fit.signals]
    if TEMPERATURE.is_outside(kelvin, temperatures_k):
        notes.append(
            f"{kelvin:.1f} K lies outside the fitted range, {TEMPERATURE.label(*temperatures_k)}. Ms, K and "
            "the transfer function are held as fitted, and the interval does not cover their change with "
            "temperature."
        )
    liquids_pa_s = fitted_range_pa_s(fit)
    if VISCOSITY.is_outside(viscosity_pa_s, liquids_pa_s):
        notes.append(
            f"{viscosity_pa_s * 1e3:.3g} mPa s lies outside the fitted range, "
            f"{VISCOSITY.label(*liquids_pa_s)}, where nothing has checked the model. Add a known sample near "
            "it to the fit."
        )
    return notes
