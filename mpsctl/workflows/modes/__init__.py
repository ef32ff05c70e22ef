"""The everyday modes: what a sweep, a dilution series, a time series or a run of loops comes to.

`MODES` in protocol.py names each mode's module. That has `summarise(given)`, and may have `check(protocol)`.
"""

from collections.abc import Iterable
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.measurements.screening import trusted
from mps_analysis.signal import Signal
from mpsctl.exchange.inputs import Inputs, load, read_signals
from mpsctl.protocol import MODES, Protocol
from mpsctl.storage.run import Run
from mpsctl.workflows.modes.summary import ModeInput, Summary
from mpsctl.workflows.options import options_for
from mpsctl.workflows.references import References, read_references
from mpsctl.workflows.run_details import own_signals, run_warnings, signal_warnings

_OF_ANY_SIGNALS = ("loops", "sweep")


def mode_of(signals: Iterable[Signal]) -> str:
    """Of imported data."""
    return "loops" if all(signal.calibrated for signal in signals) else "sweep"


def wants_fit(protocol: Protocol) -> bool:
    is_study = not MODES[protocol.mode] and protocol.quantity == "viscosity"
    return is_study or bool(protocol.analysis.predict_viscosities_mpa_s)


def check_mode(protocol: Protocol) -> None:
    """Refuse before measuring what could not be summarised afterwards."""
    if (name := MODES[protocol.mode]) and hasattr(module := import_module(f"{__name__}.{name}"), "check"):
        module.check(protocol)


def summarise(mode: str, given: ModeInput) -> Summary:
    signals, left_out = trusted(given.signals)
    summary = import_module(f"{__name__}.{MODES[mode]}").summarise(replace(given, signals=signals))
    doubts = run_warnings([given.run] if given.run else [], given.signals) + signal_warnings(given.signals)
    return replace(summary, mode=mode, simulated=given.simulated, warnings=left_out + doubts)


def summarise_run(
    run: Run | Inputs,
    *,
    mode: str | None = None,
    signals: Iterable[Signal] | None = None,
    estimate_with: References | None = None,
    transfer: MeasuredTransfer | Path | str | None = None,
    progress: Progress | None = None,
) -> Summary | None:
    """The `Summary` of a run's mode, or None for a viscosity study, whose summary is its fit.

    run: a run or its path. Tables, MDF files or signals are summarised as `loops` if they are calibrated, and
        else as a `sweep`.
    mode: chooses either of those two, for any data.
    signals: a choice or a reanalysis of the run's own.
    estimate_with, transfer: for a time series and for loops, in place of what the protocol's `[analysis]`
        names.
    progress: called with (task, done, total). An exception in it cancels the work.
    """
    if mode not in (None, *_OF_ANY_SIGNALS):
        raise InputError(f"The “mode” is {mode!r}, but must be {' or '.join(_OF_ANY_SIGNALS)}.")
    loaded = load(run.path if isinstance(run, Run) else run)
    saved = loaded.runs[0] if loaded.are_runs and len(loaded.runs) == 1 else None
    if saved:
        mode, source = mode or saved.protocol.mode, str(saved.path)
    else:
        signals = read_signals(loaded) if signals is None else list(signals)
        mode, source = mode or mode_of(signals), "the input"
    for name, given, owner in (
        ("A fit to estimate with", estimate_with, "time-series"),
        ("A transfer function", transfer, "loops"),
    ):
        if given is not None and mode != owner:
            raise InputError(f'{name} serves the mode "{owner}", but {source} is of the mode "{mode}".')
    if not MODES[mode]:
        return None
    if saved:
        signals = saved.signals() if signals is None else own_signals(saved, signals)
    own = list(signals or ())
    if not own:
        status = f" Its status: {saved.status}." if saved else ""
        raise InputError(f"{source} holds no measurement of a sample to summarise.{status}")
    if len(units := {signal.unit for signal in own}) > 1:
        raise InputError(f"The signals are in {' and '.join(sorted(units))}. Summarise each unit apart.")
    chain = None if transfer is None else options_for(transfer=transfer).transfer
    quantity = saved.protocol.quantity if saved else "viscosity"
    fits = None if estimate_with is None else read_references(estimate_with, quantity)
    return summarise(mode, ModeInput(own, saved, fits, chain, progress))
