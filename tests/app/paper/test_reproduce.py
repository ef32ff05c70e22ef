from dataclasses import replace

import numpy as np
import pytest

from mps_analysis.dictionary import Dictionary, Grid
from mps_analysis.drive import synthesize
from mps_analysis.fitting import size_distribution
from mps_analysis.measurements.signal_sets import with_harmonics
from mps_analysis.metrics import nrmse_percent, nwd
from mps_analysis.models import solve
from mps_analysis.particles import Particles
from mps_analysis.reproduction import synthetic
from mps_analysis.reproduction.dictionary import StudyDictionary
from mps_analysis.reproduction.recovery import Score, carry_out
from mps_analysis.reproduction.trials import Fitter
from mpsctl.paper import reproduction

AROUND_THE_PARTICLE = Grid((19e-9, 20e-9, 21e-9), (30e-9, 40e-9, 50e-9), (5e3, 6e3, 7e3))


def test_the_noise_is_that_of_white_noise_added_in_time_and_averaged():
    signal = synthetic.particle_signal(0.89e-3, synthetic.DRIVES[0], "coupled")
    samples = 8000  # 2 MS/s at 250 Hz
    peak = synthesize(signal.harmonics, signal.values, np.linspace(0, 2 * np.pi, samples)).max()
    in_time = np.random.default_rng(0).normal(0, peak / 10, (480, samples)).mean(axis=0)
    expected = np.sqrt(np.mean(np.abs(np.fft.rfft(in_time) / samples) ** 2))
    errors = [synthetic.with_noise([signal], 10, seed)[0].values - signal.values for seed in range(200)]
    assert np.std(errors) == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize(
    ("name", "median", "words"),
    [
        ("nwd_core", 0.9, "no worse"),
        ("nwd_core", 2.4, "comparable"),
        ("nwd_core", 2.6, "FALLS SHORT"),
        ("nrmse_percent", 1.1, "FALLS SHORT"),
    ],
)
def test_a_score_says_when_it_falls_short(name, median, words):
    assert words in Score(name, median, 0, 9, paper=1).verdict


def test_the_particle_is_the_solved_one_to_a_small_share_of_the_noise():
    truth = synthetic.true_signals()
    for signal, noisy in zip(truth, synthetic.with_noise(truth, 10, 0), strict=True):
        setting = signal.drive, signal.window, signal.temperature_k, signal.harmonics
        solved = solve(Particles(*np.array([[20e-9], [60e-9], [6e3]])), signal.viscosity_pa_s, *setting)[:, 0]
        errors = signal.values - 2 * np.pi * signal.drive.frequency_hz * solved
        assert (np.abs(errors) < 0.1 * noisy.noise).all()


def test_the_blocked_particle_is_the_solved_one():
    signal = synthetic.particle_signal(1e-3, synthetic.DRIVES[0], "neel-blocked")
    setting = signal.drive, signal.window, signal.temperature_k, signal.harmonics
    solved = solve(synthetic.PARTICLE, 1e-3, *setting, model="neel-blocked")[:, 0]
    assert signal.values / (2 * np.pi * signal.drive.frequency_hz) == pytest.approx(solved, abs=1e-6)


def test_a_brown_table_that_is_scaled_to_another_frequency_is_the_solved_one():
    grid, conditions = Grid((20e-9,), (40e-9,), (6e3,)), [synthetic.condition_of(synthetic.DRIVES[-1])]
    dictionaries = StudyDictionary(grid, "brown", None), Dictionary(grid, model="brown")
    scaled, solved = (each.tables(conditions)[0].columns(1e-3, [3, 5, 9]) for each in dictionaries)
    np.testing.assert_allclose(scaled, solved, rtol=1e-6)


def test_a_trial_on_shared_columns_scores_as_a_whole_fit_of_its_own():
    dictionary = StudyDictionary(AROUND_THE_PARTICLE, "coupled", None)
    truth, fitter = synthetic.true_signals(), Fitter(dictionary)
    noisy = [synthetic.with_noise(truth[6:], 1, seed) for seed in range(4)]
    trial = [fitter.fit(signals) for signals in noisy][-1]
    fit = Fitter(Dictionary(AROUND_THE_PARTICLE)).fit(noisy[-1]).whole_fit()
    errors = trial.errors_percent(truth)
    for signal in truth:
        key = signal.viscosity_pa_s, signal.drive
        expected = nrmse_percent(with_harmonics(signal, fit.harmonics(signal.drive)), fit.predict(*key))
        # A fit's curve in viscosity is itself an interpolation.
        assert errors[key] == pytest.approx(expected, rel=0.01, abs=0.002)
    cores = size_distribution(fit, "core").pmf
    assert trial.size_errors()["nwd_core"] == pytest.approx(nwd(cores, [0, 1, 0]), rel=1e-3)


def use_grid(monkeypatch, grid):
    monkeypatch.setattr(
        reproduction, "carry_out", lambda plan, progress: carry_out(replace(plan, grid=grid), progress)
    )


def test_reproduce_recovers_the_particle_and_finds_brown_poor(cli, monkeypatch, tmp_path):
    use_grid(monkeypatch, AROUND_THE_PARTICLE)
    result = cli("reproduce", "--seeds", 2, "--json", "--out", tmp_path / "paper.html").json
    medians = {(score["experiment"], score["name"]): score["median"] for score in result["scores"]}
    assert medians["snr-10", "nrmse_percent"] < 0.01 < medians["snr-1", "worst_nrmse_percent"] < 0.1
    assert medians["polynomial-snr-10", "nwd_core"] < 0.02
    assert medians["polynomial-snr-10", "transfer_error_rad"] < 0.1
    assert medians["brown-snr-10", "predicted_nrmse_percent"] > 3
    assert len(result["models"]) == 20
    assert "Simulated data" in (tmp_path / "paper.html").read_text(encoding="utf-8")


def test_reproduce_says_so_when_the_dictionary_cannot_meet_the_paper(cli, monkeypatch):
    use_grid(monkeypatch, Grid((20e-9,), (20e-9, 40e-9), (6e3,)))
    monkeypatch.setattr(synthetic, "AVERAGED_PERIODS", 1)
    outcome = cli("reproduce", "--seeds", 1)
    assert "SNR 10: we FALL SHORT of the paper's results in NRMSE" in outcome.out


@pytest.mark.parametrize("arguments", [("--seeds", 0), ("--figures", "folder")])
def test_reproduce_refuses_bad_options(cli, arguments):
    assert cli("reproduce", *arguments).status == 2
