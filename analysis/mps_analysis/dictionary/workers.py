"""Solving what the cache lacks: on all local cores, or on any executor, such as a Dask cluster's."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import psutil
from threadpoolctl import threadpool_limits

from mps_analysis.arrays import ComplexArray, Progress
from mps_analysis.dictionary.cache import Slot, cache_folder
from mps_analysis.dictionary.entry import stop_when
from mps_analysis.errors import DataWarning, InputError, Remark, SolverError

_CONNECT_TIMEOUT_S = 10
_WAIT_VARIABLE, _USUAL_WAIT_S = "MPSCTL_WORKER_WAIT_S", 45
_LOOK_EVERY_S = 1.0
_Job = TypeVar("_Job")


def load_or_solve(
    slots: Mapping[_Job, Slot],
    solver: Callable[[_Job, str], ComplexArray],
    receive: Callable[[_Job, ComplexArray], None],
    task: str,
    progress: Progress | None,
    executor: Executor | None,
) -> None:
    """Hand each solution to `receive` as it comes. An exception, there or in a solver, cancels the rest.

    Saving them as they come is what lets interrupted work resume.
    """
    missing = []
    for job, slot in slots.items():
        if (stored := slot.load()) is None:
            missing.append(job)
        else:
            receive(job, stored)
    if not missing:
        return
    if progress:
        progress(task, 0, len(missing))
    with nullcontext(executor) if executor else _local_cores() as workers:
        pending, can_save = {}, True
        try:
            for job in missing:
                pending[workers.submit(solver, job, slots[job].solver_version)] = job
            for done, future in enumerate(_as_completed(list(pending), workers), 1):
                job, values = pending.pop(future), _result(future)
                receive(job, values)
                can_save = can_save and _saved(slots[job], values)
                if progress:
                    progress(task, done, len(missing))
        finally:
            for future in pending:
                future.cancel()


def _saved(slot: Slot, values: ComplexArray) -> bool:
    """A cache that cannot be written only costs time."""
    try:
        slot.store(values)
    except OSError as error:
        warnings.warn(
            f"The dictionary cannot be saved in {cache_folder()} ({error.strerror}), so it will be "
            "solved again next time. Set MPSCTL_CACHE_DIR to a folder that you can write to.",
            DataWarning,
            stacklevel=2,
        )
        return False
    return True


def _as_completed(futures: list[Future[ComplexArray]], executor: Executor) -> Iterator[Future[ComplexArray]]:
    """Dask keeps work for workers that may never come, so its executors are watched."""
    finished: SimpleQueue[Future[ComplexArray]] = SimpleQueue()
    count, give_up_at_s = len(futures), None
    while futures:
        futures.pop().add_done_callback(finished.put)
    while count:
        try:
            yield finished.get(timeout=_LOOK_EVERY_S)
            count -= 1
        except Empty:
            if _has_workers(executor):
                give_up_at_s = None
            elif give_up_at_s is None:
                give_up_at_s = time.monotonic() + _worker_wait_s()
                text = f"The cluster has no workers. Waiting up to {_worker_wait_s():g} s for some."
                warnings.warn(Remark(text, "no workers"), DataWarning, stacklevel=2)
            elif time.monotonic() > give_up_at_s:
                raise _workers_lost(
                    f"The cluster has had no workers for {_worker_wait_s():g} s. Start some with "
                    f"`dask worker`, or set {_WAIT_VARIABLE} to wait longer."
                ) from None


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


def _has_workers(executor: Executor) -> bool:
    client: Any = getattr(executor, "_client", None)
    try:
        return not hasattr(client, "nthreads") or bool(client.nthreads(callback_timeout=_CONNECT_TIMEOUT_S))
    except Exception:
        # A client whose scheduler is gone fails in many ways.
        return False


def _worker_wait_s() -> float:
    stated = os.environ.get(_WAIT_VARIABLE) or _USUAL_WAIT_S
    try:
        return float(stated)
    except ValueError:
        raise InputError(f"{_WAIT_VARIABLE} is {stated!r}, but must be a number of seconds.") from None


@contextmanager
def _local_cores() -> Iterator[Executor]:
    # A batch system may grant fewer than the machine has. macOS cannot tell.
    process, cancelled = psutil.Process(), threading.Event()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else psutil.cpu_count() or 1
    # The matrices are small: threads inside BLAS would only fight with ours.
    with threadpool_limits(1):
        executor = ThreadPoolExecutor(cores, "dictionary", stop_when, (cancelled,))
        try:
            yield executor
        finally:
            executor.shutdown(wait=False)
            cancelled.set()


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
