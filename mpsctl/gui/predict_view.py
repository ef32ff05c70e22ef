"""A viscosity slider, and the signal that the fit predicts for it."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import QLineEdit, QSlider, QWidget

from mps_analysis.drive import Drive
from mps_analysis.errors import COLDEST_K
from mps_analysis.fitting import Fit
from mps_analysis.glycerol import mixture_vol_percent
from mps_analysis.signal import Signal as Predicted
from mpsctl.gui.logic.draft import as_text, typed_number
from mpsctl.gui.logic.prediction import SHOWN, Predictor, offered_drives
from mpsctl.gui.plots import ChartGrid
from mpsctl.gui.session import Session
from mpsctl.gui.widgets import Chooser, card, column, having, label, restyle, row, say

_STEPS = 1000
_HELD = "H stays as fitted."


class PredictView(QWidget):
    drawn = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._fit: Fit | None = None
        self._drive: Drive | None = None
        self._predictor: Predictor | None = None
        self.predicted: Predicted | None = None
        self._viscosity_pa_s = 5e-3
        self._is_due = self._is_solving = False
        self.plots = ChartGrid(1, 2, is_live=True)
        self.slider = having(
            QSlider(Qt.Orientation.Horizontal), maximum=_STEPS, pageStep=50, accessibleName="Viscosity"
        )
        self.slider.valueChanged.connect(self._on_slide)
        self.viscosity = having(QLineEdit(), maximumWidth=120, accessibleName="Viscosity in mPa s")
        self.viscosity.setProperty("role", "reading")
        self.viscosity.editingFinished.connect(self._on_viscosity)
        self.temperature = having(QLineEdit(), maximumWidth=70, accessibleName="Temperature in K")
        self.temperature.editingFinished.connect(self._solve)
        self.shown = Chooser("What to show", self._solve, SHOWN)
        self._runs: Sequence[Path] = ()
        self.liquid, self.remark = label(role="hint", wrap=True), label(role="hint", wrap=True)
        viscosity = (self.viscosity, label("mPa s", "lead"), (self.slider, 1))
        choices = row(*viscosity, label("at"), self.temperature, label("K"), self.shown)
        self._controls = card(choices, self.liquid, self.remark, gap=3)
        self.setLayout(column((self.plots, 1), self._controls))
        session.jobs_changed.connect(self._follow_jobs)
        # A drag moves the slider far more often than a plot can be drawn.
        session.ticked.connect(self._draw)

    def show_fit(
        self, fit: Fit | None, drive: Drive | None, otherwise: str, runs: Sequence[Path] = ()
    ) -> None:
        self._runs = runs
        if fit and not fit.verdict.has_predictions:
            otherwise, fit = fit.verdict.text, None
        if fit and fit is not self._fit:
            self.temperature.setText(as_text(fit.temperature_k))
        self._fit, self._drive, self._predictor, self.predicted = fit, drive, None, None
        self._is_solving = False
        is_fitted = fit is not None and drive in offered_drives(fit)
        self._controls.setVisible(is_fitted)
        if is_fitted:
            self._solve()
        else:
            self._session.cancel("curve")
            self.plots.clear("The fit could not use this drive. Choose another." if fit else otherwise)

    def _solve(self) -> None:
        fit, drive, kelvin = self._fit, self._drive, typed_number(self.temperature.text(), "temperature_k")
        if not (fit and drive in offered_drives(fit) and drive):
            return
        if not (isinstance(kelvin, int | float) and COLDEST_K <= kelvin < math.inf):
            self._refuse(self.temperature, f"The temperature must be a number of {COLDEST_K} K or more.")
            return
        restyle(self.temperature, tone="")
        self.temperature.setText(as_text(kelvin))
        shown = self.shown.currentText()
        if self._predictor and (self._predictor.temperature_k, self._predictor.shown) == (kelvin, shown):
            return
        self._predictor, self.predicted, self._is_solving = None, None, False
        predictor = Predictor(fit, drive, float(kelvin), shown, self._runs)
        if predictor.is_held:
            self._session.cancel("curve")
            self._use(predictor)
        else:
            self._session.compute("curve", "Solving the particles", predictor.solved, self._use)
            self._is_solving = True
            self.plots.clear("Solving the fitted particles…")

    def _follow_jobs(self) -> None:
        if self._is_solving and not self._session.is_working("curve"):
            self._is_solving = False
            self.plots.clear("Nothing was solved. Enter the temperature again to retry.")

    def _use(self, predictor: Predictor) -> None:
        self._predictor, self._is_solving = predictor, False
        low, high = predictor.range_pa_s
        if self.viscosity.isModified():  # It was typed during the solving.
            self._on_viscosity()
        else:
            self._move_to(min(max(self._viscosity_pa_s, low), high))

    def _on_slide(self, step: int) -> None:
        if self._predictor:
            low, high = self._predictor.range_pa_s
            rounded = float(f"{low * (high / low) ** (step / _STEPS):.3g}")
            self._set(min(max(rounded, low), high))

    def _on_viscosity(self) -> None:
        if not self._predictor:
            return
        typed = typed_number(self.viscosity.text(), "viscosity_mpa_s")
        low, high = self._predictor.range_pa_s
        if isinstance(typed, int | float) and low <= typed / 1e3 <= high:
            self._move_to(typed / 1e3)
        else:
            self._refuse(self.viscosity, f"The viscosity must be from {low * 1e3:g} to {high * 1e3:g} mPa s.")

    def _refuse(self, editor: QLineEdit, text: str) -> None:
        restyle(editor, tone="fault")
        say(self.remark, text, "fault")

    def _move_to(self, viscosity_pa_s: float) -> None:
        assert self._predictor
        low, high = self._predictor.range_pa_s
        with QSignalBlocker(self.slider):
            self.slider.setValue(round(_STEPS * math.log(viscosity_pa_s / low, high / low)))
        self._set(viscosity_pa_s)

    def _set(self, viscosity_pa_s: float) -> None:
        self._viscosity_pa_s, self._is_due = viscosity_pa_s, True
        self.viscosity.setText(as_text(viscosity_pa_s * 1e3))
        restyle(self.viscosity, tone="")

    def _draw(self) -> None:
        if not (self._is_due and (predictor := self._predictor)):
            return
        self._is_due = False
        if predictor.tracer:
            charts, numbers, cautions = predictor.of_the_particles(self._viscosity_pa_s)
            self.plots.draw(lambda: charts)
            self.liquid.setText(numbers)
            basis = f"A model's prediction, {predictor.tracer.basis}."
            say(self.remark, " ".join([basis, *cautions]), "warning" if cautions else "")
        else:
            self._draw_signal(predictor)
        self.drawn.emit()

    def _draw_signal(self, predictor: Predictor) -> None:
        self.predicted = predicted = predictor.at(self._viscosity_pa_s)
        self.plots.draw(partial(predictor.charts, predicted))
        kelvin, verdict = predictor.temperature_k, predictor.fit.verdict
        percent = mixture_vol_percent(self._viscosity_pa_s, kelvin)
        mixture = "" if percent is None else f"As viscous as {percent:.1f}% glycerol at {kelvin:g} K. "
        self.liquid.setText(
            mixture + (_HELD if predictor.fit.signals and kelvin != predictor.fit.temperature_k else "")
        )
        if doubts := [*([verdict.text] if verdict.level == "caution" else []), *predicted.warnings]:
            say(self.remark, " ".join(doubts), "warning")
        else:
            within = "Within what was measured. " if predictor.fit.signals else ""
            tone = "good" if verdict.level == "good" else ""
            say(self.remark, f"{within}{verdict.text}", tone)
