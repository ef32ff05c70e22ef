"""The one way up to a drive's full field: each burst is only as strong as the measured ones prove safe."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mps_hardware import black_box
from mps_hardware.current import Reading, check_response, current_range_v, read_current
from mps_hardware.errors import RigFault
from mps_hardware.forecast import Evidence, Peaks, allowed_peaks, forecast, growth, weigh
from mps_hardware.limits import peak
from mps_hardware.plan import BurstPlan, build_burst
from mps_hardware.rig import Rig
from mps_hardware.safety import SafeDaq
from mps_hardware.unsteadiness import silent_current_a
from mps_hardware.waveform import Series, one_period

_TRIAL_FRACTION = 0.1
_WEAKEST_TRIAL = 0.02  # Of the rig's current limit.
_TURNED_KNOB = 10.0  # By how much the current may have grown while nobody measured it.
_STILL_CURRENT = 1.02  # A drive that may have grown by more cannot vouch for the others.
_OUTPUT_CODES = 2**16
_FEWEST_OUTPUT_STEPS = 2
_CLEAR_OF_NOISE = 20
_LOWERING = 0.95
_MAX_LOWERED_BURSTS = 10
# Of a period: starts this far apart meet hum at evenly spread phases, on every harmonic.
_STAGGER = (5**0.5 - 1) / 2
_PEAK_NAMES = ("limits.max_current_a or max_field_mt", "limits.max_slew_t_per_s", "limits.max_offset_mt")


@dataclass
class _Entry:
    plan: BurstPlan
    evidence: Evidence
    growth: float = 1.0  # By how much the current may have grown since.


class LoadMemory:
    """What a bench last measured of each drive, and how far that still holds."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}
        self.was_left = True

    def forget(self) -> None:
        self._entries.clear()
        self.was_left = True

    def recall(self, plan: BurstPlan) -> tuple[Evidence | None, float]:
        """The evidence, and by how much the current may have grown since."""
        if (entry := self._entries.get(_key(plan))) is None:
            return None, 1.0
        return entry.evidence, _TURNED_KNOB if self.was_left else entry.growth

    def note(self, plan: BurstPlan, evidence: Evidence, *, is_first: bool) -> None:
        """The first burst of a climb also tells how much the load has changed for the other drives."""
        before = self._entries.pop(_key(plan), None)
        for other in self._entries.values():
            if self.was_left and (before is None or before.growth > _STILL_CURRENT):
                other.growth = _TURNED_KNOB
            elif before and is_first:
                grown = growth(other.plan, other.evidence, before.evidence, evidence, plan.frequency_hz)
                other.growth = min(other.growth * grown, _TURNED_KNOB)
        self._entries[_key(plan)] = _Entry(plan, evidence)
        self.was_left = False


def _key(plan: BurstPlan) -> Hashable:
    """A longer burst of the same drive peaks no higher, unless it has an offset that is still rising."""
    periods = plan.shape.periods if plan.request.offset_t else None
    return plan.request, plan.shape.ramp_periods, periods


class Climb:
    """The measured bursts of one drive on its way up. `slack` is that of `allowed_peaks`."""

    def __init__(self, rig: Rig, daq: SafeDaq, memory: LoadMemory, plan: BurstPlan, slack: float) -> None:
        self.plan, self.bursts = plan, 0
        self._rig, self._daq, self._memory = rig, daq, memory
        self._allowed = allowed_peaks(rig, plan, slack)
        self._output_step_v = 2 * daq.card.output_range_v / _OUTPUT_CODES
        self._lowered_bursts = 0
        # A tenth, unless that would drown in noise and in the steps of the output.
        weakest = _WEAKEST_TRIAL * rig.limits.max_current_a / plan.peak_current_a
        self.trial_fraction = min(1.0, max(_TRIAL_FRACTION, weakest))

    def is_weak(self, fraction: float) -> bool:
        """Whether a burst is so far below a trial that only its coarse features can be trusted."""
        return fraction < self.trial_fraction / 2

    def is_proven(self, series_v: Series) -> bool:
        """Whether these volts are known to keep the limits."""
        evidence, _ = self._memory.recall(self.plan)
        return evidence is not None and not self._memory.was_left and self._usage(series_v).max() <= 1

    def step(self, series_v: Series, amperes_per_volt: Series, up_to: float) -> tuple[Reading, float]:
        """Play as much of `up_to` × the volts as is safe. Returns the checked current and that fraction."""
        while True:
            fraction = self._safe_fraction(series_v, up_to)
            played_v = fraction * series_v
            reading = self._measure(played_v, amperes_per_volt)
            black_box.note(
                f"Step {self.bursts} of {self.plan.request.label}, at {fraction:.1%}: "
                f"{2 * played_v[1]:.5g} V gave {2 * reading.series_a[1]:.5g} A, with "
                f"{2 * reading.stray_a:.2g} A at other harmonics and {2 * reading.noise_a:.2g} A of noise"
            )
            if not self.is_weak(fraction) or self._is_telling(played_v, amperes_per_volt, reading):
                check_response(self._rig, self.plan, reading, played_v)
                return reading, fraction
            up_to = self.trial_fraction

    def hum_a(self) -> NDArray[np.float64]:
        return silent_current_a(self._rig, self._daq, self.plan)

    def _usage(self, series_v: Series, least_growth: float = 1.0) -> Peaks:
        evidence, grown = self._memory.recall(self.plan)
        grown = 1.0 if evidence is None else max(grown, least_growth)
        return grown * forecast(self._rig, self.plan, series_v, evidence) / self._allowed

    def _safe_fraction(self, series_v: Series, up_to: float) -> float:
        fraction, least_growth = up_to, 1.0 if self.bursts else _TURNED_KNOB
        while self._usage(fraction * series_v, least_growth).max() > 1:
            fraction *= _LOWERING
        if not self.bursts:
            # A burst that the output rounds away would prove nothing.
            audible = _FEWEST_OUTPUT_STEPS * self._output_step_v / peak(one_period(series_v))
            return max(fraction, min(audible, up_to))
        self._lowered_bursts += fraction < up_to
        if self._lowered_bursts > _MAX_LOWERED_BURSTS:
            usage = self._usage(series_v)
            raise RigFault(
                f"Drive {self.plan.request.label}: weaker bursts show that the full one could pass "
                f"{_PEAK_NAMES[usage.argmax()]} by {usage.max() - 1:.2%}, so it was not played. Check "
                "coil.resistance_ohm, coil.inductance_uh and the amplifier's gain, or use more ramp_periods "
                "or a weaker field."
            )
        return fraction

    def _measure(self, series_v: Series, amperes_per_volt: Series) -> Reading:
        rig, plan = self._rig, self.plan
        burst = build_burst(rig, plan, series_v, amperes_per_volt)
        range_v = current_range_v(rig, plan, self._daq.card)
        period_s = 1 / plan.frequency_hz
        phase_s = (self.bursts * _STAGGER % 1 - 1) * period_s
        trace = self._daq.play(burst, {"current": range_v}, not_before_s=phase_s, grid_s=period_s)["current"]
        reading = read_current(rig, plan, trace)
        evidence = weigh(rig, plan, series_v, trace, reading, self._output_step_v)
        self._memory.note(plan, evidence, is_first=not self.bursts)
        self.bursts += 1
        return reading

    def _is_telling(self, series_v: Series, amperes_per_volt: Series, reading: Reading) -> bool:
        """A sound rig must not be blamed for a burst that was lost in the noise or in the output's steps."""
        largest_a = np.abs([series_v[1] * amperes_per_volt[1], reading.series_a[1]]).max()
        return largest_a > _CLEAR_OF_NOISE * reading.noise_a and 2 * abs(series_v[1]) > self._output_step_v
