"""The harmonics of one sample at one drive: what runs, tables and traces all become."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.details import NO_DETAILS, Details, joined, telling_cells
from mps_analysis.drive import Drive, Window, synthesize
from mps_analysis.errors import InputError, require_positive
from mps_analysis.showing import POINTS, Chart, Plotted, Row, Series
from mps_analysis.showing.columns import (
    DETAILS,
    DRIVE,
    MG,
    MT,
    PERCENT,
    SAMPLE,
    SIMULATED,
    TEMPERATURE,
    TRACER,
    VISCOSITY,
    Column,
    as_record,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Vial(NamedTuple):
    """What the signals of one vial share. Where a table names no samples, the rest tells them apart."""

    name: str
    tracer: str
    viscosity_pa_s: float | None
    iron_kg: float | None
    details: Details = NO_DETAILS

    @property
    def label(self) -> str:
        return self.name or f"The sample of {(self.viscosity_pa_s or 0) * 1e3:.4g} mPa s"


class Origin(NamedTuple):
    """Which acquisition of a run a signal came from. It outlasts a new name, and every fit file holds it."""

    drive: Drive
    time_s: float | None


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Signal(Plotted):
    """The harmonics of one sample at one drive: v(t) = 2 Re Σ c_n exp(i n 2πf t).

    v follows +dM/dt, with t = 0 at the field's rising zero crossing. None means not known.

    drive, harmonics, values, unit: the `Drive`, the numbers n, their complex c_n, and the unit of those. The
        background is subtracted, and nothing is scaled by iron.
    noise, background: for each harmonic, the standard deviation of c_n and the size of the empty chamber's.
    repeats: (repeats, harmonics). Their mean is `values`.
    sample, tracer, batch, date: text. A date is as in 2026-03-31.
    details: the user's own columns, such as an organ or a tissue mass: text and numbers by their headings.
    viscosity_pa_s, glycerol_vol_percent: in Pa s and in % by volume. An infinite viscosity means immobilised.
    temperature_k, iron_kg, time_s: in K, in kg, and in s since the run began.
    measured_amplitude_t, field_distortion: the field in T, and its overtones' error over its fundamental.
    window, periods_averaged, receive_gain: how it was recorded. The gain is divided out.
    calibrated: no receive chain and no feedthrough are left in it, even in its fundamental.
    simulated, hum_harmonics, warnings: what a reader must know of it.
    """

    drive: Drive
    harmonics: IntArray
    values: ComplexArray
    noise: FloatArray | None = None  # sqrt(E|error|²)
    background: FloatArray | None = None  # Never below the noise.
    repeats: ComplexArray | None = None
    sample: str = ""
    tracer: str = ""
    batch: str = ""
    date: str = ""
    details: Details = NO_DETAILS
    viscosity_pa_s: float | None = None
    temperature_k: float | None = None
    glycerol_vol_percent: float | None = None
    iron_kg: float | None = None
    measured_amplitude_t: float | None = None
    field_distortion: float | None = None
    window: Window | None = None
    periods_averaged: int | None = None  # Over all repeats and pulses.
    time_s: float | None = None
    receive_gain: float | None = None
    unit: str = "V"
    simulated: bool = False
    calibrated: bool = False
    hum_harmonics: tuple[int, ...] = ()  # Those that showed mains hum with the drive off.
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.details, Details):
            object.__setattr__(self, "details", Details(self.details))
        for name, kind in _ARRAY_TYPES.items():
            if getattr(self, name) is None:
                continue
            array = np.asarray(getattr(self, name), dtype=kind)
            object.__setattr__(self, name, array)
            if array.shape[-1:] != (np.size(self.harmonics),):
                raise InputError(f"{self.label}: `{name}` needs one entry for each harmonic.")
            if not np.isfinite(array).all():
                raise InputError(f"{self.label}: `{name}` holds a value that is not a finite number.")
        if (self.harmonics[:1] < 1).any() or (self.harmonics[1:] <= self.harmonics[:-1]).any():
            raise InputError(f"{self.label}: harmonics must start at 1 or above, rise, and not repeat.")
        require_sample(self.label, self.viscosity_pa_s, self.temperature_k, self.iron_kg)

    @property
    def label(self) -> str:
        viscosity = "Signal" if self.viscosity_pa_s is None else f"{self.viscosity_pa_s * 1e3:.4g} mPa s"
        return f"{self.sample or viscosity} at {self.drive.label}"

    @property
    def vial(self) -> Vial:
        return Vial(self.sample, self.tracer, self.viscosity_pa_s, self.iron_kg, self.details)

    @property
    def origin(self) -> Origin:
        return Origin(self.drive, self.time_s)

    @property
    def played_amplitude_t(self) -> float:
        """As measured, or else as asked for."""
        return self.measured_amplitude_t or self.drive.amplitude_t

    def waveform(
        self, samples: int = 1024, *, fundamental: bool | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """One period: its times in s, and the signal in its `unit`, at `samples` points.

        Feedthrough spoils the first harmonic, so only a calibrated signal keeps it, unless `fundamental` says
        otherwise.
        """
        kept = (self.harmonics > 1) | (self.calibrated if fundamental is None else fundamental)
        turns = np.arange(samples) / samples
        wave = synthesize(self.harmonics[kept], self.values[kept], 2 * np.pi * turns)
        return turns / self.drive.frequency_hz, wave

    def records(self) -> list[Row]:
        """A row for each harmonic. `real` and `imag` are of c_n, and `peak` is 2 |c_n|."""
        about = as_record(SIGNAL_COLUMNS, self)
        noises = [None] * len(self.values) if self.noise is None else self.noise.tolist()
        return [
            about
            | {"harmonic": n, "real": value.real, "imag": value.imag, "peak": 2 * abs(value)}
            | {"phase_deg": float(np.angle(value, deg=True)), "noise": noise}
            for n, value, noise in zip(self.harmonics.tolist(), self.values.tolist(), noises, strict=True)
        ]

    def plot_spectrum(self, ax: "Axes | None" = None, **look: Any) -> "Axes":
        """As `plot`, but the peak amplitude of each harmonic."""
        line = Series(self.harmonics, 2 * np.abs(self.values), self.label, POINTS)
        return self._draw(Chart("Harmonic", f"Amplitude ({self.unit})", [line], logarithmic="y"), ax, look)

    def _headline(self) -> str:
        return f"{self.label}: {len(self.harmonics)} harmonics in {self.unit}"

    def _chart(self) -> Chart:
        return periods_chart([self])


_ARRAY_TYPES: dict[str, np.dtype] = {
    "harmonics": np.dtype(np.int64),
    "values": np.dtype(np.complex128),
    "noise": np.dtype(np.float64),
    "background": np.dtype(np.float64),
    "repeats": np.dtype(np.complex128),
}


SIGNAL_COLUMNS = [
    SAMPLE,
    TRACER,
    Column("batch"),
    Column("date"),
    DETAILS,
    Column("time_s", is_recorded=True),
    VISCOSITY,
    TEMPERATURE,
    Column("iron_mg", unit=MG),
    *DRIVE,
    Column("measured_amplitude_mt", unit=MT),
    Column("field_distortion_percent", unit=PERCENT),
    Column("harmonics"),
    Column("real", of="values.real"),
    Column("imag", of="values.imag"),
    Column("noise"),
    Column("unit", is_recorded=True),
    SIMULATED,
    Column("calibrated"),
    Column("hum_harmonics"),
    Column("warnings"),
]


def require_sample(
    label: str, viscosity_pa_s: float | None, temperature_k: float | None, iron_kg: float | None
) -> None:
    if viscosity_pa_s is not None and viscosity_pa_s != np.inf:
        require_positive(f"{label}: the viscosity", viscosity_pa_s * 1e3, "mPa s")
    if temperature_k is not None:
        require_positive(f"{label}: the temperature", temperature_k, "K")
    if iron_kg is not None:
        require_positive(f"{label}: the iron mass", iron_kg * 1e6, "mg")


def with_details_of_vials(signals: Sequence[Signal]) -> list[Signal]:
    """A column that differs from drive to drive, such as a clock time, must not cut a vial into several."""
    entries = [(signal.vial._replace(details=NO_DETAILS), signal.drive, signal.details) for signal in signals]
    vials = [(vial, cells) for (vial, *_), cells in zip(entries, telling_cells(entries), strict=True)]
    stated = defaultdict(list)
    for vial, signal in zip(vials, signals, strict=True):
        stated[vial].append(signal.details)
    shared = {vial: joined(own) for vial, own in stated.items()}
    return [
        signal if signal.details == shared[vial] else replace(signal, details=shared[vial])
        for vial, signal in zip(vials, signals, strict=True)
    ]


def periods_chart(signals: Sequence[Signal]) -> Chart:
    """Those at the first one's drive."""
    if not signals:
        raise InputError("There is no signal to plot.")
    shown = [signal for signal in signals if signal.drive == signals[0].drive]
    periods = [signal.waveform() for signal in shown]
    lines = [Series(1e3 * t, v, signal.label) for signal, (t, v) in zip(shown, periods, strict=True)]
    return Chart("Time (ms)", f"Signal ({signals[0].unit})", lines)
