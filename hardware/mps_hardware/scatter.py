"""How far above its last bursts a drive's next one may lie."""

import math
from collections import deque

from scipy.special import stdtrit

_KEPT_CHANGES = 60
_SAME_VOLTS = 0.02  # An amplifier compresses, so only bursts of one size can be compared.
_RISK = 1e-5
_LEAST_HEADROOM = 0.003
_DEVIATIONS = 5
_FORGETTING = 0.25


class Scatter:
    """Follows the amperes per volt of one term of a drive."""

    def __init__(self) -> None:
        # It rises at once and falls slowly, so that one low burst does not make room for the next.
        self.amperes_per_volt = 0.0
        self.last_amperes_per_volt = self._last_v = 0.0
        self._changes: deque[float] = deque(maxlen=_KEPT_CHANGES)

    def note(self, volts: float, amperes: float, *, follows: bool) -> None:
        """`follows` says that nothing has come between this burst and the last one noted."""
        measured, kept = amperes / volts, 0.0
        if follows and self.last_amperes_per_volt and abs(volts - self._last_v) < _SAME_VOLTS * volts:
            self._changes.append(measured / self.last_amperes_per_volt - 1)
            kept = self.amperes_per_volt + _FORGETTING * (measured - self.amperes_per_volt)
        self.amperes_per_volt = max(measured, kept)
        self.last_amperes_per_volt, self._last_v = measured, volts

    def headroom(self, unmeasured: float) -> float:
        """As a share of the current. It falls from `unmeasured` as the changes become known."""
        if not self._changes:
            return unmeasured
        rms = math.hypot(*self._changes) / math.sqrt(len(self._changes))
        # Student's t. Neighbouring changes share a burst, which costs a third of the degrees of freedom.
        measured = rms * float(stdtrit(2 / 3 * len(self._changes), 1 - _RISK))
        return max(min(measured, unmeasured), _DEVIATIONS * rms, _LEAST_HEADROOM)
