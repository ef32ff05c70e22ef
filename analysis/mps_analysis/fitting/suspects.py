"""Whether a poor fit comes from one or two vials whose stated viscosity is wrong.

A fit spreads such an error over all vials, and then often blames a sound one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mps_analysis.errors import InputError, Remark
from mps_analysis.fitting.estimator import Estimator
from mps_analysis.fitting.observations import viscosity_of
from mps_analysis.fitting.refits import errors_without
from mps_analysis.fitting.selection import vial_name

# The fit of the others must be this much closer, and the vial must match this much better elsewhere.
_CLEARLY_BETTER = 3.0
_LEAST_SLIP = 1.25
_MOST_TRIED, _FEWEST_LEFT = 8, 2
_FACTORS = np.geomspace(1e-3, 1e3, 277)


@dataclass(frozen=True)
class Suspicion:
    rest: Estimator  # Of the other vials.
    remarks: list[str]


def suspicion(
    estimator: Estimator, refit: Callable[[list[int]], Estimator], tick: Callable[[], None]
) -> Suspicion | None:
    """`refit` fits all but the given vials afresh. Two are tried together, since labels get swapped."""
    suspects: list[int] = []
    count = estimator.sample_count
    while len(suspects) < 2 and count - len(suspects) > max(_FEWEST_LEFT, len(suspects) + 2):
        suspects.append(_likeliest(estimator, suspects, tick))
        try:
            rest = refit(suspects)
        except InputError:
            return None
        if rest.residual * _CLEARLY_BETTER < estimator.residual and not rest.is_underdetermined:
            remarks = [remark for vial in suspects if (remark := _relabelled(estimator, rest, vial))]
            if len(remarks) == len(suspects):
                return Suspicion(rest, remarks)
    return None


def _likeliest(estimator: Estimator, known: list[int], tick: Callable[[], None]) -> int:
    """The vial without which the others agree best. Of many, those that fit worst and the ends are tried."""
    observations = estimator.observations
    samples, power = observations.samples, np.abs(observations.values) ** 2
    worst = np.argsort(-np.bincount(samples, np.abs(estimator.errors) ** 2) / np.bincount(samples, power))
    ends = np.argsort([viscosity_of(vial) for vial in observations.vials])[[0, -1]]

    def left_over(vial: int) -> float:
        is_left = np.isin(samples, [*known, vial])
        return float(
            np.sum(np.abs(errors_without(estimator, is_left, tick)[~is_left]) ** 2) / power[~is_left].sum()
        )

    return min(sorted({*worst[: _MOST_TRIED - 2].tolist(), *ends.tolist()} - set(known)), key=left_over)


def _relabelled(estimator: Estimator, rest: Estimator, vial: int) -> str | None:
    """Match the vial to the others' fit at every viscosity, with a gain of its own."""
    observations, stated = estimator.observations, viscosity_of(estimator.observations.vials[vial])
    known, support = rest.transfers_by_slot(), rest.state.support
    viscosities = (stated if np.isfinite(stated) else 1.0) * _FACTORS
    measured, modelled = [], []
    for member in np.flatnonzero(observations.sample_of == vial).tolist():
        signal, table = observations.signals[member], estimator.forward.table_of(member)
        transfers = np.array([known.get((signal.drive, n), 0) for n in signal.harmonics.tolist()])
        spans = [
            table.columns(v, signal.harmonics, support) @ rest.numbers[support]
            for v in (stated, *viscosities)
        ]
        measured.append(signal.values * (transfers != 0))
        modelled.append(transfers * np.array(spans))
    values, shapes = np.concatenate(measured), np.hstack(modelled)
    if not values.any():
        return None
    match = (shapes.conj() @ values).real.clip(0) / (
        np.linalg.norm(shapes, axis=1) * np.linalg.norm(values) + 1e-300
    )
    errors = np.sqrt((1 - match**2).clip(0))
    best = viscosities[errors[1:].argmin()]
    if errors.min() * _CLEARLY_BETTER > errors[0] or 1 / _LEAST_SLIP < best / stated < _LEAST_SLIP:
        return None
    seems = "an immobilised sample" if best == viscosities[-1] else f"{float(f'{best * 1e3:.2g}'):g} mPa s"
    return Remark(
        f"{vial_name(observations.vials[vial])} seems mislabelled: it is stated as {stated * 1e3:.4g} mPa "
        f"s, but behaves like {seems}. Without it the residual falls to {rest.residual:.2%}. Correct its "
        "viscosity, or use --leave-out.",
        "label",
    )
