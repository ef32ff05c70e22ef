"""Writing TOML, also over an earlier text whose comments and order are kept."""

import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError


def edited(text: str, values: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> str:
    """A text that holds just `values`. Keys that only spell out their `defaults` stay."""
    plain = tomlkit.dumps(values)
    if not text.strip():
        return plain
    wanted = tomllib.loads(plain)
    # Beside dotted keys such as `simulated.iron_mg`, tomlkit may fail or put a new key into the wrong table.
    # The values matter more than the places of the comments.
    with suppress(TOMLKitError, ValueError, LookupError):
        document = tomlkit.parse(text)
        _update(document, wanted, defaults or {})
        if _holds(tomllib.loads(result := tomlkit.dumps(document)), wanted):
            return result
    comments = [line for line in text.splitlines() if line.lstrip().startswith("#")]
    return "\n".join([*comments, plain])


def _holds(found: Any, wanted: Any) -> bool:
    if isinstance(found, dict) and isinstance(wanted, dict):
        return all(_holds(found.get(key), value) for key, value in wanted.items())
    if isinstance(found, list) and isinstance(wanted, list):
        return len(found) == len(wanted) and all(map(_holds, found, wanted))
    return bool(found == wanted)


def _update(table: Any, values: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
    for key in [key for key in table if key not in values]:
        if isinstance(table[key], dict) and isinstance(defaults.get(key), dict):
            _update(table[key], {}, defaults[key])
        elif key not in defaults or table[key] != defaults[key]:
            del table[key]
    for key, value in values.items():
        old = table.get(key)
        if isinstance(old, dict) and isinstance(value, dict):
            _update(old, value, defaults.get(key) or {})
        elif _are_tables(old) and _are_tables(value):
            _update_list(old, value, defaults.get(key) or [{}] * len(value))
        elif old != value:
            table[key] = value


def _are_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, dict) for each in value)


def _update_list(tables: Any, values: list[dict[str, Any]], defaults: list[dict[str, Any]]) -> None:
    """A comment stays with the sample of its name, where only others were removed."""
    names = {each.get("name") for each in values}
    for place in reversed(range(len(tables))):
        if len(tables) > len(values) and tables[place].get("name") not in names:
            del tables[place]
    while len(tables) > len(values):
        del tables[len(tables) - 1]
    for table, each, own_defaults in zip(tables, values, defaults, strict=False):
        _update(table, each, own_defaults)
    for each in values[len(tables) :]:
        tables.append(each)
