"""Where a fit begins: random populations that match the rows, alone or in pairs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mps_analysis.arrays import FloatArray, as_real
from mps_analysis.dictionary import populations
from mps_analysis.fitting.chain import USUAL_DRIVE
from mps_analysis.fitting.rows import Rows, Solution

_TRIED, _SINGLES, _PAIRS = 300, 4, 3
_DELAYS, _DELAYS_OF_PAIRS = 241, 25
_FIRST_MISFIT = 0.02
# A rough fit has not seen the top of the band. Taken as flat, a filter would pass for drives' errors.
_UNSEEN_LOW_PASS = 2.0
_WIDE_CHAIN = {"high-pass": 0.5, "low-pass": 0.5, "slope": 0.3, "ripple": 0.5}
# How the halves of a population may differ, in the logs of their medians.
_SPLITS = (0.2, 0.5, 0), (0.1, -0.1, -0.5)


class Starts:
    def __init__(self, rows: Rows) -> None:
        means, sds = populations.prior(1)
        self._rows = rows
        self._tried = means + sds * np.random.default_rng(0).standard_normal((_TRIED, len(means)))
        self._spreads = rows.usual | {name: _FIRST_MISFIT for name in rows.usual if name.endswith("misfit")}
        weights = populations.weights(rows.grid, self._tried).astype(np.float32)
        entries, row_weights = (
            (weights @ as_real(rows.columns.basis)).view(np.complex64),
            rows.row_weights(self._spreads),
        )
        spans, data = (
            (rows.columns.mixing @ entries.T).T * rows.known * row_weights,
            rows.values * row_weights,
        )
        norms = np.linalg.norm(spans, axis=1) + 1e-300
        self._spans, self._data = spans / norms[:, None], data / np.linalg.norm(data)
        self._levels = np.linalg.norm(data) / norms

        turns, self._delays_s = rows.shapes.get("delay", np.zeros((1, len(data))))[0], np.zeros(1)
        if turns.any():
            # Half a period of the slowest drive only turns the sign of its odd harmonics.
            reach_s = np.pi / np.abs(turns / rows.harmonics).min() / (2 if (rows.harmonics % 2).all() else 1)
            self._delays_s = reach_s * np.sinh(np.linspace(-2, 2, _DELAYS)) / np.sinh(2)
        # (tried, delays): the cosine between each one's signal and the data.
        self._matches = (
            (self._spans.conj() * self._data) @ np.exp(np.outer(turns.conj(), self._delays_s))
        ).real
        # Delay trades with the particles' own lag, so a long one must match better.
        self._lag_costs = 0.05 * np.log1p(np.abs(self._delays_s) / rows.usual.get("delay", 1.0)) ** 2
        self._merits = -np.log(1.01 - self._matches**2) - self._lag_costs

    def singles(self) -> Iterator[Solution]:
        rows, merits = self._rows, self._merits.max(axis=1)
        if rows.is_transfer_free:
            overlaps = np.abs(rows.slot_sums(self._spans.conj() * self._data)) ** 2
            powers = rows.slot_sums(self._spans.conj() * self._spans).real + 1e-300
            merits = (overlaps / powers / np.bincount(rows.slots)[rows.slots]).sum(axis=1)
        for number, index in enumerate(_apart(self._tried[:, 1:4], merits, _SINGLES)):
            place = int(self._merits[index].argmax())
            start = self._start(
                self._tried[index], np.sign(self._matches[index, place]) * self._levels[index], place
            )
            yield start
            if number < 2 and "ripple" in rows.shapes:
                yield replace(start, spreads=start.spreads | _WIDE_CHAIN)

    def pairs(self) -> Iterator[Solution]:
        """By least squares over all pairs. A lone population matches two best with too long a delay."""
        if self._rows.is_transfer_free:
            return
        lone = self._merits.max(axis=0).argmax()
        places = np.unique(np.linspace(len(self._delays_s) // 2, lone, _DELAYS_OF_PAIRS).round().astype(int))
        first, second = np.triu_indices(_TRIED, 1)
        cosines = (as_real(self._spans) @ as_real(self._spans).T)[first, second, None].astype(np.float32)
        matches = self._matches[:, places].astype(np.float32)
        one, other = matches[first], matches[second]
        amounts = np.array([one - cosines * other, other - cosines * one]) / (1.0001 - cosines**2)
        explained = (amounts[0] * one + amounts[1] * other) * (amounts[0] * amounts[1] > 0)
        merits = -np.log(1.01 - explained) - self._lag_costs[places]
        for pair in _apart(
            np.hstack([self._tried[first, 1:4], self._tried[second, 1:4]]), merits.max(axis=1), _PAIRS
        ):
            place, both = merits[pair].argmax(), [first[pair], second[pair]]
            levels = amounts[:, pair, place] * self._levels[both]
            logit = np.log(abs(levels[0] / levels[1])).clip(-2.5, 2.5)
            parameters = np.concatenate([self._tried[both, :1].mean(axis=0), *self._tried[both, 1:], [logit]])
            yield self._start(parameters, float(levels.sum()), int(places[place]))

    def _start(self, parameters: FloatArray, level: float, place: int) -> Solution:
        rows, delay_s = self._rows, self._delays_s[place]
        amounts, spreads = {"level": np.log([abs(level) + 1e-300])}, dict(self._spreads)
        if "delay" in rows.shapes:
            amounts["delay"], spreads["delay"] = np.array([delay_s]), max(abs(delay_s), spreads["delay"])
        return _solution(rows, parameters, 1.0 if level > 0 else -1.0, amounts, spreads)


def splits(solution: Solution) -> Iterator[Solution]:
    """Of a single population."""
    immobile, own = solution.populations[:1], solution.populations[1:]
    for shift in _SPLITS:
        halves = [own + np.append(side * np.array(shift), [-0.3] * 3) for side in (1, -1)]
        yield replace(solution, populations=np.concatenate([immobile, *halves, [0]]), score=np.inf)


def carried_to(rows: Rows, earlier: Solution) -> Solution:
    """From another grid, or fewer rows. The deviations stay behind, since they were mostly that grid's."""
    kept = rows.usual.keys() - {"deviation", *USUAL_DRIVE}
    # Other rows may have other vials, and another number of ripples.
    amounts = {
        name: each
        for name, each in earlier.amounts.items()
        if name in kept and len(each) == len(rows.shapes[name])
    }
    spreads = {name: each for name, each in earlier.spreads.items() if name in kept}
    if "low-pass" in spreads:
        spreads["low-pass"] = _UNSEEN_LOW_PASS
    unmet = {name: _FIRST_MISFIT for name in rows.error_shapes if name not in spreads}
    solution = _solution(rows, earlier.populations, earlier.sign, amounts, rows.usual | unmet | spreads)
    if "scale" in rows.shapes and "scale" not in amounts:
        measured, fitted = (
            rows.shapes["scale"].real @ np.abs(each) for each in (rows.values, rows.fitted(solution))
        )
        solution.amounts["scale"] = np.log(measured / fitted)
    return solution


def _solution(
    rows: Rows, parameters: FloatArray, sign: float, amounts: dict[str, FloatArray], spreads: dict[str, float]
) -> Solution:
    solution = Solution(
        populations=parameters,
        weights=populations.weights(rows.grid, parameters),
        sign=sign,
        amounts={name: np.zeros(len(shapes)) for name, shapes in rows.shapes.items()} | amounts,
        deviations=np.zeros(rows.slots.max() + 1, complex),
        spreads=spreads,
    )
    if rows.is_transfer_free:
        fitted = rows.fitted(solution)
        ratios = rows.slot_sums(fitted.conj() * rows.values) / (
            rows.slot_sums(fitted.conj() * fitted) + 1e-300
        )
        solution.deviations[rows.slots] = np.log(ratios + 1e-30) * (rows.harmonics > 0)
    return solution


def _apart(medians: FloatArray, merits: FloatArray, count: int) -> list[int]:
    """The best, but no two whose log medians lie within one standard deviation of the prior."""
    places = medians / np.resize(populations.prior(1)[1][1:4], medians.shape[1])
    chosen, merits = [], merits.copy()
    for _ in range(count):
        chosen.append(int(merits.argmax()))
        merits[np.linalg.norm(places - places[chosen[-1]], axis=1) < 1] = -np.inf
    return chosen
