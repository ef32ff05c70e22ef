"""The tables that `export` writes, as rows of plain cells."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from mps_analysis.arrays import FloatArray
from mps_analysis.dictionary.marginals import QUANTITIES, WEIGHTINGS
from mps_analysis.drive import synthesize
from mps_analysis.fitting import Fit
from mps_analysis.fitting.sizes import size_distribution
from mps_analysis.metrics import METRICS, signal_metrics
from mps_analysis.showing.columns import (
    Column,
    as_data,
)
from mps_analysis.signal import Signal
from mpsctl.exchange.table import table_records
from mpsctl.exchange.table_columns import identity_cells, rounded
from mpsctl.fileio.csv_writer import Cell, Record

# By name, the default first. Each is built only if it is asked for.
Tables: TypeAlias = dict[str, Callable[[], Sequence[Record]]]

_FEWEST_POINTS = 256


def signal_tables(signals: Sequence[Signal], repeats: bool) -> Tables:
    return {
        "harmonics": partial(table_records, signals, repeats=repeats),
        "signals": lambda: [row for signal in signals for row in _period(signal, signal=signal)],
        "metrics": lambda: [_metrics(signal) for signal in signals],
    }


def fit_tables(fits: Sequence[Fit], repeats: bool) -> Tables:
    measured = [signal for fit in fits for signal in fit.signals]
    fitted = [signal for fit in fits for signal in fit.fitted()]
    pairs = list(zip(measured, fitted, strict=True))
    return {
        "weights": lambda: [row for fit in fits for row in _weights(fit)],
        "distributions": lambda: [row for fit in fits for row in _distributions(fit)],
        "transfer": lambda: [row for fit in fits for row in _transfer(fit)],
        **signal_tables(measured, repeats),
        "fitted": partial(table_records, fitted),
        "signals": lambda: [row for one, model in pairs for row in _period(one, signal=one, fitted=model)],
    }


def _about(signal: Signal) -> dict[str, Cell]:
    return identity_cells(signal) | {
        "batch": signal.batch,
        "date": signal.date,
        "time_s": signal.time_s,
        "unit": signal.unit,
        "simulated": signal.simulated,
    }


def _period(source: Signal, **curves: Signal) -> Iterator[Record]:
    """One period in time, without the fundamental, which is mostly feedthrough."""
    points = max(_FEWEST_POINTS, 2 ** int(2 * source.harmonics[-1]).bit_length())
    phases_rad = 2 * np.pi * np.arange(points) / points
    columns: dict[str, FloatArray] = {
        "period_time_s": np.arange(points) / (points * source.drive.frequency_hz),
        "field_mt": 1e3 * source.drive.field_t(phases_rad),
    }
    for name, curve in curves.items():
        columns[name] = synthesize(curve.harmonics, curve.values * (curve.harmonics > 1), phases_rad)
    about = _about(source)
    for values in zip(*columns.values(), strict=True):
        yield about | dict(zip(columns, values, strict=True))


def _metrics(signal: Signal) -> Record:
    return _about(signal) | as_data([Column(name, has_sd=True) for name in METRICS], signal_metrics(signal))


def _weights(fit: Fit) -> Iterator[Record]:
    """Every particle of the grid, so that the column can be reshaped to it."""
    fit.verdict.require_sizes()
    particles = fit.options.grid.particles
    columns = (
        particles.core_m,
        particles.hydro_m,
        particles.anisotropy_j_m3,
        fit.weights,
        fit.signal_weights,
    )
    for core_m, hydro_m, anisotropy_j_m3, weight, signal_weight in zip(*columns, strict=True):
        yield {
            "tracer": fit.tracer,
            "core_nm": round(core_m * 1e9, 9),
            "hydro_nm": round(hydro_m * 1e9, 9),
            "anisotropy_kj_m3": rounded(anisotropy_j_m3, 1e-3),
            "weight": weight,
            "signal_weight": signal_weight,
            "simulated": fit.simulated,
        }


def _distributions(fit: Fit) -> Iterator[Record]:
    fit.verdict.require_sizes()
    for quantity, (_, unit, factor) in QUANTITIES.items():
        columns = {
            "weight" if way == "number" else f"{way}_weight": size_distribution(fit, quantity, way).pmf
            for way in WEIGHTINGS
        }
        for place, value in enumerate(size_distribution(fit, quantity).values):
            yield {
                "tracer": fit.tracer,
                "quantity": quantity,
                "value": round(value * factor, 9),
                "unit": unit,
                **{name: pmf[place] for name, pmf in columns.items()},
                "simulated": fit.simulated,
            }


def _transfer(fit: Fit) -> Iterator[Record]:
    for drive in fit.drives:
        signal = next(signal for signal in fit.signals if signal.drive == drive)
        of_drive = ("tracer", "frequency_hz", "amplitude_mt", "offset_mt", "waveform")
        about = {name: cell for name, cell in identity_cells(signal).items() if name in of_drive}
        for harmonic, gain in zip(fit.harmonics(drive), fit.transfer(drive), strict=True):
            yield about | {
                "harmonic": harmonic,
                "gain_real": gain.real,
                "gain_imag": gain.imag,
                "simulated": fit.simulated,
            }
