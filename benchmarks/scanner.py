"""The solver for a turning field, system matrices, and what fits say of their particles.

python -m benchmarks.scanner reference        against a random walk
python -m benchmarks.scanner matrices FIT     time and memory of the shipped scanners, from an empty cache
python -m benchmarks.scanner scaling FIT      the same for ten times the positions
python -m benchmarks.scanner thinning FIT     what thinning the particles adds, at other positions
python -m benchmarks.scanner psf FIT          the PSF at 25 kHz against the simulated rig's
python -m benchmarks.scanner loss DATA        the loss of each real vial, left out in turn

`matrices` takes `--scanner NAME` for only one, and `--against CHECKOUT` to time another checkout too, such as
that of the last release. That one may not read our fit, so it scans the fit of its own demo.
"""

import argparse
import json
import tempfile
import tomllib
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import mpsctl
from benchmarks.commands import Cost, run, show
from benchmarks.hard_particles import cobalt_ferrite
from benchmarks.random_walk import walk_in_plane
from mps_analysis.drive import Drive
from mps_analysis.fitting import fit
from mps_analysis.models.turning.field import TurningField
from mps_analysis.modes.loops import measure_loop
from mps_analysis.particles import Particles
from mps_analysis.properties.tracer import Tracer
from mps_analysis.scanning.solving import Solver
from mps_analysis.simulation import simulate_turning
from mpsctl.fileio.toml_editing import edited
from mpsctl.rigs.loading import calibration_folder
from mpsctl.rigs.scanners import load_scanner
from mpsctl.workflows.scan import scanned

_WALKS = 4
_SHIPPED = ("one-drive", "lissajous")
_VOLUME_STEPS = 2000


def reference() -> None:
    field = TurningField(Drive(25e3, 12e-3, 3e-3), 2e-3, 12e-3, 50e3)
    for core_nm, hydro_nm, kj_m3 in ((20, 35, 6), (24, 35, 7), (22, np.inf, 5)):
        particle = {"core_m": core_nm * 1e-9, "hydro_m": hydro_nm * 1e-9, "anisotropy_j_m3": kj_m3 * 1e3}
        pair = simulate_turning(**particle, viscosity_pa_s=0.89e-3, field=field, highest_harmonic=9)
        walks = np.array(
            [walk_in_plane(Particles(**particle), 0.89e-3, field, 9, seed) for seed in range(_WALKS)]
        )
        mean, solved = walks.mean(axis=0), [each.values / (1j * each.harmonics) for each in pair]
        error, scatter = (
            np.linalg.norm(part) / np.linalg.norm(mean)
            for part in (solved - mean, walks.std(axis=0, ddof=1) / _WALKS**0.5)
        )
        print(
            f"Walk of {core_nm} nm in {hydro_nm} nm: {error:.2%}. Its own scatter: {scatter:.2%}", flush=True
        )


def _time_scan(what: str, fit_path: Path, scanner: str | Path, checkout: Path | None = None) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        words = "scan", fit_path.absolute(), scanner, "--out", Path(folder, "m.mdf"), "--json"
        printed, cost = run(Path(folder), *words, checkout=checkout)
    found = json.loads(printed)["matrices"][0]
    show(f"{what}, {found['particles']} particles", cost)
    return cost


def matrices(fit_path: Path, names: Sequence[str] = _SHIPPED, against: Path | None = None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if against:
            run(Path(folder), "demo", "--out", Path(folder, "demo"), checkout=against)
        for name in names:
            _time_scan(name, fit_path, name)
            if against:
                _time_scan(f"  the same in {against}", Path(folder, "demo", "fit.h5"), name, against)


def scaling(fit_path: Path) -> None:
    text = (calibration_folder() / "scanners" / "one-drive.toml").read_text(encoding="utf-8")
    small = _time_scan("21 × 21 positions", fit_path, "one-drive")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "scanner.toml")).write_text(text.replace("[21, 21]", "[67, 67]"), "utf-8")
        large = _time_scan("67 × 67 positions", fit_path, path)
    print("{:.1f} × time, {:.1f} × core time, {:.1f} × memory".format(*np.divide(large, small)))


def thinning(fit_path: Path) -> None:
    """A scan against particles that are taken at even steps through the fit's whole volume."""
    tracer, scanner = Tracer.of(mpsctl.load_fit(fit_path)), replace(load_scanner("one-drive"), size=(4, 4))
    thin, total = scanned(scanner, tracer, 0.89e-3, 298.5, None, None).matrix, tracer.moments[0].sum()
    steps = total * (np.arange(_VOLUME_STEPS) + 0.5) / _VOLUME_STEPS
    kinds, counts = np.unique(np.searchsorted(np.cumsum(tracer.moments[0]), steps), return_counts=True)
    solver = Solver(
        viscosity_pa_s=0.89e-3,
        temperature_k=298.5,
        material=tracer.fit.options.material,
        highest=int(scanner.harmonics[-1]),
    )
    # The other quarters are mirror images.
    fields = [*map(scanner.field_at, scanner.positions_m.reshape(4, 4, 2)[2:, 2:].reshape(4, 2))]
    solved = solver.solve(tracer.particles.take(kinds), fields, "", total * counts / _VOLUME_STEPS)
    whole = (
        2 * np.pi * scanner.drives.common_frequency_hz * solved[:, :, scanner.harmonics - 1].reshape(4, -1)
    )
    errors = thin.in_band[2:, 2:].reshape(4, -1) - whole
    by_position, by_row = (np.linalg.norm(errors, axis=n) / np.linalg.norm(whole, axis=n) for n in (1, 0))
    sizes = np.linalg.norm(whole, axis=0)
    is_strong = sizes > 1e-3 * sizes.max()
    overall = np.linalg.norm(errors) / np.linalg.norm(whole)
    print(f"{thin.particle_count} of {len(kinds)} particles: {overall:.2%}")
    print(f"At the worst position: {by_position.max():.2%}")
    for what, rows in (("above", by_row[is_strong]), ("below", by_row[~is_strong])):
        print(
            f"{len(rows)} rows {what} 0.1% of the top: median {np.median(rows):.1%}, worst {rows.max():.1%}"
        )


def psf(fit_path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        text = (calibration_folder() / "simulated.toml").read_text(encoding="utf-8")
        (rig := Path(folder, "rig.toml")).write_text(_for_25_khz(text), encoding="utf-8")
        mpsctl.calibrate("receive", rig, frequencies_hz=np.geomspace(2e4, 4.9e5, 30).tolist())
        samples = [{"name": f"{v}", "viscosity_mpa_s": v} for v in (0.89, 3.32, 15.33)]
        drives = [{"frequency_hz": 25e3, "amplitude_mt": mt} for mt in (12, 15)]
        protocol = mpsctl.Protocol(
            mode="loops", drives=drives, samples=samples, periods=200, ramp_periods=200
        )
        loops = mpsctl.measure(protocol, rig, Path(folder, "run.h5")).summary.data["loops"]
    for loop in loops:
        asked = {
            "viscosities_pa_s": [float(loop["sample"]) * 1e-3],
            "amplitudes_t": [loop["amplitude_mt"] * 1e-3],
        }
        width = mpsctl.predict(fit_path, what="psf", frequencies_hz=[25e3], **asked)[0].numbers[
            "psf_width_mt"
        ]
        print(
            f"{asked}: {width.value:.3f} {width.interval} for {loop['psf_width_mt']:.3f}, "
            f"{width.value / loop['psf_width_mt'] - 1:+.1%}"
        )


def _for_25_khz(text: str) -> str:
    """With the limits, the gain and the amplifier that such a drive needs."""
    values = tomllib.loads(text)
    values["limits"] |= {"max_output_v": 5, "max_slew_t_per_s": 3000}
    values["receive"] |= {"gain": 20}
    return edited(text, values)


def loss(data: Path) -> None:
    loops = cobalt_ferrite(data)
    for name in list(dict.fromkeys(signal.sample for signal in loops))[:4]:
        fitted, found = fit([signal for signal in loops if signal.sample != name]), []
        own = [signal for signal in loops if signal.sample == name]
        predicted = {
            each.drive: each
            for each in mpsctl.predict(fitted, what="heating", viscosities_pa_s=[own[0].viscosity_pa_s])
        }
        for signal in own:
            moment = signal.values / (2j * np.pi * signal.drive.frequency_hz * signal.harmonics)
            measured = (
                measure_loop(replace(signal, values=moment, noise=None, repeats=None))
                .quantities["loss"]
                .value
            )
            drive = min(
                predicted,
                key=lambda d: abs(
                    np.log(
                        [d.frequency_hz / signal.drive.frequency_hz, d.amplitude_t / signal.drive.amplitude_t]
                    )
                ).sum(),
            )
            number = predicted[drive].numbers["loss_mj_kg"]
            found.append((1e3 * measured / (signal.iron_kg or 1), number.value, *number.interval))
        measured, value, low, high = np.transpose(found)
        print(
            f"{name}: relative L2 {np.linalg.norm(value - measured) / np.linalg.norm(measured):.1%}, median "
            f"{np.median(abs(value / measured - 1)):.1%}, worst {abs(value / measured - 1).max():.1%}; "
            f"{((low <= measured) & (measured <= high)).sum()} of {len(found)} inside",
            flush=True,
        )


def main() -> None:
    parts = {part.__name__: part for part in (reference, matrices, scaling, thinning, psf, loss)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("paths", type=Path, nargs="*")
    parser.add_argument("--scanner", choices=_SHIPPED, action="append")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    options = parser.parse_args()
    more = (options.scanner or _SHIPPED, options.against) if options.part == "matrices" else ()
    warnings.simplefilter("ignore", mpsctl.DataWarning)
    parts[options.part](*options.paths, *more)


if __name__ == "__main__":
    main()
