"""The parts of a fit as the values of an entry, and back. Their names are the format, and never change.

None is left out, a single value is an attribute, an array or a tuple of numbers a dataset, and all else a
group. A field that was added after a file was written takes its default.
"""

import dataclasses
import json
import typing
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from mps_analysis.blind_errors import BlindError
from mps_analysis.details import Details
from mps_analysis.dictionary.curve import Curve
from mps_analysis.dictionary.grid import Grid
from mps_analysis.drive import Drive, Waveform, Window
from mps_analysis.errors import Remark, kind_of
from mps_analysis.fitting.known import Known, KnownValue
from mps_analysis.fitting.options import FitOptions
from mps_analysis.fitting.parts import DriveFit, Ensemble, SampleFit, Statement
from mps_analysis.fitting.result import Fit
from mps_analysis.magnetometry import StaticCurve, SusceptibilitySpectrum
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.particles import Material
from mps_analysis.signal import Signal
from mpsctl.fileio.hdf5 import Damage
from mpsctl.fileio.toml import allowed_types
from mpsctl.storage.checksums import StoredEntry, plain
from mpsctl.storage.leniency import despite_limits

# Each is read into the field of its own name. After a field is renamed, write `stored:field`.
SCHEMA: dict[type, str] = {
    Fit: (
        "options signals spanned_values fitted_values samples drive_fits ensemble temperature_k iron_kg "
        "noise_ratio gain_scatter viscosity_scatter is_underdetermined unseen_sizes hidden_core_m "
        "population_parameters static_curves spectra statement known saturation_source saturation_ratios "
        "slope_errors left_out_samples blind_errors why_this_grid warnings sources software_version"
    ),
    FitOptions: (
        "transfer method window threshold highest_harmonic sample_gains sample_viscosities grid material "
        "model draws iterations fundamental as_stated known"
    ),
    Known: "tem_m tem_sd_m dls_m dls_sd_m compound saturation_a_m viscosity_uncertainty",
    KnownValue: "name given fitted interval agrees",
    StaticCurve: (
        "fields_t moments unit iron_kg mass_kg fitted sample tracer viscosity_pa_s temperature_k simulated "
        "warnings mass_is_of_cores"
    ),
    SusceptibilitySpectrum: (
        "frequencies_hz values noise unit offset_t fitted sample tracer viscosity_pa_s temperature_k "
        "simulated warnings"
    ),
    MeasuredTransfer: "frequencies_hz values source",
    Window: "kind ramp_periods skipped_periods kept_periods",
    Grid: "cores_m coatings_m anisotropies_j_m3 automatic",
    Material: (
        "saturation_a_m damping gyromagnetic_rad_s_t saturation_slope_per_k anisotropy_slope_per_k "
        "reference_k is_fitted"
    ),
    Signal: (
        "drive harmonics values noise background repeats sample tracer batch date viscosity_pa_s "
        "temperature_k glycerol_vol_percent iron_kg measured_amplitude_t field_distortion window "
        "periods_averaged time_s receive_gain unit simulated calibrated hum_harmonics warnings details"
    ),
    Drive: "frequency_hz amplitude_t offset_t waveform",
    Waveform: "name coefficients",
    Statement: "tracer simulated active_fraction",
    SampleFit: "name viscosity_pa_s gain viscosity_ratio",
    DriveFit: "drive window temperature_k curve transfers noise has_deviations misfits",
    Curve: "harmonics range_pa_s series draw_series",
    Ensemble: (
        "indices weights strengths gains delays_s new_samples misfit_share chain spreads alternatives"
    ),
    BlindError: "by is_inside folds harmonics shares overall",
}
# Beside a field: the kinds of its remarks, in its own shape; and that it is None though its default is not.
_KIND, _NONE = ".kind", ".none"
_NUMBER = int | float | complex | np.number | np.bool_


def stored_fields(kind: type) -> dict[str, dataclasses.Field[Any]]:
    """By their names in the file."""
    fields = {field.name: field for field in dataclasses.fields(kind)}
    return {name.partition(":")[0]: fields[name.rpartition(":")[2]] for name in SCHEMA[kind].split()}


def values_of(parent: str, name: str, value: Any) -> Iterator[tuple[str, Any]]:
    path = f"{parent}/{name}".lstrip("/")
    if isinstance(value, Details):
        # As JSON, since a user's heading may hold any sign.
        value = json.dumps(value) if value else None
    if value is None:
        return
    if isinstance(value, str | _NUMBER):
        yield f"{parent}@{name}", value
    elif dataclasses.is_dataclass(value):
        yield f"{path}/", None
        for stored, field in stored_fields(type(value)).items():
            item = getattr(value, field.name)
            yield from values_of(path, stored, item)
            yield from values_of(path, stored + _KIND, _kinds(item))
            if item is None and _has_default(field) and field.default is not None:
                yield f"{path}@{stored}{_NONE}", 1
    elif isinstance(value, np.ndarray) or (value and isinstance(value[0], _NUMBER)):
        yield path, np.asarray(value)
    else:
        yield f"{path}/", None
        for number, item in enumerate(value):
            yield from values_of(path, str(number), item)


def _kinds(value: Any) -> Any:
    """None where there is no remark."""
    if isinstance(value, tuple):
        kinds = tuple(map(_kinds, value))
        return kinds if any(kinds) else None
    return (isinstance(value, str) and kind_of(value)) or None


def _has_default(field: dataclasses.Field[Any]) -> bool:
    return not (field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING)


class FieldReader:
    def __init__(self, entry: StoredEntry) -> None:
        # All that has a checksum is checked. In an older file, only what is asked for is read.
        self._values: Any = entry.read_all() if entry.has_checksums else entry
        self._is_trusted = entry.has_checksums
        self._children: dict[str, dict[str, str]] = defaultdict(dict)
        for key in entry.names:
            parent, _, name = key.partition("@") if "@" in key else key.removesuffix("/").rpartition("/")
            self._children[parent][name] = key

    def read(self, parent: str, name: str, hint: Any) -> Any:
        """`hint` is the annotation of the field that the value is for."""
        choices, key = allowed_types(hint), self._children[parent].get(name)
        if key is None:
            if type(None) in choices:
                return None
            raise Damage(f"{parent}/{name} is missing")
        if hint is Details:
            return Details(json.loads(self._values[key]))
        if "@" in key:
            return self._with_kind(plain(self._values[key]), parent, name)
        tuples = [choice for choice in choices if typing.get_origin(choice) is tuple]
        if not key.endswith("/"):
            return self._numbers(key, as_tuple=bool(tuples))
        path, kinds = key[:-1], [choice for choice in choices if dataclasses.is_dataclass(choice)]
        if kinds and not (tuples and all(map(str.isdigit, self._children[path]))):
            return self._fields(path, kinds[-1])
        hints = [each for each in typing.get_args(tuples[0]) if each is not Ellipsis]
        numbers = range(len(self._children[path]))
        return tuple(self.read(path, str(n), hints[min(n, len(hints) - 1)]) for n in numbers)

    def _with_kind(self, value: Any, parent: str, name: str) -> Any:
        if not isinstance(value, str):
            return value
        # The field's name is the last part of the path that is not a place in a tuple.
        parts = [*parent.split("/"), name]
        parts[max(index for index, part in enumerate(parts) if not part.isdigit())] += _KIND
        key = self._children["/".join(parts[:-1])].get(parts[-1])
        return Remark(value, self._values[key]) if key else value

    def _numbers(self, key: str, *, as_tuple: bool) -> Any:
        array = self._values[key]
        if not (self._is_trusted or (np.isfinite(array) | (as_tuple & (array == np.inf))).all()):
            raise Damage(f"{key} holds a value that is not a finite number")
        return tuple(array.tolist()) if as_tuple else array

    def _fields(self, path: str, kind: Any) -> Any:
        values: dict[str, Any] = {}
        for stored, field in stored_fields(kind).items():
            if stored + _NONE in self._children[path]:
                values[field.name] = None
            elif stored in self._children[path] or not _has_default(field):
                values[field.name] = self.read(path, stored, _hints(kind)[field.name])
        return despite_limits(kind, values)


_hints = cache(typing.get_type_hints)
