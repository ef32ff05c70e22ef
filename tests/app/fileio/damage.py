"""Damage runs and fits in seeded places, and see what comes of reading them.

    python -m tests.app.fileio.damage

Half of the places lie in HDF5's own structures, which are a small share of a file. Files of format 1 have no
checksums, so their damage may go unseen, but it must not hang or crash either.
"""

import argparse
import dataclasses
import multiprocessing
import random
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mps_analysis.errors import InputError, kind_of
from mpsctl.storage.fit_file import load_fits
from mpsctl.storage.run import Run

KEPT = Path(__file__).parents[2] / "formats"
SOUND_ENDS = ("harmless", "named", "refused")
_LONGEST_READ_S = 60
_USUAL_FILES = "run-2", "run-2b", "fit-3c", "run-1", "fit-1"


def structure_offsets(path: Path) -> np.ndarray:
    """Of the bytes outside datasets of numbers, but for long stretches of zeros."""
    content = np.frombuffer(path.read_bytes(), np.uint8)
    is_structure = np.convolve(content != 0, np.ones(9), "same") > 0

    def leave_out(_: str, node: h5py.HLObject) -> None:
        if isinstance(node, h5py.Dataset) and node.dtype.kind != "O":
            start = node.id.get_chunk_info(0).byte_offset if node.chunks else node.id.get_offset() or 0
            is_structure[start : start + node.id.get_storage_size()] = False

    with h5py.File(path) as file:
        file.visititems(leave_out)
    return np.flatnonzero(is_structure)


def spoilt_copies(path: Path, count: int, seed: int) -> Iterator[tuple[str, bytes]]:
    chance, sound, structure = random.Random(seed), path.read_bytes(), structure_offsets(path)
    for number in range(count):
        at = int(chance.choice(structure)) if number % 2 else chance.randrange(len(sound))
        block, other = at - at % 4096, chance.randrange(len(sound) // 4096) * 4096
        ways = {
            "flipped bit": (at, bytes([sound[at] ^ 1 << chance.randrange(8)])),
            "random bytes": (at, chance.randbytes(chance.choice([1, 8, 512]))),
            "zeroed block": (block, bytes(4096)),
            "misplaced block": (block, sound[other : other + 4096]),
            "cut": (at, None),
        }
        (way,) = chance.choices(list(ways), weights=[10, 4, 3, 2, 1])
        start, data = ways[way]
        spoilt = sound[:start] if data is None else sound[:start] + data + sound[start + len(data) :]
        yield f"{way} at {start}", spoilt[: len(sound)]


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return [_plain(getattr(value, field.name)) for field in dataclasses.fields(value) if field.init]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


def contents(path: Path) -> tuple[dict[str, Any], bool]:
    """All that a user gets without a word of damage on it, and whether any damage was named."""
    with warnings.catch_warnings(action="ignore"):
        if path.name.startswith("fit"):
            return {"fits": _plain(load_fits(path))}, False
        run = Run(path)
        # The date is in `info` too, which names its damage.
        signals = [dataclasses.replace(each, date="") for each in run.signals()]
        found = {s.label: _plain(s) for s in signals if "damaged" not in map(kind_of, s.warnings)}
        info = run.info(verify=True)
        found |= {"protocol": run.protocol, **{f"sample {sample.name}": sample for sample in run.samples}}
        if not info["damaged"]:
            found |= {"rig": run.rig, "info": info | {"needs_mending": None}}
        return found, bool(info["damaged"])


def end_of_reading(path: Path, truth: dict[str, Any]) -> str:
    try:
        found, is_named = contents(path)
    except InputError:
        return "refused"
    except Exception as error:
        return f"unexpected {type(error).__name__}"
    if is_named:
        return "named" if all(truth.get(name) == value for name, value in found.items()) else "unseen"
    return "harmless" if found == truth else "unseen"


def _serve(pipe: Connection, sound: Path, spoilt: Path) -> None:
    truth = contents(sound)[0]
    while pipe.recv():
        pipe.send(end_of_reading(spoilt, truth))


def ends(sound: Path, count: int, seed: int) -> Iterator[tuple[str, str]]:
    """Another process reads, so that a hang or a crash can be counted."""
    context, reader = multiprocessing.get_context("spawn"), None
    with tempfile.TemporaryDirectory() as folder:
        spoilt = Path(folder) / sound.name
        for label, content in spoilt_copies(sound, count, seed):
            if reader is None:
                pipe, other_end = context.Pipe()
                reader = context.Process(target=_serve, args=(other_end, sound, spoilt), daemon=True)
                reader.start()
                other_end.close()
            spoilt.write_bytes(content)
            pipe.send(True)
            try:
                end = pipe.recv() if pipe.poll(_LONGEST_READ_S) else "hang"
            except (EOFError, OSError):
                end = "crash"
            if end in ("hang", "crash"):
                reader.kill()
                reader = None
            yield label, end
        if reader:
            pipe.send(False)
            reader.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "files", nargs="*", type=Path, help="Named run*.h5 or fit*.h5. Default: the kept ones."
    )
    parser.add_argument("--places", type=int, default=500, help="In each file.")
    parser.add_argument("--seed", type=int, default=0)
    options, faults = parser.parse_args(), 0
    for path in options.files or [KEPT / f"{name}.h5" for name in _USUAL_FILES]:
        with h5py.File(path) as file:
            allowed = SOUND_ENDS if "checksums" in file.attrs else (*SOUND_ENDS, "unseen")
        counts = Counter(dict.fromkeys((*SOUND_ENDS, "unseen", "hang", "crash"), 0))
        for label, end in ends(path, options.places, options.seed):
            counts[end] += 1
            if end not in allowed:
                faults += 1
                print(f"  {path.name}, {label}: {end}", flush=True)
        print(f"{path.name}: {', '.join(f'{count} {end}' for end, count in counts.items())}", flush=True)
    raise SystemExit(bool(faults))


if __name__ == "__main__":
    main()
