"""A row for each of many inputs that were fitted apart."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from mps_analysis.fitting import Fit
from mps_analysis.fitting.sizes import QUANTITIES
from mps_analysis.showing.columns import PERCENT, SIMULATED, Column, as_data, through
from mps_analysis.value import percent
from mpsctl.display.blocks import Finding, Listing, Section, Table, View
from mpsctl.views.fitted import fits_view
from mpsctl.views.sizes import SATURATION, median_column
from mpsctl.workflows.fit_each import FittedInput


def _labels(name: str, fit: Fit) -> str:
    return ", ".join(dict.fromkeys(filter(None, (getattr(signal, name) for signal in fit.signals))))


_LABELS = [
    Column("tracer", "Tracer"),
    Column("batch", "Batch", of=partial(_labels, "batch")),
    Column("date", "Date", of=partial(_labels, "date")),
]
_MEDIANS = [median_column(quantity) for quantity in QUANTITIES]
# Core sizes and K rest on it.
SATURATION_AND_SOURCE = [SATURATION, Column("saturation_source", "Source of Ms")]
_QUALITY = [
    *SATURATION_AND_SOURCE,
    Column("residual_percent", "Residual", PERCENT._replace(symbol=""), of="residual", text=percent),
    Column("verdict_kind", "Verdict", of="verdict.kind"),
]
# A spreadsheet has no caption, so its headings say what the sizes are.
MEDIANS_BY_VOLUME = [replace(column, name=f"{column.name}, median by volume") for column in _MEDIANS]
_FIT_COLUMNS = [
    *_LABELS,
    *MEDIANS_BY_VOLUME,
    *_QUALITY,
    Column("verdict", "Verdict in full", of="verdict.text"),
    SIMULATED,
]
_FILE = Column("file", "File")


def each_view(rows: Sequence[FittedInput]) -> View:
    fits = [row.fit for row in rows if row.fit]
    columns = [_FILE, *through("fit", _FIT_COLUMNS), Column("reason", "Why no fit")]
    caption = "Sizes are medians by volume, with 95% intervals where there are draws."
    table = Table.of([_FILE, *through("fit", _LABELS + _MEDIANS + _QUALITY)], rows, caption)
    findings = [
        Finding(f"{row.file}: {row.fit.verdict.text}", "caution")
        for row in rows
        if row.fit and row.fit.verdict.level == "caution"
    ]
    files = [row.file for row in rows if row.fit]
    data = {
        "runs": [as_data(columns, row) | {"path": row.path, "fit": row.fit_path} for row in rows],
        "fits": [
            {"file": file} | each for file, each in zip(files, fits_view(fits).data["fits"], strict=True)
        ],
    }
    return View(
        "Fits",
        [Section("Fits", [table], findings)],
        data,
        any(fit.simulated for fit in fits),
        [f"No fit of {row.file}: {row.reason}" for row in rows if not row.fit],
        listings=[Listing("Fits", columns, rows)],
    )
