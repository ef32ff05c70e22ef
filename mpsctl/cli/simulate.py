"""`mpsctl simulate`: the harmonics of one particle."""

from itertools import product
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpsctl.cli.console import JsonFlag, print_json, print_table, signal_json
from mpsctl.cli.model_options import (
    WINDOW_HELP,
    OffsetOption,
    WaveformOption,
    model_choices,
    parse_waveform,
    parse_window,
    with_model_options,
)

if TYPE_CHECKING:
    from mps_analysis.signal import Signal


def register(app: typer.Typer) -> None:
    app.command()(simulate)


@with_model_options
def simulate(
    core_nm: Annotated[float, typer.Option(help="The core diameter.")],
    hydro_nm: Annotated[float, typer.Option(help="The hydrodynamic diameter.")],
    anisotropy_kj_m3: Annotated[float, typer.Option(help="The uniaxial anisotropy K.")],
    viscosity_mpa_s: Annotated[list[float], typer.Option(help="May repeat. inf means immobilised.")],
    amplitude_mt: Annotated[list[float], typer.Option(help="The peak field. May repeat.")],
    frequency_hz: Annotated[list[float], typer.Option(help="May repeat.")],
    physics: dict[str, Any],
    temperature_k: float = 298.5,
    window: Annotated[str, typer.Option(metavar="PERIODS", help=WINDOW_HELP)] = "third",
    waveform: WaveformOption = "sine",
    offset_mt: OffsetOption = 0.0,
    highest_harmonic: Annotated[int, typer.Option(help="Up to 513.")] = 33,
    as_json: JsonFlag = False,
) -> None:
    """Solve one particle: the harmonics c_n of dm/dφ, with m its moment over Ms Vc."""
    from mps_analysis.drive import Drive
    from mps_analysis.simulation import simulate as simulate_particle

    choices, shape, periods = model_choices(physics), parse_waveform(waveform), parse_window(window)
    drives = [Drive(f, b * 1e-3, offset_mt * 1e-3, shape) for f, b in product(frequency_hz, amplitude_mt)]
    signals = [
        simulate_particle(
            core_m=core_nm * 1e-9,
            hydro_m=hydro_nm * 1e-9,
            anisotropy_j_m3=anisotropy_kj_m3 * 1e3,
            viscosity_pa_s=viscosity * 1e-3,
            drive=drive,
            temperature_k=temperature_k,
            window=periods,
            highest_harmonic=highest_harmonic,
            **choices,
        )
        for drive, viscosity in product(drives, viscosity_mpa_s)
    ]
    model = choices.get("model", "coupled")
    if as_json:
        print_json({"model": model, "window": periods.label, "signals": [signal_json(s) for s in signals]})
        return
    for signal in signals:
        _show(signal, f"{temperature_k:g} K, model {model}, window {periods.label}")


def _show(signal: "Signal", setting: str) -> None:
    import numpy as np

    values = signal.values
    columns = signal.harmonics, values.real, values.imag, np.abs(values), np.angle(values, deg=True)
    print_table(
        f"Simulated: {signal.label}, {setting}",
        ["harmonic", "real", "imag", "magnitude", "phase (°)"],
        zip(*(column.tolist() for column in columns), strict=True),
    )
