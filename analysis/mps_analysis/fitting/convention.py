"""Whether other people's harmonics were written for exp(-iωt).

A free H absorbs most of that mistake, so the residual stays small while every size is wrong.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mps_analysis.errors import InputError
from mps_analysis.fitting.estimator import Estimator
from mps_analysis.fitting.forward import Forward
from mps_analysis.fitting.observations import Observations
from mps_analysis.fitting.result import Fit
from mps_analysis.signal import Signal

# A fit this close, or this near its noise, is not worth a second search.
_CLOSE_RESIDUAL, _NEAR_NOISE = 0.003, 1.5
_CLEARLY_BETTER = 1.5


def is_measured_here(signals: Sequence[Signal]) -> bool:
    """Whether they come from runs, whose phase convention and window are known."""
    return all(signal.periods_averaged for signal in signals)


def check_convention(fit: Fit, forward: Forward, tick: Callable[[], None]) -> list[str]:
    """Fit the complex conjugates too, and warn if they fit clearly better."""
    is_close = fit.residual < _CLOSE_RESIDUAL or (fit.noise_ratio or np.inf) < _NEAR_NOISE
    if is_close or fit.is_underdetermined or fit.options.method != "joint" or is_measured_here(fit.signals):
        return []
    mirrored = Observations([replace(s, values=s.values.conj()) for s in fit.signals], fit.options)
    try:
        estimator = Estimator(mirrored, forward, fit.options, tick)
        estimator.run()
    except InputError:
        return []
    errors = mirrored.values - estimator.state.model / estimator.row_weights
    residual = float(np.linalg.norm(errors) / np.linalg.norm(mirrored.values))
    if residual * _CLEARLY_BETTER > fit.residual:
        return []
    return [
        f"The residual falls from {fit.residual:.2%} to {residual:.2%} if every imaginary part changes its "
        "sign. These data seem to be written for exp(-i n 2πf t), and then this fit is wrong. A lag must be "
        "a negative phase: negate `imag` and fit again."
    ]
