"""Putting a `Fit` together from the best solution and the draws."""

from collections import Counter

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.dictionary.curve import Curve, curve_range_pa_s
from mps_analysis.drive import Drive
from mps_analysis.fitting.forward import Forward
from mps_analysis.fitting.members import drives_with_deviations
from mps_analysis.fitting.observations import Observations, viscosity_of
from mps_analysis.fitting.options import FitOptions
from mps_analysis.fitting.parts import Best, DriveFit, Ensemble, Members, SampleFit
from mps_analysis.fitting.result import Fit
from mps_analysis.magnetometry import SusceptibilitySpectrum
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.models import MODELS

# χ² by which a change must show to count as seen.
_VISIBLE_COST = 4.0


def assembled(
    observations: Observations,
    forward: Forward,
    options: FitOptions,
    best: Best,
    draws: Members | None,
    spreads: dict[str, FloatArray],
) -> Fit:
    """`spreads` holds each draw's, by family."""
    groups = [best.member, *([draws] if draws else [])]
    # A draw's own total would hang on its smallest cores, which give no signal.
    totals = np.concatenate(
        [np.full(len(each.gains), np.median(each.numbers.sum(axis=1))) for each in groups]
    )
    weights = np.vstack([each.numbers for each in groups]) / totals[:, None]
    transfers = np.vstack([each.transfers for each in groups]) * totals[:, None]
    if isinstance(options.transfer, MeasuredTransfer):
        transfers *= options.transfer.at(observations.frequencies_hz)
    noise_ratio, misfit_share = _misfit(observations, best)
    generator, indices = np.random.default_rng(1), np.flatnonzero(weights.any(axis=0))
    scatters = [spreads.get(name, np.zeros(options.draws)) for name in ("vial gain", "vial viscosity")]
    ensemble = Ensemble(
        indices=indices,
        weights=weights[:, indices].astype(float if options.is_papers else np.float32, order="C"),
        strengths=best.strengths[indices],
        gains=np.concatenate([each.gains for each in groups]) * totals,
        delays_s=np.concatenate([each.delays_s for each in groups]),
        new_samples=np.transpose(scatters) * generator.standard_normal((options.draws, 2)),
        misfit_share=misfit_share,
        chain=np.vstack([each.chain for each in groups]),
        spreads=tuple(spreads.items()),
    )
    spanned, ratios = forward.spanned(weights[0], np.zeros(len(observations.vials))), np.exp(best.log_errors)
    temperature_k = forward.temperature_k
    is_hidden = (best.costs * totals[0] ** 2).reshape(options.grid.shape).max(axis=(1, 2)) < _VISIBLE_COST
    return Fit(
        options=options,
        signals=observations.signals_with_noise,
        spanned_values=tuple(spanned[rows] for rows in observations.rows_of),
        fitted_values=tuple(best.fitted[rows] for rows in observations.rows_of),
        samples=tuple(
            SampleFit(vial.sample, viscosity_of(vial), *ratios[:, i].tolist())
            for i, vial in enumerate(observations.vials)
        ),
        drive_fits=tuple(
            _drive_fit(drive, temperature_k, observations, forward, options, weights, transfers)
            for drive in dict.fromkeys(signal.drive for signal in observations.signals)
        ),
        ensemble=ensemble,
        temperature_k=temperature_k,
        iron_kg=observations.iron_kg,
        noise_ratio=noise_ratio,
        gain_scatter=float(best.scatters[0]),
        viscosity_scatter=float(best.scatters[1]),
        is_underdetermined=best.is_underdetermined,
        unseen_sizes=_unseen_sizes(observations, options),
        hidden_core_m=max(np.array(options.grid.cores_m)[is_hidden].tolist(), default=None),
    )


def _misfit(observations: Observations, best: Best) -> tuple[float | None, float]:
    """The errors over the noise, and the share of the signals that neither the fit nor the noise explains."""
    if not observations.signals:
        return None, 0.0
    errors = observations.values - np.array([best.fitted, best.foreseen])
    (left, missed), noise = np.abs(errors) ** 2 / best.freedom_share, observations.noise
    excess = max(missed.sum() - (0 if noise is None else noise @ noise), 0)
    ratio = None if noise is None else float(np.sqrt(np.mean(left / noise**2)))
    return ratio, float(np.sqrt(excess) / np.linalg.norm(observations.values))


def _drive_fit(
    drive: Drive,
    temperature_k: float,
    observations: Observations,
    forward: Forward,
    options: FitOptions,
    weights: FloatArray,
    transfers: ComplexArray,
) -> DriveFit:
    owners = [i for i, signal in enumerate(observations.signals) if signal.drive == drive]
    usual = Counter(forward.nominal_conditions[i] for i in owners)
    condition = max(usual, key=lambda candidate: (candidate.temperature_k == temperature_k, usual[candidate]))
    harmonics, first = np.unique(
        np.concatenate([observations.signals[i].harmonics for i in owners]), return_index=True
    )
    rows = np.concatenate([observations.rows_of[i] for i in owners])[first]
    slots, noise = observations.slots[rows], observations.noise
    reach = curve_range_pa_s([viscosity_of(signal) for signal in observations.signals])
    # The atlas gives the draws' curves at once, so only those that had to be solved are kept.
    kept = weights[:1] if forward.dictionary.is_in_atlas(condition) else weights
    return DriveFit(
        drive=drive,
        window=condition.window,
        temperature_k=condition.temperature_k,
        curve=Curve.from_spans(
            lambda at: forward.tables[condition].span(kept, at, harmonics), harmonics, reach
        ),
        transfers=transfers[:, rows],
        noise=None if noise is None else np.array([np.median(noise[observations.slots == s]) for s in slots]),
        has_deviations=drive in drives_with_deviations(observations, options),
    )


def _unseen_sizes(observations: Observations, options: FitOptions) -> tuple[str, ...]:
    model, (_, coatings, anisotropies) = MODELS[options.model], options.grid.shape
    spectra = [each for each in observations.magnetometry if isinstance(each, SusceptibilitySpectrum)]
    viscosities = [each.viscosity_pa_s or np.inf for each in observations.vials + spectra]
    can_turn = model.feels_viscosity and np.isfinite(viscosities).any()
    is_unseen = {
        "hydro": coatings > 1 and not can_turn,
        "anisotropy": anisotropies > 1 and not (model.feels_anisotropy and viscosities),
    }
    return tuple(name for name, unseen in is_unseen.items() if unseen)
