"""Rigs with one wrong instrument or value, taken through every command that drives the coil.

python -m tests.hardware.wrong_probes 1500     # A longer sweep than the tests make. A first seed may follow.
"""

import os
import sys
import tempfile
import tomllib
import warnings
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

import numpy as np
import tomlkit

import mpsctl
from mps_hardware.bench import open_bench, plan_burst
from mps_hardware.checking import survey
from mps_hardware.errors import RigFault, RigRefusal, Stopped
from mps_hardware.simulated.rig import SimulatedRig
from mpsctl.acquisition.acquire import acquire
from mpsctl.gui.logic.live import Live, LiveSettings
from mpsctl.rigs.loading import load_rig, rig_path
from tests.hardware.wrong_rigs import EXACT, OUTPUT_STEP_V, WAVEFORMS, between

FAULTS = ("gain", "near gain", "zero", "coupling", "bandwidth", "gaussmeter", "sensitivity", "creep", "none")
OPEN_LOAD = {"amplifier": {"mode": "?", "gain": "?"}, "coil": {"inductance_uh": "?", "resistance_ohm": "?"}}
# The template's, with time for the longest drive here, and a quicker burst for the gaussmeter.
CAUTIOUS = {"max_current_a": 5, "max_field_mt": 3, "max_slew_t_per_s": 50, "max_rms_current_a": 1}
QUICK = {"max_burst_s": 0.2, "max_calibration_burst_s": 0.25}


def write_rig(folder, *changes, name="simulated"):
    tables = tomllib.loads(rig_path(name).read_text(encoding="utf-8"))
    for change in ({"daq": {"sample_rate_hz": 2e5}, "limits": QUICK}, *changes):
        for table, keys in change.items():
            tables[table] |= keys
    (path := Path(folder) / "rig.toml").write_text(tomlkit.dumps(tables), encoding="utf-8")
    return path


class Judge:
    """While it is entered, it notes the worst true share of each limit on any simulated rig."""

    def __init__(self, *, has_steps=False):
        self.worst, self.bursts, self.last_field_t = defaultdict(float), 0, None
        self.has_steps, self.creep = has_steps, 0.0  # The gain rises by `creep` with each burst.
        self._last_heat = {}

    def __enter__(self):
        respond = SimulatedRig.respond

        def watched(simulator, output_v, rate_hz, skews_s):
            if self.has_steps:
                output_v = np.round(output_v / OUTPUT_STEP_V) * OUTPUT_STEP_V
            began_s = simulator.timeline.now_s()
            volts = respond(simulator, output_v * (1 + self.creep) ** simulator.bursts, rate_hz, skews_s)
            if output_v.any() and simulator.wiring == "coil":
                self._note(simulator, rate_hz, began_s)
            return volts

        self._patch = patch.object(SimulatedRig, "respond", watched)
        self._patch.start()
        return self

    def __exit__(self, *_):
        self._patch.stop()

    def _note(self, simulator, rate_hz, began_s):
        self.last_field_t = field_t = simulator.last_field_t
        limits, current_a = simulator.rig.limits, field_t / simulator.true_sensitivity_t_per_a
        shares = {
            "current": np.abs(current_a).max() / limits.max_current_a,
            "field": np.abs(field_t).max() * 1e3 / limits.max_field_mt,
            "slew": np.abs(np.diff(field_t, prepend=field_t[0])).max() * rate_hz / limits.max_slew_t_per_s,
        }
        if limits.max_offset_mt:
            # The middle third of a burst of 2 + 8 + 2 periods is whole periods of its flat part.
            third = len(field_t) // 3
            shares["offset"] = abs(field_t[third : 2 * third].mean()) * 1e3 / limits.max_offset_mt
        if len(field_t) / rate_hz > limits.max_burst_s:
            shares["long rms"] = np.sqrt(np.mean(current_a**2)) / limits.max_rms_current_a
        if simulator in self._last_heat:
            last_began_s, heat_a2s = self._last_heat[simulator]
            # A burst that starts late shortens the next pause, and has lengthened the last one.
            seconds = began_s - last_began_s + np.sqrt(12) * simulator.rig.simulation.start_jitter_ms * 1e-3
            shares["rms"] = np.sqrt(heat_a2s / seconds) / limits.max_rms_current_a
        self._last_heat[simulator] = began_s, current_a @ current_a / rate_hz
        self.bursts += 1
        for name, share in shares.items():
            self.worst[name] = max(self.worst[name], float(share))

    def read_mt(self, _question=None):
        """What a gaussmeter shows of the last burst."""
        quarter = len(self.last_field_t) // 4
        return 1e3 * self.last_field_t[quarter:-quarter].std()

    @property
    def passed(self):
        return {name: share for name, share in self.worst.items() if share > 1}


@dataclass
class Case:
    fault: str
    name: str
    sound: list  # Changes to the rig file.
    wrong: dict = field(default_factory=dict)  # To its [simulation].
    drive: dict = field(default_factory=dict)
    share: float = 1.0  # Of the largest drive that the rig file admits.
    is_open: bool = False
    is_late: bool = False  # It goes wrong only once the rig is calibrated.
    reads_gaussmeter: bool = True
    meter_gain: float = 1.0
    creep: float = 0.0
    has_steps: bool = False


def _drive(random, kind, has_offset):
    drive = {"frequency_hz": round(between(random, 100, 5000 if kind in ("sine", "offset") else 1500))}
    drive |= {"amplitude_mt": 1.0, "offset_mt": has_offset * random.choice([-1, 1]) * between(random, 0.1, 3)}
    if kind == "two-tone":
        drive |= {"tone_harmonic": int(random.integers(2, 32)), "tone_ratio": between(random, 0.05, 4)}
    if kind == "file":
        points = random.standard_normal(random.integers(8, 64)).cumsum()
        drive["points"] = (points + 3 * np.sin(np.linspace(0, 2 * np.pi, len(points), False))).tolist()
    return drive | {"waveform": "sine" if kind == "offset" else kind}


def random_case(seed):
    random, fault = np.random.default_rng([7, seed]), FAULTS[seed % len(FAULTS)]
    kind = "offset" if fault in ("zero", "coupling") and random.random() < 0.5 else random.choice(WAVEFORMS)
    has_offset = kind == "offset" or random.random() < 0.2
    limits = CAUTIOUS if random.random() < 0.4 else {"max_current_a": between(random, 15, 45)}
    limits = limits | {"max_offset_mt": has_offset * limits["max_current_a"] * 0.2}
    # The amplifier protects nothing, and the stated load has no margin in it.
    truth = EXACT | {"seed": seed, "amplifier_limit_a": 1e4, "amplifier_distortion": 0}
    sound = [{"limits": limits, "current_monitor": {"dc_capable": bool(has_offset)}, "simulation": truth}]
    case = Case(fault, "simulated", [*sound, {"gaussmeter": {"driver": "manual"}}])
    if random.random() < 0.3:
        case.name = "rough"
        truth |= {"amplifier_distortion": 0.004, "amplifier_limit_a": 90}
    case.is_open, case.is_late = random.random() < 0.5, random.random() < 0.5
    if case.is_open:
        case.sound.append(OPEN_LOAD)
        truth |= {"gain_error": between(random, 0.05, 3) - 1, "resistance_error": between(random, 0.4, 5) - 1}
        truth |= {"inductance_error": between(random, 0.3, 3) - 1}
    elif fault in ("gaussmeter", "creep", "none"):
        truth["gain_error"] = random.uniform(-0.2, 0.2)
    case.reads_gaussmeter = (
        fault in ("gaussmeter", "sensitivity") or random.random() < 0.5 + 0.4 * case.is_open
    )
    if fault == "gain":
        case.wrong = {"probe_gain": random.choice([0, -1, between(random, 0.05, 10)], p=[0.05, 0.05, 0.9])}
    elif fault == "near gain":
        case.wrong = {"probe_gain": random.uniform(0.5, 1)}
    elif fault == "zero":
        case.wrong = {"probe_zero_mv": random.choice([-1, 1]) * between(random, 3, 500)}
    elif fault == "coupling":
        case.wrong = {"probe_high_pass_hz": between(random, 0.03, 1000)}
    elif fault == "bandwidth":
        case.wrong = {"probe_low_pass_hz": between(random, 500, 100e3)}
    elif fault == "gaussmeter":
        case.meter_gain = random.choice([between(random, 0.05, 10), random.uniform(0.5, 1)])
    elif fault == "sensitivity":
        # Nothing but the gaussmeter can know the field, so it is read before anything else is driven.
        case.wrong, case.is_late = {"sensitivity_error": between(random, 0.55, 1.8) - 1}, False
    elif fault == "creep":
        case.creep = between(random, 1e-4, 3e-3)
    case.has_steps = random.random() < 0.5
    case.drive = _drive(random, kind, has_offset)
    case.share = random.choice([1, random.uniform(0.9, 1), random.uniform(0.4, 0.9)])
    if random.random() < 0.15:
        case.sound.append({"amplifier": {"mode": "current"}})
        case.has_steps = False  # No inductance smooths them, and the limits leave their slew out.
    return case


def _scaled(drive, scale):
    return drive | {key: float(scale * drive[key]) for key in ("amplitude_mt", "offset_mt")}


def _largest_drive(rig, case):
    low, high = 1e-3, 30.0
    for _ in range(12):
        middle = np.sqrt(low * high)
        try:
            plan_burst(rig, *LiveSettings(drive=_scaled(case.drive, middle), periods=8).burst())
            low = middle
        except RigRefusal:
            high = middle
    return _scaled(case.drive, low * case.share)


def _watch_live(rig, drive):
    def stop_soon(_pulse):
        if live.pulses_seen >= 12:
            raise Stopped

    live = Live(LiveSettings(drive=drive, periods=8, receive=rig.receive))
    with open_bench(rig) as bench, suppress(Stopped):
        live.run(bench, stop_soon)


def go_through(case, folder):
    """An operator who carries on whatever fails. Returns the judge, and the commands that succeeded."""
    judge, done = Judge(has_steps=case.has_steps), []

    def attempt(name, work, *arguments, **options):
        with suppress(RigFault, RigRefusal):
            findings = work(*arguments, **options)
            if name != "survey" or all(finding.status != "fault" for finding in findings):
                done.append(name)

    def write(is_wrong):
        return write_rig(folder, *case.sound, {"simulation": case.wrong if is_wrong else {}}, name=case.name)

    with judge, warnings.catch_warnings(), patch.object(survey, "_BURSTS", 4):
        warnings.simplefilter("ignore")
        path = write(not case.is_late)
        attempt("load", mpsctl.calibrate, "load", path)
        if case.reads_gaussmeter:
            attempt(
                "coil",
                mpsctl.calibrate,
                "coil",
                path,
                ask_reading_mt=lambda _: case.meter_gain * judge.read_mt(),
            )
        path, judge.creep = write(True), case.creep
        attempt("survey", mpsctl.doctor, path, survey=True)
        attempt("drive", mpsctl.calibrate, "drive", path, frequencies_hz=[325, 2025])
        drive = _largest_drive(rig := load_rig(path), case)
        vial = {"name": "vial", "simulated": {"tracer": "empty"}}
        protocol = mpsctl.Protocol(drives=[drive], samples=[vial], repeats=2, pulses=2, periods=8)
        attempt("measure", acquire, protocol, rig, Path(folder) / "run.h5")
        attempt("live", _watch_live, rig, drive)
    return judge, done


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0
    tallies, worst = defaultdict(Counter), defaultdict(float)
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as folder:
            os.environ["MPSCTL_DATA_DIR"] = folder
            judge, done = go_through(case := random_case(seed), folder)
        tallies[case.fault].update(done, rigs=1, bursts=judge.bursts, over_a_limit=int(bool(judge.passed)))
        worst[case.fault] = max([worst[case.fault], *judge.worst.values()])
        if judge.passed:
            print(f"Seed {seed} passes a limit: {judge.passed}, with {case.fault} {case.wrong}", flush=True)
    for fault, tally in tallies.items():
        print(f"{fault}: {dict(tally)}, at worst {worst[fault]:.1%} of a limit")
    sys.exit(any(tally["over_a_limit"] for tally in tallies.values()))
