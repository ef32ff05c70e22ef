"""The columns of static curves and of spectra: from rows to measurements, and back."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.errors import InputError, Remark
from mps_analysis.magnetometry import (
    FEWEST_FIELDS,
    FEWEST_FREQUENCIES,
    MOMENT_PER_IRON,
    Magnetometry,
    StaticCurve,
    SusceptibilitySpectrum,
)
from mpsctl.exchange.table_columns import NAMES as TABLE_NAMES
from mpsctl.exchange.table_columns import positive, rounded
from mpsctl.fileio.csv_writer import Record
from mpsctl.fileio.headings import Vocabulary
from mpsctl.fileio.sheet import Row
from mpsctl.fileio.units import MOMENT, MOMENT_PER_MASS, is_of_iron, is_per_oxide

# Of several in one row, the first is taken, since it says most.
MOMENTS = {"moment_am2_kg": MOMENT_PER_MASS, "moment_am2": MOMENT, "moment_a_m": "A/m", "moment": ""}
_MOMENT_WORDS = (
    *("M", "σ", "moment m", "magnetic moment", "long moment", "DC moment", "moment/mass"),
    *(f"{kind}magneti{end}" for kind in ("", "mass ", "specific ") for end in ("sation", "zation")),
    *("Magnetisierung", "aimantation", "magnetización"),
)
_MEASURED = {
    "field_mt": (
        *("H", "B", "µ0H", "field µ0H", "field H", "magnetic field", "applied field"),
        *("applied magnetic field", "Feld", "Magnetfeld", "champ", "campo"),
    ),
    **dict.fromkeys(filter(MOMENTS.get, MOMENTS), _MOMENT_WORDS),
    "frequency_hz": ("f", "freq", "AC frequency"),
    "angular_frequency_rad_s": ("omega", "ω", "w", "frequency"),
    "chi_real": (
        *("chi'", "χ'", "X'", "M'", "chi re", "Re chi", "Re χ", "chi1"),
        *("real susceptibility", "susceptibility real"),
    ),
    "chi_imag": (
        *("chi''", "χ''", "X''", "M''", "chi im", "Im chi", "Im χ", "chi2"),
        *("imaginary susceptibility", "susceptibility imag", "susceptibility imaginary"),
    ),
    "chi_real_error": (),
    "chi_imag_error": (),
    "offset_mt": TABLE_NAMES.names["offset_mt"],
    "time_s": ("t", "time stamp"),
    "static": (),  # Where nothing else tells a curve from an AC loop.
    "simulated": (),
}
_OF_THE_SAMPLE = {
    **{name: TABLE_NAMES.names[name] for name in ("sample", "tracer", "viscosity_mpa_s", "iron_mg")},
    "mass_mg": ("m", "sample mass", "weight", "sample weight", "Masse"),
    "mass_is_of_cores": (),
}
_AMOUNTS = ("iron_mg", "mass_mg", "mass_is_of_cores")
NAMES = Vocabulary(
    # A moment may have any unit, so it comes after `m (mg)`.
    {**_MEASURED, **_OF_THE_SAMPLE, "temperature_k": ("temp", "T"), "moment": _MOMENT_WORDS},
    of_any_unit=("moment", "chi_real", "chi_imag", "chi_real_error", "chi_imag_error"),
    optional=[*_MEASURED, "moment"],
)
OF_A_CURVE = ("field_mt", " or ".join(MOMENTS))
OF_A_SPECTRUM = ("frequency_hz or angular_frequency_rad_s", "chi_real", "chi_imag")

# Readings of one temperature are closer than both of these, and drift by less than four times that.
_SAME_K, _SAME_SHARE = 1.5, 0.03
_SAME_FIELD_MT = 0.2


def measurements_in(rows: Sequence[Row], name: str) -> list[Magnetometry]:
    """One for each kind, sample and temperature. `name` is for samples that have none."""
    groups: dict[tuple[Any, ...], list[Row]] = defaultdict(list)
    for row in _filled_down(rows):
        is_spectrum = "field_mt" not in row.headings or bool(row.text("chi_real") or row.text("chi_imag"))
        if not is_spectrum and not (row.text("field_mt") and any(map(row.text, MOMENTS))):
            continue  # A reading that failed, or Origin's row of comments.
        offset_mt = round(_offset_mt(row)) if is_spectrum else 0
        groups[is_spectrum, row.source, offset_mt, *_about(row).values()].append(row)
    found: list[Magnetometry] = []
    used = 0
    for (is_spectrum, *_), group in groups.items():
        for own in _by_temperature(group if is_spectrum else _without_temperature_sweeps(group)):
            if each := _spectrum(own, name) if is_spectrum else _curve(own, name):
                found.append(each)
                used += len(own)
    if not found:
        raise InputError(
            f"{rows[0].source} has no curve of {FEWEST_FIELDS} fields, and no spectrum of "
            f"{FEWEST_FREQUENCIES} frequencies, that is of one sample at one temperature."
        )
    if used < len(rows):
        text = f"{name}: {len(rows) - used} of its rows make no curve at one temperature, and are not used."
        found[0] = replace(found[0], warnings=(*found[0].warnings, Remark(text, "unused rows")))
    return _named_apart(found)


def _filled_down(rows: Sequence[Row]) -> list[Row]:
    """People type a mass or a temperature once, in a curve's first row. No sample has another's mass."""
    filled = list(rows)
    for column in (*_OF_THE_SAMPLE, "temperature_k", "simulated"):
        starts = [place for place, row in enumerate(rows) if row.text(column)]
        if all(later - earlier > 1 for earlier, later in pairwise(starts)):
            for start, end in pairwise([*starts, len(rows)]):
                first = filled[start]
                for place, row in enumerate(filled[start:end], start):
                    is_anothers = column in _AMOUNTS and row.text("sample") != first.text("sample")
                    if row.source == first.source and not is_anothers:
                        filled[place] = replace(row, cells={**row.cells, column: first.cells[column]})
    return filled


def _offset_mt(row: Row) -> float:
    return row.number("offset_mt" if "offset_mt" in row.headings else "field_mt") or 0


def _about(row: Row) -> dict[str, Any]:
    iron_kg, mass_kg = positive(row, "iron_mg", 1e-6), positive(row, "mass_mg", 1e-6)
    if mass_kg and is_of_iron(row.headings["mass_mg"].unit_text):
        iron_kg, mass_kg = iron_kg or mass_kg, None
    return {
        "sample": row.text("sample"),
        "tracer": row.text("tracer"),
        "viscosity_pa_s": positive(row, "viscosity_mpa_s", 1e-3, infinite=True),
        "iron_kg": iron_kg,
        "mass_kg": mass_kg,
        "simulated": row.flag("simulated"),
    }


def _kelvins(rows: Sequence[Row]) -> FloatArray:
    """0 where none is stated."""
    return np.array([positive(row, "temperature_k", 1) or 0.0 for row in rows])


def _tolerance_k(kelvins: FloatArray) -> FloatArray:
    return np.minimum(_SAME_K, _SAME_SHARE * kelvins)


def _without_temperature_sweeps(rows: Sequence[Row]) -> list[Row]:
    """As in a zero-field-cooled curve, where the field rests."""
    kelvins, fields_mt = _kelvins(rows), np.array([row.needed("field_mt") for row in rows])
    moves = np.flatnonzero(np.abs(np.diff(fields_mt)) > _SAME_FIELD_MT) + 1
    kept: list[Row] = []
    for start, end in pairwise([0, *moves, len(rows)]):
        own = kelvins[start:end]
        # One loop may end where the next one starts, at another temperature.
        if np.count_nonzero(np.diff(own)) < FEWEST_FIELDS or np.ptp(own) <= _tolerance_k(own).max():
            kept += rows[start:end]
    return kept


def _by_temperature(rows: Sequence[Row]) -> Iterator[list[Row]]:
    kelvins = _kelvins(rows)
    rising = np.sort(kelvins)
    levels = np.searchsorted(rising[:-1][np.diff(rising) > _tolerance_k(rising[1:])], kelvins)
    for level in dict.fromkeys(levels.tolist()):
        own = kelvins[levels == level]
        if np.ptp(own) <= 4 * _tolerance_k(own).max():
            yield [rows[place] for place in np.flatnonzero(levels == level).tolist()]


def _shared(rows: Sequence[Row], name: str) -> dict[str, Any]:
    about = _about(rows[0])
    temperature_k = float(f"{np.median(_kelvins(rows)):.6g}") or None
    return about | {"sample": about["sample"] or name, "temperature_k": temperature_k}


def _curve(rows: Sequence[Row], name: str) -> StaticCurve | None:
    fields_t = np.array([row.needed("field_mt") for row in rows]) / 1e3
    if len(set(fields_t.tolist())) < FEWEST_FIELDS:
        return None
    present = [column for column in MOMENTS if column in rows[0].headings] or ["moment_am2"]
    column = next((column for column in present if any(row.text(column) for row in rows)), present[0])
    moments = np.array([row.needed(column) for row in rows])
    unit, typed_unit, notes = MOMENTS[column], rows[0].headings[column].unit_text, []
    if unit == MOMENT_PER_MASS and is_of_iron(typed_unit):
        unit = MOMENT_PER_IRON
    if typed_unit and not unit:
        notes.append(Remark(f"{name}: {typed_unit!r} is no unit that is known, so it gives no Ms.", "unit"))
    return StaticCurve(
        fields_t=fields_t,
        moments=moments,
        unit=unit,
        mass_is_of_cores=rows[0].flag("mass_is_of_cores") or is_per_oxide(typed_unit),
        warnings=tuple(notes),
        **_shared(rows, name),
    )


def _spectrum(rows: Sequence[Row], name: str) -> SusceptibilitySpectrum | None:
    """Readings of one frequency are averaged."""
    frequencies_hz, places = np.unique([_frequency_hz(row) for row in rows], return_inverse=True)
    if len(frequencies_hz) < FEWEST_FREQUENCIES:
        return None
    counts = np.bincount(places)

    def mean(column: str) -> FloatArray:
        return np.bincount(places, [row.needed(column) for row in rows]) / counts

    real, imag, notes = mean("chi_real"), mean("chi_imag"), []
    units = {rows[0].headings[part].unit_text for part in ("chi_real", "chi_imag")} - {""}
    if len(units) > 1:
        raise InputError(
            f"{rows[0].source}: χ′ and χ″ need one unit, but have {' and '.join(sorted(units))}."
        )
    if imag.sum() < 0 < real.sum():
        imag = -imag
        notes.append(Remark(f"{name}: χ″ is negative, as some define it. Its sign is turned.", "sign"))
    if "frequency_hz" in rows[0].headings and all(map(_is_round, frequencies_hz[[0, -1]] / (2 * math.pi))):
        raise InputError(
            f"{rows[0].source}: its first and last frequency are 2π times a round number, so they are in "
            "rad/s and not in Hz. Name the column angular_frequency_rad_s."
        )
    errors = [column for column in ("chi_real_error", "chi_imag_error") if rows[0].number(column)]
    noise = (
        np.sqrt(2 * np.mean([mean(column) ** 2 for column in errors], axis=0) / counts) if errors else None
    )
    shared = _shared(rows, name)
    del shared["iron_kg"], shared["mass_kg"]
    return SusceptibilitySpectrum(
        frequencies_hz=frequencies_hz,
        values=real - 1j * imag,
        noise=noise,
        unit=next(iter(units), ""),
        offset_t=_offset_mt(rows[0]) / 1e3,
        warnings=tuple(notes),
        **shared,
    )


def _frequency_hz(row: Row) -> float:
    if "frequency_hz" in row.headings:
        return positive(row, "frequency_hz", 1, needed=True) or 0
    return positive(row, "angular_frequency_rad_s", 1 / (2 * math.pi), needed=True) or 0


def _is_round(number: float) -> bool:
    return math.isclose(number, float(f"{number:.1g}"), rel_tol=2e-4)


def _named_apart(found: Sequence[Magnetometry]) -> list[Magnetometry]:
    """So that each temperature can be chosen, or left out, by its name."""
    kelvins = defaultdict(set)
    for each in found:
        kelvins[each.kind, each.sample].add(each.temperature_k)
    return [
        replace(each, sample=f"{each.sample} at {each.temperature_k:.3g} K")
        if each.temperature_k and len(kelvins[each.kind, each.sample]) > 1
        else each
        for each in found
    ]


def magnetometry_records(measurements: Sequence[Magnetometry]) -> list[Record]:
    """Plain columns, which read back as the same measurements."""
    records: list[Record] = []
    for each in measurements:
        about = {
            "sample": each.sample,
            "tracer": each.tracer,
            "viscosity_mpa_s": rounded(each.viscosity_pa_s, 1e3),
            "temperature_k": each.temperature_k,
            "simulated": each.simulated,
        }
        rows = _curve_records(each) if isinstance(each, StaticCurve) else _spectrum_records(each)
        records += [{**row, **about} for row in rows]
    return records


def _curve_records(curve: StaticCurve) -> Iterator[Record]:
    column = {unit: name for name, unit in MOMENTS.items()}.get(curve.unit, "moment (Am2/kg Fe)")
    masses = {"iron_mg": rounded(curve.iron_kg, 1e6), "mass_mg": rounded(curve.mass_kg, 1e6)}
    if curve.mass_kg or curve.unit == MOMENT_PER_MASS:
        masses["mass_is_of_cores"] = curve.mass_is_of_cores
    for field_t, moment in zip(curve.fields_t, curve.moments, strict=True):
        yield {"field_mt": rounded(field_t, 1e3), column: moment, **masses, "static": True}


def _spectrum_records(spectrum: SusceptibilitySpectrum) -> Iterator[Record]:
    for place, value in enumerate(spectrum.values):
        error = None if spectrum.noise is None else spectrum.noise[place] / math.sqrt(2)
        yield {
            "frequency_hz": spectrum.frequencies_hz[place],
            "chi_real": value.real,
            "chi_imag": -value.imag,
            "chi_real_error": error,
            "chi_imag_error": error,
            "offset_mt": rounded(spectrum.offset_t or None, 1e3),
        }
