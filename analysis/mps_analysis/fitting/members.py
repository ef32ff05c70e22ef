"""The solutions of a population's fit as the members of a `Fit`: the best, and then the draws."""

from collections.abc import Sequence

import numpy as np

from mps_analysis.arrays import BoolArray, FloatArray
from mps_analysis.drive import Drive
from mps_analysis.fitting import chain, search
from mps_analysis.fitting.observations import Observations, are_alike
from mps_analysis.fitting.options import FitOptions
from mps_analysis.fitting.parts import Best, Members
from mps_analysis.fitting.rows import Rows, Solution
from mps_analysis.fitting.search import Found
from mps_analysis.fitting.weights import drawn_weights
from mps_analysis.measurements.signal_sets import by_drive

_OF_VIALS = ("vial gain", "vial viscosity")
# Of a spread. Fewer data leave it more open, but then its usual size is the better guide.
_LEAST_FREEDOM = 4
# The share of a background in the fundamental that may be the model's error in disguise.
_BACKGROUND_DOUBT = 0.25


def drives_with_deviations(observations: Observations, options: FitOptions) -> set[Drive]:
    """Those of single harmonics are part of H once a second viscosity or temperature bears them out."""
    groups = by_drive(observations.signals)
    if not observations.is_transfer_real:
        return set(groups)
    return {drive for drive, group in groups.items() if not are_alike(group)}


def best_of(found: Found, observations: Observations, options: FitOptions) -> Best:
    rows, solution, count = found.linear.rows, found.solution, len(observations.vials)
    volumes_m3 = rows.grid.particles.core_volume_m3
    errors = [solution.amounts.get(name, np.zeros(count)) for name in (*_OF_VIALS, "unknown iron")]
    members = _members(rows, [solution], observations, options)
    factors, spanned = rows.factors(solution), rows.columns.span(solution.weights)
    is_misfit = _is_unconfirmed(rows, observations, options)
    deviations, of_drives, backgrounds = (
        is_misfit * rows.exponents(solution, names)
        for names in (["deviation"], ["drive gain", "drive phase", "drive tilt"], ["fundamental"])
    )
    fitted = rows.as_observed(factors * spanned / np.exp(deviations))
    # Other instruments have other units, so they count only where there are no harmonics.
    is_signal = (rows.harmonics > 0) | (not observations.signals)
    return Best(
        member=members,
        fitted=fitted,
        foreseen=fitted / rows.as_observed(np.exp(of_drives + _BACKGROUND_DOUBT * backgrounds)),
        log_errors=np.array([errors[0] + errors[2], errors[1]]),
        scatters=np.array([solution.spreads.get(name, 0.0) for name in _OF_VIALS]),
        strengths=rows.columns.rough_norms(is_signal.astype(float)) * volumes_m3,
        costs=(rows.columns.rough_norms(np.abs(factors) * found.linear.row_weights) * volumes_m3) ** 2,
        freedom_share=max(0.3, found.linear.freedom_share),
    )


def draws_of(
    found: Sequence[Found], observations: Observations, options: FitOptions, tick: search.Tick
) -> tuple[list[Solution], Members, dict[str, FloatArray]]:
    """Each solution gives its share. Also each draw's spreads. The same data always give the same draws."""
    generator, solutions = np.random.default_rng(0), []
    counts = np.diff(np.round(options.draws * np.cumsum(search.shares_of(found))), prepend=0).astype(int)
    for each, count in zip(found, counts.tolist(), strict=True):
        tick()
        if count:
            solutions += each.linear.draws(
                drawn_weights(each.linear, each.population, count, generator), generator
            )
    solutions = [solutions[i] for i in generator.permutation(len(solutions))]
    spreads = {}
    for name, freedom in found[0].freedoms.items():
        freedom = max(freedom, _LEAST_FREEDOM)
        usual = np.array([solution.spreads[name] for solution in solutions])
        spreads[name] = usual * np.sqrt(freedom / generator.chisquare(freedom, len(solutions)))
    return solutions, _members(found[0].linear.rows, solutions, observations, options), spreads


def _members(
    rows: Rows, solutions: Sequence[Solution], observations: Observations, options: FitOptions
) -> Members:
    of_transfer = {"level", "deviation", *chain.USUAL_CHAIN, *chain.USUAL_DRIVE}
    is_misfit = _is_unconfirmed(rows, observations, options)
    logs = [rows.exponents(each, of_transfer) - is_misfit * each.deviations[rows.slots] for each in solutions]
    signs = np.array([solution.sign for solution in solutions])
    smooth = [name for name in chain.USUAL_CHAIN if name != "delay" and name in rows.shapes]
    return Members(
        numbers=np.array([solution.weights for solution in solutions]) / rows.grid.particles.core_volume_m3,
        transfers=signs[:, None] * rows.as_observed(np.exp(logs)),
        gains=signs * np.exp([solution.amounts["level"][0] for solution in solutions]),
        delays_s=np.array([solution.amounts.get("delay", [0.0])[0] for solution in solutions]),
        chain=np.array(
            [np.concatenate([[], *(each.amounts[name] for name in smooth)]) for each in solutions]
        ),
    )


def _is_unconfirmed(rows: Rows, observations: Observations, options: FitOptions) -> BoolArray:
    """For each row: whether nothing has borne out the deviations of its drive."""
    confirmed = drives_with_deviations(observations, options)
    return np.isin(
        rows.owners, [i for i, each in enumerate(observations.signals) if each.drive not in confirmed]
    )
