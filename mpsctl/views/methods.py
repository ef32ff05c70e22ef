"""A manuscript's methods paragraph. Each sentence is read off the fit, so it says only what that fit did."""

import math
from collections.abc import Iterator, Sequence
from importlib.metadata import version

import numpy as np

from mps_analysis.drive import Drive, Window
from mps_analysis.errors import InputError, kind_of
from mps_analysis.fitting import Fit
from mps_analysis.fitting.known import KnownValue
from mps_analysis.fitting.saturation import ASSUMED_LOG_SD
from mps_analysis.fitting.sizes import QUANTITIES, populations_of, saturation
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.magnetometry import Magnetometry
from mps_analysis.models import MODELS
from mps_analysis.particles import DEFAULT_TEMPERATURE_K
from mps_analysis.signal import Signal
from mps_analysis.value import percent
from mpsctl.display.numbers import counted, in_a_row, rounded
from mpsctl.storage.fit_file import Fits, read_fits

_PAPER = (
    "A. Alpman, M. Utkur and E. U. Saritas, “A Model-Based Dictionary Approach for Magnetic Nanoparticle "
    "Signal Prediction”, arXiv:2509.01127"
)
_CHENG = "Cheng, Ind. Eng. Chem. Res. 47 (2008) 3285"
_COUPLED = "the Fokker-Planck equation of coupled Brown and Néel rotation (Shliomis and Stepanov's egg model)"
_DYNAMICS = {
    "coupled": f"{_COUPLED}, reduced to jumps between two wells that are each in equilibrium",
    "coupled-full": _COUPLED,
    "brown": "the Fokker-Planck equation of Brown rotation alone",
    "neel-blocked": "Néel jumps between two wells, with the easy axes fixed at random",
    "neel-aligned": "the Fokker-Planck equation of Néel rotation, with the easy axes fixed along the field",
    "langevin": "the Langevin function, with no relaxation",
}
TRANSFERS = {
    "smooth": "was fitted as a smooth function of frequency",
    "free": "was fitted as one complex number for each harmonic of each drive",
    "shared": "was fitted as one complex number for each frequency",
    "delay": "was fitted as a gain and a delay",
    "flat": "was taken as flat, with a fitted gain",
    "measured": "was taken from a calibration, with a fitted gain",
}
_SOURCES_OF_MS = {
    "assumed": "was assumed to be",
    "given": "was given as",
    "measured": "was found from the static magnetisation and the stated mass to be",
    "tem": "was inferred from the TEM median and the fitted moments to be",
}
# What each is called, its unit, and the factor from SI.
_KNOWN = {
    "tem": ("median core diameter by TEM", " nm", 1e9),
    "dls": ("Z-average by DLS", " nm", 1e9),
    "saturation": ("Ms", " kA/m", 1e-3),
    "viscosity_uncertainty": ("uncertainty of the viscosities", "%", 100),
}
_MOST_NAMED = 6


def methods_paragraph(fits: Fits) -> str:
    """For a manuscript: the data, the model, the assumed values, the version and the citations.

    fits: a `Fit`, several, or a fit file. Each gets a paragraph.
    """
    return "\n\n".join(map(_paragraph, read_fits(fits)))


def has_methods(fit: Fit) -> bool:
    return fit.statement is None and fit.verdict.has_predictions


def _paragraph(fit: Fit) -> str:
    fit.verdict.require_predictions()
    if fit.statement:
        raise InputError("This tracer was stated, and not fitted, so it has no methods to describe.")
    parts = (_data, _particles, _signal_model, _magnetometry_model, _material, _known, _outcome)
    return " ".join(sentence for part in parts for sentence in part(fit))


def _data(fit: Fit) -> Iterator[str]:
    measurements: list[Signal | Magnetometry] = [*fit.signals, *fit.magnetometry]
    if fit.simulated:
        share = "The" if all(each.simulated for each in measurements) else "Some of the"
        yield f"{share} data were simulated, not measured."
    kinds = [_signals_text(fit)] if fit.signals else []
    if curves := fit.static_curves:
        most_t = max(float(np.abs(curve.fields_t).max()) for curve in curves)
        kinds.append(f"{counted(len(curves), 'static magnetisation curve')} up to {most_t:.3g} T")
    if spectra := fit.spectra:
        band = _span([hz for each in spectra for hz in each.frequencies_hz], "Hz")
        kinds.append(f"{counted(len(spectra), 'AC susceptibility spectrum')} ({band})")
    tracer, release = f"The tracer {fit.tracer}".rstrip(), fit.software_version or version("mpsctl")
    joint = "joint " if len(kinds) > 1 else ""
    yield f"{tracer} was characterised with mpsctl {release}, by a {joint}fit of {in_a_row(kinds)}."
    if stated_k := [each.temperature_k for each in measurements if each.temperature_k]:
        yield f"The stated temperature was {_span(stated_k, 'K', digits=4)}."
    if len(stated_k) < len(measurements):
        where = "Where none was stated, the" if stated_k else "The"
        yield f"{where} temperature was assumed to be {DEFAULT_TEMPERATURE_K:g} K."
    if any(map(_follows_from_glycerol, fit.signals)):
        yield f"The viscosities of glycerol mixtures were calculated from their composition ({_CHENG})."
    for name, reason in fit.left_out_samples:
        yield f"A further sample ({name}) was left out, because {reason}."


def _signals_text(fit: Fit) -> str:
    harmonics = np.concatenate([signal.harmonics for signal in fit.signals])
    which = (
        f"harmonics {harmonics.min()} to {harmonics.max()}"
        if np.ptp(harmonics)
        else f"harmonic {harmonics[0]}"
    )
    liquid = [1e3 * viscosity for viscosity in fit.viscosities_pa_s if viscosity < math.inf]
    states = [_span(liquid, "mPa s")] if liquid else []
    states += ["immobilised"] * (math.inf in fit.viscosities_pa_s)
    samples = counted(len({signal.vial for signal in fit.signals}), "sample")
    return f"{which} of the signals of {samples} ({', and '.join(states)}) under {_drives_text(fit.drives)}"


def _drives_text(drives: Sequence[Drive]) -> str:
    shapes = in_a_row(dict.fromkeys("sine" if d.waveform.is_sine else d.waveform.name for d in drives))
    amplitudes = _values([1e3 * drive.amplitude_t for drive in drives], "mT")
    parts = [shapes, f"{amplitudes} peak", _values([drive.frequency_hz for drive in drives], "Hz")]
    if any(drive.offset_t for drive in drives):
        parts.append(f"offset {_values([1e3 * drive.offset_t for drive in drives], 'mT')}")
    return f"{counted(len(drives), 'drive field')} ({'; '.join(parts)})"


def _follows_from_glycerol(signal: Signal) -> bool:
    """A table may state both the mixture and a viscosity that was measured."""
    if signal.glycerol_vol_percent is None or signal.viscosity_pa_s is None:
        return False
    try:
        kelvin = signal.temperature_k or DEFAULT_TEMPERATURE_K
        calculated_pa_s = glycerol_viscosity_pa_s(signal.glycerol_vol_percent, kelvin)
    except InputError:
        return False
    return math.isclose(signal.viscosity_pa_s, calculated_pa_s, rel_tol=1e-5)


def _particles(fit: Fit) -> Iterator[str]:
    yield (
        f"Following the dictionary approach ({_PAPER}), the tracer was modelled as a mixture of "
        "non-interacting, coated, single-domain spheres with uniaxial anisotropy."
    )
    grid = fit.options.grid
    if not fit.has_population:
        how = f"in {fit.options.iterations} alternating rounds " * (fit.options.method == "alternating")
        yield f"Non-negative weights were fitted {how}on {grid.label}."
        return
    count = len(populations_of(fit))
    held = "one log-normal population" if count == 1 else f"{count or 'one or more'} log-normal populations"
    yield (
        f"The non-negative weights of {len(fit.weights):,} combinations of core diameter, coating and "
        f"anisotropy constant K were held near {held} with broad priors."
    )


def _signal_model(fit: Fit) -> Iterator[str]:
    if not fit.signals:
        return
    options = fit.options
    dynamics = _DYNAMICS.get(options.model, f"the model “{options.model}”")
    windows = in_a_row(dict.fromkeys(window_text(fit.window(drive)) for drive in fit.drives))
    yield f"The particles' signals were computed from {dynamics}, for {windows}."
    if any(signal.background is not None for signal in fit.signals) and options.threshold:
        yield f"Harmonics were chosen by a signal-to-background ratio of at least {options.threshold:g}."
    deviating = fit.has_population and options.transfer_name not in ("free", "shared")
    deviations = ", and single drives and harmonics could deviate slightly from it" * deviating
    yield f"The receive chain's transfer function {TRANSFERS[options.transfer_name]}{deviations}."
    effects = {
        "amount": any(sample.gain != 1 for sample in fit.samples),
        "viscosity": any(sample.viscosity_ratio != 1 for sample in fit.samples),
        "temperature": fit.has_population and "vial temperature" in dict(fit.ensemble.spreads),
    }
    if fitted := [name for name, is_fitted in effects.items() if is_fitted]:
        yield f"Small errors in each sample's {in_a_row(fitted)} were fitted too."


def window_text(window: Window) -> str:
    if window.kind != "burst":
        return "the periodic state" if window.kind == "steady" else "the third period of the drive"
    first, ramp = window.skipped_periods + 1, counted(window.ramp_periods, "period")
    return f"the mean of periods {first} to {first + window.kept_periods - 1} after a ramp of {ramp}"


def _magnetometry_model(fit: Fit) -> Iterator[str]:
    if fit.static_curves:
        yield (
            "The static magnetisation was modelled as that of these particles in equilibrium, plus a "
            "straight line for the holder and the liquid."
        )
    if fit.spectra:
        yield "The susceptibility was modelled as their linear response, with Brown and Néel relaxation."
    if len(fit.magnetometry) + bool(fit.signals) > 1:
        yield "Each curve or spectrum had a scale factor of its own."


def _material(fit: Fit) -> Iterator[str]:
    material, compound = fit.options.material, fit.options.known.compound.replace("-", " ")
    source, found = fit.saturation_source, saturation(fit) * 1e-3
    text = f"The saturation magnetisation Ms {_SOURCES_OF_MS[source]} {found.value:.3g} kA/m"
    if found.interval:
        spread = f"log-normal with a log SD of {ASSUMED_LOG_SD:g}; " if source == "assumed" else ""
        yield (
            f"The cores were taken to be {compound}. {text} ({spread}95% interval "
            f"{_span(found.interval, 'kA/m')}), and its uncertainty is part of the sizes' intervals."
        )
    else:
        yield f"{text}, and was taken as exact."
    if "least Ms" in map(kind_of, fit.warnings):
        yield (
            "That mass may include a coating or a liquid, so this Ms is a lower estimate, and its interval "
            "reaches up to the bulk's."
        )
    if fit.spectra or (fit.signals and MODELS[fit.options.model].feels_anisotropy):
        yield (
            f"A damping constant of {material.damping:g} and a gyromagnetic ratio of "
            f"{material.gyromagnetic_rad_s_t / 1e11:g} × 10¹¹ rad/(s T) were assumed."
        )
    slopes = {"Ms": material.saturation_slope_per_k, "K": material.anisotropy_slope_per_k}
    if changes := [f"{name} by {100 * slope:+.2g}%" for name, slope in slopes.items() if slope]:
        reference = f"from the values at {material.reference_k:.4g} K"
        yield f"With each kelvin the model changed {in_a_row(changes)}, {reference}."


def _known(fit: Fit) -> Iterator[str]:
    return map(_known_text, fit.known)


def _known_text(known: KnownValue) -> str:
    name, unit, factor = _KNOWN[known.name]
    given = f"The given {name}, {known.given * factor:.3g}{unit},"
    if known.fitted is None:
        return f"{given} was used, and could not be checked against the data."
    alone = f"the data alone ({known.fitted * factor:.3g}{unit})"
    if known.agrees:
        return f"{given} was consistent with {alone}, and was used."
    consequence = "so the data's value was used" if unit == "%" else "and was not used"
    return f"{given} was contradicted by {alone}, {consequence}."


def _outcome(fit: Fit) -> Iterator[str]:
    residuals = {
        "signals": [fit.residual] if fit.signals else [],
        "static magnetisation": [curve.residual or 0.0 for curve in fit.static_curves],
        "susceptibility": [spectrum.residual or 0.0 for spectrum in fit.spectra],
    }
    shares = [
        f"{'at most ' * (len(own) > 1)}{percent(100 * max(own))} of the {kind}"
        for kind, own in residuals.items()
        if own
    ]
    yield f"The residual, as a relative L2 norm, was {in_a_row(shares)}."
    if draws := fit.options.draws:
        # Fit files of formats 1 and 2 have neither.
        is_sampled = fit.has_population or fit.ensemble.spreads
        origin = "random draws from the approximate posterior of a population, widened for the model's misfit"
        yield f"The 95% intervals came from {draws} {origin if is_sampled else 'refits of perturbed data'}."
    if not fit.verdict.has_sizes:
        yield "The fit did not determine the particles' sizes."
    elif unseen := [name for size, (name, _, _) in QUANTITIES.items() if size in fit.unseen_sizes]:
        yield f"The fit did not determine the {in_a_row(unseen)}."


def _span(values: Sequence[float], unit: str, digits: int = 3) -> str:
    ends = dict.fromkeys(_number(end, digits) for end in (min(values), max(values)))
    return f"{' to '.join(ends)} {unit}"


def _values(values: Sequence[float], unit: str) -> str:
    texts = dict.fromkeys(_number(value, 4) for value in sorted(values))
    return f"{in_a_row(texts)} {unit}" if len(texts) <= _MOST_NAMED else _span(values, unit, 4)


def _number(value: float, digits: int) -> str:
    text = rounded(value, digits)
    return text.rstrip("0").rstrip(".") if "." in text else text
