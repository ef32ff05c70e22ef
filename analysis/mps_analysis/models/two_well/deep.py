"""Wells behind a very high barrier, where the exact Néel rate is out of reach and its limit holds.

Such a moment jumps only once the field has pushed the barrier far from the equator. So the wells part at
Stoner and Wohlfarth's saddle, and the rate over it is Kramers', with Langer's factor for precession. In a
field too weak for jumps this is a rigid dipole, whose moment tilts a little.
"""

import numpy as np
from scipy.special import i0e, i1e

from mps_analysis.arrays import FloatArray
from mps_analysis.models.two_well.partition import gauss_legendre
from mps_analysis.models.two_well.stencil import POINTS, lagrange_matrix

_BISECTIONS = 24
# The integrals stop where the energy has risen this far above a well's floor, in kT.
_REACH = 25.0
_NODES = 24


def against_field(
    sigma: float, fields: FloatArray, cosines: FloatArray, damping: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """ln Z and the moment of both wells, (2, fields, cosines), and ln(Γ Z τN), for evenly spaced ξ from 0."""
    # The functions bend where a well vanishes, so they are interpolated locally.
    count = POINTS + int(80 * min(fields[-1] / sigma, 1) ** 2)
    xi = np.linspace(0, fields[-1], count)[:, None]
    values = lagrange_matrix(fields / fields[-1] * (count - 1), count)
    tilt_rad = np.arccos(cosines)
    saddle_rad = _saddle_rad(sigma, xi, tilt_rad)
    wells = [_well(sigma, xi, tilt_rad, saddle_rad), _well(sigma, xi, np.pi - tilt_rad, np.pi - saddle_rad)]
    log_z, moments = values @ np.swapaxes(wells, 0, 1)
    return log_z, moments, values @ _log_flux(sigma, xi, tilt_rad, saddle_rad, damping)


def _saddle_rad(sigma: float, xi: FloatArray, tilt_rad: FloatArray) -> FloatArray:
    """From the end of the axis that the field favours. Once the barrier is gone, it is where it vanished."""
    low = np.full((len(xi), len(tilt_rad)), np.pi / 2)
    width = np.pi / 2 - np.arctan(np.cbrt(np.tan(tilt_rad)))
    for _ in range(_BISECTIONS):
        width = width / 2
        middle = low + width
        low = np.where(sigma * np.sin(2 * middle) + xi * np.sin(middle - tilt_rad) > 0, middle, low)
    return low


def _well(sigma: float, xi: FloatArray, tilt_rad: FloatArray, rim_rad: FloatArray) -> FloatArray:
    """ln Z and the mean moment along the field, from the pole to `rim_rad`."""
    # Where the field is too weak to matter, the moment keeps so near its pole that the rest holds nothing.
    reach = (xi + np.sqrt(xi**2 + _REACH * sigma)) / sigma * np.pi / 2
    end_rad = np.minimum(rim_rad, reach)[..., None]
    nodes, weights = gauss_legendre(_NODES + int(2 * np.sqrt(min(sigma, xi.max() ** 2 / sigma))))
    angle = end_rad * (nodes + 1) / 2
    along, across = np.cos(tilt_rad)[:, None] * np.cos(angle), np.sin(tilt_rad)[:, None] * np.sin(angle)
    turn = xi[..., None] * across
    exponent = sigma * np.cos(angle) ** 2 + xi[..., None] * along + turn
    largest = exponent.max(axis=-1, keepdims=True)
    density = np.exp(exponent - largest) * np.sin(angle) * end_rad * weights / 2
    ring = i0e(turn)
    total = (density * ring).sum(axis=-1)
    moment = (density * (along * ring + across * i1e(turn))).sum(axis=-1) / total
    return np.array([largest[..., 0] + np.log(total), moment])


def _log_flux(
    sigma: float, xi: FloatArray, tilt_rad: FloatArray, saddle_rad: FloatArray, damping: float
) -> FloatArray:
    sine, turn = np.sin(saddle_rad), xi * np.sin(tilt_rad) * np.sin(saddle_rad)
    # A barrier that has nearly vanished is a cubic, whose width no curvature tells.
    falling = np.hypot(
        2 * sigma * np.cos(2 * saddle_rad) + xi * np.cos(saddle_rad - tilt_rad), sigma ** (2 / 3)
    )
    rising = turn / sine**2
    growth = (falling - rising + np.sqrt((falling + rising) ** 2 + 4 * falling * rising / damping**2)) / 2
    height = sigma * np.cos(saddle_rad) ** 2 + xi * np.cos(saddle_rad - tilt_rad)
    return np.asarray(height + np.log(i0e(turn) * sine * growth / np.sqrt(8 * np.pi * falling)))
