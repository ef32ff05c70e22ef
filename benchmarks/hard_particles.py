"""Default fits of particles that the paper's grid does not hold. docs/real-data.md says where the files are.

python -m benchmarks.hard_particles series DATA     the cobalt ferrite, from its files and an empty cache
python -m benchmarks.hard_particles coverage DATA   left-out A3 against its interval, in every real series
python -m benchmarks.hard_particles studies FOLDER  each NAME.csv there against NAME-truth.json
"""

import argparse
import json
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.commands import Cost, run, show
from mps_analysis.axes import AXES, AxisName, levels_of
from mps_analysis.drive import Drive
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.fitting import FitOptions
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.metric_intervals import predicted_metrics
from mps_analysis.metrics import signal_metrics
from mps_analysis.signal import Signal
from mps_analysis.validation import leave_out
from mpsctl.exchange.importing import import_signals

# Glycerol in % by volume, and the largest error of its left-out loops in %.
TARGETS = {0: 8, 15: 3, 32: 5, 45: 9, 80: 25}
WATER_PA_S = 0.89e-3


def _vials(data: Path) -> Iterator[tuple[str, float, list[Path]]]:
    for percent in TARGETS:
        files = sorted((data / "cofe-glycerol" / f"CoFe2O4_{percent}Gly").glob("*.txt"))
        yield f"{percent}% glycerol", glycerol_viscosity_pa_s(percent, 298.15), files


def series(data: Path, work: Path) -> None:
    tables, costs = [], []
    for name, viscosity_pa_s, files in _vials(data):
        tables.append(work / f"{len(tables)}.csv")
        labels = "--sample", name, "--viscosity-mpa-s", f"{viscosity_pa_s * 1e3:.4g}"
        costs.append(run(work, "import", *files, *labels, "--out", tables[-1])[1])
    printed, cost = run(work, "fit", *tables, "--out", work / "fit.h5", "--json")
    seconds, core_seconds, peaks_mb = np.transpose([*costs, cost])
    show("From the files to a fit", Cost(seconds.sum(), core_seconds.sum(), peaks_mb.max()))
    print(json.loads(printed)["fits"][0]["verdict"])
    printed, cost = run(work, "validate", *tables, "--json")
    show("Then validate", cost)
    for (percent, target), fold in zip(TARGETS.items(), json.loads(printed)["left_out"], strict=True):
        print(
            f"{percent:2}% glycerol: {fold['error_percent']:.1f}% (target {target}), interpolation "
            f"{fold['interpolation_error_percent']:.1f}%, noise {fold['noise_percent']:.1f}%"
        )


def studies(folder: Path, work: Path) -> None:
    for table in sorted(folder.glob("*.csv")):
        own, truth = work / table.stem, table.with_name(f"{table.stem}-truth.json")
        truths = json.loads(truth.read_text(encoding="utf-8"))
        printed, cost = run(own, "fit", table, "--out", work / f"{table.stem}.h5", "--json")
        show(f"{table.stem}: fit", cost)
        (fitted,) = json.loads(printed)["fits"]
        for name, (_, true, _) in truths["quartiles_by_volume"].items():
            found = fitted["medians"][name.split("_")[0]]["volume"]
            if not found["median"]:
                print(f"  {name} by volume: not given")
                continue
            low, high = found["interval"]
            error = found["median"] / true - 1
            print(f"  {name} by volume: {error:+.1%}, {low:.3g} to {high:.3g} for {true:.3g}")
        share, ends = fitted["immobile_share"], fitted["immobile_share_interval"]
        print(f"  immobile share: {share}, {ends}, for {truths['immobile_share']}")
        printed, cost = run(own, "validate", table, "--json")
        show(f"{table.stem}: then validate", cost)
        for key in ("rescaled_nrmse_percent", "rescaled_interpolation_nrmse_percent"):
            print(f"  worst {key}: {max(fold[key] for fold in json.loads(printed)['left_out']):.3f}")


def _spectrum(path: Path, amplitude_mt: float) -> Signal:
    row, harmonics = np.loadtxt(path), np.arange(3, 16, 2)
    values = harmonics * (row[2::2] + 1j * row[3::2])[harmonics - 1] / 2
    drive = Drive(row[0], amplitude_mt * 1e-3)
    return Signal(drive=drive, harmonics=harmonics, values=values, viscosity_pa_s=WATER_PA_S)


def _trace(folder: Path, name: str, amplitude_mt: float, **labels: float) -> Signal:
    (path,) = folder.rglob(f"*{name}.*")
    empty = path.with_stem(path.stem[:-4] + "0000" if name.isdigit() else path.stem + "_fondo")
    options = {"signal": "CH1", "field": "CH2", "sample_rate_hz": 1e8, "amplitude_t": amplitude_mt * 1e-3}
    return import_signals(path, background=empty, **{"viscosity_pa_s": WATER_PA_S} | labels, **options)[0]


def cobalt_ferrite(data: Path) -> list[Signal]:
    return [
        signal
        for name, viscosity_pa_s, files in _vials(data)
        for signal in import_signals(files, sample=name, viscosity_pa_s=viscosity_pa_s)
    ]


def real_series(data: Path) -> Iterator[tuple[str, AxisName, list[Signal]]]:
    """No source states a viscosity. Liquids count as water, and the gel as immobilised."""
    spectra = data / "f57y-mps-5khz"
    yield "f57y", "amplitude", [_spectrum(next(spectra.glob(f"{mt}mT_*")), mt) for mt in (5, 15, 25)]
    for kind, viscosity_pa_s in (("FF", WATER_PA_S), ("FG", np.inf)):
        traces = [
            _trace(data / "esar-amplitude" / kind, f"{current}dA*{kind}", mt, viscosity_pa_s=viscosity_pa_s)
            for current, mt in (("020", 8.9), ("060", 26.2), ("100", 43.6), ("150", 65.2))
        ]
        yield f"ESAR {kind}", "amplitude", traces
    folders = sorted((data / "esar-frequency").iterdir())
    yield "ESAR NE", "frequency", [_trace(folder, "0013", 71.7) for folder in folders]
    warmed = (("0013", 300.57), ("0061", 310.8), ("0133", 321.63))
    traces = [_trace(data / "esar-temperature", name, 71.7, temperature_k=kelvin) for name, kelvin in warmed]
    yield "ESAR NF", "temperature", traces
    loops = cobalt_ferrite(data)
    for by in ("viscosity", "amplitude", "frequency"):
        yield "Cobalt ferrite", by, loops


def _thirds(signals: list[Signal], by: AxisName, value: float) -> Iterator[tuple[bool, float, float]]:
    """For each left-out A3: whether its interval holds it, the half width and the error, both relative."""
    options = FitOptions() if signals[0].calibrated else FitOptions(transfer="delay")
    fold = leave_out(signals, value, options, by=by)
    for each in fold.comparisons:
        measured = signal_metrics(each.measured)["a3"].value
        predicted = predicted_metrics(fold.fit, each.predicted)["a3"]
        low, high = predicted.interval
        yield low <= measured <= high, (high - low) / 2 / measured, abs(predicted.value / measured - 1)


def coverage(data: Path, _: Path) -> None:
    warnings.simplefilter("ignore", DataWarning)
    print("series | left out | inside | median half width | median error")
    every: list[tuple[bool, float, float]] = []

    def tell(name: str, cases: list[tuple[bool, float, float]]) -> None:
        inside, widths, errors = np.reshape(cases, (-1, 3)).T
        medians = f"{np.median(widths):.1%} | {np.median(errors):.1%}"
        print(f"{name} | {inside.sum():.0f} of {len(cases)} | {medians}", flush=True)

    for name, by, signals in real_series(data):
        cases = []
        for value in levels_of(signals, AXES[by]):
            try:
                cases += _thirds(signals, by, value)
            except InputError as refusal:
                print(f"{name} without {AXES[by].label(value)}: {refusal}")
        tell(f"{name} | {by}", cases)
        every += cases
    tell("All | ", every)


def main() -> None:
    parts = {"series": series, "coverage": coverage, "studies": studies}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        parts[options.part](options.folder, Path(work))


if __name__ == "__main__":
    main()
