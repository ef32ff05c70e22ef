"""The points of a time series as they arrive, each with a line to show and its estimated viscosity."""

from collections.abc import Sequence
from dataclasses import replace

from mps_analysis.fitting import Fit
from mps_analysis.modes.levels import levels_of
from mps_analysis.sensing.estimate import Estimate
from mpsctl.acquisition.messages import Event, OnEvent
from mpsctl.display.numbers import metric_cell
from mpsctl.protocol import Protocol
from mpsctl.workflows.modes.cells import duration, quantity
from mpsctl.workflows.modes.time_series import estimate_points, viscosity_of
from mpsctl.workflows.sensing.unknowns import fits_named_by


def with_live_points(
    protocol: Protocol, on_event: OnEvent | None, fits: Sequence[Fit] | None = None
) -> OnEvent | None:
    """`on_event`, with each `point` filled in first. `fits` are by default those of `estimate_with`."""
    if on_event is None or protocol.time_series is None:
        return on_event
    known = fits_named_by(protocol) if fits is None else fits
    starts_s: dict[str, float] = {}

    def tell(event: Event) -> None:
        if event.kind == "point":
            signal = event.signals[0]
            since_s = (signal.time_s or 0) - starts_s.setdefault(signal.sample, signal.time_s or 0)
            estimates = tuple(estimate_points(known, event.signals))
            levels = levels_of(signal)
            parts = [
                *map(_viscosity_text, estimates),
                f"A3 {quantity(levels.a3.value, 'V') if levels.a3.value else 'not detected'}",
                *[f"A5/A3 {metric_cell(levels.a5_a3)}"] * bool(levels.a5_a3.value),
            ]
            text = f"{signal.sample} after {duration(since_s)}: {', '.join(parts)}"
            event = replace(event, text=text, estimates=estimates)
        on_event(event)

    return tell


def _viscosity_text(estimate: Estimate) -> str:
    number = metric_cell(viscosity_of(estimate), 1e3)
    return (f"{number} mPa s" if number else "no viscosity") + f" [{estimate.status}]" * (
        estimate.status != "ok"
    )
