"""The harmonics of one sample at one drive: what runs, tables and traces all become."""

from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive, Window
from mps_analysis.errors import InputError, require_positive


@dataclass(frozen=True, eq=False, kw_only=True)
class Signal:
    """v(t) = 2 Re Σ c_n exp(i n 2πf t), following +dM/dt, with t = 0 at the field's rising zero crossing.

    `values` are as measured: background subtracted, not scaled by iron, and with no harmonic left out yet.
    None means not known. An infinite viscosity means an immobilised sample.
    """

    drive: Drive
    harmonics: IntArray
    values: ComplexArray
    noise: FloatArray | None = None  # Standard deviation of each complex c_n: sqrt(E|error|²).
    background: FloatArray | None = None  # Size of the empty chamber's c_n, never below its noise.
    repeats: ComplexArray | None = None  # (repeats, harmonics); their mean is `values`.
    sample: str = ""
    tracer: str = ""
    batch: str = ""
    date: str = ""  # Of its run's start, in ISO 8601.
    viscosity_pa_s: float | None = None
    temperature_k: float | None = None
    glycerol_vol_percent: float | None = None
    iron_kg: float | None = None
    measured_amplitude_t: float | None = None
    field_distortion: float | None = None  # What the field's overtones were off by, over its fundamental.
    window: Window | None = None
    periods_averaged: int | None = None  # Over all repeats and pulses.
    time_s: float | None = None  # Since the run began.
    receive_gain: float | None = None  # The preamplifier's, which is divided out.
    unit: str = "V"
    simulated: bool = False
    calibrated: bool = False  # No receive chain and no feedthrough are left in it, even in its fundamental.
    hum_harmonics: tuple[int, ...] = ()  # Those that showed mains hum with the drive off.
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, kind in _ARRAY_TYPES.items():
            if getattr(self, name) is None:
                continue
            array = np.asarray(getattr(self, name), dtype=kind)
            object.__setattr__(self, name, array)
            if array.shape[-1:] != (np.size(self.harmonics),):
                raise InputError(f"{self.label}: `{name}` needs one entry for each harmonic.")
            if not np.isfinite(array).all():
                raise InputError(f"{self.label}: `{name}` holds a value that is not a finite number.")
        if (np.diff(self.harmonics, prepend=0) <= 0).any():
            raise InputError(f"{self.label}: harmonics must start at 1 or above, rise, and not repeat.")
        if self.viscosity_pa_s not in (None, np.inf):
            require_positive(f"{self.label}: the viscosity", (self.viscosity_pa_s or 0) * 1e3, "mPa s")
        if self.temperature_k is not None:
            require_positive(f"{self.label}: the temperature", self.temperature_k, "K")
        if self.iron_kg is not None:
            require_positive(f"{self.label}: the iron mass", self.iron_kg * 1e6, "mg")

    @property
    def label(self) -> str:
        viscosity = "Signal" if self.viscosity_pa_s is None else f"{self.viscosity_pa_s * 1e3:.4g} mPa s"
        return f"{self.sample or viscosity} at {self.drive.label}"


_ARRAY_TYPES: dict[str, np.dtype] = {
    "harmonics": np.dtype(np.int64),
    "values": np.dtype(np.complex128),
    "noise": np.dtype(np.float64),
    "background": np.dtype(np.float64),
    "repeats": np.dtype(np.complex128),
}
