"""Estimating the samples of runs, tables and signals."""

import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias, get_args

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.fitting import Fit
from mps_analysis.fitting.selection import listed
from mps_analysis.sensing.estimate import Estimate, estimate_sample, fitted_range_pa_s
from mps_analysis.sensing.search import Quantity
from mps_analysis.signal import Signal
from mpsctl.exchange.inputs import Paths, read_signals
from mpsctl.protocol import Protocol
from mpsctl.storage.fit_file import load_fits
from mpsctl.workflows.per_tracer import split_inputs

Fits: TypeAlias = Fit | Sequence[Fit] | Path | str


def estimate(
    fit: Fits,
    inputs: Paths | Iterable[Signal],
    *,
    quantity: Quantity = "viscosity",
    progress: Progress | None = None,
) -> list[Estimate]:
    """The viscosity, the temperature or both, and the iron, of each sample at each of its time points.

    What a sample states of the estimated quantity, and of its iron, is never used. Of several fits, a sample
    takes that of its tracer. A sample that cannot be estimated gets no number and a warning, which is also
    raised as a `DataWarning`.
    """
    if quantity not in get_args(Quantity):
        raise InputError(f"The quantity is {quantity!r}, but must be one of {', '.join(get_args(Quantity))}.")
    fits = load_fits(fit) if isinstance(fit, Path | str) else [fit] if isinstance(fit, Fit) else list(fit)
    paths, given = split_inputs(inputs)
    groups = measurements([*read_signals(paths), *given])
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


def fits_named_by(protocol: Protocol, run_path: Path | None = None) -> list[Fit]:
    """Those of `estimate_with`. A saved run has lost its protocol's folder, so its own is tried first."""
    name = protocol.analysis.estimate_with
    if name is None:
        return []
    places = [protocol.path_of(name)]
    if run_path:
        places = [run_path.parent / name, *places, run_path.parent / Path(name).name]
    path = next((place for place in places if place.is_file()), None)
    if path is None:
        raise InputError(f"The protocol estimates with {name}, but there is no file {places[0]}.")
    return load_fits(path)


def check_estimate_with(protocol: Protocol) -> list[Fit]:
    """Refuse before measuring what could not be estimated afterwards."""
    fits = fits_named_by(protocol)
    tracers = [fit.tracer for fit in fits]
    for sample in protocol.samples:
        if len(fits) > 1 and sample.viscosity_pa_s is None and sample.tracer not in tracers:
            raise InputError(
                f"Sample {sample.name!r} has the tracer {sample.tracer!r}, but "
                f"{protocol.analysis.estimate_with} holds fits of {', '.join(map(repr, tracers))}. Give it "
                "one of those."
            )
    return fits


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
