"""The paper's study on a simulated rig."""

from pathlib import Path

from mps_analysis.arrays import Progress
from mpsctl.acquisition.messages import OnEvent
from mpsctl.display.blocks import Bullets, Section, Table, View
from mpsctl.display.numbers import scaled
from mpsctl.fileio.new_files import require_new
from mpsctl.paper.protocol import paper_protocol
from mpsctl.views.html import write_page
from mpsctl.views.report import study_view
from mpsctl.workflows.measure import measure
from mpsctl.workflows.study import analyse


def run_demo(folder: Path, *, on_event: OnEvent | None = None, progress: Progress | None = None) -> View:
    """Measure six viscosities, predict each from a fit of the other five, and write the report."""
    run_path, fit_path, report_path = folder / "run.h5", folder / "fit.h5", folder / "report.html"
    require_new(report_path)
    result = measure(
        paper_protocol(), "simulated", run_path, on_event=on_event, fit_out=fit_path, progress=progress
    )
    study = analyse(run_path, signals=result.signals, fits=result.fits, progress=progress)
    write_page(study_view(study), report_path, progress=progress)
    validation = study.tracers[0].validation
    assert validation, study.tracers[0].refusals
    left_out = [
        {
            "viscosity_mpa_s": scaled(case.viscosity_pa_s, 1e3),
            "nrmse_percent": case.nrmse_percent,
            "interpolation_nrmse_percent": case.interpolation_nrmse_percent,
        }
        for case in validation.left_out
    ]
    table = Table(
        ["Left out (mPa s)", "Model (%)", "Plain interpolation (%)"],
        [list(case.values()) for case in left_out],
        "NRMSE at the worst drive",
    )
    lines = [
        f"Worst prediction NRMSE: {validation.worst_nrmse_percent:.3g}%",
        f"Saved {run_path} and {fit_path}. Open {report_path} in a browser.",
    ]
    section = Section("Each viscosity, predicted from a fit of the other five", [table, Bullets(lines)])
    data = {
        "prediction_nrmse_percent": validation.worst_nrmse_percent,
        "residual": result.fits[0].residual,
        "run": run_path,
        "fit": fit_path,
        "report": report_path,
        "left_out": left_out,
        "simulated": True,
    }
    return View(section.title, [section], data, simulated=True)
