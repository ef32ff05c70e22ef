"""A few particles that give the signal of a whole population, for work that must solve each one."""

from collections.abc import Sequence

import numpy as np

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.dictionary import Condition
from mps_analysis.dictionary.marginals import QUANTITIES
from mps_analysis.drive import STEADY, Drive
from mps_analysis.fitting.columns import as_real
from mps_analysis.fitting.result import Fit

_COUNT, _HARMONICS = 40, np.arange(1, 22, 2)


def stand_ins(
    fit: Fit, drives: Sequence[Drive], viscosities_pa_s: FloatArray, temperature_k: float
) -> tuple[IntArray, FloatArray]:
    """Indices into the grid, and weights by number. They match the best fit under sines like these drives."""
    from scipy.optimize import nnls

    fit.require_seen(*QUANTITIES)
    indices, (weights,) = fit.members(with_draws=False)
    if not fit.has_population:
        return indices, weights
    sines = [
        Condition(Drive(d.frequency_hz, d.amplitude_t), STEADY, temperature_k, int(_HARMONICS[-1]))
        for d in drives
    ]
    tables = fit.dictionary.tables_unwarned(sines, None)
    columns = np.vstack(
        [table.columns(v, _HARMONICS)[:, indices] for table in tables for v in viscosities_pa_s]
    )
    volumes = fit.options.grid.particles.core_volume_m3[indices]
    shares, signals = weights * volumes / (weights @ volumes), as_real((columns / volumes).T)
    # The directions in which the population's own particles differ most, and its whole volume.
    directions = np.linalg.eigh(signals.T * shares @ signals)[1][:, -_COUNT:]
    features = np.column_stack([signals @ directions, np.ones(len(shares))])
    features /= np.sqrt(shares @ features**2)
    # The solver takes the longest columns first, so this makes it prefer common particles.
    found = nnls(features.T * shares, shares @ features, maxiter=100 * _COUNT)[0]
    return indices[found > 0], (found * weights)[found > 0].astype(float)
