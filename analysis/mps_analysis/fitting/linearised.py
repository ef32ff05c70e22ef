"""The rows near one solution, where all is linear and normal.

With the amounts and the deviations integrated out, the rows say only `matrix` × coordinates ≈ `target`, with
errors of 1. The population, the free weights and the draws are all found from that.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, as_real
from mps_analysis.fitting.chain import deviation_shape
from mps_analysis.fitting.rows import FREE, Coordinates, Rows, Solution
from mps_analysis.fitting.triangular import cholesky, divided, solved

# Of the logarithm of a spread, about its usual one.
_SPREAD_DOUBT = 1.5
# A free H is a deviation with this spread.
_FREE_SPREAD = 1.0
_HOLD, _JITTER = 1e3, 1e-11
_PROBES = 16
_CACHED_BYTES = 400_000
_SPREAD_STEPS = np.linspace(-1.5, 1.5, 61)


@lru_cache(64)
def probes(size: int, seed: int) -> FloatArray:
    """Normal draws that stand for simulated data. They are always the same, so that a fit can settle."""
    return np.random.default_rng(seed).standard_normal((_PROBES, size))


class Linearised:
    def __init__(self, rows: Rows, coordinates: Coordinates, solution: Solution) -> None:
        self.rows, self.coordinates, self.solution = rows, coordinates, solution
        factors, spreads = rows.factors(solution), solution.spreads
        self.fitted = factors * rows.columns.span(solution.weights)
        self.row_weights = rows.row_weights(spreads)
        self._direction = self.fitted * self.row_weights
        self._power = rows.slot_sums(np.abs(self._direction) ** 2 + 0j).real + 1e-300
        own = spreads["deviation"] * deviation_shape(rows.harmonics)
        self._deviation_variance = (
            _FREE_SPREAD * (rows.harmonics > 0) if rows.is_transfer_free else own
        ) ** 2

        shrinking = 1 - 1 / np.sqrt(1 + self._deviation_variance * self._power)
        self._shrinking = shrinking / self._power * self._direction

        # Amounts are in units of their spread from here on. A free one has its prior where it now is.
        self._shapes = np.vstack([spreads[name] * shapes for name, shapes in rows.shapes.items()])
        self._held = [name for name in rows.usual if name not in FREE]
        if rows.is_transfer_free:
            self._held.remove("deviation")
        self._exponents = rows.exponents(solution, self._held)
        self._unexplained = rows.values - self.fitted * (1 - self._exponents)
        self._factors = factors
        self._count = count = len(self._shapes)
        design = np.empty((count + len(coordinates.in_rows), len(factors)), complex)
        np.multiply(self._shapes, self._direction, out=design[:count])
        np.multiply(coordinates.in_rows, factors * self.row_weights, out=design[count:])
        # The level trades with the weights' sum, so the size of the spanned signal is held.
        size = (
            as_real(design[count:]) @ as_real(self._direction) * _HOLD / np.linalg.norm(self._direction) ** 2
        )
        # In parts that stay in the processor's cache.
        for part in np.array_split(design, 1 + design.nbytes // _CACHED_BYTES):
            part[:] = self._without_deviations(part)
        self._design = as_real(design)

        gram = self._design @ self._design.T
        gram[count:, count:] += np.outer(size, size)
        jitter = _JITTER * gram.diagonal()[count:].max()
        gram[np.diag_indices_from(gram)] += np.where(np.arange(len(gram)) < count, 1.0, jitter)
        self._root = cholesky(gram)
        whitened = as_real(self._whitened(self._unexplained))
        self._pulls = divided(self._design @ whitened, self._root)

        self._here = coordinates.of(solution.weights)
        self.matrix = self._root[count:, count:].T
        self.target = self._pulls[count:] + self.matrix @ self._here
        self._cost = whitened @ whitened - self._pulls @ self._pulls

    @property
    def matrix_at_held_amounts(self) -> FloatArray:
        root = self._root[self._count :]
        return cholesky(root @ root.T).T

    @property
    def score(self) -> float:
        """The part of -2 ln evidence that is the same for any weights."""
        rows, spreads = self.rows, self.solution.spreads
        deviations = np.log1p(self._deviation_variance * self._power) / np.bincount(rows.slots)[rows.slots]
        volumes = 2 * np.log(self._root.diagonal()[: self._count]).sum() + 2 * deviations.sum()
        surprise = sum((np.log(spreads[name] / rows.usual[name]) / _SPREAD_DOUBT) ** 2 for name in self._held)
        return float(self._cost + volumes - 4 * np.log(self.row_weights).sum() + surprise)

    def follow(self, weights: FloatArray, leftovers: FloatArray) -> tuple[Solution, dict[str, float]]:
        """The amounts, deviations and spreads for new weights, and how many numbers each spread rests on.

        `leftovers` are those of the weights' `Population`.
        """
        change = self.coordinates.of(weights) - self._here
        amounts = self.amounts_for(change[None], 0.0)[0]
        left = self._unexplained - self._added(change) - amounts @ self._shapes * self.fitted
        deviations = self.deviations_for(left)
        # So long a step would leave the range in which the rows are linear.
        step = amounts @ self._shapes + deviations - self._exponents
        say = np.abs(self._direction).clip(max=3) ** 2
        share = min(1.0, 0.4 / np.sqrt(np.average(np.abs(step) ** 2, weights=say) + 1e-300))
        spreads, freedoms = self._spreads(left, leftovers)
        return replace(self.moved(weights, amounts, deviations, share), spreads=spreads), freedoms

    def moved(
        self, weights: FloatArray, amounts: FloatArray, deviations: ComplexArray, share: float = 1.0
    ) -> Solution:
        """This `share` of the way to other weights, amounts in units of their spread, and deviations."""
        now, slots = self.solution, self.rows.slots

        def towards(name: str, old: np.ndarray, new: np.ndarray) -> np.ndarray:
            return old + share * (new - old * (name in self._held))

        by_slot = now.deviations.copy()
        by_slot[slots] = towards("deviation", by_slot[slots], deviations)
        by_family = {
            name: towards(name, now.amounts[name], now.spreads[name] * amounts[place])
            for name, place in self.rows.families.items()
        }
        weights = now.weights + share * (weights - now.weights)
        return replace(now, weights=weights, amounts=by_family, deviations=by_slot)

    def amounts_for(self, changes: FloatArray, chance: FloatArray | float) -> FloatArray:
        """(count, amounts) for changes of the coordinates. Normal `chance` makes them draws."""
        count = self._count
        pulls = self._pulls[:count] - changes @ self._root[count:, :count] + chance
        return divided(pulls, self._root[:count, :count], is_transposed=True)

    def deviations_for(self, left: ComplexArray, chance: ComplexArray | float = 0.0) -> ComplexArray:
        """Of each row's slot, from what nothing else explains. Normal `chance` makes them draws."""
        variance = self._deviation_variance / (1 + self._deviation_variance * self._power)
        pulls = self.rows.slot_sums(left * self.row_weights * self._direction.conj())
        return np.asarray(variance * pulls + np.sqrt(variance) * chance)

    def draws(self, weights: FloatArray, generator: np.random.Generator) -> list[Solution]:
        """Each row of `weights` with amounts and deviations that are drawn to go with it."""
        rows, changes = self.rows, self.coordinates.of(weights) - self._here
        amounts = self.amounts_for(changes, generator.standard_normal((len(weights), self._count)))
        added = self._added(changes)
        left = self._unexplained - added - amounts @ self._shapes * self.fitted
        chance = generator.standard_normal((len(weights), 2 * (rows.slots.max() + 1))).view(complex)
        deviations = self.deviations_for(left, chance[:, rows.slots])
        # Weights and amounts act as a product, so the amounts take up what the sum got wrong.
        ratios = added / (self.fitted + 1e-300)
        steps = amounts @ self._shapes + deviations - self._exponents
        excess = (np.log(1 + ratios + steps + 1e-9) - np.log(1 + ratios + 1e-9) - steps) * self.fitted
        excess = np.where((np.abs(ratios) < 1) & (np.abs(steps) < 1), excess, 0)
        pulls = as_real(self._whitened(excess)) @ self._design[: self._count].T
        mending = solved(pulls, self._root[: self._count, : self._count])
        deviations += self.deviations_for(excess - mending @ self._shapes * self.fitted)
        return [self.moved(*each) for each in zip(weights, amounts + mending, deviations, strict=True)]

    def _added(self, changes: FloatArray) -> ComplexArray:
        """To each row, by changes of the coordinates."""
        return np.asarray(changes @ self.coordinates.in_rows * self._factors)

    def _whitened(self, values: ComplexArray) -> ComplexArray:
        return self._without_deviations(values * self.row_weights)

    def _without_deviations(self, values: ComplexArray) -> ComplexArray:
        return values - self.rows.slot_sums(values * self._direction.conj()) * self._shrinking

    def _spreads(
        self, left: ComplexArray, leftovers: FloatArray
    ) -> tuple[dict[str, float], dict[str, float]]:
        """Each moves until its family looks as large in the data as it would in data simulated with it."""
        rows, spreads = self.rows, dict(self.solution.spreads)
        residuals = np.vstack([as_real(self._whitened(left)), self._simulated_residuals(leftovers)])
        pulls = self._without_deviations(residuals.view(complex)) * self.row_weights
        amounts = residuals @ self._design[: self._count].T
        firsts, powers = [place.start for place in rows.families.values()], np.abs(pulls) ** 2
        sizes = dict(zip(rows.families, np.add.reduceat(amounts.T**2, firsts), strict=True))
        for name, shape in rows.error_shapes.items():
            sizes[name] = powers @ (spreads[name] * shape) ** 2 / 2
        by_slot = np.abs(rows.slot_sums(pulls * self.fitted.conj())) ** 2
        sizes["deviation"] = by_slot @ (self._deviation_variance / np.bincount(rows.slots)[rows.slots])
        freedoms = {name: float(sizes[name][1:].sum()) / _PROBES for name in self._held}
        self.freedom_share = float(np.mean(residuals[1:] ** 2))
        # (families, steps)
        logs = np.log([[spreads[name] / rows.usual[name]] for name in self._held]) + _SPREAD_STEPS
        costs = (logs / _SPREAD_DOUBT) ** 2 + 2 * np.outer(list(freedoms.values()), _SPREAD_STEPS)
        costs += np.outer([sizes[name][0] for name in self._held], np.exp(-2 * _SPREAD_STEPS))
        for name, factor in zip(
            self._held, np.exp(_SPREAD_STEPS[costs.argmin(axis=1)]).tolist(), strict=True
        ):
            spreads[name] *= factor
        return spreads, freedoms

    def _simulated_residuals(self, leftovers: FloatArray) -> FloatArray:
        """Free coordinates would explain all of their targets, so the population's leftovers go back in."""
        count, size = self._count, self._design.shape[1]
        errors, of_prior = np.split(probes(size + count, seed=0), [size], axis=1)
        pulls = errors @ self._design.T
        pulls[:, :count] -= of_prior
        pulls = divided(pulls, self._root)
        pulls[:, count:] -= leftovers
        return np.asarray(errors - divided(pulls, self._root, is_transposed=True) @ self._design)
