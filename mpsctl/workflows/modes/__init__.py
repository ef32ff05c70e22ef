"""The everyday modes: what a sweep, a dilution series, a time series or a run of loops comes to."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.signal import Signal
from mpsctl.protocol import Protocol
from mpsctl.storage.fit_file import load_fits
from mpsctl.storage.run import Run
from mpsctl.workflows.fit import options_for
from mpsctl.workflows.modes import dilution, facts, loops, sweep, time_series
from mpsctl.workflows.modes.summary import Summary
from mpsctl.workflows.sensing.unknowns import fits_named_by

__all__ = ["Summary", "summarise_run", "wants_fit"]


def wants_fit(protocol: Protocol) -> bool:
    return protocol.mode == "viscosity" or bool(protocol.analysis.predict_viscosities_mpa_s)


def summarise_run(
    run: Run | Path | str,
    *,
    signals: Iterable[Signal] | None = None,
    estimate_with: Fit | Sequence[Fit] | Path | str | None = None,
    transfer: MeasuredTransfer | Path | str | None = None,
    progress: Progress | None = None,
) -> Summary | None:
    """The summary of a run's mode, or None for a viscosity study, whose summary is its fit.

    `signals` are a choice or a reanalysis of the run's own. `estimate_with` serves a time series and
    `transfer` serves loops; both stand in for what the protocol's `[analysis]` names.
    """
    run = run if isinstance(run, Run) else Run(run)
    mode = run.protocol.mode
    for name, given, owner in (
        ("A fit to estimate with", estimate_with, "time-series"),
        ("A transfer function", transfer, "loops"),
    ):
        if given is not None and mode != owner:
            raise InputError(f'{name} serves the mode "{owner}", but {run.path} is of the mode "{mode}".')
    if mode == "viscosity":
        return None
    own = run.signals() if signals is None else facts.own_signals(run, signals)
    if not own:
        raise InputError(
            f"{run.path} holds no measurement of a sample to summarise. Its status: {run.status}."
        )
    if mode == "sweep":
        return sweep.summarise(run, own)
    if mode == "dilution":
        return dilution.summarise(run, own)
    if mode == "loops":
        chain = options_for(run.path, transfer=transfer).transfer
        return loops.summarise(run, own, chain if isinstance(chain, MeasuredTransfer) else None)
    fits, cautions = _fits(run, estimate_with)
    summary = time_series.summarise(run, own, time_series.estimate_points(fits, own, progress))
    return replace(summary, cautions=cautions + summary.cautions)


def _fits(run: Run, given: Fit | Sequence[Fit] | Path | str | None) -> tuple[Sequence[Fit], list[str]]:
    """A run that has travelled without its fit still has its harmonics to show."""
    if isinstance(given, Path | str):
        return load_fits(given), []
    if given is not None:
        return [given] if isinstance(given, Fit) else given, []
    try:
        return fits_named_by(run.protocol, run.path), []
    except InputError as refusal:
        return [], [
            f"No viscosity is estimated. {refusal} Name the fit with `mpsctl summary --estimate-with`."
        ]
