"""The simulated rig's true amplifier, coils and gradiometer, as functions of frequency."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mps_hardware.rig import Rig
from mps_hardware.waveform import Samples

COPPER_PER_K = 3.93e-3
SECTION_AREA_M2 = 5e-3  # Turns times area of one of the gradiometer's two sections.
_IMBALANCE_PER_TURN = 0.01
_EDDY_IMBALANCE_PER_HZ = 1e-7
_EDDY_CORNER_HZ = 20e3
_REFERENCE_A = 20.0
# What is there where the rig file says "?".
_GAIN, _RESISTANCE_OHM, _INDUCTANCE_UH = 20.0, 0.1, 13.3
_THIRD_OF_SIGNED_SQUARE = 8 / (15 * np.pi)


@dataclass(frozen=True)
class Circuit:
    rig: Rig

    @property
    def sensitivity_t_per_a(self) -> float:
        return self.rig.stated_sensitivity_t_per_a * (1 + self.rig.simulation.sensitivity_error)

    @property
    def delay_s(self) -> float:
        return self.rig.simulation.delay_us * 1e-6

    def amperes_per_volt(self, frequencies_hz: ArrayLike, warming_k: float = 0.0) -> NDArray[np.complex128]:
        """Coil current over the card's output terminal, so without the card's delay."""
        rig, truth = self.rig, self.rig.simulation
        s_hz = 1j * np.asarray(frequencies_hz, dtype=float)
        gain = (
            (rig.amplifier.gain or _GAIN) * (1 + truth.gain_error) / (1 + s_hz / truth.amplifier_bandwidth_hz)
        )
        if rig.amplifier.mode == "current":
            return np.asarray(gain, dtype=complex)
        resistance_ohm = (rig.coil.resistance_ohm or _RESISTANCE_OHM) * (1 + truth.resistance_error)
        inductance_h = (rig.coil.inductance_uh or _INDUCTANCE_UH) * 1e-6 * (1 + truth.inductance_error)
        load_ohm = resistance_ohm * (1 + COPPER_PER_K * warming_k) + 2 * np.pi * s_hz * inductance_h
        return np.asarray(gain / load_ohm, dtype=complex)

    def probe_error(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        """What the probe reads, over what it would if the rig file were right."""
        truth, s_hz = self.rig.simulation, 1j * np.asarray(frequencies_hz, dtype=float)
        error = np.full_like(s_hz, truth.probe_gain)
        if truth.probe_high_pass_hz:
            error *= s_hz / (s_hz + truth.probe_high_pass_hz)
        if truth.probe_low_pass_hz:
            error /= 1 + s_hz / truth.probe_low_pass_hz
        return error

    def probed_amperes_per_volt(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        return self.amperes_per_volt(frequencies_hz) * self.probe_error(frequencies_hz)

    def distorted(self, current_a: Samples) -> Samples:
        """The amplifier compresses a little at any level, and limits hard at the top."""
        truth = self.rig.simulation
        limited_a = np.clip(current_a, -truth.amplifier_limit_a, truth.amplifier_limit_a)
        return limited_a * (1 - 4 * truth.amplifier_distortion / _REFERENCE_A**2 * limited_a * limited_a)

    def stray_field_t(self, current_a: Samples) -> Samples:
        """Traces of iron near the coil answer as i |i|, which no turn of the knob cancels."""
        # The receive coil differentiates, which triples the third harmonic.
        size = self.rig.simulation.feedthrough_distortion / (3 * _THIRD_OF_SIGNED_SQUARE * _REFERENCE_A)
        return size * self.sensitivity_t_per_a * current_a * np.abs(current_a)

    def receive_response(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        """Volts at the receive coil's terminals for each A m²/s of the sample."""
        truth = self.rig.simulation
        s = 1j * np.asarray(frequencies_hz, dtype=float) / truth.receive_resonance_hz
        response = self.receive_sensitivity_t_per_a / (1 + s / truth.receive_quality + s * s)
        return np.asarray(response, dtype=complex)

    @property
    def receive_sensitivity_t_per_a(self) -> float:
        return self.rig.simulation.receive_sensitivity_mt_per_a * 1e-3

    @staticmethod
    def imbalance(frequencies_hz: ArrayLike, knob_turns: float) -> NDArray[np.complex128]:
        """The part of one section's pickup that the other leaves. Eddy currents put a floor under it."""
        s_hz = 1j * np.asarray(frequencies_hz, dtype=float)
        eddy = _EDDY_IMBALANCE_PER_HZ * s_hz / (1 + s_hz / _EDDY_CORNER_HZ)
        return np.asarray(_IMBALANCE_PER_TURN * knob_turns + eddy, dtype=complex)
