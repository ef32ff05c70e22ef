"""The calibration records in force on a rig."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mps_hardware.section import Section


class Records(Section):
    @property
    def sensitivity_t_per_a(self) -> float | None:
        return None

    @property
    def delay_s(self) -> float | None:
        """From an output sample to the input sample that shows it."""
        return None

    def amperes_per_volt(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128] | None:
        """Recorded current over DAQ output, delay included; NaN outside the calibrated band."""
        return None
