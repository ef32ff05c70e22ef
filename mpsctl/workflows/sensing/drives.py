"""The drives of a map: which to try, and what a rig makes of each in a given time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.drive import STEADY, Drive
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit
from mps_analysis.measurements.same_drive import as_played
from mps_analysis.sensing.forecast import Forecast, NoiseDensity, Task, expected_signals, scatters
from mps_analysis.sensing.transfer import is_carried, transfer_at
from mps_analysis.showing.labels import evenly_chosen
from mps_hardware.errors import RigFault, RigRefusal
from mps_hardware.plan import BurstPlan, plan_burst
from mps_hardware.rig import Rig
from mps_hardware.stepping import UNMEASURED_HEADROOM
from mps_hardware.waveform import BurstShape
from mpsctl.acquisition.plan import field_request
from mpsctl.storage.reduction import highest_harmonic

_LADDER_HZ = 125.0 * 2.0 ** np.arange(-4, 12)
_FREQUENCY_REACH, _AMPLITUDE_REACH = 2.0, 4 / 3
_USUAL_DRIVES = (Drive(250.0, 0.010), Drive(2000.0, 0.015))  # The corners of the paper's.
_AMPLITUDE_STEPS, _MOST_ON_AN_AXIS = 5, 12
_REPEATS, _FEWEST_PULSES, _MOST_PULSES = 3, 2, 10_000
# Of the input range. The rest is for the feedthrough, which the fit does not know.
_SAMPLE_ROOM = 0.6
_FAR_FROM_A_LIMIT = 1.6


def candidate_drives(
    fit: Fit, rig: Rig | None, frequencies_hz: Sequence[float], amplitudes_t: Sequence[float]
) -> list[Drive]:
    """An axis that is not given holds the fitted values, and reaches a little beyond them."""
    known = fit.drives or _USUAL_DRIVES
    fitted_hz, fitted_t = {d.frequency_hz for d in known}, {d.amplitude_t for d in known}
    # Without a rig, only what was measured is known to be safe.
    reach_hz, reach_t = (_FREQUENCY_REACH, _AMPLITUDE_REACH) if rig else (1.0, 1.0)
    lowest_hz = min(fitted_hz) / (
        1 if fit.options.transfer in ("smooth", "free", "shared") else _FREQUENCY_REACH**2
    )
    ladder_hz = _LADDER_HZ[(lowest_hz <= _LADDER_HZ) & (max(fitted_hz) * reach_hz >= _LADDER_HZ)]
    ladder_t = np.linspace(min(fitted_t) * 0.75, max(fitted_t) * reach_t, _AMPLITUDE_STEPS)
    ladder_t = np.array([float(f"{amplitude:.2g}") for amplitude in ladder_t])
    frequencies = [as_played(asked, known) for asked in frequencies_hz or _merged(fitted_hz, ladder_hz)]
    drives = [
        replace(shape, frequency_hz=frequency, amplitude_t=amplitude)
        for shape in {(drive.waveform, drive.offset_t): drive for drive in known}.values()
        for frequency in frequencies
        for amplitude in amplitudes_t or _merged(fitted_t, ladder_t)
    ]
    return list(dict.fromkeys(drives))


def _merged(fitted: set[float], ladder: FloatArray) -> list[float]:
    apart = [float(value) for value in ladder if all(abs(math.log(value / known)) > 0.15 for known in fitted)]
    return evenly_chosen(sorted([*fitted, *apart]), _MOST_ON_AN_AXIS)


def burst_shape(fit: Fit) -> BurstShape:
    """That of the fitted samples, so that the fit's own window serves the new data."""
    window = fit.drive_fits[0].window if fit.drive_fits else STEADY
    if window.kind != "burst":
        return BurstShape()
    return BurstShape(window.ramp_periods, window.skipped_periods + window.kept_periods)


class _RuledOutError(Exception):
    """Holds a word for the map, and then the whole reason."""


@dataclass(frozen=True)
class Forecaster:
    """Gives every drive the same time, so that one which needs long cooling gets fewer pulses."""

    fit: Fit
    rig: Rig | None
    task: Task
    density: NoiseDensity
    time_s: float

    def forecast(self, drive: Drive) -> Forecast:
        try:
            plan = self._plan(drive)
            drive = replace(drive, frequency_hz=plan.frequency_hz) if plan else drive
            if self.rig and drive not in self.fit.drives:
                self._require_headroom(self.rig, drive)
            return self._with_scatters(self._timed(drive, plan), plan)
        except _RuledOutError as error:
            return self._ruled_out(drive, *error.args)

    def rehearsed(self, forecast: Forecast) -> Forecast:
        """Only tuning finds out how far the load is from the stated one. A simulated rig can be asked."""
        rig, drive = self.rig, forecast.drive
        if rig and rig.is_simulated and not self._fits(rig, drive, _FAR_FROM_A_LIMIT):
            from mps_hardware.bench import open_bench  # Slow to import.

            try:
                with open_bench(rig) as bench:
                    bench.tune(bench.plan(field_request(drive), burst_shape(self.fit)))
            except RigFault as fault:
                return self._ruled_out(drive, "rig limit", str(fault))
        return forecast

    def _ruled_out(self, drive: Drive, obstacle: str, refusal: str) -> Forecast:
        return Forecast(drive=drive, is_measured=drive in self.fit.drives, obstacle=obstacle, refusal=refusal)

    def _require_headroom(self, rig: Rig, drive: Drive) -> None:
        """As much as tuning keeps free until it has measured a drive's scatter."""
        headroom = UNMEASURED_HEADROOM + rig.limits.max_current_error
        if not self._fits(rig, drive, 1 + headroom):
            raise _RuledOutError(
                "rig limit",
                f"{drive.label} was never measured, and is within {headroom:.0%} of a limit of rig "
                f"{rig.name!r}. Tuning may need that room for scatter. Lower the amplitude.",
            )

    def _fits(self, rig: Rig, drive: Drive, factor: float) -> bool:
        """Whether the rig could play the drive so many times as strong."""
        stronger = replace(drive, amplitude_t=factor * drive.amplitude_t, offset_t=factor * drive.offset_t)
        try:
            plan_burst(rig, field_request(stronger), burst_shape(self.fit))
        except RigRefusal:
            return False
        return True

    def _noise(self, forecast: Forecast, plan: BurstPlan | None) -> FloatArray:
        """Of each usable harmonic that the card can resolve."""
        drive = forecast.drive
        try:
            harmonics = transfer_at(self.fit, drive).harmonics
        except InputError as refusal:
            raise _RuledOutError("H unknown", str(refusal)) from refusal
        if plan:
            harmonics = harmonics[harmonics <= highest_harmonic(plan.samples_per_period)]
        if len(harmonics) < 2:
            raise _RuledOutError("H unknown", f"At {drive.label} fewer than two harmonics can be used.")
        periods = forecast.repeats * forecast.pulses * burst_shape(self.fit).periods
        noise = self.density.noise(np.asarray(harmonics * drive.frequency_hz), periods / drive.frequency_hz)
        # Unless a rig has shown otherwise, its feedthrough buries the fundamental.
        return noise if self.fit.signals else np.where(harmonics == 1, np.inf, noise)

    def _plan(self, drive: Drive) -> BurstPlan | None:
        try:
            return plan_burst(self.rig, field_request(drive), burst_shape(self.fit)) if self.rig else None
        except RigRefusal as refusal:
            raise _RuledOutError("rig limit", str(refusal)) from refusal

    def _timed(self, drive: Drive, plan: BurstPlan | None) -> Forecast:
        def duration_s(repeats: int, pulses: int) -> float:
            if plan:
                return plan.duration_s(pulses, repeats=repeats)
            return repeats * pulses * burst_shape(self.fit).total_periods / drive.frequency_hz

        if (least_s := duration_s(1, _FEWEST_PULSES)) > self.time_s:
            raise _RuledOutError(
                "too slow",
                f"Two pulses at {drive.label} take {least_s:.2g} s with their cooling, but the measuring "
                f"time is {self.time_s:g} s. Allow a longer “time”.",
            )
        most = int(self.time_s / (duration_s(1, 100) / 100)) + 1
        # Whole repeats waste little only where there are many pulses.
        repeats = _REPEATS if most >= 8 * _REPEATS else 1
        pulses = min(most // repeats, _MOST_PULSES)
        while pulses > _FEWEST_PULSES and duration_s(repeats, pulses) > self.time_s:
            pulses -= 1
        return Forecast(
            drive=drive,
            is_measured=drive in self.fit.drives,
            is_assumed=is_carried(self.fit, drive) or not self.fit.signals,
            repeats=repeats,
            pulses=pulses,
            duration_s=duration_s(repeats, pulses),
        )

    def _with_scatters(self, timed: Forecast, plan: BurstPlan | None) -> Forecast:
        drive, noise = timed.drive, self._noise(timed, plan)
        try:
            signals, peak = expected_signals(self.fit, drive, self.task)
        except InputError as refusal:
            raise _RuledOutError("unsolved", str(refusal)) from refusal
        if self.rig and peak and not timed.is_measured and self.fit.unit == "V":
            _require_room(self.rig, drive, peak)
        return replace(
            timed, scatters=tuple(scatters(signals[:, : len(noise)], noise, self.task.step).tolist())
        )


def _require_room(rig: Rig, drive: Drive, peak_v: float) -> None:
    ceiling_v, amplified_v = (
        min(rig.receive.input_range_v, rig.preamplifier.max_output_v),
        peak_v * rig.receive.gain,
    )
    if amplified_v > _SAMPLE_ROOM * ceiling_v:
        raise _RuledOutError(
            "may clip",
            f"At {drive.label} the sample alone would give {amplified_v:.2g} V of the {ceiling_v:g} V that "
            "the input takes. Lower receive.gain in the rig file.",
        )
