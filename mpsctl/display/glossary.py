"""The field's words, each in a line or two, for the report and the window."""

import re
from collections.abc import Iterable
from functools import lru_cache

GLOSSARY = {
    "A3": "The peak amplitude of the third harmonic. It grows in proportion to the iron.",
    "A5/A3": "The fifth harmonic over the third. It tells of the particles and the liquid, not the amount.",
    "Anisotropy": "K, the energy per volume that holds a core's moment to its easy axis.",
    "Bound share": "The share of the iron whose particles cannot turn.",
    "Coercive field": "The field at which the moment passes through zero: half the width of the loop.",
    "Core diameter": "The diameter of a particle's magnetic core.",
    "Drive": "The alternating field: its peak amplitude and its frequency.",
    "Empty chamber": "What the rig records with no vial in it. It is subtracted from each signal.",
    "Feedthrough": "The drive itself, as the receive coil picks it up. Nulling makes it small.",
    "Fundamental": "The harmonic at the drive's own frequency. On a rig it is mostly feedthrough.",
    "Gradiometer": "A receive coil of two opposed halves. Nulling balances them, so that the drive cancels.",
    "Harmonic": "The part of a signal at a whole multiple of the drive's frequency.",
    "Hydrodynamic diameter": "The diameter of all that turns in the liquid: the core with its coating.",
    "Interval": "The range that holds the true value 95 times in 100, if the model is right.",
    "Iron": "The mass of iron in the vial.",
    "Loss": "The energy that becomes heat in each period: the area of the loop.",
    "Median by volume": "Half of the cores' volume is in particles below this value.",
    "Ms": "The cores' saturation magnetisation. Signals alone do not tell it, and core sizes rest on it.",
    "NRMSE": "The RMS difference of two signals over a period, as a share of the measured peak-to-peak.",
    "NWD": "How far two distributions are apart, from 0 to 1: the normalised Wasserstein distance.",
    "Phase": "The angle of a harmonic against the drive. It falls as the particles lag.",
    "Plain interpolation": "A straight line through the two nearest measurements, with no model.",
    "Prediction error": "How far a fit misses a measurement that it never saw.",
    "PSF": "The point-spread function, dM/dB against the field. A narrower one gives sharper images.",
    "Pulse": "One burst of the drive: it ramps up, holds for some periods, and ramps down.",
    "Relaxation time": "τ, the lag that best restores the mirror symmetry of a signal's two half periods.",
    "Remanence": "The moment that is left as the field passes through zero.",
    "Rescaled": "With one gain for each left-out vial, which forgives errors of pipetting and position.",
    "Residual": "The share of the signal that the model leaves unexplained.",
    "SAR": "The specific absorption rate: the heating power for each gram.",
    "Standards' line": "A3 against the iron of vials whose iron is known. Unknown vials are read off it.",
    "Transfer function": "H, the gain and phase that the receive chain gives each frequency.",
    "Viscosity": "That of the liquid around the particles. Water has 0.89 mPa s at 25 °C.",
    "Zero-crossing time": "The width of a signal's main peak, between its two zero crossings.",
    "χ": "The susceptibility. χ′ is the part that follows the field, and χ″ the part that lags.",
}


def terms_in(text: str) -> list[str]:
    """Those of the glossary, in the order in which the text has them."""
    places = {}
    for term in GLOSSARY:
        # "Ms" is no millisecond, so only ordinary words match in either case.
        is_word = len(term) > 3 and term[1:].islower()
        if found := re.search(rf"(?<!\w){re.escape(term)}s?(?!\w)", text, re.IGNORECASE if is_word else 0):
            places[term] = found.start()
    return sorted(places, key=places.__getitem__)


@lru_cache(256)
def meaning_of(name: str) -> str:
    """Of the first term in a heading, as for its tooltip. Empty if it has none."""
    return next((GLOSSARY[term] for term in terms_in(name)), "")


def glossary_of(texts: Iterable[str]) -> dict[str, str]:
    """The entries that these texts need."""
    used = terms_in("\n".join(texts))
    return {term: meaning for term, meaning in GLOSSARY.items() if term in used}
