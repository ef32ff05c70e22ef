"""What the analysis raises and warns of."""

import math
from typing import Self

COLDEST_K = 100


class Remark(str):
    """A sentence for people, with a `kind` for programs, so that nothing need branch on its wording."""

    kind: str

    def __new__(cls, text: str, kind: str = "") -> Self:
        remark = super().__new__(cls, text)
        remark.kind = kind
        return remark


def kind_of(said: str | BaseException) -> str:
    """Of a remark, or of an error or a warning that was raised with one. Plain text has the kind ""."""
    text = next(iter(said.args), "") if isinstance(said, BaseException) else said
    return text.kind if isinstance(text, Remark) else ""


class InputError(ValueError):
    """An input was refused. The message names the value, the limit and the way out."""


class SolverError(RuntimeError):
    """A solution did not converge or blew up, so no numbers are returned."""


class DataWarning(UserWarning):
    """A result was computed, but something limits how far it can be trusted."""


def require_positive(name: str, value: float, unit: str = "") -> None:
    """Refuse a value that is not a finite number above zero. Pass it in the unit that people read."""
    if not (math.isfinite(value) and value > 0):
        raise InputError(f"{name} is {f'{value:g} {unit}'.strip()}, but must be a finite number above 0.")


def require_kelvin(temperature_k: float) -> None:
    """Refuse what is most likely in °C."""
    require_positive("The temperature", temperature_k, "K")
    if temperature_k < COLDEST_K:
        raise InputError(
            f"The temperature is {temperature_k:g} K, but must be at least {COLDEST_K}. Is it °C? "
            "Give it in kelvin."
        )
