"""What a check of the set-up finds, and what each figure of the loopback and the survey means."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

from mps_hardware.bench import Bench
from mps_hardware.checking import loopback, survey
from mps_hardware.errors import RigFault, RigRefusal, ZeroingFailed
from mps_hardware.rig import Rig
from mps_hardware.simulation_settings import Wiring
from mps_hardware.unsteadiness import HUM_ADVICE, SCATTER_ADVICE
from mpsctl.rigs.calibrating import Attendant, loopback_instruction

Status: TypeAlias = Literal["ok", "warning", "fault"]

_SLOW_SETUP_S, _LARGE_JITTER_S, _LARGE_LAG_JITTER_S = 0.08, 2e-3, 50e-9
_LARGE_CROSSTALK = 3e-4
_LARGE_SHARE, _LARGE_DROOP = 1e-3, 5e-3
_WEAK_FIELD_T = 2e-3


@dataclass(frozen=True)
class SetupFinding:
    """A `fault` keeps the rig from measuring. A `warning` does not, but deserves a look.

    One that comes from a measurement has its figure as `value`, in `unit`.
    """

    status: Status
    topic: str
    text: str
    value: float | None = None
    unit: str = ""


def gathered(topic: str, check: Iterable[SetupFinding | tuple[Status, str]]) -> list[SetupFinding]:
    """A check that ends in an error keeps what it had found, and does not keep the others from running."""
    findings = []
    try:
        for found in check:
            if not isinstance(found, SetupFinding):
                status, text = found
                found = SetupFinding(status, topic, text)
            findings.append(found)
    except ZeroingFailed:
        raise
    except (RigFault, RigRefusal) as error:
        findings.append(
            SetupFinding("fault", topic, " ".join([str(error), *getattr(error, "__notes__", [])]))
        )
    return findings


def _rewire(bench: Bench, attendant: Attendant, wiring: Wiring, text: str) -> None:
    bench.go_safe()
    if bench.simulator is not None:
        bench.simulator.wiring = wiring
    elif not bench.daq_limits.is_stand_in:
        attendant.ask(text)


def _judged(topic: str, value: float, unit: str, text: str, is_large: bool, advice: str) -> SetupFinding:
    return SetupFinding(
        "warning" if is_large else "ok", topic, f"{text} {advice}" if is_large else text, value, unit
    )


def loopback_findings(bench: Bench, attendant: Attendant) -> Iterator[SetupFinding]:
    rig, is_heard = bench.rig, not bench.daq_limits.is_stand_in
    _rewire(bench, attendant, "loopback", loopback_instruction(rig))
    if is_heard:
        loopback.require_wired(bench)
    breaches = loopback.breaches(bench)
    for clause, breach in breaches.items():
        if breach:
            yield SetupFinding("fault", "contract", f"{clause}: no, {breach.rstrip('.')}.")
    if not any(breaches.values()):
        how_far = "" if is_heard else ", as far as a simulated device can show"
        yield SetupFinding("ok", "contract", f"The card keeps all {len(breaches)} clauses{how_far}.")
    yield from _endurance(loopback.endure(bench, attendant.steps("Playing full bursts")), is_heard)
    if is_heard:
        yield _offset(rig, loopback.offset_v(bench))
        shorting = f"Take the loop off {rig.daq.signal_input} alone, and short that input or terminate it."
        _rewire(bench, attendant, "half-loopback", shorting)
        yield _crosstalk(bench)


def _endurance(found: loopback.Endurance, is_heard: bool) -> Iterator[SetupFinding]:
    yield _judged(
        "lost transfers",
        found.lost_transfers,
        "bursts",
        f"In {loopback.BURSTS} full bursts, {found.lost_transfers} had to be played again.",
        found.lost_transfers > 0,
        "Each can leave DC in the coil for a moment. Plug the card in without a hub, turn USB power saving "
        "off, or lower daq.sample_rate_hz.",
    )
    yield _judged(
        "set-up time",
        found.setup_s * 1e3,
        "ms",
        f"Setting a burst up takes {found.setup_s * 1e3:.0f} ms, and {found.slowest_setup_s * 1e3:.0f} ms at "
        "worst.",
        found.setup_s > _SLOW_SETUP_S,
        "Where the coil cools sooner than that, runs take longer than planned.",
    )
    yield _judged(
        "jitter",
        found.start_jitter_s * 1e3,
        "ms",
        f"By the computer's clock, bursts are early or late by {found.start_jitter_s * 1e3:.2f} ms.",
        found.start_jitter_s > _LARGE_JITTER_S,
        "Hum then averages out only as noise does. Close busy programs, or keep drives off its harmonics.",
    )
    if is_heard:
        yield _judged(
            "lag",
            found.lag_jitter_s * 1e9,
            "ns",
            f"The input's lag behind the output varies by {found.lag_jitter_s * 1e9:.0f} ns.",
            found.lag_jitter_s > _LARGE_LAG_JITTER_S,
            "High harmonics then lose size in the mean of pulses. Send a bundle to the developers.",
        )


def _offset(rig: Rig, offset_v: float) -> SetupFinding:
    current_a = float(abs(offset_v * rig.amperes_per_volt(0)))
    return _judged(
        "offset",
        offset_v * 1e3,
        "mV",
        f"An output of 0 V reads as {offset_v * 1e3:.2f} mV.",
        current_a > rig.limits.max_mean_current_a,
        f"If that is the output's own, it drives about {current_a:.2g} A of DC. Self-calibrate the card in "
        "NI MAX, turn the amplifier's gain down, or fit a DC block.",
    )


def _crosstalk(bench: Bench) -> SetupFinding:
    daq, heard = bench.rig.daq, loopback.crosstalk(bench)
    if abs(heard.gain) > 0.5:
        text = f"It was not measured, since {daq.signal_input} was still wired to {daq.output}."
        return SetupFinding("warning", "crosstalk", text)
    is_seen = abs(heard.gain) > 3 * heard.noise
    share = max(abs(heard.gain), 3 * heard.noise)
    return _judged(
        "crosstalk",
        share * 100,
        "%",
        f"{daq.signal_input} shows {'' if is_seen else 'under '}{share:.3%} of {daq.current_input} "
        f"({20 * math.log10(max(share, 1e-9)):.0f} dB).",
        is_seen and share > _LARGE_CROSSTALK,
        "The empty measurements take it off, as they do feedthrough. To lower it, use sources of 50 Ω, "
        "inputs that lie far apart, and the alternating mode.",
    )


def survey_findings(bench: Bench, attendant: Attendant) -> Iterator[SetupFinding]:
    rig = bench.rig
    request, shape = survey.survey_drive(rig)
    bench.plan(request, shape)  # A refusal comes before the question.
    current_a = 2 * abs(request.harmonics_t[0]) / rig.sensitivity_t_per_a
    attendant.ask(
        f"The survey will drive the {'simulated ' if rig.is_simulated else ''}coil with about 100 bursts of "
        f"{current_a:.3g} A ({request.label}). Wire the rig as for a measurement, empty the chamber, and "
        "switch the amplifier on."
    )
    range_v = bench.daq_limits.range_for_v(rig.limits.max_current_a * rig.monitor_v_per_a)
    hum_a = survey.hum_v(bench, "current", range_v) / rig.monitor_v_per_a
    coil_v = survey.hum_v(bench, "signal", bench.receive.input_range_v) / abs(
        bench.receive.response(rig.mains_hz)
    )
    input_v = hum_a / float(abs(rig.amperes_per_volt(rig.mains_hz)))
    share = hum_a * rig.sensitivity_t_per_a / _WEAK_FIELD_T
    yield _judged(
        "hum",
        input_v * 1e6,
        "µV",
        f"At {rig.mains_hz:g} Hz the coil carries {hum_a:.2g} A, as from {input_v * 1e6:.0f} µV at the "
        f"amplifier's input. That is {share:.2%} of a {_WEAK_FIELD_T * 1e3:g} mT drive. The receive coil "
        f"picks up {coil_v * 1e6:.2g} µV.",
        share > _LARGE_SHARE,
        f"Runs average it out, at the cost of noise. {HUM_ADVICE}",
    )
    found = survey.roughness(bench, attendant.steps("Surveying"))
    yield _judged(
        "scatter",
        found.scatter * 100,
        "%",
        f"The current scatters by {found.scatter:.3%} from burst to burst.",
        found.scatter > _LARGE_SHARE,
        f"Runs average it out, up to tolerances.scatter. {SCATTER_ADVICE}",
    )
    yield _judged(
        "distortion",
        found.distortion * 100,
        "%",
        f"At {request.label}, harmonics 2 to 15 are {found.distortion:.3%} of the current.",
        found.distortion > _LARGE_SHARE,
        "Tuning cancels that, unless tolerances.cancel_distortion is false. A series resistor eases the "
        "amplifier's load. Check with a second instrument that it is not the probe's own.",
    )
    droop = max(found.droop_in_burst, found.droop_in_series, key=abs)
    yield _judged(
        "droop",
        droop * 100,
        "%",
        f"The current changes by {-found.droop_in_burst:+.2%} within a burst, and by "
        f"{-found.droop_in_series:+.2%} over all of them.",
        abs(droop) > _LARGE_DROOP,
        "The coil warms, or the amplifier's supply sags. Lower limits.max_rms_current_a, add a series "
        "resistor, or use the amplifier's current mode.",
    )
