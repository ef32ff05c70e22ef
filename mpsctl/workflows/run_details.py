"""What a run knows beyond its signals, and what was doubted of either."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mps_analysis.arrays import ComplexArray
from mps_analysis.drive import Drive
from mps_analysis.errors import Remark, kind_of
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.signal import Origin, Signal
from mpsctl.storage import reduction
from mpsctl.storage.run import Run, headers_of, spectra_in_force


def own_signals(run: Run, signals: Iterable[Signal]) -> list[Signal]:
    """Those that came from this run, under the names that they have in it."""
    names = {Origin(header.drive, header.time_s): header.sample for header in headers_of(run)}
    stems = (run.path.stem, str(run.path.with_suffix("")))
    own = []
    for signal in signals:
        # Two simulated runs share their origins, but then the names tell them apart.
        name = names.get(signal.origin)
        if name and signal.sample in (name, *(f"{stem}/{name}" for stem in stems)):
            own.append(replace(signal, sample=name))
    return own


def empty_changes(run: Run | None) -> dict[tuple[str, Drive], ComplexArray]:
    """For each sample and drive that has both: the empty after it less the one before, from harmonic 1."""
    if run is None:
        return {}
    changes = {}
    for sample in run.samples:
        for triplet in reduction.triplets(spectra_in_force(run, sample)):
            if triplet.before and triplet.after:
                changes[sample.name, triplet.sample.header.drive] = (
                    triplet.after.values - triplet.before.values
                )
    return changes


def acquisition_s(run: Run, drive: Drive) -> float:
    """What one vial took at this drive by the rig's clock, with ramps and cooling."""
    spectra = [spectrum for sample in run.samples for spectrum in spectra_in_force(run, sample)]
    return float(
        np.median([s.span_s for s in spectra if (s.header.drive, s.header.role) == (drive, "sample")])
    )


def background_times_s(run: Run | None, starts_s: dict[str, float], drive: Drive) -> Sequence[float]:
    """Of the empties at this drive, each counted from its own sample's start."""
    return [
        header.time_s - starts_s[header.sample]
        for header in (headers_of(run) if run else ())
        if header.role == "empty" and header.drive == drive and header.sample in starts_s
    ]


def run_warnings(runs: Sequence[Run], signals: Iterable[Signal]) -> list[str]:
    """Those that the signals do not carry themselves."""
    carried = {text for signal in signals for text in signal.warnings}
    texts = [f"{run.path.name} is not complete: {run.status}" for run in runs if run.status != "complete"]
    for run in runs:
        for names, how in ((run.bad, "marked as bad, and left out"), (run.skipped, "skipped")):
            if names:
                verb = "was" if len(names) == 1 else "were"
                texts.append(f"{run.path.name}: {listed(sorted(names), most=8)} {verb} {how}.")
    return texts + [text for run in runs for text in run.warnings if text not in carried]


def signal_warnings(signals: Iterable[Signal]) -> list[str]:
    """Each once, with the signals that it is about unless it names their sample."""
    places: dict[str, list[str]] = {}
    for signal in signals:
        for text in signal.warnings:
            labels = places.setdefault(text, [])
            if not (signal.sample and signal.sample in text):
                labels.append(signal.label)
    return [
        Remark(f"{text} ({listed(at, most=3)})", kind_of(text)) if at else text for text, at in places.items()
    ]
