"""The coupled model where it has a closed form: in a weak field, and in a static one."""

from functools import lru_cache

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.models.langevin import langevin
from mps_analysis.particles import Material, Particles

_AXES = 8
_COSINES, _ITERATIONS = 64, 10
_STIFFEST = 200  # A higher barrier changes the equilibrium no further.


def weak_wells(particles: Particles, temperature_k: float, material: Material) -> FloatArray:
    """(2, particles): the share of χ that needs a jump or a turn, and the Néel rate, with no field."""
    sigmas, places = np.unique(particles.sigma(temperature_k, material), return_inverse=True)
    # The mean cosine between a moment and its easy axis.
    along = -np.expm1(-sigmas) / (2 * np.sqrt(sigmas) * scipy.special.dawsn(np.sqrt(sigmas)))
    rates = _neel_rates(sigmas.clip(max=_STIFFEST))[places] / particles.neel_time_s(material, temperature_k)
    return np.array([along[places] ** 2, rates])


def _neel_rates(sigmas: FloatArray) -> FloatArray:
    """λ τN with no field: the slowest mode of Brown's equation, which inverse iteration finds.

    In the cosine x it is f(x) = 2 λ τN ∫₀ˣ exp(-σy²) / (1 - y²) ∫ᵧ¹ exp(σz²) f(z) dz dy.
    """
    nodes = chebyshev.chebpts1(_COSINES)
    series, cosines = np.linalg.inv(chebyshev.chebvander(nodes, _COSINES - 1)), (nodes[:, None] + 1) / 2
    from_0, from_1 = (chebyshev.chebval(nodes, chebyshev.chebint(series, lbnd=end)).T / 2 for end in (-1, 1))
    inner, outer = np.exp(sigmas * (cosines**2 - 1)), np.exp(-sigmas * cosines**2) / (1 - cosines**2)
    modes = cosines
    for _ in range(_ITERATIONS):
        modes = -2 * from_0 @ (outer * (from_1 @ (inner * modes / modes[-1])))
    return np.asarray(np.exp(-sigmas) / modes[-1])


def weak_response(
    particles: Particles,
    viscosity_pa_s: float,
    temperature_k: float,
    material: Material,
    frequencies_hz: FloatArray,
) -> ComplexArray:
    """(frequencies, particles): dm/dB in 1/T. The moment within a well follows at once, and the rest lags."""
    slow, rates = weak_wells(particles, temperature_k, material)
    rates = rates + 1 / particles.brown_time_s(viscosity_pa_s, temperature_k)
    lagging = rates / (rates + 2j * np.pi * frequencies_hz[:, None])
    static = particles.xi_per_t(material, temperature_k) / 3 * material.saturation_share(temperature_k)
    return np.asarray(static * (1 - slow + slow * lagging))


def equilibrium(
    particles: Particles,
    viscosity_pa_s: float,
    temperature_k: float,
    material: Material,
    fields_t: FloatArray,
) -> FloatArray:
    """(fields, particles): the moment over its saturation, after unlimited time."""
    xi = np.outer(fields_t, particles.xi_per_t(material, temperature_k))
    moments = langevin(xi)
    sigmas = particles.sigma(temperature_k, material).clip(max=_STIFFEST)
    # Axes that can turn make the anisotropy drop out.
    for place in np.flatnonzero(np.isinf(particles.brown_time_s(viscosity_pa_s, temperature_k))):
        moments[:, place] = _with_fixed_axes(sigmas[place], tuple(xi[:, place].tolist()))
    return moments * material.saturation_share(temperature_k)


# A tracer's immobile particles are the same in each of its liquids.
@lru_cache(maxsize=4096)
def _with_fixed_axes(sigma: float, xi: tuple[float, ...]) -> FloatArray:
    from mps_analysis.models.two_well.partition import gauss_legendre, log_partition

    cosines, weights = gauss_legendre(2 * _AXES)
    ends = (np.abs(np.add(xi, step)) for step in (-1e-3, 1e-3))
    below, above = (np.logaddexp(*log_partition(sigma, end, cosines[:_AXES])) for end in ends)
    return np.asarray((above - below) / 2e-3 @ weights[:_AXES])
