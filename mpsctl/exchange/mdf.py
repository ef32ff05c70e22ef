"""Signals and transfer functions from files in the MPI data format (MDF), version 2."""

import cmath
import json
import warnings
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from mps_analysis.arrays import BoolArray, ComplexArray, FloatArray
from mps_analysis.details import Details
from mps_analysis.drive import SHAPE_HARMONICS, SINE, STEADY, Drive, Waveform, Window
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.recordings.bursts import repeat_noise
from mps_analysis.signal import Signal
from mpsctl.exchange.mdf_file import EXTRA_FIELDS, IRON_KG_PER_MOL, MdfFile, open_mdf, pick_channel
from mpsctl.exchange.table_columns import HIGHEST_HARMONIC
from mpsctl.fileio.headings import fold

_FEWEST_FOR_NOISE = 5
_OFFSETS = "calibration/offsetFields"
_TRANSFER = "acquisition/receiver/transferFunction"
# One program stores a drive that was given in volts as if it were a field.
_STRONGEST_T = 1.0


@dataclass(frozen=True)
class PeriodDrive:
    """The drive of one period, which has `phase_rad` at sample 0 and lies along `axis`."""

    drive: Drive
    phase_rad: float
    axis: int


def read_mdf(path: Path | str, *, channel: int | None = None) -> list[Signal]:
    """One signal for each drive strength and offset field. Its frames are the signal's repeats."""
    with open_mdf(Path(path)) as mdf:
        spectra = mdf.spectra(channel)
        is_empty = np.ravel(mdf.get("measurement/isBackgroundFrame", np.zeros(len(spectra)))).astype(bool)
        if is_empty.all():
            raise InputError("all of its frames are background, so it holds no sample.")
        extras, notes = mdf.extras(), _notes(mdf, is_empty)
        about = _description(mdf) | {"warnings": tuple(notes)}
        signals = [
            _signal(mdf, drive, frames, is_empty[chosen], about, extras)
            for drive, frames, chosen in _by_drive(mdf, spectra, is_empty, extras)
        ]
    if not extras:
        for note in notes:
            warnings.warn(f"{Path(path).name}: {note}", DataWarning, stacklevel=2)
    return signals


def _description(mdf: MdfFile) -> dict[str, Any]:
    is_iron = np.char.lower(np.ravel(mdf.get("tracer/solute", "Fe")).astype(str)) == "fe"
    moles = np.sum(is_iron * mdf.get("tracer/volume", 0) * mdf.get("tracer/concentration", 0))
    return {
        "sample": mdf.name("experiment/subject") or mdf.name("experiment/name") or mdf.path.stem,
        "tracer": mdf.name("tracer/name"),
        "iron_kg": float(moles * IRON_KG_PER_MOL) if moles > 0 else None,
        "unit": mdf.name("acquisition/receiver/unit") or "a.u.",
        "simulated": bool(mdf.scalar("experiment/isSimulation", 0)),
        "window": STEADY,
    }


def _notes(mdf: MdfFile, is_empty: BoolArray) -> list[str]:
    is_corrected = mdf.has_step("TransferFunctionCorrected")
    is_moment = fold(mdf.name("acquisition/receiver/unit")) == "am2"
    # Its writer gives a spectrometer a nominal gradient.
    is_spectrometer = mdf.name("scanner/topology").upper() == "MPS" or _OFFSETS in mdf
    is_scan = "calibration/method" in mdf and _OFFSETS not in mdf
    if np.any(mdf.get("acquisition/gradient", 0)) and not is_spectrometer:
        raise InputError(
            "it is a system matrix. Each frame saw another field, so their mean is no signal."
            if is_scan
            else "it was measured in a gradient field, so each part of the sample saw another offset. If the "
            "gradient is only nominal, set /scanner/topology to MPS."
        )
    cases = {
        "It has no background frames, so none are subtracted.": not (
            is_empty.any() or mdf.has_step("BackgroundCorrected")
        ),
        "Its transfer function is not applied. To use it, give the file as a fit's “transfer”.": (
            _TRANSFER in mdf and not is_corrected
        ),
        "It is corrected by a transfer function and taken as dM/dt. Some programs store M instead.": (
            is_corrected and not is_moment
        ),
        "It is a calibration scan: its frames are different positions, but are averaged as repeats.": is_scan,
    }
    return [note for note, applies in cases.items() if applies]


def _period_drives(mdf: MdfFile, periods: int, extras: dict[str, Any]) -> list[PeriodDrive]:
    def field(name: str) -> np.ndarray:
        return np.asarray(mdf.get(f"acquisition/drivefield/{name}"))

    if extras:
        waveform = Waveform(extras["_waveform"], tuple(map(complex, extras["_waveformCoefficients"])))
        return [PeriodDrive(Drive(1 / field("cycle").item(), extras["_strength"], waveform=waveform), 0.0, 0)]
    dividers, shapes = np.atleast_2d(field("divider")), field("waveform")
    strengths, phases = field("strength"), field("phase")
    channels = field("numChannels").item()
    # MPIMeasurements.jl writes these with their axes reversed.
    if len(dividers) != channels or strengths.shape[1:] != dividers.shape:
        dividers, shapes, strengths, phases = dividers.T, shapes.T, strengths.T, phases.T
    with np.errstate(divide="ignore"):
        frequencies_hz = field("baseFrequency").item() / dividers
    shapes = np.broadcast_to(shapes, dividers.shape)
    strengths, phases = (np.broadcast_to(a, (periods, *dividers.shape)) for a in (strengths, phases))
    return [_drive_from(frequencies_hz, *period, shapes) for period in zip(strengths, phases, strict=True)]


def _offsets_t(mdf: MdfFile, is_empty: BoolArray, periods: int, axis: int) -> FloatArray:
    """The static field along the drive, as (frames, periods). NaN for an empty that serves all."""
    steps = np.asarray(mdf.get("acquisition/offsetField", np.zeros((1, 1, 3))))
    steps = steps.reshape(len(steps), -1, 3)
    if np.ptp(steps, axis=1).any():
        raise InputError("its offset field changes within a period, which mpsctl does not model.")
    scan = np.asarray(mdf.get(_OFFSETS, np.zeros(3)))
    # A rig with fewer coils stores fewer components.
    scan = scan.reshape(-1, min(scan.shape[-1], 3) if scan.ndim > 1 else 3)
    scan = np.pad(scan, ((0, 0), (0, 3 - scan.shape[1])))
    if (count := np.sum(~is_empty)) % len(scan):
        raise InputError(
            f"it has {count} sample frames, which is no multiple of its {len(scan)} offset fields."
        )
    # The scan is repeated as a whole, for the sample and perhaps for the empty chamber.
    places = np.where(is_empty, np.cumsum(is_empty), np.cumsum(~is_empty)) - 1
    vectors = np.broadcast_to(scan[places % len(scan), None] + steps[:, 0], (len(is_empty), periods, 3))
    if np.abs(np.delete(vectors, axis, axis=-1)).max() > 1e-6:
        raise InputError(
            f"its offset field is not along {'xyz'[axis]}, the axis of drive channel {axis + 1}. "
            "mpsctl models an offset along the drive only."
        )
    is_scanned = all(len(list(run)) % len(scan) == 0 for empty, run in groupby(is_empty) if empty)
    return np.where(is_empty[:, None] & (not is_scanned), np.nan, vectors[..., axis])


def _by_drive(
    mdf: MdfFile, spectra: ComplexArray, is_empty: BoolArray, extras: dict[str, Any]
) -> list[tuple[Drive, ComplexArray, list[int]]]:
    """For each drive: the mean of its periods in each of its frames, in our phase, and which those are."""
    drives = _period_drives(mdf, spectra.shape[1], extras)
    offsets_t = _offsets_t(mdf, is_empty, len(drives), drives[0].axis)
    shared = np.flatnonzero(np.isnan(offsets_t[:, 0])).tolist()
    bins_hz = mdf.bins() / mdf.scalar("acquisition/drivefield/cycle")
    turned = spectra * np.array([np.exp(-1j * p.phase_rad * bins_hz / p.drive.frequency_hz) for p in drives])
    places: dict[Drive, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for (frame, period), offset_t in np.ndenumerate(offsets_t):
        if not np.isnan(offset_t):
            places[replace(drives[period].drive, offset_t=float(offset_t))][frame].append(period)
    groups = []
    for drive, periods_by_frame in places.items():
        first, *others = periods_by_frame.values()
        if any(periods != first for periods in others):
            raise InputError("it steps its offset field both by frame and by period, which cannot be read.")
        chosen = sorted([*periods_by_frame, *shared])
        groups.append((drive, turned[np.ix_(chosen, first)].mean(axis=1), chosen))
    return groups


def _signal(
    mdf: MdfFile,
    drive: Drive,
    frames: ComplexArray,
    is_empty: BoolArray,
    about: dict[str, Any],
    extras: dict[str, Any],
) -> Signal:
    harmonics, columns = _harmonic_columns(mdf, drive, extras)
    frames = frames[:, columns]
    if fold(about["unit"]) == "am2":
        frames, about = frames * 2j * np.pi * drive.frequency_hz * harmonics, about | {"unit": "A m²/s"}
    repeats, empties = frames[~is_empty], frames[is_empty]
    noise, background = _scatter(repeats), None
    if len(empties) and not mdf.has_step("BackgroundCorrected"):
        baseline = np.average(empties, axis=0, weights=_weights_in_time(extras, is_empty))
        repeats = repeats - baseline
        noise = None if noise is None else noise * np.sqrt(1 + len(repeats) / len(empties))
        background = np.maximum(np.abs(baseline), 0 if noise is None else noise)
    found: dict[str, Any] = {"harmonics": harmonics, "noise": noise, "background": background}
    return Signal(
        drive=drive,
        values=repeats.mean(axis=0),
        repeats=repeats if len(repeats) > 1 else None,
        **(about | found | (_extra_fields(extras) if extras else {})),
    )


def _harmonic_columns(mdf: MdfFile, drive: Drive, extras: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The harmonics that the file holds, and their positions among its bins."""
    bins, samples = mdf.bins(), mdf.scalar("acquisition/receiver/numSamplingPoints")
    cycle_s = mdf.scalar("acquisition/drivefield/cycle")
    periods = drive.frequency_hz * cycle_s
    if abs(periods - round(periods)) > 1e-3 or round(periods) < 1:
        raise InputError(f"its cycle of {cycle_s:g} s is {periods:g} drive periods, not a whole number.")
    numbers, rest = np.divmod(bins, round(periods))
    # At half the sample rate a harmonic has no phase.
    is_kept = (rest == 0) & (numbers >= 1) & (numbers <= HIGHEST_HARMONIC) & (2 * bins < samples)
    if extras:
        is_kept &= np.isin(numbers, extras["_harmonics"])
    if not is_kept.any():
        raise InputError("none of its frequencies is a harmonic of the drive.")
    harmonics, first = np.unique(numbers[is_kept], return_index=True)
    return harmonics, np.flatnonzero(is_kept)[first]


def _weights_in_time(extras: dict[str, Any], is_empty: BoolArray) -> FloatArray | None:
    """Where frames have times, the background is interpolated between the empties before and after."""
    if "_frameTimes" not in extras:
        return None
    empties_s, sample_s = extras["_frameTimes"][is_empty], extras["_frameTimes"][~is_empty].mean()
    is_later = empties_s > sample_s
    if is_later.all() or not is_later.any():
        return None
    later = np.interp(sample_s, [empties_s[~is_later].mean(), empties_s[is_later].mean()], [0, 1])
    return np.where(is_later, later / is_later.sum(), (1 - later) / (~is_later).sum())


def _scatter(repeats: ComplexArray) -> FloatArray | None:
    """The noise of their mean. A few frames would give so rough a figure that it misleads the fit."""
    noise = repeat_noise(repeats) if len(repeats) >= _FEWEST_FOR_NOISE else None
    return noise if noise is not None and noise.all() else None


def read_mdf_gains(path: Path, channel: int | None) -> tuple[FloatArray, ComplexArray]:
    """The receiver's transfer function, without the bins that it leaves at zero."""
    with open_mdf(path) as mdf:
        if _TRANSFER not in mdf:
            raise InputError(f"it holds no transfer function (/{_TRANSFER} is missing).")
        channels = np.atleast_2d(mdf.get(_TRANSFER))
        values = channels[pick_channel("it", len(channels), channel)].astype(complex)
        bins = mdf.bins() if len(mdf.bins()) == len(values) else np.arange(len(values))
        return bins[values != 0] / mdf.scalar("acquisition/drivefield/cycle"), values[values != 0]


def _extra_fields(extras: dict[str, Any]) -> dict[str, Any]:
    window = Window(extras["_window"], *map(int, extras["_windowPeriods"])) if "_window" in extras else None
    return {field: extras.get(name) for name, field in EXTRA_FIELDS.items()} | {
        "window": window,
        "batch": str(extras.get("_batch", "")),
        "details": Details(json.loads(extras.get("_details", "{}"))),
        "date": str(extras.get("_date", "")),
        "calibrated": bool(extras.get("_isCalibrated")),
        "hum_harmonics": tuple(map(int, extras.get("_humHarmonics", ()))),
        "warnings": tuple(map(str, extras.get("_warnings", ()))),
    }


def _drive_from(
    frequencies_hz: FloatArray, strengths_t: FloatArray, phases_rad: FloatArray, shapes: np.ndarray
) -> PeriodDrive:
    """Each argument has the shape (drive channels, tones)."""
    axes = np.flatnonzero(strengths_t.any(axis=1))
    if len(axes) != 1:
        raise InputError(f"{len(axes)} drive channels are in use, but mpsctl models a drive along one axis.")
    tones = (int(axes[0]), np.flatnonzero(strengths_t[axes[0]]))
    if not np.abs(strengths_t).max() <= _STRONGEST_T:
        raise InputError(
            f"the drive strength is {np.abs(strengths_t).max():g} T, above the limit of {_STRONGEST_T:g} T. "
            "It may be a voltage. Store the field in /acquisition/drivefield/strength."
        )
    if not np.isfinite(frequencies_hz[tones]).all():
        raise InputError("a drive divider is 0, so the frequency is unknown.")
    frequency_hz = float(frequencies_hz[tones].min())
    numbers = frequencies_hz[tones] / frequency_hz
    phasors = strengths_t[tones] * np.exp(1j * phases_rad[tones])
    phase_rad = cmath.phase(phasors[numbers.argmin()])
    names = [str(name).lower() for name in shapes[tones]]
    if names in (["sine"], ["triangle"]):
        waveform = SINE if names == ["sine"] else Waveform.triangle()
        return PeriodDrive(Drive(frequency_hz, abs(phasors[0]), waveform=waveform), phase_rad, tones[0])
    if set(names) != {"sine"}:
        raise InputError(f"the drive is {' + '.join(names)}, but only sines or one triangle can be read.")
    if np.abs(numbers - numbers.round()).max() > 1e-9 or numbers.max() > SHAPE_HARMONICS:
        raise InputError(f"the drive's tones must be harmonics 1 to {SHAPE_HARMONICS} of the lowest.")
    series = np.zeros(round(numbers.max()), dtype=complex)
    np.add.at(series, numbers.round().astype(int) - 1, -0.5j * phasors)
    waveform = Waveform.from_coefficients("tones", series)
    amplitude_t = abs(series[0] / waveform.coefficients[0])
    return PeriodDrive(Drive(frequency_hz, amplitude_t, waveform=waveform), phase_rad, tones[0])
