"""Everything between the card's terminals, in volts: amplifier, coils, probe, sample and preamplifier."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mps_hardware.daq import InputName
from mps_hardware.errors import RigRefusal
from mps_hardware.rig import Rig
from mps_hardware.simulated import noise
from mps_hardware.simulated.circuit import Circuit
from mps_hardware.simulated.response import FrequencyGrid, RigResponse, Sample
from mps_hardware.simulation_settings import Fault, Wiring
from mps_hardware.timeline import NominalTimeline
from mps_hardware.waveform import Samples

_KEPT_SAMPLES = 3_000_000
# Responses are solved at warmings this far apart, and interpolated between them.
_WARMING_STEP_K = 1.0
_CARD_NOISE_V_PER_ROOT_HZ = 1e-7
_PROBE_FAULT_GAINS: dict[Fault, float] = {"probe-reversed": -1.0, "probe-wrong-range": 0.1}
_STUCK_GAIN = 1e4
# A gain that scatters is interpolated between responses this far apart.
_GAIN_STEP = 0.004


class SimulatedRig:
    """`knob_turns`, `faults`, `wiring`, `receive` and the sample may be changed between bursts."""

    def __init__(self, rig: Rig, *, real_time: bool = False) -> None:
        rig.with_assumed_load().require_complete()
        self.rig = rig
        self.timeline = NominalTimeline(real_time=real_time)
        self.receive = rig.receive
        self.knob_turns = rig.simulation.knob_turns
        self.faults: set[Fault] = set(rig.simulation.faults)
        self.wiring: Wiring = "coil"
        self.warming_k = 0.0
        self.bursts = 0
        self.after_burst: Callable[[float], None] = lambda seconds: None
        self._circuit = Circuit(rig)
        self._grid = lru_cache(maxsize=8)(partial(FrequencyGrid, self._circuit))
        self._responses: list[RigResponse] = []
        self._last: list[tuple[float, RigResponse]] = []
        self._inserted: tuple[int, Sample | None] = (0, None)
        self._warmed_at_s = 0.0
        self._random = np.random.Generator(np.random.SFC64(rig.simulation.seed))
        self._probe_noise = noise.WhitePool(self._random)
        self.chance = np.random.default_rng([rig.simulation.seed, 1])  # For all but the inputs' noise.
        self._hum_a: Samples = np.zeros(1)
        self._owner = threading.Lock()

    @contextmanager
    def owned(self) -> Iterator[None]:
        if not self._owner.acquire(blocking=False):
            raise RigRefusal(f"Rig {self.rig.name!r} is in use by another bench. Close that one first.")
        try:
            yield
        finally:
            self._owner.release()

    def insert(self, sample: Sample | None) -> None:
        """Put a sample in, or take it out. Until the next call, one field must give it one moment."""
        self._inserted = (self._inserted[0] + 1, sample)

    @property
    def sample(self) -> Sample | None:
        return self._inserted[1]

    @property
    def true_sensitivity_t_per_a(self) -> float:
        return self._circuit.sensitivity_t_per_a

    @property
    def true_delay_s(self) -> float:
        return self._circuit.delay_s

    def true_amperes_per_volt(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        """Of the cold coil, the delay included."""
        lag = np.exp(-2j * np.pi * np.asarray(frequencies_hz, dtype=float) * self.true_delay_s)
        return np.asarray(self._circuit.amperes_per_volt(frequencies_hz) * lag)

    def true_receive_response(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        """Volts at the receive coil for each A m²/s."""
        return self._circuit.receive_response(frequencies_hz)

    @property
    def last_field_t(self) -> Samples:
        """The true field of the last burst. Without current in the coil, it is a single zero."""
        hum_t = self._hum_a * self.true_sensitivity_t_per_a
        return sum((weight * response.field_t for weight, response in self._last), hum_t)

    def respond(
        self, output_v: Samples, rate_hz: float, skews_s: Mapping[InputName, float]
    ) -> dict[InputName, Samples]:
        """The volts at the named inputs, each sampled so much after the clock. Takes the burst's time."""
        began_at_s = time.perf_counter()
        grid = self._grid(len(output_v), rate_hz)
        self._cool()
        truth, is_on = self.rig.simulation, self.wiring == "coil" and "amplifier-off" not in self.faults
        self._last = self._blend(grid, output_v) if is_on and output_v.any() else []
        self._hum_a = np.zeros(1)
        if is_on and truth.amplifier_hum_uv:
            self._hum_a = self._hum(truth.amplifier_hum_uv, grid, self._circuit.amperes_per_volt)
        read = {"signal": self._signal_v, "current": self._current_v}
        inputs_v = {name: read[name](grid, output_v, skew_s) for name, skew_s in skews_s.items()}
        if truth.crosstalk and "signal" in inputs_v:
            other_v = inputs_v["current"] if "current" in inputs_v else self._current_v(grid, output_v, 0.0)
            inputs_v["signal"] += truth.crosstalk * other_v
            other_v += truth.crosstalk * inputs_v["signal"]
        seconds = len(output_v) / rate_hz
        heat_a2s = seconds * sum(weight * response.mean_square_a2 for weight, response in self._last)
        self.warming_k += self.rig.simulation.warming_k_per_a2s * heat_a2s
        self.bursts += 1
        self.after_burst(seconds)
        self.timeline.pass_burst(seconds, began_at_s)
        return inputs_v

    def _cool(self) -> None:
        now_s = self.timeline.now_s()
        self.warming_k *= math.exp((self._warmed_at_s - now_s) / self.rig.simulation.cooling_time_s)
        self._warmed_at_s = now_s

    def _blend(self, grid: FrequencyGrid, output_v: Samples) -> list[tuple[float, RigResponse]]:
        step, part = divmod(self.warming_k / _WARMING_STEP_K, 1)
        gains = [(1.0, output_v)]
        if scatter := self.rig.simulation.burst_scatter:
            higher = self.chance.normal(0, scatter) / _GAIN_STEP
            gains = [(1 - higher, output_v), (higher, output_v * (1 + _GAIN_STEP))]
        return [
            (share * weight, self._response(grid, volts, (step + above) * _WARMING_STEP_K))
            for share, volts in gains
            for above, weight in enumerate((1 - part, part))
            if weight
        ]

    def _hum(self, amplitude_uv: float, grid: FrequencyGrid, response: noise.Response) -> Samples:
        now_s = self.timeline.now_s()
        return noise.hum(amplitude_uv * 1e-6, self.rig.mains_hz, now_s, grid.samples, grid.rate_hz, response)

    def _response(self, grid: FrequencyGrid, output_v: Samples, warming_k: float) -> RigResponse:
        """The most recently used stands first."""
        for found in self._responses:
            if (
                found.grid is grid
                and found.warming_k == warming_k
                and np.array_equal(found.output_v, output_v)
            ):
                self._responses.remove(found)
                break
        else:
            found = RigResponse(grid, np.array(output_v, dtype=float), warming_k)
            while sum(kept.grid.size for kept in self._responses) > _KEPT_SAMPLES:
                self._responses.pop()
        self._responses.insert(0, found)
        return found

    def _add(self, total_v: Samples, part: Callable[[RigResponse], Samples], scale: float = 1.0) -> None:
        for weight, response in self._last:
            total_v += part(response) if weight * scale == 1 else np.float32(weight * scale) * part(response)

    def _looped_back_v(self, grid: FrequencyGrid, output_v: Samples, skew_s: float) -> Samples:
        volts = noise.white(self._random, grid.samples, _CARD_NOISE_V_PER_ROOT_HZ, grid.rate_hz)
        return volts + grid.trace(grid.spectrum(output_v), skew_s - self.true_delay_s)

    def _current_v(self, grid: FrequencyGrid, output_v: Samples, skew_s: float) -> Samples:
        if self.wiring != "coil":
            return self._looped_back_v(grid, output_v, skew_s)
        truth = self.rig.simulation
        density_v = truth.current_noise_ua_per_root_hz * 1e-6 * self.rig.monitor_v_per_a
        volts = self._probe_noise.white(grid.samples, density_v, grid.rate_hz)
        volts += truth.probe_zero_mv * 1e-3
        gain = math.prod(gain for fault, gain in _PROBE_FAULT_GAINS.items() if fault in self.faults)
        self._add(volts, lambda response: response.monitor_v(skew_s), gain)
        if self._hum_a.size > 1:
            hum_a = self._hum(truth.amplifier_hum_uv, grid, self._circuit.probed_amperes_per_volt)
            volts += gain * self.rig.monitor_v_per_a * hum_a
        top_v = self.rig.current_monitor.max_output_v
        return np.clip(volts, -top_v, top_v, out=volts)

    def _signal_v(self, grid: FrequencyGrid, output_v: Samples, skew_s: float) -> Samples:
        if self.wiring in ("loopback", "half-loopback"):
            return self._looped_back_v(grid, output_v * (self.wiring == "loopback"), skew_s)
        truth, now_s = self.rig.simulation, self.timeline.now_s()
        receive, knob_turns, (insertion, sample) = self.receive, self.knob_turns, self._inserted
        density_v = truth.noise_nv_per_root_hz * 1e-9
        volts = noise.amplified(self._random, grid.samples, density_v, grid.rate_hz, receive)
        if truth.hum_uv:
            volts += self._hum(truth.hum_uv, grid, receive.response)
        drift = 1 + truth.feedthrough_drift_per_hour * now_s / 3600
        self._add(volts, lambda response: response.feedthrough_v(receive, knob_turns, skew_s), drift)
        if sample is not None:
            self._add(volts, lambda response: response.sample_v(sample, insertion, receive, skew_s))
            if self._last and self._hum_a.size > 1:
                hum_t = self._hum_a * self.true_sensitivity_t_per_a
                moment_a_m2 = self._last[0][1].moment_per_t(sample, insertion) * hum_t
                volts += grid.trace(grid.spectrum(moment_a_m2) * grid.chain(receive), skew_s)
        if self.wiring == "calibration-coil" and (coil := self.rig.calibration_coil):
            moment = grid.spectrum(output_v) * coil.moment_a_m2_per_v
            volts += grid.trace(moment * grid.chain(receive), skew_s - self.true_delay_s)
        if "preamplifier-clipping" in self.faults:
            volts *= _STUCK_GAIN
        top_v = self.rig.preamplifier.max_output_v
        return np.clip(volts, -top_v, top_v, out=volts)
