"""What a user waits for, as whole commands, each in a new process.

    python -m benchmarks.waits [PART ...] [--against CHECKOUT]

`--against` runs each command on another checkout too, such as that of the last release. Without a part it
times the everyday commands, and `commands` times all others once. `runs` writes 2.5 GB to the temporary
folder.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import openpyxl

from benchmarks.commands import Cost, run, show
from benchmarks.long_traces import write_trace
from benchmarks.size_coverage import DRIVES, measured, seeded_tracer
from benchmarks.studies import quick_rig
from mpsctl import export
from mpsctl.acquisition.acquire import acquire
from mpsctl.cli.app import with_wildcards
from mpsctl.paper.protocol import paper_protocol
from mpsctl.protocol import Sample, load_protocol, save_protocol
from mpsctl.rigs.loading import load_rig

_PARTICLE = "--core-nm 20 --hydro-nm 50 --anisotropy-kj-m3 6 --viscosity-mpa-s 1 --amplitude-mt 10"
# In this order, so that all but the first find a warm cache.
_EVERYDAY = {
    "demo, empty cache": "demo --out {0}/first",
    "demo": "demo --out {0}/demo",
    "report": "report {0}/demo/run.h5 --out {0}/report.html",
    "predict at a new temperature": "predict {0}/demo/fit.h5 --temperature-k 305",
    "predict": "predict {0}/demo/fit.h5 --viscosity-mpa-s 3",
    "simulate, first": f"simulate {_PARTICLE} --frequency-hz 1000",
    "simulate": f"simulate {_PARTICLE} --frequency-hz 2000",
    "harmonics": "harmonics {0}/demo/run.h5",
    "--help": "--help",
}
_EXAMPLES = Path(__file__).parents[1] / "examples"
_FIT, _RUN, _DRIVE = "{0}/demo/fit.h5", "{0}/demo/run.h5", "--frequency-hz 25000 --amplitude-mt 12"
_PROPERTIES = ("loop", "psf", "heating", "susceptibility", "magnetisation")
# `{0}` holds the inputs, and `{1}` is empty.
COMMANDS = {
    "--help": "--help",
    "init": "init {1}/study",
    "doctor": "doctor --rig simulated",
    "calibrate delay": "calibrate delay --rig simulated --yes",
    "info of a run": f"info {_RUN}",
    "info of a run, verified": f"info {_RUN} --verify",
    "info of a fit": f"info {_FIT}",
    "amend": "amend {0}/warm.h5 --reason timed",
    "harmonics of a run": f"harmonics {_RUN}",
    "harmonics of a trace": "harmonics {0}/trace.csv --signal CH1 --field CH2",
    "summary of a dilution": "summary {0}/dilution.h5",
    "summary of a sweep": "summary {0}/amplitude-sweep.h5 --out {1}/sweep.xlsx",
    "import of 15 loops": "import {0}/loops/*.csv --viscosity-mpa-s 0.89 --out {1}/loops.csv",
    "export of a run": f"export {_RUN} --out {{1}}/run.csv",
    "export of a run, MDF": "export {0}/warm.h5 --out {1}/mdf --format mdf",
    "export of a fit": f"export {_FIT} --out {{1}}/fit.xlsx",
    "export of the methods": f"export {_FIT} --what methods --out {{1}}/methods.txt",
    "export of a tracer file": f"export {_FIT} --what tracer --out {{1}}/tracer.toml",
    "simulate": f"simulate {_PARTICLE} --frequency-hz 1000",
    "simulate, two drives": f"simulate {_PARTICLE} --frequency-hz 24000 --cross-amplitude-mt 12 "
    "--cross-frequency-hz 25500",
    "predict": f"predict {_FIT} --viscosity-mpa-s 3",
    "predict at a new temperature": f"predict {_FIT} --temperature-k 305",
    "predict at a new drive": f"predict {_FIT} --frequency-hz 1500 --amplitude-mt 12",
    "predict with an offset": f"predict {_FIT} --frequency-hz 1000 --amplitude-mt 10 --offset-mt 3",
    **{f"predict {what}": f"predict {_FIT} --what {what} {_DRIVE}" for what in _PROPERTIES},
    "predict from a tracer file": f"predict {{0}}/tracer.toml {_DRIVE}",
    "predict psf from a tracer file": f"predict {{0}}/tracer.toml --what psf {_DRIVE}",
    "estimate 6 viscosities": f"estimate {_FIT} {_RUN}",
    "estimate 3 temperatures": f"estimate {_FIT} {{0}}/warm.h5 --quantity temperature",
    "estimate 3 of both": f"estimate {_FIT} {{0}}/warm.h5 --quantity both",
    "estimate 3 bound shares": f"estimate {_FIT} {{0}}/warm.h5 --quantity bound-fraction",
    "estimate iron": "estimate {0}/iron.h5 {0}/iron.h5 --quantity iron",
    "compare": "compare {0}/batches.h5",
    "optimize": f"optimize {_FIT} --rig simulated",
    "optimize for temperature": f"optimize {_FIT} --rig simulated --quantity temperature",
    "reproduce": "reproduce",
    "dictionary list": "dictionary list",
}
_BUILD = "dictionary build --preset paper"
# At the paper's own temperature the tables are only unpacked.
_SOLVE = f"{_BUILD} --temperature-k 300"
_MEASURE = "measure {0}/protocol.toml --rig simulated --out {0}/run.h5 --yes"
_ASSAY_PROTOCOL = """
mode = "dilution"
samples = "samples.xlsx"
drives = [{ frequency_hz = 2000, amplitude_mt = 15 }]
"""
_ASSAY = {
    "estimate": "estimate {0}/run.h5 {0}/run.h5 --quantity iron --out {0}/estimates.xlsx",
    "summary": "summary {0}/run.h5 --out {0}/summary.xlsx",
    "appended": "summary {0}/run.h5 --append-to {0}/samples.xlsx --out {0}/appended.xlsx",
}
_PAPER_SIGNALS = 4680 * 6 * 6
_RUNS_IN_A_FOLDER = 1000
_CAP_BYTES = 4 * 10**9
# Rows that come just under the limit of each kind of file.
_AT_THE_LIMIT = {"LVM, no times": 16_500_000, "TDMS": 24_900_000, "xlsx": 600_000}
_WITHOUT_CHECKSUMS = """
import os
os.environ.setdefault("OMP_NUM_THREADS", "1")  # As `main` does, but before numpy is loaded.
from mpsctl.cli.app import main
from mpsctl.storage import checksums
checksums.vouch_for = checksums._read_table = lambda *_: None
plain = checksums.StoredEntry.__init__
checksums.StoredEntry.__init__ = lambda self, group, **_: plain(self, group, may_lack_checksums=True)
main()
"""


@dataclass
class Sides:
    """Our checkout, and perhaps another. Each has a folder for its files and caches, which begins empty."""

    folders: dict[Path | None, Path]

    @property
    def ours(self) -> Path:
        return self.folders[None]

    def time(self, what: str, line: str, *given: object) -> Cost:
        """Show each side's cost, and return ours. `{0}` in `line` is the side's folder."""
        costs = {}
        for checkout, folder in self.folders.items():
            words = [word.format(folder) for word in line.split()]
            _, costs[checkout] = run(folder, *words, *given, checkout=checkout)
            show(f"  the same in {checkout}" if checkout else what, costs[checkout])
        return costs[None]


@contextmanager
def cold_start(against: Path | None) -> Iterator[Sides]:
    checkouts = [None, against] if against else [None]
    with ExitStack() as stack:
        yield Sides({each: Path(stack.enter_context(tempfile.TemporaryDirectory())) for each in checkouts})


def everyday(against: Path | None) -> None:
    with cold_start(against) as sides, cold_start(against) as others:
        for what, line in _EVERYDAY.items():
            sides.time(what, line)
        for checkout, folder in others.folders.items():
            shutil.copytree(sides.folders[checkout] / "demo", folder / "demo")
        others.time("report, empty cache", _EVERYDAY["report"])


def write_inputs(folder: Path) -> None:
    """What `COMMANDS` read, apart from the demo's files."""
    rig, paper = quick_rig(), paper_protocol()
    for name in ("dilution", "amplitude-sweep", "iron", "batches"):
        acquire(load_protocol(_EXAMPLES / f"{name}.toml"), rig, folder / f"{name}.h5")
    like = {
        "tracer": paper.samples[0].tracer,
        "iron_mg": paper.samples[0].iron_mg,
        "glycerol_vol_percent": 36,
    }
    vials = tuple(Sample(name=f"{kelvin} K", temperature_k=kelvin, **like) for kelvin in (288, 303, 318))
    acquire(paper.model_copy(update={"samples": vials, "repeats": 2}), rig, folder / "warm.h5")
    shutil.copy(_EXAMPLES.with_name("calibration") / "tracers" / "perimag-like.toml", folder / "tracer.toml")
    write_trace("Rigol", 100_000, folder)
    (folder / "loops").mkdir()
    phases = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    for kilohertz, millitesla in product((10, 20, 30, 40, 50), (5, 15, 30)):
        moments_am2 = 1e-6 * np.tanh(millitesla / 10 * np.sin(phases - kilohertz / 100))
        columns = np.column_stack(
            [phases / (2e3 * np.pi * kilohertz), millitesla * np.sin(phases), moments_am2]
        )
        path = folder / "loops" / f"{kilohertz}-{millitesla}.csv"
        np.savetxt(path, columns, delimiter=",", header="t (s),B (mT),m (A m2)", comments="")


def commands(_: Path | None) -> None:
    """Every command that `everyday` leaves out, each from an empty cache. Ours only."""
    with cold_start(None) as sides:
        run(sides.ours, "demo", "--out", sides.ours / "demo")
        write_inputs(sides.ours)
        for what, line in COMMANDS.items():
            with tempfile.TemporaryDirectory() as empty:
                words = with_wildcards([word.format(sides.ours, empty) for word in line.split()])
                show(what, run(Path(empty), *words)[1])


def dictionary(against: Path | None) -> None:
    for window in ("third", "burst", "steady"):
        with cold_start(against) as sides:
            cost = sides.time(f"{_PAPER_SIGNALS:,} signals at 300 K, {window}", f"{_SOLVE} --window {window}")
        print(f"  ours: {cost.core_seconds / _PAPER_SIGNALS * 1e6:.0f} µs of core time a signal")
    with cold_start(against) as sides:
        sides.time("--preset paper (third and burst)", _BUILD)
        sides.time("--preset paper, from the cache", _BUILD)


def scaling(against: Path | None) -> None:
    """More anisotropies are the costly way to more particles: each needs its own solutions."""
    line = f"{_SOLVE} --window third --frequency-hz 1000"
    with cold_start(against) as sides:
        small = sides.time("4,680 particles, 2 drives", line)
    with cold_start(against) as sides:
        large = sides.time("46,800 particles, 2 drives", f"{line} --anisotropies-kj-m3 1:10:0.0909")
    print("  ours: {:.1f} × time, {:.1f} × core time, {:.1f} × memory".format(*np.divide(large, small)))


def runs(against: Path | None) -> None:
    """The paper's study, and one ten times as long."""
    paper = paper_protocol()
    for times in (1, 10):
        samples = [
            s.model_copy(update={"name": f"{s.name} {n}"}) for n in range(times) for s in paper.samples
        ]
        with cold_start(against) as sides:
            for folder in sides.folders.values():
                save_protocol(paper.model_copy(update={"samples": tuple(samples)}), folder / "protocol.toml")
            sides.time("dictionary", _BUILD)
            sides.time(f"measure and fit {len(samples)} samples", _MEASURE)
            sides.time("harmonics", "harmonics {0}/run.h5 --json")
            sides.time("fit", "fit {0}/run.h5 --out {0}/again.h5")
            sides.time("info", "info {0}/run.h5")
            print(f"  ours: {(sides.ours / 'run.h5').stat().st_size / 1e6:.0f} MB on disk")


def validation(against: Path | None) -> None:
    """Simulated tables of 6 and 60 vials, at the paper's drives."""
    tracer, costs = seeded_tracer(9), []
    for count in (6, 60):
        viscosities_pa_s = np.geomspace(0.89e-3, 15e-3, count)
        with cold_start(against) as sides:
            signals = measured(tracer, DRIVES, viscosities_pa_s, seed=9)
            export([replace(each, simulated=True) for each in signals], table := sides.ours / "vials.csv")
            costs.append(sides.time(f"validate {count} vials", "validate", table))
    print("  ours: {:.1f} × time, {:.1f} × core time, {:.1f} × memory".format(*np.divide(costs[1], costs[0])))


def folder(_: Path | None) -> None:
    """Links to a run of the paper's six samples, with short bursts, since a list reads none. Ours only."""
    small = paper_protocol().model_copy(update={"repeats": 1, "pulses": 2, "periods": 2})
    with cold_start(None) as sides:
        runs = sides.ours / "runs"
        first = acquire(small, load_rig("simulated").changed(daq={"sample_rate_hz": 1e5}), runs / "0.h5").path
        for number in range(1, _RUNS_IN_A_FOLDER):
            os.link(first, runs / f"{number}.h5")
        sides.time("info of one run, first", "info", first)
        for options in ("", "--json", "--out {0}/runs.xlsx"):
            sides.time(f"info of {_RUNS_IN_A_FOLDER:,} runs {options[:6]}", f"info {{0}}/runs {options}")


def assay(_: Path | None) -> None:
    """300 unknowns from a workbook, and back into one. Ours only."""
    book = openpyxl.Workbook()
    book.active.append(
        ["Sample", "Tissue mass (mg)", "Viscosity (mPa s)", "Iron (µg)", "Simulated iron (µg)"]
    )
    for iron_ug in (100, 30, 10, 3, 1):
        book.active.append([f"{iron_ug} µg", None, "inf", iron_ug])
    for number, iron_ug in enumerate(np.geomspace(0.001, 100, 300).tolist()):
        book.active.append([f"organ {number}", 100 + number, "inf", None, iron_ug])
    with cold_start(None) as sides:
        book.save(sides.ours / "samples.xlsx")
        (sides.ours / "protocol.toml").write_text(_ASSAY_PROTOCOL, encoding="utf-8")
        sides.time("measure 305 samples, simulated", _MEASURE)
        for what, line in _ASSAY.items():
            sides.time(f"300 unknowns, {what}", line)


def checksums(_: Path | None) -> None:
    """What they add to the core time of the paper's study, by the least of three rounds. Ours only."""
    programs = {"with": ("-m", "mpsctl"), "without": ("-c", _WITHOUT_CHECKSUMS)}
    lines = {"measure": _MEASURE, "harmonics": "harmonics {0}/run.h5 --json"}
    least_s = {(command, kind): np.inf for command in lines for kind in programs}
    with cold_start(None) as sides:
        # One round more, since the first fills the caches.
        for kind, program in 4 * list(programs.items()):
            with tempfile.TemporaryDirectory() as folder:
                save_protocol(paper_protocol(), Path(folder, "protocol.toml"))
                for command, line in lines.items():
                    words = [word.format(folder) for word in line.split()]
                    core_s = run(sides.ours, *words, program=program)[1].core_seconds
                    least_s[command, kind] = min(least_s[command, kind], core_s)
    for command in lines:
        with_s, without_s = least_s[command, "with"], least_s[command, "without"]
        print(f"{command}: {with_s:.2f} s against {without_s:.2f} s, {with_s / without_s - 1:+.1%}")


@contextmanager
def _capped() -> Iterator[None]:
    """For the processes that start meanwhile. Writing the longest files takes more than reading them."""
    if sys.platform != "linux":
        yield
        return
    import resource

    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (_CAP_BYTES, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def _time_reading(sides: Sides, layout: str, rows: int) -> Cost:
    path, *options = write_trace(layout, rows, sides.ours)
    what = f"{layout}, {rows:,} rows, {Path(path).stat().st_size / 1e6:.0f} MB"
    with _capped():
        return sides.time(what, "harmonics --json", path, *options)


def readers(against: Path | None) -> None:
    with cold_start(against) as sides:
        for layout in ("Rigol", "Tektronix", "LeCroy", "LVM", "TDMS", "xlsx"):
            rows = 20_000 if layout == "xlsx" else 100_000
            short, long = _time_reading(sides, layout, rows), _time_reading(sides, layout, 10 * rows)
            print(f"  ours: ten times the rows take {long.seconds / short.seconds:.1f} times as long")


def reader_limits(against: Path | None) -> None:
    with cold_start(against) as sides:
        for layout, rows in _AT_THE_LIMIT.items():
            _time_reading(sides, layout, rows)


PARTS = {
    "everyday": everyday,
    "commands": commands,
    "dictionary": dictionary,
    "scaling": scaling,
    "runs": runs,
    "validation": validation,
    "folder": folder,
    "assay": assay,
    "checksums": checksums,
    "readers": readers,
    "limits": reader_limits,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in options.parts or ["everyday"]:
        PARTS[name](options.against)


if __name__ == "__main__":
    main()
