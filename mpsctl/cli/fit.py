"""`mpsctl fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpsctl.cli.analysis_options import with_fit_choices, with_selection
from mpsctl.cli.console import JsonFlag, note, print_json, print_table, progress_bars
from mpsctl.cli.fit_options import build_options
from mpsctl.cli.selection import selected_signals
from mpsctl.display.numbers import scaled

if TYPE_CHECKING:
    from mps_analysis.fitting import Fit


def register(app: typer.Typer) -> None:
    app.command()(fit)


@with_selection
@with_fit_choices
def fit(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Runs, harmonic tables or MDF files.")
    ],
    out: Annotated[Path, typer.Option(metavar="FIT", help="The fit file to write.")],
    choices: dict[str, Any],
    selection: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Fit particle weights and the transfer function, for each tracer apart.

    A run is fitted as its protocol asked, unless an option says otherwise.
    """
    from mpsctl.fileio.new_files import require_new
    from mpsctl.storage.fit_file import save_fits
    from mpsctl.workflows.fit import fit_tracers, with_sources

    require_new(out)
    options = build_options(inputs, **choices)
    signals = selected_signals(inputs, **selection)
    with progress_bars() as progress:
        fits = [with_sources(each, inputs) for each in fit_tracers(signals, options, progress=progress)]
    save_fits(fits, out)
    if as_json:
        worst = max(each.residual for each in fits)
        print_json({"residual": worst, "out": out, "fits": [fit_json(each) for each in fits]})
    else:
        for each in fits:
            show_fit(each)
    note(f"Wrote {out}.")


def _medians(fit: "Fit") -> dict[str, dict[str, dict[str, Any]]]:
    """By quantity and weighting, in the units that people read. None where the data say nothing."""
    from mps_analysis.fitting.sizes import QUANTITIES, WEIGHTINGS, size_distribution

    medians: dict[str, dict[str, dict[str, Any]]] = {}
    for quantity, (_, unit, factor) in QUANTITIES.items():
        for weighting in WEIGHTINGS:
            sizes = size_distribution(fit, quantity, weighting)
            medians.setdefault(quantity, {})[weighting] = {
                "median": None
                if quantity in fit.unseen_sizes or fit.is_underdetermined
                else scaled(sizes.median, factor),
                "interval": sizes.interval and [scaled(end, factor) for end in sizes.interval],
                "unit": unit,
            }
    return medians


def fit_json(fit: "Fit") -> dict[str, Any]:
    return {
        "tracer": fit.tracer,
        "residual": fit.residual,
        "residual_over_noise": fit.noise_ratio,
        "transfer": fit.options.transfer_name,
        "delay_us": scaled(fit.delay_s, 1e6),
        "method": fit.options.method,
        "model": fit.options.model,
        "medians": _medians(fit),
        "hidden_core_nm": scaled(fit.hidden_core_m, 1e9),
        "samples": [
            {
                "name": sample.name,
                "viscosity_mpa_s": scaled(sample.viscosity_pa_s, 1e3),
                "gain": sample.gain,
                "viscosity_ratio": sample.viscosity_ratio,
            }
            for sample in fit.samples
        ],
        "drives": [
            {
                "frequency_hz": drive.frequency_hz,
                "amplitude_mt": scaled(drive.amplitude_t, 1e3),
                "window": fit.window(drive).label,
                "harmonics": fit.harmonics(drive),
            }
            for drive in fit.drives
        ],
        "simulated": fit.simulated,
        "warnings": fit.warnings,
    }


def show_fit(fit: "Fit") -> None:
    from mps_analysis.fitting.sizes import QUANTITIES

    def cell(entry: dict[str, Any]) -> str:
        if entry["median"] is None:
            return "not fixed"
        return f"{entry['median']:.3g}" + (
            " ({:.3g} to {:.3g})".format(*entry["interval"]) if entry["interval"] else ""
        )

    noise = "" if fit.noise_ratio is None else f", {fit.noise_ratio:.3g} times the noise"
    delay = "" if fit.delay_s is None else f" ({fit.delay_s * 1e6:.3f} µs)"
    title, options = (fit.tracer or "Fit") + (" (simulated data)" if fit.simulated else ""), fit.options
    print(f"{title}: residual {fit.residual * 100:.3g}%{noise}.")
    print(f"Model {options.model}, transfer {options.transfer_name}{delay}, method {options.method}.\n")
    medians = _medians(fit)
    print_table(
        "Medians" + (" (95% interval)" if fit.options.draws else ""),
        ["", "by signal", "by number"],
        (
            [f"{name} ({unit})", cell(medians[key]["signal"]), cell(medians[key]["number"])]
            for key, (name, unit, _) in QUANTITIES.items()
        ),
    )
    if fit.hidden_core_m:
        print(f"Cores up to {fit.hidden_core_m * 1e9:g} nm give too little signal to be counted.\n")
    _show_samples(fit)
    print_table(
        "Drives",
        ["drive", "harmonics used", "highest", "window"],
        ([d.label, len(fit.harmonics(d)), fit.harmonics(d)[-1], fit.window(d).label] for d in fit.drives),
    )


def _show_samples(fit: "Fit") -> None:
    """Only what was fitted: a 1 that was merely assumed would read as a confirmation."""
    samples, columns = fit.samples, dict[str, list[Any]]()
    if any(sample.name for sample in samples):
        columns["name"] = [sample.name or None for sample in samples]
    columns["viscosity (mPa s)"] = [sample.viscosity_pa_s * 1e3 for sample in samples]
    if any(sample.gain != 1 for sample in samples):
        columns["gain"] = [f"{sample.gain:.4f}" for sample in samples]
    if any(sample.viscosity_ratio != 1 for sample in samples):
        columns["fitted / stated viscosity"] = [f"{sample.viscosity_ratio:.4f}" for sample in samples]
    print_table("Samples", list(columns), zip(*columns.values(), strict=True))
