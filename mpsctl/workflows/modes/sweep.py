"""The summary of amplitude, frequency and offset sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from mps_analysis.drive import Drive
from mps_analysis.figures.modes import fundamental_figure, sweep_figure
from mps_analysis.modes.fundamental import Fundamental, fundamental_of
from mps_analysis.modes.levels import Levels, levels_of
from mps_analysis.modes.sweeps import AXES, Sweep, named_apart, power_between, sweeps_in
from mps_analysis.showing import Chart
from mps_analysis.showing.columns import DEGREES, DETAILS, DRIVE, SAMPLE, Column, Unit, as_data, through
from mps_analysis.showing.labels import prefixed_unit
from mps_analysis.signal import Signal
from mpsctl.display.blocks import Listing, Plot, Table
from mpsctl.fileio.units import MAGNETISATION, MOMENT, MOMENT_PER_MASS, RATE_OF
from mpsctl.storage.moments import as_moments
from mpsctl.storage.run import Run
from mpsctl.workflows import run_details
from mpsctl.workflows.modes.moments import chain_of, moment_of, with_drift
from mpsctl.workflows.modes.summary import ModeInput, Summary, levels_columns, metric_line, quantity

_FIRM_SIGMAS = 30
_CLEAR_PEAK = 1.05
_SOURCES = {
    "V": "the voltage at the receive coil",
    "A m²": "the moment, by the receive calibration",
    RATE_OF[MOMENT]: "dM/dt",
    RATE_OF[MAGNETISATION]: "dM/dt",
}
_METHOD = (
    "A3 is the peak amplitude of the third harmonic of {source}. ± is one standard deviation of the noise. A "
    "harmonic below three times its noise gets no number. The fundamental, A1, is as measured. Its ± "
    "includes the drift of the feedthrough, but nothing that the vial itself adds. χ′ − iχ″ is the moment "
    "over H."
)


@dataclass(frozen=True)
class _Fundamentals:
    """Of each sample at each drive. `chi_unit` is empty unless some signal has a χ."""

    by_place: dict[tuple[str, Drive], Fundamental]
    unit: str
    chi_unit: str

    def of(self, signal: Signal) -> Fundamental:
        return self.by_place[signal.sample, signal.drive]

    def along(self, sweep: Sweep) -> list[Fundamental]:
        return [self.by_place[sweep.sample, drive] for drive in sweep.drives]

    def seen(self, sweep: Sweep) -> list[tuple[float, Fundamental]]:
        pairs = zip(sweep.positions, self.along(sweep), strict=True)
        return [(position, first) for position, first in pairs if first.a1.value]


class _Point(NamedTuple):
    signal: Signal
    first: Fundamental
    levels: Levels


def summarise(given: ModeInput) -> Summary:
    signals = named_apart(_calibrated(given.run, given.signals) or given.signals)
    unit, sweeps, firsts = signals[0].unit, sweeps_in(signals), _fundamentals(given, signals)
    source = _SOURCES.get(unit, "the signal")
    points = [_Point(signal, firsts.of(signal), levels_of(signal)) for signal in signals]
    detected = _by_axis([sweep for sweep in sweeps if sweep.detected()])
    cautions = []
    if not sweeps and len({signal.drive for signal in signals}) > 1:
        cautions.append("No curve is drawn: no two drives differ in amplitude, frequency or offset alone.")
    if unit == "V" and "frequency" in detected:
        cautions.append(
            "No receive calibration covers this sweep, so its curves hold the receive chain's response as "
            "well as the sample's. Run the calibration “receive” before measuring."
        )
    drawings = [
        Plot(
            f"{axis}-sweep",
            partial(sweep_figure, found, unit, simulated=given.simulated),
            f"The harmonics of {source}, against the drive's {axis}.",
        )
        for axis, found in detected.items()
    ]
    for found in _by_axis([sweep for sweep in sweeps if firsts.seen(sweep)]).values():
        drawings.append(_fundamental_plot(found, firsts, given.simulated))
    columns = _columns(points, firsts, unit)
    rows = [as_data(columns, point) for point in points]
    return Summary(
        title="Sweep",
        method=_METHOD.format(source=source),
        results=[_result(sweep, unit) + _fundamental_result(sweep, firsts) for sweep in sweeps],
        cautions=cautions,
        tables=[Table.of(columns, points, "Each drive of the sweep")],
        listings=[Listing("Sweep", columns, points)],
        data={"unit": unit, "a1_unit": firsts.unit, "chi_unit": firsts.chi_unit or None, "points": rows},
        chart=next((_chart(found, unit) for found in detected.values()), None),
        drawings=drawings,
    )


def _by_axis(sweeps: Sequence[Sweep]) -> dict[str, list[Sweep]]:
    groups = {axis: [sweep for sweep in sweeps if sweep.axis == axis] for axis in AXES}
    return {axis: group for axis, group in groups.items() if group}


def _fundamentals(given: ModeInput, named: Sequence[Signal]) -> _Fundamentals:
    """Of the signals as they were measured, under the names that they have in `named`."""
    run, changes = given.run, run_details.empty_changes(given.run)
    per_volume = given.signals[0].unit == RATE_OF[MAGNETISATION]
    per_iron = not per_volume and all(s.iron_kg or s.unit == RATE_OF[MOMENT_PER_MASS] for s in given.signals)
    by_place = {}
    for signal, shown in zip(given.signals, named, strict=True):
        change = changes.get((signal.sample, signal.drive))
        doubted = with_drift(signal, change) if run or signal.calibrated else signal
        chain = chain_of(run, [signal], None)
        moment = moment_of(run, doubted, chain) if chain.is_absolute and 1 in signal.harmonics else None
        by_place[shown.sample, shown.drive] = fundamental_of(doubted, moment, per_iron=per_iron)
    chi_unit = "m³/kg" if per_iron else "m³/m³" if per_volume else "m³"
    has_chi = any(each.chi_real.value is not None for each in by_place.values())
    return _Fundamentals(by_place, given.signals[0].unit, chi_unit if has_chi else "")


def _columns(points: Sequence[_Point], firsts: _Fundamentals, unit: str) -> list[Column]:
    factor, symbol = prefixed_unit(max(point.first.a1.value or 0 for point in points), firsts.unit)
    of_the_fundamental = [
        Column("a1", "A1", Unit(symbol, factor), has_sd=True),
        Column("phase1_deg", "Phase 1", DEGREES, has_sd=True),
        Column("chi_real", "χ′", Unit(firsts.chi_unit), has_sd=True),
        Column("chi_imag", "χ″", Unit(firsts.chi_unit), has_sd=True),
    ]
    return [
        *through("signal", [SAMPLE, DETAILS, *DRIVE]),
        *through("first", of_the_fundamental),
        *through("levels", levels_columns((point.levels for point in points), unit)),
    ]


def _fundamental_result(sweep: Sweep, firsts: _Fundamentals) -> str:
    """Only where the overtones have little to tell."""
    seen = firsts.seen(sweep)
    if len(sweep.detected()) == len(sweep.drives) or len(seen) < 2:
        return ""
    name = "χ′"
    values = [
        (at, f"{each.chi_real.value:.3g} {firsts.chi_unit}") for at, each in seen if each.chi_real.value
    ]
    if len(values) < 2:
        name = "The fundamental"
        values = [(at, quantity(each.a1.value or 0, firsts.unit)) for at, each in seen]
    (start, low), (end, high) = values[0], values[-1]
    axis_unit = AXES[sweep.axis][1]
    return f" {name} goes from {low} at {start:g} {axis_unit} to {high} at {end:g} {axis_unit}."


def _fundamental_plot(sweeps: Sequence[Sweep], firsts: _Fundamentals, simulated: bool) -> Plot:
    if unit := firsts.chi_unit:
        parts = [[(each.chi_real, each.chi_imag) for each in firsts.along(sweep)] for sweep in sweeps]
        labels, what = (f"χ′ ({unit})", f"χ″ ({unit})"), "The susceptibility"
    else:
        parts = [[(each.a1, each.phase1_deg) for each in firsts.along(sweep)] for sweep in sweeps]
        labels, what = (f"A1 ({firsts.unit})", "Phase of the fundamental (°)"), "The fundamental"
    draw = partial(fundamental_figure, sweeps, parts, labels, simulated=simulated)
    return Plot(f"{sweeps[0].axis}-fundamental", draw, f"{what} against the drive's {sweeps[0].axis}.")


def _calibrated(run: Run | None, signals: Sequence[Signal]) -> list[Signal] | None:
    """All or none, so that one curve has one unit."""
    if run is None or run.rig.records.receive is None:
        return None
    moments = as_moments(run, signals)
    return moments if all({3, 5} <= set(signal.harmonics.tolist()) for signal in moments) else None


def _result(sweep: Sweep, unit: str) -> str:
    detected, axis_unit = sweep.detected(), AXES[sweep.axis][1]
    if len(detected) < 2:
        return (
            f"{sweep.label}: A3 stands out from the noise at {len(detected)} of {len(sweep.levels)} drives."
        )
    (start, first), (end, last) = detected[0], detected[-1]
    text = (
        f"{sweep.label}: A3 goes from {quantity(first, unit)} at {start:g} {axis_unit} to "
        f"{quantity(last, unit)} at {end:g} {axis_unit}."
    )
    at, peak = max(detected, key=lambda point: point[1])
    if peak > _CLEAR_PEAK * max(first, last):
        text += f" It peaks at {at:g} {axis_unit}, with {quantity(peak, unit)}."
    if sweep.axis == "frequency" and unit == "V":
        return f"{text} Divided by the frequency, it ends at {last / end / (first / start):.0%} of its start."
    if sweep.axis == "amplitude":
        return text + _powers(sweep)
    seconds = [
        (each.a2.value, at) for at, each in zip(sweep.positions, sweep.levels, strict=True) if each.a2.value
    ]
    if sweep.axis == "offset" and seconds:
        size, at = max(seconds)
        return f"{text} A2 peaks at {at:g} mT, with {quantity(size, unit)}."
    return text


def _powers(sweep: Sweep) -> str:
    firm = [
        (position, each.a3.value)
        for position, each in zip(sweep.positions, sweep.levels, strict=True)
        if each.a3.value and each.a3.value > _FIRM_SIGMAS * (each.a3.spread or 0)
    ]
    if len(firm) < 3:
        return ""
    low, high = power_between(*firm[:2]), power_between(*firm[-2:])
    return (
        f" It grows as the amplitude to the power {low:.1f} at the low end, and {high:.1f} at the high end."
    )


def _chart(sweeps: Sequence[Sweep], unit: str) -> Chart:
    lines = [
        metric_line(each.positions, [levels.a3 for levels in each.levels], each.label) for each in sweeps
    ]
    return Chart(f"{sweeps[0].axis.capitalize()} ({AXES[sweeps[0].axis][1]})", f"A3 ({unit})", lines)
