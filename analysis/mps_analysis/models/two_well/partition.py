"""Equilibrium inside the two wells."""

from functools import cache

import numpy as np
from scipy.special import i0e, roots_legendre

from mps_analysis.arrays import FloatArray


@cache
def gauss_legendre(count: int) -> tuple[FloatArray, FloatArray]:
    """Nodes, falling from +1 to -1, and their weights."""
    nodes, weights = roots_legendre(count)
    return nodes[::-1], weights[::-1]


def log_partition(sigma: float, xi: FloatArray, cosines: FloatArray) -> FloatArray:
    """(2, xi, cosines): ln Z(x) and ln Z(-x) for ξ ≥ 0.

    Z(x) = ∫₀¹ exp(σu² + ξux) I0(ξ √(1 - u²) √(1 - x²)) du, where u is the moment's cosine to the easy axis.
    """
    nodes, weights = gauss_legendre(8 + 2 * int(np.sqrt(2 * sigma + 2 * xi.max())))
    u = (nodes + 1) / 2
    across = np.multiply.outer(np.outer(xi, np.sqrt(1 - cosines**2)), np.sqrt(1 - u**2))
    along = np.multiply.outer(np.outer(xi, cosines), u)
    exponent = sigma * u**2 + across + np.stack([along, -along])
    largest = exponent.max(axis=-1, keepdims=True)
    return np.asarray(largest[..., 0] + np.log((np.exp(exponent - largest) * i0e(across)) @ (weights / 2)))
