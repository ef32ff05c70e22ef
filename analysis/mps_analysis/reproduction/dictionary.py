"""The paper's dictionary under its six drives, made once for all fits."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mps_analysis.arrays import ComplexArray, IntArray, Progress
from mps_analysis.dictionary import Condition, Dictionary, Grid, SolvedTable
from mps_analysis.dictionary.paper_tables import DRIVES
from mps_analysis.reproduction.synthetic import condition_of


@dataclass(frozen=True, eq=False)
class _StudyTable(SolvedTable):
    """Every draw of the noise may choose other harmonics, but asks for the same viscosities."""

    _kept: dict[float, ComplexArray] = field(default_factory=dict)

    def columns_as_held(self, viscosity_pa_s: float, harmonics: Sequence[int] | IntArray) -> ComplexArray:
        if viscosity_pa_s not in self._kept:
            self._kept[viscosity_pa_s] = super().columns_as_held(viscosity_pa_s, self.harmonics)
        return self._chosen(self._kept[viscosity_pa_s], harmonics)


class StudyDictionary(Dictionary):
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
        self._tables = {table.condition.drive: _StudyTable(**vars(table)) for table in tables}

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
