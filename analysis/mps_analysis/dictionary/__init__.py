"""The dictionary: the signals of a whole grid of particles, at any viscosity."""

from mps_analysis.dictionary.build import Dictionary, solve_table
from mps_analysis.dictionary.grid import AUTOMATIC_GRID, PAPER_GRID, Condition, Grid
from mps_analysis.dictionary.table import SolvedTable

__all__ = ["AUTOMATIC_GRID", "PAPER_GRID", "Condition", "Dictionary", "Grid", "SolvedTable", "solve_table"]
