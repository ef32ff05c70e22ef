"""The Brownian times at which tables are solved, and interpolation to any other.

A signal changes most around ωτB = 1, and levels off towards zero and infinity. So it is a smooth function
of y = tanh((ln ωτB - centre) / width), and one Chebyshev polynomial in y covers every viscosity.
"""

from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from numpy.typing import DTypeLike

from mps_analysis.arrays import FloatArray
from mps_analysis.models.two_well.stencil import lagrange_matrix

_CENTRE, _WIDTH = 1.0, 3.5
NODES = 48


def omega_tau(count: int = NODES) -> FloatArray:
    """Rising values of ωτB, of which the last is infinite.

    An immobilised sample is solved by itself: in the steady state, any finite viscosity lets the axes align.
    """
    return np.append(np.exp(_CENTRE + _WIDTH * np.arctanh(chebpts1(count - 1))), np.inf)


def node_weights(wanted: FloatArray, count: int = NODES, kind: DTypeLike = float) -> FloatArray:
    """(..., count): how much of the solution at each of `omega_tau(count)` makes the one at `wanted`."""
    nodes, barycentric = (each.astype(kind) for each in _chebyshev(count - 1))
    # In place, since a fit asks for millions.
    terms, is_frozen = _place(wanted).astype(kind)[..., None] - nodes, np.isinf(wanted)
    terms[terms == 0] = 1e-30
    np.divide(barycentric, terms, out=terms)
    terms *= (~is_frozen / (terms @ np.ones(count, kind)))[..., None]
    terms[..., -1] = is_frozen
    return np.asarray(terms)


def fading_weights(wanted: FloatArray) -> FloatArray:
    """As `node_weights`, for a signal whose overtones fade as 1/τB², as they do without Néel rotation.

    One polynomial would bury them under its error, so this takes the fading out and uses only near nodes.
    """
    near = lagrange_matrix(np.arccos(-_place(wanted)) * (NODES - 1) / np.pi - 0.5, NODES - 1)
    fading = ((1 + omega_tau()[:-1]) / (1 + wanted[..., None])) ** 2
    return np.concatenate([near * fading, np.isinf(wanted)[..., None]], axis=-1)


def _place(wanted: FloatArray) -> FloatArray:
    return np.tanh((np.log(wanted) - _CENTRE) / _WIDTH)


@cache
def _chebyshev(count: int) -> tuple[FloatArray, FloatArray]:
    """The nodes and their barycentric weights. One more, which takes no share, stands for infinity."""
    nodes = chebpts1(count)
    return np.append(nodes, np.inf), np.append((-1.0) ** np.arange(count) * np.sqrt(1 - nodes**2), 0)
