"""The matrix of particles against rows, held so that it stops growing with the number of samples.

Signals of one table differ only in viscosity. Replicates share their entries, and many viscosities are
interpolated from a few.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.dictionary import Table
from mps_analysis.dictionary.memory import require_memory
from mps_analysis.fitting.observations import Observations, viscosity_of
from mps_analysis.log_nodes import node_count, nodes_for

_LEAST_NODES = 8
_PARTICLES_AT_ONCE = 64


def as_real(values: ComplexArray) -> FloatArray:
    """Real and imaginary parts side by side, so that a real dot product is Re(a* b)."""
    return np.ascontiguousarray(values).view(np.float64)


def in_portions(count: int) -> Iterator[slice]:
    """Few enough particles that a temporary copy of their rows stays small."""
    return (slice(start, start + _PARTICLES_AT_ONCE) for start in range(0, count, _PARTICLES_AT_ONCE))


@dataclass(frozen=True, eq=False)
class Columns:
    """Acts as the (particles, rows) matrix `basis` × `mixing`ᵀ."""

    basis: ComplexArray  # (particles, entries)
    mixing: sparse.csr_array  # (rows, entries), real

    def __len__(self) -> int:
        return len(self.basis)

    def __getitem__(self, particles: IntArray | slice) -> ComplexArray:
        basis = self.basis[particles]
        rows = np.empty((len(basis), self.mixing.shape[0]), dtype=complex)
        for portion in in_portions(len(basis)):
            rows[portion] = (self.mixing @ basis[portion].T).T
        return rows

    def of(self, particles: IntArray) -> "Columns":
        return replace(self, basis=self.basis[particles])

    def span(self, weights: FloatArray) -> ComplexArray:
        used = slice(None) if weights.all() else np.flatnonzero(weights)
        return np.asarray(self.mixing @ (weights[used] @ as_real(self.basis[used])).view(np.complex128))

    def dots(self, rows: ComplexArray) -> FloatArray:
        """Re(a* b) of each of (count, rows) with each particle."""
        return np.asarray(as_real((self.mixing.T @ rows.T).T) @ as_real(self.basis).T)

    def norms(self, factors: ComplexArray) -> FloatArray:
        """Of each particle, with its rows multiplied by `factors`."""
        return np.concatenate(
            [np.linalg.norm(self[portion] * factors, axis=1) for portion in in_portions(len(self))]
        )


def columns_of(observations: Observations, tables: Sequence[Table]) -> Columns:
    """`tables` holds each signal's."""
    signals, entries = observations.signals, 0
    blocks: list[tuple[Table, float, IntArray, slice]] = []
    rows, places, shares = [], [], []
    for table in dict.fromkeys(tables):
        members = [i for i, own in enumerate(tables) if own is table]
        harmonics = np.unique(np.concatenate([signals[i].harmonics for i in members]))
        viscosities_pa_s = np.array([viscosity_of(signals[i]) for i in members])
        nodes, weights = nodes_for(viscosities_pa_s, max(_LEAST_NODES, node_count(viscosities_pa_s)))
        for node, node_weights in zip(nodes, weights.T, strict=True):
            for member in np.flatnonzero(node_weights):
                rows.append(observations.rows_of[members[member]])
                places.append(entries + np.searchsorted(harmonics, signals[members[member]].harmonics))
                shares.append(np.full(len(rows[-1]), node_weights[member]))
            blocks.append((table, float(node), harmonics, slice(entries, entries + len(harmonics))))
            entries += len(harmonics)
    particles = len(tables[0])
    size = f"A fit of {len(observations.values):,} harmonics with {particles:,} particles"
    require_memory(entries * particles * np.dtype(complex).itemsize, size)
    basis = np.empty((particles, entries), dtype=complex)
    for table, viscosity_pa_s, harmonics, span in blocks:
        basis[:, span] = table.columns(viscosity_pa_s, harmonics).T
    cells = (np.concatenate(shares), (np.concatenate(rows), np.concatenate(places)))
    return Columns(basis, sparse.csr_array(cells, shape=(len(observations.values), entries)))
