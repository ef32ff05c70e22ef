"""The few numbers that each kind of analysis leads with, on the page and in the window."""

from dataclasses import replace

from mps_analysis.fitting import Fit
from mps_analysis.fitting.sizes import QUANTITIES
from mps_analysis.properties.kinds import Property, number_columns
from mps_analysis.sensing.estimate import IRON, READOUTS, Estimate
from mps_analysis.showing.columns import Column, Unit
from mps_analysis.validation.leave_out import Validation
from mps_analysis.validation.score import score_of
from mps_analysis.value import percent
from mpsctl.display.blocks import Level, Tile
from mpsctl.views.sizes import SATURATION, SOURCES, median_column


def _bare(share_percent: float | None) -> str | None:
    """A tile has its unit apart."""
    text = percent(share_percent)
    return text and text.removesuffix("%")


_RESIDUAL = Column("", "Residual", Unit("%", 100), of="residual", text=_bare)


def fit_tiles(fit: Fit) -> list[Tile]:
    """The sizes, the Ms that they rest on, and the residual."""
    tiles = []
    for quantity in QUANTITIES:
        column = median_column(quantity)
        if quantity in fit.unseen_sizes:
            tiles.append(Tile.of(column, None, "these data cannot show it"))
        elif column.read(fit).value is None:
            tiles.append(Tile.of(column, None, "not fixed by the data", "caution"))
        else:
            tiles.append(Tile.of(column, fit, "median by volume"))
    tiles.append(Tile.of(SATURATION, fit, SOURCES[fit.saturation_source]))
    if fit.statement:  # A tracer file was fitted to nothing.
        return tiles
    noise = "" if fit.noise_ratio is None else f"{fit.noise_ratio:.1f} × the noise"
    state = "see the warning" if fit.verdict.level == "caution" else noise
    return [*tiles, Tile.of(_RESIDUAL, fit, state, fit.verdict.level)]


def validation_tiles(validation: Validation) -> list[Tile]:
    """The worst error of the model, beside that of plain interpolation."""
    score = score_of(validation)
    model = Column("", "Prediction error", Unit("%"), of="model_percent", text=_bare)
    line = replace(model, name="Plain interpolation", of="line_percent")
    tiles = [Tile.of(model, score, f"at worst, {score.measure}", score.level)]
    if score.is_beaten:
        tiles.append(Tile.of(line, score, f"closer in {score.line_wins} of {score.cases} cases", "caution"))
    elif score.line_percent is not None:
        tiles.append(Tile.of(line, score, "at worst, with no model"))
    return tiles


def estimate_tiles(estimate: Estimate) -> list[Tile]:
    """What was asked for, and then whatever else was told."""
    asked = READOUTS[estimate.quantity]
    told = [each for each in dict.fromkeys(READOUTS.values()) if each.read(estimate).value is not None]
    level: Level = "good" if estimate.status == "ok" else "caution"
    columns = dict.fromkeys([asked, *told])
    tiles = [Tile.of(column, estimate, estimate.status, level) for column in columns]
    for part in estimate.parts:
        tiles.append(Tile.of(replace(IRON, name=f"Iron of {part.name}"), part, estimate.status, level))
    return tiles


def property_tiles(found: Property) -> list[Tile]:
    """Its numbers, but for those that its fit cannot give in any case."""
    state, tiles = "predicted, with a caveat" if found.warnings else "predicted", []
    for column in number_columns(found.numbers, found.unit):
        number = column.read(found.numbers)
        if number.value is not None or number.reason:
            name, _, unit = column.name.removesuffix(")").partition(" (")
            tiles.append(Tile.of(replace(column, name=name, unit=Unit(unit)), found.numbers, state))
    return tiles
