"""What was found of one unknown sample, or the reason why nothing can be told."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean
from typing import Literal

import numpy as np

from mps_analysis.details import NO_DETAILS, Details
from mps_analysis.drive import Drive
from mps_analysis.intervals import Z95
from mps_analysis.sensing.quantities import Quantity
from mps_analysis.showing import POINTS, Chart, Plotted, Row, Series
from mps_analysis.showing.columns import (
    DETAILS,
    KELVIN,
    MG,
    MPA_S,
    SAMPLE,
    SECONDS,
    SIMULATED,
    TRACER,
    VISCOSITY,
    Column,
    Unit,
    as_data,
    as_record,
)
from mps_analysis.signal import Signal
from mps_analysis.value import Value, scaled

Status = Literal["ok", "extrapolated", "uncertain", "mismatch", "no signal", "unusable"]
Interval = tuple[float, float]

UNDERDETERMINED = "The fit had hardly more numbers than unknowns. Add samples, drives or harmonics to it."
NO_SIGNAL = "No signal of the tracer stands out. Is the chamber empty?"


@dataclass(frozen=True)
class Part:
    """One tracer or state of a mixture. Where it cannot be told from another, it has an interval only."""

    name: str
    iron_kg: float | None
    iron_interval_kg: Interval


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate(Plotted):
    """What was found of one unknown sample. `estimate` gives them.

    Each quantity has its 95% interval beside it, as in `iron_interval_kg`. What was not asked for, or cannot
    be told, is None, and `warnings` says why.

    sample, time_s, status: which it is, and "ok" or what is wrong.
    batch, details: of its vial. `details` are your own columns, by their headings.
    viscosity_pa_s, temperature_k, iron_kg, detection_limit_kg: in Pa s, K and kg.
    bound_fraction: the share of the iron that cannot turn, from 0 to 1.
    hydro_ratio: the hydrodynamic diameter over that of the fitted particles.
    parts: of a mixture, each with `name`, `iron_kg` and `iron_interval_kg`.
    residual: the share of the signal that is not explained.
    """

    sample: str
    tracer: str
    time_s: float | None
    status: Status
    viscosity_pa_s: float | None = None
    viscosity_interval_pa_s: Interval | None = None
    temperature_k: float | None = None
    temperature_interval_k: Interval | None = None
    amount: float | None = None  # Of iron, as a multiple of that in the fitted samples.
    amount_interval: Interval | None = None
    iron_kg: float | None = None
    iron_interval_kg: Interval | None = None
    residual: float | None = None  # By L2, weighted by the noise.
    drives: tuple[Drive, ...] = ()
    stated_viscosity_pa_s: float | None = None  # For comparison.
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    quantity: Quantity = "viscosity"  # What was asked for.
    detection_limit_kg: float | None = None
    bound_fraction: float | None = None
    bound_fraction_interval: Interval | None = None
    hydro_ratio: float | None = None
    hydro_ratio_interval: Interval | None = None
    parts: tuple[Part, ...] = ()
    batch: str = ""
    details: Details = NO_DETAILS

    def reading(self, readout: Column | None = None) -> Value:
        """Of the quantity that was asked for, unless another is given. It is in SI units."""
        found: Value = (readout or READOUTS[self.quantity]).read(self)
        return found

    def records(self) -> list[Row]:
        """One row, or one for each part of a mixture. Each interval is two columns, `_low` and `_high`."""
        row = as_record(ESTIMATE_COLUMNS, self)
        return [row | {"part": part.name} | as_record([IRON], part) for part in self.parts] or [row]

    def _headline(self) -> str:
        readout = READOUTS[self.quantity]
        shown = readout.shown(self)
        found = "not told" if shown.value is None else f"{shown.value:.4g}"
        if shown.interval:
            found += " [{:.4g}, {:.4g}]".format(*shown.interval)
        unit = "" if shown.value is None and not shown.interval else readout.unit.suffix
        return f"of {self.sample or 'a sample'}: {readout.name.lower()} {found}{unit}, {self.status}"

    def _chart(self) -> Chart:
        readout = READOUTS[self.quantity]
        found = {part.name: IRON.shown(part) for part in self.parts} or {self.sample: readout.shown(self)}
        values = np.array([each.value for each in found.values()], float)
        # What has no number may still have bounds.
        low, high = np.array([each.interval or each.ends for each in found.values()]).T
        return Chart("", readout.heading, [Series(list(found), values, look=POINTS, errors=(low, high))])


def _value_in(value_field: str, interval_field: str, found: Estimate | Part) -> Value:
    ends = getattr(found, interval_field)
    return Value(getattr(found, value_field), ends and (ends[1] - ends[0]) / (2 * Z95), ends)


def _text_or_bound(found: Value) -> str | None:
    if found.value is None and found.interval:
        return f"under {scaled(found.interval[1], 1, digits=2):g}"
    return found.text()


def _estimated(key: str, name: str, unit: Unit, interval_field: str, interval_key: str = "") -> Column:
    column = Column(
        key, name, unit, text=_text_or_bound, interval_key=interval_key or interval_field, is_recorded=True
    )
    return replace(column, of=partial(_value_in, column.si_key, interval_field))


_VISCOSITY = _estimated("viscosity_mpa_s", "Viscosity", MPA_S, "viscosity_interval_pa_s", "interval")
_TEMPERATURE = _estimated("temperature_k", "Temperature", KELVIN, "temperature_interval_k")
_BOUND = _estimated("bound_fraction", "Bound share", Unit("%", 100), "bound_fraction_interval")
_HYDRO = _estimated(
    "hydro_ratio", "Hydrodynamic size", Unit("% of the fitted one", 100), "hydro_ratio_interval"
)
IRON = _estimated("iron_mg", "Iron", MG, "iron_interval_kg", "iron_interval_mg")
RELATIVE_IRON = replace(_estimated("amount", "Iron", Unit("× fitted"), "amount_interval"), is_recorded=False)
# The one number that stands for each, as in a time series.
READOUTS: dict[Quantity, Column] = {
    "viscosity": _VISCOSITY,
    "temperature": _TEMPERATURE,
    "both": _VISCOSITY,
    "bound-fraction": _BOUND,
    "hydro": _HYDRO,
    "iron": IRON,
    "mixture": IRON,
}
ESTIMATE_COLUMNS = [
    SAMPLE,
    DETAILS,
    TRACER,
    Column("batch"),
    Column("time_s", "Time", SECONDS, text="{:.1f}", is_recorded=True),
    _VISCOSITY,
    replace(VISCOSITY, key="", name="Stated viscosity", of="stated_viscosity_pa_s", is_recorded=False),
    _TEMPERATURE,
    _BOUND,
    _HYDRO,
    IRON,
    RELATIVE_IRON,
    Column("detection_limit_mg", unit=MG),
    Column("parts", of=lambda estimate: [as_data([Column("name"), IRON], part) for part in estimate.parts]),
    Column("residual", "Residual", text="{:.2%}"),
    Column("status", "Status", is_recorded=True),
    Column("quantity"),
    Column("drives", of=lambda estimate: [drive.label for drive in estimate.drives]),
    SIMULATED,
    Column("warnings"),
]


def blank_estimate(signals: Sequence[Signal], quantity: Quantity, tracer: str, *reasons: str) -> Estimate:
    """With no number."""
    times = [signal.time_s for signal in signals if signal.time_s is not None]
    return Estimate(
        sample=signals[0].sample,
        batch=signals[0].batch,
        details=signals[0].details,
        tracer=tracer,
        time_s=fmean(times) if times else None,
        status="unusable",
        stated_viscosity_pa_s=signals[0].viscosity_pa_s,
        simulated=any(signal.simulated for signal in signals),
        warnings=reasons,
        quantity=quantity,
    )


def flagged(estimate: Estimate, status: Status, warning: str) -> Estimate:
    return replace(estimate, status=status, warnings=(warning, *estimate.warnings))
