"""The particle models. A new one is a module with a `solve` like that of langevin.py, and a line here."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Model:
    module: str  # Imported on first use: reading a cached table should not have to load the compiler.
    feels_viscosity: bool
    feels_anisotropy: bool
    sources: tuple[str, ...] = ("**/*.py",)  # Within this folder. A change in them outdates cached tables.
    is_two_well: bool = False  # Then that reduction's limits hold.


def _two_well(*, feels_viscosity: bool) -> Model:
    return Model(
        module=f"{__package__}.two_well.periodic",
        feels_viscosity=feels_viscosity,
        feels_anisotropy=True,
        sources=("two_well/*.py",),
        is_two_well=True,
    )


MODELS = {
    "coupled": _two_well(feels_viscosity=True),
    "coupled-full": Model(module=f"{__package__}.full", feels_viscosity=True, feels_anisotropy=True),
    "langevin": Model(module=f"{__package__}.langevin", feels_viscosity=False, feels_anisotropy=False),
    "brown": Model(module=f"{__package__}.brown", feels_viscosity=True, feels_anisotropy=False),
    "neel-aligned": Model(module=f"{__package__}.neel_aligned", feels_viscosity=False, feels_anisotropy=True),
    "neel-blocked": _two_well(feels_viscosity=False),
}
