"""What the analysis raises and warns of."""

import math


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
