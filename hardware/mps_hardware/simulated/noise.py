"""The simulated rig's noise and mains hum, as they arrive at the card."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from mps_hardware.receive import ReceiveSettings
from mps_hardware.waveform import Samples, one_period

_HUM_HARMONICS = 199
_STOCK_BURSTS = 8

Response = Callable[[ArrayLike], NDArray[np.complex128]]


def white(random: np.random.Generator, samples: int, density: float, rate_hz: float) -> Samples:
    """`density` is per root hertz, so the noise on a harmonic is the same at any sample rate."""
    # Box and Muller's method vectorises, unlike numpy's own, and noise is most of the simulator's work.
    pairs = random.random((2, (samples + 1) // 2), dtype=np.float32)
    radius = np.sqrt(np.log(1 - pairs[0]) * np.float32(-(density**2) * rate_hz))
    angle = pairs[1] * np.float32(2 * np.pi)
    np.cos(angle, out=pairs[0])
    np.sin(angle, out=pairs[1])
    pairs *= radius
    return pairs.ravel()[:samples]


class WhitePool:
    """White noise cut at random from a long stock, which is far cheaper than drawing it afresh.

    Two cuts may overlap, so it serves the current probe but not the signal, whose statistics are the result.
    """

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._stock: Samples = np.zeros(0, dtype=np.float32)

    def white(self, samples: int, density: float, rate_hz: float) -> Samples:
        if len(self._stock) < _STOCK_BURSTS * samples:
            self._stock = self._random.standard_normal(_STOCK_BURSTS * samples, dtype=np.float32)
        start = self._random.integers(len(self._stock) - samples)
        return self._stock[start : start + samples] * np.float32(density * math.sqrt(rate_hz / 2))


def amplified(
    random: np.random.Generator, samples: int, density_v: float, rate_hz: float, receive: ReceiveSettings
) -> Samples:
    noise_v = white(random, samples, density_v * receive.gain, rate_hz)
    if _is_wide_open(receive):
        return noise_v
    shape = receive.response(fft.rfftfreq(samples, 1 / rate_hz)) / receive.gain
    return np.asarray(fft.irfft(fft.rfft(noise_v) * shape.astype(np.complex64), samples))


@lru_cache(maxsize=16)
def _is_wide_open(receive: ReceiveSettings) -> bool:
    """Whether the filters leave the noise on the usual harmonics alone, which saves two FFTs a burst."""
    return bool(np.abs(receive.response([750, 100e3])).min() > 0.99 * receive.gain)


@lru_cache(maxsize=8)
def _hum_cycle(mains_hz: float, rate_hz: float, response: Response) -> Samples:
    """1 V at the mains frequency, with odd harmonics that fall as 1 / order."""
    samples = round(rate_hz / mains_hz)
    order = np.arange(1, min(_HUM_HARMONICS, (samples - 1) // 2) + 1)
    series = (order % 2) * np.exp(1j * order**2) / (2 * order) * response(order * mains_hz)
    return one_period(np.concatenate([[0], series]), samples).astype(np.float32)


def hum(
    amplitude_v: float,
    mains_hz: float,
    start_s: float,
    samples: int,
    rate_hz: float,
    response: Response,
) -> Samples:
    """What so many volts of hum become, through `response`."""
    cycle = _hum_cycle(mains_hz, rate_hz, response)
    start = round(start_s * mains_hz % 1 * len(cycle))
    return np.resize(np.roll(cycle, -start) * amplitude_v, samples)
