"""The widest range in which each quantity means anything. Beyond it a solver overflows, or never ends."""

from mps_analysis.errors import InputError, Remark

# The least and the most in the unit that people read, that unit, and its size in SI.
_RANGES = {
    "drive frequency": (1e-9, 1e12, "Hz", 1),
    "drive amplitude": (1e-12, 1e7, "mT", 1e-3),
    "offset field": (-1e7, 1e7, "mT", 1e-3),
    "viscosity": (1e-12, 1e100, "mPa s", 1e-3),
    "temperature": (1e-3, 1e6, "K", 1),
    "core diameter": (1e-2, 1e6, "nm", 1e-9),
    "hydrodynamic diameter": (1e-2, 1e12, "nm", 1e-9),
    "saturation magnetisation": (1e-6, 1e6, "kA/m", 1e3),
    "damping": (1e-6, 1e6, "", 1),
    "gyromagnetic ratio": (1e3, 1e18, "rad/(s T)", 1),
    "number of periods": (0, 1e6, "", 1),
    "highest harmonic": (1, 1e6, "", 1),
}


def require_plausible(quantity: str, *values_si: float) -> None:
    least, most, unit, size = _RANGES[quantity]
    for value in values_si:
        if not least * size <= value <= most * size:
            # A whole number can be too large for a float.
            shown = f"{min(value, 1e308) / size:g} {unit}".strip()
            text = f"The {quantity} is {shown}, but must be from {least:g} to {f'{most:g} {unit}'.strip()}."
            raise InputError(Remark(text, "implausible"))
