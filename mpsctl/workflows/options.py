"""How to analyse: as a protocol asked, unless someone chooses otherwise."""

from pathlib import Path
from typing import Any, Literal

from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit, FitOptions
from mps_analysis.measured_transfer import MeasuredTransfer
from mpsctl.exchange.inputs import Inputs, split_inputs
from mpsctl.exchange.readers import is_run
from mpsctl.exchange.transfer import read_transfer
from mpsctl.protocol import Analysis, Protocol
from mpsctl.storage.fit_file import read_fits
from mpsctl.storage.run import Run


def options_for(
    inputs: Inputs = (),
    *,
    transfer: str | Path | MeasuredTransfer | None = None,
    transfer_per: Literal["voltage", "moment"] | None = None,
    **choices: Any,
) -> FitOptions:
    """Those that the first run among `inputs` was measured with, changed by each choice that is not None.

    `transfer` may also be the path of a measured transfer function.
    """
    if transfer_per not in (None, "voltage", "moment"):
        raise InputError(f"--transfer-per is {transfer_per!r}, but must be voltage or moment.")
    stored = stored_analysis(inputs)
    if transfer is None:
        transfer, transfer_per = stored.transfer, transfer_per or stored.transfer_per
    given = {name: value for name, value in choices.items() if value is not None}
    defaults: dict[str, Any] = {"method": stored.method, "threshold": stored.threshold}
    return FitOptions(transfer=_transfer(transfer, transfer_per), **defaults | given)


def fit_options_of(protocol: Protocol) -> FitOptions:
    asked = _with_file_found(protocol, None)
    return options_for(**asked.model_dump(include={"transfer", "transfer_per", "method", "threshold"}))


def stored_analysis(inputs: Inputs) -> Analysis:
    """The `[analysis]` table of the first run among the inputs, so that a refit repeats the live one."""
    path = next(filter(is_run, split_inputs(inputs)[0]), None)
    return Analysis() if path is None else _with_file_found(Run(path).protocol, path)


def _with_file_found(protocol: Protocol, run_path: Path | None) -> Analysis:
    analysis = protocol.analysis
    if not analysis.names_a_file:
        return analysis
    return analysis.model_copy(
        update={"transfer": str(protocol.path_of(analysis.transfer, run_path).absolute())}
    )


def _transfer(transfer: str | Path | MeasuredTransfer, per: Literal["voltage", "moment"] | None) -> Any:
    if isinstance(transfer, MeasuredTransfer) or transfer in ("free", "shared", "delay"):
        return transfer
    if not Path(transfer).exists():
        raise InputError(
            f"The transfer is {str(transfer)!r}, but must be free, shared, delay, or the file of a measured "
            "transfer function. There is no such file."
        )
    return read_transfer(Path(transfer), per=per)


def fits_named_by(protocol: Protocol, run_path: Path | None = None) -> list[Fit]:
    """Those of `estimate_with`."""
    name = protocol.analysis.estimate_with
    if name is None:
        return []
    if not (path := protocol.path_of(name, run_path)).is_file():
        raise InputError(f"The protocol estimates with {name}, but there is no file {path}.")
    return read_fits(path)
