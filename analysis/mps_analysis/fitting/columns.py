"""The matrix of particles against rows, held so that it stops growing with the number of samples.

Signals of one table differ only in viscosity. Replicates share their entries, and many viscosities are
interpolated from a few.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray, as_real
from mps_analysis.dictionary import SolvedTable
from mps_analysis.dictionary.memory import require_memory
from mps_analysis.fitting.observations import Observations, viscosity_of
from mps_analysis.log_nodes import node_count, nodes_for

_LEAST_NODES = 8
_PARTICLES_AT_ONCE = 64


def in_portions(count: int) -> Iterator[slice]:
    """Few enough particles that a temporary copy of their rows stays small."""
    return (slice(start, start + _PARTICLES_AT_ONCE) for start in range(0, count, _PARTICLES_AT_ONCE))


@dataclass(frozen=True, eq=False)
class Columns:
    """Acts as the (particles, rows) matrix `basis` × `mixing`ᵀ."""

    basis: ComplexArray  # (particles, entries)
    mixing: "scipy.sparse.csr_array"  # (rows, entries), real

    @cached_property
    def _is_reordering(self) -> bool:
        """Whether each row is just one entry, as it is unless viscosities are interpolated."""
        return bool((np.diff(self.mixing.indptr) == 1).all() and (self.mixing.data == 1).all())

    def __len__(self) -> int:
        return len(self.basis)

    def __getitem__(self, particles: IntArray | slice) -> ComplexArray:
        basis = self.basis[particles]
        if self._is_reordering:
            return basis.take(self.mixing.indices, axis=1).astype(complex, copy=False)
        rows = np.empty((len(basis), self.mixing.shape[0]), dtype=complex)
        for portion in in_portions(len(basis)):
            rows[portion] = (self.mixing @ basis[portion].T).T
        return rows

    def span(self, weights: FloatArray) -> ComplexArray:
        used = slice(None) if weights.all() else np.flatnonzero(weights)
        basis = as_real(self.basis[used])
        entries = np.dot(weights[used].astype(basis.dtype), basis)
        return np.asarray(self.mixing @ entries.view(self.basis.dtype))

    def dots(self, rows: ComplexArray) -> FloatArray:
        """Re(a* b) of each of (count, rows) with each particle."""
        return np.asarray(as_real((self.mixing.T @ rows.T).T) @ as_real(self.basis).T)

    def norms(self, factors: ComplexArray) -> FloatArray:
        """Of each particle, with its rows multiplied by `factors`."""
        if self._is_reordering:
            return self.rough_norms(np.abs(factors))
        return np.concatenate(
            [np.linalg.norm(self[portion] * factors, axis=1) for portion in in_portions(len(self))]
        )

    def rough_norms(self, sizes: FloatArray) -> FloatArray:
        """As `norms`, but quick. It is exact unless viscosities are interpolated."""
        basis, squares = as_real(self.basis), np.repeat(self.mixing.T @ sizes**2, 2)
        largest = np.abs(squares).max() + 1e-300
        powers = np.einsum("pe,pe,e->p", basis, basis, (squares / largest).astype(basis.dtype))
        return np.asarray(np.sqrt(np.abs(powers, dtype=float) * largest))


def columns_of(
    observations: Observations,
    tables: Sequence[SolvedTable],
    most_harmonics: int | None,
    scales: FloatArray | None,
) -> Columns:
    """`tables` holds each signal's. The rows after a signal's first `most_harmonics` stay zero.

    `scales` bring each particle's columns near 1, so that single precision can hold them.
    """
    signals, entries = observations.signals, 0
    wanted = [signal.harmonics[:most_harmonics] for signal in signals]
    blocks: list[tuple[SolvedTable, float, IntArray, slice]] = []
    rows, places, shares = [], [], []
    for table in dict.fromkeys(tables):
        members = [i for i, own in enumerate(tables) if own is table]
        harmonics = np.unique(np.concatenate([wanted[i] for i in members]))
        viscosities_pa_s = np.array([viscosity_of(signals[i]) for i in members])
        nodes, weights = nodes_for(viscosities_pa_s, max(_LEAST_NODES, node_count(viscosities_pa_s)))
        for node, node_weights in zip(nodes, weights.T, strict=True):
            for member in np.flatnonzero(node_weights):
                rows.append(observations.rows_of[members[member]][:most_harmonics])
                places.append(entries + np.searchsorted(harmonics, wanted[members[member]]))
                shares.append(np.full(len(rows[-1]), node_weights[member]))
            blocks.append((table, float(node), harmonics, slice(entries, entries + len(harmonics))))
            entries += len(harmonics)
    particles = len(tables[0])
    size = f"A fit of {len(observations.values):,} harmonics with {particles:,} particles"
    kind = np.dtype(complex if scales is None else np.complex64)
    require_memory(entries * particles * kind.itemsize, size)
    basis = np.empty((particles, entries), dtype=kind)
    factors = 1.0 if scales is None else scales.astype(np.float32)[:, None]
    for table, viscosity_pa_s, harmonics, span in blocks:
        np.multiply(
            as_real(table.columns_as_held(viscosity_pa_s, harmonics)),
            factors,
            out=basis[:, span].view(basis.real.dtype),
        )
    cells = (np.concatenate(shares), (np.concatenate(rows), np.concatenate(places)))
    return Columns(basis, scipy.sparse.csr_array(cells, shape=(len(observations.values), entries)))
