"""What the day's vials come to: each one's iron, its place on the standards' line, and their table."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError
from mps_analysis.measurements.screening import bench_doubt
from mps_analysis.modes.levels import levels_of
from mps_analysis.sensing.estimate import Estimate, blank_estimate
from mps_analysis.sensing.match import Source
from mps_analysis.sensing.standards import Standard, standards_of
from mps_analysis.showing.chart import BLUE, Chart, Look, Mark, Series, is_wide
from mps_analysis.signal import Signal
from mpsctl.display.blocks import Tile
from mpsctl.display.numbers import counted, local_time
from mpsctl.gui.logic.readings import aligned, estimate_tile, level_cells, level_tiles, readout_of
from mpsctl.gui.logic.vials import DayVial, VialChoices, sources_of
from mpsctl.gui.logic.worker import keeping_warnings
from mpsctl.storage.quality import state_of
from mpsctl.workflows.sensing import estimate

_GUIDE = Look(BLUE, "dotted")
_IRON, _STANDARD = "Iron (µg)", "Standard (µg)"


@dataclass(frozen=True)
class Reading:
    """Of one vial. A standard gets no estimate, and nor does a vial with nothing to be read off."""

    estimate: Estimate | None = None
    source: str = ""
    line: Chart | None = None


def read_off_file(choices: VialChoices, signal: Signal, *, progress: Progress) -> Reading:
    """Off the chosen reference."""
    try:
        sources = sources_of(choices)
    except InputError as refusal:
        return Reading(blank_estimate([signal], choices.quantity, "", str(refusal)), choices.reference_name)
    found = _estimated(choices, signal, sources, progress)
    standards = [each for source in sources if isinstance(source, Standard) for each in source.signals]
    return Reading(found, choices.reference_name, _line(signal, found, standards, sources))


def read_vials(
    choices: VialChoices, wanted: Sequence[DayVial], day: Sequence[DayVial], *, progress: Progress
) -> list[Reading]:
    """Off the chosen reference, or else off the day's standards that were measured alike."""
    if choices.reference:
        return [read_off_file(choices, vial.signal, progress=progress) for vial in wanted]
    as_iron = choices.model_copy(update={"quantity": "iron"})
    return [_read_off_the_day(as_iron, vial, day, progress) for vial in wanted]


def _read_off_the_day(
    choices: VialChoices, vial: DayVial, day: Sequence[DayVial], progress: Progress
) -> Reading:
    signal = vial.signal
    if not (standards := [each.signal for each in day if each.is_standard_for(vial)]):
        return Reading()
    try:
        sources = standards_of(standards)
    except InputError as refusal:
        found = blank_estimate([signal], "iron", "", str(refusal))
        return Reading(found, "", _line(signal, None, standards, ()))
    told = None if signal.iron_kg else _estimated(choices, signal, sources, progress)
    source = counted(sum(len(each.signals) for each in sources), "standard")
    return Reading(told, source, _line(signal, told, standards, sources))


def _estimated(
    choices: VialChoices, signal: Signal, sources: Sequence[Source], progress: Progress
) -> Estimate:
    """With its reason if it has no number."""
    try:
        with keeping_warnings():
            stated = replace(signal, tracer=signal.tracer or choices.tracer)
            return estimate(list(sources), stated, quantity=choices.quantity, progress=progress)[0]
    except InputError as refusal:
        return blank_estimate([signal], choices.quantity, "", str(refusal))


def _third_uv(signal: Signal) -> float:
    return 1e6 * (levels_of(signal).a3.value or np.nan)


def _line(
    signal: Signal, found: Estimate | None, standards: Sequence[Signal], sources: Sequence[Source]
) -> Chart | None:
    """A3 against iron. The line is the one that the estimate rests on, which uses all harmonics."""
    alike = [s for s in standards if (s.drive.title, s.simulated) == (signal.drive.title, signal.simulated)]
    if not alike:
        return None
    irons_ug = np.array([1e9 * (each.iron_kg or 0) for each in alike])
    series = [Series(irons_ug, np.array([*map(_third_uv, alike)]), "Standards", Look("ink", "none", "o"))]
    marks = []
    if iron_kg := found.iron_kg if found else signal.iron_kg:
        third_uv, irons_ug = _third_uv(signal), np.append(irons_ug, 1e9 * iron_kg)
        if found and found.iron_interval_kg:
            series.append(Series(1e9 * np.array(found.iron_interval_kg), [third_uv] * 2, look=Look(BLUE)))
        series.append(Series([1e9 * iron_kg], [third_uv], look=Look(BLUE, "none", "o")))
        marks = [Mark("x", 1e9 * iron_kg, _GUIDE), Mark("y", third_uv, _GUIDE)] if third_uv > 0 else []
    is_logarithmic = is_wide(irons_ug)
    ends_ug = np.array([0.7 * irons_ug.min() if is_logarithmic else 0, 1.15 * irons_ug.max()])
    for standard in (source for source in sources if isinstance(source, Standard)):
        with suppress(InputError, IndexError):
            spectrum = standard.spectrum_for(signal)
            uv_per_ug = 2e-3 * abs(spectrum.values[spectrum.harmonics == 3][0]) / standard.iron_kg
            series.insert(0, Series(ends_ug, uv_per_ug * ends_ug, look=Look("muted", "thin")))
    return Chart("Iron (µg)", "A3 (µV)", series, "The standards' line", "xy" if is_logarithmic else "", marks)


def vial_tiles(signal: Signal | None, reading: Reading | None) -> list[Tile]:
    """`reading` is None while it is being worked out."""
    first = Tile("Iron", "–", state="needs a standard" if reading else "")
    if reading and reading.estimate:
        first = estimate_tile(reading.estimate, reading.source)
    elif signal and signal.iron_kg:
        use = "not used" if bench_doubt(signal) else "a standard"
        first = Tile("Iron", f"{1e9 * signal.iron_kg:.6g}", "µg", state=f"as stated: {use}")
    return [first, *level_tiles(signal)]


def _state(signal: Signal, found: Estimate | None) -> str:
    if (state := state_of([signal])) != "Measured":
        return state
    if found and found.status != "ok":
        return found.status.capitalize()
    return "Standard" if signal.iron_kg else state


def brief_table(vials: Sequence[DayVial], readings: Sequence[Reading]) -> dict[str, list[str]]:
    """For the screen. A standard's stated iron stands among the others'."""
    whole = whole_table(vials, readings)
    heading = next((each for each in whole if f"{each} from" in whole), _IRON)
    told = whole.get(heading, [""] * len(vials))
    stated = whole[_STANDARD] if heading == _IRON else told
    numbers = aligned([float(a or b) if a or b else None for a, b in zip(told, stated, strict=True)])
    shown = (
        {heading: numbers, "A3 (µV)": whole["A3 (µV)"]}
        if any(numbers)
        else {name: whole[name] for name in ("A3 (µV)", "A5/A3")}
    )
    return {"Vial": whole["Vial"], **shown, "State": whole["State"]}


def whole_table(vials: Sequence[DayVial], readings: Sequence[Reading]) -> dict[str, list[str]]:
    """For a spreadsheet: bare numbers, and where each row came from."""
    signals, estimates = [vial.signal for vial in vials], [reading.estimate for reading in readings]
    table = {"Vial": [signal.sample for signal in signals]}
    for place, found in enumerate(estimates):
        if found:
            column = readout_of(found)
            shown = column.shown(found)
            numbers = (shown.value, *(shown.interval or (None, None)))
            for ending, number in zip(("", " from", " to"), numbers, strict=True):
                cells = table.setdefault(column.heading + ending, [""] * len(vials))
                cells[place] = "" if number is None else f"{number:.7g}"
    return table | {
        _STANDARD: [f"{1e9 * signal.iron_kg:.6g}" if signal.iron_kg else "" for signal in signals],
        **level_cells(signals),
        "State": [_state(signal, found) for signal, found in zip(signals, estimates, strict=True)],
        "Reference": [reading.source if reading.estimate else "" for reading in readings],
        "Drive": [signal.drive.label for signal in signals],
        "Time": [local_time(vial.time) for vial in vials],
        "Rig": [vial.rig.name for vial in vials],
        "Data": ["simulated" if signal.simulated else "measured" for signal in signals],
        "Run": [vial.path.name for vial in vials],
    }
