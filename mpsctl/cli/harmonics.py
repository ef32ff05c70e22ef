"""`mpsctl harmonics`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import show
from mpsctl.cli.options import JsonFlag, selected_signals, with_selection, with_trace_options
from mpsctl.options import in_si


@with_selection
@with_trace_options
def harmonics(
    file: Annotated[Path, typer.Argument(help="A run, a scope trace, a harmonic table or an MDF file.")],
    trace: dict[str, Any],
    selection: dict[str, Any],
    attempt: Annotated[int | None, typer.Option(min=1, help="Show this attempt, even if superseded.")] = None,
    moment: Annotated[
        bool, typer.Option("--moment", help="Give moments in A m², by the run's receive calibration.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show the harmonics of a run or a scope trace."""
    from mpsctl.exchange.readers import TRACE, reader_of
    from mpsctl.exchange.trace import read_trace
    from mpsctl.views.signals import signals_view, trace_view

    if reader_of(file, in_si(trace)) is not TRACE:
        show(
            signals_view(selected_signals(file, **selection, attempt=attempt, moment=moment), file.name),
            as_json,
        )
    elif selection or attempt or moment:
        raise InputError(
            "--sample, --leave-out, --periods, --empties, --attempt and --moment do not apply to a trace."
        )
    else:
        show(trace_view(read_trace(file, **in_si(trace))), as_json)
