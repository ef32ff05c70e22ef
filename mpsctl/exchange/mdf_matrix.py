"""A system matrix as an MDF calibration file."""

import numpy as np

from mps_analysis.scanning.matrix import SystemMatrix
from mps_analysis.signal import Signal
from mpsctl.exchange.mdf_writer import STEPS, MdfStudy, descriptions, image_of

_DONE = ("FastFrameAxis", "FourierTransformed", "TransferFunctionCorrected")


def matrix_image(matrix: SystemMatrix, tracer: str, unit: str, about: str) -> bytes:
    """The data are the discrete Fourier transform of dM/dt, within the scanner's band."""
    scanner, field = matrix.scanner, matrix.scanner.drives
    frames, harmonics = len(scanner.positions_m), scanner.harmonics
    samples = 2 * (int(harmonics[-1]) + 1)
    data = np.zeros((1, 2, samples // 2 + 1, frames), np.complex64)
    data[0][:, harmonics] = samples * matrix.in_band.reshape(frames, 2, -1).transpose(1, 2, 0)
    periods = np.array([count for count in field.periods if count])
    strengths_t = np.array([field.drive.amplitude_t, field.cross_amplitude_t][: len(periods)])
    like = Signal(
        drive=field.drive, harmonics=harmonics[:1], values=np.zeros(1, complex), tracer=tracer, simulated=True
    )
    groups = descriptions(like, MdfStudy(name="System matrix", description=about, scanner=scanner.name), 1)
    gradient_t_per_m = [*scanner.gradient_t_per_m, -sum(scanner.gradient_t_per_m)]
    view_m = np.array([*scanner.field_of_view_m, 0.0])
    return image_of(
        groups
        | {
            "experiment": {
                **groups["experiment"],
                "name": scanner.name,
                "description": about,
                "subject": tracer,
            },
            "scanner": {**groups["scanner"], "topology": "FFP"},
            "acquisition": {
                "startTime": groups[""]["time"],
                "numAverages": 1,
                "numFrames": frames,
                "numPeriodsPerFrame": 1,
                "offsetField": np.zeros((1, 1, 3)),
                "gradient": np.diag(gradient_t_per_m)[None, None],
            },
            "acquisition/drivefield": {
                "baseFrequency": field.common_frequency_hz * periods.prod(),
                "cycle": 1 / field.common_frequency_hz,
                "numChannels": len(periods),
                "divider": (periods.prod() // periods)[:, None],
                "strength": strengths_t[None, :, None],
                "phase": np.zeros((1, len(periods), 1)),
                "waveform": [["sine"]] * len(periods),
            },
            "acquisition/receiver": {
                "bandwidth": field.common_frequency_hz * samples / 2,
                "numChannels": 2,
                "numSamplingPoints": samples,
                "unit": unit,
            },
            "measurement": {
                "data": data,
                "isBackgroundFrame": np.zeros(frames, bool),
                "isBackgroundCorrected": True,
                **{f"is{step}": step in _DONE for step in STEPS.split()},
            },
            "calibration": {
                "method": "simulation",
                "size": [*scanner.size, 1],
                "order": "xyz",
                "fieldOfView": view_m,
                "fieldOfViewCenter": np.zeros(3),
                "positions": np.pad(scanner.positions_m, ((0, 0), (0, 1))),
            },
        }
    )
