"""Harmonics of oscilloscope and DAQ traces, with their background subtracted."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mps_analysis import traces
from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import SHAPE_HARMONICS, SINE, STEADY, Drive, Waveform
from mps_analysis.errors import DataWarning, InputError, require_positive
from mps_analysis.signal import Signal
from mpsctl.exchange.channels import Channels, read_channels
from mpsctl.exchange.mdf_file import is_mdf
from mpsctl.exchange.table_columns import NAMES, known_columns
from mpsctl.storage.run import stored_format

# How far the background's drive, or a nominal frequency, may be from the sample's.
_FREQUENCY_LIMIT = 0.02
_BACKGROUND_FIELD_WARNING, _BACKGROUND_FIELD_LIMIT = 0.03, 0.25
_SINE_DISTORTION = 0.05
_UNSTEADY_WARNING = 0.02
_HIGHEST_LIMIT = 500


@dataclass(frozen=True, kw_only=True)
class TraceOptions:
    """How to read a trace. Columns go by name or by number from 1. None means: find it out, or not known."""

    signal: str | None = None
    field: str | None = None
    background: Path | str | None = None
    sample_rate_hz: float | None = None
    field_kind: traces.FieldKind | None = None
    polarity: Literal["normal", "inverted"] | None = None
    amplitude_t: float | None = None
    field_t_per_unit: float | None = None  # Of a channel that follows the current: T per V or per A.
    frequency_hz: float | None = None  # Nominal, so that several traces can share one drive.
    from_s: float | None = None
    to_s: float | None = None
    highest_harmonic: int = 33

    def __post_init__(self) -> None:
        for name, value, factor, unit in (
            ("The sample rate", self.sample_rate_hz, 1, "Hz"),
            ("The drive amplitude", self.amplitude_t, 1e3, "mT"),
            ("The field per unit", self.field_t_per_unit, 1e3, "mT"),
            ("The nominal frequency", self.frequency_hz, 1, "Hz"),
        ):
            if value is not None:
                require_positive(name, value * factor, unit)
        if self.field_kind not in (None, "current", "derivative"):
            raise InputError(f"The field kind is {self.field_kind!r}, but must be current or derivative.")
        if self.polarity not in (None, "normal", "inverted"):
            raise InputError(f"The polarity is {self.polarity!r}, but must be normal or inverted.")
        if not 3 <= self.highest_harmonic <= _HIGHEST_LIMIT:
            raise InputError(f"The highest harmonic is {self.highest_harmonic}; give 3 to {_HIGHEST_LIMIT}.")
        if self.field_t_per_unit and self.field_kind == "derivative":
            raise InputError(
                "--field-mt-per-unit needs a channel that follows the current. Give --amplitude-mt."
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class TraceHarmonics:
    """A Signal but for its field amplitude, which a trace seldom tells."""

    path: Path
    frequency_hz: float
    measured_frequency_hz: float
    amplitude_t: float | None
    measured_amplitude_t: float | None
    waveform: Waveform
    harmonics: IntArray
    values: ComplexArray
    noise: FloatArray | None
    background: FloatArray | None
    unit: str
    field_kind: str
    polarity: str
    warnings: tuple[str, ...]

    def to_signal(self) -> Signal:
        if self.amplitude_t is None:
            raise InputError(
                f"{self.path} does not tell the field's amplitude. Give --amplitude-mt, "
                "or --field-mt-per-unit if the field channel follows the coil current."
            )
        return Signal(
            drive=Drive(self.frequency_hz, self.amplitude_t, waveform=self.waveform),
            harmonics=self.harmonics,
            values=self.values,
            noise=self.noise,
            background=self.background,
            sample=self.path.stem,
            measured_amplitude_t=self.measured_amplitude_t,
            window=STEADY,
            unit=self.unit,
            warnings=self.warnings,
        )


def is_trace(path: Path) -> bool:
    """Whatever is not plainly something else."""
    if (stored_format(path) or "").startswith("mpsctl-") or is_mdf(path):
        return False
    return not {"harmonic", "real", "imag"} <= known_columns(path, NAMES)


def read_trace_signal(path: Path | str, **options: Any) -> Signal:
    """The signal of a trace. `options` are those of TraceOptions, and must settle the field's amplitude."""
    return read_trace(path, **options).to_signal()


def read_trace(path: Path | str, **options: Any) -> TraceHarmonics:
    path, asked = Path(path), TraceOptions(**options)
    channels, spectrum = _read_spectrum(path, asked)
    notes = [*channels.notes, *_quality_notes(channels, spectrum)]
    empty_size = None
    if asked.background is not None:
        spectrum, empty_size = _subtracted(path, channels, spectrum, asked, notes)
    is_field = channels.field.unit == "T"
    kind = asked.field_kind or ("current" if is_field or asked.field_t_per_unit else None)
    kind = kind or traces.guess_field_kind(spectrum.signal, spectrum.noise)
    spectrum = spectrum.referred_to_field(kind)
    is_inverted = traces.guess_polarity(spectrum.signal, spectrum.noise) < 0
    polarity = asked.polarity or ("inverted" if is_inverted else "normal")
    guesses = [] if asked.field_kind or is_field or asked.field_t_per_unit else [f"--field-kind {kind}"]
    if guesses := guesses + ([] if asked.polarity else [f"--polarity {polarity}"]):
        notes.append(
            f"The signal's shape suggests {' '.join(guesses)}. Phases depend on that and sizes do not; "
            "check it against your wiring, and give it."
        )
    waveform = _waveform(spectrum, notes)
    measured_t = _field_peak(spectrum, waveform, asked.field_t_per_unit or (1.0 if is_field else None))
    for note in notes:
        warnings.warn(f"{path.name}: {note}", DataWarning, stacklevel=2)
    return TraceHarmonics(
        path=path,
        frequency_hz=_nominal_hz(path, spectrum.frequency_hz, asked.frequency_hz),
        measured_frequency_hz=spectrum.frequency_hz,
        amplitude_t=asked.amplitude_t or measured_t,
        measured_amplitude_t=measured_t,
        waveform=waveform,
        harmonics=spectrum.harmonics,
        values=spectrum.signal * (-1 if polarity == "inverted" else 1),
        noise=spectrum.noise if spectrum.noise.all() else None,
        background=empty_size,
        unit=channels.signal.unit or "a.u.",
        field_kind=kind,
        polarity=polarity,
        warnings=tuple(notes),
    )


def _read_spectrum(path: Path, asked: TraceOptions) -> tuple[Channels, traces.Spectrum]:
    names = (None if name is None else str(name) for name in (asked.signal, asked.field))
    channels = _cut(read_channels(path, next(names), next(names), asked.sample_rate_hz), asked, path)
    signal, field = (column.values * column.scale for column in (channels.signal, channels.field))
    if np.ptp(signal) == 0 and path != Path(asked.background or ""):
        raise InputError(f"{path}: the signal channel is constant. Check its column.")
    try:
        # Harmonics that were left out of the fit would leak into those that are wanted.
        spectrum = traces.analyse(signal, field, channels.sample_rate_hz, max(asked.highest_harmonic, 33))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return channels, spectrum.up_to(asked.highest_harmonic)


def _cut(channels: Channels, asked: TraceOptions, path: Path) -> Channels:
    if asked.from_s is None and asked.to_s is None:
        return channels
    times_s = channels.start_s + np.arange(len(channels.signal.values)) / channels.sample_rate_hz
    kept = times_s >= (-np.inf if asked.from_s is None else asked.from_s)
    kept &= times_s <= (np.inf if asked.to_s is None else asked.to_s)
    if not kept.any():
        raise InputError(
            f"{path} lasts from {times_s[0]:g} to {times_s[-1]:g} s. Set --from-s, --to-s within."
        )
    signal, field = (replace(c, values=c.values[kept]) for c in (channels.signal, channels.field))
    return replace(channels, signal=signal, field=field)


def _quality_notes(channels: Channels, spectrum: traces.Spectrum) -> list[str]:
    notes = []
    if spectrum.unsteady_share > _UNSTEADY_WARNING:
        notes.append(
            f"{spectrum.unsteady_share:.0%} of the field channel's power is noise or is not steady. "
            "Cut off any ramp with --from-s and --to-s."
        )
    if traces.looks_clipped(channels.signal.values):
        notes.append("The signal channel seems clipped, which makes false harmonics. Use a wider range.")
    return notes


def _subtracted(
    path: Path, channels: Channels, sample: traces.Spectrum, asked: TraceOptions, notes: list[str]
) -> tuple[traces.Spectrum, FloatArray]:
    """Each record is fitted at its own frequency and referred to its own field, so they need not align."""
    empty_path = Path(asked.background or "")
    empty_channels, empty = _read_spectrum(empty_path, asked)
    if empty_path.samefile(path):
        raise InputError(f"{path} is given as its own background, which would leave nothing.")
    ours, theirs = channels.signal, empty_channels.signal
    if ours.unit != theirs.unit and (ours.scale != theirs.scale or (ours.unit and theirs.unit)):
        raise InputError(f"{path} and its background {empty_path} do not name the same unit for the signal.")
    if abs(empty.frequency_hz / sample.frequency_hz - 1) > _FREQUENCY_LIMIT:
        raise InputError(
            f"The background {empty_path} was driven at {empty.frequency_hz:.6g} Hz and {path} at "
            f"{sample.frequency_hz:.6g} Hz. They may differ by {_FREQUENCY_LIMIT:.0%}."
        )
    ratio = abs(empty.field[0] / sample.field[0])
    if abs(ratio - 1) > _BACKGROUND_FIELD_LIMIT:
        raise InputError(
            f"The field of the background {empty_path} is {ratio:.3g} times that of {path}. "
            f"They may differ by {_BACKGROUND_FIELD_LIMIT:.0%}. Give the background of the same drive."
        )
    if abs(ratio - 1) > _BACKGROUND_FIELD_WARNING:
        notes.append(
            f"The background's field is {ratio:.3g} times the sample's, so some feedthrough is left."
        )
    sample, empty = sample.up_to(len(empty.signal)), empty.up_to(len(sample.signal))
    net = replace(sample, signal=sample.signal - empty.signal, noise=np.hypot(sample.noise, empty.noise))
    return net, np.maximum(np.abs(empty.signal), empty.noise)


def _waveform(spectrum: traces.Spectrum, notes: list[str]) -> Waveform:
    series = spectrum.field[:SHAPE_HARMONICS]
    distortion = np.linalg.norm(series[1:]) / abs(series[0])
    if distortion <= _SINE_DISTORTION:
        return SINE
    notes.append(f"The field is no sine ({distortion:.0%} distortion), so its measured shape is used.")
    return Waveform.from_coefficients("measured", np.where(np.abs(series) > 1e-3 * abs(series[0]), series, 0))


def _field_peak(spectrum: traces.Spectrum, waveform: Waveform, t_per_unit: float | None) -> float | None:
    if t_per_unit is None:
        return None
    return float(f"{t_per_unit * abs(spectrum.field[0] / waveform.coefficients[0]):.6g}")


def _nominal_hz(path: Path, found_hz: float, nominal_hz: float | None) -> float:
    if nominal_hz and abs(nominal_hz / found_hz - 1) > _FREQUENCY_LIMIT:
        raise InputError(
            f"{path} was driven at {found_hz:.6g} Hz, more than {_FREQUENCY_LIMIT:.0%} from the given "
            f"{nominal_hz:g} Hz. Check --frequency-hz and the sample rate."
        )
    return nominal_hz or float(f"{found_hz:.8g}")
