"""`mpsctl optimize`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import JsonFlag, note, print_json, print_table, progress_bars
from mpsctl.cli.estimate import FitArgument

if TYPE_CHECKING:
    from mpsctl.workflows.sensing import Advice

Numbers = list[float] | None


def register(app: typer.Typer) -> None:
    app.command()(optimize)


def optimize(
    fit_file: FitArgument,
    rig: Annotated[str | None, typer.Option(help="A rig file or name, for its limits and cooling.")] = None,
    quantity: Annotated[
        str, typer.Option(metavar="viscosity|temperature", help="What to sense.")
    ] = "viscosity",
    viscosity_mpa_s: Annotated[
        Numbers, typer.Option(help="Twice for a range. Default: the fitted range.")
    ] = None,
    temperature_k: Annotated[
        Numbers, typer.Option(help="Twice for a range. Default: the fit's, and to sense it, 15 K upwards.")
    ] = None,
    glycerol_vol_percent: Annotated[
        float | None, typer.Option(help="The liquid in which a temperature is sensed. Default: water.")
    ] = None,
    frequency_hz: Annotated[Numbers, typer.Option(help="Of the map. Repeats.")] = None,
    amplitude_mt: Annotated[Numbers, typer.Option(help="Of the map. Repeats.")] = None,
    measured_only: Annotated[
        bool, typer.Option("--measured-only", help="Compare only the drives that were fitted.")
    ] = False,
    time_s: Annotated[float, typer.Option(help="For one acquisition, cooling included.")] = 2.0,
    noise_at_1s: Annotated[
        float | None, typer.Option(help="Of a harmonic averaged for 1 s. Default: from the fitted signals.")
    ] = None,
    tracer: Annotated[str | None, typer.Option(help="Where the file holds several fits.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write the best drive as a protocol.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write the advice and its figures as HTML.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the drive that senses best, the best particle for it, and the viscosity to prepare next."""
    from mpsctl.fileio.new_files import require_new
    from mpsctl.protocol import save_protocol
    from mpsctl.views.advice import advice_json
    from mpsctl.workflows import sensing

    for path in filter(None, (out, report)):
        require_new(path)
    if out and report and out.resolve() == report.resolve():
        raise InputError(f"{out} cannot be both the protocol and the report.")
    wanted: Any = quantity.lower()
    with progress_bars() as progress:
        advice = sensing.optimize(
            fit_file,
            rig,
            tracer=tracer,
            quantity=wanted,
            viscosity_range_pa_s=_range(viscosity_mpa_s, 1e-3),
            temperature_range_k=_range(temperature_k, 1),
            glycerol_vol_percent=glycerol_vol_percent,
            frequencies_hz=frequency_hz or (),
            amplitudes_t=[value * 1e-3 for value in amplitude_mt or ()],
            measured_only=measured_only,
            time_s=time_s,
            noise_at_1s=noise_at_1s,
            progress=progress,
        )
    if out:
        save_protocol(advice.protocol(folder=out.parent), out)
        note(f"Wrote {out}. Name your samples in it, and run `mpsctl measure` on it.")
    if report:
        from mpsctl.views.sensing import write_advice

        write_advice(advice, report)
        note(f"Wrote {report}.")
    if as_json:
        print_json(advice_json(advice) | {"protocol": out})
    else:
        _show(advice)


def _range(values: Numbers, factor: float) -> tuple[float, float] | None:
    return (min(values) * factor, max(values) * factor) if values else None


def _show(advice: "Advice") -> None:
    from mpsctl.views.advice import advice_lines, map_table, obstacle_lines

    title = f"Smallest detectable change of {advice.task.quantity} in {advice.time_s:g} s"
    print_table(title + (", from simulated data" if advice.simulated else ""), *map_table(advice))
    legend = (
        [] if all(each.is_measured or each.obstacle for each in advice.forecasts) else ["*: not measured."]
    )
    for lines in ([*legend, *obstacle_lines(advice), *advice.assumptions], advice_lines(advice)):
        if lines:
            print("\n".join(lines), end="\n\n")
