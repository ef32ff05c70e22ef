"""The commands that solve particles: one at a time, or a dictionary's tables for the cache."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import product
from typing import Annotated, Any, TypeVar

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import print_table, progress_bars, show, tell
from mpsctl.cli.model_options import (
    WINDOW_HELP,
    OffsetOption,
    WaveformOption,
    model_choices,
    parse_waveform,
    parse_window,
    with_dictionary_options,
    with_model_options,
)
from mpsctl.cli.options import JsonFlag, SchedulerOption
from mpsctl.display.numbers import counted

_Solution = TypeVar("_Solution")
# Frequencies, amplitudes and windows. `third` is the paper's own; a fit of a run models the burst.
_PAPER_PRESET = [250.0, 1000.0, 2000.0], [10.0, 15.0], ["third", "burst"]
_CACHE_COLUMNS = {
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


@with_model_options
def simulate(
    context: typer.Context,
    core_nm: Annotated[float, typer.Option(help="The core diameter.")],
    hydro_nm: Annotated[float, typer.Option(help="The hydrodynamic diameter.")],
    anisotropy_kj_m3: Annotated[float, typer.Option(help="The uniaxial anisotropy K.")],
    viscosity_mpa_s: Annotated[list[float], typer.Option(help="May repeat. inf means immobilised.")],
    amplitude_mt: Annotated[list[float], typer.Option(help="The peak field. May repeat.")],
    frequency_hz: Annotated[list[float], typer.Option(help="May repeat.")],
    physics: dict[str, Any],
    temperature_k: Annotated[float, typer.Option(help="Of the particle.")] = 298.5,
    window: Annotated[str, typer.Option(metavar="PERIODS", help=WINDOW_HELP)] = "third",
    waveform: WaveformOption = "sine",
    offset_mt: OffsetOption = 0.0,
    highest_harmonic: Annotated[
        int, typer.Option(help="Up to 513. With two drives the default counts in the faster.")
    ] = 33,
    cross_offset_mt: Annotated[float | None, typer.Option(help="A static field across the drive.")] = None,
    cross_amplitude_mt: Annotated[
        float | None, typer.Option(help="A second drive, across the first.")
    ] = None,
    cross_frequency_hz: Annotated[float | None, typer.Option(help="Of that drive.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Solve one particle: the harmonics c_n of dm/dφ, with m its moment over Ms Vc.

    With a field across the drive it gives the steady state, and harmonics count in the common period.
    """
    from mps_analysis import simulation
    from mps_analysis.drive import STEADY, Drive
    from mps_analysis.models.turning.field import TurningField
    from mpsctl.views.signals import particle_view, turning_view

    def is_given(name: str) -> bool:
        return getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"

    choices, shape, periods = model_choices(physics), parse_waveform(waveform), parse_window(window)
    drives = [Drive(f, b * 1e-3, offset_mt * 1e-3, shape) for f, b in product(frequency_hz, amplitude_mt)]
    particle = {
        "core_m": core_nm * 1e-9,
        "hydro_m": hydro_nm * 1e-9,
        "anisotropy_j_m3": anisotropy_kj_m3 * 1e3,
    }
    cases: list[tuple[Drive, dict[str, Any]]] = [
        (drive, particle | {"viscosity_pa_s": viscosity * 1e-3, "temperature_k": temperature_k})
        for drive, viscosity in product(drives, viscosity_mpa_s)
    ]
    if (cross_offset_mt, cross_amplitude_mt, cross_frequency_hz) == (None, None, None):
        solve = partial(simulation.simulate, window=periods, highest_harmonic=highest_harmonic, **choices)
        signals = _solved([partial(solve, drive=drive, **case) for drive, case in cases])
        show(particle_view(signals, choices.get("model", "coupled"), periods.label), as_json)
        return
    if choices.pop("model", "coupled") != "coupled" or (is_given("window") and periods != STEADY):
        raise InputError("A field across the drive needs the model coupled and the window steady.")
    cross = (cross_offset_mt or 0) * 1e-3, (cross_amplitude_mt or 0) * 1e-3, cross_frequency_hz or 0
    highest = highest_harmonic if is_given("highest_harmonic") else None
    fields = [TurningField(drive, *cross) for drive, _ in cases]
    jobs = [
        partial(simulation.simulate_turning, field=field, highest_harmonic=highest, **case, **choices)
        for field, (_, case) in zip(fields, cases, strict=True)
    ]
    show(turning_view(fields, _solved(jobs)), as_json)


def _solved(jobs: Sequence[Callable[[], _Solution]]) -> list[_Solution]:
    """With a bar from the start, since even one takes seconds while its solver is compiled."""
    solutions: list[_Solution] = []
    with progress_bars() as progress:
        progress("Solving", 0, len(jobs))
        for job in jobs:
            solutions.append(job())
            progress("Solving", len(solutions), len(jobs))
    return solutions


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
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Solve tables ahead of a fit. Each serves every viscosity. Options override the preset.

    The paper's own tables come with mpsctl, so those are only unpacked.
    """
    from mps_analysis.dictionary import Condition, Dictionary
    from mps_analysis.dictionary.cache import cache_folder, require_writable
    from mps_analysis.dictionary.workers import cluster_executor
    from mps_analysis.drive import Drive
    from mps_analysis.particles import DEFAULT_TEMPERATURE_K

    if preset not in (None, "paper"):
        raise InputError(f"--preset is {preset!r}, but the only preset is paper.")
    frequencies_hz, amplitudes_mt, windows = _PAPER_PRESET if preset else ([], [], ["burst"])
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
    solved = 0
    with cluster_executor(scheduler) if scheduler else nullcontext() as executor, progress_bars() as bars:

        def progress(task: str, done: int, total: int) -> None:
            nonlocal solved
            solved = done
            bars(task, done, total)

        solver, started_s = Dictionary(**choices, executor=executor), time.perf_counter()
        require_writable()
        tables = solver.tables(list(dict.fromkeys(conditions)), progress)
        seconds = time.perf_counter() - started_s
    result: dict[str, Any] = {
        "model": solver.model,
        "particles": math.prod(solver.grid.shape),
        "tables": len(tables),
        "windows": list(dict.fromkeys(condition.window.label for condition in conditions)),
        "highest_harmonic": tables[0].condition.highest_harmonic,
        "entries": len(tables) * len(solver.grid.cores_m),
        "solved": solved,
        "seconds": seconds,
        "cache": cache_folder(),
    }
    tell(
        as_json,
        result,
        f"{counted(len(tables), 'table')} of {counted(result['particles'], 'particle')}, for any "
        f"viscosity and harmonics up to {result['highest_harmonic']}. Model: {solver.model}.",
        f"Windows: {'; '.join(result['windows'])}.",
        "Made {solved} of {entries} entries in {seconds:.1f} s. The cache is {cache}".format(**result),
    )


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
    if tables and not as_json:
        print_table(
            "",
            list(_CACHE_COLUMNS.values()),
            ([table.get(key) for key in _CACHE_COLUMNS] for table in tables),
        )
    text = f"{counted(len(tables), 'table')}, {size_mb:.1f} MB, in {cache_folder()}"
    tell(as_json, {"cache": cache_folder(), "size_mb": size_mb, "tables": tables}, text)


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
    text = f"Removed {counted(len(tables), 'table')}, {size_mb:.1f} MB, from {cache_folder()}"
    tell(as_json, {"cache": cache_folder(), "removed": len(tables), "size_mb": size_mb}, text)
