"""A fit's H as people read it: gain and phase with their intervals, beside a calibration."""

from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.drive import Drive
from mps_analysis.fitting.result import Fit
from mps_analysis.intervals import interval
from mps_analysis.measured_transfer import MeasuredTransfer


@dataclass(frozen=True, eq=False)
class TransferPoints:
    """The rows of each array are the value, and the two ends of its 95% interval."""

    frequencies_hz: FloatArray
    gains_db: FloatArray
    phases_rad: FloatArray


def reference_drive(fit: Fit) -> Drive:
    """H is 0 dB at the lowest harmonic of this drive: in the paper's study, the third of 10 mT at 250 Hz."""
    return min(fit.drives, key=lambda drive: (drive.frequency_hz, drive.amplitude_t))


def transfer_points(fit: Fit, drive: Drive) -> TransferPoints:
    # H's scale trades with the amount of particles, so each draw has its own 0 dB.
    reference = reference_drive(fit)
    scales = np.abs([fit.transfer(reference)[0], *fit.transfer_draws(reference)[:, 0]])
    members = np.vstack([fit.transfer(drive), fit.transfer_draws(drive)]) / scales[:, None]
    is_seen = members.all(axis=0)
    return _points(fit, np.asarray(fit.harmonics(drive) * drive.frequency_hz)[is_seen], members[:, is_seen])


def calibration_points(fit: Fit, calibration: MeasuredTransfer) -> TransferPoints | None:
    """Over the fitted band, with the fit's 0 dB and its sign. None if it does not cover that reference."""
    reference = reference_drive(fit)
    reference_hz = fit.harmonics(reference)[0] * reference.frequency_hz
    if not calibration.covers(reference_hz):
        return None
    highest_hz = max(fit.harmonics(drive)[-1] * drive.frequency_hz for drive in fit.drives)
    frequencies_hz = np.geomspace(reference_hz, min(highest_hz, calibration.frequencies_hz[-1]), 100)
    values = calibration.at(frequencies_hz)
    sign = 1 if (values[0] * fit.transfer(reference)[0].conjugate()).real >= 0 else -1
    return _points(fit, frequencies_hz, sign * values[None] / abs(values[0]))


def _points(fit: Fit, frequencies_hz: FloatArray, members: ComplexArray) -> TransferPoints:
    # A coil wound the other way puts every phase near ±π, and all drives should take the same side.
    centre = np.angle(fit.transfer(reference_drive(fit))[0])
    phases = centre + np.unwrap(np.angle(members[0] * np.exp(-1j * centre))) + np.angle(members / members[0])
    gains_db, phases_rad = (
        np.array([rows[0], *(interval(rows[1:]) if len(rows) > 1 else (rows[0], rows[0]))])
        for rows in (20 * np.log10(np.abs(members)), phases)
    )
    return TransferPoints(frequencies_hz, gains_db, phases_rad)
