"""TOML files that people type, checked against a pydantic model with every fault told at once.

The standard library parses them, since tomlkit takes ten times as long. pydantic's own errors would count
samples from 0, name the members of unions, and suggest nothing for a misspelt key.
"""

import difflib
import math
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from mps_analysis.errors import InputError
from mpsctl.fileio.text import MEGABYTE, read_text, require_known_version

Model = TypeVar("Model", bound=BaseModel)
KeyPath: TypeAlias = tuple[str | int, ...]
Fault: TypeAlias = tuple[KeyPath, str]

LIMIT_BYTES = 2 * MEGABYTE
_FAULTS_SHOWN = 30
# Far beyond any sound file. Parsing, and finding words for each fault, take long for more.
_MOST_KEYS, _MOST_LIST_ENTRIES, _MOST_KEY_PARTS, _MOST_FAULTS = 110_000, 400_000, 20, 100
_ODD_SPACES = "\xa0\u202f\u200b\u3000"
# A string or a comment. One that is left open matches too, so that no text is scanned twice.
_QUOTED = re.compile(
    r'"""(?:[^"\\]|\\.?|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\[^\n])*+"?'
    r"|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[^.=,\[\]{{}}\n]*+){{{_MOST_KEY_PARTS}}}")
_SYNTAX_HINTS = (
    ("[“”„‘’]", 'Use straight quotes (").'),
    (r"=\s*-?\d+,\d", "Write decimals with a point, and lists in [brackets]."),
    (r'"[^"]*\\', "Write a Windows path with / or in 'single quotes'."),
    (r"=\s*(?i:true|false|yes|no)\b", "Write true or false, in lower case."),
    (r"=\s*-?[\d.]+\s*[^\W\deE]", "Write the number alone: its unit is in the key's name."),
    (r"[=\[,]\s*-?(\.\d|\d+\.(?!\d)|0\d)", "Write numbers like 0.5 or 5, not .5, 5. or 05."),
    (r"=\s*[^\W\d]", 'Put text in "quotes".'),
    (r"^\s*(;|//|%)", "Start a comment with #."),
    (r"^[^=\[]*$", "Write `key = value`, or start a comment with #."),
)


class ModelError(InputError):
    """`faults` holds (key path, message) pairs. List positions in a path count from 0."""

    def __init__(self, source: str, faults: Sequence[Fault]) -> None:
        self.source, self.faults = source, tuple(faults)
        lines = fault_lines(faults)
        if len(lines) == 1:
            super().__init__(f"{source}: {lines[0]}")
            return
        least = "at least " if len(faults) >= _MOST_FAULTS else ""
        if len(lines) > _FAULTS_SHOWN:
            lines[_FAULTS_SHOWN:] = [f"... and {least}{len(lines) - _FAULTS_SHOWN} more."]
        super().__init__("\n  ".join([f"{source} has {least}{len(faults)} faults:", *lines]))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.source, self.faults)


def fault_lines(faults: Iterable[Fault]) -> list[str]:
    return [f"{key_name(path)}: {message}" if path else message for path, message in faults]


def key_name(path: KeyPath) -> str:
    """("samples", 0, "name") reads `samples[1].name`: people count from 1."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")


def load_model(path: Path | str, model: type[Model]) -> Model:
    return validate_model(load_toml(path), model, str(path))


def load_toml(path: Path | str) -> dict[str, Any]:
    """The file's tables as they stand, for a caller that adds to them before `validate_model`."""
    text = read_text(Path(path), LIMIT_BYTES, "a TOML file")
    # macOS may store an accent apart from its letter, and equal names would then differ.
    text = unicodedata.normalize("NFC", text)
    _require_modest(path, _QUOTED.sub('""', text))
    # Text copied from a web page or a mail has spaces that only look like spaces.
    text = re.sub(
        f"{_QUOTED.pattern}|([{_ODD_SPACES}])", lambda m: " " if m[1] else m[0], text, flags=re.DOTALL
    )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests its lists or tables too deeply.") from None
    except ValueError as error:
        lines, place = text.split("\n"), re.search(r"line (\d+), column", str(error))
        row = int(place[1]) - 1 if place else len(lines) - 1
        raise InputError(_syntax_message(path, row, lines[row][:1000], error)) from None


def _require_modest(path: Path | str, unquoted: str) -> None:
    if _LONG_KEY.search(unquoted):
        raise InputError(f"{path} has a key of over {_MOST_KEY_PARTS} parts. Is it the right file?")
    keys = unquoted.count("=") + unquoted.count("[") - unquoted.count("[[")
    if keys > _MOST_KEYS or unquoted.count(",") > _MOST_LIST_ENTRIES:
        raise InputError(
            f"{path} has over {_MOST_KEYS:,} keys or {_MOST_LIST_ENTRIES:,} entries of lists. "
            "Is it the right file? If so, split it."
        )


def _syntax_message(path: Path | str, row: int, line: str, error: ValueError) -> str:
    cause = re.sub(r" \(at .*\)", "", str(error))
    if cause.startswith(("Cannot overwrite", "Cannot declare")):
        hint = "This key or table is given twice. Keep one."
    else:
        hint = next((hint for pattern, hint in _SYNTAX_HINTS if line and re.search(pattern, line)), "")
    shown = f" in `{line.strip()[:80]}`" if line.strip() else ""
    return f"{path}, line {row + 1}, is not valid TOML: {cause}{shown}. {hint}".strip()


def validate_model(mapping: Mapping[str, Any], model: type[Model], source: str) -> Model:
    """Check `mapping`, or raise ModelError. Keys and fixed choices may differ in case, spaces and dashes.

    A `format_version` is held against the default of the model's field of that name, or else against 1.
    """
    faults: list[Fault] = []
    tidy = _tidy(mapping, model, (), faults)
    _settle_version(tidy, model, source)
    try:
        checked = model.model_validate(tidy)
    except ValidationError as error:
        told = {path for path, _ in faults}
        faults += [fault for fault in _faults(error, model, tidy) if fault[0] not in told]
    else:
        if not faults:
            return checked
    raise ModelError(source, faults)


def _settle_version(table: dict[str, Any], model: type[BaseModel], source: str) -> None:
    """Refuse a newer format before its keys are judged. A model without the field does not get the key."""
    field = model.model_fields.get("format_version")
    newest = field.default if field and isinstance(field.default, int) else 1
    for key in [key for key in table if _fold(key) == "format_version"]:
        stated = table.pop(key)
        if isinstance(stated, str) and re.fullmatch(r"\d{1,9}", stated):
            stated = int(stated)
        require_known_version(source, stated, newest)
        if field:
            table[key] = int(stated)


def _fold(name: object) -> str:
    return re.sub(r"[\s_-]+", "_", str(name).strip().casefold())


@cache
def allowed_types(annotation: Any) -> list[Any]:
    """The types that an annotation allows, with unions and Annotated unwrapped."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return allowed_types(get_args(annotation)[0])
    if getattr(origin, "__name__", "") in ("Union", "UnionType"):
        return [option for member in get_args(annotation) for option in allowed_types(member)]
    return [annotation]


@cache
def _keys(annotation: Any) -> dict[str, Any]:
    """The keys of the models that an annotation allows, each with its own annotation."""
    models = [o for o in allowed_types(annotation) if not get_origin(o) and hasattr(o, "model_fields")]
    keys: dict[str, Any] = {}
    for model in models:
        for name, field in model.model_fields.items():
            key = field.alias or name
            keys[key] = keys[key] | field.annotation if key in keys else field.annotation
    return keys


def _inner(annotation: Any, part: str | int) -> Any:
    """The annotation of one entry of a model, a mapping or a list."""
    if part in (keys := _keys(annotation)):
        return keys[str(part)]
    for option in allowed_types(annotation):
        members = [member for member in get_args(option) if member is not Ellipsis]
        if members and get_origin(option) is not Literal:
            return members[min(part, len(members) - 1) if isinstance(part, int) else -1]
    return Any


def _tidy(value: Any, annotation: Any, path: KeyPath, faults: list[Fault]) -> Any:
    """Respell keys and choices as the model has them, and note what pydantic would let through."""
    if isinstance(value, Mapping):
        spelling = {_fold(key): key for key in _keys(annotation)}
        table = {}
        for typed, item in value.items():
            key = spelling.get(_fold(typed)) or typed
            if key in table:
                faults.append(((*path, key), f"is given twice, once as {typed!r}. Keep one."))
            table[key] = _tidy(item, _inner(annotation, key), (*path, key), faults)
        return table
    if isinstance(value, list | tuple):
        items = [_tidy(item, _inner(annotation, i), (*path, i), faults) for i, item in enumerate(value)]
        return items if isinstance(value, list) else tuple(items)
    options = allowed_types(annotation)
    if isinstance(value, str) and str not in options:
        choices = [c for option in options if get_origin(option) is Literal for c in get_args(option)]
        return next((c for c in choices if isinstance(c, str) and _fold(c) == _fold(value)), value)
    if isinstance(value, bool) and bool not in options and (int in options or float in options):
        faults.append((path, f"is {_shown(value)}, but must be a number."))
    if isinstance(value, float) and math.isnan(value):
        faults.append((path, "is nan, but must be a number."))
    return value


def _faults(error: ValidationError, model: type[BaseModel], mapping: Mapping[str, Any]) -> Iterator[Fault]:
    messages: dict[KeyPath, list[str]] = {}
    for detail in error.errors(include_url=False):
        if len(messages) >= _MOST_FAULTS:
            break
        path, table = _locate(detail, model, mapping)
        # pydantic counts a list without its faulty entries, and so calls it too short as well.
        if detail["type"] == "too_short" and len(detail["input"]) >= detail["ctx"]["min_length"]:
            continue
        messages.setdefault(path, []).append(_message(detail, path, table, model))
    for path, texts in messages.items():
        # Where a table or a number will do, a table with a faulty key is also told to be a number.
        if texts[0].startswith("is a table") and any(other[:-1] == path for other in messages):
            continue
        # Each member of a union complains on its own.
        first, *others = dict.fromkeys(texts)
        if others and all(", but " in text for text in (first, *others)):
            first = ", or ".join([first[:-1], *(text.split(", but ", 1)[1][:-1] for text in others)]) + "."
        yield path, first


def _locate(detail: ErrorDetails, annotation: Any, value: Any) -> tuple[KeyPath, Any]:
    """The fault's path without pydantic's names for union members, and the annotation of its table."""
    path: list[str | int] = []
    table = annotation
    for position, part in enumerate(detail["loc"], 1):
        in_table = isinstance(value, Mapping) and part in value
        in_list = isinstance(value, list | tuple) and isinstance(part, int) and part < len(value)
        if in_table or in_list:
            value = value[part]
        elif not (detail["type"] == "missing" and position == len(detail["loc"])):
            continue
        path.append(part)
        table, annotation = annotation, _inner(annotation, part)
    return tuple(path), table


def _message(detail: ErrorDetails, path: KeyPath, table: Any, model: type[BaseModel]) -> str:
    kind, text = detail["type"], detail["msg"]
    if kind == "missing":
        return "is missing."
    if kind == "extra_forbidden":
        return f"is not a known key. {_suggestion(str(path[-1]), list(_keys(table)), model)}"
    if kind in ("value_error", "assertion_error"):
        return text.split(", ", 1)[-1]
    if kind in ("list_type", "tuple_type"):
        how = f"head each entry [[{key_name(path)}]]" if isinstance(detail["input"], Mapping) else "use [ ]"
        text = f"must be a list: {how}"
    elif kind in ("model_type", "dict_type", "model_attributes_type"):
        text = f"must be a table, headed [{key_name(path)}]"
    text = re.sub(r"^(Input|String|List|Tuple|Value) should", "must", text)
    text = re.sub(r", unable to parse.*| after validation.*|, got a number.*|valid ", "", text)
    return f"is {_shown(detail['input'])}, but {text[0].lower()}{text[1:]}."


def _suggestion(typed: str, known: Sequence[str], model: type[BaseModel]) -> str:
    key = _fold(typed)
    # TOML puts a key under the last [heading] above it, which surprises people.
    if key not in known and key in _keys(model):
        return "It belongs at the top of the file, above the first [heading]."
    for heading, annotation in _keys(model).items():
        if key in _keys(annotation) or key in _keys(_inner(annotation, 0)):
            return f"It belongs under [{heading}]."
    close = difflib.get_close_matches(key, known, n=1) or [name for name in known if name.startswith(key)]
    return f"Did you mean {close[0]}?" if close else f"The keys here are {', '.join(known)}."


def _shown(value: object) -> str:
    if isinstance(value, Mapping):
        return "a table"
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
