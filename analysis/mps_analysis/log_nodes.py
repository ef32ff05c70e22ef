"""Interpolating against the log of a viscosity or of a Brownian time, from Chebyshev nodes.

A relaxation's poles lie π/2 off that axis, which tells how many nodes a range needs.
"""

import math

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import ArrayLike

from mps_analysis.arrays import FloatArray

_NARROWEST = 2e-3


def node_count(wanted: ArrayLike, error: float = 1e-6) -> int:
    """For the range of the finite values."""
    logs = np.log(wanted)[np.isfinite(wanted)]
    width = max(np.ptp(logs) if logs.size else 0, _NARROWEST)
    return math.ceil(-math.log(error) / math.asinh(math.pi / width))


def nodes_for(wanted: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """The values to solve at, and (wanted, nodes) shares: the distinct ones, or `count` nodes if fewer.

    Infinity is a node of its own.
    """
    distinct, is_finite = np.unique(wanted), np.isfinite(wanted)
    if np.isfinite(distinct).sum() <= count:
        return distinct, (wanted[:, None] == distinct).astype(float)
    logs = np.log(wanted[is_finite])
    middle, reach = (logs.max() + logs.min()) / 2, max(np.ptp(logs), _NARROWEST) / 2
    points = chebpts1(count)
    nodes = np.concatenate([np.exp(middle + reach * points), distinct[np.isinf(distinct)]])
    shares = np.zeros((len(wanted), len(nodes)))
    at_wanted, at_points = (chebvander(x, count - 1) for x in ((logs - middle) / reach, points))
    shares[is_finite, :count] = at_wanted @ np.linalg.inv(at_points)
    shares[~is_finite, -1] = 1
    return nodes, shares
