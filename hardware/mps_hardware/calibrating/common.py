"""What the procedures share: a gentle drive level, and test tones that bypass the amplifier."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mps_hardware.bench import Bench
from mps_hardware.daq import InputName, Trace
from mps_hardware.rig import Rig

# Called with (done, total).
Steps: TypeAlias = Callable[[int, int], None]

_SHARE_OF_LIMITS = 0.5
_BLOCKS = 128
# Bins this far from a tone lie outside its window's main lobe, so they hold noise alone.
_NOISE_BINS = np.r_[6:32, -31:-5]


def stamp(rig: Rig) -> dict[str, Any]:
    """The keys that every record has."""
    now = datetime.now().astimezone().replace(microsecond=0)
    return {"rig": rig.name, "simulated": rig.is_simulated, "made": now}


def gentle_current_a(rig: Rig, frequency_hz: float) -> float:
    """The peak of a sine that keeps to half of every limit on peaks. The bench sees to the cooling."""
    limits, sensitivity = rig.limits, rig.highest_sensitivity_t_per_a
    return _SHARE_OF_LIMITS * min(
        limits.max_current_a,
        limits.max_field_mt * 1e-3 / sensitivity,
        limits.max_slew_t_per_s / (2 * np.pi * frequency_hz * sensitivity),
        limits.max_output_v * float(abs(rig.amperes_per_volt(frequency_hz))),
    )


def gentle_output_v(rig: Rig, frequency_hz: float) -> float:
    return gentle_current_a(rig, frequency_hz) / float(abs(rig.amperes_per_volt(frequency_hz)))


def between_hum(rig: Rig, frequency_hz: float) -> float:
    """The nearest frequency that lies midway between two harmonics of the mains."""
    return (frequency_hz // rig.mains_hz + 0.5) * rig.mains_hz


def single_input_rate_hz(bench: Bench) -> float:
    card = bench.daq_limits
    fastest_hz = min(bench.rig.daq.sample_rate_hz, card.max_single_input_rate_hz, card.max_output_rate_hz)
    return float(card.timebase_hz / np.ceil(card.timebase_hz / fastest_hz - 1e-9))


@dataclass(frozen=True)
class Heard:
    """A tone at one input: its complex amplitude over that of the output, and the noise of that ratio."""

    gain: complex
    noise: float
    peak_v: float
    range_v: float


class Tone:
    """A sine under a sin² envelope, weak enough to do no harm if the amplifier was left on."""

    def __init__(
        self,
        bench: Bench,
        frequency_hz: float,
        duration_s: float,
        max_v: float = np.inf,
        rate_hz: float = 0.0,
    ) -> None:
        rig = bench.rig
        self._bench, self._rate_hz = bench, rate_hz or single_input_rate_hz(bench)
        count = _BLOCKS * max(1, int(min(duration_s, rig.limits.max_burst_s) * self._rate_hz / _BLOCKS))
        envelope = np.sin(np.linspace(0, np.pi, count)) ** 2
        envelope[-1] = 0
        carrier = np.exp(2j * np.pi * frequency_hz / self._rate_hz * np.arange(count))
        self.amplitude_v = min(gentle_output_v(rig, frequency_hz), max_v)
        self._output_v = self.amplitude_v * envelope * carrier.imag
        self._reference = envelope * carrier.conj()
        self._sent = self._spectrum(self._output_v)[0]

    def hear(self, name: InputName, range_v: float, *, monitored: bool = False) -> Heard:
        """One input a burst, so that no card skews it."""
        return self.hear_together({name: range_v}, monitored=monitored)[name]

    def hear_together(
        self, ranges_v: Mapping[InputName, float], *, monitored: bool = False
    ) -> dict[InputName, Heard]:
        traces = self._bench.play_untuned(self._output_v, self._rate_hz, ranges_v, monitored=monitored)
        return {name: self._heard(trace) for name, trace in traces.items()}

    def _heard(self, trace: Trace) -> Heard:
        spectrum = self._spectrum(trace.volts - trace.volts.mean()) / self._sent
        # The median of a complex Gaussian's magnitude is √ln 2 of its deviation, and ignores lines of hum.
        noise = np.median(np.abs(spectrum[_NOISE_BINS])) / np.sqrt(np.log(2))
        return Heard(complex(spectrum[0]), float(noise), float(np.abs(trace.volts).max()), trace.range_v)

    def fitting_range_v(self) -> float:
        """The finest input range that holds the tone itself."""
        return self._bench.daq_limits.range_for_v(1.5 * self.amplitude_v)

    def _spectrum(self, volts: NDArray[np.floating]) -> NDArray[np.complex128]:
        """Bin 0 is the tone, and the others are its neighbours."""
        return np.fft.fft((volts * self._reference).reshape(_BLOCKS, -1).sum(axis=1))
