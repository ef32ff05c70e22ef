"""Random tracers that the data allow, which give every result its interval."""

import numpy as np
from numpy.typing import ArrayLike

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.errors import InputError
from mps_analysis.fitting.chain import deviation_shape, drive_shapes
from mps_analysis.fitting.rows import misfit_shapes


def interval(draws: ArrayLike, level: float = 0.95) -> tuple[FloatArray, FloatArray]:
    """(low, high) of a quantity.

    draws: its real values, one from each draw along the first axis.
    level: the share that the interval holds.
    """
    values = np.asarray(draws)
    if np.iscomplexobj(values):
        raise InputError("An interval needs real values. Pass the real part, the magnitude or a metric.")
    if not 0 < level < 1:
        raise InputError(f"The level of an interval is {level:g}, but must lie between 0 and 1.")
    if not len(values):
        raise InputError("There is no interval, since the fit was made without draws.")
    low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    return low, high


def complex_noise(generator: np.random.Generator, shape: tuple[int, ...]) -> ComplexArray:
    """Real and imaginary parts of variance 1 each."""
    return generator.standard_normal(shape) + 1j * generator.standard_normal(shape)


def misfit_draws(
    spreads: dict[str, FloatArray],
    harmonics: IntArray,
    values: ComplexArray,
    floor: FloatArray,
    *,
    with_deviations: bool,
) -> ComplexArray:
    """(draws, harmonics): what the model may miss of a signal. `spreads` holds each draw's, by family."""
    generator, count = np.random.default_rng(0), len(spreads["own misfit"])
    shape = (count, len(harmonics))
    misfits = sum(
        np.outer(spreads[name], sizes) * complex_noise(generator, shape) / np.sqrt(2)
        for name, sizes in misfit_shapes(values, harmonics, 0 * harmonics).items()
    )
    misfits = misfits + floor * complex_noise(generator, shape) / np.sqrt(2)
    if not with_deviations:
        return np.asarray(misfits)
    logs = np.outer(spreads.get("deviation", np.zeros(count)), deviation_shape(harmonics)) * complex_noise(
        generator, shape
    )
    for name, shapes in drive_shapes(harmonics).items():
        if name in spreads:
            logs += spreads[name][:, None] * generator.standard_normal((count, len(shapes))) @ shapes
    return np.asarray(misfits + values * np.expm1(logs.real.clip(max=1) + 1j * logs.imag))
