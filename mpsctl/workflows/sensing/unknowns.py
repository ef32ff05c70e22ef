"""Estimating the samples of runs, tables and signals."""

import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, get_args

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError, Remark, require_kelvin, require_positive
from mps_analysis.fitting import Fit
from mps_analysis.fitting.selection import listed
from mps_analysis.sensing.estimate import Estimate, estimate_sample, fitted_range_pa_s
from mps_analysis.sensing.search import Quantity
from mps_analysis.signal import Signal
from mpsctl.exchange.inputs import Inputs, read_signals
from mpsctl.protocol import Protocol, of_sample
from mpsctl.storage.fit_file import Fits, read_fits
from mpsctl.workflows.options import fits_named_by


def estimate(
    fit: Fits,
    inputs: Inputs,
    *,
    quantity: Quantity = "viscosity",
    tracer: str | None = None,
    temperature_k: float | None = None,
    viscosity_pa_s: float | None = None,
    glycerol_vol_percent: float | None = None,
    progress: Progress | None = None,
) -> list[Estimate]:
    """The viscosity, the temperature or both, and the iron, of each sample at each of its time points.

    What a sample states of the estimated quantity, and of its iron, is never used. Of several fits, a sample
    takes that of its tracer. A sample that cannot be estimated gets no number and a warning, which is also
    raised as a `DataWarning`. A given temperature or liquid stands in for what the samples state.
    """
    if quantity not in get_args(Quantity):
        raise InputError(f"The quantity is {quantity!r}, but must be one of {', '.join(get_args(Quantity))}.")
    stated = _stated(quantity, temperature_k, viscosity_pa_s, glycerol_vol_percent)
    fits = read_fits(fit, tracer)
    groups = measurements(replace(signal, **stated) for signal in read_signals(inputs))
    if not groups:
        raise InputError("There is no signal to estimate.")
    chosen = [_fit_of(fits, group[0]) for group in groups]
    estimates = []
    for own, group in zip(chosen, groups, strict=True):
        estimates.append(_named(estimate_sample(own, group, quantity, progress), group[0]))
        if progress:
            progress("Estimating", len(estimates), len(groups))
    for text in warnings_of(estimates):
        warnings.warn(text, DataWarning, stacklevel=2)
    return estimates


def _stated(quantity: str, kelvin: float | None, pa_s: float | None, percent: float | None) -> dict[str, Any]:
    """The fields of each signal that the options replace."""
    if kelvin is not None and quantity != "viscosity":
        raise InputError("--temperature-k states what is to be estimated. Leave it out.")
    if (pa_s, percent) != (None, None) and quantity != "temperature":
        raise InputError("--viscosity-mpa-s and --glycerol-vol-percent need --quantity temperature.")
    if pa_s is not None and percent is not None:
        raise InputError("Give --viscosity-mpa-s or --glycerol-vol-percent, not both.")
    if kelvin is not None:
        require_kelvin(kelvin)
        return {"temperature_k": kelvin}
    if pa_s is not None:
        require_positive("The viscosity", pa_s * 1e3, "mPa s")
        return {"viscosity_pa_s": pa_s, "glycerol_vol_percent": None}
    return {} if percent is None else {"glycerol_vol_percent": percent}


def measurements(signals: Iterable[Signal]) -> list[list[Signal]]:
    """The signals of each sample at each time. Its k-th signal at a drive belongs to its k-th point."""
    groups: dict[Hashable, list[Signal]] = {}
    seen: Counter[Hashable] = Counter()
    for signal in signals:
        # A table need not name its samples, and then what it states of them tells them apart.
        label = (signal.viscosity_pa_s, signal.iron_kg, None if signal.sample else signal.temperature_k)
        vial = (signal.tracer, signal.sample, label)
        seen[vial, signal.drive] += 1
        groups.setdefault((vial, seen[vial, signal.drive]), []).append(signal)
    return list(groups.values())


def _fit_of(fits: Sequence[Fit], signal: Signal) -> Fit:
    matching = fits if len(fits) == 1 else [fit for fit in fits if fit.tracer == signal.tracer]
    if len(matching) != 1:
        raise InputError(
            f"{signal.label} is of tracer {signal.tracer!r}, but the fits are of "
            f"{', '.join(repr(fit.tracer) for fit in fits) or 'nothing'}. Give the sample one of those "
            "names, or choose a fit with --tracer."
        )
    fitted_range_pa_s(matching[0])
    return matching[0]


def _named(found: Estimate, signal: Signal) -> Estimate:
    if signal.tracer and found.tracer and signal.tracer != found.tracer:
        note = f"It is labelled {signal.tracer}, but the fit is of {found.tracer}."
        return replace(found, warnings=(*found.warnings, note))
    return found


def warnings_of(estimates: Sequence[Estimate]) -> list[str]:
    """Each text once, after its samples' names. A time series tells its first, and counts the rest."""
    names_by_text: dict[str, dict[str, None]] = {}
    told: Counter[tuple[str, str]] = Counter()
    for number, each in enumerate(estimates, 1):
        name = each.sample or f"Sample {number}"
        told[name, each.status] += 1
        for text in each.warnings if told[name, each.status] == 1 else ():
            names_by_text.setdefault(text, {})[name] = None
    return [f"{listed(names, most=8)}: {text}" for text, names in names_by_text.items()] + [
        f"{name}: {count} points in all have the status {status!r}."
        for (name, status), count in told.items()
        if count > 1 and status != "ok"
    ]


def check_estimate_with(protocol: Protocol) -> None:
    """Refuse before measuring what could not be estimated afterwards."""
    fits = fits_named_by(protocol)
    tracers = [fit.tracer for fit in fits]
    for sample in protocol.samples:
        if len(fits) > 1 and sample.viscosity_pa_s is None and sample.tracer not in tracers:
            text = (
                f"Sample {sample.name!r} has the tracer {sample.tracer!r}, but "
                f"{protocol.analysis.estimate_with} holds fits of {', '.join(map(repr, tracers))}. Give it "
                "one of those."
            )
            raise InputError(Remark(text, of_sample(sample.name)))


def estimate_unknowns(
    signals: Iterable[Signal], named: Sequence[Fit], own: Sequence[Fit], progress: Progress | None = None
) -> list[Estimate]:
    """Of the samples that state no viscosity: by the `named` fits, or else by their tracer's `own` fit."""
    estimates = []
    for group in measurements(signal for signal in signals if signal.viscosity_pa_s is None):
        same = [fit for fit in (*named, *own) if fit.tracer == group[0].tracer]
        fit = named[0] if len(named) == 1 and not (group[0].tracer and same) else next(iter(same), None)
        if fit and fit.viscosities_pa_s[0] != float("inf"):
            estimates.append(_named(estimate_sample(fit, group, progress=progress), group[0]))
    return estimates
