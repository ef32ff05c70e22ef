from dataclasses import replace

import numpy as np
import pytest

from mps_analysis.fitting import FitOptions
from mps_analysis.fitting.forward import Forward
from mps_analysis.fitting.observations import Observations
from mps_analysis.measurements.signal_sets import with_harmonics
from tests.analysis.fitting.synthetic import DRIVES, GRID, HARMONICS, study


@pytest.mark.parametrize(
    ("viscosities", "held"),
    [
        ([1e-3, 5e-3] * 20, 2),
        ([*np.geomspace(0.89e-3, 15e-3, 40), np.inf], 16),
        (np.linspace(1e-3, 1.02e-3, 40), 8),
    ],
    ids=["replicates", "a wide range", "a narrow range"],
)
def test_many_samples_need_few_entries_and_equal_their_tables(viscosities, held):
    (first,) = study([1e-3], DRIVES[:1])
    signals = [
        with_harmonics(replace(first, sample=f"vial {n}", viscosity_pa_s=viscosity), HARMONICS[1 + n % 2 :])
        for n, viscosity in enumerate(viscosities)
    ]
    options = FitOptions(grid=GRID)
    observations = Observations(signals, options)
    forward = Forward(observations, options, None)
    columns, (table,) = forward.columns(), forward.tables.values()

    assert columns.basis.shape[1] == held * len(HARMONICS[1:])
    whole = columns[:]
    for signal, rows in zip(observations.signals, observations.rows_of, strict=True):
        direct = table.columns(signal.viscosity_pa_s, signal.harmonics).T
        assert (np.linalg.norm(whole[:, rows] - direct, axis=1) < 1e-4 * np.linalg.norm(direct, axis=1)).all()
    weights, rows = np.arange(len(whole)) % 3.0, observations.values
    np.testing.assert_allclose(columns.span(weights), weights @ whole)
    np.testing.assert_allclose(columns.dots(rows[None])[0], (whole @ rows.conj()).real)
