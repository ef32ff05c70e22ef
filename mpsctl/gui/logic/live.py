"""The live bench: one drive played over and over, with a background and the state of the null."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from mps_analysis.arrays import ComplexArray
from mps_analysis.drive import Window
from mps_analysis.errors import InputError
from mps_analysis.recordings.bursts import refer_to_field
from mps_analysis.signal import Signal
from mps_hardware.bench import Bench, Pulse, TunedDrive, plan_burst
from mps_hardware.errors import RigRefusal
from mps_hardware.pulse import Feedthrough
from mps_hardware.receive import ReceiveSettings
from mps_hardware.rig import Rig
from mps_hardware.waveform import BurstShape, FieldRequest
from mpsctl.acquisition.plan import field_request
from mpsctl.fileio.toml import ModelError, validate_model
from mpsctl.fileio.waveform import read_waveform_points
from mpsctl.gui.logic.draft import Draft, Faults, gathered, require_filled_in
from mpsctl.protocol import DriveSetting
from mpsctl.storage.reduction import highest_harmonic

BACKGROUND_PULSES = 16
TREND_S = 30.0
_TREND_POINTS = 4000
# Groups of this many pulses cancel hum, and the background is a whole number of them.
_GROUP = 8
_ENDLESS = 10**9
_RETUNE_DRIFT = 0.003
_COMPARED_S = 1.0
_STEADY_DB = 0.3


class LiveSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    drive: DriveSetting
    periods: int = Field(20, ge=1, le=100_000)
    receive: ReceiveSettings = ReceiveSettings()

    def burst(self) -> tuple[FieldRequest, BurstShape]:
        return field_request(self.drive.expand()[0]), BurstShape(periods=self.periods)


def check_settings(values: Draft, rig: Rig) -> tuple[LiveSettings | None, Faults]:
    """The settings if the rig may play them, or else why not."""
    try:
        require_filled_in(rig)
        settings = validate_model(values, LiveSettings, "The bench")
        if settings.drive.file:
            drive = settings.drive.model_copy(
                update={"points": tuple(read_waveform_points(Path(settings.drive.file)))}
            )
            settings = settings.model_copy(update={"drive": drive})
        plan_burst(rig, *settings.burst())
    except ModelError as error:
        return None, gathered(error.faults)
    except (InputError, RigRefusal) as error:
        return None, gathered([(("drive",), str(error))])
    faults = gathered((("receive",), text) for text in rig.preamplifier.faults(settings.receive))
    return None if faults else settings, faults


@dataclass(frozen=True, eq=False)
class Frame:
    """One pulse. Its harmonics count from 1, with t = 0 at the field's rising zero crossing."""

    pulse: Pulse
    field_t: ComplexArray
    offset_t: float
    signal_v: ComplexArray  # At the receive coil.
    is_subtracted: bool


@dataclass(frozen=True)
class Null:
    """`trail` holds (seconds ago, dB)."""

    now: Feedthrough
    best_db: float
    trend: Literal["falling", "steady", "rising"]
    trail: tuple[tuple[float, float], ...]


class Live:
    """`run` works in the rig's thread, and all else may be used from another.

    Every pulse counts towards the background and the null. `frame` holds only the latest.
    """

    def __init__(self, settings: LiveSettings) -> None:
        self.settings = settings
        self.frame: Frame | None = None
        self.pulses_seen = 0
        self.subtract = True
        self.stale_because = ""
        self._background: ComplexArray | None = None
        self._gathered: list[ComplexArray] | None = None
        self._levels: deque[tuple[float, Feedthrough]] = deque(maxlen=_TREND_POINTS)
        self._recent: deque[Frame] = deque(maxlen=_GROUP)
        self._best_db = np.inf
        self._played = settings
        self._wants_gain = False

    @property
    def background_state(self) -> Literal["none", "taking", "fresh", "stale"]:
        if self._gathered is not None:
            return "taking"
        return "stale" if self.stale_because else "none" if self._background is None else "fresh"

    def change(self, settings: LiveSettings) -> None:
        if settings == self.settings:
            return
        earlier, self.settings = self.settings, settings
        if (settings.drive, settings.periods) != (earlier.drive, earlier.periods):
            self.make_stale("the drive has changed")
        elif settings.receive != earlier.receive:
            self.make_stale("the preamplifier's settings have changed")

    def take_background(self) -> None:
        self._gathered = []

    def make_stale(self, because: str) -> None:
        if self._background is not None or self._gathered is not None:
            self._background, self._gathered, self.stale_because = None, None, because

    def choose_gain(self) -> None:
        self._wants_gain = True

    def forget_best(self) -> None:
        self._best_db = np.inf

    def signal(self) -> Signal | None:
        """The mean of the last few pulses. It has a `background` only if one was subtracted."""
        frames, drive = list(self._recent.copy()), self._played.drive.expand()[0]
        if len(frames) < _GROUP or len({(f.is_subtracted, len(f.signal_v)) for f in frames}) > 1:
            return None
        if any(frame.pulse.signal_clipped for frame in frames):
            return None
        last, harmonics = frames[-1], drive.harmonics_up_to(len(frames[-1].signal_v))
        values, shape = np.array([frame.signal_v[harmonics - 1] for frame in frames]), last.pulse.plan.shape
        # The background's own pulses add their noise.
        noise = values.std(axis=0, ddof=1) * np.sqrt(1 / _GROUP + last.is_subtracted / BACKGROUND_PULSES)
        return Signal(
            drive=replace(drive, frequency_hz=last.pulse.plan.frequency_hz),
            harmonics=harmonics,
            values=values.mean(axis=0),
            noise=noise,
            background=noise if last.is_subtracted else None,
            measured_amplitude_t=float(abs(last.field_t[0] / drive.waveform.coefficients[0])),
            window=Window("burst", shape.ramp_periods, 0, shape.periods),
            receive_gain=last.pulse.receive.gain,
        )

    def null(self) -> Null | None:
        if not (levels := self._levels.copy()):
            return None
        last_s, now = levels[-1]
        trail = tuple((last_s - at_s, each.level_db) for at_s, each in levels if last_s - at_s <= TREND_S)
        earlier_db = next((db for ago_s, db in reversed(trail) if ago_s >= _COMPARED_S), trail[0][1])
        change_db = now.level_db - earlier_db
        return Null(
            now,
            min(self._best_db, now.level_db),
            "steady" if abs(change_db) < _STEADY_DB else "falling" if change_db < 0 else "rising",
            trail,
        )

    def run(self, bench: Bench, on_pulse: Callable[[Pulse], None]) -> None:
        """Until the bench is stopped. The bench keeps the rig's duty limit."""
        tuned = None
        try:
            while True:
                settings = self.settings
                plan = bench.plan(*settings.burst())
                bench.set_receive(settings.receive)
                if tuned is None or tuned.plan != plan:
                    tuned = bench.tune(plan)
                if self._wants_gain:
                    self._wants_gain = False
                    chosen = bench.auto_gain(tuned)
                    self.change(self.settings.model_copy(update={"receive": chosen}))
                elif self._play(bench, tuned, settings, on_pulse):
                    tuned = bench.tune(plan, start_from=tuned)
        finally:
            self._gathered = None

    def _play(
        self, bench: Bench, tuned: TunedDrive, settings: LiveSettings, on_pulse: Callable[[Pulse], None]
    ) -> bool:
        """True if the field has drifted, as it does while the coil warms."""
        if settings.drive != self._played.drive:
            self._levels.clear()
            self.forget_best()
        self._played = settings
        self._recent.clear()
        for pulse in bench.pulses(tuned, _GROUP, repeats=_ENDLESS):
            on_pulse(pulse)
            if settings is not self.settings or self._wants_gain:
                break
            self.frame = frame = self._take(pulse)
            self._recent.append(frame)
            if abs(abs(frame.field_t[0] / tuned.measured_t[1]) - 1) > _RETUNE_DRIFT:
                return True
        return False

    def _take(self, pulse: Pulse) -> Frame:
        self.pulses_seen += 1
        rows = slice(1, highest_harmonic(pulse.plan.samples_per_period) + 1)
        series_t = pulse.field_series_t()
        field_t, signal_v = (
            refer_to_field(series[None, rows], series_t[1:2])[0]
            for series in (series_t, pulse.coil_series_v())
        )
        # Feedthrough grows with the field, so the background is kept for each tesla of it.
        size_t = abs(field_t[0])
        if not pulse.signal_clipped:
            feedthrough = pulse.feedthrough()
            self._levels.append((time.monotonic(), feedthrough))
            self._best_db = min(self._best_db, feedthrough.level_db)
        self._gather(signal_v / size_t, pulse.signal_clipped)
        background = self._background if self.subtract else None
        if background is not None:
            signal_v = signal_v - background * size_t
        return Frame(pulse, field_t, float(series_t[0].real), signal_v, background is not None)

    def _gather(self, signal_v_per_t: ComplexArray, is_clipped: bool) -> None:
        if (gathered := self._gathered) is None:
            return
        if is_clipped:
            self.make_stale("the signal was clipped while it was taken")
            return
        gathered.append(signal_v_per_t)
        if len(gathered) == BACKGROUND_PULSES:
            mean = np.mean(gathered, axis=0)
            if self._gathered is gathered:
                self._background, self._gathered, self.stale_because = mean, None, ""
