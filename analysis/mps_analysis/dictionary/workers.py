"""Where entries are solved: on all local cores, or on any executor, such as a Dask cluster's."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager

import psutil
from threadpoolctl import threadpool_limits

from mps_analysis.arrays import ComplexArray
from mps_analysis.dictionary.entry import Entry, solve_entry, stop_when
from mps_analysis.dictionary.version import solver_version
from mps_analysis.errors import InputError

_CONNECT_TIMEOUT_S = 10


def solve_entries(
    entries: Sequence[Entry], receive: Callable[[Entry, ComplexArray], None], executor: Executor | None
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
            # Large cores first, so that no long job is left for last. One core's conditions share its tables.
            for entry in sorted(entries, key=lambda entry: (-entry.core_m, entry.anisotropies_j_m3)):
                pending[executor.submit(solve_entry, entry, solver_version(entry.model))] = entry
            for future in as_completed(pending):
                receive(pending.pop(future), future.result())
        finally:
            for future in pending:
                future.cancel()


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
        if not client.nthreads():
            raise InputError(f"The scheduler at {address} has no workers. Start some: dask worker {address}")
        yield client.get_executor(pure=False)
