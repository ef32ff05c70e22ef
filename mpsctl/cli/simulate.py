"""`mpsctl simulate`: the harmonics of one particle."""

from itertools import product
from typing import Annotated, Any

import typer

from mpsctl.cli.console import show
from mpsctl.cli.model_options import (
    WINDOW_HELP,
    OffsetOption,
    WaveformOption,
    model_choices,
    parse_waveform,
    parse_window,
    with_model_options,
)
from mpsctl.cli.options import JsonFlag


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
    from mpsctl.views.signals import particle_view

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
    show(particle_view(signals, choices.get("model", "coupled"), periods.label), as_json)
