"""Redoing all of the paper that needs no rig."""

import math
from dataclasses import asdict
from functools import partial

from mps_analysis.arrays import Progress
from mps_analysis.figures.fits import distributions_figure, transfer_figure
from mps_analysis.figures.signals import models_figure
from mps_analysis.reproduction import synthetic
from mps_analysis.reproduction.model_comparison import CLAIMS, MODEL_LABELS, ModelCase
from mps_analysis.reproduction.recovery import SCORE_LABELS, Outcome, Plan, Score, carry_out
from mps_analysis.value import percent, scaled
from mpsctl.display.blocks import Block, Finding, Plot, Section, Table, Text, View
from mpsctl.display.numbers import counted

# A Brown dictionary counts as poor above this many times the coupled one's error.
_POOR_RATIO = 2.5


def reproduce(plan: Plan, progress: Progress | None = None) -> View:
    cases, results = carry_out(plan, progress)
    outcomes = {outcome.experiment.name: outcome for outcome in results}
    sections = [_models_section(cases)]
    for outcome in outcomes.values():
        blocks: list[Block] = [_scores_table(outcome, plan.seeds), *_figures(outcome)]
        finding = _finding(outcome, outcomes[f"snr-{outcome.experiment.snr}"].scores)
        sections.append(Section(outcome.experiment.title, blocks, [finding]))
    method = (
        "One particle of the dictionary (20 nm core, 60 nm hydrodynamic diameter, 6 kJ/m³) is simulated at "
        "the paper's six viscosities and six drives. SNR is the peak signal in water at 10 mT and 250 Hz "
        "over the noise of one sample at 2 MS/s. The noise is averaged over "
        f"{synthetic.AVERAGED_PERIODS} periods, as in the paper's experiments. Errors are against the "
        "noise-free truth. The paper's figures are of one draw of the noise. So ours agree if the NRMSE is "
        "no worse, and the NWD within 2.5 times. The paper tried the Brown dictionary on measured tracers, "
        "and we try it on this particle."
    )
    sections.append(Section("Method", [Text(method)]))
    data = {
        "seeds": plan.seeds,
        "simulated": True,
        "models": [
            {
                "model": model,
                "viscosity_mpa_s": scaled(case.viscosity_pa_s, 1e3),
                "frequency_hz": case.drive.frequency_hz,
                "amplitude_mt": scaled(case.drive.amplitude_t, 1e3),
                "peak_over_langevin": case.peak(model),
                "delay_percent": case.delay_percent(model),
            }
            for case in cases
            for model in case.signals
        ],
        "scores": [
            {"experiment": name, **asdict(score), "limit": score.limit, "falls_short": score.falls_short}
            for name, outcome in outcomes.items()
            for score in outcome.scores.values()
        ],
        "verdict": [asdict(finding) for section in sections for finding in section.findings],
    }
    return View("The paper's synthetic results, reproduced", sections, data, simulated=True)


def _models_section(cases: list[ModelCase]) -> Section:
    failing = {claim: [case.label for case in cases if not holds(case)] for claim, holds in CLAIMS.items()}
    caption = "The rate of change of the moment over its saturation value, without the fundamental."
    blocks: list[Block] = [
        Plot("five-models", partial(models_figure, cases), caption),
        Table(
            ["Case", *MODEL_LABELS.values()],
            [
                [
                    case.label,
                    *(
                        f"{case.peak(m):.3f} ({round(case.delay_percent(m), 2) + 0.0:+.2f}%)"
                        for m in MODEL_LABELS
                    ),
                ]
                for case in cases
            ],
            "The peak as a multiple of the Langevin model's, and its delay as a share of the period (a "
            "lead is negative).",
        ),
        Table(
            ["The paper says", "Here"],
            [
                [claim, f"not at {'; '.join(at)}" if at else "holds in all four cases"]
                for claim, at in failing.items()
            ],
        ),
    ]
    broken = [claim for claim, at in failing.items() if at]
    finding = Finding("Five models: all that the paper says of them holds.", "good")
    if broken:
        finding = Finding(
            f"Five models: not in every case do we find, as the paper does: {'; '.join(broken)}.", "caution"
        )
    return Section("Five models", blocks, [finding])


def _scores_table(outcome: Outcome, seeds: int) -> Table:
    has_paper = bool(outcome.experiment.paper)
    rows = [
        [
            SCORE_LABELS[name],
            _number(score.median),
            f"{_number(score.low)} to {_number(score.high)}",
            *([score.paper, score.verdict] if has_paper else []),
        ]
        for name, score in outcome.scores.items()
    ]
    caption = f"Over {counted(seeds, 'seed')}." + (
        "" if has_paper else " The paper gives no figures for this."
    )
    return Table(["", "Median", "Range", *(["Paper", "Ours is"] if has_paper else [])], rows, caption)


def _number(value: float) -> str:
    return f"{value:.4f}" if value < 1 else f"{value:.2f}"


def _finding(outcome: Outcome, ideal: dict[str, Score]) -> Finding:
    """`ideal` are the scores of the coupled dictionary with an ideal H, at the same SNR."""
    experiment, scores = outcome.experiment, outcome.scores
    if experiment.model == "brown":
        brown, coupled = (each["predicted_nrmse_percent"].median for each in (scores, ideal))
        text = f"Brown alone: predictions err by {percent(brown)}, against {percent(coupled)} when coupled."
        if brown > _POOR_RATIO * coupled:
            return Finding(f"{text} The paper too finds it poor.", "good")
        return Finding(f"{text} The paper finds it poor, and we do not.", "caution")
    theirs = "the paper's results" if experiment.paper else "the paper's results for an ideal H"
    if short := [name for name, score in scores.items() if score.median > (ideal[name].limit or math.inf)]:
        return Finding(f"{experiment.title}: we FALL SHORT of {theirs} in {_named(short)}.", "caution")
    met = f"{experiment.title}: NRMSE and NWD agree with {theirs}."
    if behind := [name for name, score in scores.items() if score.median > (score.paper or math.inf)]:
        return Finding(f"{met} Our median is worse than the paper's figure in {_named(behind)}.")
    return Finding(met, "good")


def _named(scores: list[str]) -> str:
    kinds = {"nwd": "NWD", "transfer": "the error of H"}
    return " and ".join(dict.fromkeys(kinds.get(name.partition("_")[0], "NRMSE") for name in scores))


def _figures(outcome: Outcome) -> list[Plot]:
    fit, name = outcome.typical_fit, outcome.experiment.name
    if fit is None:
        return []
    from mpsctl.views.fitted import fitted_plots

    transfer = Plot(
        f"{name}-transfer", partial(transfer_figure, fit, fit.drives), "The fitted H, for the median seed."
    )
    if outcome.experiment.model == "brown":
        return [*fitted_plots(fit), transfer]
    caption = "The fitted weights, for the median seed. The truth is 20 nm, 60 nm and 6 kJ/m³."
    plots = [Plot(f"{name}-distributions", partial(distributions_figure, fit), caption), transfer]
    return plots + (fitted_plots(fit) if outcome.experiment.paper else [])
