"""Finding the grid, and fitting calibrated loops. All signals are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from mps_analysis.dictionary import AUTOMATIC_GRID, PAPER_GRID
from mps_analysis.drive import STEADY, Drive
from mps_analysis.errors import kind_of
from mps_analysis.fitting import size_distribution, widening
from mps_analysis.fitting.sizes import immobile_share, size_band
from mps_analysis.models import solve
from mps_analysis.particles import Particles
from mps_analysis.signal import Signal
from mps_analysis.validation import leave_out, validate
from mpsctl.storage.fit_file import load_fit, save_fits
from tests.analysis.fitting.synthetic import (
    DRIVES,
    GRID,
    HARMONICS,
    ON_GRID,
    VISCOSITIES,
    error,
    quick_fit,
    study,
)

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")

# Hard cores in thick coats, and a fifth of the volume cannot turn.
HARD = Particles(
    np.array([23, 26, 17]) * 1e-9, np.array([150, 170, np.inf]) * 1e-9, np.array([22e3, 26e3, 9e3])
)
HARD_VOLUMES = np.array([0.4, 0.4, 0.2])


def loops(particles, volumes, drives=DRIVES, viscosities=VISCOSITIES):
    """In A m²/s, with the fundamental."""
    random, signals = np.random.default_rng(0), []
    for viscosity in viscosities:
        for drive in drives:
            values = (
                solve(particles, viscosity, drive, STEADY, 298.5, HARMONICS) @ volumes * drive.frequency_hz
            )
            noise = np.full(len(values), 1e-4 * drive.frequency_hz)
            signals.append(
                Signal(
                    drive=drive,
                    harmonics=HARMONICS,
                    values=values + noise * ([1, 1j] @ random.normal(0, 0.5**0.5, (2, len(values)))),
                    noise=noise,
                    viscosity_pa_s=viscosity,
                    unit="A m²/s",
                    calibrated=True,
                    simulated=True,
                )
            )
    return signals


def test_a_tracer_beyond_the_papers_grid_is_found(tmp_path):
    signals = loops(HARD, HARD_VOLUMES, DRIVES[1:2])
    result = quick_fit(signals, grid=AUTOMATIC_GRID, draws=40)
    assert result.options.grid.is_widened and result.options.grid.label in result.why_this_grid
    assert result.noise_ratio < 3
    (true,) = loops(HARD, HARD_VOLUMES, DRIVES[1:2], [5e-3])
    assert error(result.predict(5e-3, true.drive).values, true.values) < 0.01
    for quantity, median in (("core", 23e-9), ("hydro", 160e-9)):
        low, high = size_distribution(result, quantity, "volume").interval
        assert low < median < high
    low, high = immobile_share(result)[1]
    assert low < 0.2 < high

    save_fits(result, tmp_path / "fit.h5")
    again = load_fit(tmp_path / "fit.h5")
    assert (again.options, again.verdict, again.why_this_grid) == (
        result.options,
        result.verdict,
        result.why_this_grid,
    )
    assert immobile_share(again)[1] == pytest.approx(immobile_share(result)[1])
    np.testing.assert_array_equal(*(each.predict_draws(5e-3, true.drive) for each in (result, again)))

    given = quick_fit(signals, grid=PAPER_GRID)
    assert given.options.grid == PAPER_GRID
    assert given.verdict.kind == "grid" and not size_distribution(given, "hydro", "volume").is_fixed


def test_a_tracer_that_the_papers_grid_holds_stays_on_it():
    signals = study(drives=DRIVES[1:2], noise=1e-4)
    automatic, given = (quick_fit(signals, grid=grid) for grid in (AUTOMATIC_GRID, PAPER_GRID))
    np.testing.assert_array_equal(automatic.weights, given.weights)
    assert "holds this tracer" in automatic.why_this_grid


def test_a_search_that_finds_nothing_ends_and_says_so():
    random = np.random.default_rng(1)
    signals = [
        replace(signal, values=signal.values * np.exp(1j * random.normal(0, 1, len(HARMONICS))))
        for signal in loops(HARD, HARD_VOLUMES, DRIVES[1:2])
    ]
    result = quick_fit(signals, grid=AUTOMATIC_GRID)
    assert "search" in map(kind_of, result.warnings)
    assert result.verdict.level == "caution" and not result.verdict.has_sizes


def test_what_is_left_out_does_not_choose_the_grid():
    usual = loops(ON_GRID, np.ones(3) / 3, DRIVES[1:2])
    odd = loops(HARD, HARD_VOLUMES, DRIVES[1:2], [5e-3])
    fold = leave_out([*usual, *odd], 5e-3)
    assert not fold.fit.options.grid.is_widened
    assert fold.fit.noise_ratio < 2 and fold.error_percent > 50


def test_the_wide_grid_reaches_what_it_says_and_refines_around_the_weight():
    wide = widening.WIDE_GRID
    assert (wide.cores_m[0], wide.cores_m[-1]) == pytest.approx((5e-9, 50e-9))
    assert wide.coatings_m[-2:] == pytest.approx((500e-9, np.inf)) and wide.anisotropies_j_m3[-1] > 300e3
    weights = np.zeros(wide.shape)
    weights[6, 10, 5] = 1
    for coarse, fine, place in zip(
        wide.axes, widening.refined(wide, weights, 0.001).axes, (6, 10, 5), strict=True
    ):
        assert sum(coarse[place - 1] < value < coarse[place + 1] for value in fine) == 3
        assert coarse[0] < fine[0]


@pytest.fixture(scope="module")
def small_loops():
    drives = [Drive(hertz, tesla) for hertz in (1000, 2000, 3000) for tesla in (0.01, 0.015)]
    return loops(ON_GRID, np.ones(3) / 3, drives, VISCOSITIES[::2])


def test_calibrated_signals_get_a_flat_h_and_their_fundamental(small_loops):
    result = quick_fit(small_loops, draws=40)
    assert (result.options.transfer, result.harmonics(DRIVES[0])[0]) == ("flat", 1)
    assert np.ptp(result.transfer(DRIVES[0])) == 0
    assert size_distribution(result, "core", "volume").median == pytest.approx(20e-9, rel=0.06)
    band = size_band(result, "core", "volume")
    assert np.trapezoid(band.density, np.log(band.sizes)) == pytest.approx(1, abs=0.02)
    assert ((band.low <= band.density) & (band.density <= band.high)).all()

    asked = quick_fit(small_loops, transfer="delay", fundamental=False)
    assert (asked.options.transfer, asked.harmonics(DRIVES[0])[0]) == ("delay", 3)
    raw = quick_fit([replace(signal, calibrated=False) for signal in small_loops])
    assert (raw.options.transfer, raw.harmonics(DRIVES[0])[0]) == ("free", 3)


@pytest.mark.parametrize(("by", "values"), [("amplitude", [0.01, 0.015]), ("frequency", [1000, 2000, 3000])])
def test_drives_are_left_out_too_with_the_noise_beside_each_error(small_loops, by, values):
    full = quick_fit(small_loops)
    result = validate(small_loops, replace(full.options, grid=GRID), by=by, full_fit=full)
    assert [fold.value for fold in result.left_out] == values
    for fold in result.left_out:
        assert not any(fold.axis.is_at(signal, fold.value) for signal in fold.fit.signals)
        assert 0.5 * fold.noise_percent < fold.error_percent < 10 * fold.noise_percent < 1


def test_an_interval_takes_in_how_badly_left_out_samples_were_missed():
    """Each vial holds other particles, which no fit can foresee."""

    def series(seed, viscosities):
        random = np.random.default_rng(seed)
        return [s for v in viscosities for s in loops(ON_GRID, random.dirichlet([30] * 3), viscosities=[v])]

    result = quick_fit(series(0, VISCOSITIES), draws=200)
    blind = replace(result, blind_errors=())
    assert any(each.by == "viscosity" for each in result.blind_errors)
    spreads = [each.predict_draws(5e-3, DRIVES[0]).std(axis=0) for each in (result, blind)]
    assert (spreads[0] >= 0.95 * spreads[1]).all() and (spreads[0] > 1.1 * spreads[1]).any()
    inside = []
    for signal in series(1, [2e-3, 4e-3, 5e-3, 6e-3, 10e-3, 12e-3]):
        thirds = np.abs(result.predict_draws(signal.viscosity_pa_s, signal.drive)[:, 1])
        low, high = np.quantile(thirds, [0.025, 0.975])
        inside.append(low < abs(signal.values[1]) < high)
    assert np.mean(inside) > 0.8


def test_weight_that_lies_at_the_edge_by_chance_starts_no_search():
    """Five harmonics of one vial leave the weights free."""
    for seed in range(8):
        signals = study(drives=DRIVES[1:2], viscosities=VISCOSITIES[:1], noise=1e-3, seed=seed)
        result = quick_fit(signals, grid=AUTOMATIC_GRID, transfer="delay")
        assert not result.options.grid.is_widened
        if widening.piles(result.options.grid, result.signal_weights):
            return
    pytest.fail("No seed piled its weight at the edge.")


def test_margins_reach_beyond_each_end_but_not_beyond_the_lattice():
    weights = np.zeros(widening.WIDE_GRID.shape)
    weights[6, 10, 5] = 1
    narrow = widening.refined(widening.WIDE_GRID, weights, 0.001)
    for inner, outer in zip(narrow.axes, widening.with_margins(narrow).axes, strict=True):
        inner, outer = ([value for value in axis if value < np.inf] for axis in (inner, outer))
        assert outer[1:-1] == inner
    assert widening.with_margins(widening.WIDE_GRID) == widening.WIDE_GRID
