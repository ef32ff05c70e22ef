"""The coupled Fokker-Planck equation as sparse matrices.

In the particle's frame the easy axis is z, m is the moment's direction and b the field's. W(b, m) is expanded
in Y(J,-k)(b) Y(l,k)(m), since turning both about z changes nothing. Nor does a half turn about x, which
leaves one real unknown for each (J, l, k ≥ 0).

Cutting the series off at one J for all k is unstable: the components of b no longer commute, and precession
then feeds modes at the cut. So every k keeps the same number of functions, orthonormal on the same angles of
b. The Néel operator is then exactly that of a fixed particle at each of those angles.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import roots_legendre

from mps_analysis.arrays import FloatArray, IntArray
from mps_analysis.models.one_sphere import zero_field_moments


class Truncation(NamedTuple):
    """How many J are kept for each k, and the highest l and k."""

    field_angles: int
    moment_order: int
    azimuthal_order: int

    @property
    def unknowns(self) -> int:
        angles, top_l, top_k = self
        return angles * ((2 * top_k + 1) * (top_l + 1) - top_k * (top_k + 1)) // 2


@dataclass(frozen=True)
class Operators:
    """dw/dt = (constant + ξ × per_xi) w. Modes are sorted by J; `per_xi` joins J to J ± 1 only."""

    constant: sparse.csr_array
    per_xi: sparse.csr_array
    field_orders: IntArray
    moment_orders: IntArray
    equilibrium: FloatArray
    readout: FloatArray


def build_operators(
    truncation: Truncation, sigma: float, damping: float, neel_time: float, brown_time: float
) -> Operators:
    """The rates are per the unit in which the two times are given."""
    field_l, moment_l, k = _modes(truncation)
    b = _Sphere(field_l, -k, truncation.field_angles)
    # Two nodes more than there are orders make m_z² exact.
    m = _Sphere(moment_l, k, truncation.moment_order + 2)
    b_z, b_up = b.spread(b.z), b.spread(b.up)

    def dot_with_field(along_z: sparse.csr_array, up: sparse.csr_array) -> sparse.csr_array:
        across = b_up.T.multiply(m.spread(up))
        return b_z.multiply(m.spread(along_z)) + (across + across.T) / 2

    same = b.spread(b.identity)
    alignment = dot_with_field(m.z, m.up)  # m·b
    z_squared = same.multiply(m.spread(m.z @ m.z))
    laplace_b = sparse.diags_array(-1.0 * field_l * (field_l + 1))
    laplace_m = sparse.diags_array(-1.0 * moment_l * (moment_l + 1))

    # U = -ξ m·b - σ m_z². Its Poisson bracket with W is -i (ξ b·L + 2σ m_z L_z) W.
    anisotropy = _drift(laplace_m, z_squared, 2 * sparse.eye_array(len(k)) - 6 * z_squared)
    anisotropy += 2j / damping * same.multiply(m.spread(m.z @ m.turn_z))
    neel_pull = _drift(laplace_m, alignment, -2 * alignment) + 1j / damping * dot_with_field(
        m.turn_z, m.turn_up
    )
    brown_pull = _drift(laplace_b, alignment, -2 * alignment)
    # The moment's motion cannot change the distribution of b, but rounding times its high rate would.
    neel_rate = sparse.diags_array((moment_l > 0) / (2 * neel_time))
    constant = neel_rate @ (laplace_m - sigma * anisotropy) + laplace_b / (2 * brown_time)
    per_xi = -neel_rate @ neel_pull - brown_pull / (2 * brown_time)

    kept, to_complex = _real_modes(field_l, moment_l, k)

    def real(operator: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array((to_complex.conj().T @ operator @ to_complex).real).copy()

    moments = zero_field_moments(np.array([sigma]), truncation.moment_order)[:, 0]
    equilibrium = np.where(field_l == 0, np.sqrt(2 * moment_l + 1) * moments[moment_l], 0)
    readout = real(alignment)[[0]].toarray()[0]
    return Operators(real(constant), real(per_xi), field_l[kept], moment_l[kept], equilibrium[kept], readout)


def _drift(
    laplace: sparse.dia_array, potential: sparse.csr_array, its_laplacian: sparse.csr_array
) -> sparse.csr_array:
    """∇·(W∇U) = ½ [Δ(UW) - UΔW + WΔU], which needs no operator but the product with U."""
    return (laplace @ potential - potential @ laplace + its_laplacian) / 2


def _modes(truncation: Truncation) -> tuple[IntArray, IntArray, IntArray]:
    """J, l and k of the complex modes, k running fastest."""
    angles, top_l, top_k = truncation
    field_l, moment_l, k = np.mgrid[: angles + top_k, : top_l + 1, -top_k : top_k + 1].reshape(3, -1)
    exists = (np.abs(k) <= np.minimum(field_l, moment_l)) & (field_l - np.abs(k) < angles)
    return field_l[exists], moment_l[exists], k[exists]


def _real_modes(field_l: IntArray, moment_l: IntArray, k: IntArray) -> tuple[IntArray, sparse.csr_array]:
    """The modes that stand for cos kφ (J + l even) or sin kφ (odd), and the matrix that expands them."""
    even = (field_l + moment_l) % 2 == 0
    kept = np.flatnonzero((k > 0) | ((k == 0) & even))
    weights = np.where(k[kept] == 0, 0.5, np.sqrt(0.5)) * np.where(even[kept], 1, -1j)
    opposite = np.lexsort((-k, moment_l, field_l))
    rows = np.concatenate([kept, opposite[kept]])
    columns = np.tile(np.arange(len(kept)), 2)
    values = np.concatenate([weights, weights.conj()])
    return kept, sparse.csr_array((values, (rows, columns)), shape=(len(k), len(kept)))


class _Sphere:
    """Operators on the functions of one direction that are orthonormal on `nodes` Gauss-Legendre cosines.

    Below l = `nodes` these are the spherical harmonics.
    """

    def __init__(self, mode_l: IntArray, mode_k: IntArray, nodes: int) -> None:
        top_k = mode_k.max()
        self._numbers = (mode_k + top_k) * nodes + mode_l - np.abs(mode_k)
        x, weights = roots_legendre(nodes)
        sine = np.sqrt(1 - x**2)
        # The sign is Condon and Shortley's.
        functions = sparse.block_diag(
            [
                sparse.coo_array((-1.0) ** max(k, 0) * _orthonormal(x, np.sqrt(weights) * sine ** abs(k)))
                for k in range(-top_k, top_k + 1)
            ],
            format="csr",
        )
        k, degree = np.mgrid[-top_k : top_k + 1, :nodes].reshape(2, -1)
        order = degree + np.abs(k)

        def product_with(values: FloatArray, k_step: int) -> sparse.csr_array:
            on_nodes = sparse.kron(sparse.eye_array(2 * top_k + 1, k=-k_step), sparse.diags_array(values))
            product = sparse.coo_array(functions.T @ on_nodes @ functions)
            # All other elements are rounding error.
            product.data *= np.abs(order[product.row] - order[product.col]) == 1
            product.eliminate_zeros()
            return product.tocsr()

        self.identity = sparse.eye_array(len(k))
        self.z = product_with(x, 0)
        self.up = product_with(sine, 1)  # sin θ exp(iφ)
        # The angular momenta L_z and L_+.
        self.turn_z = sparse.diags_array(1.0 * k)
        raised = (order == order[:, None]) & (k + 1 == k[:, None])
        self.turn_up = sparse.csr_array(raised * np.sqrt(order * (order + 1) - k * (k + 1)))

    def spread(self, operator: sparse.csr_array) -> sparse.csr_array:
        """Its elements between all pairs of modes. Times those of the other sphere, they give the product."""
        return sparse.csr_array(operator)[self._numbers][:, self._numbers]


def _orthonormal(x: FloatArray, first: FloatArray) -> FloatArray:
    """Columns `first` × polynomials in x of rising degree, made orthonormal by Lanczos's method."""
    columns = np.zeros((len(x), len(x)))
    column = first
    for degree in range(len(x)):
        for _ in range(2):
            column = column - columns @ (column @ columns)
        columns[:, degree] = column / np.linalg.norm(column)
        column = x * columns[:, degree]
    return columns
