"""A fit as a tracer file."""

import textwrap
from collections.abc import Iterator
from typing import Any

from mps_analysis.compounds import COMPOUNDS
from mps_analysis.dictionary.marginals import QUANTITIES
from mps_analysis.errors import InputError, Remark
from mps_analysis.fitting import Fit, size_distribution
from mps_analysis.particles import PAPER_MATERIAL
from mps_analysis.properties.stand_ins import stand_ins_for_any_use
from mps_analysis.properties.tracer import Tracer
from mpsctl.fileio.toml import validate_model
from mpsctl.fileio.tracer_file import TracerFile

_DIGITS, _COMMENT_WIDTH = 6, 100


def tracer_text(tracer: Tracer) -> str:
    """Free weights are no log-normal, so it lists single particles that together give the same signals."""
    import tomlkit

    fit = tracer.fit
    if fit.unseen_sizes:
        unseen = " and the ".join(
            title for size, (title, *_) in QUANTITIES.items() if size in fit.unseen_sizes
        )
        text = f"A tracer file states the {unseen}, which the fitted data do not show."
        raise InputError(Remark(f"{text} Add harmonics or loops of a sample in a liquid.", "unseen"))
    if fit.options.material.gyromagnetic_rad_s_t != PAPER_MATERIAL.gyromagnetic_rad_s_t:
        raise InputError("A tracer file cannot state the gyromagnetic ratio that this fit was given.")
    keys, populations = _keys(tracer), list(_populations(fit))
    validate_model(keys | {"populations": populations}, TracerFile, "The tracer file")
    comments = [f"# {line}" for text in _about(tracer) for line in textwrap.wrap(text, _COMMENT_WIDTH)]
    rows = [", ".join(f"{key} = {value:.{_DIGITS}g}" for key, value in each.items()) for each in populations]
    return "\n".join(
        [*comments, tomlkit.dumps(keys), "populations = [", *(f"  {{ {row} }}," for row in rows), "]\n"]
    )


def _keys(tracer: Tracer) -> dict[str, Any]:
    fit, material, compound = tracer.fit, tracer.fit.options.material, tracer.fit.options.known.compound
    usual_a_m2_kg = material.saturation_a_m / COMPOUNDS[compound].iron_kg_m3
    numbers = {
        "saturation_ka_m": material.saturation_a_m * material.saturation_share(fit.temperature_k) / 1e3,
        "temperature_k": fit.temperature_k,
        "saturation_percent_per_k": 100 * material.saturation_slope_per_k,
        "anisotropy_percent_per_k": 100 * material.anisotropy_slope_per_k,
        "damping": material.damping,
        "iron_mg": 1e6 * (fit.iron_kg or 0),
        "active_fraction": tracer.saturation[0] / usual_a_m2_kg if tracer.unit == "A m²/kg" else 1.0,
    }
    return {
        "format_version": 2,
        "name": fit.tracer,
        "simulated": fit.simulated,
        "material": compound,
        "saturation_source": fit.saturation_source,
        **{key: float(f"{value:.{_DIGITS}g}") for key, value in numbers.items() if value},
        "by": "volume",
    }


def _populations(fit: Fit) -> Iterator[dict[str, float]]:
    indices, numbers = stand_ins_for_any_use(fit)
    particles = fit.options.grid.particles.take(indices)
    volumes_m3 = numbers * particles.core_volume_m3
    anisotropies_j_m3 = particles.anisotropy_j_m3 * fit.options.material.anisotropy_share(fit.temperature_k)
    for place in range(len(particles)):
        yield {
            "share": volumes_m3[place] / volumes_m3.sum(),
            "core_nm": 1e9 * particles.core_m[place],
            "coating_nm": 1e9 * (particles.hydro_m[place] - particles.core_m[place]),
            "anisotropy_kj_m3": anisotropies_j_m3[place] / 1e3,
        }


def _about(tracer: Tracer) -> Iterator[str]:
    fit = tracer.fit
    source = (
        "another tracer file" if fit.statement else "a fit of simulated data" if fit.simulated else "a fit"
    )
    yield f"A tracer from {source}. {fit.verdict.text}"
    medians = [
        f"{title} {sizes.median * factor:.3g} {unit}"
        for quantity, (title, unit, factor) in QUANTITIES.items()
        if (sizes := size_distribution(fit, quantity, "volume")).is_fixed
    ]
    if medians:
        yield f"Its medians by volume: {', '.join(medians)}. They rest on the Ms below."
    if tracer.unit == "A m²/kg":
        yield f"The active fraction gives the fitted moment, which is {tracer.basis}."
    else:
        yield "The data gave no moment for a mass, so all of the iron is taken to respond."
    yield "The particles below give the fit's signals together. Quote none of them alone."
