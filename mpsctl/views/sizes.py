"""The sizes that a fit found, wherever the data fix them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mps_analysis.dictionary.marginals import QUANTITIES, WEIGHTINGS, Quantity, Weighting
from mps_analysis.errors import kind_of
from mps_analysis.figures.fits import distributions_figure
from mps_analysis.fitting import Fit, interval
from mps_analysis.fitting.known import KnownValue
from mps_analysis.fitting.sizes import (
    immobile_share,
    populations_of,
    saturation,
    size_distribution,
    size_width,
)
from mps_analysis.showing.columns import (
    PERCENT,
    SIMULATED,
    TEMPERATURE,
    TRACER,
    Column,
    Unit,
    as_data,
    through,
)
from mps_analysis.value import Value, scaled
from mpsctl.display.blocks import Block, Bullets, Finding, Listing, Notice, Plot, Section, Table, Text, View

_ENDINGS = {"nm": "_nm", "kJ/m³": "_kj_m3"}


def _median(quantity: Quantity, weighting: Weighting, fit: Fit) -> Value:
    sizes = size_distribution(fit, quantity, weighting)
    return Value(sizes.median, interval=sizes.interval) if sizes.is_fixed else Value(None)


def _width(fit: Fit, quantity: Quantity) -> Value:
    width, ends = size_width(fit, quantity)
    return Value(width, interval=ends)


def _size_text(size: Value, style: str = "#.3g") -> str:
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


KA_M = Unit("kA/m", 1e-3, "_ka_m", "_a_m")
SATURATION = Column(
    "saturation_ka_m", "Ms", KA_M, of=saturation, text=Value.brief, interval_key="saturation_interval"
)
SOURCES = {"assumed": "assumed", "given": "given", "measured": "measured", "tem": "inferred from TEM"}
_OF_SIZES = ("sizes", "grid", "mass", "sample mass", "least Ms", "known")
_NM = Unit("nm", 1e9)
_KNOWN = {
    "tem": ("Core median by number (TEM)", _NM),
    "dls": ("Z-average (DLS)", _NM),
    "saturation": ("Ms", KA_M),
    "viscosity_uncertainty": ("Error of the viscosities", PERCENT),
}
_KNOWN_COLUMNS = [
    Column("name"),
    Column("", "Known beforehand", of="title"),
    Column("unit"),
    Column("given", "Given", text="{:.3g}"),
    Column("fitted", "By the data alone", text=_size_text, interval_key="interval"),
    Column("agrees"),
    Column("", "Agrees", of="verdict"),
]


def _known_row(each: KnownValue) -> dict[str, Any]:
    title, unit = _KNOWN[each.name]
    return {
        "name": each.name,
        "title": f"{title}, {unit.symbol}",
        "unit": unit.symbol,
        "given": scaled(each.given, unit.factor),
        "fitted": Value(each.fitted, interval=each.interval) * unit.factor,
        "agrees": None if each.fitted is None else each.agrees,
        "verdict": "not tested" if each.fitted is None else {True: "yes", False: "no"}[each.agrees],
    }


def saturation_in_words(fit: Fit) -> str:
    return f"an Ms of {(saturation(fit) * KA_M.factor).brief(KA_M.suffix)}, {SOURCES[fit.saturation_source]}"


def _slopes_percent_k(fit: Fit) -> dict[str, Value]:
    """Of Ms and K, where they follow the temperature."""
    slopes = {}
    for place, name in enumerate(("saturation", "anisotropy")):
        slope, ends = getattr(fit.options.material, f"{name}_slope_per_k"), None
        if fit.slope_errors is not None:
            low, high = interval(slope + fit.slope_errors[:, place])
            ends = float(low), float(high)
        slopes[name] = Value(slope or None, interval=ends if slope else None) * 100
    return slopes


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
        **as_data([SATURATION], fit),
        "saturation_source": fit.saturation_source,
        "material": fit.options.known.compound,
        "known": [as_data(_KNOWN_COLUMNS, _known_row(each)) for each in fit.known],
        "temperature_k": fit.temperature_k,
        "slopes": {
            name: {"percent_per_k": each.value, "interval": each.interval}
            for name, each in _slopes_percent_k(fit).items()
        },
    }


def _medians_json(fit: Fit, quantity: Quantity) -> dict[str, Any]:
    weightings: tuple[Weighting, ...] = (*WEIGHTINGS, "intensity") if quantity == "hydro" else WEIGHTINGS
    data: dict[str, Any] = {}
    for weighting in weightings:
        column = replace(median_column(quantity, weighting), key="median", interval_key="interval")
        data[weighting] = as_data([column], fit) | {"unit": column.unit.symbol}
    return data


def sizes_view(fits: Sequence[Fit]) -> View:
    if not any(fit.verdict.has_sizes for fit in fits):
        fits[0].verdict.require_sizes()
    sections = [replace(sizes_section(fit), tracer=fit.tracer) for fit in fits]
    warnings = [text for fit in fits for text in fit.warnings]
    return View(
        "Sizes", sections, {}, any(fit.simulated for fit in fits), warnings, listings=sizes_listings(fits)
    )


def sizes_listings(fits: Sequence[Fit]) -> list[Listing]:
    """A row for each fit and weighting, with the Ms that its sizes rest on."""
    ways = ("volume", "number", "signal", "intensity")
    rows = [{"fit": fit, "weighting": weighting} for fit in fits for weighting in ways]
    of_its_fit = [
        *(
            Column("", f"Log SD of the {name}", of=partial(_width, quantity=quantity))
            for quantity, (name, _, _) in QUANTITIES.items()
        ),
        Column("", "Ms", KA_M, of=saturation),
        Column("", "Source of Ms", of=lambda fit: SOURCES[fit.saturation_source]),
        TEMPERATURE,
        Column("", "Verdict", of="verdict.text"),
        SIMULATED,
    ]
    columns = [
        *through("fit", [TRACER]),
        Column("weighting", "Median by"),
        *(replace(median_column(quantity), of=partial(_listed_median, quantity)) for quantity in QUANTITIES),
        *through("fit", of_its_fit),
    ]
    populations = [{"tracer": fit.tracer} | each for fit in fits for each in _populations(fit)]
    return [
        Listing("Sizes", columns, rows),
        Listing("Populations", [TRACER, *_POPULATION_COLUMNS], populations, is_detail=True),
    ]


def _listed_median(quantity: Quantity, row: dict[str, Any]) -> Value | None:
    if row["weighting"] == "intensity" and quantity != "hydro":
        return None
    median = _median(quantity, row["weighting"], row["fit"])
    return Value(None, reason="not fixed") if median.value is None else median


def sizes_section(fit: Fit) -> Section:
    in_brackets = " (95% interval)" if fit.options.draws else ""
    blocks: list[Block] = [
        Text(
            "These are the effective sizes of single cores that explain the data. Different mixtures give "
            "nearly the same signal, so signals are predicted far better than sizes are known. Cores and "
            f"anisotropy rest on {saturation_in_words(fit)}, and hydrodynamic sizes on the stated "
            "viscosities."
        ),
        *(Notice(text) for text in fit.warnings if kind_of(text) in _OF_SIZES),
    ]
    if fit.verdict.has_sizes:
        caption = (
            "The distributions by core volume, as other methods report them. The data tell their medians "
            "and roughly their widths, but no finer shape."
        )
        blocks.append(Plot("sizes", partial(distributions_figure, fit, ["volume"], only_seen=True), caption))
        blocks.append(_medians_table(fit, in_brackets))
    if len(populations := _populations(fit)) > 1:
        caption = "Two log-normal populations describe these data better than one."
        blocks.append(Table.of(_POPULATION_COLUMNS, populations, caption))
    if fit.known:
        blocks.append(
            Table.of(_KNOWN_COLUMNS, [*map(_known_row, fit.known)], "What the data contradict is not used.")
        )
    of_ms, of_k = (each.brief("%", "+.2g") for each in _slopes_percent_k(fit).values())
    if of_ms and of_k and fit.verdict.has_sizes:
        text = (
            f"These hold at {fit.temperature_k:g} K. For each kelvin, Ms changes by {of_ms} and K by {of_k}."
        )
        blocks.append(Bullets([text]))
    if median := _median_in_words(fit, "hydro", "intensity"):
        blocks.append(Bullets([f"By intensity, as in DLS, the median hydrodynamic diameter is {median}."]))
    share, ends = immobile_share(fit)
    if share is not None and fit.options.grid.coatings_m[-1] == math.inf:
        immobile = Value(share, interval=ends).brief(style=".0%")
        blocks.append(Bullets([f"Of the cores' volume, {immobile} cannot turn."]))
    if not fit.verdict.has_sizes:
        return Section("Particle sizes", blocks, [Finding("This fit gives no sizes.", "caution")])
    medians = ", ".join(
        f"{name} {median}"
        for quantity, (name, _, _) in QUANTITIES.items()
        if (median := _median_in_words(fit, quantity, "volume"))
    )
    text = (
        f"Effective sizes: the medians by volume{in_brackets} are {medians}, for {saturation_in_words(fit)}."
    )
    finding = Finding(text, repeats_tiles=True)
    return Section("Particle sizes", blocks, [finding] if medians else [])


def _medians_table(fit: Fit, in_brackets: str) -> Table:
    """A row for each quantity. The data fix the sizes by signal best, so those come first."""
    weightings = WEIGHTINGS[::-1]
    header, rows = ["Median", *(f"By {weighting}{in_brackets}" for weighting in weightings)], []
    for quantity, (name, unit, _) in QUANTITIES.items():
        rows.append(
            [f"{name.capitalize()} ({unit})", *(median_column(quantity, way).cell(fit) for way in weightings)]
        )
        if fit.has_population:
            rows[-1].append(_size_text(_width(fit, quantity), ".2f"))
    return Table([*header, "Width (SD of the logarithm)"] if fit.has_population else header, rows)


def _median_in_words(fit: Fit, quantity: Quantity, weighting: Weighting) -> str | None:
    column = median_column(quantity, weighting)
    median: Value = column.shown(fit)
    return median.brief(column.unit.suffix)
