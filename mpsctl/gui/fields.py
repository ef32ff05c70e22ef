"""The fields of protocols, drives and fits. Their defaults and choices come from the models."""

from dataclasses import replace
from typing import Any, get_args

from pydantic import BaseModel

from mps_analysis.fitting.options import TransferName
from mps_analysis.side_by_side import FIGURES
from mps_hardware.receive import GAINS, HIGH_PASS_CORNERS_HZ, LOW_PASS_CORNERS_HZ, ReceiveSettings
from mpsctl.gui.form import Field
from mpsctl.gui.logic.sense import EstimateChoices, OptimizeChoices
from mpsctl.gui.logic.vials import VialChoices
from mpsctl.protocol import Analysis, DriveSetting, Pipetting, Protocol, TimeSeries


def _of(model: type[BaseModel], key: str, label: str, kind: Any = "number", **more: Any) -> Field:
    declared = model.model_fields[key.rpartition(".")[2]]
    choices: dict[str, Any] = {"choices": get_args(declared.annotation)} if kind == "choice" else {}
    default = None if declared.is_required() else declared.default
    return Field(key, label, kind, default, **choices | more)


def _shape(key: str, label: str, waveform: str, kind: str = "number") -> Field:
    return _of(DriveSetting, f"drive.{key}", label, kind, when=("drive.waveform", waveform))


def _series(key: str, label: str) -> Field:
    return _of(TimeSeries, f"time_series.{key}", label, when=("mode", "time-series"))


def _receive(key: str, label: str, kind: str = "choice", **more: Any) -> Field:
    return _of(ReceiveSettings, f"receive.{key}", label, kind, **more)


_SHAPE = (
    _of(DriveSetting, "drive.waveform", "Waveform", "choice"),
    _shape("flat_fraction", "Flat fraction", "trapezoid"),
    _shape("tone_harmonic", "Second tone, n", "two-tone"),
    _shape("tone_ratio", "Its share", "two-tone"),
    _shape("file", "Waveform file", "file", "file"),
    _of(DriveSetting, "drive.offset_mt", "Offset, mT", tip="A steady field, where the rig file allows one."),
)
FIT = (
    _of(
        Analysis,
        "transfer",
        "Transfer H",
        "choice",
        choices=("auto", *get_args(TransferName)),
        tip="auto: the receive calibration, or else smooth\nsmooth: a smooth curve in frequency\n"
        "free: one value for each harmonic of each drive\n"
        "shared: one for each frequency\ndelay: a gain and a delay\nflat: none, for calibrated loops",
    ),
    _of(Analysis, "method", "Method", "choice"),
    _of(Analysis, "threshold", "Threshold", tip="The signal-to-background ratio that a harmonic needs."),
)
STUDY: tuple[Field | str, ...] = (
    "Study",
    _of(Protocol, "name", "Name", "text"),
    _of(Protocol, "operator", "Operator", "text"),
    _of(Protocol, "notes", "Notes", "text"),
    _of(Protocol, "mode", "Mode", "choice"),
    _series("points", "Points"),
    _series("interval_s", "Interval, s"),
    _series("background_every", "Background every"),
    _of(
        Analysis,
        "analysis.estimate_with",
        "Estimate with",
        "file",
        tip="A fit file. It gives the viscosity of samples that state none, or what is chosen below.\n"
        "For iron and mixtures, a run of standards will do.",
    ),
    _of(Analysis, "analysis.quantity", "Estimate", "choice"),
    "Drives",
    Field("drive.frequencies_hz", "Frequencies, Hz", "numbers", tip="Each is played at every amplitude."),
    Field(
        "drive.amplitudes_mt", "Amplitudes, mT", "numbers", tip="Peak values, such as 10, 15, or 2 to 20 by 2"
    ),
    *_SHAPE,
)
AVERAGING = (
    "Averaging",
    _of(Protocol, "repeats", "Repeats", tip="Each gives a result of its own, and their spread is shown."),
    _of(Protocol, "pulses", "Pulses a repeat"),
    _of(Protocol, "periods", "Periods a pulse"),
)
MORE: tuple[Field | str, ...] = (
    _of(Protocol, "ramp_periods", "Ramp periods"),
    _of(Protocol, "settle_s", "Settle, s", tip="The wait after a vial has been moved."),
    _of(Protocol, "rest_s", "Rest, s", tip="The least time between two bursts."),
    _of(Protocol, "keep_pulses", "Keep every pulse", "flag"),
    _of(Protocol, "share_empties_s", "Share empties, s", tip="For so long, one empty serves two samples."),
    "Pipetting",
    _of(Pipetting, "pipetting.total_ul", "A vial holds, µl"),
    _of(Pipetting, "pipetting.stock_ul", "Of that stock, µl", tip="For the tracer's richest sample."),
    "Analysis",
    *(replace(field, key=f"analysis.{field.key}") for field in FIT),
    _of(Analysis, "analysis.predict_viscosities_mpa_s", "Predict at, mPa s", "numbers"),
)
LIVE_DRIVE = (
    "Drive",
    Field("drive.frequency_hz", "Frequency, Hz"),
    Field("drive.amplitude_mt", "Amplitude, mT"),
    *_SHAPE,
    _of(Protocol, "periods", "Periods a pulse"),
)
PREAMPLIFIER = (
    "Preamplifier",
    _receive("gain", "Gain", choices=GAINS),
    _receive("filter", "Filter"),
    _receive("high_pass_hz", "High pass, Hz", choices=HIGH_PASS_CORNERS_HZ),
    _receive("low_pass_hz", "Low pass, Hz", choices=LOW_PASS_CORNERS_HZ),
    _receive("coupling", "Coupling"),
    _receive("input_range_v", "DAQ range, V", "number"),
)
ESTIMATE = (
    _of(EstimateChoices, "quantity", "Estimate", "choice"),
    Field(
        "viscosity_mpa_s",
        "Liquid, mPa s",
        default="as stated",
        tip="Where the viscosity is known, and not estimated.",
    ),
)
COMPARE: tuple[Field | str, ...] = (
    Field(
        "reference",
        "Reference",
        "text",
        "the median",
        tip="The name of the entry that the others must match.",
    ),
    "Limits",
    *(
        Field(f"limits.{name}", f"{each.label}, {each.deviation_unit}", default=each.usual_limit)
        for name, each in FIGURES.items()
    ),
)
OPTIMIZE = (
    _of(OptimizeChoices, "quantity", "Sense", "choice"),
    Field(
        "viscosity_range_mpa_s", "Viscosity, mPa s", "numbers", "from, to", tip="From and to, such as 1, 15"
    ),
    Field(
        "temperature_range_k", "Temperature, K", "numbers", "from, to", tip="From and to, such as 298, 315"
    ),
    Field("glycerol_vol_percent", "Glycerol, vol %", when=("quantity", "temperature"), tip="Blank is water."),
    _of(OptimizeChoices, "time_s", "Measuring time, s", tip="For one acquisition, cooling included."),
    "Drives to compare",
    Field("frequencies_hz", "Frequencies, Hz", "numbers"),
    Field("amplitudes_mt", "Amplitudes, mT", "numbers"),
    _of(OptimizeChoices, "measured_only", "Measured only", "flag"),
)
VIAL = (
    _of(VialChoices, "reference", "Reference", "file", tip="A fit. For iron, a run of standards will do."),
    _of(VialChoices, "quantity", "Read off it", "choice"),
    _of(VialChoices, "frequency_hz", "Frequency, Hz"),
    _of(VialChoices, "amplitude_mt", "Amplitude, mT"),
    _of(VialChoices, "pulses", "Pulses a repeat"),
    _of(VialChoices, "tracer", "Tracer", "text"),
    _of(VialChoices, "temperature_k", "Temperature, K", tip="Or type a unit, as in 25 °C."),
)
SAMPLE = (
    Field("name", "Name", "text"),
    Field("tracer", "Tracer", "text"),
    Field("batch", "Batch", "text"),
    Field("viscosity_mpa_s", "Viscosity, mPa s", tip="inf is immobilised."),
    Field("glycerol_vol_percent", "Or glycerol, vol %"),
    Field("temperature_k", "Temperature, K", tip="Or type a unit, as in 25 °C."),
    Field("iron_mg", "Iron, mg", tip="Or type a unit, as in 50 µg."),
)
