"""Estimating any quantity of unknown samples, and what the estimates of one run share."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import median

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError, Remark, kind_of
from mps_analysis.measurements.screening import undoubted
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.modes.dilution import QUANTIFIED_SIGMAS
from mps_analysis.modes.levels import DETECTED_SIGMAS
from mps_analysis.progress import reporting
from mps_analysis.sensing.assays import AS_THE_UNKNOWN, assay
from mps_analysis.sensing.estimate import Estimate, blank_estimate, flagged
from mps_analysis.sensing.liquid import growth_of, liquid_of
from mps_analysis.sensing.match import Source, Unknown
from mps_analysis.sensing.quantities import OF_THE_LIQUID, Quantity
from mps_analysis.signal import Signal

# A sample whose own limit is this factor from the usual one was measured otherwise.
_OTHER_NOISE = 2.0


def estimate_each(
    signals: Iterable[Signal],
    quantity: Quantity,
    sources_for: Callable[[Signal], Sequence[Source]],
    progress: Progress | None = None,
    limits_kg: Mapping[str, float] | None = None,
) -> list[Estimate]:
    """Each sample gets an estimate or a reason at each of its times. `sources_for` may raise that reason.

    `limits_kg` are the detection limits that a dilution series found for its tracers.
    """
    estimates = []
    for group in reporting("Estimating", measurements(signals), progress):
        try:
            sources = sources_for(group[0])
        except InputError as refusal:
            estimates.append(blank_estimate(group, quantity, "", str(refusal)))
        else:
            estimates.append(_with_label_noted(estimate_sample(sources, group, quantity, progress), group[0]))
    usual_kg = _usual_limits_kg(estimates)
    return _with_neighbours([_graded(each, usual_kg, limits_kg or {}) for each in estimates])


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


def estimate_sample(
    sources: Sequence[Source],
    signals: Sequence[Signal],
    quantity: Quantity = "viscosity",
    progress: Progress | None = None,
) -> Estimate:
    """From the signals of one sample at one time, at any number of drives."""
    tracers = listed(source.tracer for source in sources if source.tracer)
    try:
        _require_same_origin(sources, signals)
        signals, notes = undoubted(signals)
    except InputError as refusal:
        return blank_estimate(signals, quantity, tracers, *refusal.args)
    unknown = Unknown(signals, sources, progress)
    blank = blank_estimate(signals, quantity, tracers, *notes, *dict.fromkeys(unknown.notes))
    blank = replace(blank, drives=unknown.drives)
    if not unknown.signals:
        return blank
    try:
        if quantity in OF_THE_LIQUID:
            return liquid_of(unknown, blank)
        return growth_of(unknown, blank) if quantity == "hydro" else assay(unknown, blank)
    except InputError as refusal:
        return flagged(blank, "unusable", str(refusal))


def _require_same_origin(sources: Sequence[Source], signals: Sequence[Signal]) -> None:
    """A simulation has neither the particles nor the receive chain of a real rig."""
    is_simulated = any(signal.simulated for signal in signals)
    if any(source.simulated != is_simulated for source in sources):
        ours, theirs = ("simulated", "measured") if is_simulated else ("measured", "simulated")
        text = f"It is {ours}, but its reference is {theirs}, so no number is given. Use a {ours} reference."
        raise InputError(Remark(text, "simulated"))


def _with_label_noted(found: Estimate, signal: Signal) -> Estimate:
    if found.quantity != "mixture" and signal.tracer and found.tracer and signal.tracer != found.tracer:
        note = f"It is labelled {signal.tracer}, but the fit is of {found.tracer}."
        if found.status == "ok":
            return flagged(found, "uncertain", note)
        return replace(found, warnings=(*found.warnings, note))
    return found


def _usual_limits_kg(estimates: Sequence[Estimate]) -> dict[Hashable, float]:
    """For each tracer and its drives."""
    limits_kg: dict[Hashable, list[float]] = defaultdict(list)
    for each in estimates:
        if each.detection_limit_kg:
            limits_kg[each.tracer, each.drives].append(each.detection_limit_kg)
    return {key: median(own_kg) for key, own_kg in limits_kg.items()}


def _graded(found: Estimate, usual_kg: Mapping[Hashable, float], limits_kg: Mapping[str, float]) -> Estimate:
    if not found.detection_limit_kg:
        return found
    shared_kg = _shared_limit_kg(found, usual_kg[found.tracer, found.drives])
    return _held_to(found, limits_kg.get(found.tracer) or shared_kg)


def _shared_limit_kg(found: Estimate, usual_kg: float) -> float:
    own_kg = found.detection_limit_kg or 0.0
    # A rich vial's noise holds the drive's own scatter, which says nothing of a blank.
    is_rich = (found.iron_kg or 0) > QUANTIFIED_SIGMAS * max(own_kg, usual_kg)
    return usual_kg if is_rich or 1 / _OTHER_NOISE < own_kg / usual_kg < _OTHER_NOISE else own_kg


def _held_to(found: Estimate, limit_kg: float) -> Estimate:
    """As the vials of a dilution series are graded."""
    found = replace(found, detection_limit_kg=limit_kg)
    if found.iron_interval_kg is None:
        return found
    if (found.iron_kg or 0) < limit_kg:
        bounded = replace(
            found,
            iron_kg=None,
            amount=None,
            amount_interval=None,
            iron_interval_kg=(0.0, max(found.iron_interval_kg[1], limit_kg)),
        )
        text = f"It is below the detection limit, which is {_ng(limit_kg)}, or the chamber was empty."
        return flagged(bounded, "no signal", text)
    if (found.iron_kg or 0) < (quantified_kg := limit_kg * QUANTIFIED_SIGMAS / DETECTED_SIGMAS):
        text = f"It is below the limit of quantification, which is {_ng(quantified_kg)}."
        return flagged(found, "uncertain", text)
    return found


def _ng(iron_kg: float) -> str:
    return f"{float(f'{iron_kg * 1e12:.2g}'):,.10g} ng of iron"


def _with_neighbours(estimates: Sequence[Estimate]) -> list[Estimate]:
    """Where the strong samples of a tracer are unlike its standards, so probably are the weak ones."""
    unlike = [each for each in estimates if any(kind_of(text) == "unlike" for text in each.warnings)]
    text = f"Stronger samples are unlike the standards, and its noise would hide that. {AS_THE_UNKNOWN}"
    told = []
    for each in estimates:
        residuals = [other.residual or 0 for other in unlike if other.tracer == each.tracer]
        is_hidden = each.status == "ok" and residuals and (each.residual or 0) > min(residuals) / 2
        told.append(flagged(each, "uncertain", text) if is_hidden else each)
    return told
