"""Lists of samples, pasted from a spreadsheet or read from its file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mps_analysis.errors import InputError
from mpsctl.fileio.headings import Vocabulary
from mpsctl.fileio.sheet import Row, parse_sheet, read_sheet

# The keys of a protocol's sample, and what else a spreadsheet may call them.
SAMPLE_COLUMNS = {
    "name": ["sample", "sample name", "vial"],
    "tracer": ["particle", "particles"],
    "glycerol_vol_percent": ["glycerol", "glycerol %"],
    "viscosity_mpa_s": ["eta", "η"],
    "temperature_k": ["temp", "T"],
    "iron_mg": ["Fe", "iron mass"],
    "wait_s": [],
    "notes": ["note", "comment"],
    "batch": ["lot"],
}
TEXT_COLUMNS = ("name", "tracer", "notes", "batch")
# What is pasted shows at once under headings with units, so it need not name its own.
_PASTED, _FILED = Vocabulary(SAMPLE_COLUMNS, assumes_units=True), Vocabulary(SAMPLE_COLUMNS)


def pasted_rows(text: str, default_header: Sequence[str]) -> list[Row]:
    return parse_sheet(text.strip("\r\n"), "The pasted text", _PASTED, default_header=default_header)


def sample_keys(row: Row) -> dict[str, str | float | None]:
    """None for a blank cell."""
    keys: dict[str, str | float | None] = {}
    for name in row.cells:
        if name in TEXT_COLUMNS:
            keys[name] = row.text(name) or None
        elif name in SAMPLE_COLUMNS:
            keys[name] = row.number(name, infinite=True)
    return keys


def read_sample_list(path: Path, most: int) -> list[dict[str, Any]]:
    rows = read_sheet(path, _FILED, required=["name"], kind="a list of samples")
    if len(rows) > most:
        raise InputError(f"{path} lists {len(rows):,} samples, and the limit is {most:,}.")
    return [{name: value for name, value in sample_keys(row).items() if value is not None} for row in rows]
