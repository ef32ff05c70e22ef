"""Each mode's example protocol, held against what the simulated vials really are."""

import pickle
import re
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure

from mps_analysis.fitting import fit
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_hardware.simulated.rig import SimulatedRig
from mpsctl.acquisition.acquire import acquire
from mpsctl.rigs.calibrating import calibrate
from mpsctl.rigs.loading import load_rig
from mpsctl.rigs.simulated_vial import simulated_vial
from mpsctl.storage.fit_file import save_fits
from mpsctl.workflows.measure import measure
from mpsctl.workflows.modes import summarise_run
from tests.app.small_runs import small_protocol, small_rig, write_rig
from tests.app.workflows.modes.truth import true_values
from tests.messages import names

RIG = small_rig(simulation={"seed": 1})
FAST_RIG = RIG.changed(daq={"sample_rate_hz": 4e5})


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    path = write_rig(FAST_RIG, tmp_path_factory.mktemp("rig") / "rig.toml")
    record = calibrate("receive", path, frequencies_hz=[625, 1025, 5025, 20025, 50025, 75025])
    return load_rig(path), record.transfer_path


def test_amplitude_sweep(example, tmp_path):
    protocol = example("amplitude-sweep")
    result = measure(protocol, RIG, tmp_path / "run.h5")
    samples, points = {sample.name: sample for sample in protocol.samples}, result.summary.data["points"]
    assert len(points) == 18
    for point, signal in list(zip(points, result.signals, strict=True))[::3]:
        third = true_values(samples[point["sample"]], RIG, signal)[1]
        assert point["a3"] == pytest.approx(2 * abs(third), rel=2e-3, abs=4 * point["a3_sd"])
        assert point["phase3_deg"] == pytest.approx(
            np.angle(third, deg=True), abs=0.1 + 4 * point["phase3_deg_sd"]
        )
    low_power = re.search(r"power (\S+) at the low end", result.summary.results[0])[1]
    assert float(low_power) == pytest.approx(3, abs=0.4), "a weak field's third harmonic is cubic"
    assert (result.fits, result.why_no_fit, result.summary.cautions) == ([], [], [])


def test_frequency_sweep_gives_moments_on_a_calibrated_rig(example, calibrated, tmp_path):
    protocol, rig = example("frequency-sweep"), calibrated[0]
    result = measure(protocol, rig, tmp_path / "run.h5")
    assert result.summary.data["unit"] == "A m²"
    vial = simulated_vial(protocol.samples[1], rig.simulation)
    for point, signal in zip(result.summary.data["points"][5:], result.signals[5:], strict=True):
        third, fifth = np.abs(vial.moment_rate_harmonics(signal.drive, signal.window, np.array([3, 5])))
        assert point["a3"] == pytest.approx(2 * third / (6 * np.pi * point["frequency_hz"]), rel=0.01)
        assert point["a5_a3"] == pytest.approx(3 / 5 * fifth / third, rel=0.01)
    assert [name for name, _, _ in result.summary.figures()] == ["frequency-sweep", "frequency-fundamental"]


def test_dilution_series(example, tmp_path):
    protocol, prompts = example("dilution"), []
    result = measure(
        protocol, RIG, tmp_path / "run.h5", answer=lambda p: prompts.append(p.kind) or p.kind != "repeat"
    )
    (series,) = result.summary.data["series"]
    v_per_ng = 2 * abs(true_values(protocol.samples[0], RIG, result.signals[0])[1]) / 1e5
    # A peak amplitude from white noise of one-sided density S, less the mean of two empties.
    blank_sd_v = RIG.simulation.noise_nv_per_root_hz * 1e-9 * np.sqrt(1.5 / 0.24)
    assert series["a3_v_per_ng"] == pytest.approx(v_per_ng, rel=0.005)
    assert series["detection_limit_ng"] == pytest.approx(3 * blank_sd_v / v_per_ng, rel=0.15)
    assert series["averaged_s"] == pytest.approx(0.24) and 0.24 < series["measuring_s"] < 1
    assert series["exponent"] == pytest.approx(1, abs=0.03)
    verdicts = {vial["sample"]: vial["result"] for vial in series["vials"]}
    assert (verdicts["300 ng"], verdicts["1 ng"], verdicts["blank"]) == ("quantified", *["not detected"] * 2)
    assert "repeat" not in prompts
    iron_mg, a3_v = result.summary.plot(Figure().subplots()).lines[0].get_xydata()[0]
    assert a3_v == pytest.approx(1e6 * iron_mg * v_per_ng, rel=0.01)
    assert (result.run.warnings, result.why_no_fit, result.summary.cautions) == ([], [], [])


@pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
def test_gelation_is_followed_live_and_from_the_saved_run(example, examples, coarse_options, cli, tmp_path):
    signals = acquire(example("gelation-standards"), RIG, tmp_path / "standards.h5").signals()
    standards = fit(signals, coarse_options)
    save_fits([standards], tmp_path / "standards-fit.h5")
    protocol, run, events = shutil.copy(examples / "gelation.toml", tmp_path), tmp_path / "run.h5", []
    result = measure(protocol, RIG, run, on_event=events.append)
    (course,) = result.summary.data["viscosities"]
    times_s = np.array([point["time_s"] for point in course["points"]])
    truth_mpa_s = 12 ** (1 - np.exp(-times_s / 200))
    assert times_s == pytest.approx(60 * np.arange(16), abs=0.5)
    assert [point["viscosity_mpa_s"] for point in course["points"]] == pytest.approx(truth_mpa_s, rel=0.03)
    live = [event for event in events if event.kind == "point"]
    assert [1e3 * event.estimates[0].viscosity_pa_s for event in live] == pytest.approx(truth_mpa_s, rel=0.03)
    assert live[1].text.startswith(f"gel after 60 s: {1e3 * live[1].estimates[0].viscosity_pa_s:.2f} (")
    assert course["halfway_s"] == pytest.approx(-200 * np.log((1 + np.exp(-4.5)) / 2), rel=0.05)
    assert [name for name, _, _ in pickle.loads(pickle.dumps(result.summary)).figures()] == [
        "viscosity-in-time",
        "time-series",
    ]
    assert result.summary.plot(Figure().subplots()).lines[0].get_xdata() == pytest.approx(times_s)
    assert cli("summary", run, "--json").json["results"] == result.summary.results
    moved = (tmp_path / "standards-fit.h5").rename(tmp_path / "moved.h5")
    assert names(summarise_run(run).cautions[0], "viscosity", "standards-fit.h5")
    assert summarise_run(run, estimate_with=moved).results == result.summary.results


def true_loop(sample, rig):
    """Of the vial's own moment in time, with no harmonics and no rig."""
    phase = np.arange(6000) * 2 * np.pi / 1000
    field_t = 0.02 * np.sin(phase) * np.sin(np.minimum(phase / 8, np.pi / 2)) ** 2
    moment = simulated_vial(sample, rig.simulation)(field_t, 1e6)
    field_mt, moment = 1e3 * field_t[4750:5251], moment[4750:5251]
    psf = np.gradient(moment, field_mt)[20:-20]
    return {
        "psf_width_mt": pytest.approx(np.ptp(field_mt[20:-20][psf > psf.max() / 2]) + 0.12, abs=0.15),
        "coercive_field_mt": pytest.approx(np.interp(0, moment[100:400], field_mt[100:400]), rel=0.05),
        "peak_moment_ua_m2": pytest.approx(1e6 * moment.max(), rel=0.01),
    }


def test_loops(example, calibrated, tmp_path):
    protocol, rig = example("loops"), calibrated[0]
    summary = measure(protocol, rig, tmp_path / "run.h5").summary
    for sample, loop in zip(protocol.samples, summary.data["loops"], strict=True):
        truth = true_loop(sample, rig)
        assert {name: loop[name] for name in truth} == truth
    assert summary.cautions == []


def test_loops_say_when_the_phase_is_unknown_and_take_a_transfer_function(example, calibrated, cli, tmp_path):
    protocol, rig = example("loops"), FAST_RIG.changed(simulation={"seed": 2})
    result = measure(protocol, rig, tmp_path / "run.h5")
    assert names(result.summary.cautions[0], "phase", "“receive”")
    assert "apparently" in result.summary.results[0]
    assert result.summary.data["loops"][0]["coercive_field_mt"] is None
    later = cli("summary", result.run.path, "--transfer", calibrated[1], "--json").json
    assert later["loops"][0]["coercive_field_mt"] == true_loop(protocol.samples[0], rig)["coercive_field_mt"]
    assert (later["cautions"], later["loops"][0]["peak_moment_ua_m2"]) == ([], None)
    frequencies_hz = np.geomspace(500, 2e5, 50)
    late = SimulatedRig(rig).true_receive_response(frequencies_hz) * np.exp(-4e-5j * np.pi * frequencies_hz)
    wrong = summarise_run(result.run, transfer=MeasuredTransfer(frequencies_hz, late))
    assert "runs backwards" in wrong.cautions[0] and wrong.data["loops"][0]["coercive_field_mt"] is None


def test_loops_below_the_calibrated_band_have_no_phase(calibrated, tmp_path):
    protocol = small_protocol(mode="loops", drive={"frequencies_hz": [500], "amplitudes_mt": [15]})
    (caution,) = measure(protocol, calibrated[0], tmp_path / "run.h5").summary.cautions
    assert names(caution, "phase", 625, 500)


def test_a_drifting_fundamental_gives_no_numbers(calibrated, tmp_path):
    rig = calibrated[0].changed(simulation={"feedthrough_drift_per_hour": 2})
    weak = {"name": "weak", "iron_mg": 0.01, "wait_s": 600}
    protocol = small_protocol(
        mode="loops", drive={"frequencies_hz": [1000], "amplitudes_mt": [15]}, samples=[weak]
    )
    summary = measure(protocol, rig, tmp_path / "run.h5").summary
    assert names(summary.cautions[0], "fundamental", "feedthrough")
    assert summary.results == [] and summary.data["loops"][0]["psf_width_mt"] is None
