"""Predicted signals, with their intervals."""

from collections.abc import Sequence
from dataclasses import fields, replace

from mpsctl.display.blocks import Block, Bullets, Section, Table, View
from mpsctl.views.signals import harmonics_table, signal_json, signals_view
from mpsctl.workflows.predict import Prediction


def predictions_view(predictions: Sequence[Prediction]) -> View:
    """Every harmonic."""
    blocks: list[Block] = [*map(_table, predictions)]
    if any(each.amplitude_interval is not None for each in predictions):
        blocks.append(Bullets(["Intervals hold 95% of the noise-free signals of freshly made samples."]))
    intervals = [field.name for field in fields(Prediction) if field.name != "signal"]
    entries = [
        signal_json(each.signal) | {name: getattr(each, name) for name in intervals} for each in predictions
    ]
    view = signals_view([each.signal for each in predictions], "Predictions")
    return replace(view, sections=[Section(view.title, blocks)], data={"signals": entries})


def _table(prediction: Prediction) -> Table:
    signal = prediction.signal
    about = [
        signal.tracer,
        signal.label,
        f"{signal.temperature_k:g} K",
        "" if signal.glycerol_vol_percent is None else f"{signal.glycerol_vol_percent:g}% glycerol",
        f"{signal.iron_kg * 1e6:g} mg of iron" if signal.iron_kg else "",
    ]
    intervals = {
        heading: [f"{low:{style}} to {high:{style}}" for low, high in ends]
        for heading, ends, style in (
            ("Peak, 95% interval", prediction.amplitude_interval, ".4e"),
            ("Phase, 95% interval", prediction.phase_interval_deg, ".2f"),
        )
        if ends is not None
    }
    return harmonics_table(signal, ", ".join(filter(None, about)), intervals)
