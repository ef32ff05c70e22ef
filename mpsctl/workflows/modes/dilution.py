"""The summary of a dilution series: linearity and the detection limit, for each tracer and drive."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.figures.modes import dilution_figure
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.modes.dilution import LINEAR_TOLERANCE, Dilution, fit_dilution
from mps_analysis.showing import POINTS, Chart, Series
from mps_analysis.showing.columns import DETAILS, DRIVE, NG, SAMPLE, TRACER, Column, Unit, as_data, through
from mps_analysis.showing.labels import evenly_chosen, readable_unit
from mps_analysis.signal import Signal
from mps_analysis.value import Value
from mpsctl.display.blocks import Listing, Plot, Table
from mpsctl.display.numbers import duration, mass, rounded
from mpsctl.storage.run import Run
from mpsctl.workflows import run_details
from mpsctl.workflows.modes.summary import ModeInput, Summary, quantity
from mpsctl.workflows.sensing.unknowns import estimate_as_asked

_METHOD = (
    "A3 is the part of the peak third harmonic that is in phase with the richest vials', so a blank averages "
    "to 0. The line goes through 0 with the median A3 per iron of the strong vials. The detection limit is "
    "the iron that gives 3 standard deviations of a blank, and the quantification limit gives 10."
)
_FAR_ABOVE = 30
_MOST_FIGURES = 6


@dataclass(frozen=True)
class _Series:
    label: str
    signals: Sequence[Signal]
    found: Dilution
    averaged_s: float
    measuring_s: float

    def names(self, where: Any) -> list[str]:
        return [signal.sample for signal, chosen in zip(self.signals, where, strict=True) if chosen]


def summarise(given: ModeInput) -> Summary:
    if (run := given.run) is None:
        raise InputError("A detection limit needs a run, which tells how long each vial was measured.")
    changes = run_details.empty_changes(run)
    every, cautions = [], []
    for (tracer, drive), group in _by_tracer_and_drive(run, given.signals).items():
        label = f"{tracer or 'the tracer'} at {drive.title}"
        of_third = [changes[key][2] for signal in group if (key := (signal.sample, drive)) in changes]
        try:
            found = _fitted(group, of_third)
        except InputError as refusal:
            cautions.append(f"{label}: there is no detection limit, since {refusal}.")
            continue
        periods = group[0].window.kept_periods if group[0].window else run.protocol.periods
        averaged_s = run.protocol.repeats * run.protocol.pulses * periods / drive.frequency_hz
        every.append(_Series(label, group, found, averaged_s, run_details.acquisition_s(run, drive)))
    estimates = []
    if run.protocol.quantity != "viscosity":
        # Its own standards were measured as its unknowns were, so they come first.
        named, missing = ((), []) if any(s.iron_kg for s in given.signals) else given.references()
        drifting = [_with_drift(signal, every) for signal in given.signals]
        # Of each tracer's drives, the one with the lowest limit comes last, and stands.
        ranked = sorted(every, key=lambda series: -series.found.detection_limit_kg)
        limits_kg = {series.signals[0].tracer: series.found.detection_limit_kg for series in ranked}
        estimates = estimate_as_asked(run.protocol, drifting, named, given.progress, limits_kg)
        cautions += missing
    return Summary(
        title="Dilution series",
        estimates=estimates,
        method=_METHOD,
        results=[text for series in every for text in (_limit(series), _linearity(series)) if text],
        cautions=cautions + [f"{series.label}: {text}" for series in every for text in _cautions(series)],
        tables=[Table.of(_vial_columns(s.found), _vials(s), f"The vials of {s.label}") for s in every],
        listings=_listings(every, are_details=bool(estimates)),
        data={"series": [_data(series) for series in every]},
        chart=Chart("Iron (mg)", "A3 (V)", [_detected_line(series) for series in every], logarithmic="xy"),
        drawings=[
            Plot(
                "dilution",
                partial(dilution_figure, series.found, simulated=given.simulated),
                f"The dilution series of {series.label}. The band is ±{LINEAR_TOLERANCE:.0%}, and the bars "
                "are one standard deviation of a blank.",
            )
            for series in evenly_chosen(every, _MOST_FIGURES)
        ],
    )


def _by_tracer_and_drive(run: Run, signals: Sequence[Signal]) -> dict[tuple[str, Drive], list[Signal]]:
    """The vials that state their iron, the richest first."""
    unknowns = {sample.name for sample in run.samples if sample.iron_mg is None}
    known = [signal for signal in signals if signal.sample not in unknowns]
    groups: dict[tuple[str, Drive], list[Signal]] = defaultdict(list)
    for signal in sorted(known, key=lambda signal: -(signal.iron_kg or 0)):
        # A blank holds no tracer, so it serves the series of each.
        blank_in = [key for key in groups if key[1] == signal.drive and not signal.iron_kg]
        for key in blank_in or [(signal.tracer, signal.drive)]:
            groups[key].append(signal)
    return groups


def _with_drift(signal: Signal, every: Sequence[_Series]) -> Signal:
    """Where drift sets the series' limit, it counts as noise for its unknowns too."""
    limits = [
        s.found.blank_sd for s in every if s.found.is_drift_limited and s.signals[0].drive == signal.drive
    ]
    if not limits or signal.noise is None:
        return signal
    factor = max(limits) / np.sqrt(2) / signal.noise[signal.harmonics == 3][0]
    return replace(signal, noise=signal.noise * max(factor, 1))


def _fitted(signals: Sequence[Signal], empty_changes: Sequence[complex]) -> Dilution:
    if not all(3 in signal.harmonics for signal in signals):
        raise InputError("the sample rate is too low for the third harmonic")
    third = [signal.harmonics == 3 for signal in signals]
    noise = [s.noise[row][0] for s, row in zip(signals, third, strict=True) if s.noise is not None]
    return fit_dilution(
        np.array([signal.iron_kg or 0.0 for signal in signals]),
        np.array([signal.values[row][0] for signal, row in zip(signals, third, strict=True)]),
        np.array(noise) if len(noise) == len(signals) else None,
        np.array(empty_changes, dtype=complex),
    )


def _limit(series: _Series) -> str:
    found = series.found
    return (
        f"Detection limit: {rounded(found.detection_limit_kg * 1e12, 2)} ng of iron for {series.label}, in "
        f"{duration(series.measuring_s)} with the vial in place ({duration(series.averaged_s)} of averaged "
        f"signal) and as long for each of two empties. Each µg gives {quantity(found.a3_per_kg * 1e-9, 'V')}."
    )


def _linearity(series: _Series) -> str:
    found = series.found
    if found.exponent is None:
        return ""
    iron_kg = found.iron_kg[found.is_quantifiable]
    worst = np.abs(found.found_kg[found.is_quantifiable] / iron_kg - 1).max()
    power = Value(*found.exponent).text()
    return (
        f"Linearity: from {mass(iron_kg.min())} to {mass(iron_kg.max())}, {series.label} stays within "
        f"{worst:.1%} of the line. A3 grows as the iron to the power {power}."
    )


def _cautions(series: _Series) -> list[str]:
    found, texts = series.found, []
    is_blank = found.iron_kg == 0
    if found.exponent is None:
        texts.append("linearity is not judged, since it needs three amounts above the quantification limit.")
    if off := series.names(found.is_off_the_line & ~is_blank):
        texts.append(
            f"off the line by more than {LINEAR_TOLERANCE:.0%} and the noise: {listed(off)}. Check the "
            "pipetting and the vial's place, and look for aggregates."
        )
    if dirty := series.names(found.is_off_the_line & is_blank):
        texts.append(f"a blank reads beyond the limit ({listed(dirty)}), so the true limit may be higher.")
    if found.is_drift_limited:
        texts.append(
            "the empties differ by more than the noise, so their difference sets the limit and more pulses "
            "will not lower it. Null the gradiometer, and let the coil warm up."
        )
    if (above := found.iron_kg[~is_blank].min() / found.detection_limit_kg) > _FAR_ABOVE:
        texts.append(f"the weakest vial holds {above:.0f} times the limit, so the limit is an extrapolation.")
    if len({signal.viscosity_pa_s for signal in series.signals if signal.iron_kg} - {None}) > 1:
        texts.append("the vials differ in viscosity, which changes A3 just as iron does.")
    return texts


class _Vial(NamedTuple):
    signal: Signal
    iron_kg: float
    a3_v: Value
    found_kg: Value
    off_the_line: float | None  # As a share of the stated iron.
    result: str


def _vials(series: _Series) -> list[_Vial]:
    found, vials = series.found, []
    for place, signal in enumerate(series.signals):
        iron_kg, a3_v = float(found.iron_kg[place]), Value(float(found.a3[place]), found.blank_sd)
        found_kg, result, off = float(found.found_kg[place]), "not detected", None
        if found.is_detected[place]:
            result = "quantified" if found_kg > found.quantification_limit_kg else "detected"
            off = found_kg / iron_kg - 1 if iron_kg else None
        with_error = Value(found_kg, found.blank_sd / found.a3_per_kg)
        vials.append(_Vial(signal, iron_kg, a3_v, with_error, off, result))
    return vials


def _vial_columns(found: Dilution) -> list[Column]:
    factor, symbol = readable_unit(1e3 * found.blank_sd, "V")
    return [
        *through("signal", [SAMPLE, DETAILS]),
        Column("iron_ng", "Iron", NG, text="{:.8g}"),
        Column("a3_v", "A3", Unit(symbol, factor)),
        Column("found_ng", "Found", NG),
        Column("", "Off the line", of="off_the_line", text="{:+.1%}"),
        Column("result", "Result"),
    ]


def _listings(every: Sequence[_Series], *, are_details: bool) -> list[Listing]:
    if not every:
        return []
    columns = [*_vial_columns(every[0].found), *through("signal", [TRACER, *DRIVE])]
    of_a_series = [
        *through(lambda series: series.signals[0], [TRACER, *DRIVE]),
        *through("found", [Column(f"{kind}_limit_ng", unit=NG) for kind in ("detection", "quantification")]),
    ]
    return [
        Listing("Standards", columns, [vial for series in every for vial in _vials(series)], are_details),
        Listing("Limits", of_a_series, every, is_detail=True),
    ]


def _data(series: _Series) -> dict[str, Any]:
    found, columns = series.found, _vial_columns(series.found)
    exponent, exponent_sd = found.exponent or (None, None)
    return as_data([TRACER, *DRIVE], series.signals[0]) | {
        "detection_limit_ng": found.detection_limit_kg * 1e12,
        "quantification_limit_ng": found.quantification_limit_kg * 1e12,
        "limited_by": "drift" if found.is_drift_limited else "noise",
        "measuring_s": series.measuring_s,
        "averaged_s": series.averaged_s,
        "a3_v_per_ng": found.a3_per_kg * 1e-12,
        "blank_sd_v": found.blank_sd,
        "exponent": exponent,
        "exponent_sd": exponent_sd,
        "r_squared": found.r_squared,
        "vials": [as_data(columns, vial) for vial in _vials(series)],
    }


def _detected_line(series: _Series) -> Series:
    seen = (series.found.iron_kg > 0) & series.found.is_detected
    return Series(1e6 * series.found.iron_kg[seen], series.found.a3[seen], series.label, POINTS)
