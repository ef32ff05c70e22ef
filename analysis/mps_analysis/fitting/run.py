"""A whole fit: from signals to a `Fit`."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from mps_analysis.arrays import ComplexArray, Progress
from mps_analysis.dictionary import PAPER_GRID
from mps_analysis.drive import Drive
from mps_analysis.errors import DataWarning, InputError, Remark, kind_of
from mps_analysis.fitting.checks import causes, symptoms
from mps_analysis.fitting.convention import check_convention
from mps_analysis.fitting.curve import Curve, curve_range_pa_s
from mps_analysis.fitting.draws import Draws, draw
from mps_analysis.fitting.estimator import Estimator
from mps_analysis.fitting.forward import Forward
from mps_analysis.fitting.grid_search import GridSearch
from mps_analysis.fitting.observations import Observations, viscosity_of
from mps_analysis.fitting.options import USUAL_THRESHOLD, FitOptions
from mps_analysis.fitting.parts import DriveFit, Ensemble, SampleFit
from mps_analysis.fitting.refits import blind_errors
from mps_analysis.fitting.result import Fit
from mps_analysis.fitting.screening import tidied, without_absent
from mps_analysis.fitting.selection import select
from mps_analysis.fitting.sizes import QUANTITIES
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.signal import Signal
from mps_analysis.unit_slips import unit_doubts

_USUAL_JOINT_STEPS = 60
_VIALS_THAT_FIX_PREDICTIONS = 3
_LOWER_THRESHOLDS = (5.0, 2.0)
# Of χ². Below it the noise explains the residual, and the draws hold all that refits would show.
_UNEXPLAINED_SHARE = 0.5
# χ² by which a change must show to count as seen.
_VISIBLE_COST = 4.0


class _Steps:
    """Reports a search whose length is not known beforehand, and then the draws."""

    def __init__(self, progress: Progress | None, tracer: str, options: FitOptions) -> None:
        self._progress, self._task = progress, f"Fitting {tracer}".strip()
        self._searching = _USUAL_JOINT_STEPS if options.method == "joint" else options.iterations
        self._total, self._done = self._searching + options.draws + 1, 0

    def _report(self, done: int) -> None:
        if self._progress:
            self._progress(self._task, done, self._total)

    def step(self) -> None:
        self._done = min(self._done + 1, self._searching)
        self._report(self._done)

    def drawn(self, number: int) -> None:
        self._report(self._searching + number)

    def wait(self) -> None:
        """For work after the draws, which must stay cancellable."""
        self._report(self._total - 1)

    def finish(self) -> None:
        self._report(self._total)


def fit(
    signals: Sequence[Signal],
    options: FitOptions | None = None,
    *,
    progress: Progress | None = None,
    with_sizes: bool = True,
) -> Fit:
    """Fit the weights and the transfer function of one tracer. The same input always gives the same result.

    Whatever limits the result is in its `warnings`, and is also raised as a `DataWarning`.
    `with_sizes=False` is for a fit that only predicts, and spares most of the work behind intervals of sizes.
    """
    tracer = signals[0].tracer if signals else ""
    _warn(tracer, doubts := unit_doubts(signals))
    observations, options, notes = prepared(signals, options or FitOptions())
    steps = _Steps(progress, tracer, options)
    # The matrices are too small to gain from threads, and one thread sums in the same order on every run.
    with threadpool_limits(1, user_api="blas"):
        # No grid mends a wrong unit.
        grid = PAPER_GRID if doubts and options.grid.automatic else options.grid
        found = GridSearch(observations, replace(options, grid=grid), progress, steps.step).run()
        estimator = found.estimator
        # With few vials, predictions too hang on which sizes are true.
        is_explored = with_sizes or estimator.sample_count < _VIALS_THAT_FIX_PREDICTIONS
        result = _assemble(
            estimator, draw(estimator, options.draws, steps.drawn, with_alternatives=is_explored)
        )
        is_tested = options.draws and estimator.misfit_share > _UNEXPLAINED_SHARE
        result = replace(
            result,
            blind_errors=tuple(blind_errors(estimator, steps.wait)) if is_tested else (),
            why_this_grid=found.why,
            warnings=(*doubts, *check_convention(estimator, steps.wait), *found.remarks),
        )
    steps.finish()
    result = replace(
        result, warnings=(*result.warnings, *causes(result, found.holds_tracer), *notes, *observations.notes)
    )
    result = replace(result, warnings=(*result.warnings, *symptoms(result)))
    _warn(tracer, result.warnings[len(doubts) :])
    return result


def prepared(signals: Sequence[Signal], options: FitOptions) -> tuple[Observations, FitOptions, list[str]]:
    """The rows that a fit will use, the options in force, and notes on what was left out."""
    signals, copies = tidied(signals)
    options, refusals = options.settled(signals), []
    for threshold in (
        options.threshold,
        *(_LOWER_THRESHOLDS if options.threshold == USUAL_THRESHOLD else ()),
    ):
        lowered = replace(options, threshold=threshold)
        try:
            chosen, notes = select(signals, lowered)
            present, absences = without_absent(chosen)
            observations = Observations(present, lowered)
        except InputError as refusal:
            refusals.append(refusal)
            if kind_of(refusal) != "threshold":
                break
            continue
        weak = (
            f"The signals are weak: too few harmonics are {options.threshold:g} times their background, so "
            f"those at {threshold:g} times were used. A drift of the background may pass for signal."
        )
        return (
            observations,
            lowered,
            [*absences, *copies, *([Remark(weak, "weak")] if refusals else []), *notes],
        )
    raise refusals[0]


def _warn(tracer: str, texts: Sequence[str]) -> None:
    for text in texts:
        warnings.warn(
            Remark(f"{tracer}: {text}" if tracer else text, kind_of(text)), DataWarning, stacklevel=3
        )


def _assemble(estimator: Estimator, draws: Draws) -> Fit:
    forward, options = estimator.forward, estimator.options
    observations, state, count = estimator.observations, estimator.state, estimator.sample_count
    ensemble, transfers = _ensemble(estimator, options, draws)
    spanned = forward.spanned(estimator.numbers / estimator.numbers.sum(), np.zeros(count))
    fitted, ratios = state.model / estimator.row_weights, np.exp(estimator.all_effects(state)[:-1])
    temperature_k = Counter(condition.temperature_k for condition in forward.conditions).most_common(1)[0][0]
    drives = dict.fromkeys(signal.drive for signal in observations.signals)
    return Fit(
        options=options,
        signals=observations.signals_with_noise,
        spanned_values=tuple(spanned[rows] for rows in observations.rows_of),
        fitted_values=tuple(fitted[rows] for rows in observations.rows_of),
        samples=tuple(
            SampleFit(vial.sample, viscosity_of(vial), float(ratios[i]), float(ratios[count + i]))
            for i, vial in enumerate(observations.vials)
        ),
        drive_fits=tuple(
            _drive_fit(drive, temperature_k, observations, forward, ensemble, transfers, draws)
            for drive in drives
        ),
        ensemble=ensemble,
        temperature_k=temperature_k,
        iron_kg=observations.iron_kg,
        noise_ratio=None if observations.noise is None else estimator.error_ratio,
        gain_scatter=float(estimator.scatter.typical[0]),
        viscosity_scatter=float(estimator.scatter.typical[1]),
        is_underdetermined=estimator.is_underdetermined,
        unseen_sizes=_unseen_sizes(estimator, options),
        hidden_core_m=_hidden_core_m(estimator, options),
    )


def _ensemble(estimator: Estimator, options: FitOptions, draws: Draws) -> tuple[Ensemble, ComplexArray]:
    """With each member's H in each row, for weights that sum to 1."""
    problem, observations = estimator.problem, estimator.observations
    members = len(draws.states)
    numbers = (
        np.array([state.weights for state in (*draws.states, *draws.alternatives)])
        / estimator.strengths[draws.indices]
    )
    totals, is_used = numbers.sum(axis=1, keepdims=True), numbers.any(axis=0)
    indices = draws.indices[is_used]
    by_group = np.array([state.transfer for state in draws.states]) * totals[:members]
    delays_s = np.array([estimator.delay_s(state) for state in draws.states])
    transfers = by_group[:, observations.groups] * np.exp(
        -2j * np.pi * np.outer(delays_s, observations.frequencies_hz)
    )
    if isinstance(options.transfer, MeasuredTransfer):
        transfers *= options.transfer.at(observations.frequencies_hz)
    ensemble = Ensemble(
        indices=indices,
        weights=(numbers / totals)[:members, is_used],
        alternatives=(numbers / totals)[members:, is_used] if draws.alternatives else None,
        strengths=problem.columns.of(indices).norms(np.ones_like(problem.data))
        * estimator.strengths[indices],
        gains=by_group[:, 0].real if problem.is_transfer_real else np.ones(len(by_group)),
        delays_s=delays_s,
        new_samples=draws.new_samples,
        misfit_share=draws.misfit_share,
    )
    return ensemble, transfers


def _drive_fit(
    drive: Drive,
    temperature_k: float,
    observations: Observations,
    forward: Forward,
    ensemble: Ensemble,
    transfers: ComplexArray,
    draws: Draws,
) -> DriveFit:
    owners = [i for i, signal in enumerate(observations.signals) if signal.drive == drive]
    usual = Counter(forward.nominal_conditions[i] for i in owners)
    condition = max(usual, key=lambda candidate: (candidate.temperature_k == temperature_k, usual[candidate]))
    harmonics, first = np.unique(
        np.concatenate([observations.signals[i].harmonics for i in owners]), return_index=True
    )
    rows = np.concatenate([observations.rows_of[i] for i in owners])[first]
    slots, noise = observations.slots[rows], observations.noise
    reach = curve_range_pa_s([viscosity_of(signal) for signal in observations.signals])
    return DriveFit(
        drive=drive,
        window=condition.window,
        temperature_k=condition.temperature_k,
        curve=Curve.from_table(
            forward.tables[condition], ensemble.indices, ensemble.weights, harmonics, reach
        ),
        transfers=transfers[:, rows],
        misfits=draws.misfits[:, slots],
        noise=None if noise is None else np.array([np.median(noise[observations.slots == s]) for s in slots]),
    )


def _unseen_sizes(estimator: Estimator, options: FitOptions) -> tuple[str, ...]:
    """Those along whose axis of the grid the columns in use do not change."""
    columns, support, shape = estimator.problem.columns, estimator.state.support, options.grid.shape
    unseen = []
    for axis, quantity in enumerate(QUANTITIES):
        ends = []
        for end in (0, shape[axis] - 1):
            place = list(np.unravel_index(support, shape))
            place[axis] = np.full(len(support), end)
            ends.append(columns[np.ravel_multi_index(place, shape)])
        if shape[axis] > 1 and np.linalg.norm(ends[0] - ends[1]) < 1e-6 * np.linalg.norm(ends[0]):
            unseen.append(quantity)
    return tuple(unseen)


def _hidden_core_m(estimator: Estimator, options: FitOptions) -> float | None:
    """The largest core up to which as many particles again, of one such kind, would be lost in the errors."""
    problem, state, grid = estimator.problem, estimator.state, options.grid
    costs = (problem.columns.norms(state.factors) * estimator.strengths * estimator.numbers.sum()) ** 2
    is_hidden = costs.reshape(grid.shape).min(axis=(1, 2)) < max(_VISIBLE_COST, problem.parsimony)
    return float(np.array(grid.cores_m)[is_hidden].max()) if is_hidden.any() else None
