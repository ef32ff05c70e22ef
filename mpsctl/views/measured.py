"""The report's sections on signals and their metrics, as measured and as predicted."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter

from mps_analysis.figures.signals import spectra_figure, waveforms_figure
from mps_analysis.figures.validation import metrics_figure, overtones_figure, shape_metrics
from mps_analysis.fitting import Fit
from mps_analysis.measurements.axes import viscosity_levels
from mps_analysis.measurements.signal_sets import by_drive, in_order, sample_label, with_harmonics
from mps_analysis.metrics import METRICS, signal_metrics
from mps_analysis.showing.columns import DETAILS, DRIVE, MG, SAMPLE, VISCOSITY, Column, Unit, through
from mps_analysis.showing.labels import evenly_chosen, readable_unit
from mps_analysis.signal import Signal
from mps_analysis.value import Value
from mpsctl.display.blocks import Block, Finding, Notice, Section, Table, Text
from mpsctl.display.numbers import counted
from mpsctl.display.plots import Choice, plots_by_drive
from mpsctl.views.signals import headline_metrics, signal_tiles
from mpsctl.workflows.study import TracerStudy

_MOST_DRAWN = 12
_MOST_ROWS = 600
_HEADLINE_METRICS = ("a3", "a5_a3_voltage", "phase3_deg")
_HARMONIC_METRICS = ("a3", "a5_a3_voltage", "a5_a3_moment", "phase3_deg")
Described = tuple[Signal, dict[str, Value]]


def samples_section(tracer: TracerStudy, choice: Choice) -> Section:
    """A row for each vial, with what was stated and what was measured of it."""
    signals = _at_one_drive(_numbered(tracer.signals), choice)
    described = [(signal, headline_metrics(signal)) for signal in signals[:_MOST_ROWS]]
    drives = {signal.drive for signal in signals}
    stated = [SAMPLE, DETAILS, Column("batch", "Batch"), VISCOSITY, Column("iron_mg", "Iron", MG)]
    about = [*stated, *(DRIVE if len(drives) > 1 else ())]
    caption = (
        f"As measured{f' at {signals[0].drive.title}' if len(drives) == 1 else ''}. A3 is the peak amplitude "
        f"of the third harmonic, and A5/A3 the fifth over the third.{_about_spread(signals)}"
    )
    if any(each.value is None for _, metrics in described for each in metrics.values()):
        caption += " A harmonic that is missing or in the noise has no number."
    if len(signals) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS} of {len(signals)}."
    table = _metrics_table(described, _HEADLINE_METRICS, caption, about=about, is_detail=False)
    blocks: list[Block] = [replace(table, is_series=len({signal.vial for signal in tracer.signals}) == 1)]
    if _has_viscosity_series(tracer.signals):
        caption = "How the harmonics follow the viscosity." + _about_spread(signals).replace("±", "A bar")
        draw = partial(overtones_figure, tracer.signals, fit=tracer.fit)
        blocks += plots_by_drive("overtones", (s.drive for s in tracer.signals), draw, caption, choice)[:1]
    has_fit_of_several = tracer.fit and len(tracer.fit.samples) > 1
    findings = [] if has_fit_of_several else _first_look(signals)
    return Section("Samples", blocks, findings, tiles=signal_tiles(signals[0]) if len(signals) == 1 else [])


def _at_one_drive(signals: Sequence[Signal], choice: Choice) -> list[Signal]:
    """Of each vial's chosen drives, the one that most vials share, and then the strongest."""
    sharing = Counter(signal.drive for signal in signals)
    chosen = choice.among(sharing)

    def worth(signal: Signal) -> tuple[bool, int, float, float]:
        drive = signal.drive
        return drive in chosen, sharing[drive], drive.amplitude_t, drive.frequency_hz

    by_vial = defaultdict(list)
    for signal in signals:
        by_vial[signal.sample, signal.viscosity_pa_s].append(signal)
    return [max(own, key=worth) for own in by_vial.values()]


def _about_spread(signals: Sequence[Signal]) -> str:
    return " ± is the standard deviation over repeats." if any(s.repeats is not None for s in signals) else ""


def _has_viscosity_series(signals: Sequence[Signal]) -> bool:
    return sum(map(math.isfinite, viscosity_levels([s for s in signals if s.viscosity_pa_s]))) > 1


def signals_section(tracer: TracerStudy, choice: Choice) -> Section:
    signals = [signal for signal in _numbered(tracer.signals) if signal.values[signal.harmonics > 1].any()]
    if not signals:
        text = "No sample has a signal above the fundamental, so there is nothing to draw."
        return Section("Measured signals", [], [Finding(text, "caution")])
    groups, fitted = by_drive(signals), tracer.fit.signals if tracer.fit else ()
    blocks: list[Block] = []
    # Signals in different units cannot share an axis.
    for unit in dict.fromkeys(signal.unit for signal in signals):
        alike = [[signal for signal in group if signal.unit == unit] for group in groups.values()]
        drawn = [signal for group in alike for signal in evenly_chosen(group, _MOST_DRAWN)]
        drives, count = [signal.drive for signal in drawn], sum(map(len, alike))
        thinned = f" {len(drawn)} of the {count} signals are drawn." if len(drawn) < count else ""
        in_time = (
            "One period of each signal, without the fundamental. At time 0 the field rises through zero."
        )
        floors = (
            "" if drawn[0].background is None else " The noise and the empty chamber are the first sample's."
        )
        blocks += plots_by_drive(
            "signals", drives, partial(waveforms_figure, drawn), in_time + thinned, choice
        )
        spectra = partial(spectra_figure, drawn, fitted=fitted)
        blocks += plots_by_drive(
            "harmonics", drives, spectra, f"The peak amplitude of each harmonic.{floors}", choice
        )
    return Section("Measured signals", blocks, is_detail=bool(fitted))


def _numbered(signals: Sequence[Signal]) -> list[Signal]:
    """Tell apart the measurements of one sample at one drive, as in a time series."""
    keys = [(signal.sample, signal.viscosity_pa_s, signal.drive) for signal in signals]
    totals, seen, numbered = Counter(keys), Counter[object](), []
    for key, signal in zip(keys, signals, strict=True):
        seen[key] += 1
        is_repeated = totals[key] > 1
        numbered.append(
            replace(signal, sample=f"{signal.sample} #{seen[key]}".strip()) if is_repeated else signal
        )
    return numbered


def _first_look(signals: Sequence[Signal]) -> list[Finding]:
    """Without a fit of several vials, the verdict quotes the strongest signal."""
    signal = max(signals, key=lambda each: abs(each.values[each.harmonics == 3].sum()))
    metrics = headline_metrics(signal)
    if not metrics["a3"].value:
        return []
    factor, unit = readable_unit(metrics["a3"].value, signal.unit)
    text = f"{'Strongest signal' if len(signals) > 1 else 'Signal'}: {sample_label(signal)}, at "
    text += f"{signal.drive.title}."
    text += f" A3 is {(metrics['a3'] * factor).text()} {unit}"
    if ratio := metrics["a5_a3_voltage"].text():
        text += f", and A5/A3 of the voltage is {ratio}"
    return [Finding(f"{text}.", repeats_tiles=len(signals) == 1)]


def metrics_section(tracer: TracerStudy, choice: Choice) -> Section:
    fit, signals = tracer.fit, _numbered(tracer.signals)
    if fit:
        signals = [with_harmonics(s, fit.harmonics(s.drive)) if s.drive in fit.drives else s for s in signals]
    blocks: list[Block] = [
        Text(
            "The relaxation time τ is the lag that best restores the mirror symmetry of the two half "
            "periods. The zero-crossing time is the width of the main peak. The "
            "RMS signal is divided by the drive's frequency and amplitude. A delay in the receive chain "
            f"adds to τ and turns the phases.{' All are of the fitted harmonics only.' if fit else ''}"
        )
    ]
    stated = [signal for signal in signals if signal.viscosity_pa_s is not None]
    if len({signal.unit for signal in stated}) > 1:
        blocks.append(Notice("The metrics are not drawn against viscosity, since the signals' units differ."))
    elif _has_viscosity_series(stated):
        caption = "The metrics against viscosity, with one colour for each drive."
        if fit:
            caption += (
                " The NRMSE is the RMS difference from the measured signal, as a share of its peak-to-peak."
            )
        draw = partial(metrics_figure, stated, fit=fit, validation=tracer.validation)
        blocks += plots_by_drive("metrics", (signal.drive for signal in stated), draw, caption, choice)
    signals = _by_drive_and_viscosity(signals)
    described = [(signal, signal_metrics(signal)) for signal in signals[:_MOST_ROWS]]
    spread = _about_spread(signals)
    blocks += [
        _metrics_table(
            described, shape_metrics(signals), f"τ, zero-crossing time and RMS of each signal.{spread}"
        ),
        _metrics_table(described, _HARMONIC_METRICS, f"A3, A5/A3 and phase of each signal.{spread}"),
        *_gaps(described),
    ]
    if len(signals) > _MOST_ROWS:
        blocks.append(Notice(f"The tables hold {_MOST_ROWS} of {len(signals)} signals. An export gives all."))
    return Section("Metrics at every drive", blocks, is_detail=True)


def _by_drive_and_viscosity(signals: Sequence[Signal]) -> list[Signal]:
    order = {drive: place for place, drive in enumerate(in_order(signal.drive for signal in signals))}
    return sorted(signals, key=lambda signal: (order[signal.drive], signal.viscosity_pa_s or 0))


def _metrics_table(
    described: Sequence[Described],
    names: Sequence[str],
    caption: str,
    *,
    about: Sequence[Column] = (*DRIVE, SAMPLE, VISCOSITY),
    is_detail: bool = True,
) -> Table:
    units = {signal.unit for signal, _ in described}
    signal_unit = described[0][0].unit
    if len(units) > 1:
        about, signal_unit = [*about, Column("unit", "Unit")], "unit"
    columns = {
        name: Column(name, METRICS[name].label, Unit(METRICS[name].unit(signal_unit))) for name in names
    }
    if "a3" in names and len(units) == 1:
        factor, unit = readable_unit(max(metrics["a3"].value or 0 for _, metrics in described), signal_unit)
        columns["a3"] = replace(columns["a3"], unit=Unit(unit, factor))
    shown = [*through(itemgetter(0), about), *through(itemgetter(1), columns.values())]
    return Table.of(shown, described, caption, is_detail=is_detail)


def _gaps(described: Sequence[Described]) -> list[Notice]:
    """One notice for each reason."""
    labels: dict[str, dict[str, None]] = defaultdict(dict)
    places: dict[str, set[int]] = defaultdict(set)
    for place, (_, metrics) in enumerate(described):
        for name, metric in metrics.items():
            if metric.reason:
                labels[metric.reason][METRICS[name].label] = None
                places[metric.reason].add(place)
    return [
        Notice(
            f"Not computed for {counted(len(places[reason]), 'signal')}, since {reason}: {'; '.join(names)}."
        )
        for reason, names in labels.items()
    ]


def predicted_metrics_section(fit: Fit, predicted: Mapping[Signal, dict[str, Value]]) -> Section:
    signals = _by_drive_and_viscosity([*predicted])
    described = [(signal, predicted[signal]) for signal in signals]
    notes = list(dict.fromkeys(text for signal in signals for text in signal.warnings))
    iron = f" with {fit.iron_kg * 1e6:.4g} mg of iron" if fit.iron_kg else ""
    about = f"What a new sample{iron} should give at {fit.temperature_k:g} K."
    if fit.options.draws:
        about += (
            " Under each value is its 95% interval, which includes the noise of the fitted data, the scatter "
            "between samples and the misfit of the model."
        )
    blocks: list[Block] = [
        Text(about),
        *(Notice(text) for text in notes),
        _metrics_table(described, _HEADLINE_METRICS, "", is_detail=False),
        _metrics_table(described, shape_metrics(signals), "τ, zero-crossing time and RMS"),
    ]
    return Section("Predictions", blocks, [Finding(text, "caution") for text in notes[:2]])
