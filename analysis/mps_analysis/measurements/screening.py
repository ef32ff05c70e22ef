"""What can be told of signals before any fit: near drives, copies, absent vials and slips of the unit."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from statistics import median_low

import numpy as np

from mps_analysis.drive import Drive
from mps_analysis.errors import InputError, Remark, kind_of
from mps_analysis.measurements.axes import near_groups
from mps_analysis.measurements.same_drive import SAME_AMPLITUDE, SAME_FREQUENCY
from mps_analysis.measurements.signal_sets import by_drive, listed
from mps_analysis.signal import Signal, Vial

# An export may keep only five digits.
_SAME_VALUES = 1e-4
# A vial's signal over the others': too little for any vial, and too little for one that is at its noise.
_TRACE_SHARE, _FAINT_SHARE = 0.03, 0.3
_AT_NOISE = 3.0
_MOST_DISTORTION = 0.007
# Tables and MDF files keep only a warning's text, so these words are part of their format.
_REJECTED = " was rejected, and has not been measured again."
LACKS_EMPTY = {which: f"lacks its {which} empty measurement" for which in ("opening", "closing")}
REPEATS_SCATTER = "the repeats scatter by over"
EMPTIES_DIFFER = "the two empty measurements differ"
LEFT_IN = "in the chamber during an empty measurement"
ONE_EMPTY_USED = "held a sample, so only the other is used"
# Pipetting errs by less than this factor, and an odd vial is this many times the others' scatter off.
LEAST_SLIP, _ODD_SCATTERS = 1.25, 5.0


def outliers(ratios: Sequence[float], fewest_left: int) -> dict[int, float]:
    """Of ratios that should be alike: the odd ones' places, each with its ratio to a majority that agrees."""
    logs = np.log(np.maximum(ratios, 1e-9))
    distances = np.abs(logs - np.median(logs)) if len(logs) else logs
    is_core = distances <= np.sort(distances)[len(logs) // 2 :][:1]
    # The half that agrees best understates the scatter.
    scatter = 2 * logs[is_core].std() if is_core.any() else 0.0
    is_odd = distances > max(math.log(LEAST_SLIP), _ODD_SCATTERS * scatter)
    if not is_odd.any() or (~is_odd).sum() < max(fewest_left, is_odd.sum() + 1):
        return {}
    return {
        place: math.exp(logs[place] - np.median(logs[~is_odd])) for place in np.flatnonzero(is_odd).tolist()
    }


def _is_distorted(signal: Signal) -> bool:
    return (signal.field_distortion or 0) > _MOST_DISTORTION


def distortions(signals: Sequence[Signal]) -> list[str]:
    drives = [signal.drive.label for signal in signals if _is_distorted(signal)]
    text = (
        f"The field was distorted by over {_MOST_DISTORTION:.1%} at {listed(drives)}, which can move a "
        "harmonic by 10%. Measure again, and let the rig cancel distortion."
    )
    return [Remark(text, "distortion")] if drives else []


def rejection(sample: str) -> Remark:
    """For the signals of a vial that the operator wanted measured again, which did not happen."""
    return Remark(sample + _REJECTED, "rejected")


def _is_rejected(signal: Signal) -> bool:
    return any(text.endswith(_REJECTED) for text in signal.warnings)


def rejected_vials(signals: Sequence[Signal]) -> list[str]:
    return [signal.vial.label for signal in signals if _is_rejected(signal)]


def trusted(signals: Sequence[Signal]) -> tuple[list[Signal], list[str]]:
    """Without rejected vials and distorted drives, and notes on those. Raises InputError if none is left."""
    notes: list[str] = [
        Remark(f"{name} was left out: it was rejected at the bench.", "rejected")
        for name in dict.fromkeys(rejected_vials(signals))
    ]
    accepted = [signal for signal in signals if not _is_rejected(signal)]
    notes += [Remark(f"{text} Those signals were left out.", kind_of(text)) for text in distortions(accepted)]
    # All of a vial's points at that drive go, so that those at its other drives still line up in time.
    distorted = {(signal.vial, signal.drive) for signal in accepted if _is_distorted(signal)}
    kept = [signal for signal in accepted if (signal.vial, signal.drive) not in distorted]
    if notes and not kept:
        raise InputError(Remark(f"No number is given. {' '.join(notes)}", kind_of(notes[0])))
    return kept, notes


def bench_doubt(signal: Signal) -> str | None:
    """The warning by which its size may be wrong. An empty that was found to hold a vial is mended."""
    marks = [*LACKS_EMPTY.values(), REPEATS_SCATTER]
    if not any(ONE_EMPTY_USED in text for text in signal.warnings):
        marks += [EMPTIES_DIFFER, LEFT_IN]
    return next((text for text in signal.warnings if any(mark in text for mark in marks)), None)


def undoubted(signals: Sequence[Signal]) -> tuple[list[Signal], list[str]]:
    """As `trusted`, and without doubts of the bench, which an estimate would take for more or less iron."""
    accepted, notes = trusted(signals)
    doubts = list(dict.fromkeys(filter(None, map(bench_doubt, accepted))))
    kept = [signal for signal in accepted if not bench_doubt(signal)]
    if doubts and not kept:
        text = f"No number is given. Measure it again, or choose “empties” that you trust. {doubts[0]}"
        raise InputError(Remark(text, kind_of(doubts[0])))
    return kept, [*notes, *(Remark(f"A signal was left out. {text}", kind_of(text)) for text in doubts)]


def is_measured_here(signals: Sequence[Signal]) -> bool:
    """Whether they come from runs, whose drives, phase convention and window are known."""
    return all(signal.periods_averaged for signal in signals)


def tidied(signals: Sequence[Signal]) -> tuple[list[Signal], list[str]]:
    """With one name for each drive and no data twice, and notes on what that took."""
    merged = with_common_drives(signals)
    kept, copies = [], []
    earlier: dict[Drive, list[Signal]] = defaultdict(list)
    for signal in merged:
        if original := next((each for each in earlier[signal.drive] if _is_copy(signal, each)), None):
            copies.append(f"{signal.vial.label} repeats {original.vial.label}")
        else:
            earlier[signal.drive].append(signal)
            kept.append(signal)
    text = f"The same data were given twice, and count once: {listed(copies)}."
    return kept, [Remark(text, "copy")] if copies else []


def with_common_drives(signals: Sequence[Signal]) -> list[Signal]:
    """Imported drives that are nearly alike become one. Each signal keeps its amplitude as the measured."""
    if is_measured_here(signals):
        return list(signals)
    frequencies = _common([signal.drive.frequency_hz for signal in signals], SAME_FREQUENCY)
    amplitudes = _common([signal.drive.amplitude_t for signal in signals], SAME_AMPLITUDE)
    merged = []
    for signal in signals:
        own_hz, own_t = signal.drive.frequency_hz, signal.drive.amplitude_t
        drive = replace(signal.drive, frequency_hz=frequencies[own_hz], amplitude_t=amplitudes[own_t])
        measured_t = signal.measured_amplitude_t or (None if drive.amplitude_t == own_t else own_t)
        merged.append(replace(signal, drive=drive, measured_amplitude_t=measured_t))
    return merged


def _common(values: Sequence[float], tolerance: float) -> dict[float, float]:
    return {value: median_low(group) for group in near_groups(values, tolerance) for value in group}


def _is_copy(signal: Signal, earlier: Signal) -> bool:
    """Two measurements differ by their noise. Where that is too small to tell, only equal labels count."""
    if not math.isclose(signal.viscosity_pa_s or 0, earlier.viscosity_pa_s or 0, rel_tol=_SAME_VALUES):
        return False
    _, own, other = np.intersect1d(signal.harmonics, earlier.harmonics, return_indices=True)
    values = signal.values[own]
    tolerance = _SAME_VALUES * np.abs(values)
    if signal.noise is not None and signal.noise.all():
        tolerance = np.minimum(tolerance, signal.noise[own] / 20)
    is_rounded = _is_rounded(values, earlier.values[other]) or _is_rounded(earlier.values[other], values)
    is_near = (np.abs(values - earlier.values[other]) <= tolerance).all()
    return len(own) > 1 and bool(values.any()) and bool(is_near or is_rounded)


def _is_rounded(short: np.ndarray, long: np.ndarray) -> bool:
    parts = [values.copy().view(float).tolist() for values in (short, long)]
    return any(
        all(one == float(f"{other:.{digits}g}") for one, other in zip(*parts, strict=True))
        for digits in range(3, 9)
    )


def without_absent(signals: Sequence[Signal]) -> tuple[list[Signal], list[str]]:
    """Of signals that are cut to their chosen harmonics. A vial may be silent if it cannot turn."""
    shares: dict[Vial, list[tuple[float, float, bool]]] = defaultdict(list)
    for group in by_drive(signals).values():
        has_iron = all(signal.iron_kg for signal in group)
        sizes = np.array(
            [np.linalg.norm(s.values) / (s.iron_kg if has_iron and s.iron_kg else 1) for s in group]
        )
        thickest = max(signal.viscosity_pa_s or 0 for signal in group)
        for signal, size in zip(group, sizes, strict=True):
            noise = 0.0 if signal.noise is None else np.linalg.norm(signal.noise)
            is_at_noise = np.linalg.norm(signal.values) < _AT_NOISE * noise
            limit = _FAINT_SHARE if is_at_noise else 0 if signal.viscosity_pa_s == thickest else _TRACE_SHARE
            share = size / np.quantile(sizes, 0.5, method="higher")
            shares[signal.vial].append((share, limit, signal.viscosity_pa_s != np.inf))
    absent = {
        vial: float(np.median([share for share, _, _ in found]))
        for vial, found in shares.items()
        if all(share < limit and is_liquid for share, limit, is_liquid in found)
    }
    notes: list[str] = [
        Remark(
            f"{vial.label} seems absent, and was left out: it gives {share:.1%} of the other samples' "
            "signal. Check that it was in the coil, and its iron mass.",
            "absent",
        )
        for vial, share in absent.items()
    ]
    return [signal for signal in signals if signal.vial not in absent], notes
