"""What a file or a folder holds. Each kind of file loads only the code that reads it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.showing.columns import DETAILS, MG, Column, Unit, viscosity_text
from mps_analysis.value import scaled
from mpsctl.display.blocks import Block, Bullets, Listing, Section, Table, View
from mpsctl.display.numbers import counted, local_time
from mpsctl.storage import layout
from mpsctl.storage.fit_names import fit_paths_of
from mpsctl.storage.reading import stored_format
from mpsctl.storage.run import Run
from mpsctl.views.catalogue import catalogue_view
from mpsctl.workflows.catalogue import list_runs

if TYPE_CHECKING:
    from mps_analysis.fitting import Fit

_MOST_DRIVES = 12
_CHECKSUMS = {
    "all": "",
    "some": "It has checksums only over what was added after release 1.0.",
    "none": "It has no checksums, so most damage to it cannot be seen.",
}
_SAMPLE_COLUMNS = [
    Column("name", "Sample"),
    DETAILS,
    Column("tracer", "Tracer"),
    Column("batch", "Batch"),
    Column("viscosity_mpa_s", "Viscosity", Unit("mPa s"), text=viscosity_text),
    Column("glycerol_vol_percent", "Glycerol", Unit("vol %")),
    Column("temperature_k", "Temperature", Unit("K")),
    Column("iron_mg", "Iron", MG, of=lambda sample: scaled(sample.get("iron_mg"), 1e-6)),
    Column("state", "State"),
]
_CORRECTION_COLUMNS = [
    Column("time_utc", "Time", text=local_time),
    *(Column(key, key.capitalize()) for key in ("sample", "change", "reason")),
]


def describe(path: Path | str) -> dict[str, Any]:
    """What `mpsctl info --json` prints of the file or the folder at `path`."""
    return dict(info_view([Path(path)]).data)


def info_view(paths: Sequence[Path], verify: bool = False, progress: Progress | None = None) -> View:
    path, *more = paths
    if more or path.is_dir():
        return catalogue_view(list_runs(paths, verify=verify, progress=progress))
    is_run = stored_format(path) == layout.FORMAT
    return _with_checksums(_run_view(Run(path), verify) if is_run else _other_view(path), verify)


def _with_checksums(view: View, verify: bool) -> View:
    """Any file but a run is read whole anyway."""
    data = dict(view.data)
    if verify:
        data.setdefault("checksums", "none")
        data["verified"] = data["checksums"] == "all" and not data.get("damaged")
    text = (
        "Every value matches its checksum."
        if data.get("verified")
        else _CHECKSUMS[data.get("checksums", "all")]
    )
    checked = [Section("Checksums", [Bullets([text])])] if text else []
    return replace(view, data=data, sections=[*view.sections, *checked])


def _run_view(run: Run, verify: bool) -> View:
    facts, fit_paths = run.info(verify=verify), fit_paths_of(run.path)
    states = dict.fromkeys(facts["skipped"], "skipped") | dict.fromkeys(facts["bad"], "marked as bad")
    samples = [sample | {"state": states.get(sample["name"])} for sample in facts["samples"]]
    lines = _run_lines(facts)
    blocks: list[Block] = [Bullets(lines), Table.of(_SAMPLE_COLUMNS, samples)]
    if facts["amendments"]:
        blocks.append(Table.of(_CORRECTION_COLUMNS, facts["amendments"], "Corrections"))
    title, listings = f"Run {run.path.name}", [Listing("Samples", _SAMPLE_COLUMNS, samples)]
    view = View(title, [Section(title, blocks)], facts, run.simulated, facts["warnings"], listings=listings)
    return _with_sizes(view, run, fit_paths[-1]) if fit_paths else view


def _with_sizes(view: View, run: Run, fit_path: Path) -> View:
    from mpsctl.storage.fit_file import is_of, read_fits
    from mpsctl.views.sizes import sizes_section

    try:
        fits = [fit for fit in read_fits(fit_path) if is_of(fit, run)]
    except InputError as refusal:
        return replace(view, warnings=[*view.warnings, refusal.args[0]])
    sections = [
        replace(sizes_section(fit), title=f"Sizes in {fit_path.name}", tracer=fit.tracer) for fit in fits
    ]
    warnings = dict.fromkeys([*view.warnings, *(text for fit in fits for text in fit.warnings)])
    return replace(view, sections=[*view.sections, *sections], warnings=list(warnings))


def _run_lines(facts: Mapping[str, Any]) -> list[str]:
    """What is damaged is None, and is left out."""
    cards = "; ".join(", ".join(filter(None, card.values())) for card in facts["cards"])
    told = {
        "Name": facts["name"],
        "Status": "{status}, with {acquisitions_done} of {acquisitions_planned} acquisitions".format_map(
            facts
        ),
        "Started": facts["started_utc"] and f"{facts['started_utc'][:16].replace('T', ' ')} UTC",
        "Mode": facts["mode"],
        "Operator": facts["operator"],
        "Rig": facts["rig"],
        "Card": cards,
        "Written by": f"mpsctl {facts['software_version']}, in format {facts['format_version']}",
        "Drives": listed(facts["drives"], _MOST_DRIVES),
        "Notes": facts["notes"],
        "Folder of its parts": facts["parts"],
        "Keys that this release does not know": ", ".join(facts["unknown_keys"]),
    }
    lines = [f"{title}: {text}" for title, text in told.items() if text]
    if facts["needs_mending"]:
        lines.append("Run `mpsctl info RUN --mend` before you copy it, or open it in another program.")
    return lines


def _other_view(path: Path) -> View:
    from mpsctl.exchange.inputs import load, read_signals
    from mpsctl.exchange.readers import MAGNETOMETRY

    loaded = load(path)
    if loaded.fit_paths:
        return _fit_file_view(path)
    if loaded.files[0].reader is MAGNETOMETRY:
        return _magnetometry_view(path)
    signals, kind = read_signals(loaded), loaded.files[0].reader.name
    samples = {
        signal.vial: {
            "name": signal.sample,
            "tracer": signal.tracer,
            "batch": signal.batch,
            "viscosity_mpa_s": scaled(signal.viscosity_pa_s, 1e3),
            "iron_mg": scaled(signal.iron_kg, 1e6),
            "details": signal.details,
        }
        for signal in signals
    }
    rows, drives = list(samples.values()), list(dict.fromkeys(signal.drive.label for signal in signals))
    simulated = any(signal.simulated for signal in signals)
    data = {
        "format": kind,
        "status": "complete",
        "simulated": simulated,
        "signal_count": len(signals),
        "drives": drives,
        "samples": rows,
    }
    lines = [f"Holds: {counted(len(signals), 'signal')}", f"Drives: {listed(drives, _MOST_DRIVES)}"]
    title = f"{kind[0].upper()}{kind[1:]} {path.name}"
    section = Section(title, [Bullets(lines), Table.of(_SAMPLE_COLUMNS, rows)])
    return View(title, [section], data, simulated, listings=[Listing("Samples", _SAMPLE_COLUMNS, rows)])


def _magnetometry_view(path: Path) -> View:
    from mpsctl.exchange.magnetometry import read_magnetometry
    from mpsctl.views.magnetometry import magnetometry_view

    view = magnetometry_view(read_magnetometry(path))
    return replace(view, data={"format": "magnetometry", "status": "complete", **view.data})


def _fit_file_view(path: Path) -> View:
    from mpsctl.storage.fit_file import fits_and_checksums
    from mpsctl.views.fitted import verdict_of
    from mpsctl.views.sizes import sizes_json, sizes_listings, sizes_section

    fits, has_checksums = fits_and_checksums(path)
    sections, simulated = [], any(fit.simulated for fit in fits)
    for fit in fits:
        blocks: list[Block] = [] if fit.statement else [Bullets(_fit_lines(fit))]
        sections.append(Section("Fit", blocks, [verdict_of(fit)], fit.tracer))
        sections.append(replace(sizes_section(fit), tracer=fit.tracer))
    warnings = [text for fit in fits for text in fit.warnings]
    data = {
        "kind": "fit",
        "status": "complete",
        "simulated": simulated,
        "sources": list(dict.fromkeys(source for fit in fits for source in fit.sources)),
        "fits": [_fit_json(fit) | sizes_json(fit) for fit in fits],
        "warnings": warnings,
        "checksums": "all" if has_checksums else "none",
    }
    return View("Fit", sections, data, simulated, warnings, listings=sizes_listings(fits))


def _fit_json(fit: "Fit") -> dict[str, Any]:
    return {
        "tracer": fit.tracer,
        "model": fit.options.model,
        "transfer": fit.options.transfer_name,
        "method": fit.options.method,
        "signals": len(fit.signals),
        "viscosities_mpa_s": [scaled(viscosity, 1e3, digits=4) for viscosity in fit.viscosities_pa_s],
        "drives": [drive.label for drive in fit.drives],
        "residual": fit.residual,
        "verdict": fit.verdict.text,
    }


def _fit_lines(fit: "Fit") -> list[str]:
    options = fit.options
    amounts = {"signal": fit.signals, "static curve": fit.static_curves, "spectrum": fit.spectra}
    told = {
        "Fitted to": ", ".join(fit.sources),
        "Data": ", ".join(counted(len(own), noun) for noun, own in amounts.items() if own),
        "Viscosities, mPa s": ", ".join(viscosity_text(each * 1e3) for each in fit.viscosities_pa_s),
        "Drives": listed((drive.label for drive in fit.drives), _MOST_DRIVES),
        "Settings": f"model {options.model}, transfer {options.transfer_name}, method {options.method}",
    }
    return [f"{title}: {text}" for title, text in told.items() if text]
