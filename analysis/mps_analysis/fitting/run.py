"""A whole fit: from signals to a `Fit`."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError, Remark, kind_of
from mps_analysis.fitting import search
from mps_analysis.fitting.agreement import checked_viscosities, disagreement
from mps_analysis.fitting.assembly import assembled
from mps_analysis.fitting.checks import causes, symptoms
from mps_analysis.fitting.magnetometry_rows import with_fitted
from mps_analysis.fitting.members import best_of, draws_of
from mps_analysis.fitting.observations import Observations
from mps_analysis.fitting.options import USUAL_THRESHOLD, FitOptions
from mps_analysis.fitting.paper.estimator import Estimator
from mps_analysis.fitting.passes import Passes
from mps_analysis.fitting.result import Fit
from mps_analysis.fitting.selection import fit_for_use, select
from mps_analysis.fitting.slips import convention, odd_vials
from mps_analysis.magnetometry import (
    AnyMeasurement,
    Magnetometry,
    StaticCurve,
    magnetometry_among,
    signals_among,
)
from mps_analysis.measurements.screening import distortions, rejected_vials, tidied, without_absent
from mps_analysis.measurements.unit_slips import unit_doubts
from mps_analysis.signal import Signal
from mps_analysis.threads import one_blas_thread

_USUAL_STEPS, _MOST_ATTEMPTS = 150, 3
_LOWER_THRESHOLDS = (5.0, 2.0)


class _Steps:
    """Reports work whose length is not known beforehand."""

    def __init__(self, progress: Progress | None, tracer: str, options: FitOptions) -> None:
        self._progress, self._task, self._done = progress, f"Fitting {tracer}".strip(), 0
        self._total = _USUAL_STEPS + (options.iterations if options.method == "alternating" else 0)

    def step(self, *, is_last: bool = False) -> None:
        self._done = self._total if is_last else min(self._done + 1, self._total - 1)
        if self._progress:
            self._progress(self._task, self._done, self._total)


def fit(
    signals: Sequence[AnyMeasurement], options: FitOptions | None = None, *, progress: Progress | None = None
) -> Fit:
    """Fit the weights and the transfer function of one tracer. The same input always gives the same result.

    Static curves and spectra may stand among the `signals`, or alone. A vial that the others show to be
    mislabelled is left out. Whatever limits the result is in its `warnings`, and is also raised as a
    `DataWarning`.
    """
    result = fit_unwarned(signals, options or FitOptions(), search.FOR_SIZES, progress)
    for text in result.warnings:
        named = f"{result.tracer}: {text}" if result.tracer else text
        warnings.warn(Remark(named, kind_of(text)), DataWarning, stacklevel=2)
    return result


def fit_unwarned(
    signals: Sequence[AnyMeasurement],
    options: FitOptions,
    effort: search.Effort,
    progress: Progress | None,
    start: Passes | None = None,
) -> Fit:
    """With a `start`, which is the rough pass of some of its vials, it looks for no mislabelled one."""
    tracer = signals[0].tracer if signals else ""
    signals, magnetometry = signals_among(signals), magnetometry_among(signals)
    magnetometry = fit_for_use(magnetometry, options)
    if not options.as_stated and (doubts := unit_doubts(signals) or distortions(signals)):
        raise InputError(
            Remark(f"{' '.join(doubts)} If all is right, fit them “as stated”.", kind_of(doubts[0]))
        )
    odd = {} if options.as_stated else dict.fromkeys(rejected_vials(signals), "it was rejected at the bench")
    kept = [signal for signal in signals if signal.vial.label not in odd]
    observations, options, notes = prepared(kept, options, magnetometry)
    steps = _Steps(progress, tracer, options)
    with one_blas_thread():
        for attempt in range(_MOST_ATTEMPTS):
            reasons: dict[int, str] = {}
            if start:
                result = _fitted(start.continued(observations, options, steps.step), observations, steps.step)
            else:
                passes = Passes(observations, options, effort, progress, steps.step)
                result = _fitted(passes, observations, steps.step)
                result, reasons = _with_slips(result, passes, observations, steps.step)
            named = {observations.vials[vial].vial.label: reason for vial, reason in reasons.items()}
            if not named or attempt == _MOST_ATTEMPTS - 1:
                break
            odd |= named
            is_kept = ~np.isin(observations.sample_of, list(reasons))
            observations = Observations(list(compress(observations.signals, is_kept)), options, magnetometry)
    steps.step(is_last=True)
    told = list(result.warnings)
    for name, reason in named.items():
        told.append(Remark(f"{name} is doubtful: {reason}. So were others.", "label"))
    for name, reason in odd.items():
        told.append(Remark(f"{name} was left out: {reason}. A fit “as stated” keeps it.", "left-out"))
    result = replace(
        result,
        warnings=tuple(told),
        why_this_grid=f"It was fitted on {result.options.grid.label}.",
        left_out_samples=tuple((_unused(signals, result) | odd).items()),
    )
    result = replace(result, warnings=(*result.warnings, *causes(result), *notes, *observations.notes))
    return replace(result, warnings=(*result.warnings, *symptoms(result)))


def _fitted(passes: Passes, observations: Observations, tick: search.Tick) -> Fit:
    if passes.options.draws or not passes.options.is_papers:
        passes.close_in()
    options, forward, found = passes.options, passes.forward, passes.found
    if options.is_papers:
        best, tracer = Estimator(observations, forward, options, tick).run(), None
    else:
        best, tracer = best_of(found[0], observations, options), found[0].solution.populations
    solutions, draws, spreads = (
        draws_of(found, observations, options, tick) if options.draws else ([], None, {})
    )
    result = assembled(observations, forward, options, best, draws, spreads)
    magnetometry = with_fitted(observations.magnetometry, found[0].linear.rows, found[0].solution)
    viscosities = checked_viscosities(options.known, found[0])
    known = (*passes.checks, *passes.saturation.checks, *viscosities)
    disagreements = [disagreement(each) for each in known if not each.agrees]
    result = replace(
        result,
        population_parameters=tracer,
        static_curves=tuple(each for each in magnetometry if isinstance(each, StaticCurve)),
        spectra=tuple(each for each in magnetometry if not isinstance(each, StaticCurve)),
        known=known,
        saturation_source=passes.saturation.source,
        warnings=(*passes.contradictions, *passes.saturation.notes, *disagreements),
    )
    if not observations.signals:
        result = replace(result, ensemble=replace(result.ensemble, misfit_share=result.residual))
    if solutions:
        ratios, slope_errors = passes.saturation_ratios(solutions, result), passes.slope_errors(solutions)
        result = replace(result, saturation_ratios=ratios, slope_errors=slope_errors)
    return result


def _with_slips(
    result: Fit, passes: Passes, observations: Observations, tick: search.Tick
) -> tuple[Fit, dict[int, str]]:
    """And the vials that should be left out, with the reasons."""
    if result.options.as_stated or not observations.signals:
        return result, {}
    if doubts := convention(passes.rough, result, observations, tick):
        return replace(result, warnings=tuple(doubts)), {}
    return result, odd_vials(passes, result, observations, tick)


def _unused(signals: Sequence[Signal], result: Fit) -> dict[str, str]:
    fitted = {signal.vial.label for signal in result.signals}
    reasons = {
        signal.vial.label: "it states no viscosity"
        if signal.viscosity_pa_s is None
        else "it shows no signal of its own"
        for signal in signals
    }
    return {name: reason for name, reason in reasons.items() if name not in fitted}


def prepared(
    signals: Sequence[Signal], options: FitOptions, magnetometry: Sequence[Magnetometry]
) -> tuple[Observations, FitOptions, list[str]]:
    """The rows that a fit will use, the options in force, and notes on what was left out."""
    signals, copies = tidied(signals)
    options, refusals = options.settled(signals), []
    remarks = [text for each in magnetometry for text in each.warnings]
    if magnetometry and not signals:
        return Observations([], options, magnetometry), options, remarks
    lower_thresholds = _LOWER_THRESHOLDS if options.threshold == USUAL_THRESHOLD else ()
    for threshold in (options.threshold, *lower_thresholds):
        lowered = replace(options, threshold=threshold)
        try:
            chosen, notes = select(signals, lowered)
            present, absences = without_absent(chosen)
            observations = Observations(present, lowered, magnetometry)
        except InputError as refusal:
            refusals.append(refusal)
            if kind_of(refusal) != "threshold":
                break
            continue
        if refusals:
            weak = (
                f"The signals are weak: too few harmonics are {options.threshold:g} times their background, "
                f"so those at {threshold:g} times were used."
            )
            notes.insert(0, Remark(weak, "weak"))
        return observations, lowered, [*absences, *copies, *notes, *remarks]
    raise refusals[0]
