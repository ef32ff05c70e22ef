"""The passes of a fit.

Some of the problem depends on its own solution: how each row changes with amplitude, temperature and
viscosity, how large the errors really are, and how much the samples scatter. Each pass renews these and
searches again.
"""

from collections.abc import Callable

import numpy as np

from mps_analysis.arrays import BoolArray, ComplexArray, FloatArray, as_real
from mps_analysis.errors import InputError
from mps_analysis.fitting.columns import Columns
from mps_analysis.fitting.forward import FINE_SHARE, Forward
from mps_analysis.fitting.observations import Observations
from mps_analysis.fitting.options import FitOptions
from mps_analysis.fitting.paper import search
from mps_analysis.fitting.paper.delay import delay_candidates
from mps_analysis.fitting.paper.problem import Problem, State
from mps_analysis.fitting.paper.scatter import TYPICAL_SCATTER, VialScatter
from mps_analysis.fitting.parts import Best, Members
from mps_analysis.measured_transfer import MeasuredTransfer

# Gains of χ² too small to go on for.
_ROUGH, _FINE = 3.0, 0.02
_MOST_PASSES = 8
# Passes go on while each brings the errors below this share of the last one's.
_STILL_FALLING = 0.8
# Errors as shares of the signal's rms: the most assumed at first, and the least that arithmetic resolves.
_GUESSED_ERROR, _LEAST_ERROR = 1e-2, 2e-6
_OVERSTATED = 0.5
# The model is no more exact than this share of the signal, however small the noise.
MODEL_ERROR = 1e-3
_FEWEST_SPARE_NUMBERS = 5


class Estimator:
    """All effects are listed as each sample's log gain, each sample's log viscosity error, and the delay as
    the phase of the highest frequency. `is_fitted` marks those that the problem holds.

    It shares the columns of an earlier one that it is `like` in its rows, and in the ratios of their noise.
    """

    def __init__(
        self,
        observations: Observations,
        forward: Forward,
        options: FitOptions,
        tick: Callable[[], None],
        like: "Estimator | None" = None,
    ) -> None:
        self.observations, self.forward, self.options, self._tick = observations, forward, options, tick
        rows, self.sample_count = len(observations.values), len(observations.vials)
        self._rms = float(np.sqrt(np.mean(np.abs(observations.values) ** 2)))
        self._stated_noise = np.full(rows, self._rms) if observations.noise is None else observations.noise
        signal_to_noise = float(np.sqrt(np.mean(np.abs(observations.values / self._stated_noise) ** 2)))
        self._least_inflation = _LEAST_ERROR * signal_to_noise
        self._inflation = max(self._least_inflation, min(1.0, _GUESSED_ERROR * signal_to_noise))
        self._condition_share = 0.0
        self._known = observations.iron_shares.astype(complex)
        if isinstance(options.transfer, MeasuredTransfer):
            self._known = self._known * options.transfer.at(observations.frequencies_hz)
        self._columns: Columns = like._columns if like else forward.columns()
        self.strengths: FloatArray = like.strengths if like else self._normalise_columns()
        self._condition_terms = self._viscosity_intercepts = self._viscosity_slopes = np.zeros(
            rows, dtype=complex
        )
        self._deviations = np.full(2, TYPICAL_SCATTER)
        self.is_free, self.is_fitted = self._effect_roles()
        self._fits_vials = self.sample_count > 1 and bool(self.is_fitted[:-1].any())
        self.problem = self._problem()
        self.state = self._start()

    @property
    def row_weights(self) -> FloatArray:
        """Make the real and the imaginary part of each row's error 1."""
        return np.sqrt(2) / (self._stated_noise * self._inflation)

    @property
    def numbers(self) -> FloatArray:
        """The weights as numbers of particles."""
        return self.state.weights / self.strengths

    @property
    def freedom_share(self) -> float:
        """The share of the rows' degrees of freedom that the fit has not used up."""
        transfer_values = len(self.state.transfer) * (1 if self.problem.is_transfer_real else 2)
        used = len(self.state.support) - 1 + transfer_values + len(self.state.effects)
        return max(1 - used / (2 * len(self.problem.data)), 0.1)

    @property
    def is_underdetermined(self) -> bool:
        """Whether the weights and the samples' effects have used up nearly all that the data hold."""
        given = self.observations.informative_numbers
        spare = given - self._visible_weights() - int(self.is_fitted[:-1].sum())
        return spare < max(_FEWEST_SPARE_NUMBERS, given / 4)

    @property
    def error_ratio(self) -> float:
        """The rms of the rows' errors, over their stated noise, or else over the signal's rms."""
        return float(np.sqrt(np.mean(np.abs(self.errors / self._stated_noise) ** 2) / self.freedom_share))

    @property
    def errors(self) -> ComplexArray:
        """Measured less fitted, in the signals' unit."""
        return (self.problem.data - self.state.model) / self.row_weights

    @property
    def residual(self) -> float:
        return float(np.linalg.norm(self.errors) / np.linalg.norm(self.observations.values))

    def all_effects(self, state: State) -> FloatArray:
        effects = np.zeros(len(self.is_fitted))
        effects[self.is_fitted] = state.effects
        return effects

    def delay_s(self, state: State) -> float:
        return float(self.all_effects(state)[-1] / (2 * np.pi * self.observations.frequencies_hz.max()))

    def all_slopes(self) -> ComplexArray:
        belongs = self.observations.samples == np.arange(self.sample_count)[:, None]
        frequencies = self.observations.frequencies_hz
        return np.vstack([belongs, belongs * self._viscosity_slopes, -1j * frequencies / frequencies.max()])

    def run(self) -> Best:
        self.search()
        return self.best()

    def search(self) -> None:
        if self.options.method == "joint":
            self._run_jointly()
        else:
            self._run_alternately()

    def best(self) -> Best:
        if not self._fits_vials:
            # The search had no use for these, but the scatter that it left unfitted does.
            self._renew_vial_terms()
        state, observations, columns = self.state, self.observations, self.problem.columns
        turns = np.exp(-2j * np.pi * self.delay_s(state) * observations.frequencies_hz)
        member = Members(
            numbers=self.numbers[None],
            transfers=(state.transfer[observations.groups] * turns)[None],
            gains=state.transfer[:1].real,
            delays_s=np.array([self.delay_s(state)]),
            chain=np.empty((1, 0)),
        )
        return Best(
            member=member,
            fitted=state.model / self.row_weights,
            foreseen=state.model / self.row_weights,
            log_errors=self.all_effects(state)[:-1].reshape(2, -1),
            scatters=self._infer_scatter().typical,
            strengths=columns.rough_norms(np.ones(len(turns))) * self.strengths,
            costs=(columns.rough_norms(np.abs(state.factors)) * self.strengths) ** 2,
            freedom_share=self.freedom_share,
            is_underdetermined=self.is_underdetermined,
        )

    def _visible_weights(self) -> int:
        """How many independent changes of the weights in use would show above the model's own error.

        Very clean data draw in dozens of particles that only polish digits which mean nothing.
        """
        problem, state = self.problem, self.state
        parts = state.weights[state.support, None] * problem.columns[state.support] * state.factors
        sizes = np.linalg.svd(as_real(problem.without_transfer(parts, state.model)), compute_uv=False)
        return int((sizes > MODEL_ERROR * np.sqrt(np.mean(as_real(problem.data) ** 2))).sum())

    def _run_jointly(self) -> None:
        shape = self.options.grid.shape
        self.state = search.search_jointly(self.problem, self.state, shape, _ROUGH, self._tick)
        for number in range(1, _MOST_PASSES + 1):
            before = self.row_weights
            self._renew(is_first=number == 1)
            is_falling = np.median(before / self.row_weights) <= _STILL_FALLING
            # Where the first renewal has changed nothing, a second would not either.
            is_same = np.allclose(before / self.row_weights, 1, atol=1 - _STILL_FALLING)
            is_renewed = number > 1 or (is_same and not self._fits_vials and not self._condition_share)
            is_last = number == _MOST_PASSES or (is_renewed and not is_falling)
            tolerance = _FINE if is_last else _ROUGH
            self.state = search.search_jointly(self.problem, self.state, shape, tolerance, self._tick)
            if is_last:
                return

    def _run_alternately(self) -> None:
        """It needs all its iterations, so the renewals come early."""
        shape, early = self.options.grid.shape, self.options.iterations // 10
        for number, iterations in enumerate((early, early, self.options.iterations - 2 * early)):
            if number:
                self._renew(is_first=number == 1)
            self.state = search.search_alternately(self.problem, self.state, shape, iterations, self._tick)

    def _normalise_columns(self) -> FloatArray:
        strengths = self._columns.norms(self._known * self.row_weights)
        if not strengths.max() > 0:
            raise InputError("No particle of the grid gives any signal at these drives and harmonics.")
        strengths = np.maximum(strengths, 1e-30 * strengths.max())
        self._columns.basis[:] *= 1 / strengths[:, None]
        return np.asarray(strengths)

    def _effect_roles(self) -> tuple[BoolArray, BoolArray]:
        """Which effects have no prior, and which are fitted. A lone sample has none to differ from."""
        observations, options, count = self.observations, self.options, self.sample_count
        lacks_iron = [
            observations.iron_kg is not None and vial.iron_kg is None for vial in observations.vials
        ]
        is_free = np.array([*lacks_iron, *[False] * count, options.transfer == "delay"])
        wanted = np.repeat([options.sample_gains, options.sample_viscosities, False], [count, count, 1])
        return is_free, is_free | (wanted & (count > 1))

    def _problem(self) -> Problem:
        precisions = np.where(
            self.is_free, 0.0, np.append(np.repeat(1 / self._deviations, self.sample_count), 0)
        )
        corrections = np.exp(self._condition_terms + self._viscosity_intercepts)
        return Problem(
            columns=self._columns,
            strengths=self.strengths,
            data=self.observations.values * self.row_weights,
            known=self._known * corrections * self.row_weights,
            groups=self.observations.groups,
            is_transfer_real=self.observations.is_transfer_real,
            slopes=self.all_slopes()[self.is_fitted],
            prior_precisions=precisions[self.is_fitted],
            expected_cost=2.0 * len(corrections),
        )

    def _start(self) -> State:
        """One step of the paper's method from equal weights. A real H tries several starts."""
        problem, shape = self.problem, self.options.grid.shape
        starts = [
            search.uniform_start(problem, self._first_effects(delay), sign) for delay, sign in self._guesses()
        ]
        states = [state for start in starts if (state := search.first_step(problem, start, shape))]
        if not states:
            raise InputError("No particle of the grid resembles these signals. Check their phase convention.")
        if len(states) > 1:
            states = [
                search.search_jointly(problem, state, shape, _ROUGH, self._tick, steps=8) for state in states
            ]
        return min(states, key=lambda state: state.cost)

    def _guesses(self) -> list[tuple[float, float]]:
        """(delay, sign of the gain)"""
        if self.options.transfer != "delay":
            return [(0.0, 1.0), (0.0, -1.0)][: 1 + self.problem.is_transfer_real]
        drives = {signal.drive for signal in self.observations.signals}
        period_s = 1 / min(drive.frequency_hz for drive in drives)
        # Half a period only turns the sign of odd harmonics.
        is_odd = all(drive.is_half_wave_symmetric for drive in drives)
        return delay_candidates(self.problem, self.observations.frequencies_hz, period_s / (1 + is_odd))

    def _first_effects(self, delay_s: float) -> FloatArray:
        effects = np.zeros(len(self.is_fitted))
        effects[-1] = 2 * np.pi * self.observations.frequencies_hz.max() * delay_s
        # A sample without an iron mass starts at the size of its signal.
        sizes = np.log(np.abs(self.observations.values / self.observations.iron_shares) + 1e-12 * self._rms)
        slots, samples = self.observations.slots, self.observations.samples
        has_iron = ~self.is_free[samples]
        usual = np.bincount(slots, sizes * has_iron) / np.bincount(slots, has_iron).clip(1)
        is_compared = np.bincount(slots, has_iron)[slots] > 0
        for sample in np.flatnonzero(self.is_free[: self.sample_count]):
            excess = (sizes - usual[slots])[(samples == sample) & is_compared]
            effects[sample] = np.median(excess) if len(excess) else 0.0
        return effects[self.is_fitted]

    def _real_inflation(self) -> float:
        """The errors over the stated noise. A ratio a little below 1 is chance, and the noise stands."""
        ratio = self.error_ratio
        return max(self._least_inflation, 1.0 if _OVERSTATED < ratio < 1 else ratio)

    def _renew(self, is_first: bool) -> None:
        if not is_first and self._fits_vials:
            self._deviations = self._infer_scatter().typical
        # Departures from the tables matter only as far as the model is good enough to show them.
        share = self.forward.condition_share(self.residual)
        if share > self._condition_share or share == FINE_SHARE:
            self._condition_share = share
            self._condition_terms = self.forward.condition_terms(self.numbers, share, self._tick)
        self._inflation = self._real_inflation()
        if self._fits_vials:
            self._renew_vial_terms()
        self.problem = self._problem()
        self.state = self.problem.settle(self.state.weights, self.state.effects)

    def _renew_vial_terms(self) -> None:
        if self.sample_count > 1:
            errors = self.all_effects(self.state)[self.sample_count : -1]
            self._viscosity_intercepts, self._viscosity_slopes, _ = self.forward.vial_terms(
                self.numbers, errors
            )

    def _infer_scatter(self) -> VialScatter:
        if self.sample_count == 1:
            return VialScatter.none()
        problem, state = self.problem, self.state
        # In units of the errors as they really are.
        scale = self._inflation / self._real_inflation()
        moves = scale * as_real(problem.without_transfer(self.all_slopes() * state.model, state.model))
        particles = as_real(
            problem.without_transfer(problem.columns[state.support] * state.factors, state.model)
        )
        # The support's columns add up to the model, which H has explained already, so one of them is spare.
        particles = np.delete(particles, np.argmax(state.weights[state.support]), axis=0)
        random = moves[:-1] * ~self.is_free[:-1, None]
        residual = scale * as_real(problem.data - state.model) + self.all_effects(state)[:-1] @ random
        # A viscosity error that all samples share is no scatter. It is how a coating between two of the
        # grid's looks, and clean data would put it at 20%.
        shared = moves[self.sample_count : -1].sum(axis=0)
        return VialScatter.infer(random, residual, np.vstack([particles, shared, moves[self.is_free]]))
