"""What a user may choose about a fit."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from mps_analysis.dictionary import PAPER_GRID, Grid
from mps_analysis.drive import Window
from mps_analysis.errors import InputError
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.models import MODEL_NAMES
from mps_analysis.particles import PAPER_MATERIAL, Material
from mps_analysis.plausible import require_plausible

TransferName = Literal["free", "shared", "delay"]
Method = Literal["joint", "alternating"]
_FEWEST_DRAWS, _MOST_DRAWS = 40, 5000


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """How to fit.

    transfer: the form of H. `free` is one complex number for each harmonic of each drive; `shared` one for
        each frequency; `delay` one real gain and one delay; a `MeasuredTransfer` leaves only a gain to fit.
    window: the periods to model. None takes each signal's own, or the steady state where it states none.
    threshold: the signal-to-background ratio that a harmonic needs.
    sample_gains: give each sample a gain near 1, for errors of pipetting and position.
    sample_viscosities: let each sample's viscosity differ a little from the stated one.
    draws: how many refits of perturbed data back the intervals. 0 gives no intervals.
    iterations: of the alternating method.
    """

    transfer: TransferName | MeasuredTransfer = "free"
    method: Method = "joint"
    window: Window | None = None
    threshold: float = 15.0
    highest_harmonic: int = 101
    sample_gains: bool = True
    sample_viscosities: bool = False
    grid: Grid = PAPER_GRID
    material: Material = PAPER_MATERIAL
    model: str = "coupled"
    draws: int = 200
    iterations: int = 2000

    def __post_init__(self) -> None:
        if not isinstance(self.transfer, MeasuredTransfer):
            _require_choice("transfer", self.transfer, get_args(TransferName))
        _require_choice("method", self.method, get_args(Method))
        _require_choice("model", self.model, tuple(MODEL_NAMES))
        if not (math.isfinite(self.threshold) and self.threshold >= 0):
            raise InputError(f"The threshold is {self.threshold:g}, but must be a finite number, 0 or more.")
        if self.highest_harmonic < 2:
            raise InputError(f"The highest harmonic is {self.highest_harmonic}, but must be at least 2.")
        require_plausible("highest harmonic", self.highest_harmonic)
        if self.draws != 0 and not _FEWEST_DRAWS <= self.draws <= _MOST_DRAWS:
            raise InputError(
                f"The number of draws is {self.draws}, but must be {_FEWEST_DRAWS} to {_MOST_DRAWS}, "
                "or 0 for no intervals."
            )
        if self.iterations < 1:
            raise InputError(f"The number of iterations is {self.iterations}, but must be at least 1.")

    @property
    def transfer_name(self) -> str:
        return "measured" if isinstance(self.transfer, MeasuredTransfer) else self.transfer


def _require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"The {name} is {value!r}, but must be one of {', '.join(choices)}.")
