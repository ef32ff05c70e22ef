"""One particle under the five models."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from mps_analysis.figures import style
from mps_analysis.figures.signals import TIME_LABEL, plot_period
from mps_analysis.reproduction.model_comparison import MODEL_LABELS, ModelCase

_DASHES = ((), (1, 1.2), (5, 2), (3, 1.2, 1, 1.2), (2.5, 1.5))


@style.styled
def models_figure(cases: Sequence[ModelCase]) -> Figure:
    figure, panels = style.panel_grid(
        [case.label for case in cases], TIME_LABEL, simulated=True, height_in=2.0
    )
    looks: dict[str, dict[str, Any]] = {
        model: {"color": colour, "dashes": dashes}
        for model, colour, dashes in zip(MODEL_LABELS, style.COLOURS, _DASHES, strict=False)
    }
    for panel, case in zip(panels, cases, strict=True):
        for model, look in looks.items():
            plot_period(panel, case.signals[model], 1e-3, **look)
        panel.set_ylabel("Signal (1/ms)")
    style.legend_below(figure, [(style.key(**look), MODEL_LABELS[model]) for model, look in looks.items()])
    return figure
