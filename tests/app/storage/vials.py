"""A run of three vials, and ways to see that it is whole."""

import hashlib
import shutil
from pathlib import Path

import h5py

from mps_hardware.errors import Stopped
from mpsctl.acquisition.acquire import acquire
from mpsctl.storage.run import bursts_of, headers_of
from tests.app.small_runs import small_protocol, small_rig

NAMES = ["water", "thin", "syrup"]
# Empty vials need no particle solver.
PROTOCOL = small_protocol(
    drive={"frequencies_hz": [1000], "amplitudes_mt": [10]},
    samples=[{"name": name, "tracer": "empty", "viscosity_mpa_s": 2.0**n} for n, name in enumerate(NAMES)],
)
RIG = small_rig()
KEPT = Path(__file__).parents[2] / "formats"
# Release 1.0 wrote these. One is of PROTOCOL, and was stopped after four acquisitions. The other had a viewer
# open it for writing after the first of the three vials, and close it after the second.
UNFINISHED_1, OVERWRITTEN_1 = (
    Path(__file__).parent / "data" / f"run-1-{name}.h5" for name in ("unfinished", "overwritten")
)


def measure(path, after=(), **options):
    """`after` maps a number of finished acquisitions to what happens then. Its errors end the run."""
    failures = []

    def watch(event):
        if event.kind == "stored" and event.acquisitions_done in after:
            try:
                after.pop(event.acquisitions_done)()
            except Stopped:
                raise
            except Exception as error:
                failures.append(error)

    run = acquire(PROTOCOL, RIG, path, on_event=watch, **options)
    assert not failures
    return run


def stop():
    raise Stopped


def assert_whole(path):
    """As plain h5py sees it."""
    with h5py.File(path, locking=False) as file:
        entries = [file["acquisitions"][name] for name in file["acquisitions"]]
        assert [entry.attrs["sample"] for entry in entries if entry.attrs["role"] == "sample"] == NAMES
        assert (
            len({entry.attrs["time_s"] for entry in entries if entry["signal_v"][()].any()})
            == len(entries)
            >= 9
        )
        assert file.attrs["status"] == "complete"


def fingerprints(run):
    return [hashlib.sha256(bursts_of(run, i).signal_v).hexdigest() for i in range(len(headers_of(run)))]


def copy_of(source, folder):
    return shutil.copyfile(source, folder / source.name)


def overwrite(path, offset, data):
    with path.open("r+b") as disk:
        disk.seek(offset)
        disk.write(data)


def flip(path, offset, bit=0):
    overwrite(path, offset, bytes([path.read_bytes()[offset] ^ 1 << bit]))


def numbers_of(signals):
    return {signal.sample: signal.values.tolist() for signal in signals}
