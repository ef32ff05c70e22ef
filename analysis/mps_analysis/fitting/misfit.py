"""Draws of what the model misses of a signal."""

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.fitting.chain import deviation_shape, drive_shapes
from mps_analysis.fitting.rows import misfit_shapes
from mps_analysis.intervals import complex_noise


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
    # A vial that is warmer or lies higher errs alike in all harmonics and drives. No average removes that.
    level, tilt = spreads["own misfit"][:, None] * complex_noise(generator, (2, count, 1))
    misfits = values * (level + tilt * np.log(harmonics)) + sum(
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
