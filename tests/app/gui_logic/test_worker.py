"""The process that does the window's long work."""

import os
import queue
import time
from functools import partial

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


def test_work_that_never_reports_is_ended_and_a_lost_process_is_replaced(worker):
    first = begin(worker, os.getpid)[1]()
    assert psutil.Process(first).nice() != psutil.Process().nice() or psutil.Process().nice() == 19
    job, outcome = begin(worker, partial(time.sleep, 1000))
    job.cancel(grace_s=0)
    assert outcome().kind == "stopped"
    assert not psutil.pid_exists(first)
    assert "ended abruptly" in begin(worker, partial(os._exit, 1))[1]().text
    assert begin(worker, os.getpid)[1]() != first
