"""The summary of magnetisation loops and point-spread functions."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from mps_analysis.errors import InputError
from mps_analysis.figures.modes import loops_figure
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.modes.loops import MOST_FUNDAMENTAL_ERROR, QUANTITIES, Loop, measure_loop
from mps_analysis.showing import Chart, Look, Series
from mps_analysis.showing.labels import evenly_chosen
from mps_analysis.signal_sets import listed
from mpsctl.display.blocks import Plot, Table
from mpsctl.display.numbers import drive_data, metric_cell, rounded
from mpsctl.storage.run import Run
from mpsctl.workflows import run_details
from mpsctl.workflows.modes.moments import Chain, chain_of, filters_differ, moment_of, with_drift
from mpsctl.workflows.modes.summary import (
    ModeInput,
    Summary,
    numbers_of,
)
from mpsctl.workflows.options import options_for

_METHOD = (
    "The moment is summed from the fundamental and the harmonics that stand out from the noise. The "
    "point-spread function (PSF) is dM/dB while the field rises, and its width is the full width at half "
    "maximum, measured from zero. ± is one standard deviation, from noise, from the drift of the empties "
    "and from the noise of the receive calibration."
)
# Each quantity's heading, its key in the data, and the factor to their unit.
_COLUMNS = {
    "psf_width_t": ("PSF width (mT)", "psf_width_mt", 1e3),
    "psf_shift_t": ("PSF peak at (mT)", "psf_peak_mt", 1e3),
    "coercive_field_t": ("Coercive field (mT)", "coercive_field_mt", 1e3),
    "remanence": ("Remanence (% of peak)", "remanence_percent", 100.0),
    "peak_moment": ("Peak moment (µA m²)", "peak_moment_ua_m2", 1e6),
    "loss": ("Loss (nJ a cycle)", "loss_nj", 1e9),
}
_OF_THE_PHASE = ("psf_shift_t", "coercive_field_t", "remanence", "loss")
_OF_THE_SCALE = ("peak_moment", "loss")
_DOUBTFUL_FUNDAMENTAL = 0.02
_SAID_ELSEWHERE = "see the cautions"
_LOOPS_IN_A_FIGURE, _MOST_FIGURES = 7, 4


def summarise(given: ModeInput) -> Summary:
    run, signals = given.run, given.signals
    transfer = given.transfer or options_for(run.path if run else ()).transfer
    chain = chain_of(run, signals, transfer if isinstance(transfer, MeasuredTransfer) else None)
    changes, loops = run_details.empty_changes(run), dict[str, Loop]()
    concerns: dict[str, list[str]] = defaultdict(list)
    for signal in signals:
        try:
            loop = measure_loop(
                moment_of(run, with_drift(signal, changes.get((signal.sample, signal.drive))), chain)
            )
        except InputError as refusal:
            concerns[f"No loop is drawn, since {refusal}"].append(signal.label)
            continue
        # Imported signals may share a label, as at several temperatures.
        label = f"{signal.label} (#{len(loops) + 1})" if signal.label in loops else signal.label
        loops[label] = _trusted_part(loop, chain)
        for text in _concerns(loop, loops[label], chain):
            concerns[text].append(signal.label)
    return Summary(
        title="Loops and point-spread function",
        method=_METHOD,
        results=[text for label, loop in loops.items() if (text := _result(label, loop, chain))],
        cautions=_chain_cautions(run, chain) + [f"{text} ({listed(at)})." for text, at in concerns.items()],
        tables=[Table.of([_row(loop, chain) for loop in loops.values()], "Each loop")] if loops else [],
        data={
            "receive_phase_known": not chain.why_unknown,
            "moment_unit": "A m²" if chain.is_absolute else "arbitrary",
            "loops": [_data(loop) for loop in loops.values()],
        },
        chart=_chart(loops, chain),
        drawings=_drawings(loops, chain, given.simulated),
    )


def _trusted_part(loop: Loop, chain: Chain) -> Loop:
    if not loop.has_fundamental:
        return loop.withholding(QUANTITIES, _SAID_ELSEWHERE)
    of_phase = _OF_THE_PHASE if chain.why_unknown or _runs_backwards(loop) else ()
    return loop.withholding(of_phase if chain.is_absolute else of_phase + _OF_THE_SCALE, _SAID_ELSEWHERE)


def _runs_backwards(loop: Loop) -> bool:
    loss = loop.quantities["loss"]
    return (loss.value or 0) < -3 * (loss.spread or 0)


def _concerns(loop: Loop, trusted: Loop, chain: Chain) -> list[str]:
    if loop.signal.calibrated:
        advice = "Use more repeats or more sample"
    else:
        advice = "Null the gradiometer, let the coil warm up, or use more iron"
    if not loop.has_fundamental:
        return [
            "The fundamental is not known well enough: noise and drifting feedthrough leave it uncertain by "
            f"over {MOST_FUNDAMENTAL_ERROR:.0%}. It sets the loop's slope and the PSF's baseline, so the "
            f"curves are dashed and no number is given. {advice}"
        ]
    texts = []
    if loop.fundamental_error > _DOUBTFUL_FUNDAMENTAL:
        texts.append(f"The fundamental is uncertain by over {_DOUBTFUL_FUNDAMENTAL:.0%}. {advice}")
    if _runs_backwards(loop) and not chain.why_unknown:
        texts.append(
            "The loop runs backwards, as if the sample gave off energy, so the receive phase is wrong and "
            "the loop's opening gets no number. Calibrate the receive chain again"
        )
    missing: dict[str, list[str]] = defaultdict(list)
    for name, metric in trusted.quantities.items():
        if metric.reason not in ("", _SAID_ELSEWHERE):
            missing[metric.reason].append(_name_of(name))
    return texts + [f"No {_either(names)} is given, since {reason}" for reason, names in missing.items()]


def _either(names: Sequence[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _name_of(quantity: str) -> str:
    heading = _COLUMNS[quantity][0].split(" (")[0].removesuffix(" at")
    return heading if heading.startswith("PSF") else heading.lower()


def _chain_cautions(run: Run | None, chain: Chain) -> list[str]:
    if chain.why_unknown:
        return [
            f"The receive phase is not known, since {chain.why_unknown}. The chain's delay opens a loop just "
            "as relaxation does, so no coercive field, remanence, loss or moment is given, and the PSF's "
            "width is only apparent. Run the calibration “receive” over the drive's frequency and its "
            "harmonics before measuring, or give a measured transfer function."
        ]
    if run and chain.is_absolute and filters_differ(run):
        return [
            "The preamplifier's filters differ from those of the receive calibration. Their nominal response "
            "is divided out, but a corner that is a few percent off turns the fundamental's phase."
        ]
    return []


def _result(label: str, loop: Loop, chain: Chain) -> str:
    width, coercive, peak = (loop.quantities[n] for n in ("psf_width_t", "coercive_field_t", "peak_moment"))
    parts = []
    if width.value:
        parts.append(
            f"the PSF is {'apparently ' if chain.why_unknown else ''}{metric_cell(width, 1e3)} mT wide"
        )
    if coercive.value is not None:
        parts.append(f"the coercive field is {metric_cell(coercive, 1e3)} mT")
    if peak.value and loop.signal.iron_kg:
        parts.append(
            f"the peak moment is {rounded(peak.value / loop.signal.iron_kg)} A m² for each kg of "
            f"{'the stated mass' if loop.signal.calibrated else 'iron'}"
        )
    elif peak.value:
        parts.append(f"the peak moment is {rounded(peak.value * 1e6)} µA m²")
    return f"{label}: {'; '.join(parts)}." if parts else ""


def _row(loop: Loop, chain: Chain) -> dict[str, str | None]:
    row: dict[str, str | None] = {
        "Sample": loop.signal.vial.label,
        "Drive": loop.signal.drive.label,
    }
    for name, (heading, _, factor) in _COLUMNS.items():
        is_apparent = name == "psf_width_t" and bool(chain.why_unknown)
        row[f"Apparent {heading}" if is_apparent else heading] = metric_cell(loop.quantities[name], factor)
    iron_kg = loop.signal.iron_kg
    return row | {
        "Loss (mJ/kg)": metric_cell(loop.quantities["loss"], 1e3 / iron_kg) if iron_kg else None,
        "Fundamental known to": f"{rounded(100 * loop.fundamental_error, 1)}%",
        "Highest harmonic": str(loop.signal.harmonics[-1]),
    }


def _data(loop: Loop) -> dict[str, Any]:
    numbers: dict[str, Any] = {}
    loss_j, iron_kg = loop.quantities["loss"].value, loop.signal.iron_kg
    for name, (_, key, factor) in _COLUMNS.items():
        numbers |= numbers_of(key, loop.quantities[name], factor)
    return {
        "sample": loop.signal.sample,
        **drive_data(loop.signal.drive),
        **numbers,
        "loss_mj_kg": None if loss_j is None or not iron_kg else 1e3 * loss_j / iron_kg,
        "fundamental_error": loop.fundamental_error,
        "highest_harmonic": int(loop.signal.harmonics[-1]),
        "field_mt": (1e3 * loop.field_t).tolist(),
        "moment": loop.moment.tolist(),
        "psf_field_mt": (1e3 * loop.psf_field_t).tolist(),
        "psf_per_mt": (1e-3 * loop.psf).tolist(),
    }


def _drawings(loops: Mapping[str, Loop], chain: Chain, simulated: bool) -> list[Plot]:
    shown = evenly_chosen(list(loops), _LOOPS_IN_A_FIGURE * _MOST_FIGURES)
    caption = (
        "The moment against the field, and its slope while the field rises. Ticks mark the half maximum."
    )
    if not all(loop.signal.drive.is_half_wave_symmetric for loop in loops.values()):
        caption += " The moment is drawn about its mean, which a coil cannot see."
    if len(shown) < len(loops):
        caption += f" {len(shown)} of the {len(loops)} loops are drawn."
    remark = ", receive phase unknown" if chain.why_unknown else ""
    draw = partial(loops_figure, is_absolute=chain.is_absolute, remark=remark, simulated=simulated)
    parts = [shown[start : start + _LOOPS_IN_A_FIGURE] for start in range(0, len(shown), _LOOPS_IN_A_FIGURE)]
    return [Plot("loops", partial(draw, [loops[label] for label in part]), caption) for part in parts]


def _chart(loops: dict[str, Loop], chain: Chain) -> Chart:
    """A loop whose fundamental is not known is dashed."""
    unit = "A m²" if chain.is_absolute else "arbitrary unit"
    lines = [
        Series(
            1e3 * loop.field_t, loop.moment, label, Look(stroke="solid" if loop.has_fundamental else "dashed")
        )
        for label, loop in loops.items()
    ]
    return Chart(
        "Field (mT)", f"Moment ({unit}){', receive phase unknown' if chain.why_unknown else ''}", lines
    )
