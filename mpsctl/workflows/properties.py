"""What a fit says of its particles, at the drives and in the liquids that are asked for."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.drive import Drive
from mps_analysis.fitting import Fit
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.properties import kinds
from mps_analysis.properties.kinds import Property, What
from mps_analysis.properties.tracer import Tracer
from mps_analysis.showing.labels import evenly_chosen
from mpsctl.storage.fit_file import Fits, is_of, read_fits, runs_beside
from mpsctl.storage.run import Run

_LIQUIDS_IN_A_REPORT = 2


def tracer_of(fit: Fit, runs: Iterable[Run] = ()) -> Tracer:
    """A fit of one run takes that run's receive calibration."""
    records = (run.rig.records.receive for run in runs if run.rig.records.receive and is_of(fit, run))
    record = next(records, None)
    return Tracer.of(fit, partial(record.moments_a_m2, coil_v=1.0) if record else None)


def read_tracers(source: Fits, tracer: str | None) -> list[Tracer]:
    path = Path(source) if isinstance(source, Path | str) else None
    return [tracer_of(fit, runs_beside(fit, path) if path else ()) for fit in read_fits(source, tracer)]


def thinnest_pa_s(fit: Fit, temperature_k: float | None = None) -> float:
    """Of the fitted liquids, or water where there are none."""
    if fit.signals:
        return fit.viscosities_pa_s[0]
    return glycerol_viscosity_pa_s(0, temperature_k or fit.temperature_k)


def strongest_drive(fit: Fit) -> Drive:
    return max(fit.drives, key=lambda drive: (drive.amplitude_t, drive.frequency_hz))


def properties_of(
    what: What,
    tracer: Tracer,
    drives: Sequence[Drive],
    liquids: Sequence[tuple[float, float]],
    progress: Progress | None = None,
) -> list[Property]:
    """`liquids` are viscosities with their temperatures. The magnetisation goes up to the drives' peak."""
    if what == "magnetisation":
        highest_t = max(drive.amplitude_t + abs(drive.offset_t) for drive in drives)
        return [kinds.magnetisation(tracer, highest_t, *liquid) for liquid in liquids]
    for drive in drives:
        for kelvin in {kelvin for _, kelvin in liquids}:
            tracer.table(drive, kelvin, progress)
    return [kinds.at_a_drive(tracer, drive, *liquid)[what] for liquid in liquids for drive in drives]


def weak_spectra(
    tracer: Tracer, frequencies_hz: Sequence[float], liquids: Sequence[tuple[float, float]]
) -> list[Property]:
    wanted_hz = np.array(frequencies_hz or kinds.SPECTRUM_HZ, float)
    return [each for liquid in liquids for each in kinds.weak_susceptibility(tracer, wanted_hz, *liquid)]


def overview(tracer: Tracer, progress: Progress | None = None) -> dict[What, list[Property]]:
    """The loop and the PSF at the fit's strongest drive, and χ, in its thinnest liquid and its thickest."""
    fit, drive = tracer.fit, strongest_drive(tracer.fit)
    liquids = [
        (pa_s, fit.temperature_k) for pa_s in evenly_chosen(fit.viscosities_pa_s, _LIQUIDS_IN_A_REPORT)
    ]
    tracer.table(drive, fit.temperature_k, progress)
    found = [kinds.at_a_drive(tracer, drive, *liquid) for liquid in liquids]
    return {
        "loop": [each["loop"] for each in found],
        "psf": [each["psf"] for each in found],
        "susceptibility": weak_spectra(tracer, (), liquids),
    }
