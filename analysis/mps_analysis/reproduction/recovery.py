"""The paper's experiments on the synthetic particle, each over many draws of the noise."""

import gc
import multiprocessing
import signal
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.dictionary import PAPER_GRID, Grid
from mps_analysis.drive import Drive
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.fitting import Fit
from mps_analysis.progress import reporting
from mps_analysis.reproduction import synthetic
from mps_analysis.reproduction.dictionary import StudyDictionary
from mps_analysis.reproduction.model_comparison import ModelCase, compare_models
from mps_analysis.reproduction.synthetic import VISCOSITIES_PA_S, Transfer
from mps_analysis.reproduction.trials import Fitter
from mps_analysis.signal import Signal
from mps_analysis.threads import one_blas_thread

_WATER_PA_S = VISCOSITIES_PA_S[0]
_EXAMPLE = (_WATER_PA_S, Drive(1000, 10e-3))
SCORE_LABELS = {
    "nrmse_percent": "NRMSE at 0.89 mPa s, 10 mT, 1 kHz (%)",
    "worst_nrmse_percent": "NRMSE, worst of all signals (%)",
    "predicted_nrmse_percent": "NRMSE with 0.89 mPa s left out, worst drive (%)",
    "nwd_core": "NWD of core diameter",
    "nwd_hydro": "NWD of hydrodynamic diameter",
    "nwd_anisotropy": "NWD of anisotropy",
    "transfer_error_db": "Largest error of H, magnitude (dB)",
    "transfer_error_rad": "Largest error of H, phase (rad)",
}
# How many times the paper's figure ours may be. The paper's NWD is that of one draw of the noise.
_ALLOWED = {"nrmse_percent": 1.0, "nwd_core": 2.5, "nwd_hydro": 2.5, "nwd_anisotropy": 2.5}
_PAPER_SCORES = (*_ALLOWED, "transfer_error_db", "transfer_error_rad")
_PAPER = {10: (0.01, 0.0007, 0.0009, 0.0023, 0.098, 0.006), 1: (0.1, 0.0088, 0.0159, 0.0246, 0.24, 0.022)}


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    snr: int
    transfer: Transfer = synthetic.ideal_transfer
    model: str = "coupled"
    predicts: bool = False

    @property
    def paper(self) -> dict[str, float]:
        """The paper prints figures for the coupled dictionary and an ideal H only."""
        has_figures = self.model == "coupled" and self.transfer is synthetic.ideal_transfer
        return dict(zip(_PAPER_SCORES, _PAPER[self.snr], strict=True)) if has_figures else {}


EXPERIMENTS = (
    Experiment("snr-10", "Synthetic particle, SNR 10", 10, predicts=True),
    Experiment("snr-1", "Synthetic particle, SNR 1", 1),
    Experiment("polynomial-snr-10", "Polynomial H, SNR 10", 10, synthetic.polynomial_transfer),
    Experiment("polynomial-snr-1", "Polynomial H, SNR 1", 1, synthetic.polynomial_transfer),
    Experiment("brown-snr-10", "Pure Brown dictionary, SNR 10", 10, model="brown", predicts=True),
)
_FIRST_HALF = 3  # These take as long as the others and the five models.


@dataclass(frozen=True)
class Score:
    """One figure over all seeds."""

    name: str
    median: float
    low: float
    high: float
    paper: float | None

    @property
    def limit(self) -> float | None:
        return self.paper * _ALLOWED[self.name] if self.paper and self.name in _ALLOWED else None

    @property
    def falls_short(self) -> bool:
        return self.limit is not None and self.median > self.limit

    @property
    def verdict(self) -> str:
        if self.paper is None:
            return ""
        if self.median <= self.paper:
            return "no worse than the paper"
        ratio = f"{self.median / self.paper:.2f} times the paper's"
        if self.limit is None:
            return ratio
        return f"{ratio}: {'FALLS SHORT' if self.falls_short else 'comparable'}"


@dataclass(frozen=True, eq=False)
class Outcome:
    experiment: Experiment
    scores: dict[str, Score]
    typical_fit: Fit | None  # That of the seed whose worst NRMSE is the median.


@dataclass(frozen=True)
class Plan:
    seeds: int  # They run from 0.
    grid: Grid = PAPER_GRID
    keeps_fits: bool = False

    def __post_init__(self) -> None:
        if self.seeds < 1:
            raise InputError(f"The number of seeds is {self.seeds}, but must be at least 1.")


def carry_out(plan: Plan, progress: Progress | None = None) -> tuple[list[ModelCase], list[Outcome]]:
    """The five models, and every experiment.

    Compiling and these small fits both hold the interpreter's lock, so a second process takes half of the
    work, and with it all that must be compiled.
    """
    with multiprocessing.get_context("spawn").Pool(1, _set_up_worker, gc.get_threshold()) as pool:
        pending = pool.apply_async(_second_half, (plan,))
        outcomes = _recover(plan, EXPERIMENTS[:_FIRST_HALF], progress)
        if progress:
            progress("Other experiments", 0, 1)
        cases, others = pending.get()
    if progress:
        progress("Other experiments", 1, 1)
    return cases, outcomes + others


def _set_up_worker(*garbage_thresholds: int) -> None:
    gc.set_threshold(*garbage_thresholds)
    # Ctrl-C is for the first process, which then ends this one.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _second_half(plan: Plan) -> tuple[list[ModelCase], list[Outcome]]:
    return compare_models(), _recover(plan, EXPERIMENTS[_FIRST_HALF:], None)


def _recover(plan: Plan, experiments: Sequence[Experiment], progress: Progress | None) -> list[Outcome]:
    with one_blas_thread(), warnings.catch_warnings():
        # The scores tell all that warnings would, and against the truth.
        warnings.simplefilter("ignore", DataWarning)
        models = dict.fromkeys(each.model for each in experiments)
        fitters = {model: Fitter(StudyDictionary(plan.grid, model, progress)) for model in models}
        ideal = synthetic.true_signals()
        return [
            _outcome(plan, each, synthetic.through(ideal, each.transfer), fitters[each.model], progress)
            for each in experiments
        ]


def _outcome(
    plan: Plan, experiment: Experiment, truth: list[Signal], fitter: Fitter, progress: Progress | None
) -> Outcome:
    seeds = reporting(experiment.title, range(plan.seeds), progress)
    trials = [_scores(experiment, truth, seed, fitter) for seed in seeds]
    values = {name: [trial[name] for trial in trials] for name in SCORE_LABELS if name in trials[0]}
    scores = {
        name: Score(name, float(np.median(each)), min(each), max(each), experiment.paper.get(name))
        for name, each in values.items()
    }
    if not plan.keeps_fits:
        return Outcome(experiment, scores, None)
    typical_seed = int(np.argsort(values["worst_nrmse_percent"])[plan.seeds // 2])
    typical = fitter.fit(synthetic.with_noise(truth, experiment.snr, typical_seed))
    return Outcome(experiment, scores, typical.whole_fit())


def _scores(experiment: Experiment, truth: list[Signal], seed: int, fitter: Fitter) -> dict[str, float]:
    noisy = synthetic.with_noise(truth, experiment.snr, seed)
    trial = fitter.fit(noisy)
    errors = trial.errors_percent(truth)
    scores = {"nrmse_percent": errors[_EXAMPLE], "worst_nrmse_percent": max(errors.values())}
    if experiment.predicts:
        blind = fitter.fit([each for each in noisy if each.viscosity_pa_s != _WATER_PA_S])
        left_out = [each for each in truth if each.viscosity_pa_s == _WATER_PA_S]
        scores["predicted_nrmse_percent"] = max(blind.errors_percent(left_out).values())
    if experiment.model != "brown":
        scores |= trial.size_errors() | trial.transfer_errors(experiment.transfer)
    return scores
