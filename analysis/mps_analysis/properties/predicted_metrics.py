"""The metrics of a predicted signal, with intervals from a fit's draws."""

from dataclasses import replace

from mps_analysis.arrays import ComplexArray
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit, interval
from mps_analysis.metrics import METRICS, signal_metrics
from mps_analysis.signal import Signal
from mps_analysis.value import Value


def predicted_metrics(fit: Fit, predicted: Signal, *, new_sample: bool = True) -> dict[str, Value]:
    """Metrics by name, each with `value` and, if the fit has draws, its 95% `interval`.

    fit, predicted: a `Fit`, and a signal that its `predict` gave.
    new_sample: the interval is for one freshly made sample, which has errors of its own.
    """
    metrics = signal_metrics(predicted)
    if not fit.options.draws:
        return metrics
    draws = draws_of(fit, predicted, new_sample=new_sample)
    for name, metric in metrics.items():
        if metric.value is not None:
            low, high = interval(METRICS[name].of(predicted, draws))
            metrics[name] = replace(
                metric, interval=(min(float(low), metric.value), max(float(high), metric.value))
            )
    return metrics


def draws_of(fit: Fit, predicted: Signal, *, new_sample: bool = True) -> ComplexArray:
    """(draws, harmonics) under the conditions of one prediction."""
    if predicted.viscosity_pa_s is None:
        raise InputError(
            f"{predicted.label} has no viscosity, so it is no prediction. Pass what `predict` gave."
        )
    return fit.predict_draws(
        predicted.viscosity_pa_s,
        predicted.drive,
        predicted.temperature_k,
        iron_kg=predicted.iron_kg if fit.iron_kg else None,
        harmonics=predicted.harmonics,
        new_sample=new_sample,
    )
