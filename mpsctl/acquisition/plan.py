"""A protocol held against a rig: every limit checked and every step known, with nothing driven."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from mps_analysis.drive import Drive
from mps_analysis.errors import InputError, Remark
from mps_analysis.glycerol import mixture_vol_percent
from mps_analysis.measurements.unit_slips import drive_doubts, viscosity_doubts
from mps_analysis.particles import DEFAULT_TEMPERATURE_K
from mps_hardware.errors import RigRefusal
from mps_hardware.plan import BurstPlan, plan_burst
from mps_hardware.rig import Rig
from mps_hardware.tuning import AVERAGED_BURSTS
from mps_hardware.waveform import BurstShape, FieldRequest
from mpsctl.acquisition.steps import Step, remaining_steps
from mpsctl.protocol import OF_A_DRIVE, Protocol, Sample, of_sample
from mpsctl.rigs.simulated_vial import check_simulated_sample
from mpsctl.storage.reduction import HIGHEST_HARMONIC

_MAX_ACQUISITION_BYTES = 1e9
_METADATA_BYTES = 5e3
_TUNING_BURSTS = 3
_REFUSALS_SHOWN = 6


def field_request(drive: Drive) -> FieldRequest:
    harmonics_t = tuple(drive.amplitude_t * value for value in drive.waveform.coefficients)
    return FieldRequest(drive.frequency_hz, harmonics_t, drive.offset_t)


def _tuning_bursts(drive: Drive) -> int:
    return _TUNING_BURSTS if drive.waveform.is_sine else AVERAGED_BURSTS


def _require_complete(protocol: Protocol, rig: Rig) -> None:
    """A rig with open values is refused once, with what its limits already say of the strongest drive."""
    if rig.open_questions():
        drives = (drive for sample in protocol.samples for drive in protocol.drives_of(sample))
        strongest = max(drives, key=lambda drive: drive.amplitude_t + abs(drive.offset_t))
        plan_burst(rig, field_request(strongest), BurstShape(protocol.ramp_periods, protocol.periods))


def _unit_doubts(protocol: Protocol) -> list[str]:
    samples = protocol.samples
    # Samples without drives of their own share the protocol's.
    drives = [drive for s in {s.drives: s for s in samples}.values() for drive in protocol.drives_of(s)]
    viscosities = [(sample.viscosity_pa_s, sample.glycerol_vol_percent) for sample in samples]
    return viscosity_doubts(viscosities) + drive_doubts(drives)


class _Refusals(RigRefusal):
    """Each fault is an argument of its own, and so keeps its kind."""

    def __str__(self) -> str:
        return "\n".join(self.args)


class Plan:
    """Refuses, with all faults at once, a protocol that the rig cannot or must not run.

    `planner` is a connected bench's; without it the card is taken to be as the rig file describes it.
    """

    def __init__(
        self,
        protocol: Protocol,
        rig: Rig,
        planner: Callable[[FieldRequest, BurstShape], BurstPlan] | None = None,
    ) -> None:
        _require_complete(protocol, rig)
        self.protocol, self.rig = protocol, rig
        self.bursts: dict[Drive, BurstPlan] = {}  # By the drive as played.
        self.notes: dict[str, None] = dict.fromkeys(_unit_doubts(protocol))
        self._planner = planner or (lambda request, shape: plan_burst(rig, request, shape))
        self._played: dict[Drive, Drive] = {}
        self._drives: dict[str, list[Drive]] = {}
        self._samples_s: dict[str, float] = {}  # The time that is left is summed anew at every sample.
        self.admit(protocol.samples)

    def admit(self, samples: Iterable[Sample]) -> None:
        faults: dict[str, str] = {}
        refused: set[Drive] = set()
        for sample in samples:
            asked = self.protocol.drives_of(sample)
            for drive in asked:
                try:
                    if drive not in self._played and drive not in refused:
                        self._plan(drive)
                except RigRefusal as refusal:
                    refused.add(drive)
                    if len(refused) <= _REFUSALS_SHOWN:
                        faults[str(refusal)] = OF_A_DRIVE
            played = [self._played[drive] for drive in asked if drive in self._played]
            if len(set(played)) < len(played):
                twice = next(drive for drive in played if played.count(drive) > 1)
                faults[
                    f"The drive {twice.label} is listed twice, or is the nearest that the clock can make to "
                    "two of them. Use `repeats` to measure it more."
                ] = OF_A_DRIVE
            if self.rig.is_simulated:
                check_simulated_sample(sample)
            elif sample.glycerol_vol_percent is not None and sample.temperature_k is None:
                faults[
                    f"Sample {sample.name!r} has a glycerol share but no `temperature_k`. "
                    "Measure it: the viscosity moves by 2 to 5% for each kelvin."
                ] = of_sample(sample.name)
            self._drives[sample.name] = played
        if len(refused) > _REFUSALS_SHOWN:
            faults[f"In all, {len(refused)} drives are refused."] = OF_A_DRIVE
        if faults:
            raise _Refusals(*(Remark(*fault) for fault in faults.items()))

    def _plan(self, drive: Drive) -> None:
        shape = BurstShape(self.protocol.ramp_periods, self.protocol.periods)
        burst = self._planner(field_request(drive), shape)
        played = replace(drive, frequency_hz=burst.frequency_hz)
        if (size := self._bytes(burst)) > _MAX_ACQUISITION_BYTES:
            text = (
                f"One acquisition at {drive.label} would take {size / 1e9:.1f} GB, and the limit is "
                f"{_MAX_ACQUISITION_BYTES / 1e9:g} GB. Lower `periods` or `repeats`, or drop `keep_pulses`."
            )
            raise InputError(Remark(text, OF_A_DRIVE))
        if burst.frequency_note:
            self.notes[burst.frequency_note] = None
        self._played[drive], self.bursts[played] = played, burst

    def drives_of(self, sample: Sample) -> list[Drive]:
        return self._drives[sample.name]

    def step_s(self, step: Step) -> float:
        pulses, rest_s, repeats = self.protocol.pulses, self.protocol.rest_s, self.protocol.repeats
        return sum(self.bursts[drive].duration_s(pulses, rest_s, repeats=repeats) for drive in step.points)

    def sample_s(self, sample: Sample) -> float:
        """Without the time that the operator takes."""
        if sample.name not in self._samples_s:
            self._samples_s[sample.name] = self._duration_s(sample)
        return self._samples_s[sample.name]

    def _duration_s(self, sample: Sample) -> float:
        protocol, drives = self.protocol, self.drives_of(sample)
        step_s = self.step_s(Step("sample", dict.fromkeys(drives, 0)))
        empties = protocol.acquisitions_of(sample) // len(drives) - protocol.points
        busy_s = (protocol.points + empties - 2) * step_s + 2 * (empties - 1) * protocol.settle_s
        if protocol.time_series:
            busy_s = max(busy_s, (protocol.points - 1) * protocol.time_series.interval_s + step_s)
        tuning_s = sum(self.bursts[drive].duration_s(_tuning_bursts(drive), 0) for drive in drives)
        return tuning_s + sample.wait_s + 2 * step_s + busy_s

    def size_bytes(self, samples: Iterable[Sample]) -> float:
        total = 0.0
        for sample in samples:
            drives = self.drives_of(sample)
            for drive in drives:
                total += self._bytes(self.bursts[drive]) * self.protocol.acquisitions_of(sample) / len(drives)
        return total

    def _bytes(self, burst: BurstPlan) -> float:
        protocol = self.protocol
        burst_bytes = 2 * 4 * burst.samples_per_period * (protocol.periods + 2 * protocol.ramp_periods)
        pulse_bytes = 8 * (HIGHEST_HARMONIC + 1) + protocol.keep_pulses * burst_bytes
        return protocol.repeats * (burst_bytes + protocol.pulses * pulse_bytes) + _METADATA_BYTES

    def summary(self) -> dict[str, Any]:
        """What `measure --dry-run --json` prints."""
        samples = self.protocol.samples
        recipes = [_recipe(self.protocol, sample) for sample in samples]
        return {
            "rig": self.rig.name,
            "simulated": self.rig.is_simulated,
            "acquisitions_planned": sum(map(self.protocol.acquisitions_of, samples)),
            "duration_s": sum(map(self.sample_s, samples)),
            "file_size_mb": self.size_bytes(samples) / 1e6,
            "peak_current_a": max(burst.peak_current_a for burst in self.bursts.values()),
            "drives": [
                {
                    "drive": drive.label,
                    "frequency_hz": drive.frequency_hz,
                    "peak_current_a": burst.peak_current_a,
                    "sample_rate_hz": burst.sample_rate_hz,
                    "mode": burst.mode,
                }
                for drive, burst in self.bursts.items()
            ],
            "samples": [
                {
                    "name": sample.name,
                    "viscosity_mpa_s": sample.viscosity_pa_s and sample.viscosity_pa_s * 1e3,
                    "steps": [step.role for step in remaining_steps(self.protocol, self.drives_of(sample))],
                    "duration_s": self.sample_s(sample),
                    "stock_ul": recipe.stock_ul,
                    "glycerol_ul": recipe.glycerol_ul,
                    "water_ul": recipe.water_ul,
                }
                for sample, recipe in zip(samples, recipes, strict=True)
            ],
            "notes": [*self.notes, *(recipe.why_not for recipe in recipes if recipe.why_not)],
        }


@dataclass(frozen=True)
class _Recipe:
    """How to mix a sample. It has no volumes where that is no glycerol mixture, or cannot be made."""

    stock_ul: float | None = None
    glycerol_ul: float | None = None
    water_ul: float | None = None
    why_not: str = ""


def _recipe(protocol: Protocol, sample: Sample) -> _Recipe:
    percent, total_ul = sample.glycerol_vol_percent, protocol.pipetting.total_ul
    if percent is None and sample.viscosity_pa_s:
        percent = mixture_vol_percent(sample.viscosity_pa_s, sample.temperature_k or DEFAULT_TEMPERATURE_K)
    if percent is None:
        return _Recipe()
    # The protocol's stock is for the tracer's richest sample. The others get less, by their iron.
    richest_mg = max(other.iron_mg or 0 for other in protocol.samples if other.tracer == sample.tracer)
    share = 1 if sample.iron_mg is None else sample.iron_mg / (richest_mg or 1)
    stock_ul, glycerol_ul = protocol.pipetting.stock_ul * share, total_ul * percent / 100
    water_ul = total_ul - stock_ul - glycerol_ul  # The stock counts as water.
    # No pipette resolves less, and the paper's thickest sample is all stock and glycerol.
    if water_ul < -0.005 * total_ul:
        return _Recipe(
            why_not=f"{sample.name} cannot be mixed: its glycerol and {stock_ul:.3g} µl of stock exceed "
            f"{total_ul:g} µl. Change [pipetting]."
        )
    return _Recipe(stock_ul, glycerol_ul, max(water_ul, 0.0))
