"""Some particles that give the signal of a whole population, for work that must solve or list each one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from mps_analysis.arrays import FloatArray, IntArray, as_real
from mps_analysis.dictionary import Dictionary, SolvedTable
from mps_analysis.dictionary.atlas_axes import DAMPING
from mps_analysis.dictionary.marginals import QUANTITIES, sizes_of
from mps_analysis.dictionary.thinning import sine_tables
from mps_analysis.drive import Drive
from mps_analysis.fitting.result import Fit

_FEW, _MANY, _HARMONICS = 40, 300, np.arange(1, 22, 2)
_ANY_DRIVE = [Drive(*each) for each in product((200, 2e3, 25e3, 300e3), (1e-3, 5e-3, 15e-3, 40e-3))]
_ANY_VISCOSITY_PA_S = (0.9e-3, 3e-3, 10e-3, 50e-3, np.inf)
# Of a signal's size. Any part of it that is larger is matched relative to itself.
_FAINT = 0.03
_CLOSE_ENOUGH = 3e-4
# Mixtures whose signals differ by less than this share are not told apart.
_ALIKE = 3e-3


def stand_ins(
    fit: Fit,
    drives: Sequence[Drive],
    viscosities_pa_s: FloatArray,
    temperature_k: float,
    hardest: float = 0.0,
) -> tuple[IntArray, FloatArray]:
    """Indices into the grid, and weights by number. They match the best fit under sines like these drives.

    None is taken from the kinds that are slowest to solve, up to the share `hardest` of the signal.
    """
    fit.require_seen(*QUANTITIES)
    fit.require_liquid_seen(viscosities_pa_s.min())
    indices, (weights,) = fit.members(with_draws=False)
    if not fit.has_population or len(indices) <= _FEW:
        return indices, weights
    tables = sine_tables(fit.dictionary, drives, temperature_k, may_solve=True)
    return _matching(fit, _signals(fit, tables, viscosities_pa_s.tolist()), _FEW, hardest)


def stand_ins_for_any_use(fit: Fit) -> tuple[IntArray, FloatArray]:
    """They match from a spectrometer's drives to those of heating, in any liquid, and in their sizes."""
    indices, (weights,) = fit.members(with_draws=False)
    if not fit.has_population or len(indices) <= _MANY:
        return indices, weights
    own = fit.drives[:: len(fit.drives) // 6 + 1]
    # Damping only shifts a particle along the frequencies, so that of the atlas will do.
    like = Dictionary(fit.options.grid, replace(fit.options.material, damping=DAMPING))
    tables = sine_tables(like, [*own, *_ANY_DRIVE], fit.temperature_k, may_solve=True)
    features = _signals(fit, tables, _ANY_VISCOSITY_PA_S)
    for quantity in QUANTITIES:
        # Soft steps, whose means are the shares that lie above some sizes.
        logs = np.log(sizes_of(fit.options.grid, quantity)[indices])
        finite = logs[np.isfinite(logs)]
        edges = np.linspace(finite.min(), finite.max(), 20) if len(finite) else np.zeros(1)
        features.append(np.tanh(5 * (logs[:, None] - edges)))
    return _matching(fit, features, _MANY)


def mixtures_like(weights: FloatArray, signals: FloatArray, changes: FloatArray) -> FloatArray:
    """(changes, particles): `weights`, each time moved as little as makes the signal change so.

    `signals` is (values, particles), and `changes` is (changes, values). A particle without weight gets none.
    """
    scales = np.sqrt(weights)
    return np.asarray(weights + scales * np.linalg.lstsq(signals * scales, changes.T, rcond=_ALIKE)[0].T)


def _shares(fit: Fit) -> FloatArray:
    """Of the cores' volume."""
    indices, (weights,) = fit.members(with_draws=False)
    volumes = weights * fit.options.grid.particles.core_volume_m3[indices]
    return np.asarray(volumes / volumes.sum())


def _signals(fit: Fit, tables: Sequence[SolvedTable], viscosities_pa_s: Sequence[float]) -> list[FloatArray]:
    """For each condition, (particles, parts of harmonics): for a unit of volume, relative to the whole's."""
    (indices, _), shares, found = fit.members(with_draws=False), _shares(fit), []
    volumes = fit.options.grid.particles.core_volume_m3[indices]
    for table, viscosity_pa_s in product(tables, viscosities_pa_s):
        signals = as_real((table.columns(viscosity_pa_s, _HARMONICS)[:, indices] / volumes).T)
        whole = shares @ signals
        found.append(signals / np.hypot(whole, _FAINT * np.linalg.norm(whole)))
    return found


def _matching(
    fit: Fit, parts: list[FloatArray], most: int, hardest: float = 0.0
) -> tuple[IntArray, FloatArray]:
    """Adds the particles that best make up for what is still missing, and weighs all anew each time."""
    from scipy.optimize import nnls

    (indices, (weights,)), shares = fit.members(with_draws=False), _shares(fit)
    # The last feature keeps the whole volume.
    features = np.hstack([*parts, np.full((len(shares), 1), 30)], dtype=np.float32)
    wanted = shares @ features
    # Common particles are preferred, since rare ones would match only where they were asked to.
    preference = shares**0.25 / (np.linalg.norm(features - wanted.astype(np.float32), axis=1) + 1e-9)
    strengths = shares * np.linalg.norm(features[:, :-1], axis=1)
    particles = fit.options.grid.particles.take(indices)
    hard = np.argsort(-particles.anisotropy_j_m3 * particles.core_volume_m3**2)
    preference[hard[np.cumsum(strengths[hard]) < hardest * strengths.sum()]] = 0
    chosen, missing, at_once = np.zeros(0, np.int64), wanted, most // 20
    for _ in range(100):
        ranked = np.argsort(-(features @ missing.astype(np.float32)) * preference)
        # The very best are neighbours on the grid, and much alike.
        chosen = np.union1d(chosen, ranked[: 8 * at_once : 8])
        triangle = np.asarray(np.linalg.qr(np.vstack([features[chosen], wanted]).T, mode="r"))
        found = nnls(triangle[:, :-1], triangle[:, -1], maxiter=100 * most)[0]
        missing = wanted - found @ features[chosen]
        chosen, found = chosen[found > 0], found[found > 0]
        if len(chosen) + at_once > most or np.sqrt(np.mean(missing**2)) < _CLOSE_ENOUGH:
            break
    return indices[chosen], found * weights[chosen] / shares[chosen]
