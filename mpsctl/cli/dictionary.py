"""`mpsctl dictionary`: fill, inspect and empty the cache of solved tables."""

import math
import time
from contextlib import nullcontext
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import print_json, print_table, progress_bars
from mpsctl.cli.model_options import (
    WINDOW_HELP,
    OffsetOption,
    WaveformOption,
    model_choices,
    parse_waveform,
    parse_window,
    with_dictionary_options,
)
from mpsctl.cli.options import JsonFlag
from mpsctl.display.numbers import counted

if TYPE_CHECKING:
    from mps_analysis.dictionary import Condition, Dictionary

# Frequencies, amplitudes and windows. `third` is the paper's own; a fit of a run models the burst.
_PRESETS = {"paper": ([250.0, 1000.0, 2000.0], [10.0, 15.0], ["third", "burst"])}
_LISTED = {
    "model": "model",
    "drive": "drive",
    "window": "window",
    "temperature_k": "T, K",
    "saturation_ka_m": "Ms, kA/m",
    "damping": "α",
    "highest_harmonic": "harmonics",
    "cores": "cores",
    "size_mb": "MB",
    "state": "state",
}


dictionary = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Fill, inspect or empty the cache of particle signals."
)


@dictionary.command()
@with_dictionary_options
def build(
    *,
    preset: Annotated[
        str | None, typer.Option(metavar="paper", help="The paper's six drives, windows third and burst.")
    ] = None,
    frequency_hz: Annotated[list[float] | None, typer.Option(help="May repeat.")] = None,
    amplitude_mt: Annotated[list[float] | None, typer.Option(help="May repeat.")] = None,
    temperature_k: Annotated[list[float] | None, typer.Option(help="May repeat. Default: 298.5.")] = None,
    window: Annotated[
        list[str] | None, typer.Option(metavar="PERIODS", help=f"{WINDOW_HELP} May repeat. Default: burst.")
    ] = None,
    waveform: WaveformOption = "sine",
    offset_mt: OffsetOption = 0.0,
    highest_harmonic: Annotated[int, typer.Option(help="Rounded up to 49, 101, 201 or 513.")] = 49,
    physics: dict[str, Any],
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Solve on a Dask cluster.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Solve tables ahead of a fit. Each serves every viscosity. Options override the preset."""
    from mps_analysis.dictionary import Condition, Dictionary
    from mps_analysis.dictionary.workers import cluster_executor
    from mps_analysis.drive import Drive
    from mps_analysis.particles import DEFAULT_TEMPERATURE_K

    if preset is not None and preset not in _PRESETS:
        raise InputError(f"--preset is {preset!r}, but the only preset is paper.")
    frequencies_hz, amplitudes_mt, windows = _PRESETS[preset] if preset else ([], [], ["burst"])
    shape, choices = parse_waveform(waveform), model_choices(physics)
    conditions = [
        Condition(Drive(hertz, millitesla * 1e-3, offset_mt * 1e-3, shape), periods, kelvin, highest_harmonic)
        for periods, kelvin, hertz, millitesla in product(
            map(parse_window, window or windows),
            temperature_k or [DEFAULT_TEMPERATURE_K],
            frequency_hz or frequencies_hz,
            amplitude_mt or amplitudes_mt,
        )
    ]
    if not conditions:
        raise InputError("Name the drives: --preset paper, or --frequency-hz and --amplitude-mt.")
    with cluster_executor(scheduler) if scheduler else nullcontext() as executor:
        result = _build(Dictionary(**choices, executor=executor), list(dict.fromkeys(conditions)))
    if as_json:
        print_json(result)
        return
    print(
        f"{counted(result['tables'], 'table')} of {counted(result['particles'], 'particle')}, for any "
        f"viscosity and harmonics up to {result['highest_harmonic']}. Model: {result['model']}."
    )
    print(f"Windows: {'; '.join(result['windows'])}.")
    print("Solved {solved} of {entries} entries in {seconds:.1f} s. The cache is {cache}".format(**result))


def _build(solver: "Dictionary", conditions: list["Condition"]) -> dict[str, Any]:
    from mps_analysis.dictionary.cache import cache_folder, require_writable

    require_writable()
    solved, started_s = 0, time.perf_counter()
    with progress_bars() as bars:

        def progress(task: str, done: int, total: int) -> None:
            nonlocal solved
            solved = done
            bars(task, done, total)

        tables = solver.tables(conditions, progress)
    return {
        "model": solver.model,
        "particles": math.prod(solver.grid.shape),
        "tables": len(tables),
        "windows": list(dict.fromkeys(condition.window.label for condition in conditions)),
        "highest_harmonic": tables[0].condition.highest_harmonic,
        "entries": len(tables) * len(solver.grid.cores_m),
        "solved": solved,
        "seconds": time.perf_counter() - started_s,
        "cache": cache_folder(),
    }


@dictionary.command("list")
def list_tables(as_json: JsonFlag = False) -> None:
    """Show what the cache holds."""
    from mps_analysis.dictionary.cache import cache_folder, stored_tables

    tables: list[dict[str, Any]] = [
        table.about
        | {"cores": table.cores, "size_mb": table.size_bytes / 1e6}
        | {"state": "current" if table.is_current else "outdated"}
        for table in stored_tables()
    ]
    tables.sort(key=lambda table: [str(table.get(key)) for key in ("state", "model", "window", "drive")])
    size_mb = sum(table["size_mb"] for table in tables)
    if as_json:
        print_json({"cache": cache_folder(), "size_mb": size_mb, "tables": tables})
        return
    if tables:
        print_table("", list(_LISTED.values()), ([table.get(key) for key in _LISTED] for table in tables))
    print(f"{counted(len(tables), 'table')}, {size_mb:.1f} MB, in {cache_folder()}")


@dictionary.command()
def clear(
    outdated: Annotated[bool, typer.Option("--outdated", help="Only what this version cannot use.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Delete cached tables. They are solved again when needed."""
    from mps_analysis.dictionary.cache import cache_folder, stored_tables

    tables = [table for table in stored_tables() if not (outdated and table.is_current)]
    for table in tables:
        table.remove()
    size_mb = sum(table.size_bytes for table in tables) / 1e6
    if as_json:
        print_json({"cache": cache_folder(), "removed": len(tables), "size_mb": size_mb})
    else:
        print(f"Removed {counted(len(tables), 'table')}, {size_mb:.1f} MB, from {cache_folder()}")
