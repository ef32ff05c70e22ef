"""Any result as a script may want it: as the JSON that the command line prints, a table or a page."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from types import GenericAlias
from typing import TYPE_CHECKING, Any

from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit
from mps_analysis.properties.kinds import Property
from mps_analysis.signal import Signal
from mps_analysis.validation.leave_out import Validation
from mpsctl.display.blocks import FigureFormat, Plot, View, as_plain_json
from mpsctl.display.plots import NO_CHOICE, Choice
from mpsctl.exchange.trace import TraceHarmonics
from mpsctl.views import (
    advice,
    catalogue,
    comparison,
    estimates,
    fit_rows,
    fitted,
    measurement,
    modes,
    properties,
    report,
    scans,
    signals,
    validation,
)
from mpsctl.views.appending import write_estimates
from mpsctl.views.html import write_page
from mpsctl.workflows.catalogue import Catalogue
from mpsctl.workflows.comparison import SideBySide
from mpsctl.workflows.fit_each import FittedInput
from mpsctl.workflows.measure import Result
from mpsctl.workflows.modes.summary import Summary
from mpsctl.workflows.predict import Prediction
from mpsctl.workflows.scan import Scan
from mpsctl.workflows.sensing import Advice, Estimate
from mpsctl.workflows.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A result that comes in lists is keyed as list[kind].
VIEWS: dict[Any, Callable[..., View]] = {
    list[Signal]: signals.signals_view,
    list[Fit]: fitted.fits_view,
    list[Validation]: validation.validations_view,
    list[Prediction]: signals.predictions_view,
    list[Estimate]: estimates.estimates_view,
    list[Property]: properties.properties_view,
    list[FittedInput]: fit_rows.each_view,
    Catalogue: catalogue.catalogue_view,
    Scan: scans.scan_view,
    TraceHarmonics: signals.trace_view,
    Advice: advice.advice_view,
    SideBySide: comparison.comparison_view,
    Summary: modes.summary_view,
    Result: measurement.result_view,
    Study: report.study_view,
}
_WITH_A_CHOICE = (list[Fit], list[Validation], Study)


def _view_of(result: Any, choice: Choice = NO_CHOICE) -> View:
    kind: Any = type(result)
    if kind not in VIEWS:
        result = list(result) if isinstance(result, list | tuple) else [result]
        kinds = {GenericAlias(list, type(item)) for item in result}
        if len(kinds) != 1 or not kinds <= VIEWS.keys():
            found = " and ".join(sorted({type(item).__name__ for item in result})) or "nothing"
            raise InputError(
                f"Give one result of mpsctl, or a list of one kind of result. This holds {found}."
            )
        kind = kinds.pop()
    if kind in _WITH_A_CHOICE:
        return VIEWS[kind](result, choice=choice)
    if choice.is_made:
        raise InputError("No figure of this result shows single drives or samples, so none can be chosen.")
    return VIEWS[kind](result)


def as_json(result: Any) -> dict[str, Any]:
    """What the command that gives this result prints with `--json`, but for the names of files it wrote.

    result: what one of mpsctl's functions returned.
    """
    return dict(as_plain_json(_view_of(result).data))


def write_table(
    result: Any, out: Path | str, *, append_to: Path | str | None = None, sources: Sequence[Path | str] = ()
) -> Path:
    """Write a result as `--out` does: a row for each sample, prediction or entry. Fits give their sizes.

    result, out: what one of mpsctl's functions returned, and the new .csv or .xlsx file.
    append_to: a workbook that lists the estimated samples. `out` becomes its copy, with the estimates added.
    sources: the files that the result came from. A workbook names them, with their checksums.
    """
    view = _view_of(result)
    items = result if isinstance(result, list | tuple) else getattr(result, "estimates", [result])
    estimates = [item for item in items if isinstance(item, Estimate)]
    write_estimates(view, estimates, Path(out), Path(append_to) if append_to else None, [*map(Path, sources)])
    return Path(out)


def write_html(
    result: Any,
    out: Path | str,
    *,
    figures_dir: Path | str | None = None,
    figure_format: FigureFormat = "svg",
) -> Path:
    """Write a page about a result, with no further analysis.

    result, out: what one of mpsctl's functions returned, and the new HTML file.
    figures_dir, figure_format: a folder that also gets each figure, as "svg" or "pdf".
    """
    folder = None if figures_dir is None else Path(figures_dir)
    return write_page(_view_of(result), Path(out), figures_dir=folder, figure_format=figure_format)[0]


def figures(
    result: Any,
    *names: str,
    frequencies_hz: Sequence[float] = (),
    amplitudes_t: Sequence[float] = (),
    viscosity_pa_s: float | None = None,
) -> dict[str, "Figure"]:
    """The Matplotlib figures of a result's page, by name. Restyle them, and save them with `savefig`.

    result: what one of mpsctl's functions returned. That of `analyse` has all of the report's.
    names: the figures wanted. The default is all.
    frequencies_hz, amplitudes_t: draw only these drives, in Hz and in T.
    viscosity_pa_s: the sample that `fitted` and `predicted` show, in Pa s.
    """
    view = _view_of(result, Choice(frequencies_hz, amplitudes_t, viscosity_pa_s))
    plots, seen = {}, Counter[str]()
    for plot in view.blocks(Plot):
        seen[stem := plot.file_stem] += 1
        plots[stem if seen[stem] == 1 else f"{stem}-{seen[stem]}"] = plot
    if unknown := [name for name in names if name not in plots]:
        raise InputError(f"This result has no figure {unknown[0]!r}. It has {', '.join(plots) or 'none'}.")
    return {name: plots[name].draw() for name in names or plots}
