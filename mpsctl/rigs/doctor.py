"""Finding every fault of a set-up in one go. The coil is never driven, and the amplifier never enabled."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

import numpy as np

from mps_hardware import ownership
from mps_hardware.bench import open_bench
from mps_hardware.calibrating.common import single_input_rate_hz
from mps_hardware.clock import input_mode
from mps_hardware.daq import CardCheck, DaqLimits, InputName
from mps_hardware.errors import RigFault, RigRefusal
from mps_hardware.records import RECORD_TYPES
from mps_hardware.rig import Rig
from mpsctl.rigs.loading import load_rig
from mpsctl.rigs.record_summary import summarise

_OLD_RECORD = timedelta(days=365)
_LISTEN_S = 0.1
_IDLE_SHARE = 0.02
_WITHOUT_RECORD = {
    "delay": "The loopback has not been tried",
    "drive": "The drive is checked against the stated load and gain alone",
    "coil": "Every field rests on the stated sensitivity",
    "receive": "Signals cannot be given as moments",
}


@dataclass(frozen=True)
class SetupFinding:
    """A `fault` keeps the rig from measuring. A `warning` does not, but deserves a look."""

    status: Literal["ok", "warning", "fault"]
    topic: str
    text: str


def doctor(rig: Rig | Path | str) -> list[SetupFinding]:
    """Check the rig file, card, instruments and records. If all is well, listen with the drive off."""
    rig = rig if isinstance(rig, Rig) else load_rig(rig)
    is_free = not ownership.is_owned(rig)
    findings = _run("rig file", _rig_file, rig)
    if is_free:
        findings += _run("DAQ", _card, rig) + _run("preamplifier", _preamplifier, rig)
        findings += _run("gaussmeter", _gaussmeter, rig)
    else:
        text = f"{rig.daq.device} is in use by another mpsctl window or script, so no instrument was checked."
        findings.append(SetupFinding("fault", "DAQ", text))
    if not any(finding.status == "fault" for finding in findings):
        findings += _run("inputs", _inputs, rig)
    return findings + _run("protection", _protection, rig) + _run("calibration", _records, rig)


_Remarks = Iterator[tuple[Literal["ok", "warning", "fault"], str]]


def _run(topic: str, check: Callable[[Rig], _Remarks], rig: Rig) -> list[SetupFinding]:
    """A check that ends in an error keeps what it had found, and does not keep the others from running."""
    findings = []
    try:
        for status, text in check(rig):
            findings.append(SetupFinding(status, topic, text))
    except (RigFault, RigRefusal) as error:
        findings.append(SetupFinding("fault", topic, str(error)))
    return findings


def _rig_file(rig: Rig) -> _Remarks:
    questions = rig.open_questions()
    yield from (("fault", question) for question in questions)
    if not questions:
        yield "ok", f"Rig {rig.name!r} is complete{', and simulated' if rig.is_simulated else ''}."


def _card(rig: Rig) -> _Remarks:
    card: CardCheck = rig.daq.load_driver().check(rig)
    if card.found:
        yield "ok", card.found
    yield from _capabilities(rig, card.limits)
    yield from (("fault", fault) for fault in card.faults)


def _capabilities(rig: Rig, card: DaqLimits) -> _Remarks:
    mode = input_mode(rig.daq, card)
    input_hz = card.max_single_input_rate_hz if mode == "alternating" else card.max_paired_input_rate_hz
    rate_hz = min(rig.daq.sample_rate_hz, input_hz, card.max_output_rate_hz)
    yield "ok", f"Inputs are {mode}, at up to {rate_hz / 1e3:g} kS/s, on {card.product}."
    if rig.receive.input_range_v > (widest_v := max(card.input_ranges_v)):
        yield (
            "fault",
            f"receive.input_range_v is {rig.receive.input_range_v:g} V; the widest is {widest_v:g} V.",
        )
    if abs(rig.receive.response(rate_hz)) > 0.7 * rig.receive.gain:
        yield (
            "warning",
            f"Noise above {rate_hz / 2e3:g} kHz folds into the signal. Lower receive.low_pass_hz.",
        )


def _preamplifier(rig: Rig) -> _Remarks:
    if rig.preamplifier.driver == "manual":
        yield "ok", f"Set by hand. Check that it matches [receive], with a gain of {rig.receive.gain:g}."
    elif rig.preamplifier.driver == "sr560" and not rig.is_simulated:
        from mps_hardware.drivers.sr560 import Sr560

        Sr560(rig.preamplifier).close()
        yield (
            "ok",
            (
                f"{rig.preamplifier.resource} opens. An SR560 cannot answer, so check that its lamps show "
                f"[receive], with a gain of {rig.receive.gain:g}."
            ),
        )


def _gaussmeter(rig: Rig) -> _Remarks:
    if rig.gaussmeter.driver == "lakeshore475" and not rig.is_simulated:
        from mps_hardware.drivers.lakeshore475 import Lakeshore475

        try:
            with closing(Lakeshore475(rig.gaussmeter)) as meter:
                identity = meter.identify()
        except RigFault as fault:
            yield "warning", f"{fault} Only `mpsctl calibrate coil` needs it."
        else:
            yield "ok", f"{identity} answers."


def _inputs(rig: Rig) -> _Remarks:
    with open_bench(rig.changed(daq={"enable_line": None})) as bench:
        rate_hz = single_input_rate_hz(bench)
        zeros = np.zeros(max(2, int(0.99 * min(_LISTEN_S, rig.limits.max_burst_s) * rate_hz)))
        ranges_v: dict[InputName, float] = {
            "signal": bench.receive.input_range_v,
            "current": min(rig.current_monitor.max_output_v, max(bench.daq_limits.input_ranges_v)),
        }
        signal, current = (bench.play_unpowered(zeros, rate_hz, {n: r})[n] for n, r in ranges_v.items())
    peak_v, ceiling_v = float(np.abs(signal.volts).max()), min(signal.range_v, rig.preamplifier.max_output_v)
    if peak_v > 0.9 * ceiling_v:
        yield (
            "fault",
            (
                f"With the drive off, the signal already reaches {peak_v:.2f} V of {ceiling_v:g} V, so the "
                "preamplifier is overloaded or the input is floating. Check its gain and the cable."
            ),
        )
    else:
        yield "ok", f"With the drive off, the signal is {signal.volts.std() * 1e3:.3g} mV rms."
    idle_a = float(np.sqrt(np.mean(np.square(current.volts, dtype=float)))) / rig.monitor_v_per_a
    if idle_a > max(_IDLE_SHARE * rig.limits.max_current_a, rig.limits.max_mean_current_a):
        yield (
            "warning",
            (
                f"With the drive off, the current monitor shows {idle_a:.3g} A rms. If that goes away with "
                "the amplifier off, the amplifier hums or oscillates. If not, check the probe's offset, "
                "battery and cable."
            ),
        )
    else:
        yield "ok", f"With the drive off, the current monitor shows {idle_a * 1e3:.3g} mA rms."


def _protection(rig: Rig) -> _Remarks:
    if rig.is_simulated:
        return
    if rig.daq.enable_line:
        yield "ok", f"{rig.daq.enable_line} enables the amplifier, under the card's watchdog."
        return
    stuck = "stay at its last value"
    if not rig.open_questions():
        stuck_a = rig.limits.max_output_v * abs(rig.stated_amperes_per_volt(0))
        stuck = (
            f"stay at up to {rig.limits.max_output_v:g} V, which asks the amplifier for {stuck_a:.3g} A of DC"
        )
    yield (
        "warning",
        (
            f"There is no daq.enable_line. After a crash or a lost USB link the output can {stuck}. "
            "Make sure that a fuse or a DC block is fitted."
        ),
    )


def _records(rig: Rig) -> _Remarks:
    for kind in RECORD_TYPES:
        record, advice = getattr(rig.records, kind), f"Run `mpsctl calibrate {kind}`."
        if record is None:
            if not rig.is_simulated:
                yield "warning", f"{_WITHOUT_RECORD[kind]}. {advice}"
        elif datetime.now(UTC) - record.made > _OLD_RECORD:
            yield "warning", f"{summarise(record)} That is over a year old. {advice}"
        else:
            yield "ok", summarise(record)
