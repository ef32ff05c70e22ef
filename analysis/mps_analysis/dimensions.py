"""Each condition's unit, and when it counts as outside the range that was measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

MU0 = 4e-7 * math.pi  # In T m/A.


@dataclass(frozen=True)
class Dimension:
    """What a fit has a range of. A value within `share` or `margin` of that range still counts as in it."""

    unit: str
    factor: float  # From SI to `unit`.
    share: float = 0.0
    margin: float = 0.0

    def is_outside(self, value: float, fitted: Sequence[float]) -> bool:
        nearest = min(max(value, min(fitted)), max(fitted))
        return not math.isclose(value, nearest, rel_tol=self.share, abs_tol=self.margin)

    def label(self, *values: float) -> str:
        """Of one value, or of the range of several."""
        ends = [float(f"{end * self.factor:.4g}") for end in (min(values), max(values))]
        return f"{' to '.join(f'{end:g}' for end in dict.fromkeys(ends))} {self.unit}"


# A mixed or an estimated viscosity, a bench's thermometer and a generator are no better than this.
VISCOSITY = Dimension("mPa s", 1e3, share=0.03)
TEMPERATURE = Dimension("K", 1, margin=1.0)
FREQUENCY = Dimension("Hz", 1, share=0.01)
AMPLITUDE = Dimension("mT", 1e3, share=0.01)
OFFSET = Dimension("mT of offset", 1e3, share=0.01)
