"""Loops, point-spread functions, heating, susceptibility and magnetisation of a fitted tracer."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.dictionary.marginals import QUANTITIES
from mps_analysis.dimensions import FREQUENCY, MU0
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.models import closed_forms
from mps_analysis.modes.loops import loop_curves, loops_of, measure_loop
from mps_analysis.properties.tracer import Tracer
from mps_analysis.showing import Chart, Plotted, Row, Series
from mps_analysis.showing.columns import (
    DRIVE,
    SIMULATED,
    TEMPERATURE,
    TRACER,
    VISCOSITY,
    Column,
    as_record,
    through,
)
from mps_analysis.signal import Signal
from mps_analysis.value import Value

What: TypeAlias = Literal["loop", "psf", "heating", "susceptibility", "magnetisation"]
SPECTRUM_HZ = np.geomspace(10, 1e5, 41)
# Particles can only lag, whatever a draw of the model's error says.
_NEVER_NEGATIVE = ("loss", "coercive_field_t", "remanence")
_STATIC_POINTS = 41
_WEAK_DRIVE = Drive(1000.0, 1e-3)  # For the cautions of a fit that has none.


@dataclass(frozen=True, eq=False)
class PropertyCurve:
    """`band` is the low and the high end of each point, or None for a fit without draws."""

    x_key: str
    y_key: str
    x: FloatArray
    y: FloatArray
    band: tuple[FloatArray, FloatArray] | None

    @classmethod
    def of(cls, x_key: str, y_key: str, x: FloatArray, members: FloatArray, tracer: Tracer) -> Self:
        return cls(x_key, y_key, x, members[0], tracer.ends(members))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Property(Plotted):
    """What a fit says of its particles alone. `predict(what=...)` gives them.

    numbers: by their JSON keys, each with `value` and `interval`, in the unit that its key ends in.
    curves: each with `x`, `y` and `band`.
    unit: that of moments. χ is in that over A/m. An empty one means relative.
    drive, viscosity_pa_s, temperature_k: what they hold for, in Pa s and K.
    """

    what: What
    tracer: str
    drive: Drive | None  # None in a vanishing or a static field.
    viscosity_pa_s: float
    temperature_k: float
    unit: str
    basis: str
    numbers: Mapping[str, Value]
    curves: Sequence[PropertyCurve]
    simulated: bool
    warnings: Sequence[str]

    @property
    def columns(self) -> list[Column]:
        numbers = through("numbers", number_columns(self.numbers, self.unit))
        return [
            TRACER,
            *DRIVE,
            VISCOSITY,
            TEMPERATURE,
            *numbers,
            Column("basis"),
            SIMULATED,
            Column("warnings"),
        ]

    def records(self) -> list[Row]:
        """One row of its `numbers`, each with the ends of its interval."""
        return [as_record(self.columns, self) | {"unit": self.unit}]

    def _headline(self) -> str:
        drive = f" at {self.drive.label}" if self.drive else ""
        return f"{self.what} of {self.tracer or 'a tracer'} in {self.viscosity_pa_s * 1e3:.4g} mPa s{drive}"

    def _chart(self) -> Chart:
        if not self.curves:
            raise InputError(f"This {self.what} has no curve. Its numbers are in `records()`.")
        lines = [Series(curve.x, curve.y, curve.y_key, band=curve.band) for curve in self.curves]
        x_key, y_keys = self.curves[0].x_key, ", ".join(curve.y_key for curve in self.curves)
        logarithmic = "x" if x_key.endswith("hz") else ""
        return Chart(x_key, f"{y_keys} ({self.unit or 'relative'})", lines, logarithmic=logarithmic)


def _property(
    what: What, tracer: Tracer, like: Drive, viscosity_pa_s: float, temperature_k: float
) -> Property:
    return Property(
        what=what,
        tracer=tracer.fit.tracer,
        drive=like,
        viscosity_pa_s=viscosity_pa_s,
        temperature_k=temperature_k,
        unit=tracer.unit,
        basis=tracer.basis,
        numbers={},
        curves=(),
        simulated=tracer.fit.simulated,
        warnings=tracer.cautions(like, viscosity_pa_s, temperature_k),
    )


def at_a_drive(
    tracer: Tracer, drive: Drive, viscosity_pa_s: float, temperature_k: float
) -> dict[What, Property]:
    """All but the magnetisation."""
    harmonics, rows = tracer.harmonics(drive, viscosity_pa_s, temperature_k)
    base = _property("loop", tracer, drive, viscosity_pa_s, temperature_k)
    base = replace(base, warnings=[*base.warnings, *tracer.fit.beyond_magnetometry])
    best, (psfs, found) = (
        measure_loop(Signal(drive=drive, harmonics=harmonics, values=rows[0])),
        loops_of(drive, harmonics, rows),
    )

    def number(name: str, factor: float, is_known: bool = True) -> Value:
        members = [each[name] for each in found]
        if name in _NEVER_NEGATIVE:
            members = [each if isinstance(each, str) else max(each, 0.0) for each in members]
        return tracer.value(members, factor) if is_known else Value(None)

    field_t = drive.amplitude_t * np.array(drive.waveform.coefficients)
    loop_t, moments = loop_curves(field_t, drive.offset_t, harmonics, 1j * harmonics * rows, 200)
    chi, is_per_mass = rows[:, 0] / field_t[0] * MU0, tracer.unit == "A m²/kg"
    heating = {
        "loss_mj_kg": number("loss", 1e3, is_per_mass),
        "sar_w_g": number("loss", drive.frequency_hz / 1e3, is_per_mass),
        "loss_nj": number("loss", 1e9, tracer.unit == "A m²"),
        "relative_loss_mt": number("loss", 1e3, not tracer.unit),
    }
    loop = {
        "peak_moment": tracer.value(
            np.minimum([float(each["peak_moment"]) for each in found], tracer.saturation)
        ),
        "coercive_field_mt": number("coercive_field_t", 1e3),
        "remanence_percent": number("remanence", 100),
    }
    uneven = [] if drive.is_half_wave_symmetric else ["The moment is given about its mean."]
    psf = {"psf_width_mt": number("psf_width_t", 1e3), "psf_peak_mt": number("psf_shift_t", 1e3)}
    if best.quantities["psf_width_t"].value is None:
        psf["psf_width_mt"] = best.quantities["psf_width_t"]
    return {
        "loop": replace(
            base,
            numbers=loop | heating,
            curves=[PropertyCurve.of("field_mt", "moment", 1e3 * loop_t, moments, tracer)],
            warnings=[*base.warnings, *uneven],
        ),
        "psf": replace(
            base,
            what="psf",
            numbers=psf,
            curves=[
                PropertyCurve.of(
                    "psf_field_mt", "psf_per_mt", 1e3 * best.psf_field_t[::4], 1e-3 * psfs[:, ::4], tracer
                )
            ],
        ),
        "heating": replace(base, what="heating", numbers=heating),
        "susceptibility": replace(
            base,
            what="susceptibility",
            numbers={"chi_real": tracer.value(chi.real), "chi_imag": tracer.value((-chi.imag).clip(0))},
        ),
    }


def weak_susceptibility(
    tracer: Tracer, frequencies_hz: FloatArray, viscosity_pa_s: float, temperature_k: float
) -> list[Property]:
    """χ′ − iχ″ in a vanishing field, at each frequency."""
    fit = tracer.fit
    fit.require_seen(*(() if fit.spectra else QUANTITIES))
    fit.require_liquid_seen(viscosity_pa_s)
    setting = viscosity_pa_s, temperature_k, fit.options.material
    chis = MU0 * tracer.mixed(closed_forms.weak_response(tracer.particles, *setting, frequencies_hz).T)
    # One error for all frequencies of a member, since the model errs smoothly.
    chis = chis * tracer.doubted(np.ones((len(chis), 1), complex))
    base = _property("susceptibility", tracer, (*fit.drives, _WEAK_DRIVE)[0], viscosity_pa_s, temperature_k)
    fitted_hz = [drive.frequency_hz for drive in fit.drives]
    fitted_hz += [hz for spectrum in fit.spectra for hz in spectrum.frequencies_hz.tolist()]
    if fitted_hz:
        weak = "" if fit.spectra else "a vanishing field, and to "
        beyond = f"This extrapolates to {weak}any frequency beyond the fitted {FREQUENCY.label(*fitted_hz)}."
        base = replace(base, warnings=[*base.warnings, beyond])
    reals, imaginaries = tracer.values(chis.real), tracer.values((-chis.imag).clip(0))
    return [
        replace(
            base, drive=None, numbers={"frequency_hz": Value(hz), "chi_real": real, "chi_imag": imaginary}
        )
        for hz, real, imaginary in zip(frequencies_hz.tolist(), reals, imaginaries, strict=True)
    ]


def magnetisation(tracer: Tracer, highest_t: float, viscosity_pa_s: float, temperature_k: float) -> Property:
    """The equilibrium M(B), up to `highest_t`."""
    tracer.fit.require_seen(*(["core"] if np.isfinite(viscosity_pa_s) else ["core", "anisotropy"]))
    fields_t, like = np.linspace(0, highest_t, _STATIC_POINTS), (*tracer.fit.drives, _WEAK_DRIVE)[0]
    each = closed_forms.equilibrium(
        tracer.particles, viscosity_pa_s, temperature_k, tracer.fit.options.material, fields_t
    )
    members = tracer.moments @ each.T * tracer.doubted(np.ones((len(tracer.moments), 1), complex)).real
    members = members.clip(0, tracer.saturation[:, None])
    base = _property(
        "magnetisation", tracer, replace(like, amplitude_t=highest_t), viscosity_pa_s, temperature_k
    )
    return replace(
        base,
        drive=None,
        numbers={
            "amplitude_mt": Value(1e3 * highest_t),
            "peak_moment": tracer.value(members[:, -1]),
        },
        curves=[PropertyCurve.of("field_mt", "moment", 1e3 * fields_t, members, tracer)],
    )


def as_spectra(points: Sequence[Property]) -> list[PropertyCurve]:
    """χ′ and χ″ against frequency."""
    hertz = np.array(
        [p.drive.frequency_hz if p.drive else p.numbers["frequency_hz"].value for p in points], float
    )
    curves = []
    for key in ("chi_real", "chi_imag"):
        best, *ends = np.transpose([[p.numbers[key].value, *(p.numbers[key].interval or ())] for p in points])
        curves.append(PropertyCurve("frequency_hz", key, hertz, best, (ends[0], ends[1]) if ends else None))
    return curves


def number_columns(keys: Iterable[str], unit: str) -> list[Column]:
    """Of a property's `numbers`, which are in the units of their keys already."""
    return [
        Column(key, axis_label(key, unit), interval_key=f"{key}_interval", is_recorded=True) for key in keys
    ]


def axis_label(key: str, unit: str) -> str:
    chi = {"A m²/kg": "m³/kg", "A m²": "m³"}.get(unit, "relative, m/A")
    return {
        "field_mt": "Field (mT)",
        "psf_field_mt": "Field (mT)",
        "frequency_hz": "Frequency (Hz)",
        "amplitude_mt": "Up to (mT)",
        "moment": f"Moment ({unit or 'relative'})",
        "peak_moment": f"Peak moment ({unit or 'relative'})",
        "psf_per_mt": f"dM/dB ({unit or '1'}/mT)",
        "chi_real": f"χ′ ({chi})",
        "chi_imag": f"χ″ ({chi})",
        "coercive_field_mt": "Coercive field (mT)",
        "remanence_percent": "Remanence (% of peak)",
        "psf_width_mt": "PSF width (mT)",
        "psf_peak_mt": "PSF peak at (mT)",
        "loss_mj_kg": "Loss (mJ/kg)",
        "sar_w_g": "SAR (W/g)",
        "loss_nj": "Loss (nJ)",
        "relative_loss_mt": "Loss (relative, mT)",
    }[key]
