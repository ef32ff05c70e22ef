"""Which viscosity to prepare next, so that a fit improves the most.

The fit's draws are a sample of what may be true. Conditioning them on one more measurement, as an ensemble
Kalman filter does, shows how much of their spread it would remove, whatever its outcome.
"""

from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.fitting import Fit
from mps_analysis.sensing.reference import noise_of_fit, real_rows

_CANDIDATES = 21
_LOG_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class NextSample:
    viscosities_pa_s: FloatArray
    gains: FloatArray  # The share of the predictions' variance that a sample of each would remove.

    @property
    def viscosity_pa_s(self) -> float:
        return float(self.viscosities_pa_s[self.gains.argmax()])

    @property
    def gain(self) -> float:
        return float(self.gains.max())


class _Draws:
    """Rows over all the fit's drives, in units of a new sample's noise and misfit."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._parts = [
            (fit.curve(d, with_draws=True), fit.transfer(d), fit.transfer_draws(d)) for d in fit.drives
        ]
        typical = [fit.predict(fit.viscosities_pa_s[0], drive) for drive in fit.drives]
        misfits = np.hstack([fit.misfit_draws(each.drive, each.harmonics, each.values) for each in typical])
        noise = np.concatenate([noise_of_fit(fit, drive) for drive in fit.drives])
        self._noise = np.sqrt(noise**2 + (np.abs(misfits) ** 2).mean(axis=0))
        self._misfits = self._rows([misfits])

    def _rows(self, parts: list[ComplexArray]) -> FloatArray:
        return real_rows(np.concatenate(parts, axis=-1), self._noise)

    def best(self, viscosity_pa_s: float) -> FloatArray:
        return self._rows([transfer * curve.at(viscosity_pa_s) for curve, transfer, _ in self._parts])

    def spread(self, viscosity_pa_s: float) -> FloatArray:
        drawn = self._rows([draws * curve.draws_at(viscosity_pa_s) for curve, _, draws in self._parts])
        return np.asarray((drawn - drawn.mean(axis=0)) / np.sqrt(len(drawn)))

    def sample_errors(self, viscosity_pa_s: float) -> FloatArray:
        """Of a fresh vial: its amount, its viscosity and its misfit."""
        here = self.best(viscosity_pa_s)
        step = -_LOG_STEP if self._parts[0][0].covers(viscosity_pa_s * np.exp(-_LOG_STEP)) else _LOG_STEP
        slope = (self.best(viscosity_pa_s * np.exp(step)) - here) / step
        errors = self._fit.ensemble.new_samples @ np.array([here, slope]) + self._misfits
        return np.asarray(errors / np.sqrt(len(errors)))


def next_sample(fit: Fit, range_pa_s: tuple[float, float]) -> NextSample | None:
    """Judged by the shape of predictions across the range. None for a fit without draws."""
    if not fit.options.draws:
        return None
    draws, identity = _Draws(fit), np.eye(fit.options.draws)
    viscosities = np.unique(np.geomspace(*range_pa_s, _CANDIDATES).round(12))
    wanted, hats = np.zeros_like(identity), []
    for viscosity in viscosities:
        spread, errors, best = draws.spread(viscosity), draws.sample_errors(viscosity), draws.best(viscosity)
        shapes = (spread - np.outer(spread @ best, best) / (best @ best)) / np.linalg.norm(best)
        wanted += shapes @ shapes.T
        shared = spread @ errors.T
        seen = spread @ spread.T - shared @ np.linalg.solve(identity + errors @ errors.T, shared.T)
        hats.append(identity - np.linalg.inv(identity + seen))
    gains = np.array([(hat * wanted).sum() for hat in hats]) / max(np.trace(wanted), 1e-300)
    # A finite number of draws explains this share of anything by chance.
    chance = np.array([np.trace(hat) for hat in hats]) / len(identity)
    return NextSample(viscosities, np.maximum(0, (gains - chance) / (1 - chance)))
