"""Fitting again after each vial of a running study, so that the operator sees the answer settle."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError, SolverError
from mps_analysis.fitting import Fit, fit, size_distribution
from mps_analysis.fitting.sizes import QUANTITIES, saturation
from mps_analysis.signal import Signal
from mpsctl.acquisition.messages import Event, OnEvent
from mpsctl.display.numbers import counted
from mpsctl.protocol import Protocol
from mpsctl.workflows.modes import wants_fit
from mpsctl.workflows.options import fit_options_of

_DRAWS = 60


def fit_so_far(
    protocol: Protocol, signals: Sequence[Signal], *, progress: Progress | None = None
) -> Fit | None:
    """Of the last signal's tracer. None while there is no fit: the final one will say why."""
    own = [signal for signal in signals if signal.tracer == signals[-1].tracer]
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return fit(own, replace(fit_options_of(protocol), draws=_DRAWS), progress=progress)
    except (InputError, SolverError):
        return None


def _in_words(fitted: Fit) -> str:
    parts = []
    for quantity, (name, unit, factor) in QUANTITIES.items():
        sizes = size_distribution(fitted, quantity, "volume")
        if sizes.is_fixed and sizes.interval:
            low, high = (end * factor for end in sizes.interval)
            parts.append(f"{name} {sizes.median * factor:.3g} {unit} ({low:.3g} to {high:.3g})")
    ms = f", for an Ms of {(saturation(fitted) * 1e-3).brief(' kA/m')}"
    told = ", ".join(parts) + ms if parts else "no size is fixed yet"
    return f"{fitted.tracer or 'The tracer'} after {counted(len(fitted.samples), 'vial')}: {told}."


def with_live_fits(protocol: Protocol, on_event: OnEvent | None) -> OnEvent | None:
    """`on_event`, with a `note` after each `sample`. The rig is safe and idle while that is worked out."""
    if on_event is None or not wants_fit(protocol):
        return on_event
    by_sample: dict[str, tuple[Signal, ...]] = {}

    def tell(event: Event) -> None:
        on_event(event)
        if event.kind == "sample" and event.signals:
            by_sample.pop(event.text, None)
            by_sample[event.text] = event.signals
            if fitted := fit_so_far(protocol, [signal for each in by_sample.values() for signal in each]):
                on_event(replace(event, kind="note", text=_in_words(fitted), signals=()))

    return tell
