"""H at drives and harmonics that were not measured: what each of its forms allows."""

from collections.abc import Sequence

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.fitting.chain import chain_shapes
from mps_analysis.fitting.options import FitOptions
from mps_analysis.fitting.parts import DriveFit, Ensemble
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.measurements.signal_sets import listed


def harmonics_within_reach(options: FitOptions, parts: Sequence[DriveFit], drive: Drive) -> IntArray:
    if not parts:
        return drive.harmonics_up_to(options.last_harmonic)
    if options.transfer == "free":
        raise _never_seen(parts, drive)
    harmonics = drive.harmonics_up_to(max(3, *(int(part.harmonics[-1]) for part in parts)))[
        0 if options.fundamental else 1 :
    ]
    low, high = _band_hz(options, parts)
    within = harmonics[(harmonics * drive.frequency_hz >= low) & (harmonics * drive.frequency_hz <= high)]
    if not len(within):
        raise _out_of_band(drive, low, high)
    return within


def beyond_measured(
    options: FitOptions,
    parts: Sequence[DriveFit],
    ensemble: Ensemble,
    drive: Drive,
    harmonics: IntArray,
    members: slice,
) -> ComplexArray:
    """(members, harmonics)"""
    frequencies_hz = harmonics.astype(float) * drive.frequency_hz
    if options.transfer == "free":
        raise _never_seen(parts, drive)
    if options.transfer == "shared":
        low, high = _band_hz(options, parts)
        if frequencies_hz[0] < low or frequencies_hz[-1] > high:
            raise _out_of_band(drive, low, high)
        return _interpolated(parts, frequencies_hz, members)
    shape = options.transfer.at(frequencies_hz) if isinstance(options.transfer, MeasuredTransfer) else 1.0
    if options.transfer == "smooth" and ensemble.chain is not None:
        fitted_hz = _fitted_frequencies_hz(parts)
        _, *shapes = chain_shapes(frequencies_hz, (fitted_hz.min(), fitted_hz.max())).values()
        shape = np.exp(ensemble.chain[members] @ np.vstack(shapes))
    turns = np.exp(-2j * np.pi * np.outer(ensemble.delays_s[members], frequencies_hz))
    return np.asarray(ensemble.gains[members, None] * shape * turns)


def _fitted_frequencies_hz(parts: Sequence[DriveFit]) -> FloatArray:
    return np.concatenate([part.harmonics * part.drive.frequency_hz for part in parts])


def _band_hz(options: FitOptions, parts: Sequence[DriveFit]) -> tuple[float, float]:
    if options.transfer in ("smooth", "delay", "flat"):
        return 0.0, np.inf
    known = (
        options.transfer.frequencies_hz
        if isinstance(options.transfer, MeasuredTransfer)
        else _fitted_frequencies_hz(parts)
    )
    return float(known.min()) * (1 - 1e-9), float(known.max()) * (1 + 1e-9)


def _interpolated(parts: Sequence[DriveFit], frequencies_hz: FloatArray, members: slice) -> ComplexArray:
    known_hz, first = np.unique(_fitted_frequencies_hz(parts), return_index=True)
    values = np.hstack([part.transfers[members] for part in parts])[:, first]
    if len(known_hz) == 1:
        return values[:, np.zeros(len(frequencies_hz), dtype=int)]
    rows = [MeasuredTransfer(known_hz, row).at(frequencies_hz) for row in values]
    return np.array(rows, dtype=complex).reshape(len(values), len(frequencies_hz))


def _never_seen(parts: Sequence[DriveFit], drive: Drive) -> InputError:
    way_out = "Fit with “transfer” smooth to predict others."
    for part in parts:
        if part.drive == drive:
            return InputError(
                f"At {drive.label} the free transfer function is known for harmonics "
                f"{', '.join(map(str, part.harmonics))} only. {way_out}"
            )
    return InputError(
        f"The drive {drive.label} was not measured, and a free transfer function says nothing about it. "
        f"The fit holds {listed((part.drive.label for part in parts), most=12)}. {way_out}"
    )


def _out_of_band(drive: Drive, low_hz: float, high_hz: float) -> InputError:
    return InputError(
        f"The transfer function is known from {low_hz:g} to {high_hz:g} Hz only, and harmonics of "
        f"{drive.label} lie outside that. Choose a nearer drive, or fit with “transfer” smooth."
    )
