"""Signals and exits that arrive in mid-burst."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from mps_hardware.bench import open_bench
from mps_hardware.errors import Stopped
from tests.hardware.quick_rig import WatchedDaq, quick_rig, tuned_on

WORKER = """
import signal, sys, threading, time
from mps_hardware.bench import open_bench
from mps_hardware.exits import guard_process
from tests.hardware.quick_rig import WatchedDaq, quick_rig, tuned_on

daq, driving = WatchedDaq(rig := quick_rig()), threading.Event()
daq.on_play = lambda: (driving.set(), time.sleep(0.2))
daq.close = lambda: print(daq.held_output_v, *daq.calls[-2:], flush=True)

def work():
    with open_bench(rig, **daq.parts) as bench:
        list(bench.pulses(tuned_on(bench), 1000))

with guard_process():
    threading.Thread(target=work, daemon=True).start()
    driving.wait()
    {ending}
"""


@pytest.mark.parametrize("ending", ["sys.exit(3)", "signal.raise_signal(signal.SIGTERM)"])
def test_a_process_that_ends_while_a_worker_drives_zeroes_first(ending):
    done = subprocess.run(
        [sys.executable, "-c", WORKER.format(ending=ending)],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    )
    assert done.stdout.split() == ["0.0", "play", "safe"], done.stderr
    assert done.returncode != 0


@pytest.fixture
def default_handlers():
    wanted = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    before = {number: signal.signal(number, handler) for number, handler in wanted.items()}
    yield wanted
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.mark.parametrize(("number", "error"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, Stopped)])
def test_repeated_signals_neither_cut_a_burst_short_nor_interrupt_the_zeroing(
    number, error, default_handlers
):
    daq = WatchedDaq(rig := quick_rig())
    with pytest.raises(error), open_bench(rig, **daq.parts) as bench:
        daq.on_play = daq.on_go_safe = lambda: (signal.raise_signal(number), signal.raise_signal(number))
        tuned_on(bench)
    assert daq.simulator.bursts == 2, "the silent record, and the whole of the first burst"
    assert daq.held_output_v == 0
    assert daq.calls[-2:] == ["safe", "close"]
    assert signal.getsignal(number) == default_handlers[number]
