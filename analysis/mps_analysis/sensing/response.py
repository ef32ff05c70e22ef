"""What a fitted tracer gives at one drive, quick to evaluate at any viscosity, temperature and amplitude."""

import math
import warnings
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from mps_analysis.arrays import ComplexArray, IntArray, Progress
from mps_analysis.dictionary import Condition, solve_table
from mps_analysis.drive import Drive, Window
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import Fit
from mps_analysis.fitting import fit as fit_signals
from mps_analysis.fitting.curve import Curve

# A parabola through three temperatures this far apart is exact to about 1e-4.
NODE_SPACING_K = 5.0
_AMPLITUDE_STEP = 0.01
# Of the log amplitude. Below this, the effect is less than the solver's own error.
_NEGLIGIBLE_DEPARTURE = 5e-5
# At a new drive, higher harmonics would double the solving time and add little.
_HIGHEST_NEW_HARMONIC = 33
SHARED_ASSUMPTION = (
    "A free transfer function says nothing about a drive that was not measured. There the data are fitted again "
    "with one that depends on frequency alone, and it is interpolated between the fitted frequencies."
)


@dataclass
class _Kept:
    """What was solved for one fit. It holds no reference to that fit, and so goes when the fit does."""

    curves: dict[tuple[Drive, Window, float, bytes], Curve] = field(default_factory=dict)
    transfers: dict[Drive, tuple[ComplexArray, ComplexArray, ComplexArray]] = field(default_factory=dict)
    shared: Fit | None = None


_kept: WeakKeyDictionary[Fit, _Kept] = WeakKeyDictionary()


def fit_for(fit: Fit, drive: Drive, progress: Progress | None = None) -> Fit:
    """The fit that knows H at `drive`: this one, or else its data with `SHARED_ASSUMPTION`."""
    if drive in fit.drives or fit.options.transfer != "free":
        return fit
    kept = _kept.setdefault(fit, _Kept())
    if kept.shared is None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            options = replace(fit.options, transfer="shared", method="joint", threshold=0)
            kept.shared = fit_signals(fit.signals, options, progress=progress)
    return kept.shared


def usable_harmonics(fit: Fit, drive: Drive) -> IntArray:
    """Those at which H is known. Raises InputError where there are none."""
    harmonics = fit.harmonics(drive)
    return (
        harmonics if drive in fit.drives else harmonics[harmonics <= max(_HIGHEST_NEW_HARMONIC, harmonics[0])]
    )


class Response:
    """The signal of a sample with the fit's amount of iron.

    Temperatures are solved on a lattice around the fit's own. `node` picks the place on it near which the
    response is accurate. Whatever is solved is kept for as long as the fit lives.
    """

    def __init__(
        self, fit: Fit, drive: Drive, window: Window | None, progress: Progress | None = None
    ) -> None:
        self.fit, self.drive, self._progress = fit_for(fit, drive, progress), drive, progress
        self.harmonics = usable_harmonics(self.fit, drive)
        self.window = self.fit.options.window or window or self.fit.window(drive)
        self._kept = _kept.setdefault(self.fit, _Kept())
        if drive not in self._kept.transfers:
            self._kept.transfers[drive] = (
                self.fit.transfer(drive, self.harmonics),
                self.fit.transfer_draws(drive, self.harmonics),
                self.fit.misfit_draws(drive)[:, : len(self.harmonics)],
            )
        self._transfer, self._transfer_draws, self._misfits = self._kept.transfers[drive]

    def at(self, viscosity_pa_s: ArrayLike, kelvin: float, node: int, amplitude_ratio: float) -> ComplexArray:
        """(..., harmonics) for viscosities of any shape."""
        values = centre = self._curve(node, with_draws=False).at(viscosity_pa_s)
        if abs(offset := (kelvin - self._kelvin(node)) / NODE_SPACING_K) > 1e-9:
            below, above = (self._curve(node + side, False).at(viscosity_pa_s) for side in (-1, 1))
            values = centre + offset * (above - below) / 2 + offset**2 * ((above + below) / 2 - centre)
        departure = math.log(amplitude_ratio)
        if abs(departure) > max(_NEGLIGIBLE_DEPARTURE, self.fit.ensemble.misfit_share / 10):
            values = values + self._amplitude_change(viscosity_pa_s, node, departure, centre)
        return np.asarray(self._transfer * values)

    def errors(self, viscosity_pa_s: float, node: int) -> ComplexArray:
        """(draws, harmonics): how the true signal may differ from `at`, noise apart."""
        curve = self._curve(node, with_draws=True)
        drawn = self._transfer_draws * curve.draws_at(viscosity_pa_s)
        return np.asarray(drawn + self._misfits - self._transfer * curve.at(viscosity_pa_s))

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
        drive, kelvin = self.drive, self._kelvin(node)
        if amplitude_ratio != 1:
            drive = replace(drive, amplitude_t=drive.amplitude_t * amplitude_ratio)
        key = (drive, self.window, kelvin, self.harmonics.tobytes())
        curve = self._kept.curves.get(key)
        if curve is None or (with_draws and len(curve.draw_series) < self.fit.options.draws):
            curve = self._kept.curves[key] = self._solve(drive, kelvin, with_draws)
        return curve

    def _solve(self, drive: Drive, kelvin: float, with_draws: bool) -> Curve:
        fit, harmonics = self.fit, self.harmonics
        if self.window == fit.window(drive):
            return fit.curve(
                drive, kelvin, harmonics=harmonics, with_draws=with_draws, progress=self._progress
            )
        weights = fit.ensemble.weights if with_draws else fit.ensemble.weights[:1]
        is_used = weights.any(axis=0)
        particles = fit.options.grid.particles.take(fit.ensemble.indices[is_used])
        condition = Condition(drive, self.window, kelvin, int(harmonics[-1]))
        table = solve_table(particles, condition, fit.options.material, fit.options.model, self._progress)
        return Curve.from_table(
            table, np.arange(len(particles)), weights[:, is_used], harmonics, reach_pa_s(fit)
        )


def reach_pa_s(fit: Fit) -> tuple[float, float]:
    """The viscosities that can be searched. They reach well beyond the fitted ones."""
    return fit.drive_fits[0].curve.range_pa_s


def nearest_node(fit: Fit, kelvin: float) -> int:
    return round((kelvin - fit.temperature_k) / NODE_SPACING_K)
