"""Take a linear Fokker-Planck equation through the periods of a window, and read off its harmonics."""

import math
from typing import Protocol

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive, Window
from mps_analysis.errors import SolverError

# Fifth-order backward differences: (BDF_LEAD - step × A) w = Σ BDF_PAST[j] × (w of j + 1 steps ago).
BDF_LEAD = 137 / 60
BDF_PAST = np.array([5, -5, 10 / 3, -5 / 4, 1 / 5])
_END_SLOPE = np.array([-25 / 12, 4, -3, 4 / 3, -1 / 4])
_MAX_STEADY_ROUNDS = 80


class Stepper(Protocol):
    """Implicit steps for a batch of particles. A history is (5 states newest first, modes, particles)."""

    steps_per_period: int
    equilibrium: FloatArray  # (modes, particles), at zero field
    mirror: FloatArray  # (modes,): the sign that each mode takes when the field is reversed
    readout: FloatArray  # (modes,): m = readout @ state
    tolerance: float  # a period that changes the state by less than this has closed on itself

    def advance(self, history: FloatArray, field_t: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The history after one step to each field, and m (steps, particles). `history` is left as it is."""


def steps_needed(drive: Drive, xi_per_t: FloatArray, harmonics: IntArray) -> IntArray:
    """Steps a period that resolve the highest harmonic, the waveform and the fastest change of ξ."""
    phases = np.linspace(0, 2 * np.pi, 1025)
    slew_t_rad = np.abs(np.diff(drive.field_t(phases))).max() / phases[1]
    highest = max(int(np.max(harmonics)), len(drive.waveform.coefficients), 33)
    steps = np.maximum(15.5 * highest, 24 * slew_t_rad * xi_per_t)
    return 128 * np.ceil(steps / 128).astype(np.int64)


def signal_harmonics(moment: FloatArray, harmonics: IntArray) -> ComplexArray:
    """c_n of dm/dφ from m (steps + 1, particles), both ends of the period included."""
    steps = len(moment) - 1
    drift = np.outer(np.arange(steps) / steps, moment[-1] - moment[0])
    # A period that does not close has a kink where its ends meet. Euler-Maclaurin undoes its aliasing.
    kink = -_END_SLOPE @ (moment[:5] + moment[:-6:-1])
    orders = np.asarray(harmonics)
    return 1j * orders[:, None] * (np.fft.rfft(moment[:-1] - drift, axis=0)[orders] - kink / 12) / steps


def window_harmonics(stepper: Stepper, drive: Drive, window: Window, harmonics: IntArray) -> ComplexArray:
    """c_n as (harmonics, particles)."""
    steps = stepper.steps_per_period
    field_t = drive.field_t(2 * np.pi * np.arange(1, steps + 1) / steps)
    history = np.stack([stepper.equilibrium] * len(BDF_PAST))
    if window.kind != "steady":
        moment = _mean_of_kept_periods(stepper, history, field_t, window)
    elif drive.is_half_wave_symmetric:
        half = _periodic_moment(stepper, history, field_t[: steps // 2], stepper.mirror[:, None])
        moment = np.concatenate([half[:-1], -half])
    else:
        moment = _periodic_moment(stepper, history, field_t, np.ones((1, 1)))
    return signal_harmonics(moment, harmonics)


def require_physical(moment: FloatArray | float) -> None:
    """No mean moment can exceed saturation, so one that does shows a blow-up."""
    if not np.all(np.abs(moment) <= 1.001):
        raise SolverError("The solution blew up: the mean moment passed saturation.")


def _run(stepper: Stepper, history: FloatArray, field_t: FloatArray) -> tuple[FloatArray, FloatArray]:
    """As `advance`, but m begins with its value before the first step."""
    after, moment = stepper.advance(history, field_t)
    return after, np.vstack([stepper.readout @ history[0], moment])


def _mean_of_kept_periods(
    stepper: Stepper, history: FloatArray, field_t: FloatArray, window: Window
) -> FloatArray:
    if window.ramp_periods:
        ramp_t = np.tile(field_t, window.ramp_periods)
        ramp_t *= np.sin(math.pi / 2 * np.arange(1, len(ramp_t) + 1) / len(ramp_t)) ** 2
        history, _ = stepper.advance(history, ramp_t)
    total = np.zeros((len(field_t) + 1, history.shape[-1]))
    closed = False
    for period in range(window.skipped_periods + window.kept_periods):
        if not closed:
            after, moment = _run(stepper, history, field_t)
            closed = np.abs(after[0] - history[0]).max() < stepper.tolerance
            history = after
        if period >= window.skipped_periods:
            require_physical(moment)
            total += moment
    return total / window.kept_periods


def _periodic_moment(
    stepper: Stepper, history: FloatArray, field_t: FloatArray, signs: FloatArray
) -> FloatArray:
    """m on the orbit that `field_t` takes to `signs` × itself.

    Slow particles need thousands of periods to settle, so each round starts from the mix of all earlier
    rounds that closes best (Anderson's method).
    """
    ends: list[FloatArray] = []
    gaps: list[FloatArray] = []
    for _ in range(_MAX_STEADY_ROUNDS):
        after, moment = _run(stepper, history, field_t)
        end = signs * after
        gap = end[0] - history[0]
        # The first mode is the total probability. Were it lost, an empty state would pass for periodic.
        if not (np.isfinite(gap).all() and np.allclose(end[0, 0], 1)):
            break
        if np.abs(gap).max() < stepper.tolerance:
            require_physical(moment)
            return moment
        history = end
        if gaps:
            changes = np.transpose(np.array(gaps) - gap)  # (particles, modes, rounds)
            mix = np.linalg.pinv(changes, rcond=1e-12) @ -gap.T[:, :, None]
            history = end + np.einsum("rhmp,pr->hmp", np.array(ends) - end, mix[:, :, 0])
        ends.append(end)
        gaps.append(gap)
    raise SolverError("No periodic state was found. Use the window `third` or a burst instead of `steady`.")
