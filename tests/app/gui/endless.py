"""A job for a worker, which would otherwise have to import Qt with the tests."""

import time


def until_cancelled(*, progress):
    while True:
        progress("Holding", 0, 1)
        time.sleep(0.01)
