"""Plain warnings about a finished fit."""

import math

import numpy as np

from mps_analysis.errors import Remark
from mps_analysis.fitting.convention import is_measured_here
from mps_analysis.fitting.estimator import MODEL_ERROR
from mps_analysis.fitting.result import UNDERDETERMINED, Fit
from mps_analysis.fitting.selection import listed
from mps_analysis.fitting.sizes import QUANTITIES, WEIGHTINGS, size_distribution

_HIGH_NOISE_RATIO = 5.0
_HIGH_RESIDUAL = 0.05
_MOSTLY_NOISE = 0.3
_WIDE_INTERVAL = 1.5
_EDGE_SHARE = 0.25
_ODD_SAMPLE = 1.15
_SAMPLES_FOR_SCATTER = 3
_AXES = (("core", "core diameter"), ("hydro", "coating"), ("anisotropy", "anisotropy"))


def check(fit: Fit) -> list[str]:
    if fit.is_underdetermined:
        return [Remark(UNDERDETERMINED, "underdetermined"), *(Remark(t, "residual") for t in _residual(fit))]
    checks = {
        "residual": _residual,
        "sample": _odd_samples,
        "sizes": _loose_sizes,
        "grid": _edges,
        "few-samples": _few_samples,
    }
    return [Remark(text, kind) for kind, find in checks.items() for text in find(fit)]


def _residual(fit: Fit) -> list[str]:
    ratio = fit.noise_ratio
    if ratio is None:
        if fit.residual > _HIGH_RESIDUAL:
            poorly = f"The residual is {fit.residual:.1%}, so the model describes these data poorly."
            return [f"{poorly} {_remedies(fit)}"]
    elif ratio > _HIGH_NOISE_RATIO and fit.residual > MODEL_ERROR:
        return [
            f"The residual ({fit.residual:.2%}) is {ratio:.0f} times the noise, so the model misses part of "
            f"these data. {_remedies(fit)}"
        ]
    elif fit.residual > _MOSTLY_NOISE:
        return [
            f"The residual is {fit.residual:.0%}: much of these data is noise, and sizes are less sure than "
            "their intervals say. Use more iron or more averaging, or lower --highest-harmonic."
        ]
    return []


def _remedies(fit: Fit) -> str:
    stated = "viscosities, temperatures and iron masses"
    if not is_measured_here(fit.signals):
        stated += f", the phase convention and the --window ({fit.window(fit.drives[0]).label} here)"
    tries = ["--method joint (alternating converges slowly)"] * (fit.options.method != "joint")
    tries += ["--sample-viscosities"] * (len(fit.samples) > 1 and not fit.options.sample_viscosities)
    tries += ["a freer transfer function"] * (fit.options.transfer != "free")
    return f"Check the stated {stated}. Or try {', or '.join([*tries, 'a finer or wider grid'])}."


def _odd_samples(fit: Fit) -> list[str]:
    """Against the other samples, since one that is far off drags their common scale along."""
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
    return notes


def _loose_sizes(fit: Fit) -> list[str]:
    notes, by_number_only = [], []
    for quantity, (name, unit, factor) in QUANTITIES.items():
        if quantity in fit.unseen_sizes:
            notes.append(f"The data do not fix the {name}: in this model, these signals do not depend on it.")
            continue
        bounds = {weighting: size_distribution(fit, quantity, weighting).interval for weighting in WEIGHTINGS}
        wide = {
            weighting: f"from {ends[0] * factor:.3g} to {ends[1] * factor:.3g} {unit}"
            for weighting, ends in bounds.items()
            if ends and ends[1] > _WIDE_INTERVAL * ends[0]
        }
        if "signal" in wide:
            spans = " and ".join(f"{span} by {weighting}" for weighting, span in wide.items())
            notes.append(f"The data do not fix the {name}: its median may lie anywhere {spans}.")
        elif wide:
            by_number_only.append(f"{name} {wide['number']}")
    if by_number_only:
        notes.append(
            f"The data do not fix every median by number ({listed(by_number_only)}). Quote by signal."
        )
    if fit.options.transfer == "free" and "hydro" in fit.unseen_sizes:
        notes.append(
            "This model does not depend on viscosity, so a free transfer function does all the fitting and "
            "the weights mean nothing. Use --transfer delay to test the model."
        )
    return notes


def _edges(fit: Fit) -> list[str]:
    grid = fit.options.grid
    weights = fit.signal_weights.reshape(grid.shape)
    piles = []
    for axis, values in enumerate((grid.cores_m, grid.coatings_m, grid.anisotropies_j_m3)):
        quantity, name = _AXES[axis]
        _, unit, factor = next(entry for key, entry in QUANTITIES.items() if key == quantity)
        shares = np.moveaxis(weights, axis, 0).sum(axis=(1, 2))
        for end, word in ((np.argmin(values), "smallest"), (np.argmax(values), "largest")):
            is_pile = shares[end] > max(_EDGE_SHARE, 2 / len(values))
            if is_pile and quantity not in fit.unseen_sizes:
                piles.append(f"{shares[end]:.0%} at the {word} {name} ({values[end] * factor:g} {unit})")
    if not piles:
        return []
    return [
        f"Weight piles up at the grid's edge: of the signal, {listed(piles, most=6)}. The particles may lie "
        "outside the grid; widen it before you quote sizes."
    ]


def _few_samples(fit: Fit) -> list[str]:
    if not fit.options.draws or len(fit.samples) >= _SAMPLES_FOR_SCATTER:
        return []
    if len(fit.samples) == 1:
        return ["With one sample, the intervals cannot include the scatter between samples."]
    return ["With two samples, the scatter between samples in the intervals is mostly assumed."]
