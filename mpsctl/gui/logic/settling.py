"""What the window shows of a study's fit while its vials are still being measured."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit, interval
from mps_analysis.modes.levels import levels_of
from mps_analysis.showing.chart import Chart, Look, Series
from mps_analysis.signal import Signal
from mpsctl.display.blocks import Tile
from mpsctl.display.numbers import counted
from mpsctl.protocol import Protocol
from mpsctl.views.tiles import fit_tiles
from mpsctl.workflows.live_fit import fit_so_far

_NAMES = ("Core diameter", "Hydrodynamic diameter", "Anisotropy", "Ms", "Residual")
_POINTS = 19
_MARGIN = 1.25
_USUAL_PA_S = (0.89e-3, 5e-3)  # The curve covers these and the study's own.


@dataclass(frozen=True)
class FitSoFar:
    title: str
    tiles: Sequence[Tile] = tuple(Tile(name, "–") for name in _NAMES)
    curves: Mapping[Drive, Series] = field(default_factory=dict)
    tracer: str = ""
    caveats: Sequence[str] = ()


def load_libraries() -> None:
    """A worker that is given this imports all that a fit needs, while the first vial is measured."""


def fitted_so_far(protocol: Protocol, signals: Sequence[Signal], *, progress: Progress) -> FitSoFar:
    """For a worker."""
    if not (fit := fit_so_far(protocol, signals, progress=progress)):
        return FitSoFar("These vials give no fit yet")
    stated = [each.viscosity_pa_s for each in protocol.samples] + list(fit.viscosities_pa_s)
    liquids = [*_USUAL_PA_S, *(each for each in stated if each and math.isfinite(each))]
    low, high = np.clip([min(liquids) / _MARGIN, max(liquids) * _MARGIN], *fit.reach_pa_s)
    curves = {}
    for drive in fit.drives:
        with suppress(InputError):
            curves[drive] = _predicted(fit, drive, np.geomspace(low, high, _POINTS))
    title = f"{fit.tracer or 'The fit'} after {counted(len(fit.samples), 'vial')}"
    caveats = [fit.verdict.text] if fit.verdict.level == "caution" else []
    return FitSoFar(title, fit_tiles(fit), curves, fit.tracer, caveats)


def _predicted(fit: Fit, drive: Drive, viscosities_pa_s: np.ndarray) -> Series:
    """A5/A3, which needs no iron."""
    best = np.array([fit.predict(each, drive, harmonics=[3, 5]).values for each in viscosities_pa_s])
    draws = np.array([fit.predict_draws(each, drive, harmonics=[3, 5]) for each in viscosities_pa_s])
    low, high = interval(np.abs(draws[..., 1] / draws[..., 0]).T)
    ratios = np.abs(best[:, 1] / best[:, 0])
    return Series(1e3 * viscosities_pa_s, ratios, "Predicted, 95%", Look("ink", "thin"), band=(low, high))


def curve_chart(now: FitSoFar, before: FitSoFar | None, signals: Sequence[Signal]) -> Chart | None:
    """`signals` are of one drive. Each has the colour that its place among them gives it."""
    if not (signals and (curve := now.curves.get(signals[0].drive))):
        return None
    series = [curve]
    if before and before.tracer == now.tracer and (earlier := before.curves.get(signals[0].drive)):
        series.append(replace(earlier, label="The fit before", look=Look("muted", "dotted"), band=None))
    for colour, signal in enumerate(signals):
        ratio, viscosity_pa_s = levels_of(signal).a5_a3.value, signal.viscosity_pa_s or math.inf
        if ratio and signal.tracer == now.tracer and math.isfinite(viscosity_pa_s):
            series.append(Series([1e3 * viscosity_pa_s], [ratio], look=Look(colour, "none", "o")))
    return Chart("Viscosity (mPa s)", "A5/A3", series, "The predicted curve", "x")
