"""The Ms that sizes rest on. Signals show only a core's moment Ms Vc and its barrier K Vc."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
_WAY_OUT = (
    "`mpsctl import` can give a curve in A m² its “iron”, or its cores' “mass”. If its mass is that of the "
    "cores alone, give it a column `mass_is_of_cores` that holds 1."
)
_AT_LEAST = Remark(
    f"Ms rests on a mass that may include a coating, so its interval reaches up to the bulk's. {_WAY_OUT}",
    "least Ms",
)


@dataclass(frozen=True)
class Saturation:
    value_a_m: float
    source: str  # As in `Fit`.
    log_sd: float
    checks: tuple[KnownValue, ...] = ()
    notes: tuple[str, ...] = ()
    downward_log_sd: float | None = None  # Where it may be much higher, but hardly lower.

    def log_errors(self, count: int) -> FloatArray:
        normals = even_normals(count, seed=3)
        return normals * np.where(normals > 0, self.log_sd, self.downward_log_sd or self.log_sd)


def saturation_of(
    known: Known,
    measurements: Sequence[Magnetometry],
    temperature_k: float,
    scales: FloatArray,
    scales_log_sd: float,
) -> Saturation:
    """As given, or from static curves with a mass, or else the usual one. `scales` are their moments."""
    compound, given_a_m = COMPOUNDS[known.compound], known.saturation_a_m
    logs, notes, is_least = measured_logs(known, measurements, temperature_k, scales)
    if not logs:
        if given_a_m:
            return Saturation(given_a_m, "given", 0.0, notes=tuple(notes))
        return Saturation(compound.usual_saturation_a_m, "assumed", ASSUMED_LOG_SD, notes=tuple(notes))
    measured_a_m, log_sd = math.exp(np.mean(logs)), math.hypot(_MEASURED_LOG_SD, np.std(logs))
    headroom = math.log(compound.bulk_saturation_a_m / measured_a_m) if is_least else 0.0
    told = (*notes, _AT_LEAST) if is_least else tuple(notes)
    measured = Saturation(measured_a_m, "measured", max(log_sd, headroom / Z95), (), told, log_sd)
    if not given_a_m:
        return measured
    reach = Z95 * math.hypot(log_sd, scales_log_sd)
    ends = measured_a_m * math.exp(-reach), measured_a_m * math.exp(max(reach, headroom))
    gap = max(_MOST_LOG_GAP, reach)
    agrees = -gap < math.log(given_a_m / measured_a_m) < max(gap, headroom)
    checks = (KnownValue("saturation", given_a_m, measured_a_m, ends, agrees),)
    if agrees:
        return Saturation(given_a_m, "given", 0.0, checks, tuple(notes))
    return replace(measured, checks=checks)


def measured_logs(
    known: Known, measurements: Sequence[Magnetometry], temperature_k: float, scales: FloatArray
) -> tuple[list[float], list[str], bool]:
    """ln Ms from each curve that gives one near this temperature, notes, and whether Ms may be higher."""
    compound, notes = COMPOUNDS[known.compound], []
    exact: list[float] = []
    least: list[float] = []
    # A whole sample's mass that gives less than tracers usually have is more likely not the cores'.
    lowest_usual_a_m = compound.usual_saturation_a_m * math.exp(-Z95 * ASSUMED_LOG_SD)
    for each, scale in zip(measurements, scales.tolist(), strict=True):
        per_moment = _per_moment(each, compound)
        if not per_moment or abs(temperature_of(each) - temperature_k) > _NEAR_K:
            continue
        found_a_m, bulk_a_m = scale * per_moment, compound.bulk_saturation_a_m
        is_of_sample = isinstance(each, StaticCurve) and each.has_only_sample_mass
        if is_of_sample and found_a_m < lowest_usual_a_m:
            text = (
                f"{each.label} would give an Ms of only {found_a_m / 1e3:.3g} kA/m, so its mass seems to "
                f"include a coating or a liquid. That Ms is not used. {_WAY_OUT}"
            )
            notes.append(Remark(text, "sample mass"))
        elif _LEAST_SHARE * bulk_a_m < found_a_m < _MOST_SHARE * bulk_a_m:
            (least if is_of_sample else exact).append(math.log(found_a_m))
        else:
            text = (
                f"{each.label} would give an Ms of {found_a_m / 1e3:.3g} kA/m, where bulk {known.compound} "
                f"has {bulk_a_m / 1e3:g}. Check its mass, and the “material”. That Ms is not used."
            )
            notes.append(Remark(text, "mass"))
    return exact or least, list(notes), bool(least and not exact)


def _per_moment(measurement: Magnetometry, compound: Compound) -> float | None:
    """What turns a curve's saturation moment into Ms. None without a mass."""
    if not isinstance(measurement, StaticCurve):
        return None
    if measurement.unit == MOMENT_PER_IRON:
        return compound.iron_kg_m3
    if measurement.unit == "A m²/kg":
        return compound.density_kg_m3
    if measurement.unit != "A m²":
        return None
    if measurement.iron_kg:
        return compound.iron_kg_m3 / measurement.iron_kg
    return compound.density_kg_m3 / measurement.mass_kg if measurement.mass_kg else None


def even_normals(count: int, seed: int) -> FloatArray:
    """Evenly spread quantiles in a random order, so that few draws give the whole interval."""
    quantiles = [NormalDist().inv_cdf((place + 0.5) / count) for place in range(count)]
    return np.random.default_rng(seed).permutation(quantiles)
