"""What a user may choose about a fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self, get_args

from mps_analysis.compounds import COMPOUNDS
from mps_analysis.dictionary import AUTOMATIC_GRID, Grid
from mps_analysis.dictionary.atlas_axes import HARMONICS
from mps_analysis.drive import Window
from mps_analysis.errors import InputError
from mps_analysis.fitting.known import Known
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.models import MODELS
from mps_analysis.particles import PAPER_MATERIAL, Material
from mps_analysis.plausible import require_plausible
from mps_analysis.signal import Signal

TransferName = Literal["smooth", "free", "shared", "delay", "flat"]
Method = Literal["joint", "alternating"]
USUAL_THRESHOLD = 15.0
_FEWEST_DRAWS, _MOST_DRAWS = 40, 5000
_PAPERS_LAST_HARMONIC = 101


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """How to fit.

    transfer: the form of H. `smooth` is smooth in frequency, as far as the data allow; `free` is one complex
        number for each harmonic of each drive; `shared` one for each frequency; `delay` one real gain and one
        delay; `flat` is 1, and a `MeasuredTransfer` is as given, so both leave only the amount to fit. None
        is `flat` for calibrated signals, and otherwise `smooth`, or `free` in the paper's method.
    method, iterations: `joint`, or the paper's `alternating` with its number of rounds.
    fundamental: fit the first harmonic too. None does so for calibrated signals, and where there is no other.
    grid: by default the fit lays one around the tracer. Any other is kept. A given grid, a `free` H and
        `alternating` each ask for the paper's method, unless H is `smooth`.
    material, model: the particles' `Material`, and the model's name, as in `simulate`.
    window: the periods to model. None takes each signal's own, or the steady state where it states none.
    threshold, highest_harmonic: the signal-to-background ratio that a harmonic needs, and the last one to
        use. None is 49, or 101 in the paper's method.
    sample_gains: give each sample a gain near 1, for errors of pipetting and position.
    sample_viscosities: let each sample's viscosity differ a little from the stated one. None does so, except
        in the paper's method.
    as_stated: take every label, unit and phase as stated, however odd it looks, and leave no vial out for it.
    known: what is `Known` beforehand.
    draws: how many random draws back the intervals. 0 gives no intervals.
    """

    transfer: TransferName | MeasuredTransfer | None = None
    method: Method = "joint"
    window: Window | None = None
    threshold: float = USUAL_THRESHOLD
    highest_harmonic: int | None = None
    sample_gains: bool = True
    sample_viscosities: bool | None = None
    grid: Grid = AUTOMATIC_GRID
    material: Material = PAPER_MATERIAL
    model: str = "coupled"
    draws: int = 200
    iterations: int = 2000
    fundamental: bool | None = None
    as_stated: bool = False
    known: Known = Known()  # noqa: RUF009

    def __post_init__(self) -> None:
        if not isinstance(self.transfer, MeasuredTransfer | None):
            _require_choice("transfer", self.transfer, get_args(TransferName))
        _require_choice("method", self.method, get_args(Method))
        _require_choice("model", self.model, tuple(MODELS))
        if not (math.isfinite(self.threshold) and self.threshold >= 0):
            raise InputError(f"The threshold is {self.threshold:g}, but must be a finite number, 0 or more.")
        if self.last_harmonic < 2:
            raise InputError(f"The highest harmonic is {self.highest_harmonic}, but must be at least 2.")
        require_plausible("highest harmonic", self.last_harmonic)
        if self.transfer == "smooth" and self.method == "alternating":
            raise InputError("The alternating method fits no smooth transfer function. Use “transfer” free.")
        if self.draws != 0 and not _FEWEST_DRAWS <= self.draws <= _MOST_DRAWS:
            raise InputError(
                f"The number of draws is {self.draws}, but must be {_FEWEST_DRAWS} to {_MOST_DRAWS}, "
                "or 0 for no intervals."
            )
        if self.iterations < 1:
            raise InputError(f"The number of iterations is {self.iterations}, but must be at least 1.")

    @property
    def is_papers(self) -> bool:
        """Whether they ask for the paper's method."""
        is_asked = self.transfer == "free" or self.method == "alternating" or not self.grid.automatic
        return is_asked and self.transfer != "smooth"

    @property
    def is_grid_open(self) -> bool:
        """Whether the fit lays its own."""
        return self.grid.automatic and not self.is_papers

    @property
    def last_harmonic(self) -> int:
        usual = _PAPERS_LAST_HARMONIC if self.is_papers else int(HARMONICS[-1])
        return usual if self.highest_harmonic is None else self.highest_harmonic

    def settled(self, signals: Sequence[Signal]) -> Self:
        """With the defaults filled in, and with no earlier fit's grid."""
        is_calibrated = all(signal.calibrated for signal in signals)
        has_overtones = any((signal.harmonics > 1).any() for signal in signals)
        unstated: TransferName = "flat" if is_calibrated else "free" if self.is_papers else "smooth"
        material, known = self._stated_material()
        return replace(
            self,
            material=material,
            known=known,
            transfer=self.transfer or unstated,
            fundamental=(is_calibrated or not has_overtones)
            if self.fundamental is None
            else self.fundamental,
            highest_harmonic=self.last_harmonic,
            sample_viscosities=not self.is_papers
            if self.sample_viscosities is None
            else self.sample_viscosities,
            grid=AUTOMATIC_GRID if self.grid.automatic else self.grid,
        )

    def _stated_material(self) -> tuple[Material, Known]:
        """An Ms counts as given wherever it was set, unless an earlier fit set it."""
        material, known = self.material, self.known
        usual_a_m = COMPOUNDS[known.compound].usual_saturation_a_m
        if not material.is_fitted and material.saturation_a_m not in (
            usual_a_m,
            PAPER_MATERIAL.saturation_a_m,
        ):
            known = replace(known, saturation_a_m=material.saturation_a_m)
        if material.is_fitted:
            material = Material(damping=material.damping, gyromagnetic_rad_s_t=material.gyromagnetic_rad_s_t)
        return replace(material, saturation_a_m=known.saturation_a_m or usual_a_m), known

    @property
    def transfer_name(self) -> str:
        return "measured" if isinstance(self.transfer, MeasuredTransfer) else self.transfer or "auto"


def _require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"The {name} is {value!r}, but must be one of {', '.join(choices)}.")
