"""How to analyse: as a protocol asked, unless someone chooses otherwise."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args

from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit, FitOptions
from mps_analysis.fitting.options import TransferName
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.sensing.mixing import Source
from mps_analysis.sensing.quantities import BY_STANDARDS, Quantity
from mps_analysis.sensing.standards import Standard, standards_of
from mps_analysis.signal import Signal
from mps_analysis.signal_sets import listed
from mpsctl.exchange.inputs import Inputs, read_signals, split_inputs
from mpsctl.exchange.readers import is_fit_file, is_run
from mpsctl.exchange.transfer import read_transfer
from mpsctl.protocol import Analysis, Protocol
from mpsctl.storage.fit_file import read_fits
from mpsctl.storage.run import Run

References: TypeAlias = Source | Signal | Path | str | Sequence[Source | Signal | Path | str]


def options_for(
    inputs: Inputs = (),
    *,
    transfer: str | Path | MeasuredTransfer | None = None,
    transfer_per: Literal["voltage", "moment"] | None = None,
    **choices: Any,
) -> FitOptions:
    """The `FitOptions` that the first run among `inputs` was measured with, changed by each choice that is
    not None.

    transfer: as in `FitOptions`, or the path of a measured transfer function.
    transfer_per: whether that file is per "voltage" or per "moment".
    choices: other fields of `FitOptions`.
    """
    if transfer_per not in (None, "voltage", "moment"):
        raise InputError(f"“transfer per” is {transfer_per!r}, but must be voltage or moment.")
    stored = stored_analysis(inputs)
    if transfer is None:
        transfer, transfer_per = stored.transfer, transfer_per or stored.transfer_per
    given = {name: value for name, value in choices.items() if value is not None}
    defaults: dict[str, Any] = {"method": stored.method, "threshold": stored.threshold}
    if transfer != "auto":
        given["transfer"] = _transfer(transfer, transfer_per)
    return FitOptions(**defaults | given)


def fit_options_of(protocol: Protocol) -> FitOptions:
    asked = _with_file_found(protocol, None)
    return options_for(**asked.model_dump(include={"transfer", "transfer_per", "method", "threshold"}))


def stored_analysis(inputs: Inputs) -> Analysis:
    """The `[analysis]` table of the first run among the inputs, so that a refit repeats the live one."""
    path = next(filter(is_run, split_inputs(inputs)[0]), None)
    if path is None:
        return Analysis()
    run = Run(path)
    analysis = _with_file_found(run.protocol, path)
    # Releases 1.0 and 1.1 stored their default as "free".
    is_default = analysis.transfer == "free" and run.software_version.startswith(("0.", "1.0.", "1.1."))
    return analysis.model_copy(update={"transfer": "auto"}) if is_default else analysis


def _with_file_found(protocol: Protocol, run_path: Path | None) -> Analysis:
    analysis = protocol.analysis
    if not analysis.names_a_file:
        return analysis
    return analysis.model_copy(
        update={"transfer": str(protocol.path_of(analysis.transfer, run_path).absolute())}
    )


def _transfer(transfer: str | Path | MeasuredTransfer, per: Literal["voltage", "moment"] | None) -> Any:
    if isinstance(transfer, MeasuredTransfer) or transfer in get_args(TransferName):
        return transfer
    if not Path(transfer).exists():
        raise InputError(
            f"The transfer is {str(transfer)!r}, but must be smooth, free, shared, delay, flat, or the "
            "file of a measured transfer function. There is no such file."
        )
    return read_transfer(Path(transfer), per=per)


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
