"""`mpsctl predict`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpsctl.cli.console import JsonFlag, note, print_json, print_table, signal_json, warn

if TYPE_CHECKING:
    from mps_analysis.fitting import Fit
    from mps_analysis.signal import Signal

Numbers = list[float] | None


def register(app: typer.Typer) -> None:
    app.command()(predict)


def predict(
    fit_file: Annotated[Path, typer.Argument(metavar="FIT", help="A file that `mpsctl fit` wrote.")],
    viscosity_mpa_s: Annotated[Numbers, typer.Option(help="inf means an immobilised sample.")] = None,
    glycerol_vol_percent: Annotated[
        Numbers, typer.Option(help="Its viscosity follows the temperature.")
    ] = None,
    frequency_hz: Annotated[
        Numbers, typer.Option(help="A new one needs a constrained transfer function.")
    ] = None,
    amplitude_mt: Annotated[
        Numbers, typer.Option(help="A new one needs a constrained transfer function.")
    ] = None,
    temperature_k: Annotated[
        Numbers, typer.Option(help="Ms, K and the transfer function stay as fitted.")
    ] = None,
    iron_mg: Annotated[float | None, typer.Option(help="Default: that of the fitted samples.")] = None,
    tracer: Annotated[str | None, typer.Option(help="Default: every tracer in the file.")] = None,
    out: Annotated[Path | None, typer.Option(help="Also write the signals as a harmonic table.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Predict signals from a fit, with 95% intervals.

    The first five options repeat. One that is left out means every fitted value.
    """
    from mpsctl.exchange.table import write_table
    from mpsctl.fileio.new_files import require_new
    from mpsctl.storage.fit_file import load_fit, load_fits
    from mpsctl.workflows.fit import predict_signals

    if out:
        require_new(out)
    predictions = [
        (signal, _intervals(fit, signal))
        for fit in (load_fits(fit_file) if tracer is None else [load_fit(fit_file, tracer)])
        for signal in predict_signals(
            fit,
            viscosities_pa_s=[value * 1e-3 for value in viscosity_mpa_s or ()],
            glycerol_vol_percents=glycerol_vol_percent or (),
            frequencies_hz=frequency_hz or (),
            amplitudes_t=[value * 1e-3 for value in amplitude_mt or ()],
            temperatures_k=temperature_k or (),
            iron_kg=None if iron_mg is None else iron_mg * 1e-6,
        )
    ]
    for text in dict.fromkeys(text for signal, _ in predictions for text in signal.warnings):
        warn(text)
    if out:
        write_table([signal for signal, _ in predictions], out)
        note(f"Wrote {out}.")
    if as_json:
        print_json({"signals": [signal_json(signal) | intervals for signal, intervals in predictions]})
        return
    for signal, intervals in predictions:
        _show(signal, intervals)
    if any(intervals["amplitude_interval"] is not None for _, intervals in predictions):
        print("Intervals hold 95% of the noise-free signals of freshly made samples.")


def _intervals(fit: "Fit", signal: "Signal") -> dict[str, Any]:
    """Each is (harmonics, 2), or None for a fit without draws."""
    import numpy as np

    from mps_analysis.fitting import interval
    from mps_analysis.fitting.observations import viscosity_of

    draws = fit.predict_draws(
        viscosity_of(signal), signal.drive, signal.temperature_k, iron_kg=signal.iron_kg
    )
    quantities = {
        "real_interval": draws.real,
        "imag_interval": draws.imag,
        "amplitude_interval": 2 * np.abs(draws),
        "phase_interval_deg": np.degrees(np.angle(signal.values) + np.angle(draws * signal.values.conj())),
    }
    return {
        name: np.transpose(interval(values)) if len(draws) else None for name, values in quantities.items()
    }


def _show(signal: "Signal", intervals: dict[str, Any]) -> None:
    import numpy as np

    def span(name: str, place: int, style: str) -> str | None:
        ends = intervals[name]
        return None if ends is None else f"{ends[place, 0]:{style}} to {ends[place, 1]:{style}}"

    facts = [
        signal.tracer,
        signal.label,
        f"{signal.temperature_k:g} K",
        signal.glycerol_vol_percent is not None and f"{signal.glycerol_vol_percent:g}% glycerol",
        signal.iron_kg and f"{signal.iron_kg * 1e6:g} mg of iron",
        signal.simulated and "from simulated data",
    ]
    print_table(
        ", ".join(str(fact) for fact in facts if fact),
        ["harmonic", f"peak ({signal.unit})", "95% interval", "phase (°)", "95% interval"],
        (
            [
                n,
                f"{2 * abs(value):.4e}",
                span("amplitude_interval", i, ".4e"),
                f"{np.degrees(np.angle(value)):.2f}",
                span("phase_interval_deg", i, ".2f"),
            ]
            for i, (n, value) in enumerate(zip(signal.harmonics, signal.values, strict=True))
        ),
    )
