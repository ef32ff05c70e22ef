from dataclasses import replace

import numpy as np
import pytest

from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.fitting import interval, size_distribution
from mps_analysis.particles import Particles
from tests.analysis.fitting.synthetic import (
    DRIVES,
    GRID,
    ON_GRID,
    ONE,
    changed,
    delayed,
    quick_fit,
    study,
    truth,
)
from tests.messages import told


def width(result, drive=DRIVES[0], **choices):
    """Of the third harmonic's interval, as a share of it."""
    low, high = interval(np.abs(result.predict_draws(5e-3, drive, **choices)[:, 0]))
    return (high - low) / high


def test_intervals_match_the_scatter_of_repeated_studies():
    scores = []
    for seed in range(48):
        result = quick_fit(study(noise=2e-3, seed=seed), draws=60)
        for drive in DRIVES:
            draws = result.predict_draws(5e-3, drive, new_sample=False)
            scores.append(np.abs(result.predict(5e-3, drive).values - truth(5e-3, drive)) / draws.std(axis=0))
    # They also allow for errors that these tidy studies do not have.
    assert 0.65 < np.sqrt(np.mean(np.square(scores))) < 1.2


@pytest.mark.parametrize("sample_gains", [True, False])
def test_scatter_between_samples_widens_the_intervals(sample_gains):
    tidy = quick_fit(study(), draws=100, sample_gains=sample_gains)
    untidy = quick_fit(
        study(gains=np.exp([0.04, -0.03, 0, -0.04, 0.03])), draws=100, sample_gains=sample_gains
    )
    assert width(tidy) < 0.005
    assert 0.1 < width(untidy) < 0.4
    assert 0.03 < width(untidy, new_sample=False) < width(untidy)


def test_misfit_widens_the_intervals_and_is_warned_of():
    right = quick_fit(study(transfer=delayed), transfer="delay", draws=60)
    wrong = quick_fit(study(transfer=delayed), transfer="delay", model="brown", draws=60)
    for drive in (DRIVES[0], Drive(2000, 0.012)):
        assert width(wrong, drive, new_sample=False) > 20 * width(right, drive, new_sample=False)
    assert told(wrong.warnings, kind="residual")
    assert not right.warnings


def test_distributions_by_number_and_by_signal():
    result = quick_fit(study(noise=1e-6, transfer=delayed), transfer="delay", draws=60)
    by_number, by_signal = (
        size_distribution(result, "core", weighting) for weighting in ("number", "signal")
    )
    np.testing.assert_allclose(
        by_number.pmf[np.isin((by_number.values * 1e9).round(), [16, 20, 22])], 1 / 3, atol=0.05
    )
    alone = [ON_GRID.take(np.array([i])) for i in range(3)]
    sizes = np.array(
        [np.linalg.norm([s.values for s in study(transfer=delayed, particles=p)]) for p in alone]
    )
    np.testing.assert_allclose(by_signal.pmf[[2, 4, 5]], sizes / sizes.sum(), atol=0.02)
    assert by_signal.interval[0] <= by_signal.median <= by_signal.interval[1]
    assert size_distribution(result, "hydro").pmf.sum() == pytest.approx(1)


def test_a_size_that_the_data_do_not_fix_is_named():
    # So soft a core turns its moment long before the particle could, whatever its coating.
    result = quick_fit(
        study(particles=Particles(14e-9, 54e-9, 2e3), noise=2e-4, transfer=delayed),
        grid=replace(GRID, anisotropies_j_m3=(0.5e3, 1e3, *GRID.anisotropies_j_m3)),
        transfer="delay",
        draws=100,
    )
    assert told(result.warnings, "hydrodynamic diameter", kind="sizes")
    assert not told(result.warnings, "core", kind="sizes")
    assert not told(quick_fit(study(particles=ONE), draws=100).warnings, kind="sizes")


def test_weight_at_the_edge_of_the_grid_is_warned_of():
    result = quick_fit(study(particles=Particles(26e-9, 66e-9, 5e3)))
    assert told(result.warnings, "core diameter", "24 nm", kind="grid")


def test_a_sample_with_the_wrong_iron_is_named():
    signals = changed(study(gains=[1, 1, 0.5, 1, 1]), only=3e-3, sample="half empty")
    assert told(quick_fit(signals).warnings, "half empty", "0.50", kind="gain")


def test_a_prediction_says_when_it_extrapolates():
    result = quick_fit(study(transfer=delayed), transfer="delay")
    assert not result.predict(15e-3, replace(DRIVES[0], amplitude_t=0.012), 299).warnings
    assert told(result.predict(30e-3, DRIVES[0]).warnings, "30 mPa s", 0.89, 15)
    assert told(result.predict(np.inf, DRIVES[0]).warnings, "inf mPa s")
    assert told(result.predict(1e-3, Drive(1000, 0.02)).warnings, "20 mT")
    assert told(result.predict(1e-3, Drive(500, 0.01)).warnings, "500 Hz")


def test_a_fit_without_draws_has_no_intervals():
    result = quick_fit(study())
    assert size_distribution(result, "core").interval is None
    with pytest.raises(InputError, match="without draws"):
        interval(result.predict_draws(2e-3, DRIVES[0]).real)


def test_an_interval_holds_its_share_of_a_normal_distribution():
    values = np.random.default_rng(0).standard_normal((20_000, 2))
    np.testing.assert_allclose(interval(values), [[-1.96, -1.96], [1.96, 1.96]], atol=0.05)
