"""How much iron a sample holds, how much of it is bound, and what is in it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError, Remark
from mps_analysis.fitting import Fit, interval
from mps_analysis.intervals import Z95
from mps_analysis.measurements.signal_sets import listed, state_name
from mps_analysis.modes.levels import DETECTED_SIGMAS
from mps_analysis.sensing.estimate import (
    NO_SIGNAL,
    UNDERDETERMINED,
    Estimate,
    Interval,
    Part,
    flagged,
)
from mps_analysis.sensing.liquid import fitted_range_pa_s, outside_fitted
from mps_analysis.sensing.match import Ingredient, Match, Source, Unknown, match
from mps_analysis.sensing.search import LOG_VISCOSITY
from mps_analysis.sensing.standards import Standard

AS_THE_UNKNOWN = "Make the standards as the unknown is made."
# The log of the iron was up to this many times the residual off, for simulated bound and thickened tracers.
_BIAS_PER_RESIDUAL = 4.0
_SLIGHT_BIAS, _MOST_HIDDEN_BIAS = 1.05, 1.6
_ANOTHER_TRACER = 0.25  # A residual beyond which even a rough number would mislead.
# Widths of a 95% interval, as shares of all the iron.
_WIDE, _USELESS = 0.2, 0.6
_GAIN_STEP_ERROR = 0.02
# Of the bound share: the worst that simulated fits of liquids alone gave on a searched grid.
_UNSEEN_BOUND_ERROR = 0.35


def assay(unknown: Unknown, blank: Estimate) -> Estimate:
    """What `blank` asks for. All but a mixture take the sources of one tracer."""
    read = {"iron": _iron, "bound-fraction": _bound_fraction, "mixture": _mixture}[blank.quantity]
    return _with_doubts(read(unknown, blank), unknown)


def _best_match(
    unknown: Unknown, ingredients: Sequence[Ingredient], *, frees_viscosity: bool = False
) -> Match:
    """A viscosity that is not stated is free anyway, wherever an ingredient feels it."""
    is_free = frees_viscosity or unknown.viscosity_pa_s in (None, math.inf)
    is_felt = any(each.turns for each in ingredients)
    return match(unknown, ingredients, [LOG_VISCOSITY] if is_free and is_felt else [])


def _ends(draws: FloatArray, best: float) -> Interval:
    low, high = interval(draws)
    return min(float(low), best), max(float(high), best)


def _has_liquid(fit: Fit) -> bool:
    return math.isfinite(fit.viscosities_pa_s[0])


def _states(source: Source) -> list[Ingredient]:
    if isinstance(source, Standard):
        return [Ingredient(source)]
    return [Ingredient(source, is_bound) for is_bound in (False, True) if is_bound or _has_liquid(source)]


def _as_stated(unknown: Unknown, ingredients: Sequence[Ingredient]) -> list[Ingredient]:
    """Of one tracer's states, those that the sample's label allows. If it allows none, all."""

    def is_allowed(each: Ingredient) -> bool:
        if isinstance(each.source, Standard):
            return each.source.is_in(unknown.viscosity_pa_s)
        return each.is_bound == (unknown.viscosity_pa_s == math.inf)

    return list(filter(is_allowed, ingredients)) or list(ingredients)


def _with_iron(estimate: Estimate, matched: Match) -> Estimate:
    total = float(matched.irons.sum())
    ends, unit_kg = _ends(matched.iron_draws().sum(axis=1), total), matched.ingredients[0].source.iron_kg
    estimate = replace(estimate, status="ok", residual=matched.solution.residual)
    if unit_kg is None:
        return replace(estimate, amount=total, amount_interval=ends)
    amount_ends = (ends[0] / unit_kg, ends[1] / unit_kg)
    return replace(
        estimate, iron_kg=total, iron_interval_kg=ends, amount=total / unit_kg, amount_interval=amount_ends
    )


def _widened(estimate: Estimate, factor: float) -> Estimate:
    def wider(ends: Interval | None) -> Interval | None:
        return ends and (ends[0] / factor, ends[1] * factor)

    return replace(
        estimate,
        iron_interval_kg=wider(estimate.iron_interval_kg),
        amount_interval=wider(estimate.amount_interval),
    )


def _iron(unknown: Unknown, blank: Estimate) -> Estimate:
    states = [state for source in unknown.sources for state in _states(source)]
    stated = _as_stated(unknown, states)
    matched = first = _best_match(unknown, stated)
    if first.ingredients[0].source.iron_kg and all(signal.noise is not None for signal in unknown.signals):
        limit_kg = DETECTED_SIGMAS * (first.units / np.sqrt(first.solution.usual_costs)).max()
        blank = replace(blank, detection_limit_kg=float(limit_kg))
    # Each further unknown lets noise pass for signal a little more often.
    if first.is_empty(DETECTED_SIGMAS + (len(stated) + len(first.solution.state) - 1) / 2):
        return _undetected(blank, first)
    if first.is_unlike and (len(states) > len(stated) or any(state.turns for state in states)):
        wider = _best_match(unknown, states, frees_viscosity=True)
        matched = first if wider.is_unlike else wider
    if matched.is_unlike:
        return _unlike_standard(blank, matched)
    found = _with_iron(blank, matched)
    if matched is first:
        return _with_hidden_mismatch(found, unknown, matched)
    return flagged(
        found,
        "extrapolated",
        f"Its spectrum is unlike that of {listed(each.name for each in stated)}, and matches "
        f"{_described(matched)}. The iron is of that match. Read as stated, it would be "
        f"{first.irons.sum() / matched.irons.sum() - 1:+.0%} off.",
    )


def _with_hidden_mismatch(found: Estimate, unknown: Unknown, matched: Match) -> Estimate:
    """A weak sample may be unlike its standard by as much as its noise can hide."""
    standards = [each.source for each in matched.ingredients if isinstance(each.source, Standard)]
    stated = unknown.viscosity_pa_s
    if not standards or any(standard.is_in(stated) for standard in standards):
        return found
    solution = matched.solution
    hidden_cost = max(solution.cost - solution.freedom, 0) + 2 * math.sqrt(2 * solution.freedom)
    hidden = math.sqrt(hidden_cost / solution.signal_cost)
    factor = min(math.exp(_BIAS_PER_RESIDUAL * hidden), _MOST_HIDDEN_BIAS)
    found = _widened(found, factor)
    others = [each.viscosity_pa_s for each in standards if each.viscosity_pa_s is not None]
    if stated is None or not others or factor < _SLIGHT_BIAS:
        return found
    text = f"It is {state_name(stated)}, but its standards are {listed(map(state_name, others))}."
    return flagged(found, "uncertain", f"{text} {AS_THE_UNKNOWN}")


def _undetected(blank: Estimate, matched: Match) -> Estimate:
    """Where it has a detection limit, `estimate_each` says why there is no number."""
    if not blank.detection_limit_kg:
        return flagged(blank, "no signal", NO_SIGNAL)
    most_kg = float(interval(matched.iron_draws().sum(axis=1))[1])
    return replace(blank, status="no signal", iron_interval_kg=(0.0, most_kg))


def _described(matched: Match) -> str:
    shares = matched.irons / matched.irons.sum()
    liquid = f" in {matched.viscosity_pa_s * 1e3:.3g} mPa s" if matched.viscosity_pa_s else ""
    return " and ".join(
        f"{share:.0%} {each.name}{liquid if each.turns else ''}"
        for each, share in zip(matched.ingredients, shares, strict=True)
        if share >= 0.005
    )


def _unlike_standard(blank: Estimate, matched: Match) -> Estimate:
    residual = matched.solution.residual
    factor, is_far = math.exp(_BIAS_PER_RESIDUAL * residual), residual > _ANOTHER_TRACER
    text = Remark(
        f"Its spectrum is unlike the standard's: {residual:.1%} of it is not explained. If its particles are "
        f"bound, aggregated or in another liquid, that may move the iron by a factor of {factor:.3g}, "
        f"{'so no number is given' if is_far else 'which the interval includes'}. If they are another "
        f"tracer, it may be off by any factor. {AS_THE_UNKNOWN}",
        "unlike",
    )
    if is_far:
        return flagged(replace(blank, residual=residual), "mismatch", text)
    return flagged(_widened(_with_iron(blank, matched), factor), "uncertain", text)


def _refused(blank: Estimate, matched: Match) -> Estimate | None:
    if matched.is_empty():
        return flagged(blank, "no signal", NO_SIGNAL)
    if not matched.is_unlike:
        return None
    names, residual = listed(each.name for each in matched.ingredients), matched.solution.residual
    return flagged(
        replace(blank, residual=residual),
        "mismatch",
        f"It is no mixture of {names}: {residual:.1%} of its signal is not explained. It may hold another "
        "tracer, or be aggregated, in another liquid or at another temperature than stated, or measured on "
        "another rig.",
    )


def _bound_fraction(unknown: Unknown, blank: Estimate) -> Estimate:
    (fit,) = unknown.fits
    fitted_range_pa_s(fit)
    matched = _best_match(unknown, _states(fit))
    if refused := _refused(blank, matched):
        return refused
    draws, share = matched.iron_draws(), float(matched.irons[1] / matched.irons.sum())
    low, high = _ends(draws[:, 1] / np.maximum(draws.sum(axis=1), 1e-300), share)
    if matched.viscosity_pa_s and _may_be_thick_instead(matched, fit):
        high = 1.0
    found = _with_iron(blank, matched)
    if fit.options.grid.is_fitted and not fit.has_population and math.isfinite(fit.viscosities_pa_s[-1]):
        low, high = low * (1 - _UNSEEN_BOUND_ERROR), min(high / (1 - _UNSEEN_BOUND_ERROR), 1.0)
        text = "The fit saw no immobilised sample, and its liquids leave open what bound particles give."
        found = flagged(found, "extrapolated", text)
    why = "State its viscosity, " if matched.viscosity_pa_s else "Add an immobilised sample to the fit, "
    why += "or measure with more iron, more pulses or more drives."
    if high - low > _USELESS:
        return flagged(found, "uncertain", f"No number is given: {low:.0%} to {high:.0%} may be bound. {why}")
    found = replace(found, bound_fraction=share, bound_fraction_interval=(low, high))
    return flagged(found, "uncertain", f"The interval is wide. {why}") if high - low > _WIDE else found


def _may_be_thick_instead(matched: Match, fit: Fit) -> bool:
    """Far beyond the fitted liquids, particles that turn slowly pass for bound ones, and the other way."""
    return (matched.viscosity_pa_s or 0) > 2 * fitted_range_pa_s(fit)[1]


def _ingredients_of_mixture(unknown: Unknown) -> list[Ingredient]:
    """Each standard, and each fit as the sample's liquid has it. A lone fit gives its two states."""
    if lacking := [source.tracer or "the tracer" for source in unknown.sources if not source.iron_kg]:
        raise InputError(f"The fitted samples of {listed(lacking)} state no iron, so no part can be weighed.")
    if len(unknown.sources) == 1:
        ingredients = _states(unknown.sources[0])
    else:
        ingredients = [state for source in unknown.sources for state in _as_stated(unknown, _states(source))]
    if len(ingredients) < 2:
        raise InputError(
            f"A mixture needs two references, but there is only {ingredients[0].name}. Standards count as "
            "two where their tracers or their viscosities differ."
        )
    return ingredients


def _mixture(unknown: Unknown, blank: Estimate) -> Estimate:
    matched = _best_match(unknown, _ingredients_of_mixture(unknown))
    if refused := _refused(blank, matched):
        return refused
    parts, widths, total_kg = [], [], matched.irons.sum()
    for each, iron_kg, draws in zip(
        matched.ingredients, matched.irons.tolist(), matched.iron_draws().T, strict=True
    ):
        low, high = _ends(draws, iron_kg)
        # The scatter of a tracer's own vials is no doubt about which tracer it is.
        widths.append((high - low - 2 * Z95 * each.source.gain_scatter * iron_kg) / total_kg)
        parts.append(Part(each.name, iron_kg if widths[-1] <= _USELESS else None, (low, high)))
    found = replace(_with_iron(blank, matched), parts=tuple(parts), amount=None, amount_interval=None)
    if max(widths) <= _WIDE:
        return found
    covariance = matched.solution.amount_covariance
    correlations = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    one, other = min(combinations(range(len(parts)), 2), key=lambda pair: correlations[pair])
    return flagged(
        found,
        "uncertain",
        f"{parts[one].name} and {parts[other].name} are too alike to be told apart "
        f"{'at all' if max(widths) > _USELESS else 'well'} in this signal. Measure at more drives, with more "
        "iron, or with fewer references.",
    )


def _with_doubts(found: Estimate, unknown: Unknown) -> Estimate:
    """Of the references, whatever was read off them."""
    if found.amount is None and found.iron_kg is None:
        return found
    doubts, kelvin = [], unknown.liquid.temperature_k
    for fit in unknown.fits:
        if new := [drive.label for drive in found.drives if drive not in fit.drives]:
            doubts.append(f"The fit did not measure {listed(new)}.")
        if _has_liquid(fit):
            stated = unknown.viscosity_pa_s
            liquid_pa_s = stated if stated and math.isfinite(stated) else fitted_range_pa_s(fit)[0]
            doubts += outside_fitted(fit, liquid_pa_s, kelvin)
    for text in dict.fromkeys(doubts):
        found = flagged(found, "extrapolated" if found.status == "ok" else found.status, text)
    if any(fit.is_underdetermined for fit in unknown.fits):
        found = flagged(found, "uncertain", UNDERDETERMINED)
    return found if found.quantity == "bound-fraction" else _with_gain_step(found, unknown)


def _with_gain_step(found: Estimate, unknown: Unknown) -> Estimate:
    own = {signal.receive_gain for signal in unknown.signals} - {None}
    for source in unknown.sources:
        theirs = {signal.receive_gain for signal in source.signals} - {None}
        if own and theirs and not own <= theirs:
            text = (
                f"It was measured at a gain of {listed(f'{gain:g}' for gain in own)}, and its reference at "
                f"{listed(f'{gain:g}' for gain in theirs)}. The stated gains are divided out, but the iron "
                "is only as right as they are. Measure a standard at this gain."
            )
            return flagged(_widened(found, 1 + _GAIN_STEP_ERROR), "uncertain", text)
    return found
