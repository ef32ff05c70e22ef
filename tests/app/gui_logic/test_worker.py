"""The process that does the window's long work."""

import os
import queue
import time
from functools import partial

import numpy as np
import psutil
import pytest

from mpsctl.gui.logic.worker import Job, Worker


def after_a_report(call, *, progress):
    progress("Starting", 0, 1)
    return call()


@pytest.fixture
def worker():
    made = Worker(low_priority=True)
    yield made
    made.close()


def begin(worker, call):
    news = queue.SimpleQueue()
    job = Job(partial(after_a_report, call), lambda *heard: news.put(heard))
    worker.submit(job)
    assert news.get(timeout=120) == ("progress", ("Starting", 0, 1))
    return job, lambda: news.get(timeout=120)[1]


def test_arrays_of_any_size_and_layout_go_there_and_back(worker):
    large = np.arange(60_000).reshape(200, 300) * (1 + 2j)
    arrays = [large, large.T, large[::2, ::3], large[0], np.zeros((0, 3))]
    for sent, back in zip(arrays, begin(worker, partial(list, arrays))[1](), strict=True):
        np.testing.assert_array_equal(back, sent, strict=True)
        assert back.flags.writeable


def test_work_that_never_reports_is_ended_and_a_lost_process_is_replaced(worker):
    first = begin(worker, os.getpid)[1]()
    assert psutil.Process(first).nice() != psutil.Process().nice() or psutil.Process().nice() == 19
    job, outcome = begin(worker, partial(time.sleep, 1000))
    job.cancel(grace_s=0)
    assert outcome().kind == "stopped"
    assert not psutil.pid_exists(first)
    assert "ended abruptly" in begin(worker, partial(os._exit, 1))[1]().text
    assert begin(worker, os.getpid)[1]() != first
