"""Harmonics of a recording that is not locked to its drive, such as an oscilloscope trace."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import scipy

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.errors import InputError
from mps_analysis.recordings import one_period
from mps_analysis.recordings.bursts import refer_to_field

FieldKind: TypeAlias = Literal["current", "derivative"]

FEWEST_PERIODS = 1.5
# The share of the field channel's power that may be other than a steady periodic wave.
_UNSTEADY_LIMIT = 0.2
_MOST_SHOT_SPREAD = 0.05
_FIELD_HARMONICS = 9
_BLOCK = 1024
_NOISE_BINS = 24
_LEAD_OF_A_MOMENT_DEG, _PHASE_OF_A_RATE_DEG = (25, 95), (-85, 5)
# From one odd harmonic to the next. Particles that follow their field promptly are rich in overtones.
_LAGGING_DEG, _PROMPT_DEG, _LEAST_PROMPT_STEP = (-90, 10), (-45, 5), 0.1
# The size of the overtones, over the fundamental's. A channel between these may be the field or the signal.
_OF_A_SINE, _OF_A_SIGNAL = 0.03, 0.06


@dataclass(frozen=True, eq=False)
class TraceSpectrum:
    """Harmonics 1, 2, ... of both channels, as 2 Re Σ c_n exp(i n φ).

    φ = 0 is the rising zero crossing of the field channel's fundamental.
    """

    frequency_hz: float
    signal: ComplexArray
    noise: FloatArray
    field: ComplexArray
    unsteady_share: float = 0.0
    wander_rad: float = 0.0  # How far the field's phase strays from a steady one, rms.
    mean_field: float = 0.0
    deviations: ComplexArray | None = None  # (shots, harmonics): each one's signal less the mean.
    is_loop: bool = False  # It is exactly one period, which leaves nothing to tell the noise by.

    @property
    def harmonics(self) -> IntArray:
        return np.arange(1, len(self.signal) + 1)

    def up_to(self, highest: int) -> "TraceSpectrum":
        deviations = None if self.deviations is None else self.deviations[:, :highest]
        cut = replace(self, signal=self.signal[:highest], noise=self.noise[:highest], deviations=deviations)
        return replace(cut, field=self.field[:highest])

    def times(self, factors: np.ndarray | float) -> "TraceSpectrum":
        deviations = None if self.deviations is None else self.deviations * factors
        return replace(
            self, signal=self.signal * factors, noise=self.noise * np.abs(factors), deviations=deviations
        )

    def referred_to_field(self, kind: FieldKind) -> "TraceSpectrum":
        """Integrate a field channel that holds dB/dt, and move φ = 0 to the field's own zero crossing."""
        if kind == "current":
            return self
        quarter_on = 1j ** (self.harmonics % 4)
        return replace(self.times(quarter_on), field=self.field * quarter_on / (1j * self.harmonics))


def mean_of(shots: Sequence[TraceSpectrum]) -> TraceSpectrum:
    """Each is referred to its own field, so they need not align."""
    if len(shots) == 1:
        return shots[0]
    shots = [shot.up_to(min(len(each.signal) for each in shots)) for shot in shots]
    signals = np.array([shot.signal for shot in shots])
    for name, sizes in (
        ("frequency", [shot.frequency_hz for shot in shots]),
        ("field", [abs(shot.field[0]) for shot in shots]),
    ):
        if (spread := np.ptp(sizes) / np.mean(sizes)) > _MOST_SHOT_SPREAD:
            raise InputError(f"its {len(shots)} shots differ by {spread:.0%} in {name}. Choose one “shot”.")
    return TraceSpectrum(
        frequency_hz=float(np.mean([shot.frequency_hz for shot in shots])),
        signal=signals.mean(axis=0),
        noise=np.linalg.norm([shot.noise for shot in shots], axis=0) / len(shots),
        field=np.mean([shot.field for shot in shots], axis=0),
        unsteady_share=max(shot.unsteady_share for shot in shots),
        wander_rad=float(np.sqrt(np.mean([shot.wander_rad**2 for shot in shots]))),
        mean_field=float(np.mean([shot.mean_field for shot in shots])),
        deviations=signals - signals.mean(axis=0),
        is_loop=all(shot.is_loop for shot in shots),
    )


def analyse_loop(
    signal: FloatArray, field: FloatArray, sample_rate_hz: float, highest: int, stated_hz: float | None = None
) -> TraceSpectrum:
    """Of one period, with or without its closing point. By `stated_hz`, it may end between two samples."""
    if one_period.ends_on_its_start(field):
        signal, field = signal[:-1], field[:-1]
    cycles, highest = 1 / len(field), min(highest, (len(field) - 1) // 2)
    if stated_hz and abs(sample_rate_hz / stated_hz - len(field)) < 1.5:
        # A header may round the frequency, and then the field fits it clearly worse.
        whole, stated = (fit_harmonics(field, c, 3)[1].var() for c in (cycles, stated_hz / sample_rate_hz))
        cycles = stated_hz / sample_rate_hz if stated < 2 * whole else cycles
    missing_steps, cause = abs(1 / cycles - len(field)), ""
    if missing_steps < 1e-6 and (periods := one_period.periods_of_a_sine(field)):
        cause = f"the field holds {periods:.3g} periods"
    for name, samples in (("field", field), ("signal", signal)):
        gap = one_period.gap_at_the_seam(samples)
        if not cause and gap * np.ptp(samples) > 1.5 * missing_steps * np.abs(np.diff(samples)).max():
            cause = f"the {name} ends {gap:.0%} of its swing away from its start"
    if cause:
        raise InputError(
            f"the loop does not close: {cause}. A loop must be exactly one steady period, in even steps of "
            f"time, and any other trace at least {FEWEST_PERIODS} periods. Check also which column is the "
            "field."
        )
    of_signal, of_field = (fit_harmonics(each, cycles, highest)[0] for each in (signal, field))
    return TraceSpectrum(
        frequency_hz=sample_rate_hz * cycles,
        signal=refer_to_field(of_signal, of_field[0]),
        noise=np.zeros(highest),
        field=refer_to_field(of_field, of_field[0]),
        mean_field=float(field.mean()),
        is_loop=True,
    )


def analyse(
    signal: FloatArray, field: FloatArray, sample_rate_hz: float, highest: int, stated_hz: float | None = None
) -> TraceSpectrum:
    """Find the drive in `field` and fit both channels at its harmonics, as far as the sample rate allows."""
    if (
        _is_plainly_one_period(field)
        or (cycles := find_cycles_per_sample(field)) * len(field) < FEWEST_PERIODS
    ):
        return analyse_loop(signal, field, sample_rate_hz, highest, stated_hz)
    highest = min(highest, _highest_resolved(cycles, len(field)))
    if highest < 3:
        raise InputError(
            f"a drive period has {1 / cycles:.1f} samples, but the third harmonic needs more than 6. "
            "Record at a higher rate, and check which column is the field."
        )
    field_harmonics, field_residual = fit_harmonics(field, cycles, highest)
    unsteady_share = float(field_residual.var() / field.var())
    if unsteady_share > _UNSTEADY_LIMIT:
        raise InputError(
            f"the field channel is no steady periodic wave: {unsteady_share:.0%} of its power is not, and "
            f"the limit is {_UNSTEADY_LIMIT:.0%}. Check which column is the field, and cut off ramps and "
            "pauses with the times “from” and “to”."
        )
    signal_harmonics, residual = fit_harmonics(signal, cycles, highest)
    return TraceSpectrum(
        frequency_hz=cycles * sample_rate_hz,
        signal=refer_to_field(signal_harmonics, field_harmonics[0]),
        noise=_noise(residual, cycles, highest),
        field=refer_to_field(field_harmonics, field_harmonics[0]),
        unsteady_share=unsteady_share,
        wander_rad=_wander_rad(field - field_residual, field_residual, cycles),
    )


def _is_plainly_one_period(field: FloatArray) -> bool:
    """It spares a loop the search for its frequency."""
    if not 16 <= len(field) <= 100_000:
        return False
    sizes = np.abs(np.fft.rfft(field - field.mean()))
    return bool(sizes[1] > 3 * sizes[2:].max())


def find_field_and_signal(waves: Sequence[FloatArray], field: int | None = None) -> tuple[int, int] | None:
    """Their places, if only one wave is a sine and only one other follows it, with clear overtones."""
    if field is None:
        sines = [at for at, wave in enumerate(waves) if _is_sine(wave)]
        if len(sines) != 1:
            return None
        (field,), least = sines, _OF_A_SIGNAL
    else:
        least = 0
    if not np.ptp(waves[field]) or len(waves[field]) < 16:
        return None
    cycles = find_cycles_per_sample(waves[field])
    shares = {at: _overtone_share(wave, cycles) for at, wave in enumerate(waves) if at != field}
    following = {at: share for at, share in shares.items() if share is not None}
    if len(following) != 1 or min(following.values()) < least:
        return None
    return field, next(iter(following))


def _is_sine(wave: FloatArray) -> bool:
    with suppress(InputError):
        cycles = find_cycles_per_sample(wave)
        share = _overtone_share(wave, cycles)
        is_steady = share is not None and fit_harmonics(wave, cycles, 1)[1].var() < 0.05 * wave.var()
        return bool(is_steady and (share or 0) < _OF_A_SINE)
    return False


def _overtone_share(wave: FloatArray, cycles: float) -> float | None:
    """None if no harmonic of that frequency stands out from the noise."""
    highest = min(_FIELD_HARMONICS, _highest_resolved(cycles, len(wave)))
    if cycles * len(wave) < FEWEST_PERIODS or highest < 3 or not np.ptp(wave):
        return None
    values, residual = fit_harmonics(wave, cycles, highest)
    sizes = np.where(np.abs(values) > 5 * _noise(residual, cycles, highest), np.abs(values), 0)
    return float(np.linalg.norm(sizes[1:]) / max(sizes[0], 1e-9 * sizes.max())) if sizes.any() else None


def _wander_rad(steady: FloatArray, residual: FloatArray, cycles: float) -> float:
    """From the shift that best explains each stretch's residual, less what noise alone would give."""
    slope = np.gradient(steady) / (2 * np.pi * cycles)
    edges = np.linspace(0, len(steady), int(np.clip(cycles * len(steady), 2, 64)), endpoint=False).astype(int)
    weights = np.add.reduceat(slope**2, edges)
    shifts = np.add.reduceat(slope * residual, edges) / weights
    return float(np.sqrt(max(np.mean(shifts**2 - 2 * residual.var() / weights), 0)))


def find_cycles_per_sample(field: FloatArray) -> float:
    """The fundamental at which a periodic wave fits best. The record need not hold whole periods."""
    count = len(field)
    if count < 16 or np.ptp(field) == 0:
        raise InputError("the field channel is constant, or has under 16 samples. Check its column.")
    wave = field - field.mean()
    padded = scipy.fft.next_fast_len(count * (8 if count < 100_000 else 2), real=True)
    sizes = np.abs(scipy.fft.rfft(wave, padded))
    peak = _fundamental_bin(sizes, padded / count) / padded
    rough = _refined(wave, peak, 0.4, 1)
    if rough * count < FEWEST_PERIODS:
        return rough
    # A distorted field pulls a plain sine fit aside, so its harmonics join the last step.
    return _refined(wave, rough, 0.05, max(1, min(_FIELD_HARMONICS, _highest_resolved(rough, count))))


def _fundamental_bin(sizes: FloatArray, bins_per_cycle: float) -> int:
    """The strongest line, or a strong one below it: in dB/dt, a second tone can outweigh the first."""
    peak = int(sizes.argmax())
    for divisor in range(31, 1, -1):
        candidate = round(peak / divisor)
        if candidate > FEWEST_PERIODS * bins_per_cycle and sizes[candidate] > 0.3 * sizes[peak]:
            return candidate
    return peak


def _refined(wave: FloatArray, cycles: float, reach_periods: float, highest: int) -> float:
    def cost(periods: float) -> float:
        projections, series = _solve(wave, cycles + periods / len(wave), highest)
        return float(-np.vdot(projections, series).real)

    lowest = max(-reach_periods, 0.2 - cycles * len(wave))
    upmost = min(reach_periods, (0.5 - cycles) * len(wave))
    best = scipy.optimize.minimize_scalar(cost, bounds=(lowest, upmost), options={"xatol": 1e-8})
    return float(cycles + best.x / len(wave))


def _highest_resolved(cycles: float, count: int) -> int:
    """The last harmonic that the record can tell from its mirror image about half the sample rate."""
    return int((0.5 - 1 / count) / cycles)


def fit_harmonics(samples: FloatArray, cycles: float, highest: int) -> tuple[ComplexArray, FloatArray]:
    """Least-squares c_1 ... c_highest beside a constant, with φ = 0 at sample 0, and what they leave over."""
    centred = samples - samples.mean()
    series = _solve(centred, cycles, highest)[1][highest:]
    within, between = _phasors(len(samples), cycles, highest)
    fitted = 2 * ((between * series) @ within.T).real.ravel()[: len(samples)] - series[0].real
    return series[1:], centred - fitted


def _phasors(count: int, cycles: float, highest: int) -> tuple[ComplexArray, ComplexArray]:
    """exp(i n φ) within a block and from block to block, which spares a (samples × harmonics) matrix."""
    steps = 2j * np.pi * cycles * np.arange(highest + 1)
    return np.exp(np.outer(np.arange(_BLOCK), steps)), np.exp(np.outer(np.arange(0, count, _BLOCK), steps))


def _solve(samples: FloatArray, cycles: float, highest: int) -> tuple[ComplexArray, ComplexArray]:
    """The right side and the solution of the normal equations, for n = -highest ... highest."""
    count = len(samples)
    within, between = _phasors(count, cycles, highest)
    blocks = np.pad(samples, (0, -count % _BLOCK)).reshape(-1, _BLOCK)
    half = ((blocks @ within.real - 1j * (blocks @ within.imag)) * between.conj()).sum(axis=0)
    projections = np.concatenate([half[:0:-1].conj(), half])
    # The overlap of two harmonics is a geometric sum.
    gaps = cycles * np.arange(2 * highest + 1)
    overlaps = count * np.sinc(gaps * count) / np.sinc(gaps) * np.exp(-1j * np.pi * gaps * (count - 1))
    apart = np.subtract.outer(np.arange(len(gaps)), np.arange(len(gaps)))
    matrix = np.where(apart >= 0, overlaps[abs(apart)], overlaps[abs(apart)].conj())
    return projections, np.linalg.lstsq(matrix, projections)[0]


def _noise(residual: FloatArray, cycles: float, highest: int) -> FloatArray:
    """The standard deviation of each c_n, from the spectrum between it and its neighbours."""
    count = len(residual)
    power = np.abs(scipy.fft.rfft(residual) / count) ** 2
    periods = cycles * count
    reach = max(_NOISE_BINS, min(int(periods / 2), 20 * _NOISE_BINS))
    centres = np.rint(periods * np.arange(1, highest + 1)).astype(int)
    nearby = np.array([power[max(1, centre - reach) : centre + reach + 1].mean() for centre in centres])
    # The fit has taken one bin in every `periods` out of the residual.
    return np.sqrt(nearby / (1 - 1 / periods))


def looks_clipped(samples: FloatArray) -> bool:
    """A peak comes near its extreme value far more often than onto it. A clipped one does the reverse."""
    reach = 0.02 * np.ptp(samples)
    has_fine_steps = np.diff(np.unique(samples)).min(initial=np.inf) < reach / 4
    for distances in (samples.max() - samples, samples - samples.min()):
        on, near = np.mean(distances == 0), np.mean((distances > 0) & (distances <= reach))
        # With coarse steps, or few samples a period, nothing lies that near. Only a flat top tells then.
        has_flat_top = has_fine_steps and np.any(distances[:-2] + distances[1:-1] + distances[2:] == 0)
        if on > max(0.02, 4 * near) and (near > 0 or has_flat_top):
            return True
    return False


def _lag_step(values: ComplexArray, noise: FloatArray) -> tuple[int, complex]:
    """A harmonic above the fundamental that stands clear of the noise, and the turn to the next odd one."""
    is_clear = np.abs(values) > 5 * noise + 1e-4 * np.abs(values[2:]).max()
    for n in (3, 1):
        if len(values) > n + 1 and is_clear[n - 1] and is_clear[n + 1]:
            return n, values[n + 1] / values[n - 1]
    return 1, 0j


def guess_field_kind(values: ComplexArray, noise: FloatArray) -> FieldKind:
    """Particles answer with a peak near the field's zero crossing, so their odd harmonics line up there.

    A quarter period away they alternate in sign. This holds for either polarity, but not for a long lag.
    """
    step = _lag_step(values, noise)[1] or values[0] ** 2
    return "current" if step.real > 0 else "derivative"


def guess_polarity(values: ComplexArray, noise: FloatArray) -> int:
    """The sign that makes that peak positive while the field rises. The fundamental is often filtered."""
    n, step = _lag_step(values, noise)
    fundamental = values[0] if n == 1 else values[n - 1] / step
    return 1 if fundamental.real >= 0 else -1


def confirms_wiring(values: ComplexArray, noise: FloatArray, *, has_background: bool) -> bool:
    """Of values under a guessed wiring. A long lag looks like a short one under another wiring."""
    n, step = _lag_step(values, noise)
    # A filter may have weakened the fundamental. With no background it may be all feedthrough.
    if has_background and abs(values[0]) >= abs(values[2]):
        return _is_within(values[0], _PHASE_OF_A_RATE_DEG) and _is_within(step, _LAGGING_DEG)
    if n != 3 or abs(step) < _LEAST_PROMPT_STEP:
        return False
    return _is_within(step, _PROMPT_DEG) and _is_within(values[2] / step, _PROMPT_DEG)


def _is_within(value: complex, range_deg: tuple[float, float]) -> bool:
    return bool(range_deg[0] < np.angle(value, deg=True) < range_deg[1])


def looks_like_moment(values: ComplexArray, noise: FloatArray) -> bool:
    """In either polarity, dM/dt lags the field's slope by under a quarter period, and M seems to lead it."""
    n, step = _lag_step(values, noise)
    if not step:
        return False
    lead_deg = np.degrees(np.angle(values[0] if n == 1 else values[n - 1] / step)) % 180
    return bool(_LEAD_OF_A_MOMENT_DEG[0] < lead_deg < _LEAD_OF_A_MOMENT_DEG[1])
