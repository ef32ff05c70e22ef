"""The slowest relaxation rate of a moment whose easy axis is fixed, with precession and no asymptotics.

The Fokker-Planck operator in spherical harmonics Y(l, m) about the easy axis couples only neighbouring m, so
it is eliminated block by block from the highest m down. Inverse iteration then finds the rate.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray

_ITERATIONS = 3


class _Block(NamedTuple):
    """The operator's parts at one m, each for a unit of its strength."""

    diffusion: FloatArray
    anisotropy: ComplexArray
    field_along: ComplexArray
    field_up: ComplexArray  # From m to m + 1.
    field_down: ComplexArray  # From m + 1 to m.


def slowest_rate(
    sigma: float, xi: float, angles_rad: FloatArray, damping: float, barrier: float
) -> FloatArray:
    """λ τN for each angle between field and axis. Rounding drowns values below about 1e-11.

    `barrier` is a rough -ln(λ τN) of the slowest. The slower a mode, the more harmonics it takes to resolve.
    """
    degree = 4 * math.ceil(0.5 + 0.5 * math.sqrt((sigma + xi / 4 + 1) * (max(barrier, 0) + 4)))
    orders = min(int(3 + math.sqrt(xi * math.sin(angles_rad.max()) * (4 + 0.35 * max(barrier, 0)))), degree)
    blocks = [_block(degree, order, damping) for order in range(orders)]
    along, across = (xi * part(angles_rad)[:, None, None] for part in (np.cos, np.sin))

    inverses: list[ComplexArray] = []
    for order, block in reversed(list(enumerate(blocks))):
        matrix = block.diffusion + sigma * block.anisotropy + along * block.field_along
        if inverses:
            matrix -= _with_mirror(order, across**2 * (block.field_down @ inverses[0] @ block.field_up))
        inverses.insert(0, np.asarray(np.linalg.inv(matrix), dtype=complex))

    mode = [np.zeros((len(angles_rad), len(block.diffusion), 1), complex) for block in blocks]
    # Start halfway between axis and field, so that at no angle does symmetry hide the slowest mode.
    mode[0][:, 0, 0], mode[1][:, 0, 0] = 1 + np.cos(angles_rad), -np.sin(angles_rad) / np.sqrt(2)
    for _ in range(_ITERATIONS):
        for order in reversed(range(orders - 1)):
            from_above = across * (blocks[order].field_down @ (inverses[order + 1] @ mode[order + 1]))
            mode[order] = mode[order] - _with_mirror(order, from_above)
        mode[0] = inverses[0] @ mode[0]
        for order in range(1, orders):
            mode[order] = inverses[order] @ (
                mode[order] - across * (blocks[order - 1].field_up @ mode[order - 1])
            )
        growth = np.linalg.norm(np.hstack(mode + mode[1:]), axis=1, keepdims=True)
        mode = [part / growth for part in mode]
    return np.asarray(0.5 / growth.ravel())


def _with_mirror(order: int, from_above: ComplexArray) -> ComplexArray:
    """The density is real, so m = 0 gets from m = -1 the conjugate of what it gets from m = 1."""
    return from_above if order else from_above + from_above.conj()


@lru_cache(maxsize=512)
def _block(degree: int, order: int, damping: float) -> _Block:
    n = np.arange(degree + 2.0)
    z = np.diag(np.sqrt(np.maximum(n[1:] ** 2 - order**2, 0) / (4 * n[1:] ** 2 - 1)), 1)
    z = z + z.T
    rising = np.sqrt((n + order + 1) * (n + order + 2) / ((2 * n + 1) * (2 * n + 3)))
    falling = np.sqrt(np.maximum((n - order) * (n - order - 1) / (4 * n**2 - 1), 0))
    x_up = (np.diag(falling[1:], 1) - np.diag(rising[:-1], -1)) / 2
    turn_up = np.diag(np.sqrt(np.maximum((n - order) * (n + order + 1), 0))) * 0.5j / damping
    laplacian = -n * (n + 1)
    identity, spin = np.eye(len(n)), 1j * order / damping

    def drift(potential: FloatArray, rank: int) -> FloatArray:
        """∇·(W ∇U) = ½ [Δ(UW) - U ΔW + W ΔU], for a U that is a spherical harmonic of this rank."""
        return potential * (laplacian[:, None] - laplacian - rank * (rank + 1)) / 2

    # Leaving out l = 0 leaves out the equilibrium, whose rate is zero.
    here, above = slice(max(order, 1), -1), slice(order + 1, -1)
    return _Block(
        diffusion=np.diag(laplacian[here]),
        anisotropy=-(drift(z @ z - identity / 3, 2) + 2 * spin * z)[here, here],
        field_along=-(drift(z, 1) + spin * identity)[here, here],
        field_up=-(drift(x_up, 1) + turn_up)[above, here],
        field_down=-(drift(x_up.T, 1) + turn_up)[here, above],
    )
