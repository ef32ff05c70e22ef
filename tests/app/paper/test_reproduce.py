from functools import partial

import numpy as np
import pytest

from mps_analysis.dictionary import Grid
from mps_analysis.drive import synthesize
from mps_analysis.reproduction import synthetic
from mps_analysis.reproduction.recovery import Score
from mpsctl.paper import reproduction

AROUND_THE_PARTICLE = Grid((19e-9, 20e-9, 21e-9), (30e-9, 40e-9, 50e-9), (5e3, 6e3, 7e3))


def test_the_noise_is_that_of_white_noise_added_in_time_and_averaged():
    signal = synthetic.particle_signal(0.89e-3, synthetic.DRIVES[0])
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


def use_grid(monkeypatch, grid):
    monkeypatch.setattr(reproduction, "reproduce", partial(reproduction.reproduce, grid=grid))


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
