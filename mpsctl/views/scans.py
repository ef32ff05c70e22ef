"""A predicted system matrix: its resolution and its pictures."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mps_analysis.figures.particles import components_figure, maps_figure
from mps_analysis.showing.columns import Column, through
from mps_analysis.showing.labels import printable
from mps_analysis.value import Value, scaled
from mpsctl.display.blocks import Block, Bullets, Finding, Notice, Plot, Section, Table, Text, View
from mpsctl.workflows.scan import RESOLUTIONS, Scan, ScannedTracer

_METHOD = (
    "The point-spread function (PSF) is dM/dB against position, fundamental included, at the moment when the "
    "field-free point passes the centre. The resolution is its full width at half maximum, along and across "
    "the path of that point. A reconstruction that deconvolves can do better, as far as the noise allows."
)
_TWO_WIDTHS = (
    "The width in one sweep is that of `mpsctl predict --what psf` under the first drive, over the gradient. "
    "It follows one position through time, and the resolution compares positions at one time. The two agree "
    "for particles that keep up with the field. Those that lag remember their past fields, which differ with "
    "the position and with a second drive."
)


def _in_mm(width_m: Value) -> tuple[float | None, list[float] | None]:
    return scaled(width_m.value, 1e3, 4), width_m.interval and [scaled(m, 1e3, 4) for m in width_m.interval]


def _json(found: ScannedTracer) -> dict[str, Any]:
    widths = found.resolution_along_m, found.resolution_across_m, found.sweep_width_m
    (along, across, sweep), (along_ends, across_ends, sweep_ends) = zip(*map(_in_mm, widths), strict=True)
    return {
        "tracer": found.tracer,
        "viscosity_mpa_s": scaled(found.viscosity_pa_s, 1e3),
        "temperature_k": found.temperature_k,
        "resolution_mm": {"along": along, "across": across},
        "resolution_mm_interval": {"along": along_ends, "across": across_ends},
        "sweep_width_mm": sweep,
        "sweep_width_mm_interval": sweep_ends,
        "unit": found.unit,
        "particles": found.matrix.particle_count,
        "thinning_error": found.matrix.thinning_error,
        "file": found.path,
        "warnings": list(found.warnings),
    }


def scan_view(found: Scan) -> View:
    scanner, entries = found.scanner, [*map(_json, found.matrices)]
    columns = [
        Column("label", "Predicted for"),
        *(replace(column, text=lambda width: width.text() or "not found") for column in RESOLUTIONS),
        *through(
            "matrix",
            [
                Column("particle_count", "Kinds of particle"),
                Column("thinning_error", "Error of thinning", text="{:.2%}"),
            ],
        ),
    ]
    maps = partial(maps_figure, scanner, simulated=found.simulated)
    psfs = {
        f"{n}: {printable(each.label)}": each.matrix.psf / each.matrix.psf.max()
        for n, each in enumerate(found.matrices, 1)
    }
    cautions = list(dict.fromkeys(text for each in found.matrices for text in each.warnings))
    blocks: list[Block] = [
        *map(Notice, cautions[1:]),
        Table.of(
            columns, found.matrices, "{}, at {} × {} positions.".format(scanner.drives.label, *scanner.size)
        ),
        Bullets([_TWO_WIDTHS]),
        Text(_METHOD),
        Plot("psf", partial(maps, psfs, "Share of the peak"), "The point-spread function."),
    ]
    for each in found.matrices:
        caption = f"The size of some components of {each.label}, each on its own scale."
        blocks.append(
            Plot("components", partial(components_figure, each.matrix, simulated=found.simulated), caption)
        )
    if found.contrast is not None:
        low, usual, high = np.percentile(found.contrast, [0, 50, 100])
        text = (
            f"{usual:.1%} of one's signal is explained by no amount of the other ({low:.1%} to "
            f"{high:.1%} over the positions). Telling them apart needs a signal over "
            f"{3 / max(usual, 1e-4):.0f} times the noise."
        )
        draw = partial(maps, {"What tells the two apart": 100 * found.contrast}, "% of the signal")
        blocks += [Bullets([text]), Plot("contrast", draw, "That share at each position.")]
    data = {
        "scanner": scanner.name,
        "predicted": True,
        "simulated": True,
        "resolution_mm": entries[0]["resolution_mm"],
        "resolution_mm_interval": entries[0]["resolution_mm_interval"],
        "x_mm": 1e3 * scanner.axes_m[0],
        "y_mm": 1e3 * scanner.axes_m[1],
        "matrices": entries,
        "contrast": found.contrast,
    }
    section = Section(f"System matrix in {scanner.name}", blocks, [Finding(cautions[0], "caution")])
    return View("A predicted system matrix", [section], data, simulated=True)
