"""The paper's study on a simulated rig."""

from dataclasses import dataclass
from pathlib import Path

from mps_analysis.arrays import Progress
from mps_analysis.validation import Validation, validate
from mpsctl.acquisition.messages import OnEvent
from mpsctl.fileio.new_files import require_new
from mpsctl.paper.protocol import paper_protocol
from mpsctl.views.report import write_report
from mpsctl.workflows.measure import Result, fit_options_of, measure


@dataclass(frozen=True)
class Demo:
    result: Result
    validation: Validation
    report_path: Path


def run_demo(folder: Path, *, on_event: OnEvent | None = None, progress: Progress | None = None) -> Demo:
    """Measure six viscosities, predict each from a fit of the other five, and write the report."""
    run_path, fit_path, report_path = folder / "run.h5", folder / "fit.h5", folder / "report.html"
    require_new(report_path)
    protocol = paper_protocol()
    options = fit_options_of(protocol)
    result = measure(protocol, "simulated", run_path, on_event=on_event, fit_out=fit_path, progress=progress)
    validation = validate(result.signals, options, full_fit=result.fits[0], progress=progress)
    write_report(
        [run_path],
        report_path,
        options=options,
        fits=result.fits,
        validations=[validation],
        progress=progress,
    )
    return Demo(result, validation, report_path)
