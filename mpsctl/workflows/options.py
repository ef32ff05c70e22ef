"""How to analyse: as a protocol asked, unless someone chooses otherwise."""

from pathlib import Path
from typing import Any, Literal, get_args

from mps_analysis.errors import InputError
from mps_analysis.fitting import FitOptions
from mps_analysis.fitting.options import TransferName
from mps_analysis.measured_transfer import MeasuredTransfer
from mpsctl.exchange.inputs import Inputs, load
from mpsctl.protocol import Analysis, Protocol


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
    if not (runs := load(inputs).runs):
        return Analysis()
    run = runs[0]
    analysis = _with_file_found(run.protocol, run.path)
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
    from mpsctl.exchange.transfer import read_transfer  # It brings the other formats.

    return read_transfer(Path(transfer), per=per)
