"""The shipped atlas against the solver."""

import numpy as np
import pytest

from mps_analysis.dictionary import Condition, Dictionary, Grid, atlas
from mps_analysis.dictionary.atlas_axes import WINDOWS
from mps_analysis.drive import STEADY, Drive, Window
from mps_analysis.errors import InputError, kind_of
from mps_analysis.particles import PAPER_MATERIAL, Material

HARMONICS = np.arange(1, 34, 2)


def columns(axes, condition, viscosity_pa_s, *, from_atlas):
    dictionary = Dictionary(Grid(*axes, automatic=from_atlas))
    assert dictionary.is_in_atlas(condition) == from_atlas
    return dictionary.tables_unwarned([condition], None)[0].columns(viscosity_pa_s, HARMONICS)


@pytest.mark.parametrize("window", WINDOWS, ids=lambda window: window.kind)
def test_random_entries_are_the_solvers(window):
    random, errors = np.random.default_rng(0), []
    for _ in range(12):
        low, high = [12e-9, 10e-9, 3e3, 100, 1e-3, 1e-3, 280], [30e-9, 150e-9, 40e3, 1e6, 0.1, 0.03, 320]
        core_m, coating_m, anisotropy, hertz, tesla, pa_s, kelvin = np.exp(
            random.uniform(np.log(low), np.log(high))
        )
        axes = (core_m,), (coating_m, np.inf), (anisotropy,)
        condition = Condition(Drive(hertz, tesla), window, kelvin)
        read, solved = (columns(axes, condition, pa_s, from_atlas=each) for each in (True, False))
        errors.append(np.linalg.norm(read - solved) / np.linalg.norm(solved))
    assert np.median(errors) < 0.003 and max(errors) < 0.02


@pytest.mark.parametrize("drive", [Drive(2000, 0.015), Drive(100, 1e-5)])
def test_single_precision_holds_a_mixture_of_any_amount(drive):
    grid = Grid((8e-9, 20e-9, 30e-9), (10e-9, 40e-9, np.inf), (3e3, 9e3), automatic=True)
    condition, harmonics = Condition(drive, STEADY, 310, 9), np.array([1, 2, 3, 9])
    weights, viscosities_pa_s = 1e-40 * np.random.default_rng(0).random(18), np.array([1e-3, 0.02, np.inf])
    weights *= np.repeat([1, 1e-6, 1e-9], 6)
    (table,) = Dictionary(grid).tables_unwarned([condition], None)
    spanned = [table.columns(each, harmonics) @ weights for each in viscosities_pa_s]
    np.testing.assert_allclose(spanned, table.span(weights[None], viscosities_pa_s, harmonics)[0], rtol=1e-4)


@pytest.mark.parametrize("drive", [Drive(250, 0.003), Drive(2000, 0.015), Drive(25e3, 0.03)])
def test_a_rough_span_is_within_two_percent(drive):
    grid = Grid((14e-9, 18e-9, 22e-9, 26e-9), (10e-9, 40e-9, np.inf), (3e3, 6e3, 12e3), automatic=True)
    given = grid, Condition(drive, STEADY, 310, 49), PAPER_MATERIAL, np.full(36, 1e-40)
    (table,) = Dictionary(grid).tables_unwarned([given[1]], None)
    exact = table.columns(2e-3, table.harmonics) @ given[-1]
    assert np.linalg.norm(atlas.rough_span(*given, 2e-3) - exact) < 0.02 * np.linalg.norm(exact[1:])


@pytest.mark.parametrize(
    ("drive", "window", "highest", "material"),
    [
        (Drive(1000, 0.5), STEADY, 33, PAPER_MATERIAL),
        (Drive(1e7, 0.01), STEADY, 33, PAPER_MATERIAL),
        (Drive(1000, 0.01, 0.002), STEADY, 33, PAPER_MATERIAL),
        (Drive(1000, 0.01), Window("burst", ramp_periods=1, kept_periods=3), 33, PAPER_MATERIAL),
        (Drive(1000, 0.01), STEADY, 51, PAPER_MATERIAL),
        (Drive(1000, 0.01), STEADY, 33, Material(360e3, damping=0.5)),
    ],
)
def test_what_lies_beyond_it_is_left_to_the_solver(drive, window, highest, material):
    grid = Grid((40e-9,), (20e-9,), (5e3,), automatic=True)
    assert not Dictionary(grid, material).is_in_atlas(Condition(drive, window, 298.5, highest))


@pytest.mark.parametrize("damage", ["cut", "flipped", "missing"])
def test_a_damaged_atlas_is_refused_by_name(tmp_path, monkeypatch, damage):
    content = bytearray(atlas.path_of(STEADY).read_bytes())
    content[5000] ^= 0xFF
    if damage != "missing":
        (tmp_path / "steady.npz").write_bytes(content[:-5000] if damage == "cut" else content)
    monkeypatch.setattr(atlas, "FOLDER", tmp_path)
    with pytest.raises(InputError, match=r"steady\.npz") as refusal:
        columns(
            ((21e-9,), (20e-9,), (5e3,)), Condition(Drive(777, 0.01), STEADY, 298.5), 1e-3, from_atlas=True
        )
    assert kind_of(refusal.value) == "damaged"


def test_it_stays_under_25_mb():
    assert sum(atlas.path_of(window).stat().st_size for window in WINDOWS) < 25e6
