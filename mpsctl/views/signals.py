"""Signals as numbers: those of a run, a trace, an import or one simulated particle."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mps_analysis.signal import Signal
from mpsctl.display.blocks import Bullets, Cell, Section, Table, View
from mpsctl.display.numbers import scaled, viscosity_cell

if TYPE_CHECKING:
    from mpsctl.exchange.trace import TraceHarmonics
    from mpsctl.exchange.transfer import Gains


def signal_json(signal: Signal) -> dict[str, Any]:
    """One entry of a `signals` list."""
    return {
        "viscosity_mpa_s": scaled(signal.viscosity_pa_s, 1e3),
        "frequency_hz": signal.drive.frequency_hz,
        "amplitude_mt": scaled(signal.drive.amplitude_t, 1e3),
        "harmonics": signal.harmonics,
        "real": signal.values.real,
        "imag": signal.values.imag,
        "noise": signal.noise,
        "unit": signal.unit,
        "waveform": signal.drive.waveform.name,
        "offset_mt": scaled(signal.drive.offset_t, 1e3),
        "measured_amplitude_mt": scaled(signal.measured_amplitude_t, 1e3),
        "sample": signal.sample,
        "tracer": signal.tracer,
        "temperature_k": signal.temperature_k,
        "iron_mg": scaled(signal.iron_kg, 1e6),
        "simulated": signal.simulated,
        "time_s": signal.time_s,
        "hum_harmonics": signal.hum_harmonics,
        "warnings": signal.warnings,
    }


def signals_view(signals: Sequence[Signal], title: str = "Signals") -> View:
    return View(
        title,
        [signals_summary(title, signals)],
        {"signals": [signal_json(signal) for signal in signals]},
        any(signal.simulated for signal in signals),
        list(dict.fromkeys(text for signal in signals for text in signal.warnings)),
    )


def signals_summary(title: str, signals: Sequence[Signal]) -> Section:
    """The third and fifth harmonics, which is what MPS papers quote. The JSON has them all."""
    ratio = "moment" if signals[0].unit == "A m²" else "voltage"
    return Section(title, [Table.of([*map(_row, signals)], f"Peak values. The ratio is of {ratio}.")])


def _row(signal: Signal) -> dict[str, Cell]:
    values = dict(zip(signal.harmonics.tolist(), signal.values.tolist(), strict=True))
    noise = {} if signal.noise is None else dict(zip(values, signal.noise.tolist(), strict=True))
    third, fifth = values.get(3), values.get(5)
    return {
        "Sample": signal.sample or signal.tracer or None,
        "mPa s": viscosity_cell(signal.viscosity_pa_s),
        "Drive": signal.drive.label,
        "A3": None if third is None else f"{2 * abs(third):.3e} {signal.unit}",
        "Phase 3 (°)": f"{math.degrees(cmath.phase(third)):.1f}" if third else None,
        "A5/A3": f"{abs(fifth / third):.4f}" if third and fifth is not None else None,
        "A3/noise": f"{abs(third) / noise[3]:.0f}" if third and noise.get(3) else None,
    }


def imported_view(signals: Sequence[Signal]) -> View:
    rows = [
        {
            "Sample": signal.sample,
            "Viscosity (mPa s)": viscosity_cell(signal.viscosity_pa_s),
            "Drive": signal.drive.label,
            "Harmonics": f"{signal.harmonics[0]} to {signal.harmonics[-1]}",
            "Repeats": str(1 if signal.repeats is None else len(signal.repeats)),
        }
        for signal in signals
    ]
    return replace(signals_view(signals), sections=[Section("Imported", [Table.of(rows)])], warnings=())


def particle_view(signals: Sequence[Signal], model: str, window: str) -> View:
    tables = [
        Table(
            ["Harmonic", "Real", "Imaginary", "Magnitude", "Phase (°)"],
            [
                [str(n), value.real, value.imag, abs(value), math.degrees(cmath.phase(value))]
                for n, value in zip(signal.harmonics, signal.values.tolist(), strict=True)
            ],
            f"{signal.label}, {signal.temperature_k:g} K, model {model}, window {window}",
        )
        for signal in signals
    ]
    data = {"model": model, "window": window, "signals": [signal_json(signal) for signal in signals]}
    return View("One particle", [Section("One particle", tables)], data, simulated=True)


def trace_view(found: "TraceHarmonics") -> View:
    amplitude_mt, third = scaled(found.amplitude_t, 1e3), abs(found.values[2])
    rows: list[dict[str, Cell]] = [
        {
            "Harmonic": str(n),
            f"Peak ({found.unit})": 2 * abs(value),
            "Phase (°)": f"{math.degrees(cmath.phase(value)):.1f}",
            "An/A3": abs(value) / third if third else None,
            "Signal/noise": None if found.noise is None else abs(value) / found.noise[n - 1],
        }
        for n, value in zip(found.harmonics, found.values, strict=True)
    ]
    entry = {
        "viscosity_mpa_s": None,
        "frequency_hz": found.frequency_hz,
        "amplitude_mt": amplitude_mt,
        "harmonics": found.harmonics,
        "real": found.values.real,
        "imag": found.values.imag,
        "noise": found.noise,
        "unit": found.unit,
        "waveform": found.waveform.name,
        "measured_frequency_hz": found.measured_frequency_hz,
        "measured_amplitude_mt": scaled(found.measured_amplitude_t, 1e3),
        "sample": found.path.stem,
        "field_kind": found.field_kind,
        "polarity": found.polarity,
        "warnings": found.warnings,
    }
    amplitude = "amplitude not known" if amplitude_mt is None else f"{amplitude_mt:g} mT"
    section = Section(found.path.name, [Table.of(rows, f"{found.measured_frequency_hz:.6g} Hz, {amplitude}")])
    return View(section.title, [section], {"signals": [entry]}, simulated=False)


def transfer_view(gains: "Gains") -> View:
    hertz, values, peak = gains.frequencies_hz, gains.values, abs(gains.values).argmax()
    lines = [
        f"It is known at {len(hertz)} frequencies, from {hertz.min():.7g} to {hertz.max():.7g} Hz.",
        f"Its largest gain is {abs(values[peak]):.5g}, at {hertz[peak]:.7g} Hz.",
        f"It is per {gains.per}." if gains.per else "It does not say what it is per. Give --transfer-per.",
    ]
    section = Section("Transfer function", [Bullets(lines)])
    data = {"frequency_hz": hertz, "real": values.real, "imag": values.imag, "per": gains.per}
    return View(section.title, [section], {"transfer": data}, gains.simulated)
