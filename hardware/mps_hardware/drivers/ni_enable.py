"""A digital line that enables the amplifier, and that the card takes back if we fall silent.

To raise it means to enable, whichever level daq.enable_level gives that.
"""

import time
from typing import Any

from nidaqmx.constants import Level
from nidaqmx.stream_writers import DigitalSingleChannelWriter
from nidaqmx.system.watchdog import DOExpirationState, WatchdogTask

from mps_hardware.black_box import note
from mps_hardware.drivers.ni_tasks import Tasks, attempt_all
from mps_hardware.errors import RigFault
from mps_hardware.rig import DaqSection

_RACE_S = 0.1


class EnableLine:
    """The line stays high from one burst to the next, which spares a relay, and falls by itself in a pause.

    No thread feeds the watchdog: only bursts do, so a program that hangs counts as one that died.
    """

    def __init__(self, section: DaqSection) -> None:
        self._section = section
        self._line = f"{section.device}/{section.enable_line}"
        self._tasks = Tasks()
        self._watchdog: Any = None
        self._timeout_s = 0.0
        self._fed_at_s = 0.0

    @property
    def in_doubt(self) -> bool:
        return self._tasks.in_doubt

    def raise_for(self, burst_s: float) -> None:
        """Have the amplifier enabled and settled for a burst that starts now."""
        timeout_s = self._section.enable_settle_s + burst_s + self._section.watchdog_s
        if self._watchdog is not None:
            if self._time_left_s() < _RACE_S:
                self._let_expire()  # Were it to run out between two calls below, the card would refuse one.
            elif timeout_s == self._timeout_s:
                self._feed()
                return
        self.lower()
        self._watchdog, self._timeout_s = self._start_watchdog(timeout_s), timeout_s
        self._write(True)
        time.sleep(self._section.enable_settle_s)
        self._feed()

    def require_held(self) -> None:
        if self._watchdog.expired:
            raise RigFault(
                f"DAQ {self._section.device}: the watchdog disabled the amplifier during a burst, so the "
                "burst was discarded. The computer stalled: close busy programs, or raise daq.watchdog_s."
            )

    def lower(self) -> None:
        """The watchdog is released only once the line is low, so that it still acts if this fails."""
        if self._watchdog is not None and self._watchdog.expired:
            # A card whose watchdog has run out refuses digital writes.
            self._watchdog.clear_expiration()
        self._write(False)
        self.release()

    def release(self) -> None:
        watchdog, self._watchdog = self._watchdog, None
        try:
            if watchdog is not None:
                watchdog.stop()
        finally:
            self._tasks.close()

    def forget(self) -> None:
        """After a reset, which has ended the watchdog and let the line fall."""
        attempt_all([self.release])
        self._tasks.in_doubt = False

    def abandon(self) -> None:
        """For a line that could not be lowered: let the watchdog do it, then give the watchdog up."""
        if self._watchdog is not None:
            self._let_expire()
        self.release()

    def _time_left_s(self) -> float:
        return self._fed_at_s + self._timeout_s - time.monotonic()

    def _let_expire(self) -> None:
        time.sleep(max(0.0, self._time_left_s() + _RACE_S))

    def _start_watchdog(self, timeout_s: float) -> Any:
        watchdog = self._tasks.new(WatchdogTask, self._section.device, timeout=timeout_s)
        disabling = Level.LOW if self._section.enable_level == "high" else Level.HIGH
        watchdog.cfg_watchdog_do_expir_states([DOExpirationState(self._line, disabling)])
        watchdog.start()
        self._fed_at_s = time.monotonic()
        return watchdog

    def _feed(self) -> None:
        self._watchdog.reset_timer()
        self._fed_at_s = time.monotonic()

    def _write(self, is_enabled: bool) -> None:
        note(f"NI: {'enable' if is_enabled else 'disable'} the amplifier")
        is_high = is_enabled == (self._section.enable_level == "high")
        # The line keeps its level when the task is closed.
        tasks = Tasks()
        try:
            task = tasks.new()
            task.do_channels.add_do_chan(self._line)
            DigitalSingleChannelWriter(task.out_stream).write_one_sample_one_line(is_high)
        finally:
            tasks.close()
