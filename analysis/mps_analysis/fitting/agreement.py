"""Whether separate sources agree on a size: two kinds of measurement, or the data and what was known."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mps_analysis.dictionary import populations
from mps_analysis.errors import Remark
from mps_analysis.fitting.known import Known, KnownValue
from mps_analysis.fitting.rows import Prior
from mps_analysis.fitting.search import Found, shares_of
from mps_analysis.fitting.sizes import model_doubt
from mps_analysis.intervals import Z95

_DRAWS = 200
# In standard deviations: chance parts two sound values this far once in a hundred times.
_MOST_APART = 2.6
_USUAL_TEM_SD, _USUAL_DLS_SD = 0.05, 0.1
# In the logarithm: what two sound instruments make of one size.
_BETWEEN_INSTRUMENTS = 0.07
# An interval wider than this factor says nothing.
_LOOSEST = 4.0
_NAMES = {"tem": "median by TEM", "dls": "Z-average by DLS", "saturation": "Ms"}


class _Estimate(NamedTuple):
    log_size: float
    log_sd: float

    @property
    def size_nm(self) -> float:
        return 1e9 * math.exp(self.log_size)

    def agrees_with(self, other: "_Estimate", log_sd: float = 0.0) -> bool:
        return abs(self.log_size - other.log_size) < _MOST_APART * math.hypot(
            self.log_sd, other.log_sd, log_sd
        )


def _estimate(found: Sequence[Found], size: populations.Size) -> _Estimate:
    generator, best, logs = np.random.default_rng(0), found[0], []
    for each, share in zip(found, shares_of(found), strict=True):
        parameters = each.population.drawn(math.ceil(share * _DRAWS), generator)[:, 1:]
        logs.append(populations.log_size(size, each.linear.rows.grid, parameters))
    log_size = float(populations.log_size(size, best.linear.rows.grid, best.solution.populations))
    misfit = max(spread for name, spread in best.solution.spreads.items() if name.endswith("misfit"))
    doubt = model_doubt("core" if size in ("core", "tem") else "hydro", misfit)
    return _Estimate(log_size, math.sqrt(np.mean((np.concatenate(logs) - log_size) ** 2) + doubt**2))


def contradictions(alone: Sequence[tuple[str, Sequence[Found]]]) -> list[str]:
    """`alone` names each kind of measurement, with what it gives by itself."""
    if len(alone) < 2:
        return []
    sizes: dict[populations.Size, str] = {"core": "core", "hydro": "hydrodynamic"}
    for size, word in sizes.items():
        estimates = [(name, _estimate(found, size)) for name, found in alone]
        for (name, one), (other_name, other) in combinations(estimates, 2):
            if not one.agrees_with(other, _BETWEEN_INSTRUMENTS):
                text = (
                    f"The measurements contradict each other. {name}: a {word} diameter near "
                    f"{one.size_nm:.3g} nm. {other_name}: {other.size_nm:.3g} nm. "
                    "Check that they are of one tracer, and their units, or fit them apart."
                )
                return [Remark(text, "contradiction")]
    return []


def checked_sizes(
    known: Known, found: Sequence[Found], saturation_log_sd: float
) -> tuple[list[KnownValue], list[Prior]]:
    """Each given size beside the data's own, and those that agree as priors."""
    checks, priors = [], []
    givens: list[tuple[populations.Size, float | None, float | None, float, float]] = [
        ("tem", known.tem_m, known.tem_sd_m, _USUAL_TEM_SD, saturation_log_sd / 3),
        ("dls", known.dls_m, known.dls_sd_m, _USUAL_DLS_SD, (known.viscosity_uncertainty or 0) / 3),
    ]
    # The data show a core only times Ms, and a hydrodynamic volume only times the viscosity.
    for size, given_m, sd_m, usual_sd, hidden_sd in givens:
        if given_m is None:
            continue
        given, own = (
            _Estimate(math.log(given_m), sd_m / given_m if sd_m else usual_sd),
            _estimate(found, size),
        )
        agrees, reach = own.agrees_with(given, hidden_sd), math.exp(Z95 * math.hypot(own.log_sd, hidden_sd))
        if reach**2 > _LOOSEST and agrees:
            checks.append(KnownValue(size, given_m, None, None, agrees))
        else:
            fitted_m = math.exp(own.log_size)
            checks.append(KnownValue(size, given_m, fitted_m, (fitted_m / reach, fitted_m * reach), agrees))
        if agrees:
            priors.append(Prior(size, given.log_size, math.hypot(given.log_sd, hidden_sd)))
    return checks, priors


def checked_viscosities(known: Known, best: Found) -> list[KnownValue]:
    """Only the vials' scatter shows in the signals, and not an error that they share."""
    if known.viscosity_uncertainty is None:
        return []
    is_seen = best.freedoms.get("vial viscosity", 0) > 1
    fitted = best.solution.spreads["vial viscosity"] if is_seen else None
    agrees = (fitted or 0) < _MOST_APART * known.viscosity_uncertainty
    return [KnownValue("viscosity_uncertainty", known.viscosity_uncertainty, fitted, None, agrees)]


def disagreement(check: KnownValue) -> Remark:
    assert check.fitted is not None, "only data that say something can disagree"
    if check.name == "viscosity_uncertainty":
        text = f"The viscosities are given to {check.given:.1%}, but the vials scatter by {check.fitted:.1%}."
        return Remark(f"{text} The intervals follow the vials.", "known")
    factor, unit = (1e-3, "kA/m") if check.name == "saturation" else (1e9, "nm")
    return Remark(
        f"The data contradict the given {_NAMES[check.name]} of {check.given * factor:.3g} {unit}: alone "
        f"they give {check.fitted * factor:.3g} {unit}. The given value was not used.",
        "known",
    )
