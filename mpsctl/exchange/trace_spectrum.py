"""How to read a trace or a loop, and its spectrum from all of its shots."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from mps_analysis.errors import InputError, kind_of, require_positive
from mps_analysis.recordings import traces
from mpsctl.exchange.channels import Arrays, Channels, Shot, from_given, read_channels, read_recording
from mpsctl.options import TRACE

_UNSTEADY_WARNING = 0.02
# Of A5/A3, which is lost where the phase is not steady.
_LOSS_UNSEEN, _LOSS_LIMIT, _LOSS_MENDED = 5e-4, 0.005, 0.05
_MOST_STRETCHES, _PERIODS_OF_A_STRETCH = 16, 4
# Times may be in ms if that gives a spectrometer's drive, or one for heating at a rate that scopes save.
_FASTEST_USUAL_HZ, _FASTEST_HEATING_HZ, _FASTEST_RATE_HZ = 100e3, 980e3, 1.01e9
_UNLIKE_SHOTS = 0.3
_HIGHEST_LIMIT = 500


@dataclass(frozen=True, kw_only=True)
class TraceOptions:
    """How to read a trace. Columns go by name or by number from 1. None means: find it out, or not known."""

    signal: str | None = None
    field: str | None = None
    background: Path | str | Arrays | None = None
    sample_rate_hz: float | None = None
    field_kind: traces.FieldKind | None = None
    polarity: Literal["normal", "inverted"] | None = None
    amplitude_t: float | None = None
    field_t_per_unit: float | None = None  # Of a channel that follows the current: T per V or per A.
    frequency_hz: float | None = None  # Nominal, so that several traces can share one drive.
    from_s: float | None = None
    to_s: float | None = None
    highest_harmonic: int = 33
    signal_kind: Literal["voltage", "moment"] | None = None  # Whether the signal is dM/dt or M.
    field_file: Path | str | None = None
    background_field_file: Path | str | None = None
    shot: int | None = None  # From 1. None averages all.

    def __post_init__(self) -> None:
        for name, value, factor, unit in (
            ("The sample rate", self.sample_rate_hz, 1, "Hz"),
            ("The drive amplitude", self.amplitude_t, 1e3, "mT"),
            ("The field per unit", self.field_t_per_unit, 1e3, "mT"),
            ("The nominal frequency", self.frequency_hz, 1, "Hz"),
        ):
            if value is not None:
                require_positive(name, value * factor, unit)
        for name, option in TRACE.items():
            if option.choices and (value := getattr(self, name)) not in (None, *option.choices):
                raise InputError(
                    f"The {option.title.lower()} is {value!r}, but must be {' or '.join(option.choices)}."
                )
        if bool(self.background_field_file) != bool(self.background and self.field_file):
            raise InputError(
                "A background is referred to its own field. Give a “background field file” if, and only if, "
                "you give both a “background” and a “field file”."
            )
        if not 3 <= self.highest_harmonic <= _HIGHEST_LIMIT:
            raise InputError(f"The highest harmonic is {self.highest_harmonic}; give 3 to {_HIGHEST_LIMIT}.")
        if self.field_t_per_unit and self.field_kind == "derivative":
            raise InputError(
                "A “field per unit” needs a channel that follows the current. Give the “amplitude”."
            )


def read_spectrum(
    source: Path | str | Arrays, asked: TraceOptions, *, is_background: bool = False
) -> tuple[Path, Channels, traces.TraceSpectrum]:
    """With the path, or a name that stands for arrays in messages."""
    if isinstance(source, str | PathLike):
        recording = read_recording(path := Path(source))
    else:
        recording = from_given(source, path := Path("background" if is_background else "trace"))
    signal, field = (None if name is None else str(name) for name in (asked.signal, asked.field))
    field_file = asked.background_field_file if is_background else asked.field_file
    field_path = Path(field_file) if field_file else None
    is_loop = asked.signal_kind == "moment"
    channels = read_channels(
        recording, path, field_path, (signal, field), asked.sample_rate_hz, is_loop=is_loop
    )
    if np.ptp(channels.signal.values) == 0 and not is_background:
        raise InputError(f"{path}: the signal channel is constant. Check its column.")
    try:
        spectrum = _of_shots(channels, asked).up_to(asked.highest_harmonic)
        spectrum = spectrum.times(
            np.exp(-2j * np.pi * spectrum.frequency_hz * spectrum.harmonics * channels.lag_s)
        )
        if not channels.sample_rate_hz:
            spectrum = replace(spectrum, frequency_hz=_stated_hz(channels, spectrum, asked))
        _require_seconds(channels, spectrum, asked)
        notes = [*channels.notes, *_quality_notes(channels, spectrum)]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return path, replace(channels, notes=notes), spectrum


def _of_shots(channels: Channels, asked: TraceOptions) -> traces.TraceSpectrum:
    """Shots that run on with no jump are one record."""
    shots, rate_hz = channels.shots, channels.sample_rate_hz
    stated_hz = channels.stated.frequency_hz if rate_hz else None

    def analysed(shot: Shot) -> traces.TraceSpectrum:
        # Harmonics that were left out of the fit would leak into those that are wanted.
        return traces.analyse(
            shot.signal, shot.field, rate_hz or 1.0, max(asked.highest_harmonic, 33), stated_hz
        )

    def steadied(shot: Shot) -> traces.TraceSpectrum:
        """Where the phase wanders, each short stretch is referred to its own field."""
        found = analysed(shot)
        periods = len(shot.field) * found.frequency_hz / (rate_hz or 1)
        count = min(_MOST_STRETCHES, int(periods / _PERIODS_OF_A_STRETCH))
        if count > 1 and _LOSS_UNSEEN < _loss(found) <= _LOSS_MENDED:
            stretches = zip(
                np.array_split(shot.signal, count), np.array_split(shot.field, count), strict=True
            )
            with suppress(InputError):
                mean = traces.mean_of([analysed(Shot(*each, shot.start_s)) for each in stretches])
                return replace(mean, frequency_hz=found.frequency_hz, deviations=None)
        return found

    if asked.shot is not None:
        if not 1 <= asked.shot <= len(shots):
            raise InputError(f"the “shot” is {asked.shot}, but must be from 1 to {len(shots)}.")
        shots = [shots[asked.shot - 1]]
    elif channels.whole and len(shots) > 1:
        with suppress(InputError):
            whole = analysed(record := _cut([channels.whole], rate_hz, asked)[0])
            is_too_short = len(shots[0].field) * whole.frequency_hz / (rate_hz or 1) < traces.FEWEST_PERIODS
            if is_too_short or (_loss(whole) < _LOSS_UNSEEN and whole.unsteady_share < _UNSTEADY_WARNING):
                return whole if _loss(whole) < _LOSS_UNSEEN else steadied(record)
    shots = _cut(shots, rate_hz, asked)
    # A cut or a stop may leave a stub.
    longest = max(len(shot.field) for shot in shots)
    return traces.mean_of([steadied(shot) for shot in shots if len(shot.field) > longest / 2])


def _cut(shots: Sequence[Shot], rate_hz: float | None, asked: TraceOptions) -> Sequence[Shot]:
    if asked.from_s is None and asked.to_s is None:
        return shots
    if not rate_hz:
        raise InputError("it has no time column, so it cannot be cut by time. Give the “sample rate”.")
    parts = []
    for shot in shots:
        times_s = shot.start_s + np.arange(len(shot.field)) / rate_hz
        start = np.searchsorted(times_s, -np.inf if asked.from_s is None else asked.from_s)
        end = np.searchsorted(times_s, np.inf if asked.to_s is None else asked.to_s, "right")
        if start < end:
            parts.append(shot.part(int(start), int(end), rate_hz))
    if not parts:
        raise InputError(
            f"it lasts from {shots[0].start_s:g} to {times_s[-1]:g} s. Set “from” and “to” within."
        )
    return parts


def _stated_hz(channels: Channels, spectrum: traces.TraceSpectrum, asked: TraceOptions) -> float:
    """Without a time base, the drive's frequency must be known."""
    if spectrum.is_loop and channels.stated.frequency_hz:
        return channels.stated.frequency_hz
    if asked.frequency_hz:
        return asked.frequency_hz
    if spectrum.is_loop:
        raise InputError("it holds one period and no time column. Give the “frequency”.")
    raise InputError("it has no time column. Give the “sample rate”, or the drive's “frequency”.")


def _require_seconds(channels: Channels, spectrum: traces.TraceSpectrum, asked: TraceOptions) -> None:
    """Of times that name no unit. Where they could be in ms, a stated frequency must confirm seconds."""
    if not any(kind_of(note) == "time unit" for note in channels.notes):
        return
    found_hz, stated_hz = spectrum.frequency_hz, asked.frequency_hz or channels.stated.frequency_hz
    is_rate_usual = 1e3 * (channels.sample_rate_hz or 0) < _FASTEST_RATE_HZ
    may_be_ms = 1e3 * found_hz < (_FASTEST_HEATING_HZ if is_rate_usual else _FASTEST_USUAL_HZ)
    if stated_hz > 10 * found_hz if stated_hz else may_be_ms:
        confirmation = "" if stated_hz else " If they are seconds, the drive's “frequency” will do too."
        raise InputError(
            f"its times name no unit. The drive has {found_hz:.4g} Hz if they are in seconds, and "
            f"{found_hz:.4g} kHz if in ms. Head them as in `time (s)` or `time (ms)`, or give the "
            f"“sample rate”.{confirmation}"
        )


def _loss(spectrum: traces.TraceSpectrum) -> float:
    return 1 - math.exp(-(5**2 - 3**2) * spectrum.wander_rad**2 / 2)


def _quality_notes(channels: Channels, spectrum: traces.TraceSpectrum) -> list[str]:
    notes = []
    if (loss := _loss(spectrum)) > _LOSS_LIMIT:
        raise InputError(
            f"the field's phase jumps or drifts by {spectrum.wander_rad:.2f} rad rms, which lowers A5/A3 by "
            f"about {loss:.0%}. If it holds several shots, cut out one with the times “from” and “to”."
        )
    if spectrum.unsteady_share > _UNSTEADY_WARNING:
        notes.append(
            f"{spectrum.unsteady_share:.0%} of the field channel's power is noise or is not steady. "
            "Cut off any ramp with the times “from” and “to”."
        )
    if not spectrum.is_loop and traces.looks_clipped(channels.signal.values):
        raise InputError("the signal channel is clipped, which makes false harmonics. Use a wider range.")
    if spectrum.deviations is not None:
        # Feedthrough would hide a change of the sample. A loop has none, and may have no overtones.
        first = 0 if spectrum.is_loop else 1
        count = len(spectrum.deviations)
        worst = np.linalg.norm(spectrum.deviations[:, first:], axis=1).max()
        size, noise = np.linalg.norm(spectrum.signal[first:]), np.linalg.norm(spectrum.noise[first:])
        if worst > max(_UNLIKE_SHOTS * size, 5 * noise * math.sqrt(count)):
            raise InputError(
                f"its {count} shots differ by {worst / size:.0%}, so they seem no repeats. Choose one “shot”."
            )
    return notes
