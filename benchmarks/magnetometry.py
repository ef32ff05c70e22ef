"""Fits of static curves and spectra, alone and with harmonics. docs/evidence.md names the real files.

python -m benchmarks.magnetometry real DATA       each real curve and spectrum, as whole commands
python -m benchmarks.magnetometry known FOLDER    known.csv and known-static.csv there, against their truth
python -m benchmarks.magnetometry warming         simulated tracers whose K falls by 10% over 20 K
"""

import argparse
import json
import tempfile
import warnings
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.commands import run
from benchmarks.hard_particles import STATIC_CORES_NM, timed
from benchmarks.size_coverage import DRIVES, HARMONICS, seeded_tracer, solved
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import FitOptions
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.signal import Signal
from mps_analysis.validation.leave_out import leave_out

KELVINS = (288.0, 298.0, 308.0)


def _fitted(work: Path, name: str, *arguments: object) -> dict:
    (fitted,) = timed(work, None, name, "fit", *arguments)["fits"]
    residuals = [
        f"{each['kind']} {each['residual']:.2%}" for each in fitted["static_curves"] + fitted["spectra"]
    ]
    print(f"  {fitted['verdict_kind']}; residual {fitted['residual']:.2%}; {', '.join(residuals)}")
    return fitted


def _against(name: str, value: float | None, true: float) -> None:
    print(f"  {name}: " + (f"{value:.4g} for {true:g}, {value / true - 1:+.1%}" if value else "not given"))


def real(data: Path, work: Path) -> None:
    folder = data / "lb-loops-and-vsm"
    for name, static_nm in STATIC_CORES_NM.items():
        (curve,) = (path for path in folder.glob("*.txt") if path.stem.replace("_", "") == name)
        loops, water = work / f"{name}.csv", ("--viscosity-mpa-s", 1, "--temperature-k", 293.15)
        run(work, "import", *sorted((folder / name).iterdir()), *water, "--as-repeats", "--out", loops)
        for label, inputs in (f"{name}, curve", [curve]), (f"{name}, curve and loop", [curve, loops]):
            _against("core", _fitted(work, label, *inputs)["medians"]["core"]["volume"]["median"], static_nm)
    fitted = _fitted(work, "magnetite in an MPMS", data / "magnetometers/mpms3-magnetite-300K.dat")
    print(f"  Ms {fitted['saturation_ka_m']} kA/m; core {fitted['medians']['core']['volume']}")
    table = np.loadtxt(data / "nanoflower-acs/NF-ACS_data.txt")
    for highest_hz in 1e5, 1e6:
        rows = table[table[:, 0] < 2 * np.pi * highest_hz * 1.01][:, [0, 1, 3]]
        header = "angular_frequency_rad_s,chi_real,chi_imag,viscosity_mpa_s"
        path = work / f"spectrum-{highest_hz:.0f}.csv"
        np.savetxt(path, np.insert(rows, 3, 0.89, axis=1), delimiter=",", header=header, comments="")
        fitted = _fitted(work, f"nanoflowers to {highest_hz / 1e3:g} kHz", path)
        print(f"  hydro {fitted['medians']['hydro']['volume']}")


def known(folder: Path, work: Path) -> None:
    truth = json.loads((folder / "known-truth.json").read_text(encoding="utf-8"))
    by_tem = "--tem-nm", truth["core_by_number_nm"]
    cases = {"alone": (), "with TEM": by_tem, "with its curve": (folder / "known-static.csv",)}
    for name, more in cases.items():
        fitted = _fitted(work, f"known, {name}", folder / "known.csv", *more)
        medians = fitted["medians"]
        _against("Ms", fitted["saturation_ka_m"], truth["saturation_ka_m"])
        _against("core by number", medians["core"]["number"]["median"], truth["core_by_number_nm"])
        for key, (_, true, _) in truth["quartiles_by_volume"].items():
            _against(f"{key} by volume", medians[key.split("_")[0]]["volume"]["median"], true)


def warming_study(seed: int) -> list[Signal]:
    """Three glycerol mixtures at three drives and three temperatures, with a delay and noise."""
    truth, random, signals = seeded_tracer(seed), np.random.default_rng([4, seed]), []
    for kelvin, drive in product(KELVINS, DRIVES[1::2]):
        anisotropies = truth.particles.anisotropy_j_m3 * 0.9 ** ((kelvin - KELVINS[0]) / 20)
        warm = truth._replace(particles=replace(truth.particles, anisotropy_j_m3=anisotropies))
        viscosities = {percent: glycerol_viscosity_pa_s(percent, kelvin) for percent in (0, 35, 60)}
        spans = solved(warm, drive, np.array([*viscosities.values()]), HARMONICS, kelvin)
        transfer, noise = np.exp(-2j * np.pi * HARMONICS * drive.frequency_hz * 2e-6), 2e-4 * abs(spans[0, 0])
        for (percent, viscosity_pa_s), span in zip(viscosities.items(), spans, strict=True):
            errors = noise * ([1, 1j] @ random.normal(0, 0.5**0.5, (2, len(HARMONICS))))
            signal = Signal(
                drive=drive,
                harmonics=HARMONICS,
                values=transfer * span + errors,
                noise=np.full(len(HARMONICS), noise),
                sample=f"{percent}%",
                viscosity_pa_s=viscosity_pa_s,
                temperature_k=kelvin,
            )
            signals.append(signal)
    return signals


def warming(*_: object) -> None:
    print("seed | left out | relative L2 error | plain interpolation | K's slope, for -0.53%/K | verdict")
    for seed in range(4):
        signals = warming_study(seed)
        for kelvin in KELVINS[1:]:
            fold = leave_out(signals, kelvin, FitOptions(draws=0), by="temperature")
            slope = fold.fit.options.material.anisotropy_slope_per_k
            errors = f"{fold.error_percent:.2f}% | {fold.interpolation_error_percent or np.nan:.2f}%"
            print(f"{seed} | {kelvin:g} K | {errors} | {slope:.2%} | {fold.fit.verdict.kind}", flush=True)


def main() -> None:
    parts = {"real": real, "known": known, "warming": warming}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path, nargs="?")
    options = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    with tempfile.TemporaryDirectory() as work:
        parts[options.part](options.folder, Path(work))


if __name__ == "__main__":
    main()
