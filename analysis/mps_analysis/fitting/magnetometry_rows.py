"""Static curves and spectra as further rows of a fit. Instruments disagree, so each has its own scale."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from mps_analysis.arrays import ComplexArray, FloatArray, as_real
from mps_analysis.fitting.columns import Columns
from mps_analysis.fitting.observations import temperature_of
from mps_analysis.fitting.options import FitOptions
from mps_analysis.fitting.rows import FREE, Rows, Solution
from mps_analysis.magnetometry import Magnetometry, StaticCurve, SusceptibilitySpectrum
from mps_analysis.models import closed_forms

_USUAL_MISFIT = 0.003
# Of the largest value. Real static curves depart smoothly from any plausible tracer's by about this much.
# Held any closer, the fit follows that with spikes among the sizes.
_LEAST_STATIC_ERROR, _LEAST_SPECTRUM_ERROR = 5e-3, 1e-3


def rows_of(measurement: Magnetometry, options: FitOptions) -> Rows:
    if isinstance(measurement, StaticCurve):
        values, basis = _static(measurement, options)
        noise, least = np.zeros(1), _LEAST_STATIC_ERROR
        errors = {"static misfit": np.full(len(values), np.abs(values).max())}
    else:
        values, basis = measurement.values, _spectrum(measurement, options)
        noise, least = np.zeros(1) if measurement.noise is None else measurement.noise, _LEAST_SPECTRUM_ERROR
        errors = {"spectrum misfit": np.sqrt(np.abs(values) * np.abs(values).max())}
    count, largest = len(values), np.abs(values).max()
    return Rows(
        grid=options.grid,
        columns=Columns(
            np.ascontiguousarray(basis.T, np.complex64), scipy.sparse.eye_array(count, format="csr")
        ),
        places=np.zeros(0, np.int64),
        values=values,
        known=np.ones(count, complex),
        harmonics=np.zeros(count, np.int64),
        owners=np.full(count, -1),
        slots=np.zeros(count, np.int64),
        is_transfer_free=False,
        shapes={"level": np.ones((1, count), complex)},
        error_shapes=errors,
        usual={"level": FREE["level"], "deviation": _USUAL_MISFIT} | dict.fromkeys(errors, _USUAL_MISFIT),
        noise=np.hypot(noise, np.full(count, least * largest)),
    )


def _static(curve: StaticCurve, options: FitOptions) -> tuple[ComplexArray, ComplexArray]:
    """The values and (rows, particles), less the straight line of the holder and the liquid."""
    grid = options.grid
    # The coating plays no part.
    cores = grid.particles.take(np.arange(len(grid.particles)).reshape(grid.shape)[:, 0].ravel())
    setting = curve.viscosity_pa_s or 1.0, temperature_of(curve), options.material
    moments = closed_forms.equilibrium(replace(cores, hydro_m=cores.core_m), *setting, np.abs(curve.fields_t))
    both = np.column_stack([curve.moments, np.sign(curve.fields_t)[:, None] * moments])
    # An offset can be told from the particles only if the field takes both signs.
    has_both_signs = -curve.fields_t.min() > 0.1 * curve.fields_t.max() > 0.01 * -curve.fields_t.min()
    line = np.linalg.qr(np.column_stack([curve.fields_t, np.ones(len(both))][: 1 + has_both_signs]))[0]
    both -= line @ (line.T @ both)
    # Rows are complex, so each holds two fields.
    both = np.pad(both, [(0, len(both) % 2), (0, 0)])
    paired = both[::2] + 1j * both[1::2]
    by_axis = paired[:, 1:].reshape(len(paired), grid.shape[0], 1, grid.shape[2])
    return paired[:, 0], np.broadcast_to(by_axis, (len(paired), *grid.shape)).reshape(len(paired), -1)


def _spectrum(spectrum: SusceptibilitySpectrum, options: FitOptions) -> ComplexArray:
    assert spectrum.viscosity_pa_s is not None, "a spectrum without a viscosity is refused"
    particles, kelvin, material = options.grid.particles, temperature_of(spectrum), options.material
    return closed_forms.weak_response(
        particles, spectrum.viscosity_pa_s, kelvin, material, spectrum.frequencies_hz
    )


def joined(parts: Sequence[Rows]) -> Rows:
    """The first part sets the level, and only it may hold harmonics."""
    first, *others = parts
    if not others:
        return first
    part_of = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])

    def of_all(name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts])

    shapes = {
        name: np.pad(each, [(0, 0), (0, (part_of > 0).sum())]) for name, each in first.shapes.items()
    } | {
        "level": np.ones((1, len(part_of)), complex),
        "scale": (part_of == np.arange(1, len(parts))[:, None]).astype(complex),
    }
    error_shapes = {
        name: np.concatenate([part.error_shapes.get(name, 0 * part.noise) for part in parts])
        for each in parts
        for name in each.error_shapes
    }
    usual = {name: spread for part in reversed(parts) for name, spread in part.usual.items()}
    return replace(
        first,
        columns=Columns(
            np.hstack([part.columns.basis for part in parts]),
            scipy.sparse.block_diag([part.columns.mixing for part in parts], format="csr"),
        ),
        values=of_all("values"),
        known=of_all("known"),
        harmonics=of_all("harmonics"),
        owners=of_all("owners"),
        slots=np.append(first.slots, first.slots.max() + part_of[part_of > 0]),
        shapes=shapes,
        error_shapes=error_shapes,
        usual=usual | {"scale": FREE["scale"]},
        noise=of_all("noise"),
    )


def _places(rows: Rows) -> list[np.ndarray]:
    """The rows of each static curve and spectrum. Each has a slot of its own."""
    return [np.flatnonzero(rows.slots == slot) for slot in np.unique(rows.slots[rows.harmonics == 0])]


def with_fitted(measurements: Sequence[Magnetometry], rows: Rows, solution: Solution) -> list[Magnetometry]:
    errors = rows.values - rows.fitted(solution)
    done: list[Magnetometry] = []
    for each, places in zip(measurements, _places(rows), strict=True):
        if isinstance(each, StaticCurve):
            done.append(replace(each, fitted=each.moments - as_real(errors[places])[: len(each.moments)]))
        else:
            done.append(replace(each, fitted=each.values - errors[places]))
    return done


def scales_of(rows: Rows, solution: Solution) -> FloatArray:
    """For each measurement, in its unit: the moment of all its particles at saturation, if it is a curve."""
    firsts = [places[0] for places in _places(rows)]
    return np.asarray(np.abs(rows.factors(solution)[firsts]) * solution.weights.sum())
