"""The protocol of the paper's viscosity study, for the simulated tracers."""

from mps_analysis.particles import DEFAULT_TEMPERATURE_K
from mpsctl.protocol import Analysis, DriveGrid, Protocol, Sample
from mpsctl.rigs.simulated_tracer import load_tracer

_VISCOSITIES_MPA_S = {
    "water": 0.89,
    "glycerol-15": 1.45,
    "glycerol-25": 2.08,
    "glycerol-36": 3.32,
    "glycerol-53": 8.31,
    "glycerol-63": 15.33,
}


def paper_protocol(tracer: str = "perimag-like") -> Protocol:
    shared = {
        "tracer": tracer,
        "temperature_k": DEFAULT_TEMPERATURE_K,
        "iron_mg": load_tracer(tracer).iron_mg,
    }
    return Protocol(
        name=f"{tracer} at six viscosities",
        drive=DriveGrid(frequencies_hz=(250, 1000, 2000), amplitudes_mt=(10, 15)),
        analysis=Analysis(predict_viscosities_mpa_s=(5.0,)),
        samples=tuple(
            Sample.model_validate(shared | {"name": name, "viscosity_mpa_s": viscosity_mpa_s})
            for name, viscosity_mpa_s in _VISCOSITIES_MPA_S.items()
        ),
    )
