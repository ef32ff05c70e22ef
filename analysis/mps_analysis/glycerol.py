"""Viscosity of glycerol-water mixtures, after Cheng, Ind. Eng. Chem. Res. 47 (2008) 3285."""

import math

from mps_analysis.errors import InputError

LIQUID_RANGE_K = _FREEZING_K, _BOILING_K = 273.15, 373.15
# Volumes are those pipetted at the bench, so the mixture stays the same when it is warmed later.
_PIPETTING_C = 25.0
_GLYCEROL_KG_M3 = 1277 - 0.654 * _PIPETTING_C
_WATER_KG_M3 = 1000 * (1 - abs((_PIPETTING_C - 4) / 622) ** 1.7)


def glycerol_viscosity_pa_s(glycerol_vol_percent: float, temperature_k: float) -> float:
    """The share is glycerol's part of the volumes before mixing."""
    if not 0 <= glycerol_vol_percent <= 100:
        raise InputError(f"The glycerol share is {glycerol_vol_percent:g}%, but must be from 0 to 100%.")
    if not _FREEZING_K <= temperature_k <= _BOILING_K:
        raise InputError(
            f"The temperature is {temperature_k:g} K, but the viscosity of glycerol mixtures is known "
            f"from {_FREEZING_K} to {_BOILING_K} K only. Give it in kelvin."
        )
    celsius = temperature_k - _FREEZING_K
    glycerol_mass = _GLYCEROL_KG_M3 * glycerol_vol_percent
    share = glycerol_mass / (glycerol_mass + _WATER_KG_M3 * (100 - glycerol_vol_percent))
    water_mpa_s = 1.790 * math.exp((-1230 - celsius) * celsius / (36100 + 360 * celsius))
    glycerol_mpa_s = 12100 * math.exp((-1233 + celsius) * celsius / (9900 + 70 * celsius))
    a = 0.705 - 0.0017 * celsius
    b = (4.9 + 0.036 * celsius) * a**2.5
    water_weight = 1 - share + a * b * share * (1 - share) / (a * share + b * (1 - share))
    return 1e-3 * math.exp(
        water_weight * math.log(water_mpa_s) + (1 - water_weight) * math.log(glycerol_mpa_s)
    )


def mixture_vol_percent(viscosity_pa_s: float, temperature_k: float) -> float | None:
    """The share that is this viscous, or None where no liquid mixture is. Within 1% of water is water."""
    from scipy.optimize import brentq

    if not _FREEZING_K <= temperature_k <= _BOILING_K:
        return None
    water, glycerol = (glycerol_viscosity_pa_s(percent, temperature_k) for percent in (0, 100))
    if not 0.99 * water <= viscosity_pa_s <= glycerol:
        return None
    target = viscosity_pa_s if viscosity_pa_s > 1.01 * water else water
    return float(brentq(lambda percent: glycerol_viscosity_pa_s(percent, temperature_k) - target, 0, 100))
