"""The one verdict on a fit, which every front shows."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Verdict:
    level: Literal["good", "info", "caution"]
    kind: str
    text: str


def judge(residual: float, noise_ratio: float | None, is_underdetermined: bool) -> Verdict:
    noise = "" if noise_ratio is None else f", which is {noise_ratio:.1f} times the noise"
    said = f"its residual is {100 * residual:.2g}% of the signal{noise}."
    if residual > 0.05:
        return Verdict("caution", "poor", f"The fit is poor: {said}")
    if is_underdetermined:
        return Verdict("caution", "underdetermined", f"The fit proves nothing, though {said}")
    if residual > 0.02:
        return Verdict("info", "fair", f"The fit is fair: {said}")
    return Verdict("good", "close", f"The fit is close: {said}")
