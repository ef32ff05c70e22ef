"""What was found of one unknown sample, or the reason why nothing can be told."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Literal

import numpy as np

from mps_analysis.drive import Drive
from mps_analysis.metrics import MetricValue
from mps_analysis.sensing.quantities import READOUTS, Quantity, Readout
from mps_analysis.sensing.search import Z95
from mps_analysis.showing import POINTS, Chart, Plotted, Row, Series, with_interval
from mps_analysis.signal import Signal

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
    bound_fraction: float | None = None  # The share of the iron that cannot turn.
    bound_fraction_interval: Interval | None = None
    hydro_ratio: float | None = None  # The hydrodynamic diameter over that of the fitted particles.
    hydro_ratio_interval: Interval | None = None
    parts: tuple[Part, ...] = ()

    def reading(self, readout: Readout | None = None) -> MetricValue:
        """Of the quantity that was asked for, unless another is given. It is in SI units."""
        readout = readout or READOUTS[self.quantity]
        ends = getattr(self, readout.interval_field)
        return MetricValue(getattr(self, readout.value_field), ends and (ends[1] - ends[0]) / (2 * Z95), ends)

    def records(self) -> list[Row]:
        """One row, or one for each part of a mixture. Each interval is two columns, `_low` and `_high`."""
        row: Row = {"sample": self.sample, "tracer": self.tracer, "time_s": self.time_s}
        for readout in dict.fromkeys(READOUTS.values()):
            reading = self.reading(readout)
            row |= with_interval(readout.value_field, reading.value, reading.interval)
        row |= {"status": self.status, "simulated": self.simulated}
        parts = [
            {"part": p.name} | with_interval("iron_kg", p.iron_kg, p.iron_interval_kg) for p in self.parts
        ]
        return [row | part for part in parts or [{}]]

    def _headline(self) -> str:
        readout, reading = READOUTS[self.quantity], self.reading()
        found = "not told" if reading.value is None else f"{reading.value * readout.factor:.4g}"
        if reading.interval:
            found += " [{:.4g}, {:.4g}]".format(*(end * readout.factor for end in reading.interval))
        unit = "" if reading.value is None and not reading.interval else readout.suffix
        return f"of {self.sample or 'a sample'}: {readout.name} {found}{unit}, {self.status}"

    def _chart(self) -> Chart:
        readout, rows = READOUTS[self.quantity], self.records()
        value, low, high = (
            np.array([row[readout.value_field + end] for row in rows], float) * readout.factor
            for end in ("", "_low", "_high")
        )
        names = [row.get("part", self.sample) for row in rows]
        return Chart("", readout.heading, [Series(names, value, look=POINTS, errors=(low, high))])


def blank_estimate(signals: Sequence[Signal], quantity: Quantity, tracer: str, *reasons: str) -> Estimate:
    """With no number."""
    times = [signal.time_s for signal in signals if signal.time_s is not None]
    return Estimate(
        sample=signals[0].sample,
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
