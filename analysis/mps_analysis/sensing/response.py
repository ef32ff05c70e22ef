"""What a fitted tracer gives at one drive, quick to evaluate at any viscosity, temperature and amplitude."""

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from mps_analysis.arrays import ComplexArray, IntArray, Progress
from mps_analysis.dictionary.curve import Curve
from mps_analysis.drive import Drive, Window
from mps_analysis.fitting import Fit
from mps_analysis.sensing.carried_transfer import carry_transfer

# A parabola through three temperatures this far apart is exact to about 1e-4.
NODE_SPACING_K = 5.0
_AMPLITUDE_STEP = 0.01
# Of the log amplitude. Below this, the effect is less than the solver's own error.
_NEGLIGIBLE_DEPARTURE = 5e-5


@dataclass(frozen=True, eq=False)
class Transfer:
    """H at the harmonics of one drive where it is known."""

    harmonics: IntArray
    values: ComplexArray
    draws: ComplexArray


_transfers: WeakKeyDictionary[Fit, dict[Drive, Transfer]] = WeakKeyDictionary()


def is_carried(fit: Fit, drive: Drive) -> bool:
    """Whether H at `drive` needs an assumption beyond those of the fit."""
    return drive not in fit.drives and fit.options.transfer in ("free", "shared")


def transfer_at(fit: Fit, drive: Drive) -> Transfer:
    """Raises InputError where H cannot be told."""
    transfers = _transfers.setdefault(fit, {})
    if drive not in transfers:
        if is_carried(fit, drive):
            transfers[drive] = Transfer(*carry_transfer(fit, drive))
        else:
            transfers[drive] = Transfer(fit.harmonics(drive), fit.transfer(drive), fit.transfer_draws(drive))
    return transfers[drive]


class Response:
    """The signal of a sample with the fit's amount of iron.

    Temperatures are solved on a lattice around the fit's own. `node` picks the place on it near which the
    response is accurate.
    """

    def __init__(
        self,
        fit: Fit,
        drive: Drive,
        window: Window | None,
        progress: Progress | None = None,
        *,
        is_immobile: bool = False,
    ) -> None:
        fit.verdict.require_predictions()
        self.fit, self.drive, self._progress, self._is_immobile = fit, drive, progress, is_immobile
        self._transfer = transfer_at(fit, drive)
        self.harmonics = self._transfer.harmonics
        self.window = fit.options.window or window or fit.window(drive)
        # A search asks for the same few curves hundreds of times.
        self._curves: dict[tuple[int, bool, float], Curve] = {}

    def at(self, viscosity_pa_s: ArrayLike, kelvin: float, node: int, amplitude_ratio: float) -> ComplexArray:
        """(..., harmonics) for viscosities of any shape."""
        values = centre = self._curve(node, with_draws=False).at(viscosity_pa_s)
        if abs(offset := (kelvin - self._kelvin(node)) / NODE_SPACING_K) > 1e-9:
            below, above = (self._curve(node + side, False).at(viscosity_pa_s) for side in (-1, 1))
            values = centre + offset * (above - below) / 2 + offset**2 * ((above + below) / 2 - centre)
        departure = math.log(amplitude_ratio)
        if abs(departure) > max(_NEGLIGIBLE_DEPARTURE, self.fit.ensemble.misfit_share / 10):
            values = values + self._amplitude_change(viscosity_pa_s, node, departure, centre)
        return np.asarray(self._transfer.values * values)

    def errors(self, viscosity_pa_s: float, node: int) -> ComplexArray:
        """(draws, harmonics): how the true signal may differ from `at`, noise apart."""
        curve = self._curve(node, with_draws=True)
        best = self._transfer.values * curve.at(viscosity_pa_s)
        misfits = self.fit.misfit_draws(self.drive, self.harmonics, best)
        spanned = curve.draws_at(viscosity_pa_s)
        if not self._is_immobile:
            spanned = spanned + self.fit.temperature_draws(
                viscosity_pa_s, self.drive, self._kelvin(node), self.harmonics
            )
        return np.asarray(self._transfer.draws * spanned + misfits - best)

    def _amplitude_change(
        self, viscosity_pa_s: ArrayLike, node: int, departure: float, centre: ComplexArray
    ) -> ComplexArray:
        # The secant ends at the nearest solved amplitude, so that large departures are right too.
        step = _AMPLITUDE_STEP * (round(departure / _AMPLITUDE_STEP) or 1)
        changed = self._curve(node, False, math.exp(step)).at(viscosity_pa_s)
        return np.asarray((changed - centre) * departure / step)

    def _kelvin(self, node: int) -> float:
        return self.fit.temperature_k + node * NODE_SPACING_K

    def _curve(self, node: int, with_draws: bool, amplitude_ratio: float = 1.0) -> Curve:
        key = (node, with_draws, amplitude_ratio)
        if key not in self._curves:
            self._curves[key] = self.fit.curve(
                replace(self.drive, amplitude_t=self.drive.amplitude_t * amplitude_ratio),
                self._kelvin(node),
                harmonics=self.harmonics,
                with_draws=with_draws,
                window=self.window,
                is_immobile=self._is_immobile,
                progress=self._progress,
            )
        return self._curves[key]


def reach_pa_s(fit: Fit) -> tuple[float, float]:
    """The viscosities that can be searched. They reach well beyond the fitted ones."""
    return fit.drive_fits[0].curve.range_pa_s


def nearest_node(fit: Fit, kelvin: float) -> int:
    return round((kelvin - fit.temperature_k) / NODE_SPACING_K)
