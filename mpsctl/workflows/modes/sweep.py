"""The summary of amplitude, frequency and offset sweeps."""

from collections.abc import Sequence
from functools import partial

from mps_analysis.figures.modes import sweep_figure
from mps_analysis.modes.levels import levels_of
from mps_analysis.modes.sweeps import AXES, Sweep, power_between, sweeps_in
from mps_analysis.signal import Signal
from mpsctl.display.blocks import Plot, Table
from mpsctl.display.numbers import drive_data
from mpsctl.storage.moments import as_moments
from mpsctl.storage.run import Run
from mpsctl.workflows.modes.summary import (
    ModeInput,
    Summary,
    levels_cells,
    levels_data,
    levels_unit,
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
    cautions = []
    if not sweeps:
        cautions.append("No curve is drawn: no two drives differ in amplitude, frequency or offset alone.")
    if unit == "V" and "frequency" in by_axis:
        cautions.append(
            "No receive calibration covers this sweep, so its curves hold the receive chain's response as "
            "well as the sample's. Run `mpsctl calibrate receive` before measuring."
        )
    return Summary(
        title="Sweep",
        method=f"A3 is the peak amplitude of the third harmonic of {source}. ± is one standard deviation of "
        "the noise. A harmonic below three times its noise gets no number.",
        results=[_result(sweep, unit) for sweep in sweeps],
        cautions=cautions,
        tables=[
            Table.of(
                [
                    {"Sample": signal.sample, "Drive": signal.drive.label}
                    | levels_cells(levels, factor, shown)
                    for signal, levels in points
                ],
                "Each drive of the sweep",
            )
        ],
        data={
            "unit": unit,
            "points": [{"sample": s.sample} | drive_data(s.drive) | levels_data(each) for s, each in points],
        },
        drawings=[
            Plot(
                f"{axis}-sweep",
                partial(sweep_figure, found, unit, simulated=given.simulated),
                f"The harmonics of {source}, against the drive's {axis}.",
            )
            for axis, found in by_axis.items()
        ],
    )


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
