"""What is stored is a fact. Today's checks are for what people type, and must lock nobody out of old data."""

import dataclasses
import warnings
from collections.abc import Mapping
from datetime import datetime
from functools import cache
from typing import Any, Literal, TypeVar, cast, get_args, get_origin

from pydantic import AwareDatetime, BaseModel

from mps_analysis.details import Details
from mps_analysis.errors import DataWarning, InputError, Remark, kind_of
from mpsctl.fileio.toml import KeyPath, allowed_types, key_name

T = TypeVar("T")
Model = TypeVar("Model", bound=BaseModel)


@dataclasses.dataclass
class LenientReader:
    """Builds models from stored keys, asking only that each value be of its kind. Raises ValueError."""

    may_lack_keys: bool = False  # A key that has no default is then None.
    unknown_keys: list[str] = dataclasses.field(default_factory=list)

    def model(self, kind: type[Model], stored: Any, path: KeyPath = ()) -> Model:
        if not isinstance(stored, Mapping):
            raise ValueError(f"{key_name(path)} is no table")
        fields, values = _fields_of(kind), {}
        self.unknown_keys += [key_name((*path, key)) for key in stored if key not in fields]
        for key, (kinds, is_required) in fields.items():
            if stored.get(key) is not None:
                values[key] = self._value(kinds, stored[key], (*path, key))
            elif key in stored and type(None) in kinds:
                values[key] = None
            elif is_required:
                if not self.may_lack_keys:
                    raise ValueError(f"{key_name((*path, key))} is missing")
                values[key] = None
        return kind.model_construct(**values)

    def _value(self, kinds: list[Any], stored: Any, path: KeyPath) -> Any:
        if type(stored) in kinds:
            return stored
        for kind in kinds:
            origin = get_origin(kind)
            if origin is tuple and isinstance(stored, list):
                items = allowed_types(get_args(kind)[0])
                return tuple(self._value(items, item, (*path, index)) for index, item in enumerate(stored))
            if origin is dict and isinstance(stored, Mapping):
                return Details(stored)
            if isinstance(stored, Mapping) and hasattr(kind, "model_fields"):
                # Of several formats, the one that knows most of its keys.
                models = [each for each in kinds if hasattr(each, "model_fields")]
                likeliest = max(models, key=lambda each: len(stored.keys() & _fields_of(each).keys()))
                return self.model(likeliest, stored, path)
            if kind is float and (isinstance(stored, int) or stored == "Infinity"):
                return float(stored)
            if kind is AwareDatetime and isinstance(stored, str):
                return datetime.fromisoformat(stored)
            if origin is Literal and isinstance(stored, str | int):
                return stored
        raise ValueError(f"{key_name(path)} is {str(stored)[:40]!r}, which is not of its kind")


@cache
def _fields_of(kind: type[BaseModel]) -> dict[str, tuple[list[Any], bool]]:
    """The types that each allows, and whether it is required."""
    return {
        key: (allowed_types(cast(Any, field.annotation)), field.is_required())
        for key, field in kind.model_fields.items()
    }


def despite_limits(kind: type[T], values: Mapping[str, Any]) -> T:
    """A dataclass of stored values. If its checks refuse them, it is built without, with a warning."""
    try:
        return kind(**values)
    except InputError as refusal:
        if kind_of(refusal) == "memory":
            raise
        text = f"A stored value is used though it would now be refused as input. {refusal}"
        warnings.warn(Remark(text, "beyond limits"), DataWarning, stacklevel=2)
    built = object.__new__(kind)
    for field in dataclasses.fields(built):  # type: ignore[arg-type]
        default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        object.__setattr__(built, field.name, values.get(field.name, default))
    return built
