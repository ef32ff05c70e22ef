"""Why the current differs from burst to burst: mains hum, or scatter of the amplifier's own."""

import math

import numpy as np
from numpy.typing import NDArray

from mps_hardware.current import read_current
from mps_hardware.errors import RigFault
from mps_hardware.plan import BurstPlan, build_burst
from mps_hardware.rig import Rig
from mps_hardware.safety import SafeDaq

HUM_ADVICE = (
    "Lift the amplifier's ground, use its balanced input, or turn its gain down so that the drive needs more "
    "volts. A drive whose harmonics miss those of the mains is spared."
)
IDLE_ADVICE = (
    "Adjust the probe's zero and the amplifier's offset, and look for hum with the set-up check's “survey”."
)
SCATTER_ADVICE = "Look for a loose lead or a limiting amplifier, or let the coil rest longer between bursts."


def silent_current_a(rig: Rig, daq: SafeDaq, plan: BurstPlan) -> NDArray[np.float64]:
    """The size of each term in a burst of zeros: the hum, just as this drive's bursts meet it."""
    silent = build_burst(rig, plan, 0 * plan.series_a, rig.amperes_per_volt(plan.frequencies_hz))
    range_v = daq.current_range_v(plan)
    return np.abs(read_current(rig, plan, daq.play(silent, {"current": range_v})["current"]).series_a)


def causes(scatter: float, hum: float) -> str:
    """`scatter` is all that a burst's fundamental differs from the mean by, `hum` included."""
    rest = math.sqrt(max(scatter**2 - hum**2, 0))
    parts = {f"mains hum makes up {hum:.2%} of the current": hum, f"bursts scatter by {rest:.2%}": rest}
    return ", and ".join(text for text, size in parts.items() if size > max(hum, rest) / 3)


def unsteady(rig: Rig, plan: BurstPlan, scatter: float, hum: float) -> RigFault:
    advice = HUM_ADVICE if hum > scatter / 2 else SCATTER_ADVICE
    return RigFault(
        f"Drive {plan.request.label}: the current is not steady: {causes(scatter, hum)}, and "
        f"tolerances.scatter allows {rig.tolerances.scatter:.2%}. {advice}"
    )
