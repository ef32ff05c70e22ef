"""Which settings each form shows, and in what order. Their words, defaults and choices are the models'."""

from dataclasses import replace

from mps_analysis.side_by_side import FIGURES
from mps_hardware.receive import GAINS, HIGH_PASS_CORNERS_HZ, LOW_PASS_CORNERS_HZ
from mpsctl.gui.form import Field, Folded, field_of, fields_of
from mpsctl.gui.logic.analysis import KnownChoices
from mpsctl.gui.logic.live import LiveSettings
from mpsctl.gui.logic.sense import CompareChoices, OptimizeChoices
from mpsctl.gui.logic.vials import VialChoices
from mpsctl.options import TRANSFER_FORMS
from mpsctl.protocol import Analysis, Protocol, Sample

_SHAPE = (
    field_of(Protocol, "drive.waveform"),
    field_of(Protocol, "drive.flat_fraction", when=("drive.waveform", "trapezoid")),
    *fields_of(Protocol, "drive.tone_harmonic", "drive.tone_ratio", when=("drive.waveform", "two-tone")),
    field_of(Protocol, "drive.file", kind="file", when=("drive.waveform", "file")),
    field_of(Protocol, "drive.offset_mt"),
)
FIT = (
    field_of(Analysis, "transfer", kind="choice", choices=("auto", *TRANSFER_FORMS)),
    *fields_of(Analysis, "method", "threshold"),
)
STUDY: tuple[Field | str, ...] = (
    *fields_of(Protocol, "name", "operator", "mode"),
    *fields_of(
        Protocol,
        "time_series.points",
        "time_series.interval_s",
        "time_series.background_every",
        when=("mode", "time-series"),
    ),
    *fields_of(Protocol, "drive.frequencies_hz", "drive.amplitudes_mt"),
    Folded("Waveform"),
    *_SHAPE,
    Folded("Averaging and timing"),
    *fields_of(Protocol, "repeats", "pulses", "periods", "ramp_periods", "settle_s", "rest_s"),
    *fields_of(Protocol, "keep_pulses", "share_empties_s"),
    Folded("Analysis"),
    field_of(Protocol, "analysis.estimate_with", kind="file"),
    *fields_of(Protocol, "analysis.quantity", "analysis.predict_viscosities_mpa_s"),
    *(replace(field, key=f"analysis.{field.key}") for field in FIT),
    Folded("Pipetting and notes"),
    *fields_of(Protocol, "pipetting.total_ul", "pipetting.stock_ul", "notes"),
)


def _receive(key: str, label: str, steps: tuple[float, ...] = ()) -> Field:
    field = field_of(LiveSettings, f"receive.{key}", label=label)
    return replace(field, kind="choice", choices=steps) if steps else field


LIVE: tuple[Field | str, ...] = (
    *fields_of(LiveSettings, "drive.frequency_hz", "drive.amplitude_mt"),
    _receive("gain", "Preamplifier's gain", GAINS),
    Folded("Waveform"),
    *_SHAPE,
    field_of(Protocol, "periods"),
    Folded("Filter and range"),
    _receive("filter", "Filter"),
    _receive("high_pass_hz", "High pass, Hz", HIGH_PASS_CORNERS_HZ),
    _receive("low_pass_hz", "Low pass, Hz", LOW_PASS_CORNERS_HZ),
    _receive("coupling", "Coupling"),
    _receive("input_range_v", "DAQ range, V"),
)
KNOWN = fields_of(
    KnownChoices, "material", "tem_nm", "tem_sd_nm", "dls_nm", "dls_sd_nm", "viscosity_uncertainty_percent"
)
COMPARE: tuple[Field | str, ...] = (
    field_of(CompareChoices, "reference", default="the median"),
    "Limits",
    *(
        Field(f"limits.{name}", f"{each.label}, {each.deviation_unit}", default=each.usual_limit)
        for name, each in FIGURES.items()
    ),
)
OPTIMIZE: tuple[Field | str, ...] = (
    field_of(OptimizeChoices, "quantity"),
    *fields_of(OptimizeChoices, "viscosity_range_mpa_s", "temperature_range_k", default="from, to"),
    field_of(OptimizeChoices, "glycerol_vol_percent", when=("quantity", "temperature")),
    field_of(OptimizeChoices, "time_s"),
    "Drives to compare",
    *fields_of(OptimizeChoices, "frequencies_hz", "amplitudes_mt", "measured_only"),
)
VIAL: tuple[Field | str, ...] = (
    *fields_of(VialChoices, "frequency_hz", "amplitude_mt"),
    Folded("Reference, tracer and averaging"),
    field_of(VialChoices, "reference", kind="file", default="today's standards"),
    *fields_of(VialChoices, "quantity", "tracer", "temperature_k", "pulses"),
)
SAMPLE = fields_of(
    Sample, "name", "tracer", "batch", "viscosity_mpa_s", "glycerol_vol_percent", "temperature_k", "iron_mg"
)
