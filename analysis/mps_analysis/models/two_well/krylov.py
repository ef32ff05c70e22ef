"""The fixed point of a period map, for many lanes at once."""

from collections.abc import Callable

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import SolverError

_RELATIVE_RESIDUAL = 1e-7
_ROUNDING = 1e-11


def fixed_point(advance: Callable[[FloatArray], FloatArray], start: FloatArray) -> FloatArray:
    """Solve advance(x) = x by Arnoldi's method. `advance` is linear, and acts on each row by itself.

    Only changes that `advance` itself makes are added to `start`, so whatever it conserves is kept.
    """
    lanes, size = start.shape
    most = min(size, 400)
    change = advance(start) - start
    residual = np.linalg.norm(change, axis=1)
    basis, hessenberg = np.empty((most + 1, lanes, size)), np.zeros((lanes, most + 1, most))
    # The residual after k steps is the first one divided by |growth[k]|.
    growth = np.zeros((lanes, most + 1))
    growth[:, 0] = 1
    wanted = np.minimum(1 / _RELATIVE_RESIDUAL, residual / _ROUNDING)
    active, lengths = wanted > 1, np.zeros(lanes, int)
    basis[0] = change * (active / np.maximum(residual, _ROUNDING))[:, None]
    for k in range(most):
        if not active.any():
            break
        lengths += active
        known = basis[: k + 1].transpose(1, 0, 2)
        vector = basis[k] - advance(basis[k])
        for _ in range(2):
            overlap = known @ vector[:, :, None]
            vector -= (overlap.transpose(0, 2, 1) @ known)[:, 0]
            hessenberg[:, : k + 1, k] += overlap[:, :, 0]
        hessenberg[:, k + 1, k] = length = np.maximum(np.linalg.norm(vector, axis=1), 1e-100)
        growth[:, k + 1] = -(growth[:, : k + 1] * hessenberg[:, : k + 1, k]).sum(axis=1) / length
        active &= np.abs(growth[:, k + 1]) < wanted
        basis[k + 1] = vector * (active / length)[:, None]
    if active.any():
        raise SolverError(f"The steady state was not found in {most} iterations. Try the burst window.")
    used = np.arange(max(lengths.max(), 1)) < lengths[:, None]
    count = used.shape[1]
    system = np.where(used[:, :, None] & used[:, None], hessenberg[:, :count, :count], np.eye(count))
    steps = np.linalg.solve(system, (used * np.eye(count)[0] * residual[:, None])[:, :, None])
    return np.asarray(start + np.einsum("lk,kls->ls", steps[:, :, 0], basis[:count]))
