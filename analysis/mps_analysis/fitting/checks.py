"""Plain warnings about a finished fit."""

import math

import numpy as np

from mps_analysis.dictionary.marginals import QUANTITIES
from mps_analysis.errors import Remark
from mps_analysis.fitting.findings import UNDERDETERMINED
from mps_analysis.fitting.result import Fit
from mps_analysis.fitting.sizes import is_wide, size_distribution
from mps_analysis.fitting.verdict import POOR_RESIDUAL, SLIPS
from mps_analysis.measurements.screening import is_measured_here
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.models.validity import outside_range

_HIGH_NOISE_RATIO = 5.0
# Amplifiers, vials and the model itself are no better than this, however small the noise.
_USUAL_RESIDUAL = 0.005
_MOSTLY_NOISE = 0.3
_ODD_SAMPLE, _CONTRADICTION = 1.15, 1.6
# Of the signal: too much for one end of a grid.
_PILE = 0.25


def causes(fit: Fit) -> list[str]:
    """What may spoil the fit. A known slip explains weight at the edge and odd vials, so those go untold."""
    if fit.is_underdetermined:
        return [UNDERDETERMINED]
    if fit.verdict.kind in SLIPS:
        return []
    return [*(_edges(fit) or _odd_samples(fit)), *_solver_range(fit)]


def symptoms(fit: Fit) -> list[str]:
    notes: list[str] = [Remark(text, "residual") for text in _residual(fit) + _poorly_fitted(fit)]
    if fit.verdict.has_sizes:
        notes += [Remark(text, "sizes") for text in _loose_sizes(fit)]
    return notes


def _poorly_fitted(fit: Fit) -> list[str]:
    return [
        f"{each.label} is fitted poorly: its residual is {each.residual:.2%}."
        for each in fit.magnetometry
        if (each.residual or 0) > POOR_RESIDUAL
    ]


def _residual(fit: Fit) -> list[str]:
    if not fit.signals:
        return []
    ratio, residual = fit.noise_ratio, f"The residual is {fit.residual:.2%}"
    if ratio is None:
        is_poor = fit.residual > POOR_RESIDUAL
        return [f"{residual}, so the model describes these data poorly.{_remedies(fit)}"] if is_poor else []
    if ratio > _HIGH_NOISE_RATIO and fit.residual > _USUAL_RESIDUAL:
        return [f"{residual}, or {ratio:.0f} times the noise: the model misses part of it.{_remedies(fit)}"]
    if fit.residual > _MOSTLY_NOISE:
        return [f"{residual}, and much of it is noise. Use more iron or more averaging."]
    return []


def _remedies(fit: Fit) -> str:
    options = fit.options
    if fit.verdict.kind in SLIPS:
        return ""
    stated = "viscosities, temperatures and iron masses"
    if not is_measured_here(fit.signals):
        stated += f", the phase convention and the “window” ({fit.window(fit.drives[0]).label} here)"
    is_chosen = options.is_papers or options.transfer in ("delay", "shared")
    return f" Check the stated {stated}." + (" Or fit with default options." if is_chosen else "")


def _odd_samples(fit: Fit) -> list[str]:
    """Against the other samples, since one that is far off drags their common scale along."""
    if not fit.samples:
        return []
    gain = float(np.median([sample.gain for sample in fit.samples]))
    ratio = float(np.median([sample.viscosity_ratio for sample in fit.samples]))
    without_iron = {(s.sample, s.viscosity_pa_s) for s in fit.signals if s.iron_kg is None and fit.iron_kg}
    notes = []
    for sample in fit.samples:
        name = sample.name or f"The sample of {sample.viscosity_pa_s * 1e3:.4g} mPa s"
        is_stated = (sample.name, sample.viscosity_pa_s) not in without_iron
        if is_stated and abs(math.log(sample.gain / gain)) > math.log(_ODD_SAMPLE):
            notes.append(
                f"{name} gives {sample.gain / gain:.2f} times the signal that the other samples lead one to "
                "expect. Check its iron mass and its place in the coil."
            )
        if abs(math.log(sample.viscosity_ratio / ratio)) > math.log(_ODD_SAMPLE):
            notes.append(
                f"{name} behaves as if its viscosity were {sample.viscosity_ratio / ratio:.2f} times the "
                "stated one. Check its mixture and its temperature."
            )
    ratios = [sample.viscosity_ratio for sample in fit.samples]
    if max(ratios) > _CONTRADICTION * min(ratios) and not fit.options.as_stated:
        text = (
            "The stated viscosities contradict each other, and the vials are too few to tell which is wrong."
        )
        return [Remark(f"{text} Check the labels, or fit them “as stated”.", "label")]
    return [Remark(text, "gain") for text in notes]


def _loose_sizes(fit: Fit) -> list[str]:
    if len(fit.signals) == 1 and not fit.has_population:
        return ["The data do not fix any size: that takes several drives or viscosities."]
    notes = []
    for quantity, (name, unit, factor) in QUANTITIES.items():
        sizes = size_distribution(fit, quantity, "volume")
        if quantity in fit.unseen_sizes:
            notes.append(f"The data do not fix the {name}: in this model, they do not depend on it.")
        elif not sizes.is_fixed and sizes.interval:
            low, high = (end * factor for end in sizes.interval)
            notes.append(
                f"The data do not fix the {name}: its median by volume may lie anywhere from {low:.3g} to "
                f"{high:.3g} {unit}{' or beyond the grid' if sizes.reaches_grid_end else ''}."
            )
    if fit.options.transfer == "free" and "hydro" in fit.unseen_sizes:
        notes.append("With no effect of viscosity, a free transfer function does all the fitting.")
    return notes


def _edges(fit: Fit) -> list[str]:
    grid, piles = fit.options.grid, []
    weights = fit.signal_weights.reshape(grid.shape)
    # The other ends of a fit's own grid are limits: a bare, a fixed, a soft or a rigid particle.
    for axis, (quantity, (name, unit, factor)) in enumerate(
        list(QUANTITIES.items())[: 1 if grid.is_fitted else 3]
    ):
        shares, values = np.moveaxis(weights, axis, 0).sum(axis=(1, 2)), grid.axes[axis]
        for end, word in (0, "smallest"), (-1, "largest"):
            # Where a size may be anything, it is chance that puts weight at an end.
            is_piled = shares[end] > max(_PILE, 2 / len(values))
            if is_piled and not is_wide(quantity, size_distribution(fit, quantity, "signal").interval):
                size = f"{'coating' if quantity == 'hydro' else name} ({values[end] * factor:g} {unit})"
                piles.append(f"{shares[end]:.0%} at the {word} {size}")
    if not piles:
        return []
    way_out = "No fit reaches further." if grid.is_fitted else "Widen it, or fit with default options."
    text = (
        "The particles seem to lie outside the grid. Weight piles up at the grid's edge: of the signal, "
        f"{listed(piles, most=6)}. {way_out}"
    )
    return [Remark(text, "grid")]


def _solver_range(fit: Fit) -> list[str]:
    if not (errors := fit.unchecked_drives):
        return []
    drive, advice = max(errors, key=errors.__getitem__), "That shifts sizes more than predictions."
    return [outside_range(drive, "the particles that carry weight", errors[drive], advice)]
