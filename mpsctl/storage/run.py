"""Reading a run file. Nothing here changes it."""

import json
import warnings
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeVar

from mps_analysis.errors import DataWarning, InputError, Remark
from mps_analysis.measurements.screening import rejection
from mps_analysis.showing import Chart, Plotted, Row
from mps_analysis.showing.columns import DETAILS, Column, as_record
from mps_analysis.signal import Signal, periods_chart
from mps_analysis.value import scaled
from mps_hardware.rig import Rig
from mpsctl.display.numbers import counted
from mpsctl.protocol import Protocol, Sample
from mpsctl.storage import claims, layout, quality, reduction
from mpsctl.storage.acquisitions import Acquisition, Bursts, Header
from mpsctl.storage.amendments import Amendment, bad_samples, corrected, history, read_amendment
from mpsctl.storage.checksums import StoredEntry
from mpsctl.storage.leniency import LenientReader
from mpsctl.storage.run_file import RunFile

T = TypeVar("T")

# The cached properties that an addition to the run can change.
_CHANGING = (
    "protocol",
    "samples",
    "stated_samples",
    "amendments",
    "_acquisitions",
    "_indices_of",
    "_spectra",
    "_log",
    "_names",
    "_requests",
)


class Run(Plotted):
    """A saved run, which follows its file as that grows. It holds no file open.

    Only what is needed is read. What is damaged is left out, with a warning that names it. It has `status`,
    `simulated`, `protocol`, `rig`, `samples` and `warnings`.

    path: of the run file.
    amended: samples are as they were corrected, or with False as they were stated at the bench.
    """

    def __init__(self, path: Path | str, *, amended: bool = True) -> None:
        self.path, self._is_amended = Path(path), amended
        self._file = RunFile(self.path)
        self._unknown_keys: list[str] = []
        self._told: set[str] = set()

    def _refresh(self) -> None:
        if self._file.refresh():
            for name in _CHANGING:
                vars(self).pop(name, None)

    def _parsed(self, name: str, parse: Callable[[Any], T]) -> T:
        text = self._file[name]
        try:
            return parse(text)
        except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
            self._file.damage[name] = str(error)
            raise self._file.refusal(name) from error

    @cached_property
    def amendments(self) -> list[Amendment]:
        entries = self._file.entries(layout.AMENDMENTS, read_amendment) if self._is_amended else ()
        return [amendment for _, amendment in entries]

    @cached_property
    def protocol(self) -> Protocol:
        stated = self._stated_protocol
        if not self.amendments:
            return stated
        added_notes = [amendment.reason for amendment in self.amendments if not amendment.sample]
        notes = "\n".join(note for note in (stated.notes, *added_notes) if note)
        return stated.model_copy(update={"samples": self.samples[: len(stated.samples)], "notes": notes})

    @cached_property
    def _stated_protocol(self) -> Protocol:
        def parse(text: str) -> Protocol:
            reader = LenientReader(unknown_keys=self._unknown_keys)
            protocol = reader.model(Protocol, json.loads(text), ("protocol",))
            # What every use begins with.
            sum(map(protocol.acquisitions_of, protocol.samples))
            return protocol

        return self._parsed("protocol", parse)

    @cached_property
    def rig(self) -> Rig:
        reader = LenientReader(may_lack_keys=True, unknown_keys=self._unknown_keys)
        return self._parsed("rig", lambda text: reader.model(Rig, json.loads(text), ("rig",)))

    @cached_property
    def samples(self) -> tuple[Sample, ...]:
        return tuple(corrected(sample, self.amendments) for sample in self.stated_samples)

    @cached_property
    def stated_samples(self) -> tuple[Sample, ...]:
        def take(entry: StoredEntry, number: int) -> Sample:
            reader = LenientReader(unknown_keys=self._unknown_keys)
            return reader.model(Sample, json.loads(entry["sample"]), (layout.ADDED_SAMPLES, number))

        planned = self._stated_protocol.samples
        added = [sample for _, sample in self._file.entries(layout.ADDED_SAMPLES, take)]
        return *planned, *added

    @cached_property
    def _names(self) -> dict[str, str]:
        """The new name of each sample that was renamed."""
        return {a.sample: a.changes["name"] for a in self.amendments if "name" in a.changes}

    @property
    def bad(self) -> set[str]:
        """The samples that were marked as bad. They are left out unless they are asked for."""
        return {self._names.get(name, name) for name in bad_samples(self.amendments)}

    @cached_property
    def _requests(self) -> dict[str, tuple[str, int]]:
        """The last for each sample."""
        entries = self._file.entries(
            layout.REQUESTS, lambda e, _: (str(e["@sample"]), str(e["@kind"]), int(e["@attempt"]))
        )
        return {self._names.get(name, name): (kind, attempt) for _, (name, kind, attempt) in entries}

    @property
    def skipped(self) -> set[str]:
        return {name for name, (kind, _) in self._requests.items() if kind == "skip"}

    @property
    def attempts_asked(self) -> dict[str, int]:
        return {name: attempt for name, (kind, attempt) in self._requests.items() if kind == "repeat"}

    @property
    def status(self) -> str:
        """`complete`, or why not."""
        # Asked first: once the writer has left, the file has its last word.
        is_at_rest = self._file.get("@status") == layout.COMPLETE and not self._file.folder
        is_claimed = not is_at_rest and claims.is_claimed(self.path)
        self._refresh()
        status = str(self._file.get("@status") or "unknown")
        if is_claimed and (status == layout.UNFINISHED or self._file.folder):
            return "running"
        return "interrupted" if status == layout.UNFINISHED else status

    @property
    def simulated(self) -> bool:
        return bool(self._file["@simulated"])

    @property
    def started_utc(self) -> str:
        self._parsed("@started_utc", datetime.fromisoformat)
        return str(self._file["@started_utc"])

    @property
    def date(self) -> str:
        """Of its start, as in 2026-03-31. Empty where that is damaged."""
        return str(self._file.get("@started_utc") or "")[:10]

    @cached_property
    def _log(self) -> list[tuple[str, Remark]]:
        return [line for _, line in self._file.entries(layout.LOG, lambda entry, _: layout.read_line(entry))]

    @property
    def cards(self) -> list[dict[str, str]]:
        """The `product`, `serial_number` and `driver` of each card that measured. Release 1.0 kept none."""
        entries = self._file.entries(layout.CARDS, lambda e, _: [str(e[f"@{n}"]) for n in layout.CARD_FACTS])
        distinct = dict.fromkeys(tuple(facts) for _, facts in entries)
        return [dict(zip(layout.CARD_FACTS, facts, strict=True)) for facts in distinct]

    @property
    def software_version(self) -> str:
        return str(self._file.get("@software_version"))

    @property
    def warnings(self) -> list[str]:
        """What the operator was warned of during the run, and any damage that has been found."""
        self._refresh()
        return [*(text for kind, text in self._log if kind == "warning"), *self._damage()]

    @property
    def damaged(self) -> list[str]:
        """The places that have been found damaged so far."""
        return sorted(place.lstrip("@") for place in self._file.damage)

    def info(self, *, verify: bool = False) -> dict[str, Any]:
        """What `mpsctl info --json` prints. With `verify`, all of the file is read and checked."""
        status = self.status
        if verify:
            self._file.verify()
        if verify and self._file.checksums != "all":
            # Without checksums, only making sense of an acquisition shows damage.
            sound_acquisitions(self)
        drives = dict.fromkeys(d.label for sample in self.samples for d in self.protocol.drives_of(sample))
        described = {"name", "tracer", "batch", "glycerol_vol_percent", "temperature_k", "iron_mg", "details"}
        try:
            rig_name = self.rig.name
        except InputError:
            rig_name = None
        return {name: self._file.get(f"@{name}") for name in layout.FACTS} | {
            "status": status,
            "simulated": self.simulated,
            "acquisitions_stored": self._file.count(layout.ACQUISITIONS),
            **self.protocol.model_dump(include={"name", "mode", "operator", "notes"}),
            "rig": rig_name,
            "cards": self.cards,
            "drives": list(drives),
            "samples": [
                sample.model_dump(include=described) | {"viscosity_mpa_s": scaled(sample.viscosity_pa_s, 1e3)}
                for sample in self.samples
            ],
            "bad": sorted(self.bad),
            "skipped": sorted(self.skipped),
            "amendments": history(self.stated_samples, self.amendments),
            "warnings": self.warnings,
            "checksums": self._file.checksums,
            "damaged": self.damaged,
            "needs_mending": self._file.needs_mending and not claims.is_claimed(self.path),
            "parts": self._file.folder.name if self._file.folder else None,
            "unknown_keys": list(dict.fromkeys(self._unknown_keys)),
        }

    @cached_property
    def _acquisitions(self) -> tuple[list[int], list[Header]]:
        """The headers that are sound, and their entries' numbers. An index counts within these."""
        headers = dict(self._file.entries(layout.ACQUISITIONS, lambda entry, _: layout.read_header(entry)))
        names = self._names
        return list(headers), [
            replace(h, sample=names[h.sample]) if h.sample in names else h for h in headers.values()
        ]

    @cached_property
    def _indices_of(self) -> dict[str, list[int]]:
        """Of each sample's acquisitions."""
        indices = defaultdict(list)
        for index, header in enumerate(self._acquisitions[1]):
            indices[header.sample].append(index)
        return indices

    @cached_property
    def _spectra(self) -> dict[tuple[int, ...], dict[int, reduction.Spectrum]]:
        """Those read so far, by their periods and index. A summary needs them again after its signals."""
        return {}

    def _lost_numbers(self) -> list[int]:
        """Of the acquisitions that were found damaged."""
        prefix = f"/{layout.ACQUISITIONS}/"
        return [int(place.removeprefix(prefix)) for place in self._file.damage if place.startswith(prefix)]

    def _headers_near(self, number: int) -> list[Header]:
        """A damaged acquisition's header or, where that is lost too, those on either side."""
        numbers, headers = self._acquisitions
        at = bisect_left(numbers, number)
        if numbers[at : at + 1] == [number]:
            return [headers[at]]
        return headers[max(at - 1, 0) : at + 1]

    def _damage(self, *, of_signals_only: bool = False) -> dict[Remark, set[str]]:
        """A sentence for each place found damaged, with the samples that it may belong to."""
        if self._lost_numbers():
            # Reading the headers may show more damage.
            headers_of(self)
        remarks = {}
        for place, cause in sorted(self._file.damage.items()):
            list_name, _, number = place.removeprefix("/").partition("/")
            bears_on_signals = place.startswith("/") and list_name not in (layout.LOG, layout.CARDS)
            if of_signals_only and not bears_on_signals:
                continue
            near = self._headers_near(int(number)) if list_name == layout.ACQUISITIONS and number else []
            labels = dict.fromkeys(f"{header.sample} at {header.drive.label}" for header in near)
            among = f", among those of {' and '.join(labels)}," if near else ""
            text = f"{self.path.name}: {place.lstrip('@')}{among} is damaged and not used: {cause}."
            remarks[Remark(text, "damaged")] = {header.sample for header in near}
        return remarks

    def _warn(self, remarks: Iterable[Remark]) -> None:
        for remark in remarks:
            if remark not in self._told:
                self._told.add(remark)
                warnings.warn(remark, DataWarning, stacklevel=3)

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
        chosen = self._chosen(samples)
        if self._is_amended and any(place.startswith(f"/{layout.AMENDMENTS}") for place in self._file.damage):
            text = (
                f"{self.path}: a correction is damaged, so any label may be wrong. Use a sound copy. "
                "Or take the signals as stated at the bench from `mpsctl.Run(path, amended=False)`."
            )
            raise InputError(Remark(text, "damaged"))
        # In one pass, since a file that is opened anew has to find its entries anew.
        _reduce(self, [i for sample in chosen for i in acquisitions_in_force(self, sample, attempt)], periods)
        signals = [s for sample in chosen for s in self._signals_of(sample, periods, background, attempt)]
        return self._with_damage(signals, [sample.name for sample in chosen])

    def _chosen(self, names: Iterable[str] | None) -> list[Sample]:
        self._refresh()
        known = [sample.name for sample in self.samples]
        wanted = set(known) - self.bad if names is None else set(names)
        if unknown := wanted - set(known):
            raise InputError(f"{self.path} has no sample {min(unknown)!r}. It has {', '.join(known)}.")
        return [sample for sample in self.samples if sample.name in wanted]

    def _signals_of(
        self, sample: Sample, periods: tuple[int, int] | None, background: str, attempt: int | None
    ) -> list[Signal]:
        """What was doubted at the bench stays with the signals, for whoever analyses them later."""
        spectra = spectra_in_force(self, sample, attempt, periods)
        signals = reduction.signals(sample, spectra, simulated=self.simulated, background=background)
        concerns = quality.concerns(spectra, self.protocol, sample, self.samples, background)
        signals = quality.with_concerns(signals, spectra, concerns, background)
        if spectra and not attempt and spectra[0].header.attempt < self.attempts_asked.get(sample.name, 0):
            signals = [replace(each, warnings=(*each.warnings, rejection(sample.name))) for each in signals]
        return [replace(signal, date=self.date) for signal in signals]

    def _with_damage(self, signals: list[Signal], asked: list[str]) -> list[Signal]:
        """Word of damage goes with its sample's signals or, if none is left, with all, and so into fits."""
        damage, left = self._damage(of_signals_only=True), {signal.sample for signal in signals}
        if not damage:
            return signals
        if gone := [name for name in asked if name not in left]:
            text = f"{self.path.name} has no sound measurement of {', '.join(gone)}."
            damage[Remark(text, "damaged")] = set()
        self._warn(damage)

        def of(sample: str) -> list[Remark]:
            return [text for text, owners in damage.items() if sample in owners or not owners & left]

        return [replace(signal, warnings=(*signal.warnings, *of(signal.sample))) for signal in signals]

    def bursts(self, sample: str, *, attempt: int | None = None) -> list[Acquisition]:
        """The raw acquisitions of `sample` and of the empties around it, in the order of measuring.

        `attempt` picks a superseded measurement. Each has `role` (`sample` or `empty`), `drive`, `time_s`
        since the run began, `sample_rate_hz`, and `signal_v` and `current_a` as (repeats, samples). The
        signal is as the DAQ saw it, so it still holds the preamplifier's `gain`.
        """
        (chosen,) = self._chosen([sample])
        headers, indices = headers_of(self), acquisitions_in_force(self, chosen, attempt)
        found = [Acquisition.of(headers[index], bursts) for index, bursts in sound_bursts(self, indices)]
        self._warn(self._damage(of_signals_only=True))
        return found

    def records(self) -> list[Row]:
        """A row for each sample."""
        self._refresh()
        stated = ("name", "tracer", "batch", "viscosity_pa_s", "temperature_k", "iron_mg")
        return [
            as_record([*(Column(name, is_recorded=True) for name in stated), DETAILS], sample)
            | {"bad": sample.name in self.bad, "simulated": self.simulated}
            for sample in self.samples
        ]

    def _headline(self) -> str:
        return f"{self.path.name}: {self.status}, {counted(len(self.samples), 'sample')}"

    def _chart(self) -> Chart:
        return periods_chart(self.signals())


def open_run(path: Path | str) -> Run:
    """Open the run file at `path`, finished or not."""
    return Run(path)


def headers_of(run: Run) -> list[Header]:
    return run._acquisitions[1]


def sound_bursts(run: Run, indices: Iterable[int]) -> Iterator[tuple[int, Bursts]]:
    """One at a time, with its index. Damaged ones are passed over."""
    numbers, headers = run._acquisitions
    index_of = {numbers[index]: index for index in indices}
    found = run._file.entries(
        layout.ACQUISITIONS, lambda entry, n: layout.read_bursts(entry, headers[index_of[n]]), index_of
    )
    return ((index_of[number], bursts) for number, bursts in found)


def bursts_of(run: Run, index: int) -> Bursts:
    for _, bursts in sound_bursts(run, [index]):
        return bursts
    raise run._file.refusal(layout.entry_path(layout.ACQUISITIONS, run._acquisitions[0][index]))


def sound_acquisitions(run: Run) -> dict[int, Header]:
    """By index, those whose bursts are sound too. This reads them all."""
    headers = headers_of(run)
    return {index: headers[index] for index, _ in sound_bursts(run, range(len(headers)))}


def spectra_in_force(
    run: Run, sample: Sample, attempt: int | None = None, periods: tuple[int, int] | None = None
) -> list[reduction.Spectrum]:
    """Of one attempt at a sample, in the order of measuring."""
    spectra = _reduce(run, acquisitions_in_force(run, sample, attempt), periods)
    run._warn(run._damage(of_signals_only=True))
    return spectra


def _reduce(run: Run, indices: Sequence[int], periods: tuple[int, int] | None) -> list[reduction.Spectrum]:
    """Each is read once, and a damaged one is passed over."""
    headers, known = headers_of(run), run._spectra.setdefault(tuple(periods or ()), {})
    for index, bursts in sound_bursts(run, [index for index in indices if index not in known]):
        known[index] = reduction.reduce(headers[index], bursts, periods)
    return [known[index] for index in indices if index in known]


def acquisitions_in_force(run: Run, sample: Sample, attempt: int | None = None) -> list[int]:
    """Indices of the unclipped acquisitions of one attempt: by default the last whole one, else the last."""
    numbers, headers = run._acquisitions
    attempts = defaultdict(list)
    for index in run._indices_of[sample.name]:
        if not headers[index].clipped:
            attempts[headers[index].attempt].append(index)
    if attempt:
        return attempts[attempt]
    # Damage must not bring back an attempt that the operator has replaced.
    headless = [number for number in run._lost_numbers() if number not in numbers]
    gaps = [{(h.sample, h.attempt) for h in run._headers_near(number)} for number in headless]

    def is_whole(number: int) -> bool:
        slots = {headers[index].slot for index in attempts[number]}
        lost = sum((sample.name, number) in gap for gap in gaps)
        return len(slots) + lost >= run.protocol.acquisitions_of(sample)

    if whole := [number for number in attempts if is_whole(number)]:
        return attempts[max(whole)]
    # A time series cannot be had again, so it keeps its points.
    if sample.name in run.skipped and run.protocol.points == 1:
        return []
    return attempts[max(attempts, default=0)]
