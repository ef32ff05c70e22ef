"""What the estimates of one run share: a detection limit, and a mismatch that only strong samples show."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median

from mps_analysis.errors import kind_of
from mps_analysis.modes.dilution import QUANTIFIED_SIGMAS
from mps_analysis.modes.levels import DETECTED_SIGMAS
from mps_analysis.sensing.estimate import Estimate, flagged

AS_THE_UNKNOWN = "Make the standards as the unknown is made."
# A sample whose own limit is this factor from the usual one was measured otherwise.
_OTHER_NOISE = 2.0


def graded(estimates: Sequence[Estimate], limits_kg: Mapping[str, float] | None = None) -> list[Estimate]:
    """`limits_kg` are those that a dilution series found for its tracers."""
    limited = [
        _held_to(each, (limits_kg or {}).get(each.tracer) or _shared_limit_kg(each, estimates))
        if each.detection_limit_kg
        else each
        for each in estimates
    ]
    return _with_neighbours(limited)


def _shared_limit_kg(found: Estimate, estimates: Sequence[Estimate]) -> float:
    own_kg = found.detection_limit_kg or 0.0
    usual_kg = median(
        each.detection_limit_kg
        for each in estimates
        if each.detection_limit_kg and (each.tracer, each.drives) == (found.tracer, found.drives)
    )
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
