"""What one waveform does to the simulated rig, without noise. Kept, since a run repeats each many times."""

from collections.abc import Callable, Hashable
from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mps_hardware.receive import ReceiveSettings
from mps_hardware.simulated.circuit import SECTION_AREA_M2, Circuit
from mps_hardware.waveform import Samples

# From the field of a whole burst in tesla, and the sample rate, to the moment in A m².
Sample: TypeAlias = Callable[[NDArray[np.float64], float], Samples]
Spectrum: TypeAlias = NDArray[np.complexfloating]

# Filters ring on after a burst, and an FFT would wrap that round to its start.
_TAIL_S = 0.012


class FrequencyGrid:
    """The frequencies of bursts of one length and rate, and the rig's transfer functions on them."""

    def __init__(self, circuit: Circuit, samples: int, rate_hz: float) -> None:
        self.circuit, self.samples, self.rate_hz = circuit, samples, rate_hz
        self.size = fft.next_fast_len(samples + round(_TAIL_S * rate_hz), real=True)
        self.frequencies_hz = fft.rfftfreq(self.size, 1 / rate_hz)
        for name in ("shift", "drive", "chain", "imbalance"):
            setattr(self, name, lru_cache(maxsize=4)(getattr(self, name)))

    def spectrum(self, samples: Samples) -> Spectrum:
        """Of a burst that then fades out, since a sample may still be magnetised when the field ends."""
        fade = (1 + np.cos(np.linspace(0, np.pi, self.size - len(samples)))) / 2
        return np.asarray(fft.rfft(np.concatenate([samples, samples[-1] * fade])))

    def trace(self, spectrum: Spectrum, skew_s: float) -> Samples:
        shifted = spectrum * self.shift(skew_s) if skew_s else spectrum
        return np.asarray(fft.irfft(shifted.astype(np.complex64), self.size)[: self.samples])

    def shift(self, ahead_s: float) -> Spectrum:
        return np.asarray(np.exp(2j * np.pi * ahead_s * self.frequencies_hz))

    def drive(self, warming_k: float) -> Spectrum:
        return self.circuit.amperes_per_volt(self.frequencies_hz, warming_k) * self.shift(
            -self.circuit.delay_s
        )

    def chain(self, receive: ReceiveSettings) -> Spectrum:
        """From a moment in the chamber to volts at the card."""
        frequencies_hz = self.frequencies_hz
        to_coil = 2j * np.pi * frequencies_hz * self.circuit.receive_response(frequencies_hz)
        return np.asarray(to_coil * receive.response(frequencies_hz))

    def imbalance(self, knob_turns: float) -> Spectrum:
        return self.circuit.imbalance(self.frequencies_hz, knob_turns)

    @cached_property
    def monitor(self) -> Spectrum:
        rig = self.circuit.rig
        stated = rig.monitor_v_per_a * rig.current_monitor.response(self.frequencies_hz)
        return stated * self.circuit.probe_error(self.frequencies_hz)


class RigResponse:
    """Each part is computed when first asked for, and again only if what it depends on has changed."""

    def __init__(self, grid: FrequencyGrid, output_v: Samples, warming_k: float) -> None:
        self.grid, self.output_v, self.warming_k = grid, output_v, warming_k
        self._kept: dict[str, tuple[Hashable, Samples]] = {}

    def _keep(self, part: str, key: Hashable, compute: Callable[[], Samples]) -> Samples:
        if part not in self._kept or self._kept[part][0] != key:
            self._kept[part] = (key, compute())
        return self._kept[part][1]

    @cached_property
    def _current_a(self) -> Samples:
        """With its tail."""
        grid = self.grid
        linear_a = fft.irfft(fft.rfft(self.output_v, grid.size) * grid.drive(self.warming_k), grid.size)
        return grid.circuit.distorted(linear_a)

    @cached_property
    def _current_spectrum(self) -> Spectrum:
        return np.asarray(fft.rfft(self._current_a))

    @cached_property
    def mean_square_a2(self) -> float:
        return float(np.dot(self._current_a, self._current_a)) / self.grid.samples

    @property
    def field_t(self) -> NDArray[np.float64]:
        return np.asarray(self._current_a[: self.grid.samples] * self.grid.circuit.sensitivity_t_per_a, float)

    def monitor_v(self, skew_s: float) -> Samples:
        def compute() -> Samples:
            grid = self.grid
            volts = grid.trace(self._current_spectrum * grid.monitor, skew_s)
            if corner_hz := grid.circuit.rig.simulation.probe_high_pass_hz:
                # A slow corner outlasts the tail, and the FFT wraps what is left round to the start.
                volts -= volts[0] * np.exp(-2 * np.pi * corner_hz / grid.rate_hz * np.arange(grid.samples))
            return volts

        return self._keep("monitor", skew_s, compute)

    def feedthrough_v(self, receive: ReceiveSettings, knob_turns: float, skew_s: float) -> Samples:
        def compute() -> Samples:
            grid, circuit = self.grid, self.grid.circuit
            field = self._current_spectrum * circuit.sensitivity_t_per_a * grid.imbalance(knob_turns)
            field += fft.rfft(circuit.stray_field_t(self._current_a))
            as_moment = SECTION_AREA_M2 / circuit.receive_sensitivity_t_per_a
            return grid.trace(field * as_moment * grid.chain(receive), skew_s)

        return self._keep("feedthrough", (receive, knob_turns, skew_s), compute)

    def sample_v(self, sample: Sample, insertion: int, receive: ReceiveSettings, skew_s: float) -> Samples:
        def compute() -> Samples:
            moment_a_m2 = np.asarray(sample(self.field_t, self.grid.rate_hz), dtype=float)
            return self.grid.trace(self.grid.spectrum(moment_a_m2) * self.grid.chain(receive), skew_s)

        return self._keep("sample", (insertion, receive, skew_s), compute)

    def moment_per_t(self, sample: Sample, insertion: int) -> Samples:
        """What a small, slow field on top of the burst adds to the moment, at each instant."""

        def compute() -> Samples:
            field_t, rate_hz = self.field_t, self.grid.rate_hz
            step_t = 0.01 * np.abs(field_t).max()
            return np.asarray(sample(field_t + step_t, rate_hz) - sample(field_t, rate_hz)) / step_t

        return self._keep("slope", insertion, compute)
