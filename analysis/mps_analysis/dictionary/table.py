"""The signals of a set of particles under one condition, at every viscosity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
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
    values: ComplexArray
    brown_time_s_per_pa_s: FloatArray  # (cores, coatings)

    def __len__(self) -> int:
        return self.brown_time_s_per_pa_s.size * self.values.shape[2]

    @property
    def harmonics(self) -> IntArray:
        return self.condition.drive.harmonics_up_to(self.condition.highest_harmonic)

    def columns(self, viscosity_pa_s: float, harmonics: Sequence[int] | IntArray) -> ComplexArray:
        """(harmonics, particles): c_n × Vc × 2πf in m³/s. Those that the drive does not make are 0."""
        require_viscosity(viscosity_pa_s)
        cores, nodes, _, _ = self.values.shape
        weights = self._weights(self.brown_time_s_per_pa_s * viscosity_pa_s)
        mixed = (weights @ self.values.view(float).reshape(cores, nodes, -1)).view(complex)
        return self._chosen(mixed.reshape(len(self), -1).T, harmonics)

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
        mixed = (weights @ self.values.view(float)[core, :, kind]).view(complex)
        return self._chosen(mixed.transpose(1, 2, 0), harmonics)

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
        values = self.values.view(float)
        # The cheaper order of the two products.
        if len(weights) == 1:
            shares = by_node.swapaxes(-1, -2) @ weights.reshape(cores, -1, kinds)
            spans = shares.reshape(len(by_node), -1) @ values.reshape(cores * nodes * kinds, -1)
        else:
            columns = (by_node @ values.reshape(cores, nodes, -1)).reshape(len(by_node), len(self), -1)
            # In the weights' precision, which is single for a population's draws.
            size = np.abs(columns).max() + 1e-300
            scaled = (columns.swapaxes(0, 1) / size).astype(weights.dtype, order="C").reshape(len(self), -1)
            spans = (weights @ scaled).astype(float) * size
        stored = spans.view(complex).reshape(len(weights), len(by_node), -1, 1)
        return self._chosen(stored, harmonics)[..., 0]

    def _chosen(self, stored: ComplexArray, harmonics: Sequence[int] | IntArray) -> ComplexArray:
        """From (..., stored harmonics, particles)."""
        wanted, highest = np.asarray(harmonics, dtype=np.int64), self.condition.highest_harmonic
        if (outside := wanted[(wanted < 1) | (wanted > highest)]).size:
            raise InputError(f"Harmonic {outside[0]} was asked for, but this table holds 1 to {highest}.")
        held = self.harmonics
        places = np.searchsorted(held, wanted)
        columns = np.asarray(stored[..., places, :])
        columns[..., held[places] != wanted, :] = 0
        return columns

    def _weights(self, brown_times_s: FloatArray) -> FloatArray:
        if self.values.shape[1] == 1:
            return np.ones((*brown_times_s.shape, 1))
        weights = fading_weights if self.model == "brown" else node_weights
        return weights(2 * np.pi * self.condition.drive.frequency_hz * brown_times_s)
