"""The window against its targets: STOP, frames, the live fit and stalls, or else its memory.

    python -m benchmarks.gui [--memory [MINUTES]]

It drives the real window on the simulated rig at 2 MS/s, in real time. Without a screen it paints off screen.
"""

import argparse
import os
import random
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
from PySide6.QtCore import QEvent, QObject
from PySide6.QtWidgets import QGraphicsView

from benchmarks.window_driver import Driver
from mps_analysis.threads import one_blas_thread
from mps_hardware.simulated.daq import SimulatedDaq

STOP_TRIALS = 12
LIVE_S = 6.0
SAMPLES = "Sample\tGlycerol %\n" + "\n".join(f"glycerol-{each}\t{each}" for each in (0, 15, 25, 36, 53, 63))


class Probe:
    """Works the window, and notes the longest gap of a 2 ms timer in each phase."""

    def __init__(self, folder: Path) -> None:
        self.driver = Driver(folder)
        self.window, self.session = self.driver.window, self.driver.window.session
        self.phase: Callable[[], str] = lambda: ""
        self.stalls_s: dict[str, float] = defaultdict(float)
        self.busy_s: dict[str, float] = defaultdict(float)
        self._last_s, self._last_busy_s = time.perf_counter(), time.thread_time()
        self.driver.every(2, self._beat)

    def _beat(self) -> None:
        now_s, busy_s, phase = time.perf_counter(), time.thread_time(), self.phase()
        self.stalls_s[phase] = max(self.stalls_s[phase], now_s - self._last_s)
        self.busy_s[phase] = max(self.busy_s[phase], busy_s - self._last_busy_s)
        self._last_s, self._last_busy_s = now_s, busy_s

    def start_live(self, frequency_hz: float) -> None:
        bench = self.window.bench
        self.driver.type(bench.form.editors["drive.frequency_hz"], f"{frequency_hz:g}")
        bench.drive_button.click()
        seen = bench.live.pulses_seen
        self.driver.wait(lambda: bench.live.pulses_seen > seen + 1)

    def stop(self) -> None:
        self.window.top_bar.stop_button.click()
        self.driver.wait(lambda: not self.session.activity)


def frame_rate(probe: Probe) -> None:
    bench = probe.window.bench
    probe.window.show_page(bench)
    bench.simulator_strip.insert_button.click()
    probe.driver.wait_s(0.5)
    probe.phase = lambda: "live view"
    probe.start_live(1250)
    pulses, frames, began_s = bench.live.pulses_seen, bench.frames_drawn, time.perf_counter()
    busy_s = time.thread_time()
    probe.driver.wait_s(LIVE_S)
    took_s, busy_s = time.perf_counter() - began_s, time.thread_time() - busy_s
    pulses, frames = bench.live.pulses_seen - pulses, bench.frames_drawn - frames
    rate_hz = bench.live.frame.pulse.plan.sample_rate_hz
    print(
        f"Live view at {rate_hz / 1e6:.3g} MS/s: {frames / took_s:.1f} frames/s "
        f"of {pulses / took_s:.1f} bursts/s (target 20); {1e3 * busy_s / frames:.0f} ms of core time a frame"
    )
    probe.phase = lambda: ""
    probe.stop()
    bench.simulator_strip.insert_button.click()


def stop_latency(probe: Probe) -> None:
    """From an Esc that another thread posts at a random moment, to the card's being told to go safe."""
    pressed_s, zeroed_s, go_safe = [], [], SimulatedDaq.go_safe

    def watched(daq: SimulatedDaq) -> None:
        go_safe(daq)
        zeroed_s.append(time.perf_counter())

    def press() -> None:
        pressed_s.append(time.perf_counter())
        probe.driver.post_escape()

    SimulatedDaq.go_safe = watched  # type: ignore[method-assign,assignment]
    chance = random.Random(1)
    for frequency_hz in (250, 2000):
        delays_s = []
        for _ in range(STOP_TRIALS):
            probe.start_live(frequency_hz)
            threading.Timer(chance.uniform(0, 0.2), press).start()
            probe.driver.wait(lambda: not probe.session.activity)
            delays_s.append(min(at_s for at_s in zeroed_s if at_s > pressed_s[-1]) - pressed_s[-1])
        burst_ms = 1e3 * probe.window.bench.live.frame.pulse.plan.burst_s
        print(
            f"STOP to zero, bursts of {burst_ms:.0f} ms: median {1e3 * np.median(delays_s):.0f} ms, "
            f"worst of {STOP_TRIALS} {1e3 * max(delays_s):.0f} ms (target {burst_ms + 100:.0f})"
        )
    SimulatedDaq.go_safe = go_safe  # type: ignore[method-assign]


def study(probe: Probe) -> None:
    """The operator waits for each live fit. With an empty cache, the first also has the most to load."""
    driver, window, session = probe.driver, probe.window, probe.session
    waits_s, began_s = [], []

    def phase() -> str:
        if session.activity:
            return "run, with a live fit" if session.is_working("live fit") else "run"
        return "fit"

    def time_live_fits() -> None:
        if session.is_working("live fit") and not began_s:
            began_s.append(time.perf_counter())
        elif began_s and not session.is_working("live fit"):
            waits_s.append(time.perf_counter() - began_s.pop())

    session.jobs_changed.connect(time_live_fits)
    driver.enter_protocol("1000, 2000", "10", SAMPLES)
    probe.phase = phase
    driver.measure()
    # The last vial's gives way to the run's own fit.
    print(f"Live fit after each vial: {', '.join(f'{each:.1f}' for each in waits_s[:-1])} s (target 3)")
    results = window.results
    assert results.shown and results.shown.fit, window.banner.message.text()
    probe.phase = lambda: "Results' tabs"
    for place in (1, 2, 4, 3):
        results.tabs.setCurrentIndex(place)
        driver.wait_s(0.4)
        driver.wait(lambda: not session.progress)
    probe.phase = lambda: "sliders"
    slider_rates(probe)
    probe.phase = lambda: ""


class Paints(QObject):
    count = 0

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        self.count += event.type() == QEvent.Type.Paint
        return False


def slider_rates(probe: Probe) -> None:
    """A step every 10 ms, as from a mouse. A frame counts once the last plot is painted."""
    sliders, painted = probe.window.results.sliders, Paints()
    plot = probe.window.results.view.plots.views[2].findChild(QGraphicsView)
    assert plot
    plot.viewport().installEventFilter(painted)
    for knob in (sliders.viscosity, sliders.temperature, sliders.amplitude, sliders.frequency):
        painted.count = 0
        began_s, busy_s, start = time.perf_counter(), time.process_time(), knob.slider.value()
        for step in (*range(0, 200, 2), *range(200, -2, -2)):
            knob.slider.setValue(start + step)
            probe.driver.wait_s(0.01)
        took_s, busy_s = time.perf_counter() - began_s, time.process_time() - busy_s
        print(
            f"{knob.name} slider: {painted.count / took_s:.1f} frames/s (target 20); "
            f"{1e3 * busy_s / painted.count:.0f} ms of core time a frame"
        )


def memory(probe: Probe, minutes: float) -> None:
    bench, process = probe.window.bench, psutil.Process()
    probe.window.show_page(bench)
    bench.simulator_strip.insert_button.click()
    probe.start_live(1250)
    sizes_mb = []
    for tenth in range(10):
        bench.tabs.setCurrentIndex(1)
        probe.driver.wait_s(minutes)
        bench.tabs.setCurrentIndex(2)
        bench.background_button.click()
        probe.driver.wait_s(5 * minutes)
        sizes_mb.append(process.memory_info().rss / 1e6)
        print(
            f"{(tenth + 1) * minutes / 10:4.1f} min: {sizes_mb[-1]:.1f} MB, {bench.live.pulses_seen} bursts"
        )
    assert probe.session.activity == "live", probe.window.banner.message.text()
    print(f"From the first reading to the last: {sizes_mb[-1] - sizes_mb[0]:+.1f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", type=float, nargs="?", const=10.0, metavar="MINUTES")
    minutes = parser.parse_args().memory
    # As `mpsctl gui` has it.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    with one_blas_thread(), tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["MPSCTL_CACHE_DIR"] = str(folder / "cache")
        probe = Probe(folder)
        try:
            if minutes:
                memory(probe, minutes)
                return
            frame_rate(probe)
            stop_latency(probe)
            study(probe)
        finally:
            probe.session.close()
    print("Longest stall of the event loop (target 100 ms):")
    for phase, stall_s in probe.stalls_s.items():
        if phase:
            print(f"  {phase}: {1e3 * stall_s:.0f} ms (own core time {1e3 * probe.busy_s[phase]:.0f} ms)")


if __name__ == "__main__":
    main()
