"""The points of a time series as they arrive, each with a line to show and its estimate."""

from dataclasses import replace

from mps_analysis.modes.levels import levels_of
from mps_analysis.sensing.estimate import READOUTS, Estimate
from mpsctl.acquisition.messages import Event, OnEvent
from mpsctl.display.numbers import duration
from mpsctl.protocol import Protocol
from mpsctl.workflows.modes.summary import quantity
from mpsctl.workflows.references import references_named_by
from mpsctl.workflows.sensing.unknowns import estimate_as_asked


def with_live_points(protocol: Protocol, on_event: OnEvent | None) -> OnEvent | None:
    """`on_event`, with each `point` filled in first."""
    if on_event is None or protocol.time_series is None:
        return on_event
    known = references_named_by(protocol)
    starts_s: dict[str, float] = {}

    def tell(event: Event) -> None:
        if event.kind == "point":
            signal = event.signals[0]
            since_s = (signal.time_s or 0) - starts_s.setdefault(signal.sample, signal.time_s or 0)
            estimates = tuple(estimate_as_asked(protocol, event.signals, known) if known else ())
            levels = levels_of(signal)
            parts = [
                *map(_estimate_text, estimates),
                f"A3 {quantity(levels.a3.value, 'V') if levels.a3.value else 'not detected'}",
            ]
            if levels.a5_a3.value:
                parts.append(f"A5/A3 {levels.a5_a3.text()}")
            text = f"{signal.sample} after {duration(since_s)}: {', '.join(parts)}"
            event = replace(event, text=text, estimates=estimates)
        on_event(event)

    return tell


def _estimate_text(estimate: Estimate) -> str:
    readout = READOUTS[estimate.quantity]
    number = readout.shown(estimate).text()
    named = "" if estimate.quantity == "viscosity" else f"{readout.name.lower()} "
    text = f"{named}{number}{readout.unit.suffix}" if number else f"no {readout.name.lower()}"
    return text if estimate.status == "ok" else f"{text} [{estimate.status}]"
