import numpy as np
import pytest

from mps_analysis.drive import SINE, Drive, Waveform
from mps_analysis.errors import InputError
from mps_analysis.modes.dilution import fit_dilution
from mps_analysis.modes.levels import levels_of
from mps_analysis.modes.loops import measure_loop
from mps_analysis.modes.series import change_of
from mps_analysis.modes.sweeps import sweeps_in
from mps_analysis.signal import Signal
from mps_analysis.value import Value

PHASE = np.arange(4096) * 2 * np.pi / 4096
SCALE_T = 1e-3
LANGEVIN_WIDTH = 4.16105  # The full width at half maximum of the Langevin function's slope.


def langevin_signal(drive, highest=101, lag_rad=0.0, noise=None):
    x = drive.field_t(PHASE - lag_rad) / SCALE_T + 1e-5
    harmonics = drive.harmonics_up_to(highest)
    values = np.fft.rfft(1 / np.tanh(x) - 1 / x, norm="forward")[harmonics]
    return Signal(
        drive=drive, harmonics=harmonics, values=values, noise=noise and np.full(len(values), noise)
    )


def values_of(loop):
    return {name: metric.value for name, metric in loop.quantities.items()}


@pytest.mark.parametrize("waveform", [SINE, Waveform.triangle(), Waveform.trapezoid(0.5)])
@pytest.mark.parametrize("offset_t", [0, 3e-3])
def test_a_langevin_sample_has_the_textbook_width_under_any_sweep(waveform, offset_t):
    found = values_of(measure_loop(langevin_signal(Drive(1e3, 0.012, offset_t, waveform))))
    assert found["psf_width_t"] == pytest.approx(LANGEVIN_WIDTH * SCALE_T, rel=2e-3)
    assert found["psf_shift_t"] == pytest.approx(0, abs=1e-5)
    assert found["loss"] == pytest.approx(0, abs=1e-7)
    assert found["coercive_field_t"] == (None if offset_t else pytest.approx(0, abs=1e-7))


def test_a_lag_opens_the_loop():
    found = values_of(measure_loop(langevin_signal(Drive(1e3, 0.01), lag_rad=0.1)))
    x = 10 * np.sin(0.1)
    assert found["coercive_field_t"] == pytest.approx(0.01 * np.sin(0.1), rel=1e-3)
    assert found["remanence"] == pytest.approx((1 / np.tanh(x) - 1 / x) / 0.9, rel=1e-3)
    assert found["peak_moment"] == pytest.approx(0.9, rel=1e-3)


def test_the_loss_is_the_area_of_the_loop():
    loop = measure_loop(langevin_signal(Drive(1e3, 0.01), lag_rad=0.1))
    area = np.sum((loop.field_t[1:] + loop.field_t[:-1]) / 2 * np.diff(loop.moment))
    assert loop.quantities["loss"].value == pytest.approx(area, rel=1e-3)


@pytest.mark.parametrize(
    ("drive", "reason"),
    [(Drive(1e3, 1.5e-3), "raise the amplitude"), (Drive(1e3, 0.01, 0, Waveform.two_tone()), "no single")],
)
def test_no_width_is_given_where_the_drive_cannot_show_it(drive, reason):
    width = measure_loop(langevin_signal(drive)).quantities["psf_width_t"]
    assert width.value is None and reason in width.reason


def test_a_width_that_too_few_harmonics_would_blur_is_withheld():
    drive = Drive(1e3, 0.02)
    loops = [measure_loop(langevin_signal(drive, highest=highest)) for highest in range(11, 72, 6)]
    widths = [loop.quantities["psf_width_t"].value for loop in loops]
    given = [width for width in widths if width]
    assert widths[0] is None and given == pytest.approx([widths[-1]] * len(given), rel=0.05)


def test_the_spread_of_the_width_is_its_scatter():
    clean, random = langevin_signal(Drive(1e3, 0.01), noise=3e-5), np.random.default_rng(1)
    widths = []
    for error in random.normal(size=(40, len(clean.values), 2)) @ [1, 1j] / np.sqrt(2):
        noisy = Signal(**vars(clean) | {"values": clean.values + clean.noise * error})
        widths.append(measure_loop(noisy).quantities["psf_width_t"])
    assert np.std([w.value for w in widths]) == pytest.approx(np.mean([w.spread for w in widths]), rel=0.35)


def test_a_harmonic_in_the_noise_gets_no_number():
    signal = Signal(drive=Drive(1e3, 0.01), harmonics=[3, 5], values=[10j, 2], noise=[1, 1])
    levels = levels_of(signal)
    assert (levels.a3.value, levels.phase3_deg.value, levels.a5_a3.value) == (20, 90, None)


def test_a_grid_of_drives_is_cut_along_its_long_axis():
    drives = [Drive(f, a) for f in (2e3, 1e3) for a in (0.01, 0.005, 0.02)]
    sweeps = sweeps_in([Signal(drive=d, harmonics=[3], values=[1], sample="a") for d in drives])
    assert sorted((s.label, s.positions) for s in sweeps) == [
        ("a at 1000 Hz", [5, 10, 20]),
        ("a at 2000 Hz", [5, 10, 20]),
    ]


IRON_KG = np.array([1e-7, 1e-8, 1e-9, 3e-10, 0])
NOISE = np.full(5, 1e-8)


def diluted(seed, gains=1.0, drift=0.0, noise=NOISE):
    errors = np.random.default_rng(seed).normal(size=(3, 5, 2)) @ [1, 1j] * NOISE / np.sqrt(3)
    vial, before, after = errors
    third = 1e3 * np.exp(2j) * IRON_KG * gains + vial - (before + after) / 2
    return fit_dilution(IRON_KG, third, noise, after - before + drift)


def test_blanks_average_to_zero_and_scatter_by_a_third_of_the_limit():
    trials = [diluted(seed) for seed in range(400)]
    blanks_kg = np.array([trial.found_kg[-1] for trial in trials])
    assert abs(blanks_kg.mean()) < 0.15 * blanks_kg.std()
    assert 3 * blanks_kg.std() == pytest.approx(trials[0].detection_limit_kg, rel=0.1)
    assert sum(trial.is_drift_limited or trial.is_off_the_line.any() for trial in trials) <= 6


def test_without_a_noise_the_empties_give_the_limit():
    limits_kg = [diluted(seed, noise=None).detection_limit_kg for seed in range(50)]
    assert np.mean(limits_kg) == pytest.approx(diluted(0).detection_limit_kg, rel=0.1)


def test_drift_raises_the_limit():
    drifting = diluted(0, drift=1e-7)
    assert drifting.is_drift_limited
    assert drifting.detection_limit_kg > 5 * diluted(0).detection_limit_kg


def test_a_badly_pipetted_vial_is_singled_out():
    found = diluted(0, gains=np.array([0.5, 1, 1, 1, 1]))
    assert found.is_off_the_line.tolist() == [True, False, False, False, False]
    assert found.a3_per_kg == pytest.approx(2e3, rel=0.02)


def test_a_series_of_nothing_has_no_limit():
    with pytest.raises(InputError, match="richer vial"):
        diluted(0, gains=0.0)


@pytest.mark.parametrize(("end_s", "is_settled"), [(100, False), (1000, True)])
def test_a_change_has_its_halfway_time(end_s, is_settled):
    times_s = np.linspace(0, end_s, 200)
    change = change_of(times_s, [Value(np.exp(-np.exp(-t / 100)), 1e-5) for t in times_s])
    assert change.halfway_s == pytest.approx(-100 * np.log((1 + np.exp(-end_s / 100)) / 2), rel=0.01)
    assert change.is_settled == is_settled


def test_noise_is_no_change():
    assert change_of([0, 1, 2], [Value(v, 0.1) for v in (1.0, 1.1, 1.2)]).halfway_s is None
