"""The shapes of which ln H is a sum: smooth ones in frequency, and each drive's own.

Shapes come in families. All amounts of one family share a spread, which the data set.
"""

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray

# The spreads to expect before the data have spoken. A delay's is in s, and the others have no unit.
USUAL_CHAIN = {
    "delay": 2e-6,
    "high-pass": 0.02,
    "low-pass": 0.02,
    "slope": 0.003,
    "ripple": 0.003,
    "beyond": 0.02,
}
USUAL_DRIVE = {"drive gain": 0.01, "drive phase": 0.005, "drive tilt": 0.005, "fundamental": 0.02}


def chain_shapes(frequencies_hz: FloatArray, band_hz: tuple[float, float]) -> dict[str, ComplexArray]:
    """(shapes, frequencies) of each family. `band_hz` spans the fitted harmonics."""
    low_hz, high_hz = band_hz
    s = 1j * frequencies_hz
    # Filters whose corners lie outside the band, as power series.
    below, above = low_hz / (s + low_hz / 3), s / (s / 3 + high_hz)

    def place(hz: FloatArray) -> FloatArray:
        """Bumps crowd towards the top of the band, where a receive coil resonates."""
        return np.asarray(np.log(hz / low_hz) + 2 * np.minimum(hz, high_hz) / high_hz)

    centres = np.arange(-1, float(place(np.array(high_hz))) + 2)[:, None]
    bumps = 0.75 * np.exp(-0.5 * (place(frequencies_hz) - centres) ** 2)
    # No fitted harmonic sees these, so they only widen the intervals outside the band.
    beyond = np.log([low_hz / frequencies_hz, frequencies_hz / high_hz]).clip(min=0)
    return {
        "delay": -2 * np.pi * s[None],
        "high-pass": np.array([below, below**2]),
        "low-pass": np.array([above**2, above**3 / 2, above**4 / 2]),
        "slope": np.log(s / np.sqrt(low_hz * high_hz))[None],
        "ripple": np.vstack([bumps, 1j * bumps]),
        "beyond": np.vstack([beyond, 1j * beyond]),
    }


def drive_shapes(harmonics: IntArray) -> dict[str, ComplexArray]:
    """Errors of a drive's gain, phase and amplitude, and a linear background in its fundamental."""
    orders = harmonics[None].astype(complex)
    return {
        "drive gain": np.ones_like(orders),
        "drive phase": 1j * orders,
        "drive tilt": orders,
        "fundamental": np.array([[1], [1j]]) * (orders == 1),
    }


def deviation_shape(harmonics: IntArray) -> FloatArray:
    """How far each single harmonic of a drive deviates, for a spread of 1."""
    return harmonics / 3
