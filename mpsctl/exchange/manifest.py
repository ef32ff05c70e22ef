"""A whole study from one sheet, with a row for each file and a column for each option of `import`."""

import os
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from mps_analysis.errors import InputError
from mps_analysis.signal import Signal
from mpsctl.exchange.importing import averaged, import_signals, matching
from mpsctl.exchange.inputs import require_distinct
from mpsctl.exchange.table_columns import NAMES as TABLE_NAMES
from mpsctl.fileio.headings import Vocabulary
from mpsctl.fileio.sheet import Row, columns_in, read_sheet
from mpsctl.options import IMPORT, TRACE, in_si

_KINDS = {name: option.kind for name, option in {**IMPORT, **TRACE}.items()} | {"file": Path}
_NAMES = Vocabulary(
    {name: TABLE_NAMES.names.get(name, ()) for name in _KINDS} | {"file": ("file name", "files", "path")}
)
_FILES = [name for name, kind in _KINDS.items() if kind is Path]
_FAULTS_SHOWN = 10


def import_manifest(manifest: Path | str, **defaults: Any) -> list[Signal]:
    """The signals of all files that a sheet lists in its column `file`, with paths from the sheet's
    folder.

    Rows with `as_repeats` that differ in their files alone become one signal.

    manifest: the path of the sheet.
    defaults: options of `import_signals`, for the cells that are blank.
    """
    manifest = Path(manifest)
    rows = read_sheet(manifest, _NAMES, required=["file"], kind="a list of files")
    entries = [(row, defaults | in_si(_options(row, manifest.parent))) for row in rows]
    _require_files(entries)
    # One file may hold several samples, each in a column or a shot of its own.
    for part in {_part(options) for _, options in entries}:
        require_distinct(
            [p for _, options in entries if _part(options) == part for p in matching(options["file"])]
        )
    groups: dict[Any, list[Signal]] = {}
    for row, options in entries:
        is_repeat = options.pop("as_repeats", False)
        try:
            signals = import_signals(options.pop("file"), **options)
        except InputError as refusal:
            raise InputError(f"{row.source}, line {row.line}: {refusal}") from refusal
        shared = frozenset((name, value) for name, value in options.items() if name not in (*_FILES, "shot"))
        for signal in signals:
            groups.setdefault(shared if is_repeat else len(groups), []).append(signal)
    return [averaged(group) for group in groups.values()]


def is_manifest(path: Path) -> bool:
    with suppress(InputError, OSError):
        return "file" in columns_in(path, _NAMES)
    return False


def _part(options: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(options.get(name) for name in ("signal", "channel", "shot", "from_s", "to_s"))


def _options(row: Row, folder: Path) -> dict[str, Any]:
    if not row.text("file"):
        raise row.fault("file", "but must name a file. Fill it in or delete the row")
    options = {name: _value(row, name, folder) for name in _KINDS if row.text(name)}
    return {name: value for name, value in options.items() if value is not None}


def _value(row: Row, name: str, folder: Path) -> Any:
    kind = _KINDS[name]
    if kind is Path:
        # The sheet may have come from Windows, with its backslashes.
        return folder / PureWindowsPath(row.text(name)).as_posix()
    if kind is float:
        return row.number(name, infinite=name == "viscosity_mpa_s")
    if kind is int:
        return row.whole_number(name, 1, 10**6)
    return row.flag(name) if kind is bool else row.text(name)


def _require_files(entries: list[tuple[Row, dict[str, Any]]]) -> None:
    """All at once, and before any is read."""
    faults = [
        str(row.fault(name, f"but there is no file {options[name]}"))
        for row, options in entries
        for name in _FILES
        if row.text(name) and not os.path.lexists(matching(options[name])[0])
    ]
    if faults:
        more = [f"... and {len(faults) - _FAULTS_SHOWN} more."] if len(faults) > _FAULTS_SHOWN else []
        raise InputError("\n".join([*faults[:_FAULTS_SHOWN], *more]))
