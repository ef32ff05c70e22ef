"""The summary of amplitude, frequency and offset sweeps."""

from collections.abc import Sequence
from functools import partial

from mps_analysis.drive import Drive
from mps_analysis.figures.modes import fundamental_figure, sweep_figure
from mps_analysis.modes.fundamental import Fundamental, fundamental_of
from mps_analysis.modes.levels import levels_of
from mps_analysis.modes.sweeps import AXES, Sweep, power_between, sweeps_in
from mps_analysis.showing import Chart
from mps_analysis.showing.labels import prefixed_unit
from mps_analysis.signal import Signal
from mpsctl.display.blocks import Plot, Table
from mpsctl.display.numbers import drive_data, metric_cell
from mpsctl.storage.moments import as_moments
from mpsctl.storage.run import Run
from mpsctl.workflows import run_details
from mpsctl.workflows.modes.moments import chain_of, moment_of, with_drift
from mpsctl.workflows.modes.summary import (
    ModeInput,
    Summary,
    levels_cells,
    levels_data,
    levels_unit,
    metric_line,
    quantity,
)

_FIRM_SIGMAS = 30
_CLEAR_PEAK = 1.05


def summarise(given: ModeInput) -> Summary:
    signals = _calibrated(given.run, given.signals) or given.signals
    unit, sweeps = signals[0].unit, sweeps_in(signals)
    points = [(signal, levels_of(signal)) for signal in signals]
    factor, shown = levels_unit((levels for _, levels in points), unit)
    by_axis = {
        axis: found for axis in AXES if (found := [s for s in sweeps if s.axis == axis and s.detected()])
    }
    sources = {
        "V": "the voltage at the receive coil",
        "A m²": "the moment, by the receive calibration",
        "A m²/s": "dM/dt",
    }
    source = sources.get(unit, "the signal")
    cautions, (firsts, chi_unit) = [], _fundamentals(given)
    first_factor, first_unit = prefixed_unit(
        max(f.a1.value or 0 for f in firsts.values()), given.signals[0].unit
    )
    if not sweeps and len({signal.drive for signal in signals}) > 1:
        cautions.append("No curve is drawn: no two drives differ in amplitude, frequency or offset alone.")
    if unit == "V" and "frequency" in by_axis:
        cautions.append(
            "No receive calibration covers this sweep, so its curves hold the receive chain's response as "
            "well as the sample's. Run the calibration “receive” before measuring."
        )
    return Summary(
        title="Sweep",
        method=f"A3 is the peak amplitude of the third harmonic of {source}. ± is one standard deviation of "
        "the noise. A harmonic below three times its noise gets no number. The fundamental, A1, is as "
        "measured. Its ± includes the drift of the feedthrough, but nothing that the vial itself adds. χ′ − "
        "iχ″ is the "
        "moment over H.",
        results=[
            _result(sweep, unit) + _fundamental_result(sweep, firsts, given.signals[0].unit, chi_unit)
            for sweep in sweeps
        ],
        cautions=cautions,
        tables=[
            Table.of(
                [
                    {"Sample": signal.sample, "Drive": signal.drive.label}
                    | _fundamental_cells(
                        firsts[signal.sample, signal.drive], first_factor, first_unit, chi_unit
                    )
                    | levels_cells(levels, factor, shown)
                    for signal, levels in points
                ],
                "Each drive of the sweep",
            )
        ],
        data={
            "unit": unit,
            "a1_unit": given.signals[0].unit,
            "chi_unit": chi_unit or None,
            "points": [
                {"sample": s.sample}
                | drive_data(s.drive)
                | levels_data(each)
                | levels_data(firsts[s.sample, s.drive])
                for s, each in points
            ],
        },
        chart=next((_chart(found, unit) for found in by_axis.values()), None),
        drawings=[
            Plot(
                f"{axis}-sweep",
                partial(sweep_figure, found, unit, simulated=given.simulated),
                f"The harmonics of {source}, against the drive's {axis}.",
            )
            for axis, found in by_axis.items()
        ]
        + [
            _fundamental_plot(found, firsts, given.signals[0].unit, chi_unit, given.simulated)
            for axis in AXES
            if (found := [sweep for sweep in sweeps if sweep.axis == axis and _seen(sweep, firsts)])
        ],
    )


_Firsts = dict[tuple[str, Drive], Fundamental]


def _fundamentals(given: ModeInput) -> tuple[_Firsts, str]:
    """With the unit of χ, where some signal has one."""
    run, changes, firsts = given.run, run_details.empty_changes(given.run), {}
    per_iron = all(signal.iron_kg or signal.unit == "A m²/(kg s)" for signal in given.signals)
    for signal in given.signals:
        doubted = (
            with_drift(signal, changes.get((signal.sample, signal.drive)))
            if run or signal.calibrated
            else signal
        )
        chain = chain_of(run, [signal], None)
        moment = moment_of(run, doubted, chain) if chain.is_absolute and 1 in signal.harmonics else None
        firsts[signal.sample, signal.drive] = fundamental_of(doubted, moment, per_iron=per_iron)
    has_chi = any(each.chi_real.value is not None for each in firsts.values())
    return firsts, ("m³/kg" if per_iron else "m³") if has_chi else ""


def _seen(sweep: Sweep, firsts: _Firsts) -> list[tuple[float, Fundamental]]:
    pairs = zip(sweep.positions, (firsts[sweep.sample, drive] for drive in sweep.drives), strict=True)
    return [(position, first) for position, first in pairs if first.a1.value]


def _fundamental_cells(first: Fundamental, factor: float, unit: str, chi_unit: str) -> dict[str, str | None]:
    return {
        f"A1 ({unit})": metric_cell(first.a1, factor),
        "Phase 1 (°)": metric_cell(first.phase1_deg),
        f"χ′ ({chi_unit})": metric_cell(first.chi_real),
        f"χ″ ({chi_unit})": metric_cell(first.chi_imag),
    }


def _fundamental_result(sweep: Sweep, firsts: _Firsts, unit: str, chi_unit: str) -> str:
    """Only where the overtones have little to tell."""
    if len(sweep.detected()) == len(sweep.drives) or len(seen := _seen(sweep, firsts)) < 2:
        return ""
    known = [(at, f"{first.chi_real.value:.3g} {chi_unit}") for at, first in seen if first.chi_real.value]
    sizes = [(at, quantity(first.a1.value or 0, unit)) for at, first in seen]
    name, ((start, low), *_, (end, high)) = ("χ′", known) if len(known) > 1 else ("The fundamental", sizes)
    return (
        f" {name} goes from {low} at {start:g} {AXES[sweep.axis][1]} to {high} at {end:g} "
        f"{AXES[sweep.axis][1]}."
    )


def _fundamental_plot(
    sweeps: Sequence[Sweep], firsts: _Firsts, unit: str, chi_unit: str, simulated: bool
) -> Plot:
    rows = [[firsts[sweep.sample, drive] for drive in sweep.drives] for sweep in sweeps]
    if chi_unit:
        parts = [[(each.chi_real, each.chi_imag) for each in row] for row in rows]
        labels, what = (f"χ′ ({chi_unit})", f"χ″ ({chi_unit})"), "The susceptibility"
    else:
        parts = [[(each.a1, each.phase1_deg) for each in row] for row in rows]
        labels, what = (f"A1 ({unit})", "Phase of the fundamental (°)"), "The fundamental"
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
