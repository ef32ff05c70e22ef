"""Signals as numbers: those of a run, a trace, an import, a prediction or one simulated particle."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mps_analysis.measurements.unit_slips import unit_doubts
from mps_analysis.metrics import metric_of
from mps_analysis.modes.levels import levels_of
from mps_analysis.showing.columns import (
    DEGREES,
    DETAILS,
    DRIVE,
    SAMPLE,
    TEMPERATURE,
    TRACER,
    VISCOSITY,
    Column,
    Row,
    Unit,
    as_data,
    through,
)
from mps_analysis.showing.labels import readable_unit
from mps_analysis.signal import SIGNAL_COLUMNS, Signal
from mps_analysis.value import Value, scaled
from mpsctl.display.blocks import Block, Bullets, Listing, Section, Table, Tile, View

if TYPE_CHECKING:
    from mps_analysis.models.turning.field import TurningField
    from mpsctl.exchange.trace import TraceHarmonics
    from mpsctl.exchange.transfer import Gains
    from mpsctl.workflows.predict import Prediction

_MOST_MIXED_HARMONICS = 30
_PREDICTED_INTERVALS = ("real_interval", "imag_interval", "amplitude_interval", "phase_interval_deg")


def signal_json(signal: Signal) -> dict[str, Any]:
    """One entry of a `signals` list."""
    return as_data(SIGNAL_COLUMNS, signal)


def signals_view(signals: Sequence[Signal], title: str = "Signals") -> View:
    from mpsctl.exchange.table import table_records  # It brings the reader of sheets.

    return View(
        title,
        [signals_summary(title, signals)],
        {"signals": [signal_json(signal) for signal in signals]},
        any(signal.simulated for signal in signals),
        list(dict.fromkeys(text for signal in signals for text in signal.warnings)),
        listings=[Listing.of_records("Harmonics", table_records(signals))],
    )


def signals_summary(title: str, signals: Sequence[Signal]) -> Section:
    """The third and fifth harmonics, which is what MPS papers quote. The JSON has them all."""
    ratio = "moment" if signals[0].unit == "A m²" else "voltage"
    columns = [
        replace(SAMPLE, of=lambda signal: signal.sample or signal.tracer),
        DETAILS,
        VISCOSITY,
        *DRIVE,
        *through(
            _overtones,
            [
                Column("a3", "A3"),
                Column("phase3_deg", "Phase 3", DEGREES, text="{:.1f}"),
                Column("a5_a3", "A5/A3", text="{:.4f}"),
                Column("a3_over_noise", "A3/noise", text="{:.0f}"),
            ],
        ),
        Column("field_distortion", "Field distortion", text="{:.2%}"),
    ]
    table = Table.of(columns, signals, f"Peak values. The ratio is of {ratio}.")
    return Section(title, [table], tiles=signal_tiles(signals[0]) if len(signals) == 1 else [])


def _overtones(signal: Signal) -> dict[str, str | float]:
    """What can be told of harmonics 3 and 5, however faint they are."""
    values = dict(zip(signal.harmonics.tolist(), signal.values.tolist(), strict=True))
    if (third := values.get(3)) is None:
        return {}
    found: dict[str, str | float] = {"a3": f"{2 * abs(third):.3e} {signal.unit}"}
    if not third:
        return found
    found["phase3_deg"] = math.degrees(cmath.phase(third))
    if 5 in values:
        found["a5_a3"] = abs(values[5] / third)
    if signal.noise is not None and (noise := signal.noise[signal.harmonics == 3][0]):
        found["a3_over_noise"] = abs(third) / noise
    return found


def imported_view(signals: Sequence[Signal]) -> View:
    columns = [
        SAMPLE,
        VISCOSITY,
        *DRIVE,
        Column("harmonics", "Harmonics", text=lambda harmonics: f"{harmonics[0]} to {harmonics[-1]}"),
        Column("", "Repeats", of=lambda signal: 1 if signal.repeats is None else len(signal.repeats)),
    ]
    lines = []
    if any(signal.calibrated for signal in signals):
        lines.append(
            "These are calibrated loops, so a fit takes their fundamental too, and no receive chain."
        )
    if any(signal.calibrated and signal.iron_kg for signal in signals):
        lines.append("Their stated mass stands as iron_mg, whatever it is a mass of.")
    section = Section("Imported", [Table.of(columns, signals), *([Bullets(lines)] if lines else [])])
    return replace(signals_view(signals), sections=[section], warnings=unit_doubts(signals))


def _harmonics_table(rows: Sequence[Row], caption: str, more: Sequence[Column]) -> Table:
    """Of a signal's `records()`."""
    columns = [
        Column("harmonic", "Harmonic"),
        Column("peak", "Peak", Unit(rows[0]["unit"]), text="{:.4e}"),
        Column("phase_deg", "Phase", DEGREES, text="{:.2f}"),
    ]
    return Table.of([*columns, *more], rows, caption)


def predictions_view(predictions: Sequence["Prediction"]) -> View:
    """Every harmonic."""
    blocks: list[Block] = [*map(_predicted_table, predictions)]
    if any(each.amplitude_interval is not None for each in predictions):
        blocks.append(Bullets(["Intervals hold 95% of the noise-free signals of freshly made samples."]))
    columns = [*through("signal", SIGNAL_COLUMNS), *map(Column, _PREDICTED_INTERVALS)]
    data = {"signals": [as_data(columns, each) for each in predictions]}
    view = signals_view([each.signal for each in predictions], "Predictions")
    listings = [*view.listings, _intervals_listing(predictions)]
    return replace(view, sections=[Section(view.title, blocks)], data=data, listings=listings)


def _intervals_listing(predictions: Sequence["Prediction"]) -> Listing:
    columns = [
        *through("signal", [TRACER, Column("", "At", of="drive.title"), VISCOSITY, TEMPERATURE]),
        Column("harmonic"),
        Column("", "Peak", Unit(predictions[0].signal.unit), of=partial(_with_interval, "peak")),
        Column("", "Phase", DEGREES, of=partial(_with_interval, "phase_deg")),
    ]
    rows = [row | {"signal": each.signal} for each in predictions for row in each.records()]
    return Listing("Intervals", columns, rows, is_detail=True)


def _with_interval(key: str, row: Row) -> Value:
    return Value(row[key], interval=(row[f"{key}_low"], row[f"{key}_high"]) if f"{key}_low" in row else None)


def _predicted_table(prediction: "Prediction") -> Table:
    signal = prediction.signal
    about = [
        signal.tracer,
        signal.label,
        f"{signal.temperature_k:g} K",
        "" if signal.glycerol_vol_percent is None else f"{signal.glycerol_vol_percent:g}% glycerol",
        f"{signal.iron_kg * 1e6:g} mg of iron" if signal.iron_kg else "",
    ]
    intervals = [
        Column("", "Peak, 95% interval", of="{peak_low:.4e} to {peak_high:.4e}".format_map),
        Column("", "Phase, 95% interval", of="{phase_deg_low:.2f} to {phase_deg_high:.2f}".format_map),
    ]
    more = [] if prediction.amplitude_interval is None else intervals
    return _harmonics_table(prediction.records(), ", ".join(filter(None, about)), more)


def particle_view(signals: Sequence[Signal], model: str, window: str) -> View:
    more = [
        Column("real", "Real"),
        Column("imag", "Imaginary"),
        Column("", "Magnitude", of=lambda row: row["peak"] / 2),
    ]
    tables = [
        _harmonics_table(
            s.records(), f"{s.label}, {s.temperature_k:g} K, model {model}, window {window}", more
        )
        for s in signals
    ]
    data = {"model": model, "window": window, "signals": [signal_json(signal) for signal in signals]}
    return View("One particle", [Section("One particle", tables)], data, simulated=True)


def turning_view(fields: Sequence["TurningField"], pairs: Sequence[tuple[Signal, Signal]]) -> View:
    """Each pair is along and across the drive."""
    tables, entries = [], []
    for field, (along, across) in zip(fields, pairs, strict=True):
        parts = {"cross_real": across.values.real, "cross_imag": across.values.imag}
        columns = {"Real": along.values.real, "Imaginary": along.values.imag}
        columns |= dict(zip(("Real, across", "Imaginary, across"), parts.values(), strict=True))
        about = f"{field.label}; {VISCOSITY.cell(along)} mPa s; harmonics of {field.common_frequency_hz:g} Hz"
        rows = list(zip(map(str, along.harmonics), *columns.values(), strict=True))
        if len(rows) > _MOST_MIXED_HARMONICS:
            about += f" (the {_MOST_MIXED_HARMONICS} strongest of {len(rows)})"
            strongest = np.argsort(np.hypot(abs(along.values), abs(across.values)))[-_MOST_MIXED_HARMONICS:]
            rows = [rows[place] for place in sorted(strongest)]
        tables.append(Table(["n", *columns], rows, about))
        cross = {
            "cross_offset_mt": scaled(field.cross_offset_t, 1e3),
            "cross_amplitude_mt": scaled(field.cross_amplitude_t, 1e3),
            "cross_frequency_hz": field.cross_frequency_hz,
            "common_frequency_hz": field.common_frequency_hz,
        }
        entries.append(signal_json(along) | cross | parts)
    data = {"model": "coupled", "window": "steady", "signals": entries}
    return View("One particle", [Section("One particle", tables)], data, simulated=True)


def trace_view(found: "TraceHarmonics") -> View:
    amplitude_mt, rows, ratios = scaled(found.amplitude_t, 1e3), found.records(), []
    amplitude = "amplitude not known" if amplitude_mt is None else f"{amplitude_mt:g} mT"
    if third := rows[2]["peak"]:
        ratios.append(Column("", "An/A3", of=lambda row: row["peak"] / third))
    if found.noise is not None:
        ratios.append(Column("", "Signal/noise", of=lambda row: np.divide(row["peak"] / 2, row["noise"])))
    table = _harmonics_table(rows, f"{found.measured_frequency_hz:.6g} Hz, {amplitude}", ratios)
    own = {
        name: getattr(found, name)
        for name in ("measured_frequency_hz", "signal_kind", "field_kind", "polarity")
    }
    own |= {"amplitude_mt": amplitude_mt, "peak": [row["peak"] for row in rows]}
    if found.phase_doubt:
        own |= dict.fromkeys(("real", "imag", "field_kind", "polarity"))
    data = {"signals": [signal_json(found.stand_in()) | own]}
    return View(found.path.name, [Section(found.path.name, [table])], data, simulated=False)


def transfer_view(gains: "Gains") -> View:
    hertz, values, peak = gains.frequencies_hz, gains.values, abs(gains.values).argmax()
    lines = [
        f"It is known at {len(hertz)} frequencies, from {hertz.min():.7g} to {hertz.max():.7g} Hz.",
        f"Its largest gain is {abs(values[peak]):.5g}, at {hertz[peak]:.7g} Hz.",
        f"It is per {gains.per}." if gains.per else "It does not say what it is per. Give “transfer per”.",
    ]
    section = Section("Transfer function", [Bullets(lines)])
    data = {"frequency_hz": hertz, "real": values.real, "imag": values.imag, "per": gains.per}
    return View(section.title, [section], {"transfer": data}, gains.simulated)


def headline_metrics(signal: Signal) -> dict[str, Value]:
    """A3, A5/A3 and the phase. What lies in the noise is withheld, since it would be the noise's."""
    levels = levels_of(signal)
    told = {"a3": levels.a3, "a5_a3_voltage": levels.a5_a3, "phase3_deg": levels.phase3_deg}
    return {name: level if level.value is None else metric_of(signal, name) for name, level in told.items()}


def signal_tiles(signal: Signal) -> list[Tile]:
    """A3, A5/A3 and the phase, with their standard deviations over repeats."""
    metrics = headline_metrics(signal)
    factor, unit = readable_unit(metrics["a3"].value or 0, signal.unit)
    columns = [
        Column("a3", "A3", Unit(unit, factor)),
        Column("a5_a3_voltage", "A5/A3"),
        Column("phase3_deg", "Phase 3", DEGREES),
    ]
    return [Tile.of(column, metrics) for column in columns]
