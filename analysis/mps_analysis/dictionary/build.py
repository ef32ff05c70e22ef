"""Getting tables: from memory, from disk, or by solving what is missing."""

import math
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from itertools import filterfalse
from pathlib import Path

import numpy as np
from cachetools import LRUCache

from mps_analysis.arrays import ComplexArray, Progress
from mps_analysis.dictionary import atlas, cache
from mps_analysis.dictionary.entry import Entry, at_level
from mps_analysis.dictionary.grid import PAPER_GRID, Condition, Grid
from mps_analysis.dictionary.memory import require_memory
from mps_analysis.dictionary.paper_tables import unpack_or_solve
from mps_analysis.dictionary.table import SolvedTable
from mps_analysis.dictionary.workers import load_or_solve
from mps_analysis.models import MODELS, check_model, require_model
from mps_analysis.models.validity import warn_outside_range
from mps_analysis.particles import PAPER_MATERIAL, Material, Particles

_KEPT_BYTES = 300_000_000
_TableKey = tuple[Path, Grid, Material, str, Condition]
_kept = LRUCache[_TableKey, SolvedTable](_KEPT_BYTES, getsizeof=lambda table: table.values.nbytes)
_kept_lock = threading.Lock()


class Dictionary:
    """The signals of every particle of a grid, solved on first use and then cached.

    grid, material: the `Grid` of particles, and their `Material`.
    model: its name, as in `simulate`.
    executor: any `concurrent.futures` executor. Without one, all local cores are used.
    """

    def __init__(
        self,
        grid: Grid = PAPER_GRID,
        material: Material = PAPER_MATERIAL,
        model: str = "coupled",
        *,
        executor: Executor | None = None,
    ) -> None:
        require_model(model)
        self.grid, self.material, self.model = grid, material, model
        self._executor = executor

    def tables(self, conditions: Sequence[Condition], progress: Progress | None = None) -> list[SolvedTable]:
        """One table for each condition. Its highest harmonic may lie above the one asked for."""
        tables = self.tables_unwarned(conditions, progress)
        for each in dict.fromkeys(conditions) if MODELS[self.model].is_two_well else ():
            warn_outside_range(self.grid.particles, each.drive, each.temperature_k, self.material)
        return tables

    def tables_unwarned(
        self, conditions: Sequence[Condition], progress: Progress | None
    ) -> list[SolvedTable]:
        """For a fit, which judges the solver's range by the particles that carry weight."""
        wanted = [each if self.is_in_atlas(each) else at_level(each) for each in conditions]
        distinct = list(dict.fromkeys(wanted))
        keys = {each: (cache.cache_folder(), self.grid, self.material, self.model, each) for each in distinct}
        with _kept_lock:
            found = {each: _kept[key] for each, key in keys.items() if key in _kept}
        if missing := [each for each in distinct if each not in found]:
            self._check(distinct)
            found |= self._build(missing, progress)
        with _kept_lock:
            for each, table in found.items():
                table.values.flags.writeable = False
                if table.values.nbytes <= _KEPT_BYTES:
                    _kept[keys[each]] = table
        return [found[each] for each in wanted]

    def is_in_atlas(self, condition: Condition) -> bool:
        """A grid that someone gave is always solved, which is exact."""
        return self.grid.is_fitted and atlas.covers(self.grid, condition, self.material, self.model)

    def _shape(self, condition: Condition) -> tuple[int, ...]:
        whole = Entry(self.model, self.material, condition, self.grid.anisotropies_j_m3, self.grid.cores_m[0])
        return len(self.grid.cores_m), *whole.shape

    def _entries(self, condition: Condition, rows: ComplexArray) -> Iterator[tuple[Entry, ComplexArray]]:
        """Each with its part of `rows`. The grids of fits overlap, so they are kept kind by kind."""
        kinds = self.grid.anisotropies_j_m3
        size = 1 if self.grid.is_fitted else len(kinds)
        for core_m, row in zip(self.grid.cores_m, rows, strict=True):
            for part in (slice(first, first + size) for first in range(0, len(kinds), size)):
                yield Entry(self.model, self.material, condition, kinds[part], core_m), row[:, part]

    def _check(self, conditions: Sequence[Condition]) -> None:
        numbers = sum(math.prod(self._shape(condition)) for condition in conditions)
        what = f"A dictionary of {math.prod(self.grid.shape):,} particles under {len(conditions)} conditions"
        require_memory(numbers * np.dtype(complex).itemsize, what)
        for each in filterfalse(self.is_in_atlas, conditions):
            check_model(self.grid.particles, each.drive, each.temperature_k, self.material, self.model)

    def _build(
        self, conditions: Sequence[Condition], progress: Progress | None
    ) -> dict[Condition, SolvedTable]:
        values = {
            each: np.empty(self._shape(each), complex) for each in conditions if not self.is_in_atlas(each)
        }
        parts = {entry: row for each, rows in values.items() for entry, row in self._entries(each, rows)}
        _fill(parts, "Solving the dictionary", progress, self._executor)
        values |= {
            each: atlas.values(self.grid, each, self.material) for each in conditions if each not in values
        }
        times = {each: self.grid.particles.brown_time_s(1, each.temperature_k) for each in conditions}
        return {
            each: SolvedTable(self.model, each, rows, times[each].reshape(self.grid.shape)[:, :, 0].copy())
            for each, rows in values.items()
        }


def solve_table(
    particles: Particles,
    condition: Condition,
    material: Material = PAPER_MATERIAL,
    model: str = "coupled",
    progress: Progress | None = None,
) -> SolvedTable:
    """A table of a few particles, such as those that a fit gave weight to."""
    condition = at_level(condition)
    check_model(particles, condition.drive, condition.temperature_k, material, model)
    kinds = zip(particles.core_m.tolist(), particles.anisotropy_j_m3.tolist(), strict=True)
    entries = [Entry(model, material, condition, (anisotropy,), core_m) for core_m, anisotropy in kinds]
    numbers = len(entries) * math.prod(entries[0].shape)
    require_memory(2 * numbers * np.dtype(complex).itemsize, f"A table of {len(entries):,} particles")
    solved = {entry: np.empty(entry.shape, complex) for entry in entries}
    _fill(solved, "Solving the particles", progress, executor=None)
    brown_times = particles.brown_time_s(1, condition.temperature_k)
    return SolvedTable(model, condition, np.stack([solved[entry] for entry in entries]), brown_times[:, None])


def _fill(
    parts: dict[Entry, ComplexArray], task: str, progress: Progress | None, executor: Executor | None
) -> None:
    """Load or solve each entry into its row."""
    # Large cores first, so that no long job is left for last. One core's conditions share its tables.
    entries = sorted(parts, key=lambda entry: (-entry.core_m, entry.anisotropies_j_m3))
    slots = {entry: cache.slot_of(entry) for entry in entries}
    load_or_solve(
        slots, unpack_or_solve, lambda entry, row: np.copyto(parts[entry], row), task, progress, executor
    )
