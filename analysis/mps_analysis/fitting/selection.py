"""Which signals and harmonics a fit uses. Only the signals that it is given have a say."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import median

import numpy as np

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError, Remark, require_kelvin
from mps_analysis.fitting.observations import temperature_of
from mps_analysis.fitting.options import FitOptions
from mps_analysis.magnetometry import Magnetometry, StaticCurve
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.measurements.equilibrium import in_equilibrium
from mps_analysis.measurements.signal_sets import by_drive, listed, noise_from_repeats, with_harmonics
from mps_analysis.models.limits import require_viscosity
from mps_analysis.signal import Signal

_LOOP_HARMONICS, _CLEAR = 15, 4.0
# Of the largest harmonic of M. Filtering and a period that does not quite close leave this much.
_LEAKAGE = 0.003


def fit_for_use(magnetometry: Sequence[Magnetometry], options: FitOptions) -> list[Magnetometry]:
    """With each static curve as it would be in equilibrium. Refuses what the options cannot take in."""
    if options.is_papers and (magnetometry or options.known.tem_m or options.known.dls_m):
        raise InputError(
            "The paper's method fits harmonics alone. Leave out the static curves, the spectra and the known "
            "sizes, or fit with default options."
        )
    for each in magnetometry:
        require_kelvin(temperature_of(each))
        if isinstance(each, StaticCurve):
            continue
        if each.viscosity_pa_s is None:
            raise InputError(
                f"{each.label} states no viscosity, and a fit needs it. Give the “viscosity” (water is "
                "0.89 mPa s at 25 °C)."
            )
        if not options.model.startswith("coupled"):
            raise InputError(f"A spectrum needs the model coupled, but the “model” is {options.model}.")
    return [in_equilibrium(each) if isinstance(each, StaticCurve) else each for each in magnetometry]


def select(signals: Sequence[Signal], options: FitOptions) -> tuple[list[Signal], list[str]]:
    """The signals that can be fitted, cut to the chosen harmonics, and notes on doubts and omissions."""
    usable, notes = _with_viscosity(signals)
    _require_one_kind(usable)
    chosen = {drive: choose_harmonics(group, options) for drive, group in by_drive(usable).items()}
    empty = [drive.label for drive, harmonics in chosen.items() if not len(harmonics)]
    if isinstance(transfer := options.transfer, MeasuredTransfer):
        notes += _keep_within_band(chosen, transfer)
    cut = [with_harmonics(signal, chosen[signal.drive]) for signal in usable]
    kept = [signal for signal in cut if signal.values.any()]
    if not kept:
        raise InputError(Remark(_why_no_harmonic(usable, options), "threshold"))
    if empty:
        notes.append(
            f"Left out, since no harmonic above the first is {options.threshold:g} times its background: "
            f"{listed(empty)}."
        )
    if blank := [s.label for s in cut if len(chosen[s.drive]) and not s.values.any()]:
        notes.append(f"Left out, since all the chosen harmonics are missing or zero: {listed(blank)}.")
    if any(
        s.background is None and s.harmonics[-1] > options.last_harmonic for s in usable if s.values.any()
    ):
        notes.append(f"Harmonics above {options.last_harmonic} were left out.")
    doubts = dict.fromkeys(text for signal in kept for text in signal.warnings)
    return kept, [*doubts, *notes]


def choose_harmonics(signals: Sequence[Signal], options: FitOptions) -> IntArray:
    """Of one drive: those whose median signal-to-background ratio reaches the threshold.

    The fundamental's background is feedthrough, so whoever asks for it vouches for it.
    """
    ratios = _median_ratios(signals, options)
    chosen = [n for n, ratio in ratios.items() if ratio > 0 and (ratio >= options.threshold or n == 1)]
    if all(signal.calibrated for signal in signals):
        # A loop has no background, and its last harmonics would be rows of noise or leakage alone.
        clear = []
        for signal, scatter in zip(signals, noise_from_repeats(signals), strict=True):
            sizes = np.abs(signal.values)
            noise = scatter if signal.noise is None else signal.noise
            leakage = (
                0 if options.is_papers else _LEAKAGE * signal.harmonics * (sizes / signal.harmonics).max()
            )
            clear += signal.harmonics[sizes > np.maximum(_CLEAR * noise, leakage)].tolist()
        chosen = [n for n in chosen if n <= max([_LOOP_HARMONICS, *clear])]
    return np.array(sorted(chosen), np.int64)


def _keep_within_band(chosen: dict[Drive, IntArray], transfer: MeasuredTransfer) -> list[str]:
    is_within = {
        drive: transfer.covers(harmonics * drive.frequency_hz) for drive, harmonics in chosen.items()
    }
    if not any(each.any() for each in is_within.values()):
        transfer.at(np.concatenate([harmonics * drive.frequency_hz for drive, harmonics in chosen.items()]))
    lost = [f"{(~each).sum()} at {drive.label}" for drive, each in is_within.items() if not each.all()]
    chosen.update({drive: chosen[drive][each] for drive, each in is_within.items()})
    low, high = transfer.frequencies_hz[[0, -1]]
    text = f"The transfer function covers {low:g} to {high:g} Hz, so harmonics were left out: {listed(lost)}."
    return [Remark(text, "band")] if lost else []


def _median_ratios(signals: Sequence[Signal], options: FitOptions) -> dict[int, float]:
    possible = set(
        signals[0].drive.harmonics_up_to(options.last_harmonic)[0 if options.fundamental else 1 :].tolist()
    )
    ratios = defaultdict(list)
    for signal in signals:
        for harmonic, ratio in zip(signal.harmonics.tolist(), _signal_to_background(signal), strict=True):
            if harmonic in possible:
                ratios[harmonic].append(ratio)
    return {harmonic: float(median(values)) for harmonic, values in ratios.items()}


def _signal_to_background(signal: Signal) -> FloatArray:
    """Infinite where no background is known, so that such harmonics are kept."""
    size = np.abs(signal.values)
    background = np.zeros_like(size) if signal.background is None else signal.background
    return np.divide(size, background, out=np.where(size > 0, np.inf, 0.0), where=background > 0)


def _why_no_harmonic(signals: Sequence[Signal], options: FitOptions) -> str:
    groups = by_drive(signals).values()
    best = max((r for group in groups for r in _median_ratios(group, options).values()), default=0)
    if best == 0:
        return (
            f"There is nothing to fit: a fit needs harmonics from 2 to {options.last_harmonic} that are "
            "not zero (odd ones, unless the drive has an offset or an uneven shape). The “fundamental” is "
            "used only if it is asked for."
        )
    return (
        f"No harmonic is above the threshold: the best signal-to-background ratio is {best:.3g}, but "
        f"{options.threshold:g} is needed. Use more iron, null the gradiometer, or lower the “threshold”."
    )


def _with_viscosity(signals: Sequence[Signal]) -> tuple[list[Signal], list[str]]:
    if not signals:
        raise InputError("There is no signal to fit, or all were rejected at the bench.")
    usable = [signal for signal in signals if signal.viscosity_pa_s is not None]
    if not usable:
        raise InputError(
            "No sample has a viscosity, and a fit needs it. Give the “viscosity”, or state viscosity_mpa_s "
            "or glycerol_vol_percent for each (water is 0.89 mPa s at 25 °C)."
        )
    for signal in usable:
        require_viscosity(signal.viscosity_pa_s or 0)
    unknown = [signal.sample or signal.label for signal in signals if signal.viscosity_pa_s is None]
    return usable, [f"Left out, since the viscosity is not given: {listed(unknown)}."] if unknown else []


def _require_one_kind(signals: Sequence[Signal]) -> None:
    if len(tracers := {signal.tracer for signal in signals}) > 1:
        raise InputError(
            f"One fit takes one tracer, but the signals are of {listed(map(repr, sorted(tracers)))}."
        )
    if len(units := {signal.unit for signal in signals}) > 1:
        raise InputError(
            f"The signals are in different units ({listed(map(repr, sorted(units)))}), and one transfer "
            "function cannot serve them all. Convert them, or fit them apart."
        )
