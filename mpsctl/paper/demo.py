"""The paper's study on a simulated rig."""

from pathlib import Path

from mps_analysis.arrays import Progress
from mpsctl.acquisition.acquire import acquire
from mpsctl.acquisition.messages import OnEvent
from mpsctl.display.blocks import Bullets, Section, View
from mpsctl.fileio.new_files import require_new
from mpsctl.paper.protocol import paper_protocol
from mpsctl.rigs.loading import load_rig
from mpsctl.storage.fit_file import save_fits
from mpsctl.views.html import write_page
from mpsctl.views.report import study_view
from mpsctl.views.validation import validations_view
from mpsctl.workflows.study import analyse

# A sixteenth of the usual samples. They still hold every harmonic, with twice the noise.
_SAMPLE_RATE_HZ, _PULSES = 500e3, 2


def run_demo(folder: Path, *, on_event: OnEvent | None = None, progress: Progress | None = None) -> View:
    """Measure six viscosities, predict each from a fit of the other five, and write the report."""
    run_path, fit_path, report_path = folder / "run.h5", folder / "fit.h5", folder / "report.html"
    for path in (report_path, fit_path):
        require_new(path)
    protocol = paper_protocol().model_copy(update={"pulses": _PULSES})
    rig = load_rig("simulated").changed(daq={"sample_rate_hz": _SAMPLE_RATE_HZ})
    acquire(protocol, rig, run_path, on_event=on_event)
    study = analyse(run_path, progress=progress)
    save_fits(study.fits, fit_path)
    write_page(study_view(study), report_path, progress=progress)
    validation = study.tracers[0].validation
    assert validation, study.tracers[0].refusals
    tested = validations_view([validation])
    worst_percent = validation.worst_nrmse_percent
    lines = [
        f"Worst prediction NRMSE: {worst_percent:.3g}%",
        f"Saved {run_path} and {fit_path}. Open {report_path} in a browser.",
    ]
    keys = ("viscosity_mpa_s", "nrmse_percent", "interpolation_nrmse_percent")
    data = {
        "prediction_nrmse_percent": worst_percent,
        "residual": study.fits[0].residual,
        "run": run_path,
        "fit": fit_path,
        "report": report_path,
        "left_out": [{key: fold[key] for key in keys} for fold in tested.data["left_out"]],
        "simulated": True,
    }
    return View("Demo", [*tested.sections, Section("Demo", [Bullets(lines)])], data, simulated=True)
