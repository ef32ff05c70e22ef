"""Estimating the samples of runs, tables and signals."""

import math
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError, Remark, require_kelvin, require_positive
from mps_analysis.fitting import Fit
from mps_analysis.sensing.assays import assay_sample
from mps_analysis.sensing.estimate import Estimate, blank_estimate, estimate_sample, fitted_range_pa_s
from mps_analysis.sensing.grading import graded
from mps_analysis.sensing.mixing import Source
from mps_analysis.sensing.quantities import BY_STANDARDS, OF_THE_LIQUID, Quantity
from mps_analysis.sensing.standards import standards_of
from mps_analysis.signal import Signal
from mps_analysis.signal_sets import listed
from mpsctl.exchange.inputs import Inputs, read_signals
from mpsctl.protocol import Protocol, of_sample
from mpsctl.workflows.references import References, read_references, references_named_by


def estimate(
    fit: References,
    inputs: Inputs,
    *,
    quantity: Quantity = "viscosity",
    tracer: str | None = None,
    temperature_k: float | None = None,
    viscosity_pa_s: float | None = None,
    glycerol_vol_percent: float | None = None,
    progress: Progress | None = None,
) -> list[Estimate]:
    """Estimate a quantity and the iron of each sample, at each of its time points.

    What a sample states of the estimated quantity, and of its iron, is never used. Of several references, a
    sample takes those of its tracer. A sample that cannot be estimated gets no number and a warning, which is
    also raised as a `DataWarning`.

    fit: one or several fits or fit files. For `iron` and `mixture` it may hold measured standards: runs,
        tables or signals that state their iron.
    inputs: a path, a `Signal`, or a list of them. Paths are of runs, harmonic tables or MDF files.
    quantity: `viscosity`, `temperature`, `both`, `iron`, `bound-fraction`, `hydro` or `mixture`.
    tracer: the one to use, where there are several.
    temperature_k, viscosity_pa_s, glycerol_vol_percent: in K, Pa s and % by volume. They stand in for what
        the samples state.
    progress: called with (task, done, total). An exception in it cancels the work.
    """
    if quantity not in get_args(Quantity):
        raise InputError(f"The quantity is {quantity!r}, but must be one of {', '.join(get_args(Quantity))}.")
    stated = _stated(quantity, temperature_k, viscosity_pa_s, glycerol_vol_percent)
    sources = read_references(fit, quantity, tracer)
    for fitted in _fits(sources):
        fitted.verdict.require_predictions()
    groups = measurements(replace(signal, **stated) for signal in read_signals(inputs))
    if not groups:
        raise InputError("There is no signal to estimate.")
    for group in groups if quantity in OF_THE_LIQUID else ():
        fitted_range_pa_s(_fits(_sources_of(sources, group[0], quantity))[0])
    estimates = graded(_estimates(sources, groups, quantity, progress, is_chosen=tracer is not None))
    for text in warnings_of(estimates):
        warnings.warn(text, DataWarning, stacklevel=2)
    return estimates


def _stated(quantity: str, kelvin: float | None, pa_s: float | None, percent: float | None) -> dict[str, Any]:
    """The fields of each signal that the options replace."""
    if kelvin is not None and quantity in ("temperature", "both"):
        raise InputError("The “temperature” states what is to be estimated. Leave it out.")
    if (pa_s, percent) != (None, None) and quantity in ("viscosity", "both"):
        raise InputError("A “viscosity” or a “glycerol” share needs “quantity” temperature, or an assay.")
    if pa_s is not None and percent is not None:
        raise InputError("Give a “viscosity” or a “glycerol” share, not both.")
    stated: dict[str, Any] = {} if percent is None else {"glycerol_vol_percent": percent}
    if kelvin is not None:
        require_kelvin(kelvin)
        stated["temperature_k"] = kelvin
    if pa_s is not None:
        if pa_s != math.inf:
            require_positive("The viscosity", pa_s * 1e3, "mPa s")
        stated |= {"viscosity_pa_s": pa_s, "glycerol_vol_percent": None}
    return stated


def measurements(signals: Iterable[Signal]) -> list[list[Signal]]:
    """The signals of each sample at each time. Its k-th signal at a drive belongs to its k-th point."""
    groups: dict[Hashable, list[Signal]] = {}
    seen: Counter[Hashable] = Counter()
    for signal in signals:
        # Without a name, a vial at another temperature is another vial.
        vial = (signal.vial, signal.batch, None if signal.sample else signal.temperature_k)
        seen[vial, signal.drive] += 1
        groups.setdefault((vial, seen[vial, signal.drive]), []).append(signal)
    return list(groups.values())


def _fits(sources: Iterable[Source]) -> list[Fit]:
    return [source for source in sources if isinstance(source, Fit)]


def _sources_of(
    sources: Sequence[Source], signal: Signal, quantity: Quantity, is_chosen: bool = False
) -> Sequence[Source]:
    """One fit, or the standards of one tracer. Iron read off another tracer could be off by any factor."""
    if quantity == "mixture":
        return sources
    own, tracers = (
        [source for source in sources if source.tracer == signal.tracer],
        {s.tracer for s in sources},
    )
    if (
        not own
        and len(tracers) == 1
        and (is_chosen or quantity in OF_THE_LIQUID or not (signal.tracer and all(tracers)))
    ):
        own = list(sources)
    if not own or len(_fits(own)) > 1:
        raise InputError(
            f"{signal.label} is of tracer {signal.tracer!r}, but the "
            f"{'fits' if _fits(sources) else 'standards'} are of "
            f"{', '.join(repr(source.tracer) for source in sources) or 'nothing'}. Give the sample "
            "one of those names, or choose one as the “tracer”."
        )
    return _fits(own) or own


def _estimates(
    sources: Sequence[Source],
    groups: Sequence[Sequence[Signal]],
    quantity: Quantity,
    progress: Progress | None,
    *,
    is_chosen: bool = False,
    counts: bool = True,
) -> list[Estimate]:
    """Each measurement gets an estimate or a reason."""
    estimates = []
    for group in groups:
        try:
            own = _sources_of(sources, group[0], quantity, is_chosen)
            if quantity in OF_THE_LIQUID:
                fitted_range_pa_s(fit := _fits(own)[0])
                found = estimate_sample(fit, group, quantity, progress)
            else:
                found = assay_sample(own, group, quantity, progress)
        except InputError as refusal:
            found = blank_estimate(group, quantity, "", str(refusal))
        estimates.append(found if quantity == "mixture" else _named(found, group[0]))
        if progress and counts:
            progress("Estimating", len(estimates), len(groups))
    return estimates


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
    sources, quantity = references_named_by(protocol), protocol.quantity
    has_standards = quantity in BY_STANDARDS and any(sample.iron_mg for sample in protocol.samples)
    if quantity != "viscosity" and not (sources or has_standards):
        ways = "Give some samples `iron_mg`, or name" if quantity in BY_STANDARDS else "Name"
        raise InputError(f'Estimating "{quantity}" needs a reference. {ways} a file in `estimate_with`.')
    tracers = list(dict.fromkeys(source.tracer for source in sources))
    for sample in protocol.samples:
        is_estimated = quantity != "mixture" and (quantity != "viscosity" or sample.viscosity_pa_s is None)
        if len(tracers) > 1 and is_estimated and sample.tracer not in tracers:
            text = (
                f"Sample {sample.name!r} has the tracer {sample.tracer!r}, but "
                f"{protocol.analysis.estimate_with} holds fits of {', '.join(map(repr, tracers))}. Give it "
                "one of those."
            )
        elif quantity == "hydro" and sample.viscosity_pa_s in (None, math.inf):
            text = (
                f"Size and viscosity cannot both be read, so {sample.name!r} must state its liquid's "
                "viscosity."
            )
        else:
            continue
        raise InputError(Remark(text, of_sample(sample.name)))


def estimate_unknowns(
    signals: Iterable[Signal], named: Sequence[Source], own: Sequence[Fit], progress: Progress | None = None
) -> list[Estimate]:
    """Of the samples that state no viscosity: by the `named` fits, or else by their tracer's `own` fit."""
    estimates, named = [], _fits(named)
    for group in measurements(s for s in signals if s.viscosity_pa_s is None and (named or own)):
        same = [fit for fit in (*named, *own) if fit.tracer == group[0].tracer]
        if len(named) == 1 and not (group[0].tracer and same):
            same = list(named)
        if same:
            estimates += _estimates(same[:1], [group], "viscosity", progress, counts=False)
        else:
            reason = f"No fit is of its tracer, {group[0].tracer or 'which it does not name'}."
            estimates.append(blank_estimate(group, "viscosity", "", reason))
    return estimates


def estimate_as_asked(
    protocol: Protocol | None,
    signals: Sequence[Signal],
    named: Sequence[Source],
    progress: Progress | None = None,
    limits_kg: Mapping[str, float] | None = None,
) -> list[Estimate]:
    """The protocol's quantity, of every sample. If none is `named`, its standards are the references."""
    if protocol is None or protocol.quantity == "viscosity":
        # A viscosity that a sample states is only where a time series starts.
        unknown = [replace(signal, viscosity_pa_s=None, glycerol_vol_percent=None) for signal in signals]
        return estimate_unknowns(unknown, named, (), progress)
    blanks = {sample.name for sample in protocol.samples if sample.iron_mg == 0}
    signals = [signal for signal in signals if signal.sample not in blanks]
    groups = measurements(signal for signal in signals if named or not signal.iron_kg)
    try:
        sources = read_references(named or standards_of(signals), protocol.quantity)
    except InputError as refusal:
        return [blank_estimate(group, protocol.quantity, "", str(refusal)) for group in groups]
    return graded(_estimates(sources, groups, protocol.quantity, progress), limits_kg)
