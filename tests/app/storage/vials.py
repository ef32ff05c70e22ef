"""A run of three vials, and ways to see that it is whole."""

import h5py

from mps_hardware.errors import Stopped
from mpsctl.acquisition.acquire import acquire
from tests.app.small_runs import small_protocol, small_rig

NAMES = ["water", "thin", "syrup"]
# Empty vials need no particle solver.
PROTOCOL = small_protocol(
    drive={"frequencies_hz": [1000], "amplitudes_mt": [10]},
    samples=[{"name": name, "tracer": "empty", "viscosity_mpa_s": 2.0**n} for n, name in enumerate(NAMES)],
)
RIG = small_rig()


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
