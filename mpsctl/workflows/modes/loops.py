"""The summary of magnetisation loops and point-spread functions."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from mps_analysis.errors import InputError
from mps_analysis.figures.modes import loops_figure
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.measurements.signal_sets import listed
from mps_analysis.modes.loops import MOST_FUNDAMENTAL_ERROR, QUANTITIES, Loop, measure_loop
from mps_analysis.showing import Chart, Look, Series
from mps_analysis.showing.columns import DETAILS, DRIVE, MT, Column, Unit, as_data, through
from mps_analysis.showing.labels import evenly_chosen, in_groups
from mps_analysis.value import Value
from mpsctl.display.blocks import Listing, Plot, Table
from mpsctl.display.numbers import in_a_row, rounded
from mpsctl.fileio.units import MAGNETISATION
from mpsctl.storage.run import Run
from mpsctl.workflows import run_details
from mpsctl.workflows.modes.moments import Chain, chain_of, filters_differ, moment_of, with_drift
from mpsctl.workflows.modes.summary import ModeInput, Summary
from mpsctl.workflows.options import options_for

_METHOD = (
    "The moment is summed from the fundamental and the harmonics that stand out from the noise. The "
    "point-spread function (PSF) is dM/dB while the field rises, and its width is the full width at half "
    "maximum, measured from zero. ± is one standard deviation, from noise, from the drift of the empties "
    "and from the noise of the receive calibration."
)
_QUANTITY_COLUMNS = [
    Column("psf_width_mt", "PSF width", MT, of="psf_width_t", has_sd=True),
    Column("psf_peak_mt", "PSF peak at", MT, of="psf_shift_t", has_sd=True),
    Column("coercive_field_mt", "Coercive field", MT, of="coercive_field_t", has_sd=True),
    Column("remanence_percent", "Remanence", Unit("% of peak", 100, "_percent"), of="remanence", has_sd=True),
    Column("peak_moment_ua_m2", "Peak moment", Unit("µA m²", 1e6, "_ua_m2"), of="peak_moment", has_sd=True),
    Column("loss_nj", "Loss", Unit("nJ a cycle", 1e9, "_nj"), of="loss", has_sd=True),
]
# In place of the last two, for a loop of the magnetisation.
_PER_VOLUME_COLUMNS = [
    Column(
        "peak_magnetisation_a_m", "Peak magnetisation", Unit("A/m", 1, "_a_m"), of="peak_moment", has_sd=True
    ),
    Column("loss_j_m3", "Loss", Unit("J/m³ a cycle", 1, "_j_m3"), of="loss", has_sd=True),
]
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
    columns = _columns(chain)
    return Summary(
        title="Loops and point-spread function",
        method=_METHOD,
        results=[text for label, loop in loops.items() if (text := _result(label, loop, chain))],
        cautions=_chain_cautions(run, chain) + [f"{text} ({listed(at)})." for text, at in concerns.items()],
        tables=[Table.of(columns, list(loops.values()), "Each loop")] if loops else [],
        listings=[Listing("Loops", columns, list(loops.values()))],
        data={
            "receive_phase_known": not chain.why_unknown,
            "moment_unit": chain.unit if chain.is_absolute else "arbitrary",
            "loops": [as_data(columns, loop) for loop in loops.values()],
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
    return texts + [
        f"No {in_a_row(names, 'or')} is given, since {reason}" for reason, names in missing.items()
    ]


def _name_of(quantity: str) -> str:
    name = next(column.name for column in _QUANTITY_COLUMNS if column.of == quantity).removesuffix(" at")
    return name if name.startswith("PSF") else name.lower()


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
        parts.append(f"the PSF is {'apparently ' if chain.why_unknown else ''}{(width * 1e3).text()} mT wide")
    if coercive.value is not None:
        parts.append(f"the coercive field is {(coercive * 1e3).text()} mT")
    if peak.value and chain.unit == MAGNETISATION:
        parts.append(f"the peak magnetisation is {rounded(peak.value)} A/m")
    elif peak.value and loop.signal.iron_kg:
        parts.append(
            f"the peak moment is {rounded(peak.value / loop.signal.iron_kg)} A m² for each kg of "
            f"{'the stated mass' if loop.signal.calibrated else 'iron'}"
        )
    elif peak.value:
        parts.append(f"the peak moment is {rounded(peak.value * 1e6)} µA m²")
    return f"{label}: {'; '.join(parts)}." if parts else ""


def _columns(chain: Chain) -> list[Column]:
    width, *others = _QUANTITY_COLUMNS
    if chain.unit == MAGNETISATION:
        others[-2:] = _PER_VOLUME_COLUMNS
    if chain.why_unknown:
        width = replace(width, name=f"Apparent {width.name}")
    return [
        Column("sample", of="signal.sample"),
        Column("", "Sample", of="signal.vial.label"),
        *through("signal", [DETAILS, *DRIVE]),
        *through("quantities", [width, *others]),
        Column("loss_mj_kg", "Loss", Unit("mJ/kg", 1e3, "_mj_kg"), of=_loss_per_iron),
        Column("fundamental_error", "Fundamental known to", text=_error_text),
        Column("highest_harmonic", "Highest harmonic", of=lambda loop: int(loop.signal.harmonics[-1])),
        Column("field_mt", of=lambda loop: (1e3 * loop.field_t).tolist()),
        Column("moment", of=lambda loop: loop.moment.tolist()),
        Column("psf_field_mt", of=lambda loop: (1e3 * loop.psf_field_t).tolist()),
        Column("psf_per_mt", of=lambda loop: (1e-3 * loop.psf).tolist()),
    ]


def _error_text(share: float) -> str | None:
    """A single loop states no error, which does not make it exact."""
    return f"{rounded(100 * share, 1)}%" if share else None


def _loss_per_iron(loop: Loop) -> Value | None:
    if not loop.signal.iron_kg or loop.signal.unit == MAGNETISATION:
        return None
    return loop.quantities["loss"] * (1 / loop.signal.iron_kg)


def _drawings(loops: Mapping[str, Loop], chain: Chain, simulated: bool) -> list[Plot]:
    shown = evenly_chosen(list(loops.values()), _LOOPS_IN_A_FIGURE * _MOST_FIGURES)
    caption = (
        "The moment against the field, and its slope while the field rises. Ticks mark the half maximum."
    )
    if not all(loop.signal.drive.is_half_wave_symmetric for loop in loops.values()):
        caption += " The moment is drawn about its mean, which a coil cannot see."
    if len(shown) < len(loops):
        caption += f" {len(shown)} of the {len(loops)} loops are drawn."
    remark = ", receive phase unknown" if chain.why_unknown else ""
    draw = partial(
        loops_figure, unit=chain.unit if chain.is_absolute else "", remark=remark, simulated=simulated
    )
    return [Plot("loops", partial(draw, group), caption) for group in in_groups(shown, _LOOPS_IN_A_FIGURE)]


def _chart(loops: dict[str, Loop], chain: Chain) -> Chart:
    """A loop whose fundamental is not known is dashed."""
    unit = chain.unit if chain.is_absolute else "arbitrary unit"
    lines = [
        Series(
            1e3 * loop.field_t, loop.moment, label, Look(stroke="solid" if loop.has_fundamental else "dashed")
        )
        for label, loop in loops.items()
    ]
    return Chart(
        "Field (mT)", f"Moment ({unit}){', receive phase unknown' if chain.why_unknown else ''}", lines
    )
