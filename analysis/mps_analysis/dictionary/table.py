"""The signals of a set of particles under one condition, at every viscosity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray, as_real
from mps_analysis.dictionary.brown_axis import fading_weights, node_weights
from mps_analysis.dictionary.grid import Condition
from mps_analysis.errors import InputError
from mps_analysis.models.limits import require_viscosity


@dataclass(frozen=True, eq=False)
class SolvedTable:
    """Particles are numbered in C order of (core, coating, anisotropy)."""

    model: str
    condition: Condition
    # (cores, nodes in τB, anisotropies, harmonics). One node if viscosity plays no part.
    # The atlas's are in single precision.
    values: ComplexArray
    brown_time_s_per_pa_s: FloatArray  # (cores, coatings)

    def __len__(self) -> int:
        return self.brown_time_s_per_pa_s.size * self.values.shape[2]

    @property
    def harmonics(self) -> IntArray:
        return self.condition.drive.harmonics_up_to(self.condition.highest_harmonic)

    def columns(self, viscosity_pa_s: float, harmonics: Sequence[int] | IntArray) -> ComplexArray:
        """(harmonics, particles): c_n × Vc × 2πf in m³/s. Those that the drive does not make are 0."""
        return self.columns_as_held(viscosity_pa_s, harmonics).T.astype(complex)

    def columns_as_held(self, viscosity_pa_s: float, harmonics: Sequence[int] | IntArray) -> ComplexArray:
        """(particles, harmonics), in the table's own precision."""
        require_viscosity(viscosity_pa_s)
        mixed = self._weights(self.brown_time_s_per_pa_s * viscosity_pa_s) @ self._by_node
        return self._chosen(mixed.view(self.values.dtype).reshape(len(self), -1), harmonics)

    def columns_at(
        self,
        viscosities_pa_s: Sequence[float] | FloatArray,
        harmonics: Sequence[int] | IntArray,
        indices: Sequence[int] | IntArray,
    ) -> ComplexArray:
        """(viscosities, harmonics, particles at `indices`), for little more than one viscosity costs."""
        for viscosity_pa_s in viscosities_pa_s:
            require_viscosity(float(viscosity_pa_s))
        shape = (*self.brown_time_s_per_pa_s.shape, self.values.shape[2])
        core, coating, kind = np.unravel_index(np.asarray(indices, dtype=np.int64), shape)
        weights = self._weights(np.outer(self.brown_time_s_per_pa_s[core, coating], viscosities_pa_s))
        mixed = (weights @ as_real(self.values[core, :, kind])).astype(float).view(complex)
        return self._chosen(mixed, harmonics).transpose(1, 2, 0)

    def span(
        self,
        weights: FloatArray,
        viscosities_pa_s: FloatArray,
        harmonics: IntArray,
        indices: IntArray | None = None,
    ) -> ComplexArray:
        """(mixtures, viscosities, harmonics), for weights of all particles or of those at `indices`."""
        if indices is not None and not np.array_equal(indices, np.arange(len(self))):
            weights, given = np.zeros((len(weights), len(self)), weights.dtype), weights
            weights[:, indices] = given
        cores, nodes, kinds, _ = self.values.shape
        by_node = self._weights(np.multiply.outer(viscosities_pa_s, self.brown_time_s_per_pa_s))
        # The cheaper order of the two products. The `size` is taken out for single precision's sake.
        if len(weights) == 1:
            size = 1e-12 * np.abs(weights).max() + 1e-300
            shares = by_node.swapaxes(-1, -2) @ (weights / size).astype(by_node.dtype).reshape(
                cores, -1, kinds
            )
            spans = np.dot(shares.reshape(len(by_node), -1), self._by_node.reshape(cores * nodes * kinds, -1))
        else:
            columns = (by_node @ self._by_node).reshape(len(by_node), len(self), -1)
            size = float(np.abs(columns).max()) or 1.0
            scaled = (columns.swapaxes(0, 1) / size).astype(weights.dtype, order="C").reshape(len(self), -1)
            spans = weights @ scaled
        stored = (spans.astype(float) * size).view(complex).reshape(len(weights), len(by_node), -1)
        return self._chosen(stored, harmonics)

    @property
    def _by_node(self) -> FloatArray:
        """(cores, nodes, all else)"""
        return as_real(self.values).reshape(*self.values.shape[:2], -1)

    def _chosen(self, stored: ComplexArray, harmonics: Sequence[int] | IntArray) -> ComplexArray:
        """From (..., stored harmonics)."""
        wanted, highest = np.asarray(harmonics, dtype=np.int64), self.condition.highest_harmonic
        if (outside := wanted[(wanted < 1) | (wanted > highest)]).size:
            raise InputError(f"Harmonic {outside[0]} was asked for, but this table holds 1 to {highest}.")
        held = self.harmonics
        if np.array_equal(held, wanted):
            return stored
        places = np.searchsorted(held, wanted)
        columns = stored.take(places, axis=-1)
        columns[..., held[places] != wanted] = 0
        return columns

    def _weights(self, brown_times_s: FloatArray) -> FloatArray:
        if self.values.shape[1] == 1:
            return np.ones((*brown_times_s.shape, 1))
        wanted = 2 * np.pi * self.condition.drive.frequency_hz * brown_times_s
        if self.model == "brown":
            return fading_weights(wanted)
        return node_weights(wanted, kind=self.values.real.dtype)
