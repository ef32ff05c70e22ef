"""Fitting the synthetic particle, and scoring each fit against the truth."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.dictionary import PAPER_GRID, Grid
from mps_analysis.drive import Drive
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.fitting import Fit, FitOptions, size_distribution
from mps_analysis.fitting.assembly import assembled
from mps_analysis.fitting.forward import Forward
from mps_analysis.fitting.paper.estimator import Estimator
from mps_analysis.fitting.run import prepared
from mps_analysis.fitting.sizes import Quantity
from mps_analysis.measurements.signal_sets import with_harmonics
from mps_analysis.metrics import nrmse_percent, nwd
from mps_analysis.progress import reporting
from mps_analysis.reproduction import synthetic
from mps_analysis.reproduction.synthetic import PARTICLE, VISCOSITIES_PA_S, Transfer
from mps_analysis.signal import Signal
from mps_analysis.threads import one_blas_thread

_EXAMPLE = (VISCOSITIES_PA_S[0], Drive(1000, 10e-3))
_TRUE_SIZES: dict[Quantity, float] = {
    "core": PARTICLE.core_m[0],
    "hydro": PARTICLE.hydro_m[0],
    "anisotropy": PARTICLE.anisotropy_j_m3[0],
}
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
    typical_fit: Fit  # That of the seed whose worst NRMSE is the median.


def recover(seeds: int, grid: Grid = PAPER_GRID, progress: Progress | None = None) -> list[Outcome]:
    """Every experiment with seeds 0 to `seeds` - 1."""
    if seeds < 1:
        raise InputError(f"The number of seeds is {seeds}, but must be at least 1.")
    ideal, outcomes = synthetic.true_signals(), []

    for experiment in EXPERIMENTS:
        truth, trials = synthetic.through(ideal, experiment.transfer), []
        for seed in reporting(experiment.title, range(seeds), progress):
            with warnings.catch_warnings():
                # The scores tell all that the fits' warnings would, and against the truth.
                warnings.simplefilter("ignore", DataWarning)
                trials.append(_trial(experiment, truth, seed, grid, progress))
        trials.sort(key=lambda trial: trial[0]["worst_nrmse_percent"])
        values = {
            name: [scores[name] for scores, _ in trials] for name in SCORE_LABELS if name in trials[0][0]
        }
        summary = {
            name: Score(name, float(np.median(each)), min(each), max(each), experiment.paper.get(name))
            for name, each in values.items()
        }
        outcomes.append(Outcome(experiment, summary, trials[seeds // 2][1]))
    return outcomes


def _trial(
    experiment: Experiment, truth: Sequence[Signal], seed: int, grid: Grid, progress: Progress | None
) -> tuple[dict[str, float], Fit]:
    is_brown = experiment.model == "brown"
    # As in the paper: all vials are alike, and a Brown particle has no anisotropy to fit.
    options = FitOptions(
        grid=replace(grid, anisotropies_j_m3=grid.anisotropies_j_m3[:1]) if is_brown else grid,
        model=experiment.model,
        sample_gains=False,
        sample_viscosities=False,
        draws=0,
    )
    noisy = synthetic.with_noise(truth, experiment.snr, seed)
    fitted = _papers_fit(noisy, options, progress)
    errors = _errors_percent(truth, fitted)
    scores = {"nrmse_percent": errors[_EXAMPLE], "worst_nrmse_percent": max(errors.values())}
    if experiment.predicts:
        water = VISCOSITIES_PA_S[0]
        blind = _papers_fit([signal for signal in noisy if signal.viscosity_pa_s != water], options, progress)
        left_out = [signal for signal in truth if signal.viscosity_pa_s == water]
        scores["predicted_nrmse_percent"] = max(_errors_percent(left_out, blind).values())
    return scores | (
        {} if is_brown else _size_errors(fitted) | _transfer_errors(fitted, experiment.transfer)
    ), fitted


def _papers_fit(signals: Sequence[Signal], options: FitOptions, progress: Progress | None) -> Fit:
    """The paper's method alone. `fit` would also look for mislabelled vials, which takes far longer."""
    observations, options, _ = prepared(signals, options, [])
    with one_blas_thread():
        forward = Forward(observations, options, progress)
        best = Estimator(observations, forward, options, tick=lambda: None).run()
        return assembled(observations, forward, options, best, None, {})


def _errors_percent(truth: Sequence[Signal], fitted: Fit) -> dict[tuple[float | None, Drive], float]:
    """Against the noise-free signals, on the harmonics that the fit chose."""
    return {
        (s.viscosity_pa_s, s.drive): nrmse_percent(
            with_harmonics(s, fitted.harmonics(s.drive)), fitted.predict(s.viscosity_pa_s, s.drive)
        )
        for s in truth
        if s.viscosity_pa_s and s.drive in fitted.drives
    }


def _size_errors(fitted: Fit) -> dict[str, float]:
    errors = {}
    for quantity, true_size in _TRUE_SIZES.items():
        sizes = size_distribution(fitted, quantity)
        errors[f"nwd_{quantity}"] = nwd(sizes.pmf, np.isclose(sizes.values / true_size, 1))
    return errors


def _transfer_errors(fitted: Fit, transfer: Transfer) -> dict[str, float]:
    """With the magnitude scaled as in the paper: to 0 dB at the third harmonic of 10 mT and 250 Hz."""
    drives = [drive for drive in synthetic.DRIVES if drive in fitted.drives]
    ratios = np.concatenate(
        [fitted.transfer(d) / transfer(fitted.harmonics(d) * d.frequency_hz) for d in drives]
    )
    return {
        "transfer_error_db": float(np.abs(20 * np.log10(np.abs(ratios / ratios[0]))).max()),
        "transfer_error_rad": float(np.abs(np.angle(ratios)).max()),
    }
