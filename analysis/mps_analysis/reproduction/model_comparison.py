"""The paper's particle under five models, and whether what the paper says of them holds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.drive import Drive
from mps_analysis.metrics import one_period
from mps_analysis.reproduction.synthetic import VISCOSITIES_PA_S, particle_signal
from mps_analysis.signal import Signal

MODEL_LABELS = {
    "coupled": "Coupled Brown-Néel",
    "langevin": "Langevin",
    "brown": "Brown",
    "neel-aligned": "Aligned Néel",
    "neel-blocked": "Blocked Néel",
}
_NEEL = ("neel-aligned", "neel-blocked")


@dataclass(frozen=True, eq=False)
class ModelCase:
    drive: Drive
    viscosity_pa_s: float
    signals: dict[str, Signal]

    @property
    def label(self) -> str:
        return f"{self.drive.label}, {self.viscosity_pa_s * 1e3:g} mPa s"

    def peak(self, model: str) -> float:
        """As a multiple of the Langevin model's."""
        return float(self._period(model).max() / self._period("langevin").max())

    def delay_percent(self, model: str) -> float:
        """Of the peak after the field's rising zero crossing, in % of the period. A lead is negative."""
        period = self._period(model)
        # Without the fundamental a weak signal has lobes of equal height, so look near that crossing only.
        near = np.arange(-len(period) // 16, len(period) // 4)
        top = int(near[period[near].argmax()])
        before, here, after = period.take([top - 1, top, top + 1], mode="wrap")
        place = top + (before - after) / (2 * (before - 2 * here + after))
        return float(100 * place / len(period))

    def _period(self, model: str) -> FloatArray:
        return one_period(self.signals[model].harmonics, self.signals[model].values)


def compare_models() -> list[ModelCase]:
    return [
        ModelCase(
            drive, viscosity, {model: particle_signal(viscosity, drive, model) for model in MODEL_LABELS}
        )
        for drive in (Drive(250, 10e-3), Drive(1000, 10e-3))
        for viscosity in (VISCOSITIES_PA_S[0], VISCOSITIES_PA_S[-1])
    ]


def _others(model: str) -> list[str]:
    return [other for other in MODEL_LABELS if other != model]


# The paper describes this figure in words only.
CLAIMS: dict[str, Callable[[ModelCase], bool]] = {
    "The two Néel models lag alike (within 1% of the period)": lambda case: (
        np.ptp([case.delay_percent(model) for model in _NEEL]).item() < 1
    ),
    "Their peaks differ (by more than 10%)": lambda case: (
        abs(case.peak(_NEEL[0]) / case.peak(_NEEL[1]) - 1) > 0.1
    ),
    "Brown has the lowest peak": lambda case: case.peak("brown") < min(map(case.peak, _others("brown"))),
    "Brown lags most": lambda case: (
        case.delay_percent("brown") > max(map(case.delay_percent, _others("brown")))
    ),
    "The coupled model lags less than Brown and both Néel models": lambda case: (
        case.delay_percent("coupled") < min(map(case.delay_percent, ("brown", *_NEEL)))
    ),
}
