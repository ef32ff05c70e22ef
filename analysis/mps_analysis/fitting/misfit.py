"""Draws of what the model misses of a signal."""

from collections.abc import Sequence

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive
from mps_analysis.fitting.chain import deviation_shape, drive_shapes
from mps_analysis.fitting.parts import DriveFit, Ensemble
from mps_analysis.fitting.rows import misfit_shapes
from mps_analysis.intervals import complex_noise


def misfit_draws(
    ensemble: Ensemble,
    parts: Sequence[DriveFit],
    residual: float,
    drive: Drive,
    harmonics: IntArray,
    values: ComplexArray,
) -> ComplexArray:
    if not parts:
        return _evenly(ensemble, harmonics, values)
    part = min(
        parts, key=lambda p: (p.drive != drive, abs(np.log(p.drive.frequency_hz / drive.frequency_hz)))
    )
    places = part.places_of(harmonics) if part.drive == drive else None
    if ensemble.spreads:
        # Where noise does not explain the residual, what passes for noise may be a misfit too.
        noise = (
            np.zeros(len(harmonics))
            if part.noise is None
            else np.interp(harmonics, part.harmonics, part.noise)
        )
        floor = min(1.0, 1.5 * ensemble.misfit_share / residual) ** 4 * noise
        typical, is_in_h = np.atleast_2d(values).mean(axis=0), places is not None and part.has_deviations
        return _of_spreads(dict(ensemble.spreads), harmonics, typical, floor, with_deviations=not is_in_h)
    if places is not None and part.misfits is not None:
        return part.misfits[:, places]
    return _evenly(ensemble, harmonics, values)


def _evenly(ensemble: Ensemble, harmonics: IntArray, values: ComplexArray) -> ComplexArray:
    """Where a fit has no residual of such a signal, its overall share is spread over the harmonics."""
    size = ensemble.misfit_share * np.sqrt((np.abs(values) ** 2).sum() / max(values.size, 1) / 2)
    return size * complex_noise(np.random.default_rng(0), (len(ensemble.new_samples), len(harmonics)))


def _of_spreads(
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
