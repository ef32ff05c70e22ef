"""How a validation came out, in two numbers and a judgement."""

from dataclasses import dataclass
from typing import Literal

from mps_analysis.fitting.verdict import POOR_RESIDUAL, UNRELIABLE_ERROR
from mps_analysis.validation.leave_out import Validation

# The worst that the paper saw on real tracers.
_ACCEPTABLE_NRMSE_PERCENT = 3.5


@dataclass(frozen=True)
class Score:
    """The worst errors of the model and of plain interpolation, both by one `measure`."""

    kind: Literal["noise", "unreliable", "beaten", "shape", "rough", "good"]
    measure: str
    model_percent: float
    line_percent: float | None

    @property
    def is_beaten(self) -> bool:
        return self.line_percent is not None and self.line_percent <= self.model_percent

    @property
    def level(self) -> Literal["good", "info", "caution"]:
        return "good" if self.kind == "good" else "info" if self.kind == "rough" else "caution"


def score_of(validation: Validation) -> Score:
    return _of_loops(validation) if validation.fit.options.fundamental else _of_overtones(validation)


def _of_loops(validation: Validation) -> Score:
    """The NRMSE leaves out the fundamental, which is most of a loop."""
    folds = validation.left_out
    worst = max(fold.error_percent for fold in folds)
    lines = [error for fold in folds if (error := fold.interpolation_error_percent) is not None]
    errors = "of the loops", worst, max(lines, default=None)
    if worst > 100 * UNRELIABLE_ERROR:
        return Score("unreliable", *errors)
    if lines and max(lines) <= worst:
        return Score("beaten", *errors)
    return Score("rough" if worst > 100 * POOR_RESIDUAL else "good", *errors)


def _of_overtones(validation: Validation) -> Score:
    """Judged after rescaling, since no method can foresee how a vial was pipetted."""
    worst = validation.worst_rescaled_nrmse_percent
    line = validation.worst_rescaled_interpolation_nrmse_percent
    errors = "of peak-to-peak", worst, line
    if all(fold.is_mostly_noise for fold in validation.left_out):
        return Score("noise", *errors)
    if worst > _ACCEPTABLE_NRMSE_PERCENT:
        return Score("unreliable", *errors)
    if line is not None and line <= worst:
        return Score("beaten", *errors)
    return Score("shape" if validation.worst_nrmse_percent > _ACCEPTABLE_NRMSE_PERCENT else "good", *errors)
