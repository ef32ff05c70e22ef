"""What is asked of the current probe before a drive relies on it: its zero, and that it holds DC."""

import math

import numpy as np

from mps_hardware.errors import RigFault
from mps_hardware.limits import Burst, Peaks, limit_peaks, peak
from mps_hardware.load import WHICH_IS_WRONG
from mps_hardware.plan import BurstPlan
from mps_hardware.rig import Rig
from mps_hardware.safety import SafeDaq
from mps_hardware.unsteadiness import IDLE_ADVICE
from mps_hardware.waveform import BurstShape, Samples, burst_of

_BLOCKS = 100  # In a cycle of the mains. Their means leave the hum, and little of the noise.
_TRIAL_SHARE, _SECOND_TRIAL = 0.01, 10
_FEWEST_OUTPUT_STEPS = 2
_RAMPS_PER_CYCLE = 8
_MOST_DROOP = 0.02
_DEVIATIONS = 5


def take_zero(rig: Rig, daq: SafeDaq, plan: BurstPlan) -> Peaks:
    """Zero the probe on a silent cycle of the mains. Returns the peaks of what flows with no drive."""
    count = _cycle_samples(rig, plan, 1, _BLOCKS)
    silence = Burst("a silent record", np.zeros(count), np.zeros(count), plan.sample_rate_hz, 0.0)
    current_a = _current_a(rig, daq, silence)
    daq.probe_zero_v += float(current_a.mean()) * rig.monitor_v_per_a
    hum_a = current_a.reshape(_BLOCKS, -1).mean(axis=1) - current_a.mean()
    # To a probe that sees DC, the amplifier's own offset looks just like a wrong zero.
    dc_a = abs(daq.probe_zero_v) / rig.monitor_v_per_a if rig.current_monitor.dc_capable else 0.0
    slew_a_per_s = peak(np.diff(hum_a)) * _BLOCKS / silence.duration_s
    # Twice the hum, since a probe may read half of it before anything objects.
    idle = np.array([2 * peak(hum_a) + dc_a, 2 * slew_a_per_s, 2 * peak(hum_a) + dc_a])
    is_crowded = idle > limit_peaks(rig, rig.highest_sensitivity_t_per_a) / 2
    if is_crowded[0] or is_crowded[1] or (is_crowded[2] and plan.request.offset_t):
        raise RigFault(
            f"With no drive, the current probe shows {dc_a:.2g} A of DC and {peak(hum_a):.2g} A of hum, "
            f"which leaves too little of the limits. {IDLE_ADVICE}"
        )
    return idle


def require_dc(rig: Rig, daq: SafeDaq, plan: BurstPlan, idle_a: float) -> None:
    """A weak, steady current must show, and must not fade from one cycle of the mains to the next."""
    at_dc = float(abs(rig.amperes_per_volt(0)))
    limit_a = float(limit_peaks(rig, rig.highest_sensitivity_t_per_a)[[0, 2]].min())
    level_v = max(_TRIAL_SHARE * limit_a / at_dc, _FEWEST_OUTPUT_STEPS * daq.card.output_step_v)
    level_v = min(level_v, limit_a / daq.load.amperes_per_volt / 2)
    shape = BurstShape(1, 2 * _RAMPS_PER_CYCLE)
    count = _cycle_samples(rig, plan, shape.total_periods / _RAMPS_PER_CYCLE, _RAMPS_PER_CYCLE)
    is_whole_cycle = math.isclose(count * rig.mains_hz, plan.sample_rate_hz, rel_tol=0.02)
    # So weak a current can drown in a probe's drift, so a stronger one has the last word if there is room.
    for volts in (level_v, _SECOND_TRIAL * level_v):
        output_v = burst_of(np.array([volts]), shape, count // _RAMPS_PER_CYCLE)
        trial = Burst("a trial of DC", output_v, at_dc * output_v, plan.sample_rate_hz, at_dc, offset_v=volts)
        flat_a = shape.flat_periods(_current_a(rig, daq, trial)).reshape(2, -1)
        early_a, late_a = flat_a.mean(axis=1)
        doubt_a = _DEVIATIONS * np.diff(flat_a).std() / math.sqrt(count) + (0 if is_whole_cycle else idle_a)
        if late_a + doubt_a > max((1 - _MOST_DROOP) * early_a, at_dc * volts / 2):
            return
        if _SECOND_TRIAL * max(abs(early_a), daq.load.amperes_per_volt * volts) + idle_a > limit_a / 2:
            break
    raise RigFault(
        f"Drive {plan.request.label}: a steady current does not hold, so no offset is raised. The load "
        f"should draw {at_dc * volts:.3g} A, but the current probe read {early_a:.3g} A and then "
        f"{late_a:.3g} A. Is the probe AC-coupled or reversed, is there a DC block, or is the amplifier off? "
        f"If not, the probe or the load is wrong. {WHICH_IS_WRONG}"
    )


def _cycle_samples(rig: Rig, plan: BurstPlan, cycles: float, blocks: int) -> int:
    """Of one cycle of the mains, or of less if so many cycles would not fit into a burst."""
    seconds = min(1 / rig.mains_hz, rig.limits.max_burst_s / cycles)
    return blocks * max(1, int(seconds * plan.sample_rate_hz / blocks))


def _current_a(rig: Rig, daq: SafeDaq, burst: Burst) -> Samples:
    range_v = daq.card.range_for_v(rig.limits.max_current_a * rig.monitor_v_per_a)
    return daq.play(burst, {"current": range_v})["current"].volts.astype(float) / rig.monitor_v_per_a
