"""Putting tracers, batches or days side by side."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations, compress, islice
from pathlib import Path

from mps_analysis.arrays import Progress
from mps_analysis.details import shared
from mps_analysis.errors import DataWarning, InputError, Remark, kind_of, require_positive
from mps_analysis.fitting import Fit
from mps_analysis.magnetometry import AnyMeasurement
from mps_analysis.measurements.axes import viscosity_level
from mps_analysis.measurements.screening import trusted, with_common_drives
from mps_analysis.progress import reporting
from mps_analysis.properties.kinds import at_a_drive
from mps_analysis.showing import POINTS, Chart, Plotted, Row, Series
from mps_analysis.showing.columns import TRACER, Column, as_record, through
from mps_analysis.side_by_side import (
    FIGURES,
    ComparedEntry,
    Figures,
    Setting,
    Trend,
    figure_columns,
    figures_of,
    judged,
    median_figures,
    trends,
)
from mps_analysis.signal import Signal
from mpsctl.exchange.inputs import Inputs, LoadedInputs, load, only_signals, read_signals
from mpsctl.exchange.notes import warning_once
from mpsctl.storage.fit_file import is_of, read_fits
from mpsctl.storage.run import Run
from mpsctl.workflows.catalogue import Catalogue, ListedRun
from mpsctl.workflows.folders import measurements_in
from mpsctl.workflows.properties import tracer_of
from mpsctl.workflows.run_details import own_signals, signal_warnings
from mpsctl.workflows.sensing import optimize
from mpsctl.workflows.study import Study

MEDIAN = "the median"
_FEWEST_FOR_A_MEDIAN = 3
_LABELS = ("batch", "tracer", "file", "date")
ENTRY_LABELS = [
    Column("name", "Name", is_recorded=True),
    replace(TRACER, name="Tracer"),
    Column("batch", "Batch", is_recorded=True),
    Column("date", "Date", is_recorded=True),
    Column("file"),
]
ENTRY_VERDICT = [Column("passes", is_recorded=True), Column("reason", is_recorded=True), Column("deviations")]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SideBySide(Plotted):
    """Tracers, batches or days side by side. `compare` gives one.

    entries: each with `name`, `passes`, `reason` and `deviations`.
    trends: the changes with the date.
    setting: the drive and viscosity that most entries share. All shared settings are judged.
    """

    entries: Sequence[ComparedEntry]
    setting: Setting
    reference: str  # An entry's name, "the median", or "" where nothing was judged.
    reference_figures: Mapping[Setting, Figures]  # At `setting`.
    limits: Mapping[str, float]
    trends: Sequence[Trend]
    signals: Mapping[str, Signal]  # The strongest of each entry at `setting`.
    simulated: bool
    catalogue: Catalogue = field(default_factory=Catalogue)  # Of the folders among the inputs.
    warnings: Sequence[str] = ()

    @property
    def figure_columns(self) -> list[Column]:
        return self.columns_at(self.setting)

    def columns_at(self, setting: Setting) -> list[Column]:
        """Of an entry's figures."""
        every = [entry.figures[setting] for entry in self.entries if setting in entry.figures]
        return through(lambda entry: entry.figures.get(setting), figure_columns(every, setting.unit))

    @property
    def telling_settings(self) -> list[Setting]:
        """So many that each failure shows at one. The usual `setting` serves where it can."""
        settings: list[Setting] = []
        for entry in self.entries:
            if entry.fails_at and not set(entry.fails_at) & set(settings):
                settings.append(self.setting if self.setting in entry.fails_at else entry.fails_at[0])
        return settings or [self.setting]

    def records(self) -> list[Row]:
        """A row for each entry, with its figures at `setting`."""
        columns = [*ENTRY_LABELS, *self.figure_columns, *ENTRY_VERDICT]
        return [as_record(columns, entry) | {"simulated": self.simulated} for entry in self.entries]

    def _headline(self) -> str:
        failing = sum(entry.passes is False for entry in self.entries)
        return f"at {self.setting.label}: {failing} of {len(self.entries)} fail"

    def _chart(self) -> Chart:
        rows = self.records()
        ratios = [row.get("a5_a3") or math.nan for row in rows]
        return Chart(
            "", f"A5/A3 at {self.setting.label}", [Series([row["name"] for row in rows], ratios, look=POINTS)]
        )


@dataclass
class _Group:
    labels: dict[str, str]
    signals: list[Signal] = field(default_factory=list)
    fit: Fit | None = None
    notes: Sequence[str] = ()
    path: Path | None = None


def compare(
    inputs: Inputs,
    *,
    reference: str | None = None,
    limits: Mapping[str, float] | None = None,
    progress: Progress | None = None,
) -> SideBySide:
    """Compare tracers, batches or days. Each file, tracer, batch and date is an entry.

    inputs: a path, a `Signal`, or a list of them. Paths are of runs, harmonic tables, MDF files or folders.
        A fit file adds its sizes to the entry of the run that it was fitted to. A file of a folder that
        cannot be used is left out with a warning.
    reference: the entry that the others are held to. Without one, the dates of one batch are held to the
        first, and otherwise three or more entries of a tracer to their median.
    limits: by the keys `a3_per_mg` and `a5_a3` (in percent), `phase3_deg` and `tau_percent`.
    progress: called with (task, done, total). An exception in it cancels the work.
    """
    loaded, in_folders, catalogue = _with_folders(inputs)
    groups = _groups_of(loaded, in_folders, progress)
    for run in reporting("Reading fits", catalogue.runs, progress):
        _add_fits_beside(run, groups)
    if len(groups) == 1:
        # One file with no labels: its vials are what is compared.
        groups = _grouped((signal.sample, [signal]) for signal in groups[0].signals)
    if len(groups) < 2:
        raise InputError(
            "There is only one thing to compare. Give several files, tracers, batches or samples."
        )
    found = _compared(groups, reference, _checked(limits or {}))
    entries = [
        _with_properties(each, found.setting, loaded.runs)
        for each in reporting("Comparing", found.entries, progress)
    ]
    return replace(found, entries=entries, catalogue=catalogue)


def _with_folders(inputs: Inputs) -> tuple[LoadedInputs, set[Path], Catalogue]:
    """Also the paths that were found in folders, and not given by name."""
    if isinstance(inputs, LoadedInputs):
        return inputs, set(), Catalogue()
    items = [inputs] if isinstance(inputs, Path | str | AnyMeasurement) else list(inputs)
    is_folder = [not isinstance(item, AnyMeasurement) and Path(item).is_dir() for item in items]
    paths, catalogue = measurements_in([Path(str(item)) for item in compress(items, is_folder)])
    named = [item for item, is_left in zip(items, is_folder, strict=True) if not is_left]
    return load([*paths, *named]), set(paths), catalogue


@warning_once()
def _groups_of(loaded: LoadedInputs, in_folders: Container[Path], progress: Progress | None) -> list[_Group]:
    """A fit joins the one group that it was fitted to, or else is a group of its own."""
    are_stems_distinct = len({path.stem for path in loaded.paths}) == len(loaded.paths)
    names = {path: path.stem if are_stems_distinct else str(path) for path in loaded.paths}
    groups = []
    for file in reporting("Reading files", loaded.without_fits.files, progress):
        try:
            own = _grouped([(names[file.path], read_signals(LoadedInputs([file])))])
        except InputError as refusal:
            if file.path not in in_folders:
                raise
            warnings.warn(refusal.args[0], DataWarning, stacklevel=3)
        else:
            groups += [replace(group, path=file.path) for group in own]
    groups += _grouped([("", only_signals(loaded.given))])
    for path in loaded.fit_paths:
        for fit in read_fits(path):
            owners = _owners(fit, path, groups)
            if len(owners) == 1 and not owners[0].fit:
                owners[0].fit = fit
            elif not fit.signals:
                raise InputError(f"{path} holds no harmonics, and those are what is compared.")
            else:
                groups.append(_Group(_labels(fit.signals[0], names[path]), list(fit.signals), fit))
    return groups


def _owners(fit: Fit, fit_path: Path, groups: Sequence[_Group]) -> list[_Group]:
    """A fit knows only its source's name. Where several files have that, it means the one beside it."""
    named = [
        g for g in groups if g.path and fit.sources == (g.path.name,) and g.labels["tracer"] == fit.tracer
    ]
    return [g for g in named if g.path and g.path.parent.resolve() == fit_path.parent.resolve()] or named


def _add_fits_beside(run: ListedRun, groups: Sequence[_Group]) -> None:
    """Nobody asked for these fits, so one that is not of a single entry is passed over."""
    if run.fit_path is None:
        return
    try:
        fits = read_fits(run.fit_path)
    except InputError as refusal:
        warnings.warn(refusal.args[0], DataWarning, stacklevel=3)
        return
    own = [group for group in groups if group.path == run.path]
    for fit in fits:
        owners = _owners(fit, run.fit_path, own)
        if len(owners) == 1 and not owners[0].fit and is_of(fit, Run(run.path)):
            owners[0].fit = fit


def _with_properties(entry: ComparedEntry, at: Setting, runs: Sequence[Run]) -> ComparedEntry:
    """A fit predicts these at the common drive and viscosity, even if it never measured those."""
    with suppress(InputError):
        if (fit := entry.fit) and at.viscosity_pa_s:
            tracer = tracer_of(fit, runs)
            found = at_a_drive(tracer, at.drive, at.viscosity_pa_s, fit.temperature_k).values()
            numbers = {key: number for each in found for key, number in each.numbers.items()}
            return replace(entry, predicted=numbers, moment_unit=tracer.unit)
    return entry


def comparison_within(study: Study) -> SideBySide | None:
    """Where a study's inputs hold several tracers, batches or runs that were measured alike."""
    in_runs = [(run.path.stem, own_signals(run, study.signals)) for run in study.runs]
    taken = {signal.origin for _, signals in in_runs for signal in signals}
    groups = _grouped([*in_runs, ("", [s for s in study.signals if s.origin not in taken])])
    if len(groups) < 2:
        return None
    fits, counts = (
        {fit.tracer: fit for fit in study.fits},
        Counter(group.labels["tracer"] for group in groups),
    )
    for group in groups:
        # A fit of several groups says nothing of one.
        if counts[group.labels["tracer"]] == 1:
            group.fit = fits.get(group.labels["tracer"])
    is_pair = len(groups) == 2 and groups[0].labels["tracer"] == groups[1].labels["tracer"]
    try:
        found = _compared(groups, _names(groups)[0] if is_pair else None, _checked({}))
    except InputError:
        return None  # Nothing sound is left to hold the others to.
    return found if len(found.signals) > 1 else None


def _labels(signal: Signal, file: str) -> dict[str, str]:
    return {"batch": signal.batch, "tracer": signal.tracer, "file": file, "date": signal.date}


def _grouped(by_file: Iterable[tuple[str, Sequence[Signal]]]) -> list[_Group]:
    groups: dict[tuple[str, ...], _Group] = {}
    for file, signals in by_file:
        for signal in signals:
            labels = _labels(signal, file)
            groups.setdefault(tuple(labels.values()), _Group(labels)).signals.append(signal)
    return list(groups.values())


def _names(groups: Sequence[_Group]) -> list[str]:
    """The fewest labels that tell all apart. A tracer is always named where there are several."""
    needed = {"tracer"} if len({group.labels["tracer"] for group in groups}) > 1 else set()
    for count in range(1, len(_LABELS) + 1):
        for chosen in combinations(_LABELS, count):
            order = sorted(chosen, key=lambda label: label != "tracer")
            names = [" ".join(filter(None, map(group.labels.get, order))) for group in groups]
            if needed <= set(chosen) and all(names) and len(set(names)) == len(names):
                return names
    return [" ".join(filter(None, [*g.labels.values(), f"#{n}"])) for n, g in enumerate(groups, 1)]


def _checked(limits: Mapping[str, float]) -> dict[str, float]:
    for name, limit in limits.items():
        if name not in FIGURES:
            raise InputError(f"There is no limit {name!r}. Choose from {', '.join(FIGURES)}.")
        require_positive(f"The limit of {name}", limit)
    return {name: each.usual_limit for name, each in FIGURES.items() if each.usual_limit} | dict(limits)


def _place_of(reference: str, groups: Sequence[_Group], names: Sequence[str]) -> int:
    if reference in names:
        return names.index(reference)
    words = {reference, reference.rpartition(".")[0]} - {""}
    places = [place for place, group in enumerate(groups) if words & set(group.labels.values())]
    if len(places) != 1:
        raise InputError(f"The reference must be one of {', '.join(names)}, but is {reference!r}.")
    return places[0]


def _detectable_change(fit: Fit | None) -> float | None:
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=DataWarning):
        if fit and len(fit.viscosities_pa_s) > 1:
            return optimize(fit, None, measured_only=True).best.detectable_change
    return None


def _first_of_one_batch(entries: Sequence[ComparedEntry]) -> ComparedEntry | None:
    """A batch that ages has drifted from its first day, and not from its median."""
    times = [entry.time for entry in entries if entry.time]
    is_one_batch = len({(entry.tracer, entry.batch) for entry in entries}) == 1
    if is_one_batch and len({time.date() for time in times}) == len(entries):
        return entries[times.index(min(times))]
    return None


def _screened(group: _Group) -> _Group:
    """One with nothing sound is still listed, with the reason."""
    try:
        signals, notes = trusted(group.signals)
    except InputError as refusal:
        signals, notes = [], list(refusal.args)
    return replace(group, signals=signals, notes=[*notes, *signal_warnings(signals)])


def _at_common_drives(groups: Sequence[_Group]) -> list[_Group]:
    """No two files of a free-running generator state quite the same drive."""
    merged = iter(with_common_drives([signal for group in groups for signal in group.signals]))
    return [replace(group, signals=list(islice(merged, len(group.signals)))) for group in groups]


def _compared(groups: Sequence[_Group], reference: str | None, limits: Mapping[str, float]) -> SideBySide:
    names, groups = _names(groups), _at_common_drives([_screened(group) for group in groups])
    if not (every := [signal for group in groups for signal in group.signals]):
        raise InputError(groups[0].notes[0])
    level_of = dict(zip(map(id, every), viscosity_level(every), strict=True))
    entries = [
        ComparedEntry(
            name=name,
            tracer=group.labels["tracer"],
            batch=group.labels["batch"],
            date=group.labels["date"],
            file=group.path.name if group.path else "",
            details=shared([signal.details for signal in group.signals]),
            figures=figures_of(group.signals, [level_of[id(signal)] for signal in group.signals]),
            fit=group.fit,
            detectable_change=_detectable_change(group.fit),
            reason="" if group.signals else group.notes[0],
        )
        for name, group in zip(names, groups, strict=True)
    ]
    if reference is None:
        chosen = _first_of_one_batch([entry for entry in entries if entry.figures])
    else:
        chosen = entries[_place_of(reference, groups, names)]
        if not chosen.figures:
            text = f"{chosen.name} cannot be the reference. {chosen.reason}"
            raise InputError(Remark(text, kind_of(chosen.reason)))
    kin = defaultdict(list)
    for entry in entries:
        kin[entry.tracer].append(entry)
    medians = {tracer: median_figures(own) for tracer, own in kin.items() if len(own) >= _FEWEST_FOR_A_MEDIAN}
    entries = [_held_to(entry, chosen, medians, limits) for entry in entries]
    setting = _most_shared(entries)
    shown = {}
    for name, group in zip(names, groups, strict=True):
        if there := [s for s in group.signals if Setting(s.drive, level_of[id(s)], s.unit) == setting]:
            shown[name] = max(there, key=lambda signal: abs(signal.values[signal.harmonics == 3].sum()))
    reference_name = MEDIAN if medians else ""
    reference_figures: Mapping[Setting, Figures] = {}
    if chosen:
        reference_name, reference_figures = chosen.name, chosen.figures
    elif medians and len(kin) == 1:
        reference_figures = medians[entries[0].tracer]
    return SideBySide(
        entries=entries,
        setting=setting,
        reference=reference_name,
        reference_figures=reference_figures,
        limits=limits,
        trends=trends(entries, setting),
        signals=shown,
        simulated=any(signal.simulated for signal in every),
        warnings=[
            Remark(f"{name}: {text}", kind_of(text))
            for name, group in zip(names, groups, strict=True)
            for text in group.notes
        ],
    )


def _held_to(
    entry: ComparedEntry,
    chosen: ComparedEntry | None,
    medians: Mapping[str, Mapping[Setting, Figures]],
    limits: Mapping[str, float],
) -> ComparedEntry:
    """Judged against the chosen reference, or else the median of its tracer, if there is either."""
    if entry is chosen:
        return replace(entry, passes=True, reason="it is the reference")
    reference = chosen.figures if chosen else medians.get(entry.tracer)
    if reference is None or not entry.figures:
        return entry
    return judged(entry, reference, limits)


def _most_shared(entries: Sequence[ComparedEntry]) -> Setting:
    """Among equals: a stated viscosity, then the thinnest liquid, then the strongest drive."""
    sharing = Counter(at for entry in entries for at in entry.figures)

    def worth(at: Setting) -> tuple[int, float, float]:
        thinness = -math.inf if at.viscosity_pa_s is None else 1 / at.viscosity_pa_s
        return sharing[at], thinness, at.drive.amplitude_t * at.drive.frequency_hz

    return max(sharing, key=worth)
