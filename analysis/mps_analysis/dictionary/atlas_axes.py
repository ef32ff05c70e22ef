"""The lattice on which the atlas is solved.

Under a sine, a core is three numbers: its barrier σ, its peak ξ, and its lag 2πf τN. Each axis maps one of
them smoothly onto a scale of nodes 0, 1, 2, ..., which crowd where the signal changes fastest.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.drive import STEADY, THIRD, Window

BURST = Window("burst", ramp_periods=2, kept_periods=20)  # A protocol's default.
WINDOWS = (STEADY, BURST, THIRD)
HARMONICS = np.arange(1, 50, 2)
DAMPING = 0.1


@dataclass(frozen=True)
class AtlasAxis:
    stretch: Callable[[FloatArray], FloatArray]
    first: float
    last: float
    count: int

    def place(self, values: FloatArray) -> FloatArray:
        low, high = self.stretch(np.array([self.first, self.last]))
        return np.asarray((self.stretch(values) - low) / (high - low) * (self.count - 1))

    @property
    def nodes(self) -> FloatArray:
        fine = np.geomspace(self.first, self.last, 200_001)
        return np.interp(np.arange(self.count), self.place(fine), fine)


def blocking_sigma(xi: FloatArray, lag: FloatArray) -> FloatArray:
    """About the barrier at which Néel jumps cease. Measured against it, signals hardly depend on the lag."""
    return np.asarray(4 - np.log(lag) + xi / 2)


def envelope(xi: FloatArray, harmonic: int) -> FloatArray:
    """How a harmonic fades in a weak field. The atlas holds signals divided by it."""
    return np.asarray((xi / np.hypot(3, xi)) ** min(harmonic, 3))


def _stretch_barrier(ratio: FloatArray) -> FloatArray:
    # It levels off at both ends, as the signal does.
    level = np.log((ratio + 0.02) / (1 + ratio / 30))
    return np.asarray(2.2 * level + 19 * np.arctan(level - 0.15))


BARRIER = AtlasAxis(_stretch_barrier, 1e-3, 3e3, 66)  # σ over `blocking_sigma`.
# The first node lies half a step from 0, about which the signal is even.
FIELD = AtlasAxis(lambda xi: 6.2 * np.arcsinh(xi / 1.5) - 3.6 * np.arcsinh(xi / 60), 0.1197, 600, 32)
LAG = AtlasAxis(lambda lag: -np.log(4 - np.log(lag)), 3e-10, 1.5, 17)
