"""The Brownian times at which tables are solved, and interpolation to any other.

A signal changes most around ωτB = 1, and levels off towards zero and infinity. So it is a smooth function
of y = tanh((ln ωτB - centre) / width), and one Chebyshev polynomial in y covers every viscosity.
"""

from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from mps_analysis.arrays import FloatArray

_CENTRE, _WIDTH = 1.0, 3.5
NODES = 48


def omega_tau(count: int = NODES) -> FloatArray:
    """Rising values of ωτB, of which the last is infinite.

    An immobilised sample is solved by itself: in the steady state, any finite viscosity lets the axes align.
    """
    return np.append(np.exp(_CENTRE + _WIDTH * np.arctanh(chebpts1(count - 1))), np.inf)


def node_weights(wanted: FloatArray, count: int = NODES) -> FloatArray:
    """(..., count): how much of the solution at each of `omega_tau(count)` makes the one at `wanted`."""
    nodes, barycentric = _chebyshev(count - 1)
    gaps = np.tanh((np.log(wanted) - _CENTRE) / _WIDTH)[..., None] - nodes
    terms = barycentric / np.where(gaps == 0, 1e-100, gaps)
    frozen = np.isinf(wanted)[..., None]
    return np.concatenate([terms * (~frozen / terms.sum(axis=-1, keepdims=True)), frozen], axis=-1)


@cache
def _chebyshev(count: int) -> tuple[FloatArray, FloatArray]:
    nodes = chebpts1(count)
    return nodes, (-1.0) ** np.arange(count) * np.sqrt(1 - nodes**2)
