"""Whatever a user gives, loaded once: each file is told apart here, and read through its reader."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self, TypeAlias

from mps_analysis.errors import InputError, Remark
from mps_analysis.magnetometry import AnyMeasurement, StaticCurve, magnetometry_among, signals_among
from mps_analysis.signal import Signal, with_details_of_vials
from mpsctl.exchange.notes import warning_once
from mpsctl.exchange.readers import FIT, MAGNETOMETRY, RUN, TRACE, Reader, files_in, reader_of
from mpsctl.storage.moments import as_moments
from mpsctl.storage.run import Run


@dataclass(frozen=True, eq=False)
class InputFile:
    path: Path
    reader: Reader
    run: Run | None = None


@dataclass(frozen=True, eq=False)
class LoadedInputs:
    """Files whose kinds are known, and measurements `given` as such. It stands wherever inputs do."""

    files: Sequence[InputFile]
    given: Sequence[AnyMeasurement] = ()

    @property
    def paths(self) -> list[Path]:
        return [file.path for file in self.files]

    @property
    def runs(self) -> list[Run]:
        return [file.run for file in self.files if file.run]

    @property
    def fit_paths(self) -> list[Path]:
        return [file.path for file in self.files if file.reader is FIT]

    @property
    def are_runs(self) -> bool:
        """Whether they are runs, and nothing else."""
        return bool(self.files) and not self.given and all(file.run for file in self.files)

    @property
    def without_fits(self) -> Self:
        return replace(self, files=[file for file in self.files if file.reader is not FIT])


Paths: TypeAlias = Path | str | Iterable[Path | str]
Inputs: TypeAlias = Path | str | AnyMeasurement | Iterable[Path | str | AnyMeasurement] | LoadedInputs


def load(inputs: Inputs) -> LoadedInputs:
    if isinstance(inputs, LoadedInputs):
        return inputs
    items = [inputs] if isinstance(inputs, Path | str | AnyMeasurement) else list(inputs)
    paths = [Path(item) for item in items if not isinstance(item, AnyMeasurement)]
    paths = [file for path in paths for file in (files_in(path) if path.is_dir() else [path])]
    require_distinct(paths)
    return LoadedInputs(
        [_opened(path) for path in paths], [item for item in items if isinstance(item, AnyMeasurement)]
    )


def _opened(path: Path) -> InputFile:
    reader = reader_of(path)
    return InputFile(path, reader, Run(path) if reader is RUN else None)


def read_signals(
    inputs: Inputs,
    *,
    samples: Sequence[str] | None = None,
    leave_out: Sequence[str] = (),
    periods: tuple[int, int] | None = None,
    background: Literal["both", "before", "after", "none"] = "both",
    attempt: int | None = None,
    moment: bool = False,
) -> list[Signal]:
    """The signals of files, and after them any that are given as signals.

    Where two files hold samples of one name, each gets its file's name in front, as in `monday/water`.

    inputs: a path, a `Signal`, or a list of them. Paths are of runs, harmonic tables, MDF files, loops, or
        folders of the last three.
    samples, leave_out: the names to take, or not to take.
    periods: of a run, the first and last to average, counted from 1 after the ramp.
    background: of a run, the empty measurements to subtract: `both`, `before`, `after` or `none`.
    attempt: of a run, a superseded measurement, from 1.
    moment: turn a run's volts into A m².
    """
    return only_signals(read_measurements(inputs, samples, leave_out, periods, background, attempt, moment))


def in_liquid(measurements: Sequence[AnyMeasurement], viscosity_pa_s: float) -> list[AnyMeasurement]:
    """For files that have no place for a viscosity. A run's sample that states none is an unknown."""
    is_open = [
        each.viscosity_pa_s is None and not getattr(each, "periods_averaged", 0) for each in measurements
    ]
    # A static curve needs none, and its sample may be dry where the others are not.
    needs_one = [
        lacks and not isinstance(each, StaticCurve) for each, lacks in zip(measurements, is_open, strict=True)
    ]
    is_open = needs_one if any(needs_one) else is_open
    if not any(is_open):
        raise InputError(
            "No loop, spectrum or table lacks a “viscosity”. To correct a run's, `mpsctl amend` it."
        )
    return [
        replace(each, viscosity_pa_s=viscosity_pa_s) if is_unstated else each
        for each, is_unstated in zip(measurements, is_open, strict=True)
    ]


def only_signals(measurements: Sequence[AnyMeasurement]) -> list[Signal]:
    if others := magnetometry_among(measurements):
        text = f"{others[0].label} has no harmonics, and this needs them. It serves a fit, or a report."
        raise InputError(Remark(text, "magnetometry"))
    return signals_among(measurements)


@warning_once()
def read_measurements(
    inputs: Inputs,
    samples: Sequence[str] | None = None,
    leave_out: Sequence[str] = (),
    periods: tuple[int, int] | None = None,
    background: Literal["both", "before", "after", "none"] = "both",
    attempt: int | None = None,
    moment: bool = False,
) -> list[AnyMeasurement]:
    """As `read_signals`, with static curves and spectra too."""
    loaded = load(inputs)
    by_file: list[Sequence[AnyMeasurement]] = []
    for file in loaded.files:
        if file.run:
            signals = file.run.signals(periods=periods, background=background, attempt=attempt)
            by_file.append(as_moments(file.run, signals) if moment else signals)
        elif file.reader is MAGNETOMETRY and loaded.runs:
            by_file.append(file.reader.read(file.path))
        elif (periods, background, attempt, moment) != (None, "both", None, False):
            raise InputError(
                f"{file.path} is no run, so it has no periods, backgrounds, attempts or calibration."
            )
        elif file.reader is TRACE:
            from mpsctl.exchange.unrecognised import read_as_it_is  # It brings the other formats.

            by_file.append(read_as_it_is(file.path))
        else:
            by_file.append(file.reader.read(file.path))
        if not by_file[-1]:
            raise InputError(
                f"{file.path} holds no such measurement of a sample. Its “info” shows what it has."
            )
    signals = _named_apart(loaded.paths, [signals_among(own) for own in by_file])
    signals = with_details_of_vials([*signals, *signals_among(loaded.given)])
    others = [each for own in (*by_file, loaded.given) for each in magnetometry_among(own)]
    return _chosen([*signals, *others], samples, leave_out)


def require_distinct(paths: Sequence[Path]) -> None:
    for path, count in Counter(path.resolve() for path in paths).items():
        if count > 1:
            raise InputError(f"{path} is given twice, which would count its data twice.")


def _named_apart(paths: list[Path], by_file: list[list[Signal]]) -> list[Signal]:
    # Files that share a name but no drive, as those of an MDF export do, hold one and the same sample.
    # So do traces of one name at several temperatures. Runs are of other days, whatever their temperature.
    files_with = Counter(
        key
        for signals in by_file
        for key in {(s.sample, s.drive, None if s.periods_averaged else s.temperature_k) for s in signals}
    )
    clashing = {name for (name, *_), count in files_with.items() if name and count > 1}
    stems = [path.stem for path in paths]
    prefixes = stems if len(set(stems)) == len(stems) else [str(path.with_suffix("")) for path in paths]
    return [
        replace(signal, sample=f"{prefix}/{signal.sample}") if signal.sample in clashing else signal
        for prefix, signals in zip(prefixes, by_file, strict=True)
        for signal in signals
    ]


def _chosen(
    signals: list[AnyMeasurement], samples: Sequence[str] | None, leave_out: Sequence[str]
) -> list[AnyMeasurement]:
    known = dict.fromkeys(signal.sample for signal in signals)
    for name in (*(samples or ()), *leave_out):
        if name not in known:
            listed = ", ".join(filter(None, known)) or "unnamed"
            raise InputError(f"There is no sample {name!r}. The samples are {listed}.")
    chosen = [s for s in signals if (not samples or s.sample in samples) and s.sample not in leave_out]
    if signals and not chosen:
        raise InputError("Every sample was left out.")
    return chosen
