"""Feed mangled text to each parser of our own. It must be read or refused, and soon.

    python -m tests.app.fileio.fuzz [--minutes 3] [NAME ...]

A fault is printed with its seed, and `mangled(PARSERS[NAME], seed)` makes that input again.
"""

import argparse
import itertools
import math
import random
import re
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mps_analysis.errors import InputError
from mps_hardware.errors import RigRefusal
from mpsctl import import_manifest, load_protocol, read_signals, read_trace, read_transfer
from mpsctl.fileio.waveform import read_waveform_points
from mpsctl.rigs.loading import load_rig
from tests.app.exchange.instrument_files import LAYOUTS, Style, ac_hyster

KEPT = Path(__file__).parents[2] / "formats"
_SLOW_S, _LONGEST_TEXT = 2.0, 100_000
_PIECES = [
    *"\n\r\t ,;|.\"'#%!=[]{}()-+e0\\\0\x1b\xa0\ufeff²٣µ−",
    *("", "1e999", "1e300", "1e-300", "-1", "0", "nan", "inf", "1,5", "1.234", "9" * 400, "9" * 5000),
    *("true", "[]", "{}", '""', '"""', "1979-05-27", "[[", "\n\n", "n/a", " " * 3000, "1." * 300, "(" * 3000),
]


@dataclass(frozen=True)
class Parser:
    read: Callable[[Path], object]
    suffix: str
    samples: tuple[str, ...]


def _kept(*names: str) -> tuple[str, ...]:
    return tuple((KEPT / name).read_text(encoding="utf-8-sig") for name in names)


def _trace(header: str, separator: str) -> str:
    phases = [2 * math.pi * n / 32 for n in range(128)]
    rows = ((p / 2e3 / math.pi, math.cos(p) / math.cosh(2 * math.sin(p)) ** 2, math.sin(p)) for p in phases)
    return header + "".join(separator.join(f"{value:.6g}" for value in row) + "\n" for row in rows)


def _drives_of(path: Path) -> object:
    protocol = load_protocol(path)
    return [protocol.drives_of(sample) for sample in protocol.samples]


_PROTOCOL = """name = 'a'
drive = {frequencies_hz = [1000, 2e3], amplitudes_mt = [10], waveform = "two-tone", tone_ratio = 0.3}
analysis.predict_viscosities_mpa_s = [1, inf]
[[samples]]
name = "water"  # Pure.
glycerol_vol_percent = 20
drives = [{frequency_hz = 500, amplitude_mt = 5, waveform = "file", points = [0, 1, 2, 1, 0, -1, -2, -1]}]
"""
_SHAPE = "".join(f"{n / 16}\t{math.sin(n * math.pi / 8):.4f}\n" for n in range(16))
_PHASES = np.arange(40) * np.pi / 20
_PLAIN_LOOP = Style().text(
    "H (Oe)|M (emu)", *zip(np.sin(_PHASES), np.tanh(np.sin(_PHASES - 0.3)), strict=True)
)
PARSERS = {
    "protocol": Parser(_drives_of, ".toml", (*_kept("protocol-1.toml"), _PROTOCOL)),
    "rig": Parser(load_rig, ".toml", _kept("rig-1.toml", "rig-template-1.toml")),
    "table": Parser(
        read_signals,
        ".csv",
        (
            *_kept("harmonics-1.csv"),
            "Frequency (kHz);amplitude_mt;harmonic;real;imag\n1;10;3;0,5;1\n1;10;5;2;1\n",
            "f,Field,T,temperature_k,A3,ph3,A5,ph5\nkHz,kA/m,°C,,mV,deg,dB,rad\n1,8,25,298.15,1,-20,0.4,-1\n",
        ),
    ),
    "transfer": Parser(
        lambda path: read_transfer(path, per="moment"),
        ".csv",
        (
            *_kept("transfer-1.csv"),
            "Chain\nFrequency (kHz);Gain (dB);Phase (°)\n1;0;0\n2;20,0;90\n4;-20;180\n",
        ),
    ),
    "touchstone": Parser(
        lambda path: read_transfer(path, per="voltage"),
        ".s2p",
        (
            "! VNA\n# kHz S DB R 50\n1 0 0 0 0 9 9 9 9\n2 0 0 20 90 9 9 9 9 ! x\n4 0 0 -20 180 9 9 9 9\n",
            "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
            "[Network Data]\n1000 9 9 9 9 1 0 9 9\n2000 9 9 9 9 0 10 9 9\n[End]",
        ),
    ),
    "trace": Parser(
        lambda path: read_trace(path, signal="pickup", field="shunt", amplitude_t=0.01),
        ".csv",
        (_trace("time (s),pickup,shunt\n", ","), _trace("Model\tX\ntime\tpickup\tshunt\ns\tmV\tV\n", "\t")),
    ),
    "layouts": Parser(
        lambda path: read_trace(path, signal="2", field="3", amplitude_t=0.01),
        ".csv",
        tuple(write(Style(rows=90, step_s=4e-6, shots=2))[0] for write, *_ in LAYOUTS.values()),
    ),
    "loop": Parser(
        lambda path: read_trace(path, frequency_hz=9400),
        ".txt",
        (ac_hyster(np.sin(_PHASES), [np.tanh(np.sin(_PHASES - 0.3)) * 1e-6] * 2), _PLAIN_LOOP),
    ),
    "manifest": Parser(
        import_manifest,
        ".csv",
        (f"file;sample;Viscosity (cP);T (°C);as-repeats\n{KEPT / 'harmonics-1.csv'};a;0,89;25;no\n",),
    ),
    "waveform": Parser(read_waveform_points, ".txt", (_SHAPE, "B\n" + re.sub(r".*\t", "", _SHAPE))),
}


def mangled(parser: Parser, seed: int) -> bytes:
    chance = random.Random(seed)
    text = chance.choice(parser.samples)
    for _ in range(chance.choice([1, 1, 2, 3, 8])):
        parts = re.split(chance.choice([r"([\w.+-]+)", r"([-\d.]+)", r"(?m)^(.*\n)", r"(\W)"]), text)
        # Headers are short, and hold most of what can go wrong.
        at = chance.randrange(min(len(parts), chance.choice([20, len(parts)]))) | 1
        part, piece = "".join(parts[at : at + 1]), chance.choice(_PIECES)
        match chance.randrange(8):
            case 0:
                parts = parts[:at]
            case 1:
                parts = [piece if each == part else each for each in parts]
            case _:
                parts[at : at + 1] = [
                    chance.choice([piece, piece, part + piece, 2 * part, chance.choice(parts)])
                ]
        text = "".join(parts)[:_LONGEST_TEXT]
    content = text.encode(chance.choice([*7 * ["utf-8"], "utf-16", "utf-16-be", "cp1252"]), "replace")
    at = chance.randrange(len(content) + 1)
    return content if chance.random() < 0.95 else content[:at] + chance.randbytes(3) + content[at:]


def end_of_parsing(parser: Parser, content: bytes, folder: Path) -> str:
    """Either `read` or `refused`. Anything else is raised."""
    path = folder / f"file{parser.suffix}"
    path.write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            parser.read(path)
    except (InputError, RigRefusal):
        return "refused"
    return "read"


def fuzz(name: str, minutes: float, folder: Path) -> int:
    ends: Counter[str] = Counter()
    last_s = time.process_time() + 60 * minutes
    for seed in itertools.count():
        content = mangled(PARSERS[name], seed)
        if (start_s := time.process_time()) > last_s:
            break
        try:
            end = end_of_parsing(PARSERS[name], content, folder)
        except Exception as error:
            ours = [
                frame
                for frame in traceback.extract_tb(error.__traceback__)
                if "site-packages" not in frame[0]
            ]
            end = f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}"
        end = "slow" if time.process_time() - start_s > _SLOW_S and seed else end
        if end not in (*ends, "read", "refused"):
            print(f"  {name}, seed {seed}: {end}", flush=True)
        ends[end] += 1
    print(f"{name}: {', '.join(f'{count:,} {end}' for end, count in ends.most_common())}", flush=True)
    return ends.total() - ends["read"] - ends["refused"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(PARSERS))
    parser.add_argument("--minutes", type=float, default=3, help="Of CPU time, for each parser.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        raise SystemExit(
            bool(sum(fuzz(name, options.minutes, Path(folder)) for name in options.names or PARSERS))
        )


if __name__ == "__main__":
    main()
