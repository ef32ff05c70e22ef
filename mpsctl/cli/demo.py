"""`mpsctl demo`."""

from pathlib import Path
from typing import Annotated

import typer

from mpsctl.cli.attending import Terminal
from mpsctl.cli.console import JsonFlag, note, print_json, print_table, progress_bars
from mpsctl.display.numbers import scaled
from mpsctl.fileio.new_files import unused_path


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    out: Annotated[
        Path | None, typer.Option(help="The folder for the results. [default: mpsctl-demo]")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the paper's study on the simulated rig."""
    from mpsctl.paper.demo import run_demo

    folder = out or unused_path(Path("mpsctl-demo"))
    note("Measuring 6 viscosities at 6 drives on the SIMULATED rig.")
    with progress_bars() as progress:
        done = run_demo(folder, on_event=Terminal(yes=True).show, progress=progress)
    worst_percent = done.validation.worst_nrmse_percent
    left_out = [
        {
            "viscosity_mpa_s": scaled(case.viscosity_pa_s, 1e3),
            "nrmse_percent": case.nrmse_percent,
            "interpolation_nrmse_percent": case.interpolation_nrmse_percent,
        }
        for case in done.validation.left_out
    ]
    paths = {"run": done.result.run.path, "fit": done.result.fit_path, "report": done.report_path}
    if as_json:
        facts = {"prediction_nrmse_percent": worst_percent, "residual": done.result.fits[0].residual}
        print_json(facts | paths | {"left_out": left_out, "simulated": True})
        return
    print_table(
        "Each viscosity, predicted from a fit of the other five (simulated data; NRMSE at the worst drive)",
        ["Left out, mPa s", "Model, %", "Plain interpolation, %"],
        (list(case.values()) for case in left_out),
    )
    print(f"Worst prediction NRMSE: {worst_percent:.3g}%")
    print(f"Saved {paths['run']} and {paths['fit']}. Open {paths['report']} in a browser.")
