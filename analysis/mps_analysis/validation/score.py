"""How a validation came out, in two numbers and a judgement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from mps_analysis.fitting.verdict import POOR_RESIDUAL, UNRELIABLE_ERROR
from mps_analysis.validation.leave_out import Validation

# The worst that the paper saw on real tracers.
_ACCEPTABLE_NRMSE_PERCENT = 3.5


@dataclass(frozen=True)
class Score:
    """The worst errors of the model and of plain interpolation, both by one `measure`.

    Interpolation was the closer in `line_wins` of the `cases` that it could predict.
    """

    measure: str
    model_percent: float
    line_percent: float | None
    line_wins: int
    cases: int
    kind: Literal["noise", "unreliable", "beaten", "shape", "rough", "good"] = "good"

    @property
    def is_beaten(self) -> bool:
        """At its worst, or in most cases: one poor extrapolation of the line must not hide the rest."""
        is_worse = self.line_percent is not None and self.line_percent <= self.model_percent
        return is_worse or 2 * self.line_wins > self.cases

    @property
    def level(self) -> Literal["good", "info", "caution"]:
        return "good" if self.kind == "good" else "info" if self.kind == "rough" else "caution"


def score_of(validation: Validation) -> Score:
    """Overtones are judged after rescaling, since no method can foresee how a vial was pipetted.

    Loops are judged whole: the NRMSE leaves out the fundamental, which is most of a loop.
    """
    folds, of_loops = validation.left_out, validation.fit.options.fundamental
    if of_loops:
        score = _counted("of the loops", [(f.error_percent, f.interpolation_error_percent) for f in folds])
    else:
        errors = [
            (f.rescaled_nrmse_percent, f.rescaled_interpolation_nrmse_percent) for f in validation.telling
        ]
        score = _counted("of peak-to-peak", errors)
    if not of_loops and all(fold.is_mostly_noise for fold in folds):
        return replace(score, kind="noise")
    if score.model_percent > (100 * UNRELIABLE_ERROR if of_loops else _ACCEPTABLE_NRMSE_PERCENT):
        return replace(score, kind="unreliable")
    if score.is_beaten:
        return replace(score, kind="beaten")
    if of_loops and score.model_percent > 100 * POOR_RESIDUAL:
        return replace(score, kind="rough")
    if not of_loops and validation.worst_nrmse_percent > _ACCEPTABLE_NRMSE_PERCENT:
        return replace(score, kind="shape")
    return score


def _counted(measure: str, errors: Sequence[tuple[float, float | None]]) -> Score:
    """Each pair is of the model and of the line."""
    both = [(model, line) for model, line in errors if line is not None]
    return Score(
        measure,
        model_percent=max(model for model, _ in errors),
        line_percent=max((line for _, line in both), default=None),
        line_wins=sum(line < model for model, line in both),
        cases=len(both),
    )
