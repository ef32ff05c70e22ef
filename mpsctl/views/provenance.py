"""The warnings about a study, its methods, and the settings that reproduce its report."""

import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mps_analysis.dictionary import PAPER_GRID
from mps_analysis.errors import kind_of
from mps_analysis.fitting import Fit, FitOptions, Known
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.showing.columns import Column
from mps_analysis.signal import Signal
from mps_analysis.value import scaled
from mpsctl.display.blocks import Block, Bullets, Cell, Code, Finding, Section, Table, Text
from mpsctl.fileio.digests import sha256_of
from mpsctl.storage.amendments import history
from mpsctl.storage.run import Run
from mpsctl.views.methods import has_methods, methods_paragraph, window_text
from mpsctl.workflows.fitting import RECEIVE_CALIBRATION
from mpsctl.workflows.run_details import own_signals
from mpsctl.workflows.study import Study

_MOST_IN_VERDICT = 4
_PLAIN_OPTIONS = (
    "highest_harmonic",
    "draws",
    "iterations",
    "model",
    "sample_gains",
    "sample_viscosities",
    "as_stated",
)


def warnings_sections(study: Study) -> list[Section]:
    texts = study.warnings
    if not texts:
        return []
    # A fit's verdict has told its cause, and its sizes show what is not fixed.
    told = [
        text for fit in study.fits for text in fit.warnings if kind_of(text) in (fit.verdict.kind, "sizes")
    ]
    untold = [text for text in texts if not text.endswith(tuple(told))]
    shown = untold if len(untold) <= _MOST_IN_VERDICT else untold[: _MOST_IN_VERDICT - 1]
    findings = [Finding(text, "caution") for text in shown]
    if len(shown) < len(untold):
        findings.append(Finding(f"There are {len(untold) - len(shown)} more warnings.", "caution"))
    return [Section("Warnings", [Bullets(texts)], findings, is_detail=len(shown) == len(untold))]


def amendment_sections(study: Study) -> list[Section]:
    rows = [
        {**each, "run": run.path.name}
        for run in study.runs
        for each in history(run.stated_samples, run.amendments)
    ]
    columns = [
        *([Column("run", "Run")] if len(study.runs) > 1 else []),
        Column("time_utc", "Time (UTC)", text=_to_the_minute),
        *(Column(key, key.capitalize()) for key in ("sample", "change", "reason")),
    ]
    caption = "What was stated of the samples was corrected. The measured data are unchanged."
    changed = listed((row["sample"] for row in rows if row["sample"]), most=6)
    findings = [Finding(f"After measuring, {changed} had corrections.")] if changed else []
    return [Section("Corrections", [Table.of(columns, rows, caption)], findings)] if rows else []


def _to_the_minute(iso_time: str) -> str:
    return iso_time[:16].replace("T", " ")


def methods_sections(study: Study) -> list[Section]:
    paragraphs = [Text(methods_paragraph(fit)) for fit in study.fits if has_methods(fit)]
    return [Section("Methods", paragraphs)] if paragraphs else []


def settings_section(study: Study, typed: Mapping[str, Any]) -> Section:
    """`typed` holds the options that were given, where a command asked for the report."""
    options = study.fits[0].options if study.fits else study.options or FitOptions()
    blocks: list[Block] = []
    if study.paths and (_is_usual(options) or typed or study.inputs.fit_paths):
        blocks += [
            Text("This command, in the folder of the input, writes the page again:"),
            Code(_command(study, options, typed)),
        ]
    rows: list[Sequence[Cell]] = [
        [f"Input {path.name}", f"SHA-256 {sha256_of(path)}"] for path in study.paths
    ]
    for run in study.runs:
        rows += _run_rows(run, own_signals(run, study.signals))
    rows += _rows_of_all({tracer.name: _analysis_rows(tracer.fit) for tracer in study.tracers if tracer.fit})
    software = ", ".join(f"{name} {version(name)}" for name in ("mpsctl", "numpy", "scipy", "numba"))
    blocks.append(Table(["Setting", "Value"], [*rows, ["Software", software]]))
    return Section("Settings", blocks, is_detail=True)


def _rows_of_all(by_tracer: Mapping[str, list[tuple[str, str]]]) -> list[tuple[str, str]]:
    """A setting that all tracers share is given once, and any other for each."""
    rows = []
    for alike in zip(*by_tracer.values(), strict=True):
        if len(set(alike)) == 1:
            rows.append(alike[0])
        else:
            rows += [
                (f"{title}, {name}", value) for name, (title, value) in zip(by_tracer, alike, strict=True)
            ]
    return rows


def _is_usual(options: FitOptions) -> bool:
    """A script may have used a grid or a material that no typed option names."""
    has_usual_grid = options.grid.automatic or options.grid == PAPER_GRID
    return (
        has_usual_grid
        and options.settled([]).material == FitOptions(known=options.known).settled([]).material
    )


def _command(study: Study, options: FitOptions, typed: Mapping[str, Any]) -> str:
    stated = {} if study.inputs.fit_paths else _as_typed(options)
    stated["predict_viscosity_mpa_s"] = [scaled(value, 1e3) for value in study.predict_viscosities_pa_s]
    words = [
        *(path.name for path in study.paths),
        *option_words({"out": "report-again.html", **stated, **typed}),
    ]
    # Double quotes are the ones that Windows and POSIX shells agree on.
    escaped = (re.sub(r'(["$`\\])', r"\\\1", word) for word in ["mpsctl", "report", *words])
    return " ".join(word if re.fullmatch(r"[\w./:+-]+", word) else f'"{word}"' for word in escaped)


def _as_typed(options: FitOptions) -> dict[str, Any]:
    """The three that a run may state are always given, and the others where they differ from the default."""
    source = options.transfer.source if isinstance(options.transfer, MeasuredTransfer) else options.transfer
    source = "auto" if source in (None, RECEIVE_CALIBRATION) else source
    stated = {"transfer": source, "method": options.method, "threshold": options.threshold}
    usual = FitOptions(transfer=options.transfer, method=options.method, grid=options.grid).settled([])
    changed = [name for name in _PLAIN_OPTIONS if getattr(options, name) not in (None, getattr(usual, name))]
    stated |= {name: getattr(options, name) for name in changed}
    stated |= _known_as_typed(options.known)
    if options.fundamental or options.transfer == "flat":
        stated["fundamental"] = bool(options.fundamental)
    if options.grid == PAPER_GRID and not options.grid.automatic:
        stated["grid"] = "paper"
    return stated | ({"window": options.window.kind} if options.window else {})


def _known_as_typed(known: Known) -> dict[str, Any]:
    sizes = {"tem_nm": (known.tem_m, known.tem_sd_m), "dls_nm": (known.dls_m, known.dls_sd_m)}
    stated = {
        **{name: ",".join(f"{each * 1e9:g}" for each in pair if each) for name, pair in sizes.items()},
        "material": known.compound if known.compound != Known().compound else None,
        "saturation_ka_m": scaled(known.saturation_a_m, 1e-3),
        "viscosity_uncertainty_percent": scaled(known.viscosity_uncertainty, 100),
    }
    return {name: value for name, value in stated.items() if value}


def option_words(given: Mapping[str, Any]) -> list[str]:
    """As they could be typed again. A file is named without its folder."""
    words = []
    for name, value in given.items():
        option = name.replace("_", "-")
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, bool):
                words.append(f"--{option}" if each else f"--no-{option}")
            else:
                text = f"{each:.12g}" if isinstance(each, float) else str(each)
                words += [f"--{option}", Path(text).name if name == "transfer" else text]
    return words


def _run_rows(run: Run, signals: Sequence[Signal]) -> list[Sequence[Cell]]:
    protocol = run.protocol
    distortions = [signal.field_distortion for signal in signals if signal.field_distortion is not None]
    rows = {
        "Run": f"{protocol.name}, started {_to_the_minute(run.started_utc)} UTC, {run.status}",
        "Rig": run.rig.name + (" (simulated)" if run.simulated and run.rig.name != "simulated" else ""),
        "Card": "; ".join(", ".join(filter(None, card.values())) for card in run.cards),
        "Averaging": f"{protocol.repeats} repeats × {protocol.pulses} pulses × {protocol.periods} periods",
        "Distortion of the field": f"{max(distortions):.3%} at worst" if distortions else "",
        "Operator": protocol.operator,
        "Notes": protocol.notes,
    }
    return [row for row in rows.items() if row[1]]


def _analysis_rows(fit: Fit) -> list[tuple[str, str]]:
    options, grid, material = fit.options, fit.options.grid, fit.options.material
    temperatures = sorted(
        {each.temperature_k or fit.temperature_k for each in fit.signals + fit.magnetometry}
    )
    temperatures = temperatures or [fit.temperature_k]
    effects = {"a gain": options.sample_gains, "a correction of its viscosity": options.sample_viscosities}
    return [
        ("Particle model", options.model),
        ("Periods of the model", listed(window_text(fit.window(drive)) for drive in fit.drives) or "none"),
        ("Grid", grid.label),
        (
            "Material",
            f"Ms {material.saturation_a_m / 1e3:g} kA/m, damping {material.damping:g}, "
            f"gyromagnetic ratio {material.gyromagnetic_rad_s_t:g} rad/(s T)",
        ),
        ("Temperature", " to ".join(dict.fromkeys(f"{temperatures[end]:g}" for end in (0, -1))) + " K"),
        ("Fit", f"{options.method} method, {options.transfer_name} transfer function"),
        (
            "Harmonics",
            f"signal-to-background ratio of {options.threshold:g} or more, up to {options.last_harmonic}",
        ),
        (
            "Fitted for each sample",
            " and ".join(name for name, is_on in effects.items() if is_on) or "nothing",
        ),
        ("Intervals", f"95%, from {options.draws} draws" if options.draws else "none"),
    ]
