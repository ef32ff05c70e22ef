"""The main job: measure a protocol, then analyse the saved run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError, SolverError
from mps_analysis.fitting import Fit, FitOptions, fit
from mps_analysis.sensing.estimate import Estimate
from mps_analysis.signal import Signal
from mps_hardware.rig import Rig
from mpsctl.acquisition.acquire import acquire
from mpsctl.acquisition.messages import Answer, Control, NextSample, OnEvent
from mpsctl.acquisition.plan import Plan
from mpsctl.fileio.new_files import require_new, unused_path
from mpsctl.protocol import Protocol, load_protocol
from mpsctl.rigs.loading import load_rig
from mpsctl.storage.fit_file import save_fits
from mpsctl.storage.run import Run
from mpsctl.workflows.fit import by_tracer, options_for, with_sources
from mpsctl.workflows.modes import Summary, summarise_run, wants_fit
from mpsctl.workflows.modes.live import with_live_points
from mpsctl.workflows.sensing.unknowns import check_estimate_with, estimate_unknowns, fits_named_by


@dataclass(frozen=True, kw_only=True)
class Result:
    """A run and what came of it."""

    run: Run
    signals: list[Signal]
    fits: list[Fit]  # One for each tracer that could be fitted.
    why_no_fit: list[str]  # One sentence for each that could not.
    predictions: list[Signal]  # At the protocol's `predict_viscosities_mpa_s`.
    estimates: list[Estimate]  # Of samples that state no viscosity: by `estimate_with`, or else by `fits`.
    fit_path: Path | None
    summary: Summary | None  # Of a sweep, a dilution series, a time series or loops.


def _loaded(protocol: Protocol | Path | str, rig: Rig | Path | str) -> tuple[Protocol, Rig]:
    protocol = protocol.completed() if isinstance(protocol, Protocol) else load_protocol(protocol)
    # Better refused now than after an afternoon of pipetting.
    fit_options_of(protocol)
    check_estimate_with(protocol)
    return protocol, rig if isinstance(rig, Rig) else load_rig(rig)


def dry_run(protocol: Protocol | Path | str, rig: Rig | Path | str) -> dict[str, object]:
    """Check every limit, and return the steps, duration, file size, currents and volumes. Drives nothing."""
    return Plan(*_loaded(protocol, rig)).summary()


def measure(
    protocol: Protocol | Path | str,
    rig: Rig | Path | str,
    out: Path | str,
    *,
    answer: Answer | None = None,
    on_event: OnEvent | None = None,
    next_sample: NextSample | None = None,
    control: Control | None = None,
    resume: bool = False,
    gain: float | None = None,
    fit_out: Path | str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Measure `protocol` into the new run file `out`, then fit each tracer or summarise the mode.

    `answer` gets each Prompt; a simulated rig needs none. `on_event` gets each Event. `next_sample` gets each
    finished sample's signals, and may return a Sample to measure next. `gain` overrides the rig file's
    preamplifier gain. Fits go to `fit_out`, by default beside the run. `progress` follows the analysis.
    """
    protocol, rig = _loaded(protocol, rig)
    if fit_out is not None:
        require_new(Path(fit_out))
    run = acquire(
        protocol,
        rig,
        Path(out),
        answer=answer,
        on_event=with_live_points(protocol, on_event),
        next_sample=next_sample,
        control=control,
        resume=resume,
        gain=gain,
    )
    with _after_measuring(run):
        return analyse_run(run, protocol, fit_out=fit_out, progress=progress)


@contextmanager
def _after_measuring(run: Run) -> Iterator[None]:
    try:
        try:
            yield
        except InputError as refusal:
            # A refusal would say that nothing was driven.
            raise SolverError(f"The analysis failed. {refusal}") from refusal
    except BaseException as error:
        error.add_note(f"The measurement is complete, and safe in {run.path}. Only its analysis is missing.")
        raise


def fit_options_of(protocol: Protocol) -> FitOptions:
    analysis = protocol.analysis
    return options_for(
        transfer=protocol.path_of(analysis.transfer) if analysis.names_a_file else analysis.transfer,
        transfer_per=analysis.transfer_per,
        method=analysis.method,
        threshold=analysis.threshold,
    )


def analyse_run(
    run: Run, protocol: Protocol, *, fit_out: Path | str | None = None, progress: Progress | None = None
) -> Result:
    """A tracer that cannot be fitted is no fault of the run: the result says why."""
    signals, options = run.signals(), fit_options_of(protocol)
    fits, why_no_fit, named = [], [], fits_named_by(protocol)
    for tracer, group in by_tracer(signals if fit_out or wants_fit(protocol) else ()).items():
        if named and all(signal.viscosity_pa_s is None for signal in group):
            continue
        try:
            fits.append(with_sources(fit(group, options, progress=progress), [run.path]))
        except InputError as refusal:
            why_no_fit.append(f"No fit was made{f' of {tracer}' if tracer else ''}. {refusal}")
    fit_path = None
    if fits:
        fit_path = Path(fit_out) if fit_out else unused_path(run.path.with_name(f"{run.path.stem}-fit.h5"))
        save_fits(fits, fit_path)
    predictions = [
        fitted.predict(viscosity_mpa_s * 1e-3, drive)
        for fitted in fits
        for viscosity_mpa_s in protocol.analysis.predict_viscosities_mpa_s
        for drive in fitted.drives
    ]
    summary = summarise_run(
        run,
        signals=signals,
        estimate_with=named if protocol.time_series else None,
        transfer=options.transfer if protocol.mode == "loops" else None,
        progress=progress,
    )
    of_series = list(summary.estimates) if summary else []
    return Result(
        run=run,
        signals=signals,
        fits=fits,
        why_no_fit=why_no_fit,
        predictions=predictions,
        estimates=of_series or estimate_unknowns(signals, named, fits, progress),
        fit_path=fit_path,
        summary=summary,
    )
