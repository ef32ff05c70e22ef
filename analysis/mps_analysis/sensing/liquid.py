"""The viscosity and temperature of a sample's liquid, and the growth that passes for a viscosity."""

import math
from dataclasses import replace

import numpy as np
import scipy

from mps_analysis.dimensions import AMPLITUDE, FREQUENCY, TEMPERATURE, VISCOSITY
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit
from mps_analysis.fitting.observations import temperature_of
from mps_analysis.glycerol import LIQUID_RANGE_K
from mps_analysis.intervals import Z95
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.sensing.estimate import NO_SIGNAL, UNDERDETERMINED, Estimate, Interval, flagged
from mps_analysis.sensing.match import Ingredient, Unknown, match
from mps_analysis.sensing.quantities import Quantity
from mps_analysis.sensing.search import FREE, Liquid, Optimum

_CREDIBLE_AMOUNTS = (2e-3, 200.0)
_INVERTED = "It matches the tracer with its sign inverted. Were the leads of a coil or a probe swapped?"
# Widths of a 95% interval, in log viscosity and in kelvin.
_WIDE, _USELESS = (math.log(1.5), 5.0), (math.log(4.0), 20.0)


def liquid_of(unknown: Unknown, blank: Estimate) -> Estimate:
    """Its viscosity, its temperature or both, as `blank` asks, and the iron in it."""
    (fit,), quantity = unknown.fits, blank.quantity
    fitted_range_pa_s(fit)
    if quantity == "temperature" and not unknown.liquid.is_stated:
        raise InputError(
            "The temperature alone needs the liquid. Give the sample a viscosity or a glycerol share (0 for "
            "water), or estimate both."
        )
    tracer, free = [Ingredient(fit)], FREE[quantity]
    found = match(unknown, tracer, free)
    solution = found.solution
    if found.is_empty():
        return flagged(blank, "no signal", NO_SIGNAL)
    blank = replace(blank, residual=solution.residual)
    if found.is_unlike:
        is_far = solution.cost > solution.signal_cost / 2
        is_inverted = is_far and not match(unknown, tracer, free, sign=-1).is_unlike
        return flagged(blank, "mismatch", _INVERTED if is_inverted else _mismatch(blank, fit))
    return _judged(_with_amount(blank, solution, fit), solution, fit, quantity, unknown.liquid)


def growth_of(unknown: Unknown, blank: Estimate) -> Estimate:
    """The particles feel only the viscosity times their hydrodynamic volume."""
    (fit,), stated_pa_s = unknown.fits, unknown.viscosity_pa_s
    fitted_range_pa_s(fit)
    if stated_pa_s is None or math.isinf(stated_pa_s):
        raise InputError(
            "Size and viscosity cannot both be read, since a larger particle turns just as one in a thicker "
            "liquid does. State the liquid's viscosity."
        )
    felt = liquid_of(unknown, replace(blank, quantity="viscosity"))
    found = replace(felt, quantity="hydro", viscosity_pa_s=None, viscosity_interval_pa_s=None)
    if felt.viscosity_pa_s is None or felt.viscosity_interval_pa_s is None:
        return found
    ratio = (felt.viscosity_pa_s / stated_pa_s) ** (1 / 3)
    log_ends = np.log(np.divide(felt.viscosity_interval_pa_s, felt.viscosity_pa_s))
    below, above = np.hypot(log_ends, Z95 * _widened(fit.viscosity_scatter, len(fit.samples))) / 3
    ends = (ratio / math.exp(below), ratio * math.exp(above))
    found = replace(found, hydro_ratio=ratio, hydro_ratio_interval=ends)
    if felt.status == "ok":
        return found
    text = f"It turns as the fitted particles would in {felt.viscosity_pa_s * 1e3:.3g} mPa s."
    return flagged(found, felt.status, text)


def _widened(scatter: float, count: int) -> float:
    """The standard deviation whose 95% holds a further value, where only `count` have shown this scatter."""
    return scatter * float(scipy.special.stdtrit(max(count - 1, 2), 0.975)) / Z95


def _mismatch(estimate: Estimate, fit: Fit) -> str:
    return (
        f"It does not look like {fit.tracer or 'the fitted tracer'}: {estimate.residual:.1%} of its signal "
        f"is not explained, against {fit.residual:.2%} in the fit. It may be another tracer, aggregated, "
        "bound, far outside the fitted range, at another temperature than stated, or measured on another "
        "rig."
    )


def _with_amount(estimate: Estimate, solution: Optimum, fit: Fit) -> Estimate:
    amount = float(solution.amounts[0])
    scatter = _widened(fit.gain_scatter, len(fit.samples))
    error = math.hypot(math.sqrt(solution.amount_covariance[0, 0]) / amount, scatter)
    factor = math.exp(min(Z95 * error, 10))
    ends = (amount / factor, amount * factor)
    estimate = replace(estimate, amount=amount, amount_interval=ends)
    if not _CREDIBLE_AMOUNTS[0] <= amount <= _CREDIBLE_AMOUNTS[1]:
        doubt = f"Its signal is {amount:.2g} times that of the fitted samples. Are both in the same unit?"
        return replace(estimate, warnings=(*estimate.warnings, doubt))
    if fit.iron_kg is None:
        return estimate
    iron_ends = (ends[0] * fit.iron_kg, ends[1] * fit.iron_kg)
    return replace(estimate, iron_kg=amount * fit.iron_kg, iron_interval_kg=iron_ends)


def _judged(estimate: Estimate, solution: Optimum, fit: Fit, quantity: Quantity, liquid: Liquid) -> Estimate:
    widths = dict(zip(FREE[quantity], solution.ends[1] - solution.ends[0], strict=True))
    if any(width > _USELESS[part] for part, width in widths.items()):
        return flagged(estimate, "uncertain", f"No number is given. {_why_wide(quantity, solution)}")
    if solution.is_at_edge:
        return flagged(estimate, "extrapolated", _beyond_reach(fit, quantity))
    (low, high), state = solution.ends.tolist(), solution.state.tolist()
    if quantity != "temperature":
        # As `Fit.shared_viscosity_errors`, but in closed form, since a fit without draws estimates too.
        unseen = Z95 * _widened(fit.viscosity_scatter, len(fit.samples)) / math.sqrt(len(fit.samples))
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


def _why_wide(quantity: Quantity, solution: Optimum) -> str:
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
        "{:g} to {:g} mPa s".format(*(end * 1e3 for end in fit.reach_pa_s)),
        "{:g} to {:g} K".format(*LIQUID_RANGE_K),
    )
    searched = " and ".join(reaches[part] for part in FREE[quantity])
    return f"No number is given: it lies far outside the fitted range, and even outside {searched}."


def fitted_range_pa_s(fit: Fit) -> Interval:
    """Of the liquid samples. A fit of immobilised samples alone has none."""
    liquid = [viscosity for viscosity in fit.viscosities_pa_s if math.isfinite(viscosity)]
    if not liquid:
        raise InputError("No signal of a liquid sample was fitted, so the viscosity cannot be told.")
    return liquid[0], liquid[-1]


def outside_fitted(fit: Fit, viscosity_pa_s: float, kelvin: float) -> list[str]:
    notes = []
    temperatures_k = [temperature_of(signal) for signal in fit.signals]
    if TEMPERATURE.is_outside(kelvin, temperatures_k):
        notes.append(
            f"{kelvin:.1f} K lies outside the fitted range, {TEMPERATURE.label(*temperatures_k)}. Ms, K and "
            "the transfer function go on as fitted, and the interval does not cover a further change."
        )
    liquids_pa_s = fitted_range_pa_s(fit)
    if VISCOSITY.is_outside(viscosity_pa_s, liquids_pa_s):
        notes.append(
            f"{viscosity_pa_s * 1e3:.3g} mPa s lies outside the fitted range, "
            f"{VISCOSITY.label(*liquids_pa_s)}, where nothing has checked the model. Add a known sample near "
            "it to the fit."
        )
    return notes
