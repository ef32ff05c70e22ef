"""Finding the grid: the paper's where it holds the tracer, and otherwise a wider one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.dictionary import Grid
from mps_analysis.errors import Remark
from mps_analysis.fitting import widening
from mps_analysis.fitting.estimator import MODEL_ERROR, Estimator
from mps_analysis.fitting.forward import Forward
from mps_analysis.fitting.observations import Observations
from mps_analysis.fitting.options import FitOptions
from mps_analysis.fitting.selection import listed
from mps_analysis.fitting.suspects import Suspicion, suspicion
from mps_analysis.fitting.verdict import POOR_RESIDUAL

_FAR_ABOVE_NOISE, _AT_NOISE = 5.0, 1.2
# Misfits that are worth a search however large the noise, and where it is not known.
_LARGE_MISFIT, _MISFIT_WITHOUT_NOISE = 0.03, 0.01
_SUSPICIOUS_MISFIT = 0.005
_MOST_ROUNDS = 6
# A round must bring the misfit below this share of the last one's.
_STILL_FALLING = 0.85
# A wider grid has more freedom, so it replaces the paper's only if clearly better, or if that was too small.
_CLEARLY_BETTER, _NO_WORSE = 0.5, 1.1
# Where the vials' gains scatter, the bench leaves a misfit of up to this share of that scatter.
_BENCH_SHARE = 0.2
_ABOUT_AS_GOOD = 1.25


@dataclass(frozen=True)
class Found:
    estimator: Estimator
    why: str  # Which grid it ended on, and why.
    remarks: Sequence[str] = ()
    holds_tracer: bool = False  # Then any weight at its edge lies there by chance.


class GridSearch:
    """It sees only the rows that it is given, so data that were left out have no say."""

    def __init__(
        self,
        observations: Observations,
        options: FitOptions,
        progress: Progress | None,
        tick: Callable[[], None],
    ) -> None:
        self._observations, self._options, self._progress, self._tick = observations, options, progress, tick

    def run(self) -> Found:
        first = self._solve(self._observations, self._options)
        grid, suspected = self._options.grid, self._suspicion(first)
        remarks = suspected.remarks if suspected else []
        is_chance = self._is_piled_by_chance(first)
        if not grid.automatic:
            return Found(first, f"It was fitted on {grid.label}, as asked.", remarks, is_chance)
        if self._options.model != "coupled" or self._options.method != "joint":
            return Found(
                first, "It was fitted on the paper's grid: only joint fits of `coupled` search.", remarks
            )
        reason = "" if is_chance else self._reason_to_widen(suspected.rest if suspected else first)
        is_chance = is_chance or (bool(reason) and self._is_off_by_the_bench(first))
        if is_chance or not reason:
            return Found(
                first, "It was fitted on the paper's grid, which holds this tracer.", remarks, is_chance
            )
        wider = self._widen(first, is_compact=False)
        if _is_at_noise(wider):
            wider = self._compacted(first, wider)
        had = f"On the paper's grid {reason}"
        if wider.residual < (1 / _CLEARLY_BETTER if _piles(first) else _CLEARLY_BETTER) * first.residual:
            suspected = self._suspicion(wider)
            remarks = suspected.remarks if suspected else []
            found = Found(wider, f"{had}. So the search ended on {wider.options.grid.label}.", remarks)
        else:
            found = Found(
                first, f"{had}, but a wider one did little better, so the paper's was kept.", remarks
            )
        if found.estimator.misfit > POOR_RESIDUAL:
            text = (
                f"No grid describes these signals, though the search reached {widening.REACH}. The "
                "particles may interact or differ between the samples, or a label or the transfer function "
                "may be wrong."
            )
            return replace(found, remarks=[*remarks, Remark(text, "search")])
        return found

    def _solve(
        self,
        rows: Observations,
        options: FitOptions,
        earlier: Estimator | None = None,
        is_compact: bool = False,
    ) -> Estimator:
        forward = Forward(rows, options, self._progress)
        estimator = Estimator(rows, forward, options, self._tick, earlier, is_compact=is_compact)
        estimator.run()
        return estimator

    def _is_piled_by_chance(self, estimator: Estimator) -> bool:
        """Few data leave the weights free. Then the fit reaches the noise without the piled ends too."""
        if not (_piles(estimator) and _is_at_noise(estimator)):
            return False
        inner = widening.without_piles(estimator.options.grid, estimator.signal_weights)
        return _is_at_noise(self._solve(self._observations, replace(self._options, grid=inner)))

    def _is_off_by_the_bench(self, estimator: Estimator) -> bool:
        """No grid mends an uneven field or vials a little off their labels, and these pile up weight too."""
        allowed = min(_BENCH_SHARE * estimator.scatter.typical[0], _SUSPICIOUS_MISFIT)
        if estimator.sample_count < 3 or estimator.misfit > 2 * allowed:
            return False
        freer = self._solve(self._observations, options := replace(self._options, sample_viscosities=True))
        if freer.misfit > allowed or not _piles(freer):
            return freer.misfit <= allowed
        inner = replace(options, grid=widening.without_piles(options.grid, freer.signal_weights))
        return self._solve(self._observations, inner).misfit < _ABOUT_AS_GOOD * freer.misfit

    def _reason_to_widen(self, estimator: Estimator) -> str:
        if piles := _piles(estimator):
            return f"weight piled up at the edge ({listed(piles, most=6)})"
        if not _is_far_off(estimator):
            return ""
        if estimator.sample_count > 1 and not self._options.sample_viscosities:
            # No grid mends vials that are each a little thicker or thinner than stated.
            freer = self._solve(estimator.observations, replace(self._options, sample_viscosities=True))
            if not _is_far_off(freer):
                return ""
        return f"the residual was {estimator.residual:.2%}"

    def _compacted(self, first: Estimator, found: Estimator) -> Estimator:
        """Many mixtures reach the noise. One without stray particles extrapolates best."""
        compact = self._widen(first, is_compact=True)
        if not _is_at_noise(compact):
            return found
        roomy = replace(self._options, grid=widening.with_margins(compact.options.grid))
        compact = self._solve(self._observations, roomy, compact, is_compact=True)
        return compact if _is_at_noise(compact) else found

    def _widen(self, first: Estimator, *, is_compact: bool) -> Estimator:
        def solve(grid: Grid, earlier: Estimator) -> Estimator:
            return self._solve(self._observations, replace(self._options, grid=grid), earlier, is_compact)

        best = last = solve(widening.WIDE_GRID, first)
        for number in range(_MOST_ROUNDS):
            grid = widening.refined(last.options.grid, last.state.weights, last.misfit)
            if grid == last.options.grid:
                break
            before, last = last.residual, solve(grid, last)
            # A finer grid tells sizes better, even where it fits no closer.
            best = last if last.residual < _NO_WORSE * best.residual else best
            if (
                (_is_at_noise(last) and number)
                or last.residual > _STILL_FALLING * before
                or last.misfit < MODEL_ERROR / 10
            ):
                break
        return best

    def _suspicion(self, estimator: Estimator) -> Suspicion | None:
        if not (_is_far_off(estimator) and estimator.misfit > _SUSPICIOUS_MISFIT):
            return None
        rows, options = estimator.observations, replace(estimator.options, method="joint")

        def refit(vials: list[int]) -> Estimator:
            kept = [rows.signals[i] for i in np.flatnonzero(~np.isin(rows.sample_of, vials))]
            return self._solve(Observations(kept, options), options)

        return suspicion(estimator, refit, self._tick)


def _is_at_noise(estimator: Estimator) -> bool:
    return estimator.observations.noise is not None and estimator.error_ratio < _AT_NOISE


def _is_far_off(estimator: Estimator) -> bool:
    if estimator.observations.noise is None:
        return estimator.misfit > _MISFIT_WITHOUT_NOISE
    is_above_noise = estimator.error_ratio > _FAR_ABOVE_NOISE
    return estimator.misfit > (MODEL_ERROR if is_above_noise else _LARGE_MISFIT) and estimator.error_ratio > 2


def _piles(estimator: Estimator) -> list[str]:
    return widening.piles(estimator.options.grid, estimator.signal_weights)
