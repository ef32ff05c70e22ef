"""Estimating the samples of runs, tables and signals."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, get_args

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError, Remark, require_kelvin, require_positive
from mps_analysis.fitting import Fit
from mps_analysis.fitting.observations import temperature_of
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.measurements.axes import same_viscosity
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.sensing.estimate import Estimate, blank_estimate
from mps_analysis.sensing.liquid import fitted_range_pa_s
from mps_analysis.sensing.match import Source
from mps_analysis.sensing.quantities import BY_STANDARDS, OF_THE_LIQUID, Quantity
from mps_analysis.sensing.standards import standards_of
from mps_analysis.sensing.unknowns import estimate_each, measurements
from mps_analysis.signal import Signal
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
    signals = [replace(_by_its_viscosity(signal, quantity), **stated) for signal in read_signals(inputs)]
    if not signals:
        raise InputError("There is no signal to estimate.")
    sources_for = partial(_sources_for, sources, quantity, is_chosen=tracer is not None)
    if quantity in OF_THE_LIQUID:
        # A fit that cannot serve is the caller's mistake, and no flaw of a sample.
        for signal in signals:
            fitted_range_pa_s(_fits(sources if len(sources) == 1 else sources_for(signal))[0])
    estimates = estimate_each(signals, quantity, sources_for, progress)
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


def _by_its_viscosity(signal: Signal, quantity: str) -> Signal:
    """A table may state a viscosity that its glycerol share does not give. A temperature needs the share."""
    if quantity == "temperature" or signal.viscosity_pa_s is None or signal.glycerol_vol_percent is None:
        return signal
    with suppress(InputError):
        mixed_pa_s = glycerol_viscosity_pa_s(signal.glycerol_vol_percent, temperature_of(signal))
        if same_viscosity(mixed_pa_s, signal.viscosity_pa_s):
            return signal
    return replace(signal, glycerol_vol_percent=None)


def _fits(sources: Iterable[Source]) -> list[Fit]:
    return [source for source in sources if isinstance(source, Fit)]


def _sources_for(
    sources: Sequence[Source], quantity: Quantity, signal: Signal, *, is_chosen: bool = False
) -> Sequence[Source]:
    """One fit, or the standards of one tracer. What is read off another tracer could be off by any factor."""
    if quantity == "mixture":
        return sources
    tracers = {source.tracer for source in sources}
    own = [source for source in sources if source.tracer == signal.tracer]
    is_unnamed = not (signal.tracer and all(tracers))
    if not own and len(tracers) == 1 and (is_chosen or is_unnamed):
        own = list(sources)
    if not own or len(_fits(own)) > 1:
        raise InputError(
            f"{signal.label} is of tracer {signal.tracer!r}, but the "
            f"{'fits' if _fits(sources) else 'standards'} are of "
            f"{', '.join(repr(source.tracer) for source in sources) or 'nothing'}. Give the sample "
            "one of those names, or choose one as the “tracer”."
        )
    return _fits(own) or own


def warnings_of(estimates: Sequence[Estimate]) -> list[str]:
    """Each text once, after its samples' names. A time series tells its first, and counts the rest."""
    names_by_text: dict[str, list[str]] = {}
    told: Counter[tuple[str, str]] = Counter()
    for number, each in enumerate(estimates, 1):
        name = each.sample or f"Sample {number}"
        told[name, each.status] += 1
        if told[name, each.status] == 1:
            for text in each.warnings:
                names_by_text.setdefault(text, []).append(name)
    firsts = [f"{listed(names, most=8)}: {text}" for text, names in names_by_text.items()]
    return firsts + [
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
    fits = _fits(named)

    def fit_for(signal: Signal) -> Sequence[Fit]:
        same = [fit for fit in (*fits, *own) if fit.tracer == signal.tracer]
        if len(fits) == 1 and not (signal.tracer and (same or fits[0].tracer)):
            return fits
        if not same:
            raise InputError(f"No fit is of its tracer, {signal.tracer or 'which it does not name'}.")
        return same[:1]

    unknown = [signal for signal in signals if signal.viscosity_pa_s is None]
    return estimate_each(unknown, "viscosity", fit_for, progress) if fits or own else []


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
    unknown, quantity = [signal for signal in signals if named or not signal.iron_kg], protocol.quantity
    try:
        sources = read_references(named or standards_of(signals), quantity)
    except InputError as refusal:
        return [blank_estimate(group, quantity, "", str(refusal)) for group in measurements(unknown)]
    return estimate_each(unknown, quantity, partial(_sources_for, sources, quantity), progress, limits_kg)
