"""Default fits of real and of hard particles. docs/evidence.md says where the real files are.

python -m benchmarks.hard_particles series DATA     the cobalt ferrite, as whole commands from an empty cache
python -m benchmarks.hard_particles coverage DATA   left-out A3 against its interval, in every real series
python -m benchmarks.hard_particles cores DATA      the core from each single loop, against a magnetometer's
python -m benchmarks.hard_particles studies FOLDER  each NAME.csv there against NAME-truth.json

With `--against CHECKOUT`, `series` and `studies` also time another checkout, such as that of a release.
"""

import argparse
import json
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.commands import run, show
from mps_analysis.drive import Drive
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.fitting import fit, size_distribution
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.measurements.axes import AXES, AxisName, levels_of
from mps_analysis.metrics import signal_metrics
from mps_analysis.properties.predicted_metrics import predicted_metrics
from mps_analysis.signal import Signal
from mps_analysis.validation.leave_out import LeftOut, leave_out
from mpsctl.exchange.importing import import_signals

GLYCEROL_PERCENTS = (0, 15, 32, 45, 80)
# The median by volume of a log-normal sum of Langevin curves, fitted to each tracer's static curve.
STATIC_CORES_NM = {"LB97OH": 14.4, "LB97CP2": 16.3, "LB100OH": 12.9}
WATER_PA_S = 0.89e-3


def _vials(data: Path) -> Iterator[tuple[str, float, list[Path]]]:
    for percent in GLYCEROL_PERCENTS:
        files = sorted((data / "cofe-glycerol" / f"CoFe2O4_{percent}Gly").glob("*.txt"))
        yield f"{percent}% glycerol", glycerol_viscosity_pa_s(percent, 298.15), files


def timed(work: Path, against: Path | None, name: str, command: str, *arguments: object) -> dict:
    """From an empty cache. It gives the JSON of this checkout."""
    for label, checkout in [*[(f"{name}, other", against)] * bool(against), (name, None)]:
        folder = Path(tempfile.mkdtemp(dir=work))
        out = ("--out", folder / "fit.h5") if command == "fit" else ()
        printed, cost = run(folder, command, *arguments, *out, "--json", checkout=checkout)
        show(f"{command} {label}", cost)
    return json.loads(printed)


def series(data: Path, work: Path, against: Path | None) -> None:
    tables = []
    for name, viscosity_pa_s, files in _vials(data):
        tables.append(work / f"{len(tables)}.csv")
        labels = "--sample", name, "--viscosity-mpa-s", f"{viscosity_pa_s * 1e3:.4g}"
        run(work, "import", *files, *labels, "--out", tables[-1])
    (fitted,) = timed(work, against, "the series", "fit", *tables)["fits"]
    print(fitted["verdict"], *(f"{name}: {by['volume']}" for name, by in fitted["medians"].items()), sep="\n")
    folds = timed(work, against, "the series", "validate", *tables)["left_out"]
    for percent, fold in zip(GLYCEROL_PERCENTS, folds, strict=True):
        print(
            f"{percent:2}% glycerol: {fold['error_percent']:.1f}%, interpolation "
            f"{fold['interpolation_error_percent']:.1f}%, noise {fold['noise_percent']:.1f}%"
        )


def studies(folder: Path, work: Path, against: Path | None) -> None:
    for truth in sorted(folder.glob("*-truth.json")):
        table = truth.with_name(truth.name.replace("-truth.json", ".csv"))
        (fitted,) = timed(work, against, table.stem, "fit", table)["fits"]
        known = json.loads(truth.read_text(encoding="utf-8"))
        for key, (low, true, high) in known["quartiles_by_volume"].items():
            name = key.split("_")[0]
            median, width = fitted["medians"][name]["volume"]["median"], fitted["widths"][name]["log_sd"]
            # The quartiles of a normal distribution lie 1.349 standard deviations apart.
            true_width = known.get(f"{name}_log_sd", np.log(high / low) / 1.349)
            told = median and f"{median / true - 1:+.1%}, width {width - true_width:+.2f}"
            print(f"  {name} by volume: {told or 'not given'}")
        folds = timed(work, None, table.stem, "validate", table)["left_out"]
        for key in ("rescaled_nrmse_percent", "rescaled_interpolation_nrmse_percent"):
            print(f"  worst {key}: {max(fold[key] or 0 for fold in folds):.3f}")


def _loop(path: Path, **labels: float) -> Signal:
    return import_signals(path, signal="5", field="4", signal_kind="moment", **labels)[0]


def cores(data: Path, *_: object) -> None:
    for name, static_nm in STATIC_CORES_NM.items():
        for path in sorted((data / "lb-loops-and-vsm" / name).iterdir()):
            fitted = fit([_loop(path, viscosity_pa_s=1e-3, temperature_k=293.15)])
            found = size_distribution(fitted, "core", "volume")
            low, median, high = 1e9 * np.array([found.interval[0], found.median, found.interval[1]])
            inside = "inside" if low < static_nm < high else "OUTSIDE"
            print(
                f"{name}: {median:.1f} ({low:.1f} to {high:.1f}) nm, {median / static_nm - 1:+.0%}, {inside}"
            )


def _thawing(data: Path) -> list[Signal]:
    """Each temperature is rounded to 5 K. Ice immobilises, and water follows its own viscosity."""
    signals = []
    for path in sorted((data / "ne-thaw").iterdir()):
        celsius = 5 * round(float(re.search(r"Temperatura\D*?(-?[\d.]+)", path.read_text("latin-1"))[1]) / 5)
        viscosity_pa_s = glycerol_viscosity_pa_s(0, 273.15 + celsius) if celsius > 0 else np.inf
        signals.append(_loop(path, viscosity_pa_s=viscosity_pa_s, temperature_k=273.15 + celsius))
    return signals


def _susceptibility(data: Path) -> list[Signal]:
    """Every eighth frequency. The file states no field, so it is taken as weak."""
    return [
        Signal(
            drive=Drive(omega / (2 * np.pi), 1e-4),
            harmonics=[1],
            values=[omega * (real - 1j * loss)],
            noise=[omega * np.hypot(real_error, loss_error)],
            viscosity_pa_s=WATER_PA_S,
            calibrated=True,
        )
        for omega, real, real_error, loss, loss_error in np.loadtxt(data / "nanoflower-acs/NF-ACS_data.txt")[
            ::8
        ]
    ]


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
    yield "Thawing", "temperature", _thawing(data)
    yield "Nanoflowers", "frequency", _susceptibility(data)
    loops = cobalt_ferrite(data)
    for by in ("viscosity", "amplitude", "frequency"):
        yield "Cobalt ferrite", by, loops


def _thirds(fold: LeftOut) -> Iterator[tuple[bool, float, float]]:
    """For each left-out A3: whether its interval holds it, the half width and the error, both relative."""
    for each in fold.comparisons:
        if 3 in each.measured.harmonics:
            measured = signal_metrics(each.measured)["a3"].value
            predicted = predicted_metrics(fold.fit, each.predicted)["a3"]
            low, high = predicted.interval
            yield low <= measured <= high, (high - low) / 2 / measured, abs(predicted.value / measured - 1)


def coverage(data: Path, *_: object) -> None:
    print("series | left out | residual | model | line | A3 inside, half width, error")
    for name, by, signals in real_series(data):
        folds = []
        for value in levels_of(signals, AXES[by]):
            try:
                folds.append(leave_out(signals, value, by=by))
            except InputError as refusal:
                print(f"{name}: {refusal}")
        cells = [name, by, f"{fit(signals).residual:.1%}"]
        for key in ("error_percent", "interpolation_error_percent"):
            errors = [error for fold in folds if (error := getattr(fold, key)) is not None] or [np.nan]
            cells.append(f"{np.median(errors):.1f}% ({max(errors):.1f}%)")
        if cases := [case for fold in folds for case in _thirds(fold)]:
            inside, widths, errors = np.transpose(cases)
            cells.append(
                f"{inside.sum():.0f} of {len(cases)}, {np.median(widths):.1%}, {np.median(errors):.1%}"
            )
        print(" | ".join(cells), flush=True)


def main() -> None:
    parts = {"series": series, "coverage": coverage, "cores": cores, "studies": studies}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--against", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    with tempfile.TemporaryDirectory() as work:
        parts[options.part](options.folder, Path(work), options.against and options.against.absolute())


if __name__ == "__main__":
    main()
