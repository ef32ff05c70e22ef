"""The paper's dictionary under its six drives, made once for all fits."""

from collections.abc import Sequence
from dataclasses import replace

from mps_analysis.arrays import Progress
from mps_analysis.dictionary import Condition, Dictionary, Grid, SolvedTable
from mps_analysis.reproduction.synthetic import DRIVES, condition_of


class StudyDictionary(Dictionary):
    """It is solved. The atlas's own errors would tell particles apart, and so flatter each NWD by a tenth."""

    def __init__(self, grid: Grid, model: str, progress: Progress | None) -> None:
        if model == "brown":
            # Its particles have no anisotropy to fit.
            grid = replace(grid, anisotropies_j_m3=grid.anisotropies_j_m3[:1])
        super().__init__(grid, model=model)
        conditions = list(map(condition_of, DRIVES))
        if model == "brown":
            tables = self._brown_tables(conditions, progress)
        else:
            tables = super().tables_unwarned(conditions, progress)
        self._tables = dict(zip(DRIVES, tables, strict=True))

    def tables_unwarned(
        self, conditions: Sequence[Condition], progress: Progress | None
    ) -> list[SolvedTable]:
        return [self._tables[condition.drive] for condition in conditions]

    def _brown_tables(self, conditions: Sequence[Condition], progress: Progress | None) -> list[SolvedTable]:
        """Here the frequency enters only as ωτB, a table's own axis, and as the factor ω of d/dt."""
        lowest_hz = min(drive.frequency_hz for drive in DRIVES)
        slowed = [condition_of(replace(each.drive, frequency_hz=lowest_hz)) for each in conditions]
        return [
            replace(table, condition=each, values=table.values * each.drive.frequency_hz / lowest_hz)
            for each, table in zip(conditions, super().tables_unwarned(slowed, progress), strict=True)
        ]
