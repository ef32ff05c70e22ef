"""Estimating and optimizing for the window. These functions run in a worker."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import Fit
from mps_analysis.sensing.match import Source
from mps_analysis.signal import Signal
from mps_hardware.rig import Rig
from mpsctl.fileio.new_files import unused_path
from mpsctl.gui.logic.catalogue import file_stem
from mpsctl.gui.logic.draft import Draft, draft_of
from mpsctl.gui.logic.section_markup import RenderedView, rendered
from mpsctl.options import ESTIMATE, OPTIMIZE, in_si, model_of
from mpsctl.protocol import Positive
from mpsctl.storage.fit_file import save_fits
from mpsctl.views.advice import advice_view
from mpsctl.views.comparison import comparison_view
from mpsctl.views.estimates import estimates_view
from mpsctl.workflows.comparison import compare
from mpsctl.workflows.sensing import Advice, estimate, optimize

EstimateChoices = model_of(ESTIMATE)
OptimizeChoices = model_of(OPTIMIZE)


class CompareChoices(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    reference: str | None = Field(
        None, title="Reference", description="The entry that the others must match."
    )
    limits: dict[str, Positive] = {}


def estimated(
    sources: Sequence[Source],
    tracer: str,
    inputs: Sequence[Path] | Sequence[Signal],
    choices: dict[str, Any],
    *,
    progress: Progress,
) -> RenderedView:
    """A mixture takes all references, and anything else those of the chosen tracer."""
    chosen = [source for source in sources if choices["quantity"] == "mixture" or source.tracer == tracer]
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # The view shows them.
        estimates = estimate(chosen, inputs, **in_si(choices), progress=progress)
    return rendered(estimates_view(estimates))


def compared(paths: Sequence[Path], choices: dict[str, Any], *, progress: Progress) -> RenderedView:
    return rendered(comparison_view(compare(paths, **choices)))


def optimized(
    fit: Fit, rig: Rig | None, choices: dict[str, Any], *, progress: Progress
) -> tuple[RenderedView, Advice]:
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        advice = optimize(fit, rig, **in_si(choices), progress=progress)
    return rendered(advice_view(advice)), advice


def best_drive_draft(advice: Advice, fit: Fit, folder: Path) -> Draft:
    """The protocol estimates with a file, so the fit is saved in `folder`."""
    path = unused_path(folder / f"{file_stem(fit.tracer)}-fit.h5")
    save_fits(fit, path)
    draft = draft_of(replace(advice, fit_path=path).protocol())
    (drive,) = draft.pop("drives")
    grid = {"frequencies_hz": [drive.pop("frequency_hz")], "amplitudes_mt": [drive.pop("amplitude_mt")]}
    return draft | {"drive": grid | drive}
