"""A predicted system matrix: its resolution and its pictures."""

from functools import partial
from typing import Any

import numpy as np

from mps_analysis.figures.particles import components_figure, maps_figure
from mps_analysis.showing.columns import (
    Column,
    through,
)
from mps_analysis.showing.labels import printable
from mps_analysis.value import scaled
from mpsctl.display.blocks import Block, Bullets, Finding, Notice, Plot, Section, Table, Text, View
from mpsctl.workflows.scan import Scan, ScannedTracer

_METHOD = (
    "The point-spread function (PSF) is dM/dB, fundamental included, as the field-free point crosses the "
    "centre. The resolution is its full width at half maximum, along and across the path of that point. "
    "A reconstruction that deconvolves can do better, as far as the noise allows."
)


def _resolutions_mm(found: ScannedTracer) -> dict[str, float | None]:
    along_m, across_m = found.matrix.resolution_m
    return {"along": scaled(along_m, 1e3, 4), "across": scaled(across_m, 1e3, 4)}


def _json(found: ScannedTracer) -> dict[str, Any]:
    return {
        "tracer": found.tracer,
        "viscosity_mpa_s": scaled(found.viscosity_pa_s, 1e3),
        "temperature_k": found.temperature_k,
        "resolution_mm": _resolutions_mm(found),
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
        Column("", "Resolution along (mm)", of=lambda each: _resolutions_mm(each)["along"] or "not found"),
        Column("", "Resolution across (mm)", of=lambda each: _resolutions_mm(each)["across"] or "not found"),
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
        "x_mm": 1e3 * scanner.axes_m[0],
        "y_mm": 1e3 * scanner.axes_m[1],
        "matrices": entries,
        "contrast": found.contrast,
    }
    section = Section(f"System matrix in {scanner.name}", blocks, [Finding(cautions[0], "caution")])
    return View("A predicted system matrix", [section], data, simulated=True)
