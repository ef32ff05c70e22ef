"""Leaving out each viscosity in turn, refitting, and predicting it."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.fitting import Fit, FitOptions, fit, size_distribution
from mps_analysis.fitting.selection import listed, with_harmonics
from mps_analysis.fitting.sizes import QUANTITIES
from mps_analysis.metrics import nrmse_percent, nwd, one_period, shared_values
from mps_analysis.signal import Signal

# Replicates differ this much by their thermometer readings alone. One must not help to predict the other.
_SAME_VISCOSITY = 0.02


@dataclass(frozen=True, eq=False)
class Comparison:
    """One left-out signal beside its predictions, on the harmonics that the refit chose. Errors are in %."""

    measured: Signal
    predicted: Signal
    interpolated: Signal | None
    gain: float  # The real factor on the prediction that suits this sample best, over all its drives.
    nrmse_percent: float
    rescaled_nrmse_percent: float
    interpolation_nrmse_percent: float | None
    rescaled_interpolation_nrmse_percent: float | None


@dataclass(frozen=True, eq=False)
class LeftOut:
    """One viscosity, and the fit that never saw it. Each error is that of the worst drive."""

    viscosity_pa_s: float
    fit: Fit
    comparisons: tuple[Comparison, ...]
    warnings: tuple[str, ...] = ()
    nwd: dict[str, float] | None = None  # From the fit of all samples: core, hydro, anisotropy and joint.

    @property
    def extrapolates(self) -> bool:
        return not self.fit.viscosities_pa_s[0] < self.viscosity_pa_s < self.fit.viscosities_pa_s[-1]

    @property
    def nrmse_percent(self) -> float:
        return max(each.nrmse_percent for each in self.comparisons)

    @property
    def rescaled_nrmse_percent(self) -> float:
        return max(each.rescaled_nrmse_percent for each in self.comparisons)

    @property
    def interpolation_nrmse_percent(self) -> float | None:
        return _worst(each.interpolation_nrmse_percent for each in self.comparisons)

    @property
    def rescaled_interpolation_nrmse_percent(self) -> float | None:
        return _worst(each.rescaled_interpolation_nrmse_percent for each in self.comparisons)


@dataclass(frozen=True, eq=False)
class Validation:
    """`fit` is of all samples. `warnings` name what could not be predicted, and why."""

    fit: Fit
    left_out: tuple[LeftOut, ...]
    warnings: tuple[str, ...] = ()

    @property
    def worst_nrmse_percent(self) -> float:
        return max(each.nrmse_percent for each in self.left_out)

    @property
    def worst_rescaled_nrmse_percent(self) -> float:
        return max(each.rescaled_nrmse_percent for each in self.left_out)

    @property
    def worst_interpolation_nrmse_percent(self) -> float | None:
        return _worst(each.interpolation_nrmse_percent for each in self.left_out)

    @property
    def worst_rescaled_interpolation_nrmse_percent(self) -> float | None:
        return _worst(each.rescaled_interpolation_nrmse_percent for each in self.left_out)


def validate(
    signals: Sequence[Signal],
    options: FitOptions | None = None,
    *,
    full_fit: Fit | None = None,
    progress: Progress | None = None,
) -> Validation:
    """Predict each viscosity of one tracer from the others. `full_fit` serves only for the NWD."""
    options = options or (full_fit.options if full_fit else FitOptions())
    levels = viscosity_levels(signals)
    _require_enough(levels, options)
    full_fit = full_fit or fit(signals, options, progress=progress)
    task, folds, notes = f"Validating {full_fit.tracer}".strip(), [], []

    def report(done: int, *_: object) -> None:
        if progress:
            progress(task, done, len(levels))

    for done, viscosity_pa_s in enumerate(levels):
        try:
            fold = leave_out(signals, viscosity_pa_s, options, progress=partial(report, done))
        except _Unpredictable as error:
            notes.append(str(error))
            continue
        folds.append(replace(fold, nwd=weight_distances(fold.fit, full_fit)))
        notes += fold.warnings
    report(len(levels))
    if not folds:
        raise InputError(f"No viscosity can be validated. {notes[0]}")
    for text in notes:
        warnings.warn(f"{full_fit.tracer}: {text}" if full_fit.tracer else text, DataWarning, stacklevel=2)
    return Validation(full_fit, tuple(folds), tuple(notes))


class _Unpredictable(InputError):
    """The other samples do not suffice for this viscosity."""


def leave_out(
    signals: Sequence[Signal],
    viscosity_pa_s: float,
    options: FitOptions | None = None,
    *,
    progress: Progress | None = None,
) -> LeftOut:
    """Fit from scratch without the samples of this viscosity, and predict them."""
    name = viscosity_label(viscosity_pa_s)
    left = [signal for signal in signals if _is_at(signal, viscosity_pa_s)]
    if not left:
        raise InputError(f"No sample has the viscosity {name}.")
    # A named mixture at another temperature has another viscosity, but is the same vial.
    vials = {
        (s.sample, s.glycerol_vol_percent) for s in left if s.sample and s.glycerol_vol_percent is not None
    }
    kept = [
        signal
        for signal in signals
        if not _is_at(signal, viscosity_pa_s) and (signal.sample, signal.glycerol_vol_percent) not in vials
    ]
    try:
        with warnings.catch_warnings():
            # They would repeat those of the full fit for every viscosity. Each refit keeps its own.
            warnings.simplefilter("ignore", DataWarning)
            refit = fit(kept, options, progress=progress)
    except InputError as error:
        raise _Unpredictable(f"Without {name} there is no fit. {error}") from error
    by_sample: dict[object, list[tuple[Signal, Signal]]] = {}
    unreached = []
    for signal in left:
        if pair := _with_prediction(signal, refit):
            by_sample.setdefault((signal.sample, signal.iron_kg), []).append(pair)
        else:
            unreached.append(signal.drive.label)
    note = (
        f"{name} is not predicted at {listed(unreached)}: it shares no usable harmonic there with the others."
    )
    if not by_sample:
        raise _Unpredictable(note)
    comparisons = [each for pairs in by_sample.values() for each in _compare(pairs, refit.signals)]
    return LeftOut(viscosity_pa_s, refit, tuple(comparisons), (note,) if unreached else ())


def viscosity_levels(signals: Iterable[Signal]) -> list[float]:
    """The stated viscosities in rising order, with the lowest standing for any that nearly equal it."""
    levels: list[float] = []
    for viscosity in sorted({s.viscosity_pa_s for s in signals if s.viscosity_pa_s is not None}):
        if not levels or not math.isclose(viscosity, levels[-1], rel_tol=_SAME_VISCOSITY):
            levels.append(viscosity)
    return levels


def viscosity_label(viscosity_pa_s: float) -> str:
    return "the immobilised state" if math.isinf(viscosity_pa_s) else f"{viscosity_pa_s * 1e3:.4g} mPa s"


def weight_distances(first: Fit, second: Fit) -> dict[str, float]:
    """NWD of the number-weighted PMFs. The joint one runs through K fastest, then coating, then core."""
    distances: dict[str, float] = {
        quantity: nwd(size_distribution(first, quantity).pmf, size_distribution(second, quantity).pmf)
        for quantity in QUANTITIES
    }
    return distances | {"joint": nwd(first.weights, second.weights)}


def interpolate(like: Signal, others: Sequence[Signal]) -> Signal | None:
    """What one would do with no model: a straight line in log viscosity for each harmonic, per iron mass.

    It runs through the neighbour on each side, or beyond an end through the two nearest. None without two.
    """
    usable = [s for s in others if s.drive == like.drive and np.isin(like.harmonics, s.harmonics).all()]
    levels = [level for level in viscosity_levels(usable) if math.isfinite(level)]
    if len(levels) < 2 or like.viscosity_pa_s is None or math.isinf(like.viscosity_pa_s):
        return None
    upper = int(np.clip(np.searchsorted(levels, like.viscosity_pa_s), 1, len(levels) - 1))
    low, high = levels[upper - 1], levels[upper]
    below, above = (
        np.mean(
            [
                with_harmonics(s, like.harmonics).values
                * (like.iron_kg / s.iron_kg if like.iron_kg and s.iron_kg else 1)
                for s in usable
                if _is_at(s, level)
            ],
            axis=0,
        )
        for level in (low, high)
    )
    values = below + (above - below) * math.log(like.viscosity_pa_s / low) / math.log(high / low)
    return replace(like, values=values, noise=None, background=None, repeats=None, warnings=())


def _require_enough(levels: Sequence[float], options: FitOptions) -> None:
    needed = 3 if options.transfer == "free" else 2
    if len(levels) < needed:
        way_out = " Two are enough with --transfer shared or --transfer delay." if len(levels) == 2 else ""
        raise InputError(
            f"Leaving a viscosity out needs at least {needed} of them with a {options.transfer_name} "
            f"transfer function, but the samples state {len(levels) or 'none'}.{way_out}"
        )


def _is_at(signal: Signal, viscosity_pa_s: float) -> bool:
    stated = signal.viscosity_pa_s
    return stated is not None and math.isclose(stated, viscosity_pa_s, rel_tol=_SAME_VISCOSITY)


def _with_prediction(signal: Signal, refit: Fit) -> tuple[Signal, Signal] | None:
    """Of the signal, the prediction knows only what its label says: never its harmonics' values."""
    assert signal.viscosity_pa_s is not None
    try:
        measured = with_harmonics(signal, refit.harmonics(signal.drive))
    except InputError:
        return None
    if not measured.values.any():
        return None
    iron_kg = signal.iron_kg if refit.iron_kg else None
    return measured, refit.predict(
        signal.viscosity_pa_s,
        signal.drive,
        signal.temperature_k,
        iron_kg=iron_kg,
        harmonics=measured.harmonics,
    )


def _compare(pairs: Sequence[tuple[Signal, Signal]], others: Sequence[Signal]) -> list[Comparison]:
    """All drives of one sample."""
    lines = [interpolate(measured, others) for measured, _ in pairs]
    gain = _best_gain(pairs)
    line_gain = _best_gain(
        [(measured, line) for (measured, _), line in zip(pairs, lines, strict=True) if line]
    )

    def error(measured: Signal, modelled: Signal, factor: float = 1.0) -> float:
        return nrmse_percent(measured, replace(modelled, values=factor * modelled.values))

    return [
        Comparison(
            measured=measured,
            predicted=predicted,
            interpolated=line,
            gain=gain,
            nrmse_percent=error(measured, predicted),
            rescaled_nrmse_percent=error(measured, predicted, gain),
            interpolation_nrmse_percent=error(measured, line) if line else None,
            rescaled_interpolation_nrmse_percent=error(measured, line, line_gain) if line else None,
        )
        for (measured, predicted), line in zip(pairs, lines, strict=True)
    ]


def _best_gain(pairs: Sequence[tuple[Signal, Signal]]) -> float:
    """The one real factor that minimises the sum of the squared NRMSE."""
    overlap = power = 0.0
    for pair in pairs:
        harmonics, measured, modelled = shared_values(*pair)
        weight = np.ptp(one_period(harmonics, measured)) ** -2
        overlap += weight * np.vdot(modelled, measured).real
        power += weight * np.vdot(modelled, modelled).real
    return float(overlap / power) if power else 1.0


def _worst(errors: Iterable[float | None]) -> float | None:
    return max((error for error in errors if error is not None), default=None)
