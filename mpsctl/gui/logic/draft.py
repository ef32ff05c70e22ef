"""What is being typed. A draft is a plain mapping, so keys that no widget shows pass through."""

import copy
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from mps_analysis.drive import Drive
from mps_analysis.errors import InputError, kind_of
from mps_analysis.measurements.signal_sets import listed
from mps_hardware.bench import plan_burst
from mps_hardware.errors import RigRefusal
from mps_hardware.rig import Rig
from mps_hardware.waveform import BurstShape
from mpsctl.acquisition.plan import field_request
from mpsctl.fileio.headings import stem_and_unit
from mpsctl.fileio.numbers import NumberStyle
from mpsctl.fileio.sample_list import SAMPLE_COLUMNS, TEXT_COLUMNS, pasted_rows, sample_keys
from mpsctl.fileio.toml import KeyPath, ModelError, validate_model
from mpsctl.fileio.units import parse_unit
from mpsctl.protocol import MAX_DRIVES, MAX_SAMPLES, OF_A_DRIVE, OTHER_VISCOSITY, Protocol, Sample, of_sample
from mpsctl.workflows.measure import dry_run

_WITH_UNIT = re.compile(r"(.*\d[.,]?)\s*([^\d\s.,;][^\d]*)")
_RANGE = re.compile(r"(\S+?)\s*(?::|to)\s*(\S+?)\s*(?::|by)\s*(\S+)")
# 2,5 and 0,25 are decimals. But 10,15 could as well be two numbers.
_ONE_OR_TWO = re.compile(r"[1-9]\d*,[1-9]\d+")
_USUAL_AMPLITUDES_MT = (10, 5, 2, 1, 0.5, 0.2, 0.1)
Draft: TypeAlias = dict[str, Any]
Faults: TypeAlias = dict[KeyPath, str]


def typed_number(text: str, key: str = "") -> float | str | None:
    """With a decimal comma or another unit, into the unit that `key` ends in.

    What is no number stays text, and the check says so by its field.
    """
    bare, unit = _split(text, key)
    try:
        number = NumberStyle("," if bare.startswith("0,") else ".").parse(bare)
    except ValueError:
        return text.strip() or None
    own = stem_and_unit(key)[1]
    if own and (typed := parse_unit(unit, own.base)):
        number = typed.convert(number, own)
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def _split(text: str, key: str) -> tuple[str, str]:
    """The numbers, and any unit after them that suits the key."""
    found, own = _WITH_UNIT.fullmatch(text.strip()), stem_and_unit(key)[1]
    return (found[1], found[2]) if found and own and parse_unit(found[2], own.base) else (text.strip(), "")


def typed_numbers(text: str, key: str = "") -> list[float | str | None] | None:
    """A list such as `1, 2,5 kHz`, or a range such as `2 to 20 by 2`."""
    bare, unit = _split(text.strip(" ,;"), key)
    if found := _RANGE.fullmatch(bare):
        words = _stepped(*map(typed_number, found.groups())) or [text]
    elif _ONE_OR_TWO.fullmatch(bare):
        return [text]
    else:
        words = [word for word in re.split(r",?[\s;]+", bare) if word]
    return [typed_number(f"{word} {unit}", key) for word in words] or None


def _stepped(start: object, end: object, step: object) -> list[str]:
    if not (
        isinstance(start, int | float) and isinstance(end, int | float) and isinstance(step, int | float)
    ):
        return []
    steps = (end - start) / step + 1e-9 if step else math.nan
    return [f"{start + n * step:.12g}" for n in range(int(steps) + 1)] if 0 <= steps < MAX_DRIVES else []


def draft_of(protocol: Protocol) -> Draft:
    def editable(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: editable(item) for key, item in value.items()}
        return [editable(item) for item in value] if isinstance(value, tuple) else value

    return dict(editable(protocol.model_dump(exclude_defaults=True)))


def first_drive(rig: Rig | None) -> dict[str, float]:
    """What to offer on a rig: the strongest of a few round drives that its limits allow."""
    if rig is None:
        return {"frequency_hz": 1000, "amplitude_mt": _USUAL_AMPLITUDES_MT[0]}
    for amplitude_mt in () if rig.open_questions() else _USUAL_AMPLITUDES_MT:
        with suppress(RigRefusal):
            plan_burst(rig, field_request(Drive(1000, 1e-3 * amplitude_mt)), BurstShape(periods=20))
            return {"frequency_hz": 1000, "amplitude_mt": amplitude_mt}
    return {"frequency_hz": 1000, "amplitude_mt": 1}


def blank_draft(rig: Rig | None = None) -> Draft:
    frequency_hz, amplitude_mt = first_drive(rig).values()
    return {"drive": {"frequencies_hz": [frequency_hz], "amplitudes_mt": [amplitude_mt]}, "samples": []}


def value_at(draft: Mapping[str, Any], path: Sequence[str]) -> Any:
    value: Any = draft
    for key in path:
        value = (value or {}).get(key)
    return value


def put(draft: Draft, path: Sequence[str], value: Any) -> None:
    """None removes the key, and a table that this leaves empty."""
    key, *rest = path
    if rest:
        put(draft.setdefault(key, {}), rest, value)
        value = draft[key] or None
    if value is None:
        draft.pop(key, None)
    else:
        draft[key] = value


def as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(as_text, value))
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def set_cell(sample: Draft, column: str, text: str) -> None:
    """A glycerol share replaces a viscosity, and the other way round."""
    put(sample, [column], (text.strip() or None) if column in TEXT_COLUMNS else typed_number(text, column))
    if column in sample and column in OTHER_VISCOSITY:
        sample.pop(OTHER_VISCOSITY[column], None)


def derived_viscosity_mpa_s(sample: Draft) -> float | None:
    if "glycerol_vol_percent" in sample:
        liquid = {key: sample[key] for key in ("glycerol_vol_percent", "temperature_k") if key in sample}
        with suppress(InputError):
            return 1e3 * (Sample(name="liquid", **liquid).viscosity_pa_s or 0)
    return None


def pasted(samples: Sequence[Draft], text: str, row: int, column: str) -> list[Draft]:
    """Cells with a header replace the table. Without one, they fill it from the given cell on."""
    names = list(SAMPLE_COLUMNS)
    rows = pasted_rows(text, names[names.index(column) :])
    has_header = rows[0].line > 1
    table, row = ([], 0) if has_header else ([dict(sample) for sample in samples], min(row, len(samples)))
    if row + len(rows) > MAX_SAMPLES:
        raise InputError(f"That would make {row + len(rows):,} samples, and the limit is {MAX_SAMPLES:,}.")
    table += [{} for _ in range(row + len(rows) - len(table))]
    for sample, cells in zip(table[row:], rows, strict=False):
        for name, value in sample_keys(cells).items():
            put(sample, [name], value)
            if value is not None and OTHER_VISCOSITY.get(name, name) not in cells.cells:
                sample.pop(OTHER_VISCOSITY[name], None)
    return table


def listed_drives(draft: Draft) -> str:
    """Those of `[[drives]]`, which are played beside the grid's."""
    return listed(
        "{amplitude_mt:g} mT, {frequency_hz:g} Hz {waveform}".format_map({"waveform": ""} | drive).strip()
        for drive in draft.get("drives", ())
    )


def unshown_keys(draft: Draft, shown: Iterable[str]) -> list[str]:
    known = set(shown) | {f"samples.{name}" for name in SAMPLE_COLUMNS}
    held = [f"samples.{key}" for sample in draft.get("samples", ()) for key in sample]
    for key, value in draft.items():
        held += [f"{key}.{inner}" for inner in value] if isinstance(value, dict) else [key]
    return [key for key in dict.fromkeys(held) if key not in known | {"samples", "drives", "drive.points"}]


def moved(draft: Draft, old_folder: Path, new_folder: Path) -> Draft:
    """A copy whose `[analysis]` still finds its files from another folder. Waveforms travel as points."""
    draft = copy.deepcopy(draft)
    for key in ("transfer", "estimate_with"):
        name = value_at(draft, ["analysis", key])
        if name and old_folder != new_folder and (old_folder / name).is_file():
            put(draft, ["analysis", key], str(old_folder / name))
    return draft


def mixes(plan: dict[str, Any] | None) -> list[str]:
    """What to pipette for each sample."""
    return [
        ""
        if sample["water_ul"] is None
        else "{stock_ul:.1f} + {glycerol_ul:.1f} + {water_ul:.1f} µl".format_map(sample)
        for sample in (plan["samples"] if plan else ())
    ]


@dataclass(frozen=True)
class DraftCheck:
    """`protocol` can be saved. With `plan`, which is what `dry_run` returns, it can be run too."""

    protocol: Protocol | None = None
    plan: dict[str, Any] | None = None
    faults: Faults = field(default_factory=dict)


def require_filled_in(rig: Rig) -> None:
    """The set-up check has room for the whole list, and a field has not."""
    if count := len(rig.open_questions()):
        raise InputError(
            f'The rig file still has values marked "?" ({count}). Fill them in with “Edit this rig…”, in the '
            "rig's menu."
        )


def check(draft: Draft, folder: Path, rig: Rig | None) -> DraftCheck:
    protocol = None
    try:
        protocol = validate_model(draft, Protocol, "The protocol").completed(folder)
        if rig is None:
            return DraftCheck(protocol)
        require_filled_in(rig)
        return DraftCheck(protocol, dry_run(protocol, rig))
    except ModelError as error:
        faults = list(error.faults)
    except (InputError, RigRefusal) as error:
        places: dict[str, KeyPath] = {OF_A_DRIVE: ("drive",)}
        for row, sample in enumerate(protocol.samples if protocol else ()):
            places[of_sample(sample.name)] = ("samples", row)
        faults = [(places.get(kind_of(text), ()), text) for text in error.args]
    return DraftCheck(protocol, None, gathered(faults))


def gathered(faults: Iterable[tuple[KeyPath, str]]) -> Faults:
    texts: Faults = {}
    for path, text in faults:
        texts[path] = f"{texts.get(path, '')}\n{text[:1].upper()}{text[1:]}".strip()
    return texts
