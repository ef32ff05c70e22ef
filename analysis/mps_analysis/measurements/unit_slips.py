"""Values that are probably in another unit. A thousand times off, they still fit, with other sizes."""

import math
from collections.abc import Sequence

from mps_analysis.drive import Drive
from mps_analysis.errors import Remark
from mps_analysis.signal import Signal

_THINNEST_PA_S, _THICK_PA_S = 0.1e-3, 0.3
_SLOWEST_HZ, _WEAKEST_T, _STRONGEST_T = 20.0, 0.2e-3, 1.0


def unit_doubts(signals: Sequence[Signal]) -> list[str]:
    """The drive of a run was really played, so it is beyond doubt."""
    viscosities = [(signal.viscosity_pa_s, signal.glycerol_vol_percent) for signal in signals]
    # A susceptibility spectrum has no overtones, and may well be that weak and slow.
    drives = [s.drive for s in signals if not s.periods_averaged and s.values[s.harmonics > 1].any()]
    return viscosity_doubts(viscosities) + drive_doubts(drives)


def viscosity_doubts(samples: Sequence[tuple[float | None, float | None]]) -> list[str]:
    """Of each sample's viscosity in Pa s, and the glycerol share that it may come from."""
    thinnest_pa_s, share = min(samples, key=lambda each: each[0] or math.inf, default=(None, None))
    if share is not None or not thinnest_pa_s or _THINNEST_PA_S <= thinnest_pa_s <= _THICK_PA_S:
        return []
    if math.isinf(thinnest_pa_s):
        return []
    asking = (
        f"Is the viscosity's unit right? The thinnest sample has {thinnest_pa_s * 1e3:g} mPa s, and water "
        "has 0.89."
    )
    if thinnest_pa_s < _THINNEST_PA_S:
        return [Remark(f"{asking} Were the values given in Pa s?", "unit")]
    advice = "If they are right, state them as glycerol_vol_percent, or add a thinner sample."
    return [Remark(f"{asking} Were the values given in µPa s? {advice}", "unit")]


def drive_doubts(drives: Sequence[Drive]) -> list[str]:
    doubts = []
    if (fastest_hz := max((drive.frequency_hz for drive in drives), default=math.inf)) < _SLOWEST_HZ:
        doubts.append(f"Is the frequency's unit right? No drive is above {fastest_hz:g} Hz. Was it kHz?")
    if drives and not _WEAKEST_T < (strongest_t := max(drive.amplitude_t for drive in drives)) < _STRONGEST_T:
        other = "T, as no overtones would show" if strongest_t < _STRONGEST_T else "µT or A/m"
        doubts.append(
            f"Is the amplitude's unit right? The strongest drive has {strongest_t * 1e3:g} mT. Was it "
            f"{other}?"
        )
    return [Remark(text, "unit") for text in doubts]
