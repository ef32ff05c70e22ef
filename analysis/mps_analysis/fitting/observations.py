"""The chosen signals laid out as the rows of a least-squares problem."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from statistics import median_low

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray, IntArray
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError, Remark
from mps_analysis.fitting.options import FitOptions
from mps_analysis.magnetometry import Magnetometry
from mps_analysis.measurements.same_drive import are_near
from mps_analysis.measurements.signal_sets import by_drive, listed, noise_from_repeats
from mps_analysis.particles import DEFAULT_TEMPERATURE_K
from mps_analysis.signal import Signal

# Temperatures closer than this tell a free H no more than one temperature does.
_DISTINCT_TEMPERATURE_K = 5.0
_SAME_TEMPERATURE_K = 2.0
# Three sizes describe one particle, and two more numbers can check it.
_FEWEST_NUMBERS = 5
_LEAST_NOISE_SHARE = 1e-7
# Standard deviations, by which the power of all rows must exceed that of their noise.
_LEAST_SIGNIFICANCE = 6.0
_OVERSTATED_POWER = 0.25


def temperature_of(signal: Signal | Magnetometry) -> float:
    return DEFAULT_TEMPERATURE_K if signal.temperature_k is None else float(signal.temperature_k)


def viscosity_of(signal: Signal) -> float:
    assert signal.viscosity_pa_s is not None, "selection leaves out signals without a viscosity"
    return signal.viscosity_pa_s


def _numbered(keys: Iterable[Hashable]) -> IntArray:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64)


def _vials(signals: Sequence[Signal]) -> list[Hashable]:
    """A vial stays the same when warming changes its viscosity, and when each of its traces has a name."""
    uses = Counter(signal.sample for signal in signals)
    keys: list[Hashable] = []
    for signal in signals:
        is_mixture = signal.glycerol_vol_percent is not None
        liquid = signal.glycerol_vol_percent if is_mixture else signal.viscosity_pa_s
        keys.append((signal.sample, signal.iron_kg, liquid))
    candidates = defaultdict(list)
    for number, signal in enumerate(signals):
        if uses[signal.sample] == 1 and not signal.periods_averaged:
            candidates["traces", signal.viscosity_pa_s, signal.iron_kg].append(number)
        elif signal.sample:
            candidates["warmed", signal.sample, signal.iron_kg].append(number)  # type: ignore[index]
    for (kind, *_), members in candidates.items():
        if not any(
            keys[i] != keys[j]
            and abs(temperature_of(signals[i]) - temperature_of(signals[j])) < _SAME_TEMPERATURE_K
            and (kind == "warmed" or signals[i].drive == signals[j].drive)
            for i, j in combinations(members, 2)
        ):
            for member in members:
                keys[member] = keys[members[0]]
    return keys


def are_alike(signals: Sequence[Signal]) -> bool:
    """Whether they are all at one viscosity and temperature."""
    temperatures = [temperature_of(signal) for signal in signals]
    viscosities = [viscosity_of(signal) for signal in signals]
    return max(viscosities) <= 1.001 * min(viscosities) and np.ptp(temperatures) < _DISTINCT_TEMPERATURE_K


def _near_drives_hint(drives: Iterable[Drive]) -> str:
    """For a table that names each drive by what was measured, so that no two samples share one."""
    for one, other in combinations(drives, 2):
        if are_near(one, other):
            return (
                f" {one.label} and {other.label} count as two drives. If they are one, give both the same "
                "nominal frequency_hz and amplitude_mt, and each its own measured_amplitude_mt."
            )
    return ""


class Observations:
    """One row for each harmonic of each signal, sorted by the value of H that it shares.

    A slot is one harmonic of one drive. A sample is one vial. With `magnetometry` there may be no row at all.
    """

    def __init__(
        self, signals: Sequence[Signal], options: FitOptions, magnetometry: Sequence[Magnetometry] = ()
    ) -> None:
        self.signals, self.magnetometry = tuple(signals), tuple(magnetometry)
        self.notes: list[str] = []
        self.is_transfer_real = options.transfer not in ("free", "shared")
        owners = np.repeat(
            np.arange(len(signals)), np.array([len(signal.harmonics) for signal in signals], int)
        )
        slots = [(signal.drive, n) for signal in signals for n in signal.harmonics.tolist()]
        frequencies_hz = np.array([float(f"{drive.frequency_hz * n:.9g}") for drive, n in slots])
        groups = _numbered(slots if options.transfer == "free" else frequencies_hz) * (
            not self.is_transfer_real
        )
        order = np.argsort(groups, kind="stable")
        self._order = order
        self.groups, self.frequencies_hz = groups[order], frequencies_hz[order]
        self.harmonics = np.array([harmonic for _, harmonic in slots], np.int64)[order]
        self.slots, self.owners = _numbered(slots)[order], owners[order]
        self.rows_of: list[IntArray] = np.split(np.argsort(order), np.flatnonzero(np.diff(owners)) + 1)[
            : len(signals)
        ]
        self.values = self.in_rows([signal.values for signal in signals])
        self.sample_of = _numbered(_vials(signals))
        self.samples = self.sample_of[self.owners]
        # The first signal of each sample.
        self.vials = [signals[i] for i in np.unique(self.sample_of, return_index=True)[1]]
        self.iron_kg, self.iron_shares = self._iron()
        self.noise = self._noise()
        transfer_numbers = {"flat": 1, "measured": 1, "delay": 2, "smooth": 2}.get(
            options.transfer_name, 2 * int(groups.max(initial=0) + 1)
        )
        self.informative_numbers = 2 * len(self.values) - transfer_numbers
        if signals:
            self._check_transfer_form(options)
        self._require_signal()
        self._note_pooling()

    def _note_pooling(self) -> None:
        for vial in range(len(self.vials)):
            names = dict.fromkeys(self.signals[i].sample for i in np.flatnonzero(self.sample_of == vial))
            if len(names) > 1 and len(self.vials) > 1:
                self.notes.append(
                    f"Taken as one vial, since they are alike and share no drive: {listed(names)}."
                )
        if len(days := sorted({signal.date[:10] for signal in self.signals} - {""})) > 1:
            self.notes.append(
                f"The fit pools {len(days)} dates, from {days[0]} to {days[-1]}, as one unchanged tracer."
            )

    @property
    def signals_with_noise(self) -> tuple[Signal, ...]:
        """Those that only had repeats get the noise that was found from them."""
        return tuple(
            replace(signal, noise=self.noise[rows])
            if signal.noise is None and signal.repeats is not None and self.noise is not None
            else signal
            for signal, rows in zip(self.signals, self.rows_of, strict=True)
        )

    @property
    def band_hz(self) -> tuple[float, float]:
        return float(self.frequencies_hz.min()), float(self.frequencies_hz.max())

    def in_rows(self, parts: Sequence[ComplexArray] | Sequence[FloatArray]) -> ComplexArray:
        """One array for each signal, joined in the order of the rows."""
        return np.concatenate([[], *parts], dtype=complex)[self._order]

    def _iron(self) -> tuple[float | None, FloatArray]:
        """The iron mass that H stands for, and each row's iron as a multiple of it."""
        masses = [vial.iron_kg for vial in self.vials if vial.iron_kg is not None]
        if not masses:
            return None, np.ones(len(self.values))
        reference = median_low(masses)
        if missing := [vial.sample or vial.label for vial in self.vials if vial.iron_kg is None]:
            self.notes.append(
                f"No iron mass is given for {listed(missing)}, so the fit takes the amount from the signal."
            )
        return reference, np.array([(vial.iron_kg or reference) / reference for vial in self.vials])[
            self.samples
        ]

    def _noise(self) -> FloatArray | None:
        """As stated, or else from repeats, or else that of similar rows. None if nothing is known."""
        stated = [np.zeros(len(s.values)) if s.noise is None else np.abs(s.noise) for s in self.signals]
        noise = self.in_rows(stated).real
        if not noise.all():
            noise = np.where(noise > 0, noise, self.in_rows(noise_from_repeats(self.signals)).real)
        is_known = noise > 0
        if not is_known.any():
            return None
        if not is_known.all():
            lacking = listed(self.signals[owner].label for owner in np.unique(self.owners[~is_known]))
            self.notes.append(f"No noise is given for {lacking}. That of the other signals is assumed.")
        for slot in np.unique(self.slots[~is_known]):
            alike = is_known & (self.slots == slot)
            noise[~is_known & (self.slots == slot)] = np.median(noise[alike if alike.any() else is_known])
        # No one row may count for more than the arithmetic can bear.
        return np.maximum(noise, _LEAST_NOISE_SHARE * np.abs(self.values).max())

    def _require_signal(self) -> None:
        """Noise alone would be fitted as well as a signal, and get sizes with narrow intervals."""
        if self.noise is None:
            return
        power = float(np.mean(np.abs(self.values / self.noise) ** 2))
        needed = 1 + _LEAST_SIGNIFICANCE / np.sqrt(len(self.values))
        # Far below its noise, a signal only shows that the noise is overstated.
        if _OVERSTATED_POWER < power < needed:
            raise InputError(
                f"No signal stands out: the harmonics are {np.sqrt(power):.2g} times their noise (rms), but "
                f"{np.sqrt(needed):.2g} is the least that can be told from noise alone. Use more iron or "
                "more averaging."
            )

    def _check_transfer_form(self, options: FitOptions) -> None:
        """Refuse an H that could explain the data whatever the particles are."""
        if options.transfer == "free":
            self._check_free_transfer()
        elif options.transfer == "shared":
            groups = np.split(self.owners, np.flatnonzero(np.diff(self.groups)) + 1)
            sharing = ([self.signals[owner] for owner in owners] for owners in groups)
            if all(len(by_drive(signals)) == 1 and are_alike(signals) for signals in sharing):
                raise InputError(
                    "With one viscosity and one amplitude at each frequency, a shared transfer function fits "
                    "any particles perfectly. Add viscosities or amplitudes, or use “transfer” smooth."
                )
        if self.informative_numbers < _FEWEST_NUMBERS:
            or_threshold = ", or lower the “threshold”" * any(s.background is not None for s in self.signals)
            text = (
                f"These signals hold {2 * len(self.values)} numbers, and the transfer "
                f"function takes all but {self.informative_numbers}. The particles need at least "
                f"{_FEWEST_NUMBERS}. Add harmonics, drives or viscosities{or_threshold}."
            )
            raise InputError(Remark(text, "threshold"))

    def _check_free_transfer(self) -> None:
        drives = by_drive(self.signals)
        lonely = [drive.label for drive, signals in drives.items() if are_alike(signals)]
        if len(lonely) == len(drives):
            raise InputError(
                "Each drive was measured at one viscosity only, and then a free transfer function fits any "
                "particles perfectly. Measure more viscosities, or use “transfer” smooth."
                + _near_drives_hint(drives)
            )
        if lonely:
            self.notes.append(
                f"Measured at one viscosity only: {listed(lonely)}. There the free transfer function matches "
                "the data whatever the particles are, so nothing checks its predictions."
                + _near_drives_hint(drives)
            )
