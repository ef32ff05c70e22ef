"""Slips that a fit can show: a vial that is not as its label says, or another convention for the data."""

from dataclasses import replace

import numpy as np

from mps_analysis.arrays import BoolArray
from mps_analysis.errors import Remark
from mps_analysis.fitting import chain, search
from mps_analysis.fitting.forward import Forward
from mps_analysis.fitting.observations import Observations, viscosity_of
from mps_analysis.fitting.passes import Passes
from mps_analysis.fitting.result import Fit
from mps_analysis.fitting.search import Found, Tick
from mps_analysis.measurements.axes import AXES
from mps_analysis.measurements.screening import LEAST_SLIP, is_measured_here, outliers

_SUSPICIOUS_MISFIT, _ABOVE_NOISE = 0.003, 1.5
# By how much the residual must fall: under another convention, and without a vial, closely and roughly.
_BETTER, _CLEARLY_BETTER, _MUCH_BETTER = 1.5, 2.0, 3.0
_CLEAR_SCORE = 20.0
_FACTORS = np.geomspace(1e-3, 1e3, 139)
_MOST_TRIED, _FEWEST_LEFT = 6, 3


def odd_vials(passes: Passes, fit: Fit, observations: Observations, tick: Tick) -> dict[int, str]:
    """Those that the others show to be wrong, with the reasons. `fit` came of the `passes`."""
    odd = _misfitting(passes, observations, tick) if _is_suspect(fit) else {}
    if odd:
        return odd
    vials = observations.vials
    for vial, ratio in outliers([sample.viscosity_ratio for sample in fit.samples], _FEWEST_LEFT).items():
        odd[vial] = _seems(
            viscosity_of(vials[vial]), f"{float(f'{ratio * viscosity_of(vials[vial]) * 1e3:.2g}'):g} mPa s"
        )
    weighed = [number for number, vial in enumerate(vials) if vial.iron_kg]
    for place, ratio in outliers([fit.samples[number].gain for number in weighed], 2).items():
        odd[weighed[place]] = f"it gives {ratio:.3g} times the signal that its iron mass leads one to expect"
    return odd


def _is_suspect(fit: Fit) -> bool:
    """Whether it is far off, or came close only by changing a vial's viscosity."""
    is_far_off = fit.ensemble.misfit_share > _SUSPICIOUS_MISFIT and (fit.noise_ratio or np.inf) > _ABOVE_NOISE
    ratios = [sample.viscosity_ratio for sample in fit.samples]
    return (is_far_off or max(ratios) > LEAST_SLIP * min(ratios)) and not fit.is_underdetermined


def _seems(stated_pa_s: float, behaviour: str) -> str:
    return f"it is stated as {AXES['viscosity'].label(stated_pa_s)}, but behaves like {behaviour}"


def _plain_residual(found: Found) -> float:
    """Without the deviations that a real H does not have."""
    rows, solution = found.linear.rows, found.solution
    deviations = rows.exponents(solution, {"deviation", *chain.USUAL_DRIVE}) * (not rows.is_transfer_free)
    return float(
        np.linalg.norm(rows.values - rows.fitted(solution) / np.exp(deviations)) / np.linalg.norm(rows.values)
    )


def convention(found: Found, fit: Fit, observations: Observations, tick: Tick) -> list[str]:
    """A flexible H hides most of a mirrored phase, while every size is wrong. M for dM/dt does it no harm."""
    if is_measured_here(observations.signals) or not _is_suspect(fit):
        return []
    rows = found.linear.rows
    mended = {
        "These data seem to be written for exp(-i n 2πf t): the residual falls {fall} if every imaginary "
        "part changes its sign. A lag must be a negative phase, so negate `imag` and fit again.": replace(
            rows, values=rows.values.conj()
        )
    }
    if not rows.is_transfer_free and "slope" not in rows.shapes:
        text = (
            "These data look like M, where dM/dt was assumed: the residual falls {fall} if they are "
            "differentiated. Import them with “signal kind” moment."
        )
        mended[text] = replace(rows, known=rows.known / (1j * observations.frequencies_hz[rows.places]))
    for text, other_rows in mended.items():
        other = search.rough_solutions(other_rows, search.FOR_SIZES, tick, is_thorough=False)[0]
        before, after = _plain_residual(found), _plain_residual(other)
        if other.solution.score < found.solution.score - _CLEAR_SCORE and after * _BETTER < before:
            return [Remark(text.format(fall=f"from {before:.2%} to {after:.2%}"), "convention")]
    return []


def _misfitting(passes: Passes, observations: Observations, tick: Tick) -> dict[int, str]:
    """A fit spreads one wrong label over all vials, so each is left out. So are two: labels get swapped."""
    rough, count = passes.rough, len(observations.vials)
    rows = rough.linear.rows
    samples = observations.samples[rows.places]
    errors = np.abs(rows.values - rows.fitted(rough.solution)) ** 2
    worst = np.argsort(-np.bincount(samples, errors) / np.bincount(samples, np.abs(rows.values) ** 2))
    whole = _residual(rough, samples >= 0)
    suspects: list[int] = []

    def without(vials: list[int], found: Found) -> tuple[float, Found]:
        own = found.linear.rows
        is_kept = own.from_observed(np.isin(observations.samples, vials, invert=True).astype(complex)) != 0
        is_faded = ~is_kept & (own.harmonics > 0)
        faded = replace(own, noise=np.where(is_faded, 1e3 * np.abs(own.values).max(), own.noise))
        rest = search.improved(faded, found.linear.coordinates, found.solution, search.Steps(4), tick)
        return _residual(rest, is_kept), rest

    while len(suspects) < min(2, count - _FEWEST_LEFT):
        tried = [vial for vial in worst[:_MOST_TRIED].tolist() if vial not in suspects]
        rests = {vial: without([*suspects, vial], rough) for vial in tried}
        suspects.append(min(rests, key=lambda vial: rests[vial][0]))
        left, rest = rests[suspects[-1]]
        if left * _MUCH_BETTER < whole:
            # The wide grid alone can miss blocked particles by half, so the close fit must gain too.
            if without(suspects, passes.found[0])[0] * _CLEARLY_BETTER > without([], passes.found[0])[0]:
                return {}
            reasons = {
                vial: _unlike(rest, observations, passes.rough_forward, vial, left) for vial in suspects
            }
            return {vial: reason for vial, reason in reasons.items() if reason}
    return {}


def _residual(found: Found, among: BoolArray) -> float:
    rows = found.linear.rows
    errors = rows.values - rows.fitted(found.solution)
    return float(np.linalg.norm(errors[among]) / np.linalg.norm(rows.values[among]))


def _unlike(rest: Found, observations: Observations, forward: Forward, vial: int, residual: float) -> str:
    """Match the vial to the others' fit at every viscosity, with a gain of its own. Empty if it matches."""
    rows, stated = rest.linear.rows, viscosity_of(observations.vials[vial])
    viscosities = np.append(stated, (stated if np.isfinite(stated) else 1.0) * _FACTORS)
    numbers, factors = rest.solution.weights / rows.grid.particles.core_volume_m3, rows.factors(rest.solution)
    measured, modelled = [], []
    for member in np.flatnonzero(observations.sample_of == vial).tolist():
        own = rows.owners == member
        (spans,) = forward.table_of(member).span(numbers[None], viscosities, rows.harmonics[own])
        measured.append(rows.values[own])
        modelled.append(factors[own] * spans)
    values, shapes = np.concatenate(measured), np.hstack(modelled)
    match = (shapes.conj() @ values).real.clip(0) / (
        np.linalg.norm(shapes, axis=1) * np.linalg.norm(values) + 1e-300
    )
    errors = np.sqrt((1 - match**2).clip(0))
    best = viscosities[1:][errors[1:].argmin()]
    if errors[0] < _MUCH_BETTER * residual:
        return ""
    if errors.min() * _MUCH_BETTER > errors[0] or 1 / LEAST_SLIP < best / stated < LEAST_SLIP:
        return (
            f"it is {errors[0]:.0%} unlike what the others lead one to expect, at any viscosity near its own"
        )
    return _seems(
        stated,
        "an immobilised sample" if best == viscosities[-1] else f"{float(f'{best * 1e3:.2g}'):g} mPa s",
    )
