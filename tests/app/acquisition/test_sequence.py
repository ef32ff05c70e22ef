import threading

import h5py
import numpy as np
import pytest

from mps_analysis.errors import InputError
from mps_hardware.bench import open_bench
from mps_hardware.errors import RigFault, RigRefusal, Stopped
from mps_hardware.simulated.rig import SimulatedRig
from mpsctl.acquisition.acquire import acquire
from mpsctl.acquisition.chamber import Chamber
from mpsctl.acquisition.messages import Control, go_on
from mpsctl.acquisition.plan import Plan
from mpsctl.protocol import Sample
from mpsctl.rigs.simulated_vial import simulated_vial
from mpsctl.storage.run import Run, headers_of
from tests.app.small_runs import SYRUP, WATER, small_protocol, small_rig
from tests.hardware.quick_rig import WatchedDaq
from tests.messages import names, naming, told


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def errors_in_sigmas(run, signal):
    sample = next(sample for sample in run.samples if sample.name == signal.sample)
    harmonics = signal.harmonics[:8]
    truth = simulated_vial(sample, run.rig.simulation).moment_rate_harmonics(
        signal.drive, signal.window, harmonics
    ) * SimulatedRig(run.rig).true_receive_response(harmonics * signal.drive.frequency_hz)
    assert abs(truth[1]) > 500 * signal.noise[1]
    return (abs(signal.values[:8] - truth) / signal.noise[:8])[1:]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"receive": {"gain": 100, "high_pass_hz": 1000, "low_pass_hz": 1e5}},
        {"simulation": {"card": "multiplexed"}},
        {"simulation": {"card": "multiplexed"}, "daq": {"multiplexed_mode": "paired"}},
        {"simulation": {"feedthrough_drift_per_hour": 200}},
    ],
    ids=["plain", "other gain and filters", "alternating", "paired", "drifting background"],
)
def test_harmonics_are_the_samples_own_within_the_stated_noise(path, changes):
    run = acquire(small_protocol(pulses=6), small_rig(**changes), path)
    errors = np.concatenate([errors_in_sigmas(run, signal) for signal in run.signals()])
    assert 0.4 < np.sqrt(np.mean(errors**2)) < 2


def test_each_sample_sits_between_two_empties_at_all_drives(path):
    prompts = []
    run = acquire(
        small_protocol(samples=[WATER, SYRUP]), small_rig(), path, answer=lambda p: not prompts.append(p.text)
    )
    assert prompts[1:] == ["Insert water", "Remove water", "Insert syrup", "Remove syrup"]
    assert [h.role for h in headers_of(run)] == 2 * ["empty", "empty", "sample", "sample", "empty", "empty"]
    info = run.info()
    assert (info["status"], info["acquisitions_done"], info["acquisitions_planned"]) == ("complete", 12, 12)
    assert info["warnings"] == []


def test_live_signals_equal_those_of_the_saved_run(path):
    events = []
    acquire(small_protocol(), small_rig(), path, on_event=events.append)
    live = next(event.signals for event in events if event.kind == "sample")
    for then, now in zip(live, Run(path).signals(), strict=True):
        assert np.array_equal(then.values, now.values)
        assert np.array_equal(then.noise, now.noise)
        assert now.simulated
        assert now.measured_amplitude_t == pytest.approx(now.drive.amplitude_t, rel=1e-3)


def test_the_dry_run_foretells_time_and_size(path):
    protocol, rig = small_protocol(pulses=8, periods=20, rest_s=0.05, keep_pulses=True), small_rig()
    plan = Plan(protocol, rig).summary()
    run = acquire(protocol, rig, path)
    assert headers_of(run)[-1].time_s == pytest.approx(plan["duration_s"], rel=0.2)
    assert path.stat().st_size / 1e6 == pytest.approx(plan["file_size_mb"], rel=0.05)
    with h5py.File(path) as file:
        stored = file["acquisitions/000002"]
        assert stored["pulse_signal_v"][()].mean(axis=1) == pytest.approx(stored["signal_v"][()], abs=1e-5)


def test_a_frequency_that_the_clock_cannot_make_is_told_and_analysed_as_played(path):
    events = []
    protocol = small_protocol(drive={"frequencies_hz": [1234.567], "amplitudes_mt": [10]})
    run = acquire(protocol, small_rig(), path, on_event=events.append)
    (signal,) = run.signals()
    assert signal.drive.frequency_hz != 1234.567
    assert any(f"{signal.drive.frequency_hz:.7g}"[:-1] in e.text for e in events if e.kind == "note")
    assert errors_in_sigmas(run, signal).max() < 4


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"drive": {"frequencies_hz": [1000], "amplitudes_mt": [10, 500]}}, "500 mT"),
        ({"drive": {"frequencies_hz": [1000, 1000], "amplitudes_mt": [10]}}, "listed twice"),
        ({"samples": [{"name": "a", "tracer": "Resovist"}]}, "perimag-like"),
    ],
)
def test_a_refused_protocol_drives_nothing_and_leaves_no_file(path, changes, cause):
    with open_bench(small_rig()) as bench, pytest.raises((InputError, RigRefusal), match=cause):
        acquire(small_protocol(**changes), bench.rig, path, bench=bench)
    assert not bench.simulator.bursts
    assert not list(path.parent.iterdir())


def test_each_refused_drive_keeps_its_reasons_and_a_long_list_is_cut():
    protocol = small_protocol(drive={"frequencies_hz": list(range(500, 520)), "amplitudes_mt": [500]})
    with pytest.raises(RigRefusal, match=naming("20 drives")) as refusal:
        Plan(protocol, small_rig())
    assert str(refusal.value).count("cannot play") == str(refusal.value).count("max_field_mt") == 6


def test_a_rig_with_open_values_still_names_a_field_beyond_its_limit():
    protocol = small_protocol(drive={"frequencies_hz": [250, 1000], "amplitudes_mt": [10, 500]})
    with pytest.raises(RigRefusal, match=r"(?s)500 mT.*max_field_mt") as refusal:
        Plan(protocol, small_rig("paper"))
    assert str(refusal.value).count("amplifier.gain") == 1


def test_a_real_rig_needs_the_temperature_of_glycerol():
    real = small_rig(daq={"driver": "ni"}, preamplifier={"driver": "manual"}, gaussmeter={"driver": "manual"})
    with pytest.raises(RigRefusal, match="temperature_k"):
        Plan(small_protocol(samples=[{"name": "a", "glycerol_vol_percent": 20}]), real)


def test_a_broken_watcher_does_not_end_the_run(path):
    assert acquire(small_protocol(), small_rig(), path, on_event=lambda event: 1 / 0).status == "complete"


def test_an_absent_sample_is_told(path):
    run = acquire(small_protocol(samples=[WATER | {"tracer": "empty"}]), small_rig(), path)
    assert ["seems absent" in text for text in run.warnings] == [True]


def test_a_repeat_supersedes_a_sample_that_was_left_in_and_keeps_it(path, monkeypatch):
    empty, asked = Chamber.empty, []

    def answer(prompt):
        asked.append(prompt.kind)
        if prompt.kind == "insert" and "repeat" not in asked:
            monkeypatch.setattr(Chamber, "empty", lambda *_: None)
        if prompt.kind == "repeat":
            monkeypatch.setattr(Chamber, "empty", empty)
        return True

    run = acquire(small_protocol(), small_rig(), path, answer=answer)

    assert asked.count("repeat") == 1
    assert names(run.warnings[0], "water", "chamber", "empty")
    good, spoilt = run.signals()[0], run.signals(attempt=1)[0]
    assert errors_in_sigmas(run, good).max() < 4
    assert (
        abs(spoilt.values[1]) == pytest.approx(abs(good.values[1]), rel=0.01) and spoilt.time_s < good.time_s
    )
    assert (run.info()["acquisitions_done"], run.info()["acquisitions_stored"]) == (6, 12)


def test_a_knock_between_the_empties_is_told(path):
    with open_bench(small_rig()) as bench:

        def knock(prompt):
            if prompt.text == "Remove water":
                bench.simulator.insert = lambda _: SimulatedRig.insert(bench.simulator, stray)
            return go_on(prompt)

        stray = simulated_vial(Sample(**WATER, iron_mg=0.02), bench.rig.simulation)
        run = acquire(small_protocol(), bench.rig, path, answer=knock, bench=bench)
    assert len(run.warnings) == 1 and told(run.signals()[0].warnings, "water", kind="bench: empties")
    assert told(run.warnings, "water", kind="bench: empties")


def test_a_vial_that_moves_between_repeats_is_told(path):
    with open_bench(small_rig()) as bench:
        pulses, vial = bench.pulses, simulated_vial(Sample(**WATER, iron_mg=0.19), bench.rig.simulation)
        inserted = threading.Event()

        def slipping(*arguments, **options):
            for index, pulse in enumerate(pulses(*arguments, **options)):
                yield pulse
                if index == 2 and inserted.is_set():
                    bench.simulator.insert(vial)

        def answer(prompt):
            (inserted.set if prompt.kind == "insert" else inserted.clear)()
            return go_on(prompt)

        bench.pulses = slipping
        run = acquire(small_protocol(), bench.rig, path, answer=answer, bench=bench)
    assert ["repeats scatter" in text for text in run.warnings] == [True]


def test_clipping_ends_the_run_unless_the_gain_is_lowered(path, tmp_path):
    rig = small_rig(receive={"gain": 50_000})
    with pytest.raises(RigFault, match=r"clipped.*“gain”"):
        acquire(small_protocol(), rig, path)
    assert Run(path).signals() == []

    for run in (
        acquire(small_protocol(), rig, path, resume=True, gain=500),
        acquire(small_protocol(), rig, tmp_path / "asked.h5", answer=lambda prompt: True),
    ):
        assert run.status == "complete"
        assert max(errors_in_sigmas(run, signal).max() for signal in run.signals()) < 4


def test_a_script_chooses_the_next_sample_and_drive(path):
    extra = Sample(**SYRUP, drives=[{"frequency_hz": 2000, "amplitude_mt": 8}])
    run = acquire(
        small_protocol(), small_rig(), path, next_sample=lambda s: extra if s[0].sample == "water" else None
    )
    assert [signal.label for signal in run.signals()][2:] == ["syrup at 8 mT, 2000 Hz"]
    assert run.info()["acquisitions_done"] == run.info()["acquisitions_planned"] == 9


def test_a_scripts_refused_sample_is_a_fault_since_the_coil_was_driven(path):
    strong = Sample(name="strong", drives=[{"frequency_hz": 1000, "amplitude_mt": 500}])
    with pytest.raises(RigFault, match="max_field_mt"):
        acquire(small_protocol(), small_rig(), path, next_sample=lambda _: strong)
    assert len(Run(path).signals()) == 2


def test_the_amplifier_is_disabled_at_every_prompt_and_a_doubt_stays_with_the_signals(path):
    daq, last_calls = WatchedDaq(rig := small_rig()), {}

    def answer(prompt):
        last_calls[prompt.kind] = daq.calls[-1]
        return go_on(prompt)

    with open_bench(rig, **daq.parts) as bench:
        protocol = small_protocol(samples=[{"name": "forgotten", "tracer": "empty"}])
        run = acquire(protocol, rig, path, answer=answer, bench=bench)
    assert last_calls == {"remove": "safe", "insert": "safe", "repeat": "safe"}
    assert [list(signal.warnings) for signal in run.signals()] == 2 * [run.warnings]


def test_control_pauses_repeats_and_stops(path):
    control, stored = Control(), []

    def watch(event):
        stored.append(event.kind == "stored")
        if sum(stored) == 1 and stored[-1]:
            control.repeat("water")
        if sum(stored) == 8 and stored[-1]:
            control.paused = True
            threading.Timer(0.2, control.stop).start()

    with pytest.raises(Stopped):
        acquire(small_protocol(), small_rig(), path, on_event=watch, control=control)
    run = Run(path)
    assert run.status == "stopped by the operator"
    assert [header.attempt for header in headers_of(run)] == 6 * [1] + 2 * [2]
    assert len(run.signals()) == 2, "the whole first attempt stays in force"


def test_a_time_series_keeps_its_interval_and_its_backgrounds(path):
    series = {"points": 5, "interval_s": 30, "background_every": 2}
    drive = {"frequencies_hz": [1000], "amplitudes_mt": [10]}
    events = []
    protocol = small_protocol(mode="time-series", time_series=series, drive=drive)
    run = acquire(protocol, small_rig(), path, on_event=events.append)
    assert "".join(header.role[0] for header in headers_of(run)) == "essessese"
    assert np.diff([signal.time_s for signal in run.signals()]) == pytest.approx(30, abs=0.1)
    assert sum(event.kind == "point" for event in events) == 5
    assert run.info()["acquisitions_done"] == run.info()["acquisitions_planned"] == 9
