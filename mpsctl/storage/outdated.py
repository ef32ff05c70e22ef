"""Whether a fit still agrees with the run that it was made of."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mps_analysis.errors import InputError, Remark, kind_of
from mps_analysis.fitting import Fit
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.signal import Origin, Signal
from mpsctl.protocol import Sample
from mpsctl.storage.run import Run, acquisitions_in_force, headers_of

OUTDATED = "outdated"


def checked_against(fit: Fit, runs: Iterable[Run]) -> Fit:
    """With a warning for each run that was corrected or measured again since."""
    told = [
        Remark(
            f"This fit is out of date: {listed(names, most=5)} in {run.path.name} "
            f"{'was' if len(names) == 1 else 'were'} corrected or measured again since. Fit again.",
            OUTDATED,
        )
        for run in runs
        if (names := _changed(fit, run))
    ]
    if not told:
        return fit
    return replace(fit, warnings=(*told, *(text for text in fit.warnings if kind_of(text) != OUTDATED)))


def runs_beside(fit: Fit, fit_path: Path) -> list[Run]:
    """Those of its sources that can be read."""
    runs = []
    for name in fit.sources:
        with suppress(InputError, OSError):
            if (path := fit_path.parent / Path(name).name).is_file():
                runs.append(Run(path))
    return runs


def is_of(fit: Fit, run: Run) -> bool:
    measured = {Origin(header.drive, header.time_s) for header in headers_of(run)}
    return all(signal.origin in measured for signal in fit.signals)


def _changed(fit: Fit, run: Run) -> list[str]:
    if not (run.amendments or run.attempts_asked):
        return []
    headers, samples = headers_of(run), {sample.name: sample for sample in run.samples}
    places = {Origin(h.drive, h.time_s): index for index, h in enumerate(headers) if h.role == "sample"}
    found = [(s, places[s.origin]) for s in fit.signals if s.origin in places]
    names = {headers[index].sample for _, index in found} & samples.keys()
    in_force = {i for name in names - run.bad for i in acquisitions_in_force(run, samples[name])}
    changed = (
        headers[index].sample
        for signal, index in found
        if index not in in_force or not _is_as_stated(signal, samples[headers[index].sample])
    )
    return list(dict.fromkeys(changed))


def _is_as_stated(signal: Signal, sample: Sample) -> bool:
    """A new name changes no number."""
    pairs = (
        (signal.viscosity_pa_s, sample.viscosity_pa_s),
        (signal.temperature_k, sample.temperature_k),
        (signal.iron_kg, (sample.iron_mg or 0) * 1e-6),
    )
    return signal.tracer == sample.tracer and all(math.isclose(a or 0, b or 0) for a, b in pairs)
