"""Options that several commands share, declared once."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

Command: TypeAlias = Callable[..., None]


def option_group(parameter: str, options: Mapping[str, Any]) -> Callable[[Command], Command]:
    """A decorator that swaps a command's `parameter` for `options`, which map names to typer annotations.

    The command gets a dict of those that were given.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathering(**arguments: Any) -> None:
            given = {name: value for name in options if (value := arguments.pop(name)) is not None}
            command(**arguments, **{parameter: given})

        keyword = inspect.Parameter.KEYWORD_ONLY
        added = [
            inspect.Parameter(name, keyword, default=None, annotation=kind) for name, kind in options.items()
        ]
        parameters = [
            each
            for own in inspect.signature(command).parameters.values()
            for each in (added if own.name == parameter else [own.replace(kind=keyword)])
        ]
        gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathering.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathering

    return decorate
