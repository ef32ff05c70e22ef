"""Signs that a measurement went wrong at the bench. Each needs both a clear excess over noise and a size
that matters."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mps_analysis.arrays import ComplexArray
from mps_analysis.errors import Remark, kind_of
from mps_analysis.measurements.screening import EMPTIES_DIFFER, LEFT_IN, REPEATS_SCATTER
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.signal import Signal
from mpsctl.protocol import Protocol, Sample
from mpsctl.storage.reduction import Spectrum, triplets

_NOISE_MARGIN = 4.0
_EMPTIES_TOLERANCE = 0.03
_REPEATS_TOLERANCE = 0.02
_FEEDTHROUGH_DRIFT = 0.003
UNFINISHED = "Unfinished"
_ADVICE = {
    "left in": f"the sample seems to have been {LEFT_IN}",
    "absent": "no signal stands out from the noise, so the sample seems absent",
    "empties": f"{EMPTIES_DIFFER} by over {_EMPTIES_TOLERANCE:.0%} of the signal. Did something move?",
    "scatter": f"{REPEATS_SCATTER} {_REPEATS_TOLERANCE:.0%} of the signal, far beyond the noise. "
    "Is the vial loose, or still settling?",
}


def state_of(signals: Iterable[Signal]) -> str:
    """One word for how a vial's measurement went."""
    kinds = {kind_of(text) for signal in signals for text in signal.warnings}
    if "no empty" in kinds:
        return UNFINISHED
    if "bench: absent" in kinds:
        return "Absent"
    if any(f"bench: {kind}" in kinds for kind in _ADVICE):
        return "Doubtful"
    return "Measured"


def _is_diluted(protocol: Protocol, sample: Sample, samples: Iterable[Sample]) -> bool:
    """Such a vial below the detection limit is a result. Only the richest is sure to show."""
    if protocol.mode != "dilution":
        return protocol.quantity == "iron" and sample.iron_mg is None
    richest_mg = max(each.iron_mg or 0 for each in samples if each.tracer == sample.tracer)
    return not sample.iron_mg or sample.iron_mg < richest_mg


def concerns(
    spectra: Sequence[Spectrum],
    protocol: Protocol,
    sample: Sample,
    samples: Iterable[Sample],
    background: str = "both",
) -> list[str]:
    """One sentence for each kind of trouble in one attempt at one sample.

    In a diluted vial, no signal is a result, and drift goes into the detection limit.
    """
    found: dict[str, dict[str, None]] = {}
    all_triplets = list(triplets(spectra))
    verdicts = [_judge(triplet.sample, triplet.empties(background)) for triplet in all_triplets]
    # A weak drive may well give no harmonics. A missing sample gives none at any drive.
    present = any(verdict != "absent" for verdict in verdicts)
    # In a sweep, the fundamental is a result too.
    present |= protocol.mode == "sweep" and any(
        _shows_fundamental(t.sample, t.empties(background)) for t in all_triplets
    )
    excused = {"absent"} if present else set()
    if _is_diluted(protocol, sample, samples):
        excused = {"absent", "empties"}
    for triplet, verdict in zip(all_triplets, verdicts, strict=True):
        if verdict and verdict not in excused:
            found.setdefault(verdict, {})[triplet.sample.header.drive.label] = None
    return [
        Remark(f"{spectra[0].header.sample}: {_ADVICE[kind]} (at {listed(at, most=1)})", f"bench: {kind}")
        for kind, at in found.items()
    ]


def with_concerns(
    signals: Sequence[Signal], spectra: Sequence[Spectrum], found: Sequence[str], background: str = "both"
) -> list[Signal]:
    """Each goes with the signals that show it, so one bad point or drive spoils no other."""
    told = []
    for signal, triplet in zip(signals, triplets(spectra), strict=True):
        verdict = found and _judge(triplet.sample, triplet.empties(background))
        own = [text for text in found if kind_of(text) == f"bench: {verdict}"]
        told.append(replace(signal, warnings=(*signal.warnings, *own)))
    return told


def _shows_fundamental(sample: Spectrum, empties: Sequence[Spectrum]) -> bool:
    """Beyond the noise, and beyond what the feedthrough may have drifted by."""
    if sample.noise is None or not empties:
        return False
    first, last = empties[0].values[0], empties[-1].values[0]
    floor = _NOISE_MARGIN * max(
        np.sqrt(2) * sample.noise[0], abs(last - first), _FEEDTHROUGH_DRIFT * abs(first)
    )
    return bool(min(abs(sample.values[0] - first), abs(sample.values[0] - last)) > floor)


def _judge(sample: Spectrum, empties: Sequence[Spectrum]) -> str | None:
    if sample.noise is None or not empties:
        return None
    rows = sample.judged_rows

    def size(values: ComplexArray) -> float:
        return float(np.linalg.norm(values[..., rows]))

    noise = float(np.linalg.norm(sample.noise[rows]))
    floor = _NOISE_MARGIN * np.sqrt(2) * noise
    signal, weaker = sorted((size(sample.values - e.values) for e in (empties[0], empties[-1])), reverse=True)
    if signal < floor:
        return "absent"
    if weaker < max(0.2 * signal, floor) and signal > 2 * floor:
        return "left in"
    if size(empties[0].values - empties[-1].values) > max(_EMPTIES_TOLERANCE * signal, floor):
        return "empties"
    count = len(sample.repeats)
    scatter = size(sample.repeats - sample.values) / np.sqrt(max(count - 1, 1))
    if scatter > max(_REPEATS_TOLERANCE * signal, _NOISE_MARGIN * np.sqrt(count) * noise):
        return "scatter"
    return None
