"""The [simulation] table of a rig file: the truth about a simulated rig, which the bench never reads."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from mps_hardware.checked_model import CheckedModel

Fault: TypeAlias = Literal[
    "amplifier-off", "probe-reversed", "probe-wrong-range", "preamplifier-clipping", "usb-unplugged"
]
# In a half loopback, the signal input is shorted.
Wiring: TypeAlias = Literal["coil", "loopback", "half-loopback", "calibration-coil"]
RelativeError: TypeAlias = Annotated[float, Field(gt=-1, le=20)]
Scatter: TypeAlias = Annotated[float, Field(ge=0, le=0.3)]


class Simulation(CheckedModel):
    seed: NonNegativeInt = 1
    card: Literal["simultaneous", "multiplexed"] = "simultaneous"
    faults: tuple[Fault, ...] = ()

    # How untidy the samples are.
    iron_scatter: Scatter = 0
    insertion_scatter: Scatter = 0
    field_spread: Scatter = 0
    temperature_scatter_k: NonNegativeFloat = 0

    # The true values are the stated ones times 1 + error.
    sensitivity_error: RelativeError = 5e-5
    gain_error: RelativeError = -0.04
    resistance_error: RelativeError = 0.06
    inductance_error: RelativeError = 0.02
    delay_us: NonNegativeFloat = 1.3
    amplifier_bandwidth_hz: PositiveFloat = 300e3
    amplifier_distortion: NonNegativeFloat = 2e-6  # Third harmonic over fundamental of the current, at 20 A.
    amplifier_limit_a: PositiveFloat = 50
    amplifier_hum_uv: NonNegativeFloat = 0  # At its input, at the mains frequency.
    burst_scatter: Scatter = 0  # Of its gain, from burst to burst.

    # A current probe that is wrong. Its corners come on top of what [current_monitor] states.
    probe_gain: float = 1  # The share of the true current that it reads.
    probe_zero_mv: float = 0
    probe_high_pass_hz: NonNegativeFloat = 0
    probe_low_pass_hz: NonNegativeFloat = 0  # 0 is none.

    setup_ms: NonNegativeFloat = 0
    start_jitter_ms: NonNegativeFloat = 0  # A standard deviation.
    crosstalk: Scatter = 0
    lost_transfers: Annotated[float, Field(ge=0, le=1)] = 0  # The share of bursts.

    receive_sensitivity_mt_per_a: PositiveFloat = 5  # Millivolts for each A m²/s of the sample.
    receive_resonance_hz: PositiveFloat = 400e3
    receive_quality: PositiveFloat = 1.2
    knob_turns: float = 0.05  # The gradiometer's distance from its null.
    feedthrough_distortion: NonNegativeFloat = 3e-7  # Third harmonic over one section's pickup, at 20 A.
    feedthrough_drift_per_hour: float = 0.02

    noise_nv_per_root_hz: NonNegativeFloat = 7.06  # At the receive coil. Gives perimag-like an SNR of 10.
    current_noise_ua_per_root_hz: NonNegativeFloat = 20
    hum_uv: NonNegativeFloat = 0  # At the receive coil, at the mains frequency.

    warming_k_per_a2s: NonNegativeFloat = 0
    cooling_time_s: PositiveFloat = 120
