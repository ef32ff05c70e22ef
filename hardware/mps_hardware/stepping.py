"""The one way up to a drive's full field: each burst is only as strong as the measured ones prove safe."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mps_hardware import black_box
from mps_hardware.current import Reading, check_response, read_current
from mps_hardware.errors import RigFault
from mps_hardware.forecast import Evidence, forecast, growth, weigh
from mps_hardware.limits import Peaks, limit_peaks, peak
from mps_hardware.load import Load
from mps_hardware.plan import BurstPlan, build_burst, too_near
from mps_hardware.rig import Rig
from mps_hardware.safety import SafeDaq
from mps_hardware.scatter import Scatter
from mps_hardware.unsteadiness import IDLE_ADVICE, silent_current_a
from mps_hardware.waveform import Series, one_period

_TRIAL_FRACTION = 0.1
_WEAKEST_TRIAL = 0.02  # Of the rig's current limit.
_TURNED_KNOB = 10.0  # By how much the current may have grown while nobody measured it.
_STILL_CURRENT = 1.02  # A drive that may have grown by more cannot vouch for the others.
_USABLE = 0.998  # Of a limit. The rest is for what the monitor's noise hides.
# For scatter that has not been measured: five deviations between two bursts that scatter by 1.4%.
UNMEASURED_HEADROOM = 0.1
_FEWEST_OUTPUT_STEPS = 2
_SAMPLES_PER_TERM = 64  # In a period. A fast overtone may peak between the card's own samples.
_CLEAR_OF_NOISE = 20
_LOWERING, _LOWERED_USAGE = 0.95, 0.99
_MAX_LOWERED_BURSTS = 30
_STALLED_USAGE = 2  # A forecast this high comes from a term that no burst could measure.
# Of a period: starts this far apart meet hum at evenly spread phases, on every harmonic.
_STAGGER = (5**0.5 - 1) / 2


@dataclass
class _Entry:
    plan: BurstPlan
    evidence: Evidence
    scatter: Scatter
    amperes_per_volt: float  # Of that burst, in the term that `scatter` follows.
    growth: float = 1.0  # By how much the current may have grown since.


class LoadMemory:
    """What a bench last measured of each drive, and how far that still holds."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}
        self.was_left = True
        self.latest: BurstPlan | None = None  # The drive of the last burst, unless the rig has idled since.
        self.idle_peaks: Peaks = np.zeros(3)  # What flows with no drive.
        # The volts that were last weighed for each drive and load, and their peaks. Nothing here is measured.
        self.drawn: dict[tuple[BurstPlan, Load], tuple[bytes, Peaks]] = {}

    def forget(self) -> None:
        self._entries.clear()
        self.was_left = True

    def recall(self, plan: BurstPlan) -> tuple[Evidence | None, float]:
        """The evidence, and by how much the current may have grown since."""
        if (entry := self._entries.get(_key(plan))) is None:
            return None, 1.0
        crept = entry.scatter.amperes_per_volt / entry.amperes_per_volt if entry.amperes_per_volt else 1.0
        return entry.evidence, crept * (_TURNED_KNOB if self.was_left else entry.growth)

    def headroom(self, plan: BurstPlan, unmeasured: float) -> float:
        """What was measured of scatter holds only from one burst of a drive to its next."""
        entry = self._entries.get(_key(plan))
        return entry.scatter.headroom(unmeasured) if entry and self._follows(plan) else unmeasured

    def follow(self, plan: BurstPlan, series_v: Series, reading: Reading) -> None:
        """A burst of a drive that has its evidence already."""
        self._note_scatter(self._entries[_key(plan)].scatter, plan, series_v, reading)

    def _follows(self, plan: BurstPlan) -> bool:
        return self.latest == plan and not self.was_left

    def _note_scatter(self, scatter: Scatter, plan: BurstPlan, series_v: Series, reading: Reading) -> None:
        term = np.abs(plan.series_a).argmax()
        scatter.note(abs(series_v[term]), abs(reading.series_a[term]), follows=self._follows(plan))
        self.latest = plan

    def note(self, plan: BurstPlan, evidence: Evidence, reading: Reading, *, is_first: bool) -> None:
        """The first burst of a climb also tells how much the load has changed for the other drives."""
        before = self._entries.pop(_key(plan), None)
        scatter = before.scatter if before else Scatter()
        self._note_scatter(scatter, plan, evidence.series_v, reading)
        for other in self._entries.values():
            if self.was_left and (before is None or before.growth > _STILL_CURRENT):
                other.growth = _TURNED_KNOB
            elif before and is_first:
                grown = growth(other.plan, other.evidence, before.evidence, evidence, plan.frequency_hz)
                other.growth = min(other.growth * grown, _TURNED_KNOB)
        self._entries[_key(plan)] = _Entry(plan, evidence, scatter, scatter.last_amperes_per_volt)
        self.was_left = False


def _key(plan: BurstPlan) -> Hashable:
    """A longer burst of the same drive peaks no higher, unless it has an offset that is still rising."""
    periods = plan.shape.periods if plan.request.offset_t else None
    return plan.request, plan.shape.ramp_periods, periods


class Climb:
    """The measured bursts of one drive on its way up."""

    def __init__(self, rig: Rig, daq: SafeDaq, memory: LoadMemory, plan: BurstPlan) -> None:
        self.plan, self.bursts = plan, 0
        self._rig, self._daq, self._memory = rig, daq, memory
        self._output_step_v = daq.card.output_step_v
        self._forecast: tuple[Evidence | None, bytes, Peaks] = (None, b"", np.zeros(3))
        self._lowered_bursts = 0
        self._distortion = 0.0  # Of the last burst.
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
            is_final = not self.is_weak(fraction) or (self.plan.calibration and self.bursts > 1)
            if is_final or self._is_telling(played_v, amperes_per_volt, reading):
                self._check(played_v, reading)
                return reading, fraction
            up_to = self.trial_fraction

    def follow(self, series_v: Series, reading: Reading) -> None:
        """Check a burst of the tuned drive, and let the next one allow for it."""
        self._memory.follow(self.plan, series_v, reading)
        self._check(series_v, reading)

    def _check(self, series_v: Series, reading: Reading) -> None:
        rounding_a = self._output_step_v / 4 * abs(reading.series_a[1] / series_v[1])
        check_response(self._rig, self.plan, reading, series_v, self._memory.idle_peaks[0] / 4 + rounding_a)

    def hum_a(self) -> NDArray[np.float64]:
        return silent_current_a(self._rig, self._daq, self.plan)

    def _usage(
        self, series_v: Series, fraction: float = 1.0, least_growth: float = 1.0
    ) -> NDArray[np.float64]:
        """The shares of the limits that a burst may need: a row by the probe, and a row by the load."""
        rig, plan, load, memory = self._rig, self.plan, self._daq.load, self._memory
        evidence, grown = memory.recall(plan)
        grown = 1.0 if evidence is None else max(grown, least_growth)
        peaks = [
            grown * self._forecast_peaks(fraction * series_v, evidence),
            fraction * self._drawn_peaks(series_v),
        ]
        limits = [
            limit_peaks(rig, rig.highest_sensitivity_t_per_a, plan.calibration),
            load.limit_peaks(rig, plan.calibration) - load.rounding_peaks(self._output_step_v),
        ]
        room = np.maximum(_USABLE * np.array(limits) - memory.idle_peaks, 1e-9)
        usage = (1 + self._headroom()) * np.array(peaks) / room
        usage[:, 2] *= bool(plan.request.offset_t)
        return usage

    def _headroom(self) -> float:
        # Another drive may have crept by max_current_error unnoticed.
        return self._memory.headroom(self.plan, UNMEASURED_HEADROOM + self._rig.limits.max_current_error)

    def _forecast_peaks(self, series_v: Series, evidence: Evidence | None) -> Peaks:
        """By the probe. Like the load's, they are kept, since every pulse asks for the same."""
        if self._forecast[:2] != (evidence, series_v.tobytes()):
            self._forecast = evidence, series_v.tobytes(), forecast(self._rig, self.plan, series_v, evidence)
        return self._forecast[2]

    def _drawn_peaks(self, series_v: Series) -> Peaks:
        """By the load. A short burst peaks as high as a long one, and is quicker to work out."""
        plan, load = self.plan, self._daq.load
        kept = self._memory.drawn.get((plan, load))
        if kept is None or kept[0] != series_v.tobytes():
            samples = _SAMPLES_PER_TERM * len(series_v)
            short = replace(
                plan,
                shape=replace(plan.shape, periods=1),
                samples_per_period=samples,
                sample_rate_hz=samples * plan.frequency_hz,
                samples_per_step=1,
            )
            padded_v = np.pad(series_v, (0, len(short.series_a) - len(series_v)))
            burst = build_burst(self._rig, short, padded_v, np.zeros_like(padded_v))
            kept = self._memory.drawn[plan, load] = series_v.tobytes(), load.driven_by(burst).peaks
        return kept[1]

    def _safe_fraction(self, series_v: Series, up_to: float) -> float:
        fraction, least_growth = up_to, 1.0 if self.bursts else _TURNED_KNOB
        # No further than it must, so that lowered bursts are of one size and so show their scatter.
        while (usage := float(self._usage(series_v, fraction, least_growth).max())) > 1:
            fraction *= max(_LOWERING, _LOWERED_USAGE / usage)
        if not self.bursts:
            # A burst that the output rounds away would prove nothing.
            audible = _FEWEST_OUTPUT_STEPS * self._output_step_v / peak(one_period(series_v))
            return max(fraction, min(audible, up_to))
        self._lowered_bursts += fraction < up_to
        if self._lowered_bursts > _MAX_LOWERED_BURSTS:
            raise self._out_of_reach(series_v)
        return fraction

    def _out_of_reach(self, series_v: Series) -> RigFault:
        plan, idle_a = self.plan, self._memory.idle_peaks[0]
        by_probe, by_load = self._usage(series_v)
        if by_probe.max() > _STALLED_USAGE:
            return RigFault(
                f"Drive {plan.request.label} cannot be stepped up: a part of it is lost in hum or in the "
                f"output's steps of {self._output_step_v * 1e3:.2g} mV, so no weak burst proves a stronger "
                "one safe. Turn the amplifier's gain down or add a series resistor, and state the new load."
            )
        # The next run will find another scatter, and has yet to add the volts that cancel distortion.
        spare = self._headroom() + 2 * self._distortion
        sentences = [
            f"Drive {plan.request.label} is too near a limit, as weaker bursts show.",
            too_near(self._rig, plan.request, self._daq.load, by_probe, by_load, spare),
        ]
        if by_probe.max() > 1:
            sentences.append("If the current overshoots on its ramps, more ramp_periods help.")
        if idle_a > 0.02 * plan.peak_current_a:
            sentences.append(f"{idle_a:.2g} A is kept free for what shows with no drive. {IDLE_ADVICE}")
        return RigFault(" ".join(sentences))

    def _measure(self, series_v: Series, amperes_per_volt: Series) -> Reading:
        rig, plan = self._rig, self.plan
        burst = build_burst(rig, plan, series_v, amperes_per_volt)
        range_v = self._daq.current_range_v(plan)
        period_s = 1 / plan.frequency_hz
        phase_s = (self.bursts * _STAGGER % 1 - 1) * period_s
        trace = self._daq.play(burst, {"current": range_v}, not_before_s=phase_s, grid_s=period_s)["current"]
        reading = read_current(rig, plan, trace)
        evidence = weigh(rig, plan, series_v, trace, reading, self._output_step_v)
        self._memory.note(plan, evidence, reading, is_first=not self.bursts)
        self._distortion = reading.stray_a / abs(plan.series_a[1])
        self.bursts += 1
        return reading

    def _is_telling(self, series_v: Series, amperes_per_volt: Series, reading: Reading) -> bool:
        """A sound rig must not be blamed for a burst that was lost in the noise or in the output's steps."""
        largest_a = np.abs([series_v[1] * amperes_per_volt[1], reading.series_a[1]]).max()
        return largest_a > _CLEAR_OF_NOISE * reading.noise_a and 2 * abs(series_v[1]) > self._output_step_v
