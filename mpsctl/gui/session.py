"""What all pages share: the rig, whatever is going on, and the way from other threads into the window."""

import json
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeAlias

import platformdirs
from PySide6.QtCore import QObject, QSettings, Qt, QTimer, Signal

from mps_analysis.errors import DataWarning, InputError
from mps_hardware.errors import RigRefusal, RigWarning
from mps_hardware.receive import ReceiveSettings
from mps_hardware.rig import Rig
from mpsctl.acquisition.messages import Control, OnEvent
from mpsctl.gui.logic.rig_thread import RigThread
from mpsctl.gui.logic.worker import Job, Worker
from mpsctl.protocol import Protocol
from mpsctl.rigs.loading import load_rig, rig_names
from mpsctl.workflows.failures import Failure, failure_of

Activity: TypeAlias = Literal["", "live", "run", "vials", "set-up"]
Finished: TypeAlias = Callable[[Any, Failure | None], None]
Steer: TypeAlias = Callable[[Control], None]

_TICK_MS = 25
_GRACE_S = 1.0
_MOST_RIGS = 8


class Session(QObject):
    rig_changed = Signal()
    activity_changed = Signal()
    jobs_changed = Signal()
    asked = Signal(object)  # A Question, or None.
    told = Signal(str, str)  # The level (good, note, warning, fault or alarm) and the text.
    offered = Signal(str, object)  # A button for the latest message, and what it does.
    mended = Signal()  # What the latest fault was about has now worked.
    run_amended = Signal(object)  # Its path.
    ticked = Signal()
    _posted = Signal(object)

    def __init__(self, settings: QSettings, analyst: Worker, reader: Worker) -> None:
        """Files are read by a worker of their own, so that browsing never waits for a fit."""
        super().__init__()
        self.settings, self._analyst, self._reader = settings, analyst, reader
        self.rig: Rig | None = None
        self.rig_source = ""
        self.receive = ReceiveSettings()
        self.activity: Activity = ""
        self.rig_thread = RigThread(lambda question: self.post(partial(self.asked.emit, question)))
        self.progress: dict[str, tuple[str, int, int]] = {}
        self._is_released = False
        self._jobs: dict[str, Job] = {}
        self._next: Callable[[], None] | None = None
        self._checker = ThreadPoolExecutor(1, thread_name_prefix="mpsctl check")
        self._posted.connect(self.attempt, Qt.ConnectionType.QueuedConnection)
        self._timer = QTimer(self, interval=_TICK_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.ticked)
        self._timer.start()
        self._show_warning, warnings.showwarning = warnings.showwarning, self._on_warning
        for category in (DataWarning, RigWarning):
            warnings.simplefilter("always", category)

    def post(self, call: Callable[[], object]) -> None:
        """From any thread."""
        if not self._is_released:
            self._posted.emit(call)

    def attempt(self, call: Callable[..., object], *arguments: Any) -> None:
        """What goes wrong is told to the operator."""
        try:
            call(*arguments)
        except Exception as error:
            self.fail(failure_of(error))

    def _on_warning(self, message: Warning | str, category: type[Warning], *more: Any, **named: Any) -> None:
        if issubclass(category, DataWarning | RigWarning):
            self.post(partial(self.told.emit, "warning", str(message)))
        else:
            self._show_warning(message, category, *more, **named)

    def fail(self, failure: Failure) -> None:
        if failure.kind != "stopped":
            self.told.emit("alarm" if failure.kind == "alarm" else "fault", failure.text)

    def offer(self, level: str, text: str, way: str, action: Callable[[], object]) -> None:
        self.told.emit(level, text)
        self.offered.emit(way, lambda: self.attempt(action))

    def recall(self, key: str, default: Any) -> Any:
        """A damaged setting is as good as none."""
        with suppress(TypeError, ValueError):
            value = json.loads(str(self.settings.value(key)))
            if isinstance(value, type(default)):
                return value
        return default

    def remember(self, key: str, value: Any) -> None:
        self.settings.setValue(key, json.dumps(value))

    def recall_of_rig(self, key: str, default: Any) -> Any:
        """What suits one rig, such as a drive or a reference, may be wrong for another."""
        value = self.recall(f"{key} by rig", {}).get(self.rig_source)
        return value if isinstance(value, type(default)) else default

    def remember_of_rig(self, key: str, value: Any) -> None:
        self.remember(f"{key} by rig", self.recall(f"{key} by rig", {}) | {self.rig_source: value})

    @property
    def folder(self) -> Path:
        """Where runs are saved."""
        return Path(self.recall("folder", str(platformdirs.user_documents_path() / "mpsctl")))

    def choose_rig(self, source: str, then: Callable[[], object] = lambda: None) -> None:
        """Its file is read anew. `then` follows if that worked."""
        if self.activity:
            self.when_free(partial(self.choose_rig, source, then))
            return
        try:
            rig = load_rig(source)
        except (InputError, RigRefusal, OSError) as error:
            self.fail(failure_of(error))
            return
        source = source if source in rig_names() else str(Path(source).absolute())
        if (rig, source) != (self.rig, self.rig_source):
            if not (self.rig and (self.rig.receive, self.rig_source) == (rig.receive, source)):
                self.receive = rig.receive
            self.rig, self.rig_source = rig, source
            self.remember("rig", source)
            own = [each for each in (source, *self.recall("rigs", [])) if each not in rig_names()]
            self.remember("rigs", list(dict.fromkeys(map(str, own)))[:_MOST_RIGS])
            self.rig_changed.emit()
        then()

    @property
    def can_give_way(self) -> bool:
        """The live view does, and so does a run that only waits for a further vial, or has just ceased to."""
        is_closing = self.activity == "vials" and self.is_stopping
        return self.activity in ("", "live") or self.rig_thread.control.is_lingering or is_closing

    def when_free(self, action: Callable[[], None]) -> None:
        if not self.activity:
            action()
        elif self.can_give_way:
            self.rig_thread.control.stop()
            self._next = action
        else:
            self.told.emit("fault", "The rig is busy. Let it finish, or press STOP.")

    def change_run(self, slot: str, call: Callable[..., Any], done: Callable[[Any], object]) -> None:
        """A run that waits for a further vial must let go of its file first."""
        save = partial(self.read, slot, "Saving", call, done)
        if self.activity == "vials":
            self.when_free(save)
        else:
            save()

    def use_rig(self, activity: Activity, work: Callable[[], Any], finished: Finished) -> None:
        """`work` runs in the rig's thread. Its failure is told to the operator, and then to `finished`."""

        def start() -> None:
            self.activity = activity
            self.rig_thread.start(
                work, lambda *outcome: self.post(partial(self._release, finished, *outcome))
            )
            self.activity_changed.emit()

        self.when_free(start)

    def measure(
        self, kind: Activity, protocol: Protocol, path: Path, steer: Steer, hear: OnEvent, finished: Finished
    ) -> None:
        """A run that exists at `path` goes on. `hear` gets its events in the window's thread."""
        assert self.rig
        work = partial(
            self.rig_thread.measure,
            protocol,
            self.rig,
            path,
            receive=self.receive,
            resume=path.exists(),
            real_time=not self.recall("fast", False),
            on_event=lambda event: self.post(partial(hear, event)),
            steer=steer,
        )
        self.use_rig(kind, work, finished)

    def _release(self, finished: Finished, result: Any, failure: Failure | None) -> None:
        waiting, self._next, self.activity = self._next, None, ""
        # A run lowers the gain where it must, and a resumed one has its own.
        self.receive = self.rig_thread.run_receive or self.receive
        try:
            if failure:
                self.fail(failure)
            finished(result, failure)
        finally:
            self.activity_changed.emit()
        if waiting and (failure is None or failure.kind == "stopped"):
            waiting()

    def stop(self) -> None:
        """The STOP button."""
        self._next = None
        self.rig_thread.control.stop()
        if self._jobs:
            for job in self._jobs.values():
                job.cancel(_GRACE_S)
            self.told.emit("note", "Stopped. What was measured is kept.")
            self._jobs.clear()
            self.progress.clear()
            self.jobs_changed.emit()

    @property
    def is_stopping(self) -> bool:
        return self.rig_thread.control.stop_event.is_set()

    def is_working(self, slot: str) -> bool:
        return slot in self._jobs

    def compute(self, slot: str, task: str, call: Callable[..., Any], done: Callable[[Any], object]) -> None:
        """Run `call` in the worker, in place of any job that is still in this slot."""
        self._submit(self._analyst, slot, task, call, done)

    def warm_up(self, call: Callable[[], object]) -> None:
        """Nobody waits for it."""
        self._analyst.submit(Job(call, lambda *_: None))

    def read(self, slot: str, task: str, call: Callable[..., Any], done: Callable[[Any], object]) -> None:
        self._submit(self._reader, slot, task, call, done)

    def cancel(self, *slots: str) -> None:
        for slot in slots:
            if job := self._jobs.pop(slot, None):
                job.cancel()
                del self.progress[slot]
                self.jobs_changed.emit()

    def _submit(
        self, worker: Worker, slot: str, task: str, call: Callable[..., Any], done: Callable[[Any], object]
    ) -> None:
        self.cancel(slot)
        job: Job = Job(call, lambda *news: self.post(partial(self._hear, slot, job, done, *news)))
        self._jobs[slot], self.progress[slot] = job, (task, 0, 0)
        worker.submit(job)
        self.jobs_changed.emit()

    def _hear(self, slot: str, job: Job, done: Callable[[Any], object], kind: str, content: Any) -> None:
        if self._jobs.get(slot) is not job:
            return
        if kind == "warning":
            self.told.emit("warning", content)
        elif kind == "progress":
            self.progress[slot] = content
        else:
            del self._jobs[slot], self.progress[slot]
            (done if kind == "done" else self.fail)(content)
        self.jobs_changed.emit()

    def check(self, call: Callable[[], Any], done: Callable[[Any], object]) -> None:
        """For work of a few hundredths of a second, which a thread can do."""
        future = self._checker.submit(call)
        future.add_done_callback(lambda _: self.post(lambda: done(future.result())))

    def release(self) -> None:
        """End everything but the workers."""
        self.stop()
        self.rig_thread.join()
        self._is_released = True
        self._timer.stop()
        self._checker.shutdown()
        self.settings.sync()
        warnings.showwarning = self._show_warning

    def close(self) -> None:
        self.release()
        self._analyst.close()
        self._reader.close()
