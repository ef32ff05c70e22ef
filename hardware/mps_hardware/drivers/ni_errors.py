"""What NI-DAQmx's errors and warnings mean at the bench."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from nidaqmx import errors
from nidaqmx.error_codes import DAQmxErrors as Code
from nidaqmx.error_codes import DAQmxWarnings as WarningCode

from mps_hardware.errors import LostTransfer, RigFault

NO_DRIVER = (
    "The NI-DAQmx driver is not installed. Install it from ni.com/downloads, or run "
    "`python -m nidaqmx installdriver`, and restart the computer. It exists for Windows and Linux, but USB "
    "cards probably need Windows. If it is installed already, it does not load: repair it."
)

_OVERFLOWS = (
    Code.INPUT_FIFO_OVERFLOW,
    Code.INPUT_FIFO_OVERFLOW_2,
    Code.INPUT_FIFO_OVERFLOW_3,
    Code.SAMPLES_NO_LONGER_AVAILABLE,
    WarningCode.STOPPED_BEFORE_DONE,
)
_UNDERFLOWS = (
    Code.OUTPUT_FIFO_UNDERFLOW_2,
    Code.OUTPUT_FIFO_UNDERFLOW,
    Code.DAC_UNDERFLOW,
    Code.GEN_STOPPED_TO_PREVENT_REGEN_OF_OLD_SAMPLES,
)
# These may be a pulled cable too. Then the zeroing fails, and nothing is played again.
_BROKEN_TRANSFERS = (Code.PAL_TRANSFER_ABORTED, Code.PAL_TRANSFER_TIMED_OUT, Code.PAL_USB_TRANSACTION_ERROR)
_LOSSES = (*_OVERFLOWS, *_UNDERFLOWS, *_BROKEN_TRANSFERS)

_ADVICE: dict[tuple[int, ...], str] = {
    (
        Code.DEV_CANNOT_BE_ACCESSED,
        Code.DEV_ABSENT_OR_UNAVAILABLE,
        Code.DEVICE_REMOVED,
        Code.DRIVER_DEVICE_GUID_NOT_FOUND_ROUTING,
        Code.RUNTIME_ABORTED_ROUTING,
        *_BROKEN_TRANSFERS,
    ): "The card does not answer. Is its USB cable unplugged or its power off, or did the computer sleep?",
    (Code.INVALID_DEVICE_ID,): (
        "There is no such card. Check its USB cable and power, and daq.device in the rig file. "
        "The set-up check (`mpsctl doctor`) lists the cards."
    ),
    (Code.PHYSICAL_CHAN_DOES_NOT_EXIST,): (
        "A channel in the rig file's [daq] table does not exist. The set-up check (`mpsctl doctor`) lists "
        "the channels."
    ),
    (Code.PAL_RESOURCE_RESERVED,): (
        "Another program holds the card. Close it: MATLAB, LabVIEW and NI MAX's test panels are the usual "
        "ones."
    ),
    (Code.INVALID_ATTRIBUTE_VALUE, Code.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT): (
        "The card does not support a setting. Check the rate, the input range and daq.terminals."
    ),
    (
        Code.SAMPLE_RATE_NUM_CHANS_CONVERT_PERIOD_COMBO,
        Code.SAMP_RATE_TOO_HIGH,
        Code.ADC_OVERRUN,
        WarningCode.RATE_VIOLATES_SETTLING_TIME,
        WarningCode.RATE_VIOLATES_MAX_ADC_RATE,
    ): "The card cannot convert this many inputs so fast. Lower daq.sample_rate_hz.",
    (Code.INVALID_AO_DATA_WRITE,): "The waveform exceeds the card's output range. Lower limits.max_output_v.",
    (Code.SAMPLES_NOT_YET_AVAILABLE, Code.WAIT_UNTIL_DONE_DOES_NOT_INDICATE_DONE): (
        "The burst did not finish in time, so it was discarded. Check the USB link, and reset the card in "
        "NI MAX."
    ),
    _OVERFLOWS: (
        "Input samples were lost, so the burst was discarded. Plug the card in without a USB hub, "
        "close busy programs, or lower daq.sample_rate_hz."
    ),
    _UNDERFLOWS: (
        "The output ran out of samples in mid-burst (an underflow), so the burst was discarded. Plug the "
        "card in without a USB hub, close busy programs, or lower daq.sample_rate_hz."
    ),
    (Code.INVALID_ROUTING_SOURCE_TERMINAL_NAME_ROUTING, Code.ROUTE_NOT_SUPPORTED_BY_HW_ROUTING): (
        "The card cannot start its output from its input's trigger. mpsctl needs one that can, such as an "
        "X Series."
    ),
    (Code.WATCHDOG_TIMER_NOT_SUPPORTED,): (
        "The card has no watchdog to guard the amplifier's enable line. Remove daq.enable_line from the rig "
        "file, and rely on a fuse or a DC block."
    ),
    (Code.WATCHDOG_TIMEOUT_OUT_OF_RANGE_AND_NOT_SPECIAL_VAL,): (
        "The card's watchdog cannot wait as long as the burst plus daq.watchdog_s. Shorten one of them."
    ),
    (Code.CANT_RESET_EXPIRED_WATCHDOG, Code.WRITE_FAILED_BECAUSE_WATCHDOG_EXPIRED): (
        "The card's watchdog disabled the amplifier, because the computer stalled. Close busy programs, "
        "or raise daq.watchdog_s."
    ),
}


def explain(device: str, error: Exception) -> RigFault:
    if isinstance(error, OSError):
        return RigFault(
            "The NI-DAQmx driver is installed, but does not load. Repair it with NI's package manager, "
            f"restart the computer, and see whether NI's own tools find the card. ({error})"
        )
    if isinstance(error, errors.DaqNotFoundError | errors.DaqNotSupportedError):
        return RigFault(NO_DRIVER)
    code = getattr(error, "error_code", None)
    advice = next(
        (text for codes, text in _ADVICE.items() if code in codes),
        "The driver reported a problem, so nothing that was recorded is used. Run the set-up check "
        "(`mpsctl doctor`).",
    )
    kind = LostTransfer if code in _LOSSES else RigFault
    return kind(f"DAQ {device}: {advice} (NI-DAQmx: {' '.join(str(error).split())})")


@contextmanager
def as_advice(device: str) -> Iterator[None]:
    """Turn the driver's errors into faults. Its warnings too: they mean that the data cannot be trusted."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", errors.DaqWarning)
            yield
    except (errors.Error, errors.DaqWarning, OSError) as error:
        raise explain(device, error) from error
