"""How every command talks: results on standard output; progress, notes and warnings on standard error."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpsctl.display.numbers import scaled

if TYPE_CHECKING:
    from mps_analysis.arrays import Progress
    from mps_analysis.signal import Signal

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
RigOption = Annotated[
    str, typer.Option("--rig", help="A rig file, or one of the names simulated, realistic and paper.")
]
YesFlag = Annotated[bool, typer.Option("--yes", "-y", help="Answer prompts that only ask to go on.")]


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    note(f"Warning: {text}")


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(_plain(result), allow_nan=False))


def _plain(value: Any) -> Any:
    """JSON has no NaN, infinity or arrays: they become null, "inf" and lists."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float | None) else str(value)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Cells are shown as they are, so users' text is never read as markup. None shows as a dash."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in header:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*("-" if c is None else f"{c:.4g}" if isinstance(c, float) else str(c) for c in row))
    width = None if sys.stdout.isatty() else 200
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    if title:
        console.print(title, style="bold")
    console.print(table)
    console.print()


def signal_json(signal: "Signal") -> dict[str, Any]:
    """One entry of a `signals` list."""
    return {
        "viscosity_mpa_s": scaled(signal.viscosity_pa_s, 1e3),
        "frequency_hz": signal.drive.frequency_hz,
        "amplitude_mt": scaled(signal.drive.amplitude_t, 1e3),
        "harmonics": signal.harmonics,
        "real": signal.values.real,
        "imag": signal.values.imag,
        "noise": signal.noise,
        "unit": signal.unit,
        "waveform": signal.drive.waveform.name,
        "offset_mt": scaled(signal.drive.offset_t, 1e3),
        "measured_amplitude_mt": scaled(signal.measured_amplitude_t, 1e3),
        "sample": signal.sample,
        "tracer": signal.tracer,
        "temperature_k": signal.temperature_k,
        "iron_mg": scaled(signal.iron_kg, 1e6),
        "simulated": signal.simulated,
        "time_s": signal.time_s,
        "hum_harmonics": signal.hum_harmonics,
        "warnings": signal.warnings,
    }


@contextmanager
def progress_bars() -> Iterator["Progress"]:
    """One bar for each task that reports. Without a terminal, each prints its last state at the end."""
    from rich import progress
    from rich.console import Console

    bars = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        redirect_stdout=False,
    )
    tasks: dict[str, progress.TaskID] = {}

    def report(task: str, done: int, total: int) -> None:
        if task not in tasks:
            bars.start()
            tasks[task] = bars.add_task(task)
        bars.update(tasks[task], completed=done, total=total)

    try:
        yield report
    finally:
        if tasks:
            bars.stop()
