"""What a fit predicts under the sliders: the best fit alone at once, and then with its intervals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from mps_analysis.arrays import ComplexArray, IntArray, Progress
from mps_analysis.dictionary import Condition, atlas
from mps_analysis.dictionary.atlas_axes import HARMONICS
from mps_analysis.dictionary.marginals import QUANTITIES
from mps_analysis.drive import STEADY, Drive
from mps_analysis.errors import InputError
from mps_analysis.figures.signals import (
    Trace,
    are_loops,
    loop_series,
    period_band,
    period_chart,
    signal_scale,
)
from mps_analysis.fitting import Fit
from mps_analysis.fitting.observations import viscosity_of
from mps_analysis.glycerol import mixture_vol_percent
from mps_analysis.measurements.signal_sets import sample_label
from mps_analysis.metrics import metric_of
from mps_analysis.properties import kinds
from mps_analysis.properties.kinds import Property, PropertyCurve
from mps_analysis.properties.predicted_metrics import predicted_metrics
from mps_analysis.properties.tracer import Tracer
from mps_analysis.showing.chart import BLUE, RED, Chart, Look, Panels, Series, key
from mps_analysis.showing.columns import Column, Unit
from mps_analysis.showing.labels import readable_unit
from mps_analysis.signal import Signal
from mpsctl.display.blocks import Tile
from mpsctl.gui.logic.sheets import Figure, Sheet
from mpsctl.views.tiles import property_tiles

_PREDICTED, _MEASURED = Look(BLUE), Look("muted", "pale")
_KEYS = (key("Predicted", _PREDICTED), key("95% interval", Look(BLUE, "band")))
_UNTOLD = ("peak_moment", "remanence_percent", "loss_mj_kg", "psf_peak_mt")


class Setting(NamedTuple):
    viscosity_pa_s: float
    temperature_k: float
    drive: Drive


@dataclass(frozen=True, eq=False, kw_only=True)
class _BestAlone(Tracer):
    """The particles at one setting, of which the atlas has given the `spanned` signal."""

    spanned: ComplexArray

    def harmonics(
        self, drive: Drive, viscosity_pa_s: float, temperature_k: float
    ) -> tuple[IntArray, ComplexArray]:
        orders = drive.harmonics_up_to(int(HARMONICS[-1]))
        gain = self.moments[0].sum() / (self.fit.ensemble.weights[0] @ self.particles.core_volume_m3)
        return orders, (gain * self.spanned / (2j * np.pi * drive.frequency_hz * orders))[None]


def at_once(fit: Fit, particles: Tracer | str, setting: Setting, is_static: bool) -> Sheet:
    """In the steady state and with no solving, for a slider that is being dragged."""
    try:
        if is_static:
            alone = particles if isinstance(particles, str) else _best_alone(particles, np.zeros(0, complex))
            return _in_weak_and_static_fields(fit, alone, setting)
        return _from_the_atlas(fit, particles, setting)
    except InputError as refusal:
        return Sheet(notice=str(refusal))


def _best_alone(particles: Tracer, spanned: ComplexArray) -> Tracer:
    held = {each.name: getattr(particles, each.name) for each in fields(particles)}
    return replace(_BestAlone(**held, spanned=spanned), draws=0, moments=particles.moments[:1])


def _from_the_atlas(fit: Fit, particles: Tracer | str, setting: Setting) -> Sheet:
    (viscosity_pa_s, kelvin, drive), options = setting, fit.options
    fit.require_liquid_seen(viscosity_pa_s)
    condition = Condition(drive, STEADY, kelvin, int(HARMONICS[-1]))
    if not atlas.covers(options.grid, condition, options.material, options.model):
        if (drive, kelvin) not in ((part.drive, part.temperature_k) for part in fit.drive_fits):
            return Sheet(notice="The particles are solved once the slider rests.")
        return _sheet(fit, setting, lambda: fit.predict(viscosity_pa_s, drive, kelvin), "", is_exact=False)
    spanned = atlas.rough_span(options.grid, condition, options.material, fit.weights, viscosity_pa_s)

    def signal() -> Signal:
        beyond = fit.beyond_solver(drive, kelvin)
        chosen = fit.harmonics(drive)
        chosen = chosen[np.isin(chosen, HARMONICS)]
        values = fit.transfer(drive, chosen) * spanned[chosen // 2]
        return Signal(drive=drive, harmonics=chosen, values=values, unit=fit.unit, warnings=beyond)

    if isinstance(particles, Tracer):
        particles = _best_alone(particles, spanned)
    return _sheet(fit, setting, signal, particles, is_exact=False)


def with_intervals(
    fit: Fit, particles: Tracer | str, setting: Setting, is_static: bool, *, progress: Progress
) -> Sheet:
    """As `mpsctl predict` gives it. For a worker."""
    if is_static:
        return _in_weak_and_static_fields(fit, particles, setting)
    viscosity_pa_s, kelvin, drive = setting

    def signal() -> Signal:
        fit.expect([viscosity_pa_s], drive, kelvin, progress)
        return fit.predict(viscosity_pa_s, drive, kelvin)

    return _sheet(fit, setting, signal, particles, is_exact=True, progress=progress)


def _sheet(
    fit: Fit,
    setting: Setting,
    predict: Callable[[], Signal],
    particles: Tracer | str,
    *,
    is_exact: bool,
    progress: Progress | None = None,
) -> Sheet:
    """The signal and the particles' own curves each show as far as the fit allows."""
    (viscosity_pa_s, kelvin, drive), tiles, charts = setting, [], []
    doubts = [fit.verdict.text] if fit.verdict.level == "caution" else []
    here = [signal for signal in fit.signals if signal.drive == drive]
    nearest = min(here, key=lambda s: abs(math.log(viscosity_of(s) / viscosity_pa_s)), default=None)
    try:
        fit.require_seen(*QUANTITIES)
        signal = predict()
        if is_exact:
            metrics = predicted_metrics(fit, signal)
        else:
            metrics = {name: metric_of(signal, name) for name in ("a3", "a5_a3_voltage")}
        factor, unit = readable_unit(metrics["a3"].value or 0, signal.unit)
        tiles += [Tile.of(Column("a3", "A3", Unit(unit, factor)), metrics)]
        tiles += [Tile.of(Column("a5_a3_voltage", "A5/A3"), metrics)]
        charts.append(_signal_chart(fit, signal, nearest, setting if is_exact else None))
        doubts += signal.warnings
    except InputError as refusal:
        doubts.insert(0, str(refusal))
    try:
        if isinstance(particles, str):
            raise InputError(particles)
        if is_exact:
            particles.table(drive, kelvin, progress)
        found = kinds.at_a_drive(particles, drive, viscosity_pa_s, kelvin)
        tiles += [*_tiles(found["loop"]), *_tiles(found["psf"])]
        charts.append(
            _chart("Loop", found["loop"].curves, particles.unit, _measured_loop(nearest, particles))
        )
        charts.append(_chart("Point-spread function", found["psf"].curves, particles.unit))
        # The signal's warnings already say how far this lies from what was fitted.
        doubts += found["loop"].warnings if not (is_exact and len(charts) > 2 and signal.warnings) else []
    except InputError as refusal:
        doubts += filter(None, [str(refusal)])
    return _finished(fit, setting, tiles, charts, doubts)


def _in_weak_and_static_fields(fit: Fit, particles: Tracer | str, setting: Setting) -> Sheet:
    """M(B) reaches the drive's amplitude."""
    tiles, charts, liquid = [], [], setting[:2]
    try:
        if isinstance(particles, str):
            raise InputError(particles)
        static = kinds.magnetisation(particles, setting.drive.amplitude_t, *liquid)
        tiles, charts = (
            property_tiles(static)[1:],
            [_chart("Magnetisation in equilibrium", static.curves, particles.unit)],
        )
        points = kinds.weak_susceptibility(particles, kinds.SPECTRUM_HZ, *liquid)
        charts.append(_chart("Susceptibility", kinds.as_spectra(points), particles.unit))
        doubts = points[0].warnings
    except InputError as refusal:
        doubts = [str(refusal)]
    return _finished(fit, setting, tiles, charts, doubts)


def _finished(
    fit: Fit, setting: Setting, tiles: Sequence[Tile], charts: Sequence[Chart], doubts: Sequence[str]
) -> Sheet:
    if not charts:
        return Sheet(notice=doubts[0])
    percent = mixture_vol_percent(*setting[:2])
    mixture = f", as in {percent:.1f}% glycerol" if percent and percent > 0.05 else ""
    liquid = f"{setting.viscosity_pa_s * 1e3:.4g} mPa s and {setting.temperature_k:g} K{mixture}"
    panels = Panels(charts, fit.simulated, _KEYS[: 2 if fit.options.draws else 1], is_prediction=True)
    return Sheet(
        name="Prediction",
        tiles=[tile if tile.number == "–" else replace(tile, state="predicted") for tile in tiles],
        lead=f"Predicted for {setting.drive.title}, {liquid}. {fit.verdict.text}",
        cautions=list(dict.fromkeys(doubts)),
        figures=[Figure("Prediction", panels)],
    )


def _tiles(found: Property) -> list[Tile]:
    numbers = {name: number for name, number in found.numbers.items() if name not in _UNTOLD}
    return property_tiles(replace(found, numbers=numbers))


def _signal_chart(fit: Fit, predicted: Signal, nearest: Signal | None, exact: Setting | None) -> Chart:
    # The scale is the measured signals', so that it holds still under the slider.
    scale, bands = signal_scale(fit.signals[-1:] or [predicted]), []
    if exact and fit.options.draws:
        draws = fit.predict_draws(exact.viscosity_pa_s, exact.drive, exact.temperature_k, new_sample=False)
        bands.append(period_band(predicted.harmonics, draws, scale[0], "95% interval"))
    measured = [Trace(nearest, _MEASURED, f"Measured: {sample_label(nearest)}")] if nearest else []
    return period_chart([*measured, Trace(predicted, _PREDICTED, "Predicted")], scale, "Signal", bands)


def _measured_loop(nearest: Signal | None, particles: Tracer) -> list[Series]:
    """Where it is in the unit of the predicted one."""
    if not (nearest and particles.unit and are_loops([nearest])):
        return []
    is_per_mass = particles.unit == "A m²/kg" and nearest.unit == "A m²/s"
    return [loop_series(nearest, 1 / (nearest.iron_kg or math.nan) if is_per_mass else 1, _MEASURED)]


def _chart(title: str, curves: Sequence[PropertyCurve], unit: str, beneath: Sequence[Series] = ()) -> Chart:
    """Two curves are χ′ and χ″."""
    names = ("χ′", "χ″") if len(curves) > 1 else ("Predicted",)
    series = [
        Series(curve.x, curve.y, name, look, band=curve.band)
        for curve, name, look in zip(curves, names, (_PREDICTED, Look(RED)), strict=False)
    ]
    x_label, y_label = (kinds.axis_label(name, unit) for name in (curves[0].x_key, curves[0].y_key))
    return Chart(
        x_label, y_label.replace("′", ""), [*beneath, *series], title, "x" if len(curves) > 1 else ""
    )
