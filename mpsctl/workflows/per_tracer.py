"""Doing one piece of work for each tracer of some inputs."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TypeVar

from mps_analysis.errors import DataWarning, InputError
from mps_analysis.signal import Signal
from mpsctl.exchange.inputs import Paths

_Result = TypeVar("_Result")


def split_inputs(inputs: Paths | Iterable[Signal]) -> tuple[list[Path], list[Signal]]:
    items = [inputs] if isinstance(inputs, Path | str) else list(inputs)
    paths = [Path(item) for item in items if not isinstance(item, Signal)]
    return paths, [item for item in items if isinstance(item, Signal)]


def for_each_tracer(
    groups: Mapping[str, list[Signal]], work: Callable[[list[Signal]], _Result], noun: str
) -> list[_Result]:
    """A tracer that is refused becomes a warning, unless all are. `noun` names the result, as in "fit"."""
    results, refusals = [], []
    for tracer, group in (groups or {"": []}).items():
        try:
            results.append(work(group))
        except InputError as error:
            refusals.append(f"No {noun} of {tracer}: {error}" if tracer else str(error))
    if not results:
        raise InputError("\n".join(refusals))
    for refusal in refusals:
        warnings.warn(refusal, DataWarning, stacklevel=3)
    return results
