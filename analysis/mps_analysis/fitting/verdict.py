"""The one verdict on a fit, for every front: the likeliest cause of trouble, and then how close it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from mps_analysis.blind_errors import BlindError
from mps_analysis.errors import InputError, Remark, kind_of

# Kinds of warning that explain others, the likeliest first. After a slip no number holds, and after any
# spoiling one no size.
SLIPS = ("outdated", "unit", "convention", "label")
_SPOILING = (*SLIPS, "contradiction", "underdetermined", "grid", "beyond the solver")
CAUSES = (
    *_SPOILING,
    "mass",
    "known",
    "left-out",
    "rejected",
    "absent",
    "gain",
    "copy",
    "weak",
    "solver",
    "search",
)
_CLOSE_RESIDUAL, POOR_RESIDUAL, _USELESS_RESIDUAL = 0.02, 0.05, 0.1
UNRELIABLE_ERROR = 0.25


@dataclass(frozen=True)
class Verdict:
    """`kind` is that of the warning that it opens with, or else close, fair, poor or unreliable."""

    level: Literal["good", "info", "caution"]
    kind: str
    text: str
    has_sizes: bool = True  # Whether any size may be quoted.

    @property
    def has_predictions(self) -> bool:
        return self.kind not in SLIPS

    def require_predictions(self) -> None:
        """Every way to a predicted or estimated number passes here."""
        if not self.has_predictions:
            raise InputError(Remark(f"This fit gives no numbers. {self.text}", self.kind))

    def require_sizes(self) -> None:
        """And every way to what rests on the particles themselves."""
        if not self.has_sizes:
            raise InputError(Remark(f"This fit says nothing of its particles. {self.text}", self.kind))


STATED = Verdict("info", "stated", "The particles are as a tracer file states them, and have no intervals.")


def judge(
    residual: float, noise_ratio: float | None, warnings: Sequence[str], blind_errors: Sequence[BlindError]
) -> Verdict:
    noise = "" if noise_ratio is None else f", which is {noise_ratio:.1f} times the noise"
    grade = "poor" if residual > POOR_RESIDUAL else "fair" if residual > _CLOSE_RESIDUAL else "close"
    has_misfit = any(kind_of(each) == "residual" for each in warnings)
    grade = "fair" if grade == "close" and has_misfit else grade
    closeness = f"residual is {float(f'{100 * residual:.2g}'):g}% of the signal{noise}."
    cause = next((text for kind in CAUSES for text in warnings if kind_of(text) == kind), None)
    if cause and kind_of(cause) in _SPOILING:
        return Verdict("caution", kind_of(cause), f"{cause} The {closeness} No size is given.", False)
    text, has_sizes = f"The fit is {grade}: its {closeness}", residual <= _USELESS_RESIDUAL
    usual = [each for each in blind_errors if each.is_inside or each.by == "viscosity"]
    worst = max(usual, key=lambda each: each.overall, default=None)
    if worst and worst.overall > UNRELIABLE_ERROR:
        where = "within" if worst.is_inside else "beyond"
        text += f" Do not rely on predictions {where} the fitted range of {worst.by}: "
        text += f"such values were missed by {worst.overall:.0%} when left out."
        grade = "unreliable"
    if cause:
        return Verdict("caution", kind_of(cause), f"{cause} {text}", has_sizes)
    if grade == "close":
        return Verdict("good", grade, text)
    return Verdict("info" if grade in ("close", "fair") else "caution", grade, text, has_sizes)
