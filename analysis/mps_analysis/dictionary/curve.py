"""The spanned signal at one drive and temperature as a smooth function of viscosity."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.errors import InputError
from mps_analysis.log_nodes import node_count

_LEAST_RANGE_PA_S = (0.2e-3, 0.2)
_MARGIN = 4.0


def curve_range_pa_s(viscosities_pa_s: Sequence[float]) -> tuple[float, float]:
    finite = [viscosity for viscosity in viscosities_pa_s if math.isfinite(viscosity)]
    low, high = _LEAST_RANGE_PA_S
    return min([low, *(v / _MARGIN for v in finite)]), max([high, *(v * _MARGIN for v in finite)])


@dataclass(frozen=True, eq=False)
class Curve:
    """Chebyshev series in log viscosity: of the best fit, and of each draw's difference from it."""

    harmonics: IntArray
    range_pa_s: tuple[float, float]
    series: ComplexArray  # (terms, harmonics)
    draw_series: NDArray[np.complex64]  # (draws, terms, harmonics), in units of the largest of `series`.

    @classmethod
    def from_spans(
        cls,
        spans_at: Callable[[FloatArray], ComplexArray],
        harmonics: IntArray,
        range_pa_s: tuple[float, float],
    ) -> Self:
        """`spans_at` takes viscosities, and gives (1 + draws, viscosities, harmonics)."""
        (low, high), count = np.log(range_pa_s), node_count(range_pa_s)
        angles = np.pi * (np.arange(count) + 0.5) / count
        viscosities = np.exp((high + low) / 2 + (high - low) / 2 * np.cos(angles))
        transform = 2 / count * np.cos(np.outer(np.arange(count), angles))
        transform[0] /= 2
        spanned = np.ascontiguousarray(spans_at(viscosities)).view(float)
        return cls.from_series(harmonics, range_pa_s, (transform @ spanned).view(complex))

    @classmethod
    def from_series(cls, harmonics: IntArray, range_pa_s: tuple[float, float], series: ComplexArray) -> Self:
        """`series` is (1 + draws, terms, harmonics)."""
        differences = (series[1:] - series[0]) / np.abs(series[0]).max()
        return cls(harmonics, range_pa_s, series[0], differences.astype(np.complex64))

    def take(self, places: IntArray) -> "Curve":
        """Of some of its harmonics."""
        series = self.series[:, places]
        rescale = np.float32(np.abs(self.series).max() / np.abs(series).max())
        return Curve(self.harmonics[places], self.range_pa_s, series, self.draw_series[..., places] * rescale)

    def covers(self, viscosity_pa_s: ArrayLike) -> bool:
        viscosities = np.asarray(viscosity_pa_s)
        low, high = self.range_pa_s
        return bool(((viscosities >= low * (1 - 1e-9)) & (viscosities <= high * (1 + 1e-9))).all())

    def at(self, viscosity_pa_s: ArrayLike) -> ComplexArray:
        """(..., harmonics) for viscosities of any shape."""
        return np.asarray(self._polynomials(viscosity_pa_s) @ self.series)

    def draws_at(self, viscosity_pa_s: ArrayLike) -> ComplexArray:
        """(draws, harmonics), for one viscosity or for one for each draw."""
        polynomials = self._polynomials(viscosity_pa_s)
        differences = (polynomials[..., np.newaxis, :].astype(np.complex64) @ self.draw_series)[:, 0]
        return np.asarray(polynomials @ self.series + differences.astype(complex) * np.abs(self.series).max())

    def _polynomials(self, viscosity_pa_s: ArrayLike) -> FloatArray:
        if not self.covers(viscosity_pa_s):
            low, high = self.range_pa_s
            raise InputError(
                f"This curve covers viscosities from {low * 1e3:g} to {high * 1e3:g} mPa s only."
            )
        low, high = np.log(self.range_pa_s)
        position = (2 * np.log(viscosity_pa_s) - low - high) / (high - low)
        return np.asarray(
            np.cos(np.multiply.outer(np.arccos(position.clip(-1, 1)), np.arange(len(self.series))))
        )
