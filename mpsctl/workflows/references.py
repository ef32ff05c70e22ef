"""What unknown samples are held against: fits, and for iron and mixtures also measured standards."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.sensing.match import Source
from mps_analysis.sensing.quantities import BY_STANDARDS, Quantity
from mps_analysis.sensing.standards import Standard, standards_of
from mps_analysis.signal import Signal
from mpsctl.exchange.inputs import read_signals
from mpsctl.exchange.readers import is_fit_file
from mpsctl.protocol import Protocol
from mpsctl.storage.fit_file import read_fits

References: TypeAlias = Source | Signal | Path | str | Sequence[Source | Signal | Path | str]


def read_references(references: References, quantity: Quantity, tracer: str | None = None) -> list[Source]:
    """Fits, and for `iron` and `mixture` also the standards among runs, tables and signals."""
    items = [references] if isinstance(references, Fit | Standard | Signal | Path | str) else list(references)
    sources: list[Source] = []
    measured: list[Path | str | Signal] = []
    for item in items:
        if isinstance(item, Fit | Standard):
            sources.append(item)
        elif isinstance(item, Signal) or (quantity in BY_STANDARDS and not is_fit_file(Path(item))):
            measured.append(item)
        else:
            sources += read_fits(item, None if quantity in BY_STANDARDS else tracer)
    sources += standards_of(read_signals(measured)) if measured else []
    if quantity not in BY_STANDARDS and not all(isinstance(source, Fit) for source in sources):
        raise InputError("Measured standards tell iron and mixtures only. For this, fit them first.")
    if tracer is None or quantity not in BY_STANDARDS:
        return sources
    if not (chosen := [source for source in sources if source.tracer == tracer]):
        raise InputError(
            f"No reference is of {tracer!r}. They are of {listed(repr(s.tracer) for s in sources)}."
        )
    return chosen


def references_named_by(protocol: Protocol, run_path: Path | None = None) -> list[Source]:
    """Those of `estimate_with`."""
    name = protocol.analysis.estimate_with
    if name is None:
        return []
    if not (path := protocol.path_of(name, run_path)).is_file():
        raise InputError(f"The protocol estimates with {name}, but there is no file {path}.")
    return read_references(path, protocol.quantity)
