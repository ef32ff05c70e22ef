"""The Ms that sizes rest on. Signals show only a core's moment Ms Vc and its barrier K Vc."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.compounds import COMPOUNDS, Compound
from mps_analysis.errors import Remark
from mps_analysis.fitting.known import Known, KnownValue
from mps_analysis.fitting.observations import temperature_of
from mps_analysis.intervals import Z95
from mps_analysis.magnetometry import MOMENT_PER_IRON, Magnetometry, StaticCurve

# In the logarithm: how Ms differs between tracers of one compound, and the error of a mass and a VSM.
ASSUMED_LOG_SD, _MEASURED_LOG_SD = 0.18, 0.03
# Of the bulk's Ms. Beyond these, the mass is at fault.
_LEAST_SHARE, _MOST_SHARE = 0.1, 1.1
# A given Ms was measured too.
_MOST_LOG_GAP = 0.15
_NEAR_K = 40


@dataclass(frozen=True)
class Saturation:
    value_a_m: float
    source: str  # As in `Fit`.
    log_sd: float
    checks: tuple[KnownValue, ...] = ()
    notes: tuple[str, ...] = ()


def saturation_of(
    known: Known,
    measurements: Sequence[Magnetometry],
    temperature_k: float,
    scales: FloatArray,
    scales_log_sd: float,
) -> Saturation:
    """As given, or from static curves with a mass, or else the usual one. `scales` are their moments."""
    compound, (logs, notes) = (
        COMPOUNDS[known.compound],
        measured_logs(known, measurements, temperature_k, scales),
    )
    given_a_m = known.saturation_a_m
    if not logs:
        if given_a_m:
            return Saturation(given_a_m, "given", 0.0, notes=tuple(notes))
        return Saturation(compound.usual_saturation_a_m, "assumed", ASSUMED_LOG_SD, notes=tuple(notes))
    measured_a_m, log_sd = math.exp(np.mean(logs)), math.hypot(_MEASURED_LOG_SD, np.std(logs))
    if not given_a_m:
        return Saturation(measured_a_m, "measured", log_sd, notes=tuple(notes))
    reach = Z95 * math.hypot(log_sd, scales_log_sd)
    ends = measured_a_m * math.exp(-reach), measured_a_m * math.exp(reach)
    agrees = abs(math.log(given_a_m / measured_a_m)) < max(_MOST_LOG_GAP, reach)
    checks = (KnownValue("saturation", given_a_m, measured_a_m, ends, agrees),)
    if agrees:
        return Saturation(given_a_m, "given", 0.0, checks, tuple(notes))
    return Saturation(measured_a_m, "measured", log_sd, checks, tuple(notes))


def measured_logs(
    known: Known, measurements: Sequence[Magnetometry], temperature_k: float, scales: FloatArray
) -> tuple[list[float], list[str]]:
    """ln Ms from each static curve that gives one near this temperature, and notes on absurd ones."""
    compound, logs, notes = COMPOUNDS[known.compound], [], []
    for each, scale in zip(measurements, scales.tolist(), strict=True):
        per_moment = _per_moment(each, compound)
        if not per_moment or abs(temperature_of(each) - temperature_k) > _NEAR_K:
            continue
        found_a_m, bulk_a_m = scale * per_moment, compound.bulk_saturation_a_m
        if _LEAST_SHARE * bulk_a_m < found_a_m < _MOST_SHARE * bulk_a_m:
            logs.append(math.log(found_a_m))
        else:
            text = (
                f"{each.label} would give an Ms of {found_a_m / 1e3:.3g} kA/m, where bulk {known.compound} "
                f"has {bulk_a_m / 1e3:g}. Check its mass, and the “material”. That Ms is not used."
            )
            notes.append(Remark(text, "mass"))
    return logs, list(notes)


def _per_moment(measurement: Magnetometry, compound: Compound) -> float | None:
    """What turns a curve's saturation moment into Ms. None without a mass."""
    if not isinstance(measurement, StaticCurve):
        return None
    if measurement.unit == MOMENT_PER_IRON:
        return compound.iron_kg_m3
    if measurement.unit == "A m²/kg":
        return compound.density_kg_m3
    if measurement.unit != "A m²":
        return compound.iron_kg_m3 if measurement.unit == "A m²/kg Fe" else None
    if measurement.iron_kg:
        return compound.iron_kg_m3 / measurement.iron_kg
    return compound.density_kg_m3 / measurement.mass_kg if measurement.mass_kg else None


def even_normals(count: int, seed: int) -> FloatArray:
    """Evenly spread quantiles in a random order, so that few draws give the whole interval."""
    quantiles = [NormalDist().inv_cdf((place + 0.5) / count) for place in range(count)]
    return np.random.default_rng(seed).permutation(quantiles)
