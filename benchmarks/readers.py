"""How the time and memory of reading grow with a trace's length, and what files at the limits take.

    python -m benchmarks.readers [--limits]

Each file is read by `mpsctl harmonics` in a new process, under a cap of 4 GB where the system has such caps.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import openpyxl

from benchmarks.commands import Cost, run, show
from tests.app.exchange.instrument_files import Style, written

_CAP_BYTES = 4 * 10**9
_LAYOUTS = ("Rigol, counted", "Tektronix, settings beside", "LeCroy", "LVM, headers", "TDMS", "xlsx")
# Rows that come just under the limit of each kind of file.
_AT_THE_LIMIT = {"LVM, no times": 16_500_000, "TDMS": 24_900_000, "xlsx": 600_000}


@contextmanager
def _capped() -> Iterator[None]:
    """For the processes that start meanwhile. Writing the longest files takes more than reading them."""
    if sys.platform != "linux":
        yield
        return
    import resource

    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (_CAP_BYTES, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def _workbook(style: Style, folder: Path) -> tuple[Path, dict[str, str]]:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [("t (s)", "CH1", "CH2"), *zip(*style.shot(), strict=True)]:
        sheet.append(row)
    book.save(folder / "trace.xlsx")
    return folder / "trace.xlsx", {"signal": "CH1", "field": "CH2"}


def cost(layout: str, rows: int, folder: Path) -> tuple[float, Cost]:
    """With the file's size in MB. A long text repeats one block of whole periods, which is quick to write."""
    is_repeated = rows > 10**6 and layout != "TDMS"
    style = Style(rows=100_000 if is_repeated else rows)
    path, options = _workbook(style, folder) if layout == "xlsx" else written(layout, style, folder)
    if is_repeated:
        block = path.read_bytes().partition(b"Comment\n")[2]
        with path.open("ab") as stream:
            stream.writelines([block] * (rows // style.rows - 1))
    words = [
        f"--{name.replace('_', '-')}={options[name]}"
        for name in ("signal", "field", "field_file")
        if options.get(name)
    ]
    with _capped():
        return path.stat().st_size / 1e6, run(folder, "harmonics", path, *words, "--json")[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limits", action="store_true")
    with tempfile.TemporaryDirectory() as name:
        if parser.parse_args().limits:
            for layout, rows in _AT_THE_LIMIT.items():
                megabytes, taken = cost(layout, rows, Path(name))
                show(f"{layout}, {rows:,} rows, {megabytes:.0f} MB", taken)
            return
        for layout in _LAYOUTS:
            rows = 20_000 if layout == "xlsx" else 100_000
            (_, short), (_, long) = (cost(layout, count, Path(name)) for count in (rows, 10 * rows))
            show(f"{layout}, {10 * rows:,} rows", long)
            print(f"  {long.seconds / short.seconds:.1f} times the {short.seconds:.1f} s of a tenth of them")


if __name__ == "__main__":
    main()
