"""Calibrating a rig: what the operator is asked to do, the measurement, and its record."""

import math
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from mps_analysis.arrays import Progress
from mps_analysis.errors import DataWarning, InputError, require_positive
from mps_hardware.bench import Bench, plan_burst
from mps_hardware.calibrating import coil, delay, drive, load, receive
from mps_hardware.calibrating.common import Steps, between_hum
from mps_hardware.errors import Stopped
from mps_hardware.records import (
    RECORD_TYPES,
    CoilRecord,
    DelayRecord,
    DriveRecord,
    LoadRecord,
    ReceiveRecord,
    Record,
)
from mps_hardware.rig import Rig
from mps_hardware.simulation_settings import Wiring
from mpsctl.fileio.csv_writer import Cell, write_csv
from mpsctl.fileio.new_files import require_new
from mpsctl.rigs.fault_files import connect
from mpsctl.rigs.loading import load_records, load_rig, records_folder, rig_path, save_record

Confirm: TypeAlias = Callable[[str], bool]
AskReading: TypeAlias = Callable[[str], float | None]

_COIL_FREQUENCY_HZ = 225.0
_FREQUENCY_COUNTS = {"delay": (0, 0, "none"), "load": (0, 0, "none"), "coil": (1, 1, "one")}
_SIMULATED_WIRING: dict[str, Wiring] = {"delay": "loopback", "receive": "calibration-coil"}
_REWIRE = "Before the amplifier goes on again, restore the normal wiring."
_SURPRISE = 0.1
_NOISY = 0.01


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """A finished calibration. Its record is in force from now on."""

    record: Record
    path: Path
    transfer_path: Path | None  # For a fit's `transfer`, after a calibration of the receive chain.
    summary: str


@dataclass(frozen=True)
class Attendant:
    """Whoever carries out the instructions of a calibration or a test, and watches it."""

    confirm: Confirm | None
    progress: Progress | None
    if_stopped: str

    def ask(self, text: str) -> None:
        if self.confirm is not None and not self.confirm(text):
            raise Stopped(self.if_stopped)

    def steps(self, task: str) -> Steps:
        return partial(self.progress, task) if self.progress else lambda *_: None


def calibrate(
    kind: str,
    rig: Path | str,
    *,
    confirm: Confirm | None = None,
    ask_reading_mt: AskReading | None = None,
    frequencies_hz: Sequence[float] = (),
    progress: Progress | None = None,
    stop: threading.Event | None = None,
    on_drive: Callable[[bool], None] | None = None,
) -> Calibration:
    """Measure one property of a rig into a record. What is returned has `path` and `summary`.

    kind: `delay`, `load`, `drive`, `coil` or `receive`.
    rig: the path of a rig file, or a shipped name.
    confirm: gets each instruction, and returns True once it is carried out or False to stop. A simulated rig
        needs none.
    ask_reading_mt: where the gaussmeter is read by eye, returns its RMS reading in mT, or None to see the
        burst again.
    frequencies_hz: where to measure, in Hz.
    progress: called with (task, done, total). An exception in it cancels the work.
    stop: an event that ends the work when it is set.
    on_drive: hears True before each burst and False after it.
    """
    if kind not in RECORD_TYPES:
        raise InputError(f"There is no calibration {kind!r}. Choose from {', '.join(RECORD_TYPES)}.")
    rig_file, in_force = rig_path(rig), load_rig(rig)
    working = _working_rig(kind, in_force)
    working.require_complete()
    if confirm is None and not in_force.is_simulated:
        raise InputError("Calibrating a real rig needs an operator: pass `confirm`.")
    require_new(records_folder(rig_file) / "new-record")
    frequencies_hz = _checked_frequencies_hz(kind, working, frequencies_hz)
    is_typed = kind == "coil" and working.gaussmeter.driver == "manual"
    if is_typed and ask_reading_mt is None:
        raise InputError(
            'gaussmeter.driver is "manual", so its reading must be typed: pass `ask_reading_mt`.'
        )
    attendant = Attendant(confirm, progress, "The calibration was stopped, and no record was made.")
    # The operator is asked only once the output is at zero.
    with connect(working, stop=stop, on_drive=on_drive) as bench:
        if bench.simulator is not None:
            bench.simulator.wiring = _SIMULATED_WIRING.get(kind, "coil")
        attendant.ask(_instruction(kind, bench))
        typed = _typed(bench, attendant, ask_reading_mt) if is_typed and ask_reading_mt else None
        record = _measure(kind, bench, frequencies_hz, attendant.steps(f"Calibrating “{kind}”"), typed)
    return _keep(record, rig_file, in_force)


def unpowered(rig: Rig) -> Rig:
    """For work during which the amplifier stays disabled."""
    return rig.changed(daq={"enable_line": None}).with_assumed_load()


def _working_rig(kind: str, rig: Rig) -> Rig:
    if kind in _SIMULATED_WIRING:
        return unpowered(rig)
    # The record that is being replaced may be the very thing that no longer holds.
    if kind == "load":
        return rig.changed(records={"load": None, "drive": None}).with_assumed_load()
    return rig.changed(records={kind: None})


def _checked_frequencies_hz(kind: str, rig: Rig, frequencies_hz: Sequence[float]) -> list[float]:
    """The given ones or the defaults. Whatever can be refused is refused now, before the rig is opened."""
    for frequency_hz in frequencies_hz:
        require_positive("The frequency", frequency_hz, "Hz")
    given_hz = sorted(set(frequencies_hz))
    fewest, most, wording = _FREQUENCY_COUNTS.get(kind, (2, math.inf, "2 or more"))
    if given_hz and not fewest <= len(given_hz) <= most:
        raise InputError(
            f"{len(given_hz)} frequencies were given, but calibrating the {kind} takes {wording}."
        )
    if kind == "coil":
        given_hz = given_hz or [between_hum(rig, _COIL_FREQUENCY_HZ)]
        plan_burst(rig, *coil.long_burst(rig, given_hz[0]), calibration=True)
    elif kind == "drive":
        given_hz = given_hz or drive.default_frequencies_hz(rig)
        drive.sweep(rig, given_hz)
    elif kind == "receive":
        receive.require_coil(rig)
        given_hz = given_hz or receive.default_frequencies_hz(rig)
        receive.require_band(rig, given_hz, rig.daq.sample_rate_hz)
    return given_hz


def _unplug(rig: Rig) -> str:
    return f"Switch the amplifier OFF and unplug it from {rig.daq.output}."


def loopback_instruction(rig: Rig) -> str:
    return (
        f"{_unplug(rig)} Wire {rig.daq.output} straight to both {rig.daq.signal_input} and "
        f"{rig.daq.current_input}, in place of the preamplifier and the current probe."
    )


def _instruction(kind: str, bench: Bench) -> str:
    daq, settings, unplug = bench.rig.daq, bench.receive, _unplug(bench.rig)
    if kind == "delay":
        return loopback_instruction(bench.rig)
    if kind in ("load", "drive"):
        return "Wire the rig as for a measurement, empty the chamber, and switch the amplifier on."
    if kind == "coil":
        return (
            "Wire the rig as for a measurement, and fix the gaussmeter's probe at the sample's place, "
            "facing along the coil's axis. Then switch the amplifier on."
        )
    wiring = (
        f"{unplug} Put the calibration coil in the sample's place. Wire {daq.output} to that coil and its "
        f"resistor in series, and also to {daq.current_input}, in place of the current probe."
    )
    if bench.sets_preamplifier:
        return wiring
    return (
        f"{wiring} Set the preamplifier to gain {settings.gain:g}, {settings.coupling.upper()} coupling and "
        f"filter {settings.filter} ({settings.high_pass_hz:g} Hz to {settings.low_pass_hz:g} Hz)."
    )


def _measure(
    kind: str, bench: Bench, frequencies_hz: list[float], steps: Steps, typed: coil.Reader | None
) -> Record:
    if kind == "delay":
        return delay.measure_delay(bench, steps)
    if kind == "load":
        return load.measure_load(bench, steps)
    if kind == "drive":
        return drive.measure_drive(bench, frequencies_hz, steps)
    if kind == "receive":
        return receive.measure_receive(bench, frequencies_hz, steps)
    steps(0, 1)
    if typed:
        record = coil.measure_coil(bench, frequencies_hz[0], typed, "typed")
    else:
        with closing(coil.open_gaussmeter(bench)) as meter:
            record = coil.measure_coil(bench, frequencies_hz[0], coil.gaussmeter_reader(meter), "gaussmeter")
    steps(1, 1)
    return record


def _typed(bench: Bench, attendant: Attendant, ask_reading_mt: AskReading) -> coil.Reader:
    question = (
        "Type the gaussmeter's steady reading during that burst, in mT (1 mT is 10 G). "
        "Leave it empty to play the burst again."
    )

    def read(play: Callable[[], None]) -> float:
        bench.go_safe()
        attendant.ask(
            "Set the gaussmeter to AC (RMS) and watch it. One long burst follows once the coil has cooled."
        )
        reading_mt = None
        while reading_mt is None:
            play()
            bench.go_safe()
            reading_mt = ask_reading_mt(question)
        require_positive("The gaussmeter's reading", reading_mt, "mT")
        return reading_mt * 1e-3

    return read


def _keep(record: Record, rig_file: Path, before: Rig) -> Calibration:
    path, transfer_path = save_record(record, rig_file), None
    record = getattr(load_records(rig_file, simulated=record.simulated), record.kind)
    if isinstance(record, ReceiveRecord):
        transfer_path = path.with_suffix(".csv")
        columns = zip(record.frequencies_hz, record.real, record.imag, strict=True)
        marks: dict[str, Cell] = {"per": "voltage", "simulated": record.simulated}
        write_csv([{"frequency_hz": f, "real": x, "imag": y, **marks} for f, x, y in columns], transfer_path)
    if doubt := _doubt(record, before):
        warnings.warn(doubt, DataWarning, stacklevel=3)
    summary = summarise(record)
    if record.kind in _SIMULATED_WIRING and not record.simulated:
        summary += f" {_REWIRE}"
    return Calibration(record=record, path=path, transfer_path=transfer_path, summary=summary)


def _doubt(record: Record, before: Rig) -> str | None:
    """What the operator should look at before trusting a record."""
    withdraw = "To withdraw the record, move its file out of the folder."
    if isinstance(record, CoilRecord):
        change = record.sensitivity_t_per_a / before.sensitivity_t_per_a - 1
        if abs(change) > _SURPRISE:
            return (
                f"The sensitivity differs by {change:+.0%} from the one used so far. A gaussmeter that is "
                "askew reads low, and a peak reading is 41% above the RMS one. Or the current probe is wrong "
                f"by as much: check its range and battery. {withdraw}"
            )
    if isinstance(record, LoadRecord):
        return _load_doubt(record, before)
    if isinstance(record, DriveRecord) and before.records.drive:
        change = np.abs(record.values / before.amperes_per_volt(record.frequencies_hz) - 1).max()
        if change > _SURPRISE:
            return (
                f"Amperes per volt differ by up to {change:.0%} from the last calibration. Unless the "
                f"amplifier's gain was changed, check the current probe and the coil's leads. {withdraw}"
            )
    if isinstance(record, ReceiveRecord) and (noise := max(record.relative_noise)) > _NOISY:
        frequency_hz = record.frequencies_hz[record.relative_noise.index(noise)]
        return (
            f"The noise is up to {noise:.1%} of the response, at {frequency_hz:g} Hz. For a better record, "
            "give the calibration coil more turns or a smaller resistor."
        )
    return None


def _load_doubt(record: LoadRecord, rig: Rig) -> str | None:
    if not rig.states_load:
        return (
            "The load now rests on the current probe alone, so only the weakest drives are played. Next, run "
            "the calibration “coil”, in which a gaussmeter confirms it."
        )
    at_dc, time_constant_us = float(abs(rig.stated_amperes_per_volt(0))), rig.load_time_constant_s * 1e6
    is_off = abs(record.time_constant_us - time_constant_us) > max(2 * _SURPRISE * time_constant_us, 5)
    if is_off or abs(record.amperes_per_volt / at_dc - 1) > 2 * _SURPRISE:
        return (
            f"The rig file states {at_dc:.4g} A/V and an L/R of {time_constant_us:.3g} µs, and stated values "
            "come first. Either they or the current probe are wrong, and the calibration “coil” tells "
            'which. If the probe is right, correct them, or set coil.resistance_ohm to "?" to use this '
            "record."
        )
    return None


def summarise(record: Record) -> str:
    """A record in one sentence."""
    origin = f"version {record.version} of {record.made:%Y-%m-%d}{', simulated' if record.simulated else ''}"
    return f"{_result(record)} ({origin})."


def _result(record: Record) -> str:
    if isinstance(record, DelayRecord):
        return f"The input lags the output by {record.delay_us:.2f} µs, at a gain of {record.gain:.4f}"
    if isinstance(record, LoadRecord):
        return (
            f"The gain over the resistance is {record.amperes_per_volt:.4g} A/V, and L/R is "
            f"{record.time_constant_us:.3g} µs"
        )
    if isinstance(record, CoilRecord):
        confirmed = f", and at most {record.load.mt_per_v:.4g} mT for each volt" if record.load else ""
        return f"The coil makes {record.sensitivity_t_per_a * 1e3:.4g} mT/A{confirmed}"
    if isinstance(record, DriveRecord):
        scale, unit, subject = 1.0, "A/V", "The drive"
    else:
        scale, unit, subject = 1e3, "mV per A m²/s", "The receive coil"
    low, high = (
        f"{scale * np.abs(record.values[end]):.4g} {unit} at {record.frequencies_hz[end]:.0f} Hz"
        for end in (0, -1)
    )
    return f"{subject} gives {low} and {high}"
