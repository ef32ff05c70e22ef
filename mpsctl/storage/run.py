"""Reading a run file. Nothing here changes it."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeVar

import h5py

from mps_analysis.errors import InputError
from mps_analysis.signal import Signal
from mps_hardware.rig import Rig
from mpsctl.display.numbers import scaled
from mpsctl.fileio.text import require_known_version
from mpsctl.protocol import Protocol, Sample
from mpsctl.storage import journal, layout, quality, reduction
from mpsctl.storage.acquisitions import Bursts, Header
from mpsctl.storage.writer import is_being_written

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_READ_ATTEMPTS = 40
_READ_PAUSE_S = 0.02

T = TypeVar("T")


def stored_format(path: Path) -> str | None:
    """The `format` of one of our HDF5 files, "" for any other HDF5 file, None for what is no HDF5."""
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
    with path.open("rb") as disk:
        if disk.read(len(_HDF5_SIGNATURE)) != _HDF5_SIGNATURE:
            return None
    return _read(path, lambda file: str(file.attrs.get("format", "")))


def _read(path: Path, take: Callable[[h5py.File], T]) -> T:
    """A commit in mid-read makes a sound file look damaged, so a run that is being measured is read again."""
    attempts_left = _READ_ATTEMPTS
    while True:
        try:
            with journal.reading(path) as file:
                return take(file)
        except InputError:
            raise
        except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
            if not attempts_left:
                raise InputError(f"{path} is damaged, cut short or unreadable: {error}") from error
        # That commit may have been the writer's last, so even a file at rest gets a second look.
        attempts_left = attempts_left - 1 if is_being_written(path) else 0
        time.sleep(_READ_PAUSE_S)


def _entries(group: h5py.Group) -> list[h5py.Group]:
    """`values()` would give None for an entry that cannot be read."""
    return [group[name] for name in group]


class Run:
    """A saved run. It holds no file open, and reads bursts one acquisition at a time."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        found = stored_format(self.path)
        if found != layout.FORMAT:
            kind = "a fit, not a run" if found == "mpsctl-fit" else "no mpsctl run"
            raise InputError(f"{self.path} is {kind}. Give a file that `mpsctl measure` wrote.")
        _read(self.path, self._load)

    def _load(self, file: h5py.File) -> None:
        self._facts = {name: layout.plain(value) for name, value in file.attrs.items()}
        require_known_version(str(self.path), self._facts["format_version"], layout.FORMAT_VERSION)
        self.protocol = Protocol.model_validate(json.loads(file["protocol"][()]))
        self.rig = Rig.model_validate_json(file["rig"][()])
        added = [json.loads(entry["sample"][()]) for entry in _entries(file["added_samples"])]
        self.samples = (*self.protocol.samples, *map(Sample.model_validate, added))
        self._stored = len(file["acquisitions"])

    @property
    def status(self) -> str:
        """`complete`, or why not."""
        if self._facts["status"] != layout.UNFINISHED:
            return str(self._facts["status"])
        return "running" if is_being_written(self.path) else "interrupted"

    @property
    def simulated(self) -> bool:
        return bool(self._facts["simulated"])

    @property
    def started_utc(self) -> str:
        return str(self._facts["started_utc"])

    @cached_property
    def _log(self) -> list[dict[str, str]]:
        return _read(self.path, lambda file: [dict(entry.attrs) for entry in _entries(file["log"])])

    @property
    def warnings(self) -> list[str]:
        """What the operator was warned of during the run."""
        return [entry["text"] for entry in self._log if entry["kind"] == "warning"]

    def info(self) -> dict[str, Any]:
        """What `mpsctl info --json` prints."""
        drives = dict.fromkeys(d.label for sample in self.samples for d in self.protocol.drives_of(sample))
        described = {"name", "tracer", "glycerol_vol_percent", "temperature_k", "iron_mg"}
        return self._facts | {
            "status": self.status,
            "simulated": self.simulated,
            "acquisitions_stored": self._stored,
            **self.protocol.model_dump(include={"name", "mode", "operator", "notes"}),
            "rig": self.rig.name,
            "drives": list(drives),
            "samples": [
                sample.model_dump(include=described) | {"viscosity_mpa_s": scaled(sample.viscosity_pa_s, 1e3)}
                for sample in self.samples
            ],
            "warnings": self.warnings,
        }

    @cached_property
    def _headers(self) -> list[Header]:
        headers: list[Header] = []

        def read_the_rest(file: h5py.File) -> list[Header]:
            group = file["acquisitions"]
            while len(headers) < self._stored:
                headers.append(layout.read_header(group[layout.entry_name(len(headers))]))
            return headers

        return _read(self.path, read_the_rest)

    def _bursts(self, index: int) -> Bursts:
        name = layout.entry_name(index)
        return _read(self.path, lambda file: layout.read_bursts(file["acquisitions"][name]))

    def signals(
        self,
        *,
        samples: Sequence[str] | None = None,
        periods: tuple[int, int] | None = None,
        background: Literal["both", "before", "after", "none"] = "both",
        attempt: int | None = None,
    ) -> list[Signal]:
        """The harmonics of each sample at each drive.

        `periods` is the first and last to average, counted from 1 after the ramp. `attempt` picks a
        superseded measurement; the default is each sample's last whole one.
        """
        known = [sample.name for sample in self.samples]
        for name in set(samples or ()) - set(known):
            raise InputError(f"{self.path} has no sample {name!r}. It has {', '.join(known)}.")
        return [
            signal
            for sample in self.samples
            if samples is None or sample.name in samples
            for signal in self._signals_of(sample, periods, background, attempt)
        ]

    def _signals_of(
        self, sample: Sample, periods: tuple[int, int] | None, background: str, attempt: int | None
    ) -> list[Signal]:
        """What was doubted at the bench stays with the signals, for whoever analyses them later."""
        spectra = [
            reduction.reduce(self._headers[index], self._bursts(index), periods)
            for index in acquisitions_in_force(self, sample, attempt)
        ]
        signals = reduction.signals(sample, spectra, simulated=self.simulated, background=background)
        may_be_faint = quality.is_diluted(self.protocol, sample, self.samples)
        concerns = quality.concerns(spectra, may_be_faint=may_be_faint, background=background)
        return [replace(signal, warnings=(*signal.warnings, *concerns)) for signal in signals]


def open_run(path: Path | str) -> Run:
    """Open a run file, finished or not."""
    return Run(path)


def headers_of(run: Run) -> list[Header]:
    return run._headers


def bursts_of(run: Run, index: int) -> Bursts:
    return run._bursts(index)


def acquisitions_in_force(run: Run, sample: Sample, attempt: int | None = None) -> list[int]:
    """Indices of the unclipped acquisitions of one attempt: by default the last whole one, else the last."""
    attempts: dict[int, list[int]] = {}
    for index, header in enumerate(run._headers):
        if header.sample == sample.name and not header.clipped:
            attempts.setdefault(header.attempt, []).append(index)

    def rank(number: int) -> tuple[bool, int]:
        slots = {run._headers[index].slot for index in attempts[number]}
        return len(slots) == run.protocol.acquisitions_of(sample), number

    return attempts.get(attempt or max(attempts, key=rank, default=0), [])
