"""How much samples scatter in gain and in viscosity, as far as one study can tell."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mps_analysis.arrays import FloatArray

# What pipetting and an uncertain temperature usually do. It is the prior until the data have spoken.
TYPICAL_SCATTER = 0.03
_CANDIDATES = np.geomspace(1e-5, 0.2, 28)
# Leans to small values and has a long tail, so that tidy and untidy benches both get their due.
_LOG_PRIOR = 0.5 * np.log(_CANDIDATES) - np.log1p((_CANDIDATES / (2 * TYPICAL_SCATTER)) ** 2)


@dataclass(frozen=True, eq=False)
class VialScatter:
    """The posterior of two standard deviations: of log gain and of log viscosity."""

    deviations: FloatArray  # (candidates, 2)
    probabilities: FloatArray

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros((1, 2)), np.ones(1))

    @classmethod
    def infer(cls, effects: FloatArray, residual: FloatArray, others: FloatArray) -> Self:
        """By restricted maximum likelihood, for rows of unit noise.

        `effects` holds how each gain and then each viscosity moves the rows. `residual` is what remains with
        all of them at zero, and `others` holds the directions that the rest of the fit is free to take.
        """
        basis = np.linalg.qr(others.T)[0]
        effects = effects - (effects @ basis) @ basis.T
        information, score = effects @ effects.T, effects @ residual
        pairs = np.indices((len(_CANDIDATES),) * 2).reshape(2, -1).T
        log_posterior = _LOG_PRIOR[pairs].sum(axis=1)
        # Row by row of the grid of candidates, which bounds the memory when there are many samples.
        for chunk in np.split(np.arange(len(pairs)), len(_CANDIDATES)):
            scales = np.repeat(_CANDIDATES[pairs[chunk]], len(score) // 2, axis=1)
            spread = np.eye(len(score)) + scales[:, :, None] * information * scales[:, None, :]
            scaled = scales * score
            explained = (scaled * np.linalg.solve(spread, scaled[..., None])[..., 0]).sum(axis=1)
            log_posterior[chunk] += (explained - np.linalg.slogdet(spread)[1]) / 2
        probabilities = np.exp(log_posterior - log_posterior.max())
        return cls(_CANDIDATES[pairs], probabilities / probabilities.sum())

    @property
    def typical(self) -> FloatArray:
        """The posterior mean of both."""
        return self.probabilities @ self.deviations
