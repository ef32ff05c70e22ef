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
    context: typer.Context,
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
    highest_harmonic: Annotated[
        int, typer.Option(help="Up to 513. With two drives the default counts in the faster.")
    ] = 33,
    cross_offset_mt: Annotated[float | None, typer.Option(help="A static field across the drive.")] = None,
    cross_amplitude_mt: Annotated[
        float | None, typer.Option(help="A second drive, across the first.")
    ] = None,
    cross_frequency_hz: Annotated[float | None, typer.Option(help="Of that drive.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Solve one particle: the harmonics c_n of dm/dφ, with m its moment over Ms Vc.

    With a field across the drive it gives the steady state, and harmonics count in the common period.
    """
    from mps_analysis import simulation
    from mps_analysis.drive import STEADY, Drive
    from mps_analysis.errors import InputError
    from mps_analysis.models.turning.field import TurningField
    from mpsctl.views.signals import particle_view, turning_view

    def is_given(name: str) -> bool:
        return getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"

    choices, shape, periods = model_choices(physics), parse_waveform(waveform), parse_window(window)
    drives = [Drive(f, b * 1e-3, offset_mt * 1e-3, shape) for f, b in product(frequency_hz, amplitude_mt)]
    particle = {
        "core_m": core_nm * 1e-9,
        "hydro_m": hydro_nm * 1e-9,
        "anisotropy_j_m3": anisotropy_kj_m3 * 1e3,
    }
    cases: list[tuple[Drive, dict[str, Any]]] = [
        (drive, particle | {"viscosity_pa_s": viscosity * 1e-3, "temperature_k": temperature_k})
        for drive, viscosity in product(drives, viscosity_mpa_s)
    ]
    if (cross_offset_mt, cross_amplitude_mt, cross_frequency_hz) == (None, None, None):
        signals = [
            simulation.simulate(
                drive=drive, window=periods, highest_harmonic=highest_harmonic, **case, **choices
            )
            for drive, case in cases
        ]
        show(particle_view(signals, choices.get("model", "coupled"), periods.label), as_json)
        return
    if choices.pop("model", "coupled") != "coupled" or (is_given("window") and periods != STEADY):
        raise InputError("A field across the drive needs the model coupled and the window steady.")
    cross = (cross_offset_mt or 0) * 1e-3, (cross_amplitude_mt or 0) * 1e-3, cross_frequency_hz or 0
    highest = highest_harmonic if is_given("highest_harmonic") else None
    fields = [TurningField(drive, *cross) for drive, _ in cases]
    pairs = [
        simulation.simulate_turning(field=field, highest_harmonic=highest, **case, **choices)
        for field, (_, case) in zip(fields, cases, strict=True)
    ]
    show(turning_view(fields, pairs), as_json)
