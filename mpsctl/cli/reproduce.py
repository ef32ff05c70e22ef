"""`mpsctl reproduce`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mps_analysis.errors import InputError
from mpsctl.cli.console import JsonFlag, note, print_json, print_table, progress_bars
from mpsctl.cli.report import FigureFormatOption, FiguresOption
from mpsctl.display.numbers import scaled

if TYPE_CHECKING:
    from mpsctl.display.blocks import Section
    from mpsctl.paper.reproduction import Reproduction


def register(app: typer.Typer) -> None:
    app.command()(reproduce)


def reproduce(
    seeds: Annotated[int, typer.Option(help="How many draws of the noise to fit.")] = 12,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write an HTML page with figures.")
    ] = None,
    figures: FiguresOption = None,
    figure_format: FigureFormatOption = "svg",
    as_json: JsonFlag = False,
) -> None:
    """Redo all of the paper that needs no rig, and print our figures beside its own.

    That is the five-model comparison, the synthetic particle at SNR 10 and 1 with an ideal and a polynomial
    transfer function, and the pure Brown dictionary.
    """
    from mpsctl.paper import reproduction
    from mpsctl.views.html import check_outputs, write_page

    file_format: Any = figure_format.lower()
    if out is not None:
        check_outputs(out, figures, file_format)
    elif figures is not None:
        raise InputError("--figures writes the figures of the page. Add --out FILE.")
    with progress_bars() as progress:
        result = reproduction.reproduce(seeds, progress=progress)
        sections = reproduction.sections(result, with_figures=out is not None)
        if out is not None:
            title = "The paper's synthetic results, reproduced"
            write_page(
                title,
                sections,
                out,
                simulated=True,
                figures_dir=figures,
                figure_format=file_format,
                progress=progress,
            )
    if as_json:
        print_json(_json(result, sections))
    else:
        _show(sections)
    if out is not None:
        note(f"Wrote {out}.")


def _show(sections: "list[Section]") -> None:
    from mpsctl.display.blocks import Table

    for section in sections:
        for table in (block for block in section.blocks if isinstance(block, Table)):
            print_table(
                f"{section.title}. {table.caption}" if table.caption else "", table.header, table.rows
            )
    print("All data are simulated.")
    for section in sections:
        for finding in section.findings:
            print(finding.text)


def _json(result: "Reproduction", sections: "list[Section]") -> dict[str, Any]:
    return {
        "seeds": result.seeds,
        "simulated": True,
        "models": [
            {
                "model": model,
                "viscosity_mpa_s": scaled(case.viscosity_pa_s, 1e3),
                "frequency_hz": case.drive.frequency_hz,
                "amplitude_mt": scaled(case.drive.amplitude_t, 1e3),
                "peak_over_langevin": case.peak(model),
                "delay_percent": case.delay_percent(model),
            }
            for case in result.models
            for model in case.signals
        ],
        "scores": [
            {"experiment": name, **asdict(score), "limit": score.limit, "falls_short": score.falls_short}
            for name, outcome in result.outcomes.items()
            for score in outcome.scores.values()
        ],
        "verdict": [asdict(finding) for section in sections for finding in section.findings],
    }
