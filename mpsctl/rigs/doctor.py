"""Finding every fault of a set-up in one go. Only the survey enables the amplifier or drives the coil."""

import json
import platform
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from importlib import metadata
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.errors import InputError
from mps_hardware import ownership
from mps_hardware.bench import stand_in_advice
from mps_hardware.calibrating.common import single_input_rate_hz
from mps_hardware.checking.survey import surveying_rig
from mps_hardware.clock import input_mode
from mps_hardware.daq import CardCheck, DaqLimits, InputName
from mps_hardware.errors import RigFault
from mps_hardware.load import UNCONFIRMED
from mps_hardware.records import RECORD_TYPES
from mps_hardware.rig import Rig
from mpsctl.fileio.new_files import new_file, require_new
from mpsctl.rigs.calibrating import Attendant, Confirm, summarise, unpowered
from mpsctl.rigs.fault_files import connect, fault_files, faults_folder
from mpsctl.rigs.findings import SetupFinding, Status, gathered, loopback_findings, survey_findings
from mpsctl.rigs.loading import load_rig, records_folder, rig_path

_OLD_RECORD = timedelta(days=365)
_BUNDLE_VERSION, _LAST_FAULTS = 1, 5
_LISTEN_S = 0.1
_IDLE_SHARE = 0.02
_WITHOUT_RECORD = {
    "delay": "The loopback has not been tried",
    "drive": "The drive is checked against the stated load and gain alone",
    "coil": "Every field rests on the stated sensitivity",
    "receive": "Signals cannot be given as moments",
}


def doctor(
    rig: Rig | Path | str,
    *,
    loopback: bool = False,
    survey: bool = False,
    bundle: Path | str | None = None,
    confirm: Confirm | None = None,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
    on_drive: Callable[[bool], None] | None = None,
) -> list[SetupFinding]:
    """Check the rig file, card, instruments and records. If all is well, listen with the drive off.

    Each finding has `status`, `topic`, `text`, `value` and `unit`.

    rig: the path of a rig file, or a shipped name.
    loopback: also test the card, with the amplifier off.
    survey: drive the coil, and measure hum, scatter, distortion and droop.
    bundle: a new zip file for the findings and all else that may help.
    confirm: gets each instruction, and returns True once it is carried out. Both tests need it on a real rig.
    progress: called with (task, done, total). An exception in it cancels the work.
    stop: an event that ends the work when it is set.
    on_drive: hears True before each burst and False after it.
    """
    rig_file = None if isinstance(rig, Rig) else rig_path(rig)
    rig = rig if isinstance(rig, Rig) else load_rig(rig)
    if (loopback or survey) and confirm is None and not rig.is_simulated:
        raise InputError("Testing a real rig needs an operator: pass `confirm`.")
    if bundle is not None:
        require_new(Path(bundle))
    attendant = Attendant(confirm, progress, "The check was stopped.")
    opened = partial(connect, stop=stop, on_drive=on_drive)
    # A loopback comes before the load can be known, and works on a driver's simulated device too.
    is_card_alone = loopback and not survey

    def looped() -> Iterator[SetupFinding]:
        with opened(unpowered(rig), accepts_stand_in=True) as bench:
            yield from loopback_findings(bench, attendant)

    def surveyed() -> Iterator[SetupFinding]:
        with opened(surveying_rig(rig)) as bench:
            yield from survey_findings(bench, attendant)

    findings = gathered("rig file", _rig_file(unpowered(rig) if is_card_alone else rig))
    findings += _instruments(rig, accepts_stand_in=is_card_alone)
    for topic, is_asked, is_optional, check in (
        ("loopback", loopback, True, looped()),
        ("inputs", not loopback, False, _inputs(unpowered(rig))),
        ("survey", survey, True, surveyed()),
    ):
        if is_asked and not any(finding.status == "fault" for finding in findings):
            findings += gathered(topic, check)
        elif is_asked and is_optional:
            findings.append(SetupFinding("warning", topic, "It was not run. Mend the faults first."))
    findings += gathered("protection", _protection(rig)) + gathered("calibration", _records(rig))
    if bundle is not None:
        names = _write_bundle(Path(bundle), rig, rig_file, findings)
        findings.append(SetupFinding("ok", "bundle", f"{bundle} holds {', '.join(names)}. Nothing was sent."))
    return findings


_Remarks = Iterator[tuple[Status, str]]


def _instruments(rig: Rig, accepts_stand_in: bool) -> list[SetupFinding]:
    if ownership.is_owned(rig):
        text = f"{rig.daq.device} is in use by another mpsctl window or script, so no instrument was checked."
        return [SetupFinding("fault", "DAQ", text)]
    return [
        *gathered("DAQ", _card(rig, accepts_stand_in)),
        *gathered("preamplifier", _preamplifier(rig)),
        *gathered("gaussmeter", _gaussmeter(rig)),
    ]


def _rig_file(rig: Rig) -> _Remarks:
    questions = rig.open_questions()
    yield from (("fault", question) for question in questions)
    if not questions:
        yield "ok", f"Rig {rig.name!r} is complete{', and simulated' if rig.is_simulated else ''}."


def _card(rig: Rig, accepts_stand_in: bool) -> _Remarks:
    card: CardCheck = rig.daq.load_driver().check(rig)
    if card.found:
        yield "ok", card.found
    if card.limits.is_stand_in:
        yield "warning" if accepts_stand_in else "fault", stand_in_advice(rig)
    yield from _capabilities(rig, card.limits)
    yield from (("fault", fault) for fault in card.faults)


def _capabilities(rig: Rig, card: DaqLimits) -> _Remarks:
    mode = input_mode(rig.daq, card)
    input_hz = card.max_single_input_rate_hz if mode == "alternating" else card.max_paired_input_rate_hz
    rate_hz = min(rig.daq.sample_rate_hz, input_hz)
    yield "ok", f"Inputs are {mode}, at up to {rate_hz / 1e3:g} kS/s, on {card.product}."
    if rig.receive.input_range_v > (widest_v := max(card.input_ranges_v)):
        text = f"receive.input_range_v is {rig.receive.input_range_v:g} V; the widest is {widest_v:g} V."
        yield "fault", text
    if abs(rig.receive.response(rate_hz)) > 0.7 * rig.receive.gain:
        text = f"Noise above {rate_hz / 2e3:g} kHz folds into the signal. Lower receive.low_pass_hz."
        yield "warning", text


def _preamplifier(rig: Rig) -> _Remarks:
    if rig.preamplifier.driver == "manual":
        yield "ok", f"Set by hand. Check that it matches [receive], with a gain of {rig.receive.gain:g}."
    elif rig.preamplifier.driver == "sr560" and not rig.is_simulated:
        from mps_hardware.drivers.sr560 import Sr560

        Sr560(rig.preamplifier).close()
        text = (
            f"{rig.preamplifier.resource} opens. An SR560 cannot answer, so check that its lamps show "
            f"[receive], with a gain of {rig.receive.gain:g}."
        )
        yield "ok", text


def _gaussmeter(rig: Rig) -> _Remarks:
    if rig.gaussmeter.driver == "lakeshore475" and not rig.is_simulated:
        from mps_hardware.drivers.lakeshore475 import Lakeshore475

        try:
            with closing(Lakeshore475(rig.gaussmeter)) as meter:
                identity = meter.identify()
        except RigFault as fault:
            yield "warning", f"{fault} Only the calibration “coil” needs it."
        else:
            yield "ok", f"{identity} answers."


def _inputs(rig: Rig) -> _Remarks:
    with connect(rig) as bench:
        rate_hz = single_input_rate_hz(bench)
        zeros = np.zeros(max(2, int(0.99 * min(_LISTEN_S, rig.limits.max_burst_s) * rate_hz)))
        ranges_v: dict[InputName, float] = {
            "signal": bench.receive.input_range_v,
            "current": min(rig.current_monitor.max_output_v, max(bench.daq_limits.input_ranges_v)),
        }
        signal, current = (bench.play_untuned(zeros, rate_hz, {n: r})[n] for n, r in ranges_v.items())
    peak_v, ceiling_v = float(np.abs(signal.volts).max()), min(signal.range_v, rig.preamplifier.max_output_v)
    if peak_v > 0.9 * ceiling_v:
        text = (
            f"With the drive off, the signal already reaches {peak_v:.2f} V of {ceiling_v:g} V, so the "
            "preamplifier is overloaded or the input is floating. Check its gain and the cable."
        )
        yield "fault", text
    else:
        yield "ok", f"With the drive off, the signal is {signal.volts.std() * 1e3:.3g} mV rms."
    idle_a = float(np.sqrt(np.mean(np.square(current.volts, dtype=float)))) / rig.monitor_v_per_a
    if idle_a > max(_IDLE_SHARE * rig.limits.max_current_a, rig.limits.max_mean_current_a):
        text = (
            f"With the drive off, the current monitor shows {idle_a:.3g} A rms. If that goes away with "
            "the amplifier off, the amplifier hums or oscillates. If not, check the probe's offset, "
            "battery and cable."
        )
        yield "warning", text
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
    text = (
        f"There is no daq.enable_line. After a crash or a lost USB link the output can {stuck}. "
        "Make sure that a fuse or a DC block is fitted."
    )
    yield "warning", text


def _records(rig: Rig) -> _Remarks:
    if rig.awaits_gaussmeter:
        yield "warning", f"Only the weakest drives are played. {UNCONFIRMED}"
    for kind in RECORD_TYPES:
        record, advice = getattr(rig.records, kind), f"Run the calibration “{kind}”."
        if record is None:
            if kind in _WITHOUT_RECORD and not rig.is_simulated:
                yield "warning", f"{_WITHOUT_RECORD[kind]}. {advice}"
        elif datetime.now(UTC) - record.made > _OLD_RECORD:
            yield "warning", f"{summarise(record)} That is over a year old. {advice}"
        else:
            yield "ok", summarise(record)


def _write_bundle(path: Path, rig: Rig, rig_file: Path | None, findings: Sequence[SetupFinding]) -> list[str]:
    """One zip file with all that is needed to help a lab from afar. Returns the names of what it holds."""
    about = {"format": "mpsctl-bundle", "format_version": _BUNDLE_VERSION, "simulated": rig.is_simulated}
    # A fault names its file. The folder's path would give the user's name away.
    findings = [replace(each, text=each.text.replace(str(faults_folder()), "faults")) for each in findings]
    texts = {
        "findings.json": json.dumps(about | {"findings": [*map(asdict, findings)]}, indent=1),
        "versions.json": json.dumps(_versions(), indent=1),
        "rig-in-force.json": rig.model_dump_json(indent=1),
    }
    files = {f"faults/{file.name}": file for file in fault_files(rig.name)[-_LAST_FAULTS:]}
    if rig_file:
        records = sorted(records_folder(rig_file).glob("*-*.toml"))
        files = {"rig.toml": rig_file} | {f"rig.records/{file.name}": file for file in records} | files
    with new_file(path) as draft, ZipFile(draft, "w", ZIP_DEFLATED) as archive:
        for name, text in texts.items():
            archive.writestr(name, text)
        for name, file in files.items():
            archive.writestr(name, file.read_bytes())
    return [*texts, *files]


def _versions() -> dict[str, str]:
    versions = {"system": platform.platform(), "python": platform.python_version()}
    for requirement in ("mpsctl", *(metadata.requires("mpsctl") or ())):
        name = re.split(r"[^\w.-]", requirement)[0]
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
