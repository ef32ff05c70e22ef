"""`mpsctl harmonics`."""

import cmath
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import JsonFlag, print_json, print_table, signal_json, warn
from mpsctl.cli.selection import EmptiesOption, PeriodsOption, SampleOption, selected_signals
from mpsctl.cli.trace_options import show_trace, with_trace_options
from mpsctl.display.numbers import scaled

if TYPE_CHECKING:
    from mps_analysis.signal import Signal


def register(app: typer.Typer) -> None:
    app.command()(harmonics)


@with_trace_options
def harmonics(
    file: Annotated[Path, typer.Argument(help="A run, a scope trace, a harmonic table or an MDF file.")],
    trace: dict[str, Any],
    sample: SampleOption = None,
    periods: PeriodsOption = None,
    empties: EmptiesOption = "both",
    attempt: Annotated[int | None, typer.Option(min=1, help="Show this attempt, even if superseded.")] = None,
    moment: Annotated[
        bool, typer.Option("--moment", help="Give moments in A m², by the run's receive calibration.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show the harmonics of a run or a scope trace."""
    from mpsctl.exchange.trace import is_trace
    from mpsctl.storage.run import Run, stored_format

    if stored_format(file) is None and ("signal" in trace or "field" in trace or is_trace(file)):
        if sample or periods or attempt or moment or empties != "both":
            raise InputError(
                "--sample, --periods, --empties, --attempt and --moment do not apply to a trace."
            )
        show_trace(file, trace, as_json)
        return
    if trace:
        raise InputError(f"{file} is no trace, so the trace options do not apply to it.")
    signals = selected_signals(file, sample, None, periods, empties, attempt)
    if moment:
        from mpsctl.storage.moments import as_moments

        signals = as_moments(Run(file), signals)
    for text in dict.fromkeys(text for signal in signals for text in signal.warnings):
        warn(text)
    if as_json:
        print_json({"signals": [signal_json(signal) for signal in signals]})
    else:
        show_signals(file.name, signals)


def show_signals(title: str, signals: Sequence["Signal"]) -> None:
    """The third and fifth harmonics, which is what MPS papers quote. --json has them all."""
    simulated = ", simulated" if any(signal.simulated for signal in signals) else ""
    unit = signals[0].unit
    header = ["Sample", "mPa s", "Drive", f"A3, {unit}", "Phase 3, °", "A5/A3", "A3/noise"]
    ratio = "moment" if unit == "A m²" else "voltage"
    print_table(f"{title} (peak values; the ratio is of {ratio}{simulated})", header, map(_row, signals))


def _row(signal: "Signal") -> list[object]:
    values = dict(zip(signal.harmonics.tolist(), signal.values.tolist(), strict=True))
    noise = {} if signal.noise is None else dict(zip(values, signal.noise.tolist(), strict=True))
    third, fifth = values.get(3), values.get(5)
    return [
        signal.sample or signal.tracer or None,
        scaled(signal.viscosity_pa_s, 1e3),
        signal.drive.label,
        None if third is None else f"{2 * abs(third):.3e}",
        f"{math.degrees(cmath.phase(third)):.1f}" if third else None,
        f"{abs(fifth / third):.4f}" if third and fifth is not None else None,
        f"{abs(third) / noise[3]:.0f}" if third and noise.get(3) else None,
    ]
