"""Harmonics of oscilloscope and DAQ traces and of M(H) loops, with their background subtracted."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import SHAPE_HARMONICS, SINE, STEADY, Drive, Waveform
from mps_analysis.errors import InputError, Remark, kind_of
from mps_analysis.recordings import traces
from mps_analysis.showing import Chart, Plotted, Row
from mps_analysis.signal import Signal, periods_chart
from mpsctl.exchange.channel_choice import is_moment
from mpsctl.exchange.channels import Arrays, Channels
from mpsctl.exchange.magnetometry import is_magnetometry
from mpsctl.exchange.mdf_file import is_mdf
from mpsctl.exchange.notes import warning_once
from mpsctl.exchange.table_columns import NAMES
from mpsctl.exchange.trace_spectrum import TraceOptions, read_spectrum
from mpsctl.fileio.mat import holds_arrays
from mpsctl.fileio.sheet import columns_in
from mpsctl.fileio.units import MAGNETISATION, MOMENT, MOMENT_PER_MASS, RATE_OF
from mpsctl.storage.reading import stored_format

# How far the background's drive, or a nominal one, may be from the sample's.
_FREQUENCY_LIMIT = 0.02
_SAME_BACKGROUND, _FIELD_WARNING, _FIELD_LIMIT = 0.02, 0.03, 0.25
_SINE_DISTORTION, _LEAST_OFFSET = 0.05, 0.02
_LEADING_RAD = 0.05


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TraceHarmonics(Plotted):
    """A `Signal` but for its field amplitude, which a trace seldom tells. `read_trace` gives one.

    frequency_hz, amplitude_t: of the drive, in Hz and in T. The amplitude may be None.
    harmonics, values, noise, unit, warnings: as those of a `Signal`.
    phase_doubt: why the phases are withheld, if they are. `records()` then still gives each peak.
    """

    path: Path
    frequency_hz: float
    measured_frequency_hz: float
    amplitude_t: float | None
    measured_amplitude_t: float | None
    waveform: Waveform
    harmonics: IntArray
    _values: ComplexArray
    noise: FloatArray | None
    background: FloatArray | None
    unit: str
    field_kind: str
    polarity: str
    warnings: tuple[str, ...]
    signal_kind: str = "voltage"
    offset_t: float = 0.0
    repeats: ComplexArray | None = None
    calibrated: bool = False
    iron_kg: float | None = None  # The mass that the file states.
    temperature_k: float | None = None  # As a loop's header states it.
    phase_doubt: str = ""

    @property
    def values(self) -> ComplexArray:
        self._require_phases()
        return self._values

    def _require_phases(self) -> None:
        if self.phase_doubt:
            raise InputError(Remark(f"{self.path}: {self.phase_doubt}", "wiring"))

    def to_signal(self) -> Signal:
        self._require_phases()
        if self.amplitude_t is None:
            raise InputError(
                f"{self.path} does not tell the field's amplitude. Give the “amplitude”, "
                "or the “field per unit” if the field channel follows the coil current."
            )
        return Signal(
            drive=Drive(self.frequency_hz, self.amplitude_t, self.offset_t, self.waveform),
            harmonics=self.harmonics,
            values=self._values,
            noise=self.noise,
            background=self.background,
            sample=self.path.stem,
            measured_amplitude_t=self.measured_amplitude_t,
            window=STEADY,
            unit=self.unit,
            repeats=self.repeats,
            calibrated=self.calibrated,
            iron_kg=self.iron_kg,
            temperature_k=self.temperature_k,
            warnings=self.warnings,
        )

    def records(self) -> list[Row]:
        """As those of a signal."""
        withheld = dict.fromkeys(("real", "imag", "phase_deg") if self.phase_doubt else ())
        return [row | {"amplitude_t": self.amplitude_t} | withheld for row in self.stand_in().records()]

    def stand_in(self) -> Signal:
        """To describe it by. Its amplitude may be made up, and its phases in doubt: show neither."""
        return replace(self, amplitude_t=self.amplitude_t or 1e-3, phase_doubt="").to_signal()

    def _headline(self) -> str:
        return (
            f"of {self.path.name} at {self.frequency_hz:g} Hz: {len(self.harmonics)} harmonics in {self.unit}"
        )

    def _chart(self) -> Chart:
        self._require_phases()
        chart = periods_chart([self.stand_in()])
        return replace(chart, series=[replace(line, label=self.path.stem) for line in chart.series])


def is_trace(path: Path) -> bool:
    """Whatever is not plainly something else."""
    if (stored_format(path) or "").startswith("mpsctl-") or is_mdf(path):
        return False
    return holds_arrays(path) or not {"harmonic", "real", "imag"} <= columns_in(path, NAMES)


def read_trace(path: Path | str | Arrays, **options: Any) -> TraceHarmonics:
    """The harmonics of an oscilloscope or DAQ trace, or of an M(H) loop. `to_signal()` makes a `Signal` of
    them.

    path: a file, or arrays by the headings that a file would have: `{"time (s)": t, "signal": v, "field":
        i}`.
    options: any of those below. What is left out is found from the data where it can be.
    signal, field: their columns, by name or by number from 1.
    background: a trace of the empty chamber, as a file or as arrays.
    field_file, background_field_file: for a field that lies in a file of its own.
    sample_rate_hz, frequency_hz: in Hz. The second is the drive's nominal one.
    amplitude_t, field_t_per_unit: the drive in T, or the T for each V or A of the field's channel.
    signal_kind, field_kind, polarity: `voltage` or `moment`; `current` or `derivative`; `normal` or
        `inverted`.
    from_s, to_s, shot: the stretch to use, in s, or one shot, from 1.
    highest_harmonic: the last one to give.
    """
    asked = TraceOptions(**options)
    if isinstance(path, Path | str) and is_magnetometry(Path(path), is_doubted=True):
        text = f"{path} is a static curve or a spectrum, and no trace or AC loop. Fit it as it is."
        raise InputError(Remark(text, "magnetometry"))
    path, channels, spectrum = read_spectrum(path, asked)
    notes, empty_size = list(channels.notes), None
    if asked.background is not None:
        spectrum, empty_size = _subtracted(path, channels, spectrum, asked, notes)
    unit, signal_kind = channels.signal.unit, _signal_kind(path, channels, asked)
    frequency_hz = _nominal_hz(path, spectrum.frequency_hz, asked.frequency_hz)
    # A pick-up coil's integrator gives volts, and is no more calibrated than the coil.
    calibrated = signal_kind == "moment" and unit != "V" and (spectrum.is_loop or is_moment(channels.signal))
    if signal_kind == "moment":
        rates = 2j * np.pi * frequency_hz * spectrum.harmonics
        spectrum, unit = spectrum.times(rates), RATE_OF.get(unit, unit and f"{unit}/s")
        empty_size = None if empty_size is None else empty_size * abs(rates)
    spectrum, kind, polarity = _referred(path, spectrum, channels, asked, calibrated, notes)
    if signal_kind == "voltage" and not asked.signal_kind:
        _require_slope(path, spectrum)
    waveform = _waveform(spectrum, notes)
    t_per_unit = asked.field_t_per_unit or (1.0 if channels.field.unit == "T" else None)
    measured_t, offset_t = _field_t(spectrum, waveform, t_per_unit) if t_per_unit else (None, 0.0)
    amplitude_t = _nominal_t(path, measured_t, asked.amplitude_t or channels.stated.amplitude_t, notes)
    # A scope's header may give its own temperature.
    temperature_k = channels.stated.temperature_k if calibrated else None
    with warning_once() as gathered:
        gathered += [(path, note) for note in notes]
        if temperature_k and channels.stated.is_celsius_assumed:
            gathered.append((path, "The header's temperature names no unit, and is read as °C."))
    phase_doubt = next((note for note in notes if kind_of(note) == "wiring"), "")
    return TraceHarmonics(
        path=path,
        frequency_hz=frequency_hz,
        measured_frequency_hz=spectrum.frequency_hz,
        amplitude_t=amplitude_t,
        measured_amplitude_t=measured_t,
        offset_t=offset_t,
        waveform=waveform,
        harmonics=spectrum.harmonics,
        _values=spectrum.signal,
        repeats=None if phase_doubt or spectrum.deviations is None else spectrum.signal + spectrum.deviations,
        noise=spectrum.noise if spectrum.noise.all() else None,
        background=empty_size,
        unit=unit or "a.u.",
        signal_kind=signal_kind,
        field_kind=kind,
        polarity=polarity,
        calibrated=calibrated,
        iron_kg=None if channels.signal.unit in (MOMENT_PER_MASS, MAGNETISATION) else channels.stated.mass_kg,
        temperature_k=temperature_k,
        warnings=tuple(notes),
        phase_doubt=phase_doubt,
    )


def _signal_kind(path: Path, channels: Channels, asked: TraceOptions) -> str:
    signal = channels.signal
    if asked.signal_kind == "voltage" and signal.unit in (MOMENT, MOMENT_PER_MASS, MAGNETISATION):
        raise InputError(
            f"{path} gives its signal in {signal.unit}, so it is M. Leave out the “signal kind”."
        )
    # A scope may well have a channel M, in volts.
    return asked.signal_kind or ("moment" if is_moment(signal) and signal.unit != "V" else "voltage")


def _referred(
    path: Path,
    spectrum: traces.TraceSpectrum,
    channels: Channels,
    asked: TraceOptions,
    calibrated: bool,
    notes: list[str],
) -> tuple[traces.TraceSpectrum, str, str]:
    """In our convention of phase and sign, with the field kind and the polarity that this took."""
    is_field = channels.field.unit == "T"
    if is_field and (asked.field_kind == "derivative" or asked.field_t_per_unit not in (None, 1.0)):
        notes.append("The field column is headed as a field, but the options, which are used, say otherwise.")
    stated = asked.field_kind or ("current" if is_field or asked.field_t_per_unit or calibrated else None)
    kind = stated or traces.guess_field_kind(spectrum.signal, spectrum.noise)
    spectrum = spectrum.referred_to_field(kind)
    # A moment lags its field by up to a quarter period.
    if calibrated:
        sign = (spectrum.signal[0] * (1 + 1j)).real
    else:
        sign = traces.guess_polarity(spectrum.signal, spectrum.noise)
    polarity = asked.polarity or ("inverted" if sign < 0 else "normal")
    spectrum = spectrum.times(-1 if polarity == "inverted" else 1)
    guesses = [] if stated else [f"“field kind” {kind}"]
    if not asked.polarity and not (calibrated and sign > 0):
        guesses.append(f"“polarity” {polarity}")
    is_confirmed = calibrated or traces.confirms_wiring(
        spectrum.signal, spectrum.noise, has_background=asked.background is not None
    )
    if guesses and not is_confirmed:
        text = (
            "The signal's shape does not tell the wiring, so no phases are given. Give the “field kind” and "
            "the “polarity”."
        )
        notes.append(Remark(text, "wiring"))
    elif guesses:
        notes.append(
            f"The signal's shape suggests {' and '.join(guesses)}. Phases depend on that and sizes do not; "
            "check it against your wiring, and give it."
        )
    if calibrated and np.angle(spectrum.signal[0]) > _LEADING_RAD:
        raise InputError(
            f"{path}: The loop runs backwards, as if the sample gave off energy. Check that its rows are in "
            "the order of time, its “polarity”, and the instrument's correction of the phase."
        )
    return spectrum, kind, polarity


def _require_slope(path: Path, spectrum: traces.TraceSpectrum) -> None:
    if traces.looks_like_moment(spectrum.signal, spectrum.noise):
        raise InputError(
            f"{path}: The signal is in step with the field and not with its slope, so it looks like M where "
            "dM/dt was assumed. Give “signal kind” moment if it is M. If it is not, check the “field kind”, "
            "and give “signal kind” voltage."
        )


def _subtracted(
    path: Path, channels: Channels, sample: traces.TraceSpectrum, asked: TraceOptions, notes: list[str]
) -> tuple[traces.TraceSpectrum, FloatArray]:
    """Each record is fitted at its own frequency and referred to its own field, so they need not align."""
    if channels.found_names:
        asked = replace(asked, signal=channels.found_names[0], field=channels.found_names[1])
    empty_path, empty_channels, empty = read_spectrum(asked.background or "", asked, is_background=True)
    if np.array_equal(empty.field, sample.field) and np.array_equal(empty.signal, sample.signal):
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
    if abs(ratio - 1) > _FIELD_LIMIT:
        raise InputError(
            f"The field of the background {empty_path} is {ratio:.3g} times that of {path}. "
            f"They may differ by {_FIELD_LIMIT:.0%}. Give the background of the same drive."
        )
    if abs(ratio - 1) > _SAME_BACKGROUND:
        notes.append(f"The background's field is {ratio:.3g} times the sample's, and it is scaled to match.")
        # Feedthrough follows the field. Its overtones may grow as the cube, which counts as their noise.
        empty = empty.times(1 / ratio)
        left = abs(ratio**-2 - 1) * np.abs(empty.signal) * (empty.harmonics > 1)
        empty = replace(empty, noise=np.hypot(empty.noise, left))
    sample, empty = sample.up_to(len(empty.signal)), empty.up_to(len(sample.signal))
    net = replace(sample, signal=sample.signal - empty.signal, noise=np.hypot(sample.noise, empty.noise))
    return net, np.maximum(np.abs(empty.signal), empty.noise)


def _waveform(spectrum: traces.TraceSpectrum, notes: list[str]) -> Waveform:
    series = spectrum.field[:SHAPE_HARMONICS]
    distortion = np.linalg.norm(series[1:]) / abs(series[0])
    if distortion <= _SINE_DISTORTION:
        return SINE
    notes.append(f"The field is no sine ({distortion:.0%} distortion), so its measured shape is used.")
    return Waveform.from_coefficients("measured", np.where(np.abs(series) > 1e-3 * abs(series[0]), series, 0))


def _field_t(spectrum: traces.TraceSpectrum, waveform: Waveform, t_per_unit: float) -> tuple[float, float]:
    """The amplitude and the offset that the field channel shows."""
    amplitude_t = t_per_unit * abs(spectrum.field[0] / waveform.coefficients[0])
    has_offset = abs(spectrum.mean_field) > _LEAST_OFFSET * 2 * abs(spectrum.field[0])
    offset_t = t_per_unit * spectrum.mean_field if has_offset else 0.0
    return float(f"{amplitude_t:.6g}"), float(f"{offset_t:.3g}")


def _nominal_t(
    path: Path, measured_t: float | None, nominal_t: float | None, notes: list[str]
) -> float | None:
    if measured_t and nominal_t and (miss := abs(nominal_t / measured_t - 1)) > _FIELD_WARNING:
        cause = (
            f"field channel gives {measured_t * 1e3:.4g} mT, but the amplitude is given as "
            f"{nominal_t * 1e3:.4g} mT."
        )
        if miss > _FIELD_LIMIT:
            raise InputError(f"{path}: its {cause} Leave out the “amplitude”, or correct the field's unit.")
        notes.append(f"The {cause} The first is used.")
        return measured_t
    return nominal_t or measured_t


def _nominal_hz(path: Path, found_hz: float, nominal_hz: float | None) -> float:
    if nominal_hz and abs(nominal_hz / found_hz - 1) > _FREQUENCY_LIMIT:
        raise InputError(
            f"{path} was driven at {found_hz:.6g} Hz, more than {_FREQUENCY_LIMIT:.0%} from the given "
            f"{nominal_hz:g} Hz. Check the “frequency” and the sample rate."
        )
    return nominal_hz or float(f"{found_hz:.8g}")
