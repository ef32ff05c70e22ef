"""From a fit to a scanner's system matrix."""

import math
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mps_analysis.arrays import FloatArray, Progress
from mps_analysis.errors import DataWarning, InputError, Remark, require_kelvin
from mps_analysis.fitting import Fit
from mps_analysis.measurements.signal_sets import state_name
from mps_analysis.models.limits import require_viscosity
from mps_analysis.properties.kinds import at_a_drive
from mps_analysis.properties.tracer import Tracer
from mps_analysis.scanning.matrix import SystemMatrix, contrast, require_room, system_matrix
from mps_analysis.scanning.scanner import Scanner
from mps_analysis.scanning.solving import Solver
from mps_analysis.showing import Chart, Plotted, Row, Series
from mps_analysis.showing.columns import Column, Unit, as_record
from mps_analysis.value import Value
from mpsctl.exchange.mdf_writer import matrix_image
from mpsctl.fileio.new_files import require_new, write_new_files
from mpsctl.fileio.units import RATE_OF
from mpsctl.rigs.scanners import load_scanner
from mpsctl.storage.fit_file import Fits
from mpsctl.workflows.properties import read_tracers, thinnest_pa_s

_MM = Unit("mm", 1e3, "_mm", "_m")
RESOLUTIONS = [
    Column(f"{key}_mm", name, _MM, interval_key=f"{key}_mm_interval", is_recorded=True)
    for key, name in (
        ("resolution_along", "Resolution along"),
        ("resolution_across", "Resolution across"),
        ("sweep_width", "Width in one sweep"),
    )
]
_NO_RATE = Remark(
    "The scanner file has no `sample_rate_hz`, on which the scale of an MDF spectrum rests. So the matrix is "
    "stored in arbitrary units, and gives only relative concentrations.",
    "no sample rate",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScannedTracer:
    """`matrix.values` are in `unit`."""

    tracer: str
    viscosity_pa_s: float
    temperature_k: float
    unit: str
    basis: str
    matrix: SystemMatrix
    resolution_along_m: Value
    resolution_across_m: Value
    sweep_width_m: Value  # That of the PSF which `predict` gives for the first drive, over the gradient.
    warnings: Sequence[str]
    path: Path | None = None

    @property
    def label(self) -> str:
        return f"{self.tracer or 'The tracer'} {state_name(self.viscosity_pa_s)}"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Scan(Plotted):
    """A tracer's signal in a scanner. `scan` gives one.

    matrices: one or two. Each has `matrix.values` as (y, x, receive axis, harmonics from 1), `matrix.psf`,
        and `matrix.resolution_m` along and across the drive, in m. `records()` has their 95% intervals.
    contrast: of two, how well they can be told apart at each position.
    """

    scanner: Scanner
    matrices: Sequence[ScannedTracer]
    contrast: FloatArray | None
    simulated: bool  # Whether the fitted data were. The matrix always is.

    def records(self) -> list[Row]:
        """A row for each matrix."""
        return [
            {
                "tracer": each.tracer,
                "viscosity_pa_s": each.viscosity_pa_s,
                "temperature_k": each.temperature_k,
            }
            | as_record(RESOLUTIONS, each)
            | {"simulated": True}
            for each in self.matrices
        ]

    def _headline(self) -> str:
        return f"of {' and '.join(each.label for each in self.matrices)} in {self.scanner.name}"

    def _is_simulated(self) -> bool:
        return True

    def _chart(self) -> Chart:
        """The row of each point-spread function that holds its peak."""
        lines = []
        for each in self.matrices:
            psf = each.matrix.psf
            row = psf[psf.max(axis=1).argmax()]
            lines.append(Series(1e3 * self.scanner.axes_m[0], row / row.max(), each.label))
        return Chart("x (mm)", "Point-spread function (of its peak)", lines)


def scan(
    fit: Fits | Sequence[Path | str],
    scanner: Path | str,
    out: Path | str | None = None,
    *,
    viscosities_pa_s: Sequence[float] = (),
    temperature_k: float | None = None,
    tracer: str | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Scan:
    """Predict the system matrix of a fitted tracer in a scanner. An interrupted scan goes on from where it
    was.

    Two viscosities, or two tracers, also give how well those can be told apart.

    fit: a `Fit`, or the path of a fit file or a tracer file.
    scanner: the path of a scanner file, or a shipped name.
    out: a new MDF file. A second matrix goes beside it as `NAME-2.mdf`.
    viscosities_pa_s: in Pa s. The default is the thinnest that was fitted, or water.
    temperature_k: in K. The default is the fit's.
    tracer: the one to use, where there are several.
    executor: any `concurrent.futures` executor. Without one, all local cores are used.
    progress: called with (task, done, total). An exception in it cancels the work.
    """
    described = load_scanner(scanner)
    sources = [fit] if isinstance(fit, Fit | Path | str) else fit
    tracers = [each for source in sources for each in read_tracers(source, tracer)]
    cases = [
        (each, pa_s)
        for each in tracers
        for pa_s in viscosities_pa_s or [thinnest_pa_s(each.fit, temperature_k)]
    ]
    if not 1 <= len(cases) <= 2:
        raise InputError(
            f"That makes {len(cases)} matrices, and the limit is 2. Give two viscosities of one tracer, "
            "or one viscosity of two. Of a file with several, name the “tracer”."
        )
    for _, pa_s in cases:
        require_viscosity(pa_s)
    if temperature_k is not None:
        require_kelvin(temperature_k)
    require_room(described, len(cases))
    paths = [Path(out), Path(out).with_stem(f"{Path(out).stem}-2")][: len(cases)] if out else []
    for path in paths:
        require_new(path)
    found = [scanned(described, *case, temperature_k, executor, progress) for case in cases]
    for text in dict.fromkeys(text for each in found for text in each.warnings):
        warnings.warn(text, DataWarning, stacklevel=2)
    if paths:
        if not described.sample_rate_hz:
            warnings.warn(_NO_RATE, DataWarning, stacklevel=2)
        found = [replace(each, path=path) for each, path in zip(found, paths, strict=True)]
        write_new_files({path: _image(each) for path, each in zip(paths, found, strict=True)})
    return Scan(
        scanner=described,
        matrices=found,
        contrast=contrast(found[0].matrix, found[1].matrix) if len(found) == 2 else None,
        simulated=any(each.fit.simulated for each in tracers),
    )


def _image(found: ScannedTracer) -> bytes:
    about = " ".join([f"{found.label} at {found.temperature_k:g} K, {found.basis}.", *found.warnings])
    if found.matrix.scanner.sample_rate_hz:
        return matrix_image(found.matrix, found.tracer, found.unit, about)
    scale = f"Divided by numSamplingPoints, the data are Fourier coefficients in {found.unit}, at any rate."
    return matrix_image(found.matrix, found.tracer, "a.u.", f"{about} {_NO_RATE} {scale}")


def scanned(
    scanner: Scanner,
    tracer: Tracer,
    viscosity_pa_s: float,
    temperature_k: float | None,
    executor: Executor | None,
    progress: Progress | None,
) -> ScannedTracer:
    fit, kelvin, drive = tracer.fit, temperature_k or tracer.fit.temperature_k, scanner.drives.drive
    tracer.table(drive, kelvin, progress)
    particles, moments = tracer.stand_ins_of_members(drive, viscosity_pa_s, kelvin)
    solver = Solver(
        viscosity_pa_s=viscosity_pa_s,
        temperature_k=kelvin,
        material=fit.options.material,
        highest=int(scanner.harmonics[-1]),
        executor=executor,
        progress=progress,
    )
    matrix = system_matrix(scanner, particles, moments, solver)
    along, across = (
        tracer.value(["the PSF does not fall to half" if math.isnan(each) else each for each in widths_m])
        for widths_m in matrix.widths_m.T.tolist()
    )
    swept_mt = at_a_drive(tracer, drive, viscosity_pa_s, kelvin)["psf"].numbers["psf_width_mt"]
    return ScannedTracer(
        tracer=fit.tracer,
        viscosity_pa_s=viscosity_pa_s,
        temperature_k=kelvin,
        unit=RATE_OF.get(tracer.unit, "1/s"),
        basis=tracer.basis,
        matrix=matrix,
        resolution_along_m=along,
        resolution_across_m=across,
        sweep_width_m=swept_mt * (1e-3 / abs(scanner.gradient_t_per_m[0])),
        warnings=[_distance(scanner, fit), *tracer.cautions(scanner.drives.drive, viscosity_pa_s, kelvin)],
    )


def _distance(scanner: Scanner, fit: Fit) -> str:
    unchecked = "This is a model's prediction, and has not been checked against any measured system matrix."
    if not fit.drives:
        return " ".join([unchecked, *fit.beyond_magnetometry])
    fastest_hz = max(scanner.drives.drive.frequency_hz, scanner.drives.cross_frequency_hz)
    strongest_t = scanner.field_at(np.abs(scanner.positions_m[-1])).reach_t
    fitted_hz = max(drive.frequency_hz for drive in fit.drives)
    fitted_t = max(drive.amplitude_t + abs(drive.offset_t) for drive in fit.drives)
    return (
        f"{unchecked} The "
        f"scanner's frequency is {fastest_hz / fitted_hz:.3g} times the highest fitted ({fitted_hz:g} Hz), "
        f"and its strongest field {strongest_t / fitted_t:.2g} times ({fitted_t * 1e3:.3g} mT). No fitted "
        "field turned."
    )
