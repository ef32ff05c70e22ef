"""Estimating, comparing and optimizing for the window. These functions run in a worker."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from mps_analysis.arrays import Progress
from mps_analysis.fitting import Fit
from mps_analysis.signal import Signal
from mps_hardware.rig import Rig
from mpsctl.display.blocks import Table, Tile
from mpsctl.display.numbers import rounded
from mpsctl.fileio.new_files import unused_path
from mpsctl.gui.logic.catalogue import file_stem
from mpsctl.gui.logic.draft import Draft, draft_of
from mpsctl.gui.logic.sheets import Sheet, sheet_of_view
from mpsctl.gui.logic.sources import Entry, measurements_of, paths_of
from mpsctl.gui.logic.worker import keeping_warnings
from mpsctl.options import OPTIMIZE, in_si, model_of
from mpsctl.protocol import Positive
from mpsctl.storage.fit_file import save_fits
from mpsctl.views.advice import advice_view
from mpsctl.views.comparison import comparison_view
from mpsctl.workflows.comparison import compare
from mpsctl.workflows.references import References
from mpsctl.workflows.sensing import Advice, Estimate, estimate, optimize

OptimizeChoices = model_of(OPTIMIZE)


class CompareChoices(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    reference: str | None = Field(
        None, title="Reference", description="The entry that the others must match."
    )
    limits: dict[str, Positive] = {}


def estimated(
    references: References, signals: Sequence[Signal], choices: dict[str, Any], *, progress: Progress
) -> list[Estimate]:
    with keeping_warnings():
        return estimate(references, signals, **in_si(choices), progress=progress)


def compared(entries: Sequence[Entry], choices: dict[str, Any]) -> Sheet:
    sources = [source for entry in entries for source in entry]
    paths = paths_of(tuple(source for source in sources if source.typed is None))
    with keeping_warnings():
        imported = measurements_of(tuple(source for source in sources if source.typed is not None))
        found = compare([*paths, *imported], **choices)
    counts = Counter(entry.passes for entry in found.entries)
    held = f"held to {found.reference}"
    tiles = [
        Tile("Pass", str(counts[True]), state=held, level="good" if counts[True] else "info"),
        Tile("Fail", str(counts[False]), state="beyond a limit" if counts[False] else "", level="caution"),
        Tile("Not judged", str(counts[None])),
    ]
    if not found.reference:
        ratios = [column for column in found.figure_columns if column.key == "a5_a3"]
        tiles = [Tile.of(column, entry, entry.name) for column in ratios for entry in found.entries]
    sheet = sheet_of_view(comparison_view(found))
    # A table may be wider than the screen, and its verdict must show.
    return replace(sheet, tiles=tiles, tables={name: _result_first(t) for name, t in sheet.tables.items()})


def _result_first(table: Table) -> Table:
    order = sorted(
        range(len(table.header)), key=lambda place: bool(place) and table.header[place] != "Result"
    )
    header, *rows = ([row[place] for place in order] for row in (table.header, *table.rows))
    return replace(table, header=[*map(str, header)], rows=rows)


def optimized(
    fit: Fit, rig: Rig | None, choices: dict[str, Any], *, progress: Progress
) -> tuple[Sheet, Advice]:
    with keeping_warnings():
        advice = optimize(fit, rig, **in_si(choices), progress=progress)
    best, (factor, unit) = advice.best, advice.task.change_scale
    tiles = [
        Tile("Best drive", best.drive.title, state="measured" if best.is_measured else "not measured"),
        Tile(
            "Detectable change",
            rounded(factor * best.detectable_change, 2) if best.detectable_change else "–",
            unit,
            state=f"of {advice.task.quantity}",
        ),
        Tile("Measuring time", rounded(best.duration_s, 2), "s"),
    ]
    return replace(sheet_of_view(advice_view(advice)), tiles=tiles, lead=""), advice


def best_drive_draft(advice: Advice, fit: Fit, folder: Path) -> Draft:
    """The protocol estimates with a file, so the fit is saved in `folder`."""
    path = unused_path(folder / f"{file_stem(fit.tracer)}-fit.h5")
    save_fits(fit, path)
    draft = draft_of(replace(advice, fit_path=path).protocol())
    (drive,) = draft.pop("drives")
    grid = {"frequencies_hz": [drive.pop("frequency_hz")], "amplitudes_mt": [drive.pop("amplitude_mt")]}
    return draft | {"drive": grid | drive}
