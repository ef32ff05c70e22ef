"""The names in a fit file. They are its format, so they never change with the code."""

import dataclasses
from typing import Any

from mps_analysis.blind_errors import BlindError
from mps_analysis.dictionary.curve import Curve
from mps_analysis.dictionary.grid import Grid
from mps_analysis.drive import Drive, Waveform, Window
from mps_analysis.fitting.options import FitOptions
from mps_analysis.fitting.parts import DriveFit, Ensemble, SampleFit
from mps_analysis.fitting.result import Fit
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.particles import Material
from mps_analysis.signal import Signal

# Each is read into the field of its own name. After a field is renamed, write `stored:field`.
SCHEMA: dict[type, str] = {
    Fit: (
        "options signals spanned_values fitted_values samples drive_fits ensemble temperature_k iron_kg "
        "noise_ratio gain_scatter viscosity_scatter is_underdetermined unseen_sizes hidden_core_m "
        "population_parameters "
        "left_out_samples blind_errors why_this_grid warnings sources"
    ),
    FitOptions: (
        "transfer method window threshold highest_harmonic sample_gains sample_viscosities grid material "
        "model draws iterations fundamental as_stated"
    ),
    MeasuredTransfer: ("frequencies_hz values source"),
    Window: ("kind ramp_periods skipped_periods kept_periods"),
    Grid: ("cores_m coatings_m anisotropies_j_m3 automatic"),
    Material: ("saturation_a_m damping gyromagnetic_rad_s_t"),
    Signal: (
        "drive harmonics values noise background repeats sample tracer batch date viscosity_pa_s "
        "temperature_k glycerol_vol_percent iron_kg measured_amplitude_t field_distortion window "
        "periods_averaged time_s receive_gain unit simulated calibrated hum_harmonics warnings"
    ),
    Drive: ("frequency_hz amplitude_t offset_t waveform"),
    Waveform: ("name coefficients"),
    SampleFit: ("name viscosity_pa_s gain viscosity_ratio"),
    DriveFit: ("drive window temperature_k curve transfers noise has_deviations misfits"),
    Curve: ("harmonics range_pa_s series draw_series"),
    Ensemble: (
        "indices weights strengths gains delays_s new_samples misfit_share chain spreads alternatives"
    ),
    BlindError: ("by is_inside folds harmonics shares overall"),
}


def stored_fields(kind: type) -> dict[str, dataclasses.Field[Any]]:
    """By their names in the file."""
    fields = {field.name: field for field in dataclasses.fields(kind)}
    return {name.partition(":")[0]: fields[name.rpartition(":")[2]] for name in SCHEMA[kind].split()}
