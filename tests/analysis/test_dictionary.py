import subprocess
import sys
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from mps_analysis.dictionary import (
    PAPER_GRID,
    Condition,
    Dictionary,
    Grid,
    build,
    cache,
    entry,
    solve_table,
    version,
)
from mps_analysis.dictionary.workers import cluster_executor
from mps_analysis.drive import STEADY, THIRD, Drive, Waveform, Window
from mps_analysis.errors import DataWarning, InputError, SolverError
from mps_analysis.models import MODELS, full, solve
from mps_analysis.models.two_well import periodic
from mps_analysis.particles import Material
from tests.messages import of_kind

GRID = Grid((10e-9, 17e-9, 22e-9), (0, 35e-9, 90e-9), (2e3, 9e3))
CONDITION = Condition(Drive(1000, 0.01), THIRD, 298.5)
HARMONICS = np.arange(2, 34)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MPSCTL_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def fresh_table(condition=CONDITION, **choices):
    """As a new process would get it, with the number of entries that had to be solved."""
    build._kept.clear()
    totals = [0]
    dictionary = Dictionary(**{"grid": GRID} | choices)
    return dictionary.tables([condition], lambda _, done, total: totals.append(total))[0], totals[-1]


def assert_holds_the_direct_solution(table, grid, viscosity_pa_s, tolerance=5e-4, **choices):
    drive, particles = table.condition.drive, grid.particles
    setting = drive, table.condition.window, table.condition.temperature_k, HARMONICS
    expected = solve(particles, viscosity_pa_s, *setting, **choices)
    expected *= particles.core_volume_m3 * 2 * np.pi * drive.frequency_hz
    errors = np.linalg.norm(table.columns(viscosity_pa_s, HARMONICS) - expected, axis=0)
    assert (errors <= tolerance * np.linalg.norm(expected, axis=0)).all()


def test_the_papers_grid():
    particles = PAPER_GRID.particles
    assert PAPER_GRID.shape == (26, 18, 10)
    assert (particles.core_m[191], particles.hydro_m[191], particles.anisotropy_j_m3[191]) == pytest.approx(
        (6e-9, 26e-9, 2e3), rel=1e-9, abs=0
    )


@pytest.mark.parametrize(
    "condition",
    [
        CONDITION,
        Condition(Drive(250, 0.015, offset_t=-0.002), STEADY, 310),
        Condition(Drive(2000, 0.01, waveform=Waveform.triangle()), Window("burst", 2, 1, 8), 280, 101),
    ],
)
def test_one_table_serves_every_viscosity(condition):
    material = Material(saturation_a_m=420e3, damping=0.3)
    table, _ = fresh_table(condition, material=material)
    for viscosity_pa_s in (1e-5, 0.89e-3, 0.015, 1.4, 1e3, np.inf):
        assert_holds_the_direct_solution(table, GRID, viscosity_pa_s, material=material)


@pytest.mark.parametrize("model", [name for name in MODELS if not name.startswith("coupled")])
def test_the_simpler_models_back_a_dictionary(model):
    table, _ = fresh_table(model=model)
    for viscosity_pa_s in (0.89e-3, 0.005, np.inf):
        assert_holds_the_direct_solution(table, GRID, viscosity_pa_s, 2e-3, model=model)


def test_a_brown_table_keeps_the_faint_overtones_of_slow_particles():
    grid = Grid((30e-9,), (50e-9, 100e-9), (1e3,))
    table, _ = fresh_table(Condition(Drive(2000, 0.015), THIRD, 298.5), grid=grid, model="brown")
    assert_holds_the_direct_solution(table, grid, 0.015, 3e-3, model="brown")


def test_the_full_model_is_asked_for_each_node_in_turn(monkeypatch):
    """The fast solver stands in, since 48 full solutions take too long here."""
    monkeypatch.setattr(full, "solve", Mock(wraps=periodic.solve))
    grid = Grid((17e-9,), (20e-9, 70e-9), (4e3, 9e3))
    table, _ = fresh_table(grid=grid, model="coupled-full")
    assert full.solve.call_count == 48 * 2
    assert_holds_the_direct_solution(table, grid, 0.002)


def test_chosen_particles_get_the_same_columns_either_way():
    table, indices = fresh_table()[0], np.array([17, 0, 9, 11, 9])
    expected = table.columns(0.003, [3, 4, 9])[:, indices]
    alone = solve_table(GRID.particles.take(indices), CONDITION)
    np.testing.assert_allclose(table.columns_at([0.003], [3, 4, 9], indices)[0], expected, rtol=1e-9)
    np.testing.assert_allclose(alone.columns(0.003, [3, 4, 9]), expected, rtol=1e-9)
    assert expected[0].all()
    assert not expected[1].any()
    with pytest.raises(InputError, match="holds 1 to 49"):
        table.columns(0.003, [51])


def test_what_was_solved_is_not_solved_again():
    first, solved = fresh_table()
    again, solved_again = fresh_table(Condition(Drive(1000.0, 10 * 1e-3), THIRD, np.float64(298.5), 41))
    assert (solved, solved_again) == (3, 0)
    np.testing.assert_array_equal(first.values, again.values)
    assert fresh_table(grid=Grid((10e-9, 12e-9), (50e-9,), GRID.anisotropies_j_m3))[1] == 1


def test_every_input_is_part_of_the_key():
    drive = CONDITION.drive
    conditions = [
        CONDITION,
        replace(CONDITION, temperature_k=298.6),
        replace(CONDITION, highest_harmonic=51),
        *(
            replace(CONDITION, window=Window("burst", *p))
            for p in [(1, 0, 2), (2, 0, 2), (1, 1, 2), (1, 0, 3)]
        ),
        *(replace(CONDITION, drive=replace(drive, **{name: 0.011})) for name in ("amplitude_t", "offset_t")),
        replace(CONDITION, drive=replace(drive, frequency_hz=1000.001)),
        *(replace(CONDITION, drive=replace(drive, waveform=Waveform("a", (-0.4j, b)))) for b in (0.1, 0.1j)),
    ]
    choices = [
        {"model": "neel-blocked"},
        {"grid": replace(GRID, anisotropies_j_m3=(2e3, 8e3))},
        *({"material": Material(*m)} for m in [(361e3,), (360e3, 0.11), (360e3, 0.1, 1.76e11)]),
    ]
    assert [fresh_table(condition)[1] for condition in conditions] == [3] * len(conditions)
    assert [fresh_table(**choice)[1] for choice in choices] == [3] * len(choices)


def test_another_solver_version_uses_nothing_old(monkeypatch):
    fresh_table()
    monkeypatch.setitem(version._VERSIONS, "coupled", "newer")
    assert [table.is_current for table in cache.stored_tables()] == [False]
    assert fresh_table()[1] == 3


def test_a_worker_with_another_version_refuses():
    with pytest.raises(SolverError, match="another version"):
        entry.solve_entry(entry.Entry("coupled", Material(), CONDITION, (2e3,), 10e-9), "older")


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: b"",
        lambda own, other: own[:-16],
        lambda own, other: own[:900] + bytes([own[900] ^ 1]) + own[901:],
        lambda own, other: other,
    ],
    ids=["empty", "cut short", "one bit", "another core's"],
)
def test_a_damaged_entry_is_rebuilt(folder, damage):
    sound, _ = fresh_table()
    victim, other, _ = folder.glob("*/*.entry")
    victim.write_bytes(damage(victim.read_bytes(), other.read_bytes()))
    rebuilt, solved = fresh_table()
    assert (solved, fresh_table()[1]) == (1, 0)
    np.testing.assert_array_equal(rebuilt.values, sound.values)


def test_an_interrupted_build_resumes():
    def stop_after_two(task, done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Dictionary(GRID).tables([CONDITION], stop_after_two)
    assert fresh_table()[1] == 1


def test_two_processes_share_a_cache(folder):
    options = (
        "--cores-nm 10,17,22 --anisotropies-kj-m3 2,9 --frequency-hz 1000 --amplitude-mt 10 --window third"
    )
    command = [sys.executable, "-m", "mpsctl", "dictionary", "build", *options.split()]
    with subprocess.Popen(command) as one, subprocess.Popen(command) as other:
        assert (one.wait(), other.wait()) == (0, 0)
    table, solved = fresh_table()
    assert solved == 0
    assert {path.suffix for path in folder.glob("*/*")} == {".entry", ".json"}
    assert_holds_the_direct_solution(table, GRID, 0.002)


def test_a_cache_that_cannot_be_written_costs_only_a_warning(folder):
    folder.write_text("in the way", encoding="utf-8")
    with pytest.warns(DataWarning, match="MPSCTL_CACHE_DIR") as caught:
        table, _ = fresh_table()
    assert len(caught) == 1
    assert_holds_the_direct_solution(table, GRID, 0.002)


def test_a_dictionary_built_on_dask_equals_the_local_one(folder, monkeypatch):
    distributed = pytest.importorskip("distributed")
    local, _ = fresh_table()
    monkeypatch.setenv("MPSCTL_CACHE_DIR", str(folder / "other"))
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_port=0, dashboard_address=None
        ) as cluster,
        cluster_executor(cluster.scheduler_address) as executor,
    ):
        remote, solved = fresh_table(executor=executor)
        assert cluster.scheduler.n_tasks == solved == 3
    np.testing.assert_array_equal(remote.values, local.values)


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        (((), (0,), (1e3,)), "one core"),
        (((0.0,), (0,), (1e3,)), "core diameter.* 0 nm"),
        (((2e-8,), (-1e-9,), (1e3,)), "coating.* -1 nm"),
        (((2e-8,), (0,), (np.nan,)), "anisotropy.* nan"),
        (((2e-8, 2e-8), (0,), (1e3,)), "not repeat"),
        ((np.linspace(1e-8, 2e-8, 9000),) * 3, "729,000,000,000 particles.* GB"),
    ],
)
def test_a_bad_grid_is_refused(axes, words):
    with pytest.raises(InputError, match=words):
        Grid(*axes)


def test_tables_that_cannot_fit_in_memory_are_refused_before_solving(folder):
    grid = Grid(np.linspace(5e-9, 2e-8, 1000), (0,), np.linspace(1e3, 9e3, 1000))
    with pytest.raises(InputError, match="500 conditions", check=of_kind("memory")):
        Dictionary(grid).tables([replace(CONDITION, temperature_k=200 + k) for k in range(500)])
    assert not folder.exists()
