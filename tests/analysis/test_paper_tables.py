"""If the solver's numbers have changed, run `python -m analysis.make_paper_tables`."""

from dataclasses import replace

import numpy as np
import pytest

from mps_analysis.dictionary import PAPER_GRID, paper_tables
from mps_analysis.dictionary.atlas_axes import WINDOWS
from mps_analysis.dictionary.entry import solve_entry
from mps_analysis.dictionary.version import solver_version
from mps_analysis.drive import THIRD, Drive, Window
from mps_analysis.errors import InputError, SolverError
from mps_analysis.particles import Material
from tests.messages import of_kind

VERSION = solver_version("coupled")
ENTRY = paper_tables.entries_of(THIRD, PAPER_GRID.cores_m[1])[0]


@pytest.mark.parametrize("window", WINDOWS, ids=lambda window: window.kind)
def test_they_equal_a_fresh_solution(window):
    for drive_number, core_m in enumerate(PAPER_GRID.cores_m[::5]):
        entry = paper_tables.entries_of(window, core_m)[drive_number]
        shipped, solved = paper_tables.unpack_or_solve(entry, VERSION), solve_entry(entry, VERSION)
        errors = np.linalg.norm(shipped - solved, axis=-1) / np.linalg.norm(solved[..., 1:], axis=-1)
        assert 0 < errors.max() < 1e-5


@pytest.mark.parametrize(
    "entry",
    [
        replace(ENTRY, model="neel-blocked"),
        replace(ENTRY, material=Material(361e3)),
        replace(ENTRY, anisotropies_j_m3=ENTRY.anisotropies_j_m3[1:]),
        replace(ENTRY, core_m=6.001e-9),
        replace(ENTRY, condition=replace(ENTRY.condition, temperature_k=298.6)),
        replace(ENTRY, condition=replace(ENTRY.condition, highest_harmonic=101)),
        replace(ENTRY, condition=replace(ENTRY.condition, window=Window("burst", 2, 0, 19))),
        replace(ENTRY, condition=replace(ENTRY.condition, drive=Drive(250, 0.01, offset_t=1e-3))),
    ],
)
def test_any_other_input_is_solved(entry):
    version = solver_version(entry.model)
    np.testing.assert_array_equal(paper_tables.unpack_or_solve(entry, version), solve_entry(entry, version))


def test_a_worker_with_another_version_unpacks_nothing():
    with pytest.raises(SolverError):
        paper_tables.unpack_or_solve(ENTRY, "older")


def test_a_damaged_file_is_refused_by_name(tmp_path, monkeypatch):
    (cut := tmp_path / "paper.npz").write_bytes(paper_tables.PATH.read_bytes()[:-5000])
    monkeypatch.setattr(paper_tables, "PATH", cut)
    paper_tables._unpacked.cache_clear()
    with pytest.raises(InputError, match=r"paper\.npz", check=of_kind("damaged")):
        paper_tables.unpack_or_solve(ENTRY, VERSION)
