"""The main job: measure a protocol, then analyse the saved run."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError, Remark, SolverError
from mps_analysis.fitting import Fit
from mps_analysis.sensing.estimate import Estimate
from mps_analysis.showing import Chart, Plotted, Row
from mps_analysis.signal import Signal, periods_chart
from mps_hardware.rig import Rig
from mpsctl.acquisition.acquire import acquire
from mpsctl.acquisition.messages import Answer, Control, NextSample, OnEvent
from mpsctl.acquisition.plan import Plan
from mpsctl.display.numbers import counted
from mpsctl.fileio.new_files import require_new
from mpsctl.protocol import Protocol, load_protocol
from mpsctl.rigs.loading import load_rig
from mpsctl.storage.fit_file import save_fits
from mpsctl.storage.fit_names import next_fit_path
from mpsctl.storage.run import Run
from mpsctl.workflows.live_fit import with_live_fits
from mpsctl.workflows.modes import check_mode
from mpsctl.workflows.modes.live import with_live_points
from mpsctl.workflows.modes.summary import Summary
from mpsctl.workflows.options import fit_options_of
from mpsctl.workflows.references import references_named_by
from mpsctl.workflows.sensing.unknowns import check_estimate_with
from mpsctl.workflows.study import Study, analyse


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Plotted):
    """A run and what came of it. `measure` gives one.

    run, signals: the `Run`, and a `Signal` for each sample and drive.
    fits, fit_path, why_no_fit: a `Fit` for each tracer, their file, and a sentence for each that has none.
    predictions: signals at the protocol's `predict_viscosities_mpa_s`.
    estimates: an `Estimate` of each unknown sample.
    summary: the `Summary` of a sweep, a dilution series, a time series or loops, or else None.
    """

    run: Run
    signals: list[Signal]
    fits: list[Fit]
    why_no_fit: list[str]
    predictions: list[Signal]
    estimates: list[Estimate]
    fit_path: Path | None
    summary: Summary | None

    def records(self) -> list[Row]:
        """A row for each harmonic of each signal."""
        return [row for signal in self.signals for row in signal.records()]

    def _headline(self) -> str:
        made = counted(len(self.signals), "signal"), counted(len(self.fits), "fit")
        return f"of {self.run.path.name}: {', '.join(made)}"

    def _is_simulated(self) -> bool:
        return self.run.simulated

    def _glance(self) -> list[Row]:
        return self.run.records()

    def _chart(self) -> Chart:
        return periods_chart(self.signals)


def _loaded(protocol: Protocol | Path | str, rig: Rig | Path | str) -> tuple[Protocol, Rig]:
    protocol = protocol.completed() if isinstance(protocol, Protocol) else load_protocol(protocol)
    # Better refused now than after an afternoon of pipetting.
    fit_options_of(protocol)
    check_mode(protocol)
    check_estimate_with(protocol)
    return protocol, rig if isinstance(rig, Rig) else load_rig(rig)


def dry_run(protocol: Protocol | Path | str, rig: Rig | Path | str) -> dict[str, object]:
    """Check every limit, and return the steps, duration, file size, currents and volumes. Drives nothing.

    protocol: a `Protocol` or its path.
    rig: a `Rig`, the path of a rig file, or a shipped name such as "simulated".
    """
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
    live_fit: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Measure a protocol, and then fit each tracer or summarise the mode.

    protocol: a `Protocol` or its path.
    rig: a `Rig`, the path of a rig file, or a shipped name such as "simulated".
    out, resume: the new run file, or with `resume` an unfinished one to go on with.
    answer: gets each `Prompt`, and returns True or False. A simulated rig needs none.
    on_event: gets each `Event`. An exception in it is logged and the run goes on, unless it is `Stopped`.
    next_sample: gets each finished sample's signals, and returns a `Sample` to measure next, or None. A known
        sample is repeated.
    control: a `Control`, for other threads.
    gain: of the preamplifier, in place of the rig file's.
    fit_out: the fit file. The default is beside the run.
    live_fit: fit after each sample, and give `on_event` the sizes so far as a `note`.
    progress: follows the analysis, with (task, done, total).
    """
    protocol, rig = _loaded(protocol, rig)
    if fit_out is not None:
        require_new(Path(fit_out))
    run = acquire(
        protocol,
        rig,
        Path(out),
        answer=answer,
        on_event=with_live_points(protocol, with_live_fits(protocol, on_event) if live_fit else on_event),
        next_sample=next_sample,
        control=control,
        resume=resume,
        gain=gain,
    )
    with _after_measuring(run):
        study, fit_path = analyse_run(run.path, protocol, fit_out=fit_out, progress=progress)
        if study.refusals:
            raise InputError("\n".join(study.refusals))
    for tracer in study.tracers:
        if why := tracer.refusals.get("predict"):
            text = f"Nothing is predicted of {tracer.name or 'the tracer'}. {why}"
            warnings.warn(Remark(text, "no prediction"), DataWarning, stacklevel=2)
    summary = study.summaries.get(run.path)
    return Result(
        run=run,
        signals=list(study.signals),
        fits=study.fits,
        why_no_fit=study.why_no_fit,
        predictions=[signal for tracer in study.tracers for signal in tracer.predictions],
        estimates=list((summary and summary.estimates) or study.estimates),
        fit_path=fit_path,
        summary=summary,
    )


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


def analyse_run(
    path: Path, protocol: Protocol, *, fit_out: Path | str | None = None, progress: Progress | None = None
) -> tuple[Study, Path | None]:
    """With the file that the fits went to. A tracer that cannot be fitted is no fault of the run."""
    study = analyse(
        path,
        fit_options_of(protocol),
        steps=("fit", "predict", "summarise", "estimate"),
        always_fit=bool(fit_out),
        # Only the protocol as it was loaded knows the folder of its files.
        estimate_with=references_named_by(protocol),
        progress=progress,
    )
    if not study.fits:
        return study, None
    fit_path = Path(fit_out) if fit_out else next_fit_path(path)
    save_fits(study.fits, fit_path)
    return study, fit_path
