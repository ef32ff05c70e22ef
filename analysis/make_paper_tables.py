"""Solve and pack the paper's dictionary: python -m analysis.make_paper_tables

It takes about a core-minute.
"""

from itertools import product

import numpy as np

from mps_analysis.dictionary import PAPER_GRID, paper_tables
from mps_analysis.dictionary.atlas_axes import WINDOWS
from mps_analysis.dictionary.entry import solve_entry
from mps_analysis.dictionary.version import solver_version


def main() -> None:
    arrays = {}
    for core_m, window in product(PAPER_GRID.cores_m, WINDOWS):
        entries = paper_tables.entries_of(window, core_m)
        solutions = np.stack([solve_entry(entry, solver_version(entry.model)) for entry in entries])
        arrays.update(paper_tables.packed(window, core_m, solutions))
    np.savez_compressed(paper_tables.PATH, **arrays)
    print(f"Wrote {paper_tables.PATH}, {paper_tables.PATH.stat().st_size / 1e6:.1f} MB.")


if __name__ == "__main__":
    main()
