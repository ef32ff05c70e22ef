"""The sizes that a fit found, wherever the data fix them."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from mps_analysis.dictionary.marginals import QUANTITIES, WEIGHTINGS, Quantity, Weighting
from mps_analysis.errors import kind_of
from mps_analysis.figures.fits import distributions_figure
from mps_analysis.fitting import Fit
from mps_analysis.fitting.sizes import immobile_share, populations_of, size_distribution, size_width
from mps_analysis.showing.columns import Column, Unit, as_data
from mps_analysis.value import Value
from mpsctl.display.blocks import Block, Bullets, Finding, Notice, Plot, Section, Table, Text

_ENDINGS = {"nm": "_nm", "kJ/m³": "_kj_m3"}


def _median(quantity: Quantity, weighting: Weighting, fit: Fit) -> Value:
    sizes = size_distribution(fit, quantity, weighting)
    return Value(sizes.median, interval=sizes.interval) if sizes.is_fixed else Value(None)


def _width(fit: Fit, quantity: Quantity) -> Value:
    width, ends = size_width(fit, quantity)
    return Value(width, interval=ends)


def _size_text(size: Value, style: str = ".3g") -> str:
    return size.brief(style=style) or "not fixed"


def median_column(quantity: Quantity, weighting: Weighting = "volume") -> Column:
    """Of a fit."""
    name, symbol, factor = QUANTITIES[quantity]
    unit = Unit(symbol, factor, _ENDINGS[symbol])
    key, of = quantity + unit.ending, partial(_median, quantity, weighting)
    return Column(key, name.capitalize(), unit, of=of, text=_size_text, interval_key=f"{key}_interval")


_POPULATION_COLUMNS = [
    Column("share", "Share of the volume", text="{:.0%}"),
    *(
        replace(median_column(quantity), name=f"Median {name}", of=quantity, interval_key="")
        for quantity, (name, _, _) in QUANTITIES.items()
    ),
]


def _populations(fit: Fit) -> list[dict[str, Any]]:
    return [
        {"share": share} | {quantity: Value(median) for quantity, median in medians.items()}
        for share, medians in populations_of(fit)
    ]


def sizes_json(fit: Fit) -> dict[str, Any]:
    share, share_interval = immobile_share(fit)
    widths = {quantity: _width(fit, quantity) for quantity in QUANTITIES}
    return {
        "medians": {quantity: _medians_json(fit, quantity) for quantity in QUANTITIES},
        "widths": {name: {"log_sd": each.value, "interval": each.interval} for name, each in widths.items()},
        "populations": [as_data(_POPULATION_COLUMNS, each) for each in _populations(fit)],
        "immobile_share": share,
        "immobile_share_interval": None if share is None else share_interval,
    }


def _medians_json(fit: Fit, quantity: Quantity) -> dict[str, Any]:
    weightings: tuple[Weighting, ...] = (*WEIGHTINGS, "intensity") if quantity == "hydro" else WEIGHTINGS
    data: dict[str, Any] = {}
    for weighting in weightings:
        column = replace(median_column(quantity, weighting), key="median", interval_key="interval")
        data[weighting] = as_data([column], fit) | {"unit": column.unit.symbol}
    return data


def sizes_section(fit: Fit) -> Section:
    in_brackets = " (95% interval)" if fit.options.draws else ""
    assumed = f"Ms of {fit.options.material.saturation_a_m / 1e3:g} kA/m"
    blocks: list[Block] = [
        Text(
            "These are the effective parameters of single cores that explain the signals. Signals are "
            "predicted far better than sizes are known, since different mixtures give nearly the same "
            f"signal. Other methods report sizes by volume. All hang on the assumed {assumed} and on the "
            "stated viscosities."
        ),
        *(Notice(text) for text in fit.warnings if kind_of(text) in ("sizes", "grid")),
        _medians_table(fit, in_brackets),
        Plot(
            "distributions",
            partial(distributions_figure, fit),
            "The distributions by number, by core volume and by share of the signal, smoothed. The data "
            "tell their medians and roughly their widths, but no finer shape.",
        ),
    ]
    if len(populations := _populations(fit)) > 1:
        caption = "Two log-normal populations describe these data better than one."
        blocks.append(Table.of(_POPULATION_COLUMNS, populations, caption))
    if median := _median_in_words(fit, "hydro", "intensity"):
        blocks.append(Bullets([f"By intensity, as in DLS, the median hydrodynamic diameter is {median}."]))
    share, ends = immobile_share(fit)
    if share is not None and fit.options.grid.coatings_m[-1] == math.inf:
        immobile = Value(share, interval=ends).brief(style=".0%")
        blocks.append(Bullets([f"Of the cores' volume, {immobile} cannot turn."]))
    if not fit.verdict.has_sizes:
        return Section("Particle sizes", blocks, [Finding("This fit gives no sizes.", "caution")])
    medians = ", ".join(
        f"{name} {text}"
        for quantity, (name, _, _) in QUANTITIES.items()
        if (text := _median_in_words(fit, quantity, "volume"))
    )
    finding = Finding(f"Effective sizes: the medians by volume{in_brackets} are {medians}, for an {assumed}.")
    return Section("Particle sizes", blocks, [finding] if medians else [])


def _medians_table(fit: Fit, in_brackets: str) -> Table:
    """A row for each quantity. The data fix the sizes by signal best, so those come first."""
    weightings = WEIGHTINGS[::-1]
    header, rows = ["Median", *(f"By {weighting}{in_brackets}" for weighting in weightings)], []
    for quantity, (name, unit, _) in QUANTITIES.items():
        rows.append([f"{name} ({unit})", *(median_column(quantity, way).cell(fit) for way in weightings)])
        if fit.has_population:
            rows[-1].append(_size_text(_width(fit, quantity), ".2f"))
    return Table([*header, "Width (log sd)"] if fit.has_population else header, rows)


def _median_in_words(fit: Fit, quantity: Quantity, weighting: Weighting) -> str | None:
    column = median_column(quantity, weighting)
    median: Value = column.shown(fit)
    return median.brief(column.unit.suffix)
