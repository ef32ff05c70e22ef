"""Whether other people's harmonics were written for exp(-iωt), or are those of M and not of dM/dt.

A free H absorbs most of the first mistake, so the residual stays small while every size is wrong. It absorbs
all of the second, which then does no harm.
"""

from collections.abc import Callable
from dataclasses import replace

from mps_analysis.errors import InputError, Remark
from mps_analysis.fitting.estimator import Estimator
from mps_analysis.fitting.observations import Observations
from mps_analysis.fitting.screening import is_measured_here
from mps_analysis.signal import Signal

# A fit this close, or this near its noise, is not worth a second search.
_CLOSE_RESIDUAL, _NEAR_NOISE = 0.003, 1.5
_CLEARLY_BETTER = 1.5


def _mirrored(signal: Signal) -> Signal:
    return replace(signal, values=signal.values.conj())


def _differentiated(signal: Signal) -> Signal:
    factors = 1j * signal.harmonics * signal.drive.frequency_hz
    return replace(
        signal,
        values=signal.values * factors,
        noise=None if signal.noise is None else signal.noise * abs(factors),
        repeats=None if signal.repeats is None else signal.repeats * factors,
    )


_MISTAKES = {
    _mirrored: "These data seem to be written for exp(-i n 2πf t): the residual falls {fall} if every "
    "imaginary part changes its sign. A lag must be a negative phase, so negate `imag` and fit again.",
    _differentiated: "These data look like M, where dM/dt was assumed: the residual falls {fall} if they are "
    "differentiated. Import them with --signal-kind moment.",
}


def check_convention(fitted: Estimator, tick: Callable[[], None]) -> list[str]:
    """Fit each mended form too, and warn of one that fits clearly better."""
    observations, options = fitted.observations, fitted.options
    is_close = fitted.residual < _CLOSE_RESIDUAL or (
        observations.noise is not None and fitted.error_ratio < _NEAR_NOISE
    )
    if (
        is_close
        or fitted.is_underdetermined
        or options.method != "joint"
        or is_measured_here(observations.signals)
    ):
        return []
    for mend, text in _MISTAKES.items():
        if mend is _differentiated and not observations.is_transfer_real:
            continue
        try:
            mended = Observations([mend(signal) for signal in observations.signals], options)
            estimator = Estimator(mended, fitted.forward, options, tick)
            estimator.run()
        except InputError:
            continue
        if estimator.residual * _CLEARLY_BETTER < fitted.residual:
            return [
                Remark(
                    text.format(fall=f"from {fitted.residual:.2%} to {estimator.residual:.2%}"), "convention"
                )
            ]
    return []
