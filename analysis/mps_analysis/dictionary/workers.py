"""Where entries are solved: on all local cores, or on any executor, such as a Dask cluster's."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import psutil
from threadpoolctl import threadpool_limits

from mps_analysis.arrays import ComplexArray
from mps_analysis.dictionary.entry import stop_when
from mps_analysis.errors import DataWarning, InputError, Remark, SolverError

_CONNECT_TIMEOUT_S = 10
_WAIT_VARIABLE, _USUAL_WAIT_S = "MPSCTL_WORKER_WAIT_S", 45
_LOOK_EVERY_S = 1.0
_Job = TypeVar("_Job")


def solve_all(
    jobs: Sequence[_Job],
    solver: Callable[[_Job, str], ComplexArray],
    version: str,
    receive: Callable[[_Job, ComplexArray], None],
    executor: Executor | None,
) -> None:
    """Hand each solution to `receive` as it comes. An exception, there or in a solver, cancels the rest."""
    with ExitStack() as stack:
        if executor is None:
            # The matrices are small: threads inside BLAS would only fight with ours.
            stack.enter_context(threadpool_limits(1))
            cancelled = threading.Event()
            executor = ThreadPoolExecutor(_usable_cores(), "dictionary", stop_when, (cancelled,))
            stack.callback(cancelled.set)
            stack.callback(executor.shutdown, wait=False)
        pending = {}
        try:
            for job in jobs:
                pending[executor.submit(solver, job, version)] = job
            for future in _as_completed(list(pending), executor):
                receive(pending.pop(future), _result(future))
        finally:
            for future in pending:
                future.cancel()


def _as_completed(futures: list[Future[ComplexArray]], executor: Executor) -> Iterator[Future[ComplexArray]]:
    """Dask keeps work for workers that may never come, so its executors are watched."""
    finished: SimpleQueue[Future[ComplexArray]] = SimpleQueue()
    count, watch = len(futures), _ClusterWatch(getattr(executor, "_client", None))
    while futures:
        futures.pop().add_done_callback(finished.put)
    while count:
        try:
            yield finished.get(timeout=_LOOK_EVERY_S)
            count -= 1
        except Empty:
            watch.require_workers()


def _result(future: Future[ComplexArray]) -> ComplexArray:
    try:
        return future.result()
    except Exception as error:
        # Dask need not be installed, so its errors cannot be named here.
        is_dasks = type(error).__module__.startswith("distributed")
        if is_dasks or isinstance(error, CancelledError | BrokenExecutor):
            raise _workers_lost(f"The workers failed ({type(error).__name__}).") from error
        raise


def _workers_lost(cause: str) -> SolverError:
    return SolverError(Remark(f"{cause} What was solved is saved, and the next build goes on.", "no workers"))


class _ClusterWatch:
    def __init__(self, client: Any) -> None:
        self._client: Any = client if hasattr(client, "nthreads") else None
        self._empty_since_s: float | None = None

    def require_workers(self) -> None:
        if self._client is None or self._has_workers():
            self._empty_since_s = None
            return
        wait_s = _worker_wait_s()
        if self._empty_since_s is None:
            self._empty_since_s = time.monotonic()
            text = f"The cluster has no workers. Waiting up to {wait_s:g} s for some."
            warnings.warn(Remark(text, "no workers"), DataWarning, stacklevel=2)
        elif time.monotonic() - self._empty_since_s > wait_s:
            raise _workers_lost(
                f"The cluster has had no workers for {wait_s:g} s. Start some with `dask worker`, "
                f"or set {_WAIT_VARIABLE} to wait longer."
            )

    def _has_workers(self) -> bool:
        try:
            return bool(self._client.nthreads(callback_timeout=_CONNECT_TIMEOUT_S))
        except Exception:
            # A client whose scheduler is gone fails in many ways.
            return False


def _worker_wait_s() -> float:
    stated = os.environ.get(_WAIT_VARIABLE) or _USUAL_WAIT_S
    try:
        return float(stated)
    except ValueError:
        raise InputError(f"{_WAIT_VARIABLE} is {stated!r}, but must be a number of seconds.") from None


def _usable_cores() -> int:
    """A batch system may grant fewer than the machine has. macOS cannot tell."""
    process = psutil.Process()
    return len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else psutil.cpu_count() or 1


@contextmanager
def cluster_executor(address: str) -> Iterator[Executor]:
    """The workers of a Dask scheduler. They need the same mpsctl, but no shared disk."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs Dask. Install mpsctl with its extra `cluster`.") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Give the address that it printed."
        ) from None
    with client:
        yield client.get_executor(pure=False)
