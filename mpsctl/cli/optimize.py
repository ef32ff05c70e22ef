"""`mpsctl optimize`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import note, progress_bars, show
from mpsctl.cli.options import FitArgument, JsonFlag, option_group
from mpsctl.options import OPTIMIZE, Option, in_si

_RIG = Option("Rig", str, "A rig file or name, for its limits and cooling.")


@option_group("choices", {"rig": _RIG, **OPTIMIZE})
def optimize(
    fit_file: FitArgument,
    choices: dict[str, Any],
    out: Annotated[Path | None, typer.Option(help="Write the best drive as a protocol.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write the advice and its figures as HTML.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the drive that senses best, the best particle for it, and the viscosity to prepare next."""
    from mpsctl.fileio.new_files import require_new
    from mpsctl.protocol import save_protocol
    from mpsctl.views.advice import advice_view
    from mpsctl.views.html import write_page
    from mpsctl.workflows import sensing

    for path in filter(None, (out, report)):
        require_new(path)
    if out and report and out.resolve() == report.resolve():
        raise InputError(f"{out} cannot be both the protocol and the report.")
    with progress_bars() as progress:
        advice = sensing.optimize(fit_file, **in_si(choices), progress=progress)
    if out:
        save_protocol(advice.protocol(folder=out.parent), out)
        note(f"Wrote {out}. Name your samples in it, and run `mpsctl measure` on it.")
    view = advice_view(advice)
    if write_page(view, report):
        note(f"Wrote {report}.")
    show(view, as_json, protocol=out)
