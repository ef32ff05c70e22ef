"""Keeping BLAS to one thread.

The matrices are too small to gain from more, and one thread sums in the same order on every run.
"""

import importlib

from threadpoolctl import threadpool_limits


def one_blas_thread() -> threadpool_limits:
    # scipy brings its own BLAS, and only one that is loaded can be limited.
    importlib.import_module("scipy.linalg")
    return threadpool_limits(1, user_api="blas")
