"""Leaving out each viscosity, amplitude, frequency or temperature in turn, refitting, and predicting it."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from mps_analysis.arrays import FloatArray, Progress
from mps_analysis.dictionary.populations import wide_grid
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.fitting import Fit, FitOptions, fit, size_distribution
from mps_analysis.fitting.observations import viscosity_of
from mps_analysis.fitting.sizes import QUANTITIES
from mps_analysis.magnetometry import AnyMeasurement, magnetometry_among, signals_among
from mps_analysis.measurements.axes import AXES, Axis, AxisName, levels_of
from mps_analysis.measurements.screening import tidied, trusted
from mps_analysis.measurements.signal_sets import listed, with_harmonics
from mps_analysis.metrics import is_judged, nwd
from mps_analysis.showing import Chart, Look, Plotted, Row, Series
from mps_analysis.showing.columns import (
    Column,
    as_record,
)
from mps_analysis.signal import Signal
from mps_analysis.threads import one_blas_thread
from mps_analysis.validation.comparison import Comparison, compare, relative_l2_percent
from mps_analysis.validation.refits import Refits, refit
from mps_analysis.value import percent

# The columns of a `LeftOut`. Each of its comparisons has the NRMSEs too.
OVERALL_ERRORS = [
    Column("error_percent", "Model", text=percent, is_recorded=True),
    Column("interpolation_error_percent", "Interpolation", text=percent, is_recorded=True),
    Column("noise_percent", "Noise", text=percent, is_recorded=True),
]
NRMSES = [
    Column("nrmse_percent", "Model", text=percent, is_recorded=True),
    Column("rescaled_nrmse_percent", "Model, rescaled", text=percent, is_recorded=True),
    Column("interpolation_nrmse_percent", "Interpolation", text=percent, is_recorded=True),
    Column("rescaled_interpolation_nrmse_percent", "Interpolation, rescaled", text=percent),
    Column("noise_nrmse_percent", "Noise", text=percent),
]
EXTRAPOLATES = Column(
    "extrapolates", "Prediction", text={True: "extrapolates", False: "within range"}.get, is_recorded=True
)


@dataclass(frozen=True, eq=False)
class LeftOut:
    """One value, and the fit that never saw it.

    Each NRMSE is that of the worst signal that stands clear of its noise. The other errors are relative L2
    over all its signals.
    """

    axis: Axis
    value: float
    fit: Fit
    comparisons: tuple[Comparison, ...]
    warnings: tuple[str, ...] = ()
    nwd: dict[str, float] | None = None  # From the fit of all samples: core, hydro, anisotropy and joint.

    @property
    def viscosity_pa_s(self) -> float | None:
        """None where something else was left out."""
        return self.value if self.axis.name == "viscosity" else None

    @property
    def extrapolates(self) -> bool:
        fitted = levels_of(self.fit.signals, self.axis)
        return not fitted[0] < self.value < fitted[-1]

    @property
    def is_mostly_noise(self) -> bool:
        return all(each.is_mostly_noise for each in self.comparisons)

    @property
    def telling(self) -> list[Comparison]:
        """Those that may make a headline."""
        return [each for each in self.comparisons if self.is_mostly_noise or not each.is_mostly_noise]

    @property
    def worst(self) -> Comparison:
        return max(self.telling, key=lambda each: each.nrmse_percent)

    @property
    def nrmse_percent(self) -> float:
        return self.worst.nrmse_percent

    @property
    def rescaled_nrmse_percent(self) -> float:
        return max(each.rescaled_nrmse_percent for each in self.telling)

    @property
    def interpolation_nrmse_percent(self) -> float | None:
        return _worst(each.interpolation_nrmse_percent for each in self.telling)

    @property
    def rescaled_interpolation_nrmse_percent(self) -> float | None:
        return _worst(each.rescaled_interpolation_nrmse_percent for each in self.telling)

    @property
    def noise_nrmse_percent(self) -> float | None:
        return self.worst.noise_nrmse_percent

    @property
    def error_percent(self) -> float:
        return (
            relative_l2_percent(
                (c.measured, c.predicted.values - c.measured.values) for c in self.comparisons
            )
            or 0.0
        )

    @property
    def interpolation_error_percent(self) -> float | None:
        return relative_l2_percent(
            (c.measured, c.interpolated.values - c.measured.values)
            for c in self.comparisons
            if c.interpolated
        )

    @property
    def noise_percent(self) -> float | None:
        return relative_l2_percent((each.measured, each.noise) for each in self.comparisons)


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Plotted):
    """How well each left-out value of one tracer was predicted. `validate_tracers` gives them.

    fit: that of all samples.
    left_out: for each value, `viscosity_pa_s`, its own `fit`, and the errors `error_percent`,
        `nrmse_percent`, `rescaled_nrmse_percent` and `interpolation_nrmse_percent`.
    worst_nrmse_percent: the largest of them.
    warnings: what could not be predicted, and why.
    """

    fit: Fit
    left_out: tuple[LeftOut, ...]
    warnings: tuple[str, ...] = ()

    @property
    def axis(self) -> Axis:
        return self.left_out[0].axis

    @property
    def telling(self) -> list[LeftOut]:
        """Those that may make a headline."""
        return [fold for fold in self.left_out if not fold.is_mostly_noise] or list(self.left_out)

    @property
    def worst_nrmse_percent(self) -> float:
        return max(each.nrmse_percent for each in self.telling)

    @property
    def worst_rescaled_nrmse_percent(self) -> float:
        return max(each.rescaled_nrmse_percent for each in self.telling)

    @property
    def worst_interpolation_nrmse_percent(self) -> float | None:
        return _worst(each.interpolation_nrmse_percent for each in self.telling)

    @property
    def worst_rescaled_interpolation_nrmse_percent(self) -> float | None:
        return _worst(each.rescaled_interpolation_nrmse_percent for each in self.telling)

    def records(self) -> list[Row]:
        """A row for each left-out value, which is in SI units."""
        columns = [*OVERALL_ERRORS, *NRMSES, EXTRAPOLATES]
        about = {"tracer": self.fit.tracer, "by": self.axis.name}
        return [
            about | {"left_out": fold.value} | as_record(columns, fold) | {"simulated": self.fit.simulated}
            for fold in self.left_out
        ]

    def _headline(self) -> str:
        worst = f"worst NRMSE {self.worst_nrmse_percent:.2g}%"
        return (
            f"of {self.fit.tracer or 'a tracer'} by {self.axis.name}: {len(self.left_out)} left out, {worst}"
        )

    def _is_simulated(self) -> bool:
        return self.fit.simulated

    def _chart(self) -> Chart:
        axis, folds = self.axis, self.left_out
        values = [fold.value * axis.dimension.factor for fold in folds]
        plain = [fold.interpolation_error_percent or np.nan for fold in folds]
        lines = [
            Series(values, [fold.error_percent for fold in folds], "Model", Look(marker="o")),
            Series(values, plain, "Plain interpolation", Look(stroke="dashed", marker="s")),
        ]
        return Chart(f"Left-out {axis.name} ({axis.dimension.unit})", "Error (%)", lines, logarithmic="y")


class Validator:
    """A validation under way. Its refits go on while the caller makes the fit of all samples, or uses it.

    Static curves and spectra stay in every fit.
    """

    def __init__(self, measurements: Sequence[AnyMeasurement], options: FitOptions, by: AxisName) -> None:
        signals, self._magnetometry = signals_among(measurements), magnetometry_among(measurements)
        self._options, self._axis = options.settled(signals), AXES[by]
        self._distinct = [signal for signal in tidied(signals)[0] if signal.viscosity_pa_s is not None]
        _require_enough(levels_of(self._distinct, self._axis), self._axis, self._options)

    def __enter__(self) -> Self:
        # Each fit sets this for the whole process, and would put back another's setting.
        self._blas = one_blas_thread()
        self._refits = Refits([*self._distinct, *self._magnetometry], self._options, self._axis)
        return self

    def __exit__(self, *_: object) -> None:
        self._refits.close()
        self._blas.restore_original_limits()

    def result(self, full_fit: Fit, progress: Progress | None) -> Validation:
        """`full_fit` names the mislabelled vials, and serves for the NWD."""
        full_fit.verdict.require_predictions()
        odd, axis = dict(full_fit.left_out_samples), self._axis
        signals = [signal for signal in self._distinct if signal.vial.label not in odd]
        # A fit that was handed in may never have seen these signals.
        signals, notes = (signals, []) if self._options.as_stated else trusted(signals)
        if len(signals) < len(self._distinct):
            self._refits.close()
            self._refits = Refits([*signals, *self._magnetometry], self._options, axis)

        def report(done: int, total: int) -> None:
            if progress:
                progress(f"Validating {full_fit.tracer}".strip(), done, total)

        folds, distances = [], cache(partial(weight_distances, second=full_fit))
        for value, refitted in zip(self._refits.levels, self._refits.results(report), strict=True):
            fold = (
                refitted if isinstance(refitted, InputError) else _predicted(signals, value, *refitted, axis)
            )
            if isinstance(fold, InputError):
                notes.append(str(fold))
            else:
                folds.append(replace(fold, nwd=distances(fold.fit)))
                notes += fold.warnings
        if not folds:
            raise InputError(f"No {axis.name} can be validated. {notes[0]}")
        notes = list(dict.fromkeys(notes))
        for text in notes:
            warnings.warn(
                f"{full_fit.tracer}: {text}" if full_fit.tracer else text, DataWarning, stacklevel=3
            )
        return Validation(full_fit, tuple(folds), tuple(notes))


def validate(
    measurements: Sequence[AnyMeasurement],
    options: FitOptions | None = None,
    *,
    by: AxisName = "viscosity",
    progress: Progress | None = None,
) -> Validation:
    """Predict each value of one tracer from the others."""
    with Validator(measurements, options or FitOptions(), by) as validator:
        return validator.result(fit(measurements, options, progress=progress), progress)


def leave_out(
    measurements: Sequence[AnyMeasurement],
    value: float,
    options: FitOptions | None = None,
    *,
    by: AxisName = "viscosity",
    progress: Progress | None = None,
) -> LeftOut:
    """Fit anew without the signals at this value, and predict them."""
    signals, axis = signals_among(measurements), AXES[by]
    if not any(axis.is_at(signal, value) for signal in signals):
        raise InputError(f"No sample has the {by} {axis.label(value)}.")
    fold = _predicted(
        signals, value, *refit(measurements, [value], options or FitOptions(), axis, progress), axis
    )
    if isinstance(fold, InputError):
        raise fold
    return fold


def _predicted(
    signals: Sequence[Signal], value: float, fitted: Fit, others: Sequence[Signal], axis: Axis
) -> LeftOut | InputError:
    name, left = axis.label(value), [signal for signal in signals if axis.is_at(signal, value)]
    try:
        fitted.require_liquid_seen(min(map(viscosity_of, left)))
    except InputError as refusal:
        return InputError(f"{name} is not predicted. {refusal}")
    by_sample: dict[object, list[tuple[Signal, Signal]]] = {}
    unreached = []
    for signal in left:
        if pair := _with_prediction(signal, fitted):
            by_sample.setdefault((signal.sample, signal.iron_kg), []).append(pair)
        else:
            unreached.append(signal.drive.label)
    note = (
        f"{name} is not predicted at {listed(unreached)}: it shares no usable harmonic there with the "
        "others, or lies beyond the solver's range."
    )
    if not by_sample:
        return InputError(note)
    comparisons = [each for pairs in by_sample.values() for each in compare(pairs, others, axis)]
    return LeftOut(axis, value, fitted, tuple(comparisons), (note,) if unreached else ())


def weight_distances(first: Fit, second: Fit) -> dict[str, float] | None:
    """NWD of the number-weighted PMFs. The joint one runs through K fastest, then coating, then core.

    It is defined bin by bin. Smooth distributions line up on any two grids. For the joint one, the
    weights go to the nearest particles of one common grid.
    """
    is_same_grid = first.options.grid == second.options.grid
    if not (is_same_grid or (first.has_population and second.has_population)):
        return None
    distances: dict[str, float] = {}
    for quantity in QUANTITIES:
        pair = [size_distribution(each, quantity) for each in (first, second)]
        values = np.union1d(*(each.values for each in pair))
        pmfs = [np.bincount(np.searchsorted(values, each.values), each.pmf, len(values)) for each in pair]
        distances[quantity] = nwd(*pmfs) if np.any(pmfs, axis=1).all() else math.nan
    joint = [each.weights if is_same_grid else _on_wide_grid(each) for each in (first, second)]
    return distances | {"joint": nwd(*joint)}


def _on_wide_grid(fitted: Fit) -> FloatArray:
    own, wide = fitted.options.grid, wide_grid(is_solved=False)
    moves = []
    for values, common in zip(own.axes, wide.axes, strict=True):
        distances = np.abs(np.subtract.outer(np.minimum(values, 1e30), np.minimum(common, 1e30)))
        moves.append(np.eye(len(common))[distances.argmin(axis=1)])
    return np.asarray(
        np.einsum("abc,ai,bj,ck->ijk", fitted.weights.reshape(own.shape), *moves, optimize=True)
    )


def _require_enough(levels: Sequence[float], axis: Axis, options: FitOptions) -> None:
    if axis.is_of_drive and options.transfer == "free":
        raise InputError(
            f"A free transfer function predicts no other drive, so no {axis.name} can be left out. Use "
            "“transfer” smooth."
        )
    needed = 3 if options.transfer == "free" and axis.name == "viscosity" else 2
    if len(levels) < needed:
        way_out = " Two are enough with “transfer” smooth." if len(levels) == 2 else ""
        raise InputError(
            f"Leaving one {axis.name} out needs at least {needed} of them with a {options.transfer_name} "
            f"transfer function, but the samples state {len(levels) or 'none'}.{way_out}"
        )


def _with_prediction(signal: Signal, fitted: Fit) -> tuple[Signal, Signal] | None:
    """Of the signal, the prediction knows only what its label says: never its harmonics' values."""
    assert signal.viscosity_pa_s is not None
    try:
        measured = with_harmonics(signal, fitted.harmonics(signal.drive))
        fitted.solver_error(signal.drive, signal.temperature_k or fitted.temperature_k)
    except InputError:
        return None
    if not measured.values[is_judged(measured)].any():
        return None
    iron_kg = signal.iron_kg if fitted.iron_kg else None
    return measured, fitted.predict(
        signal.viscosity_pa_s,
        signal.drive,
        signal.temperature_k,
        iron_kg=iron_kg,
        harmonics=measured.harmonics,
    )


def _worst(errors: Iterable[float | None]) -> float | None:
    return max((error for error in errors if error is not None), default=None)
