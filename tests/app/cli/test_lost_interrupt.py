"""A Ctrl-C stops a command wherever it arrives."""

import subprocess
import sys

PROGRAM = """
import io, signal, time, weakref, h5py
from mpsctl.cli import app

def press_ctrl_c(_):
    raise KeyboardInterrupt

@app.app.command()
def wait():
    left_open = [h5py.File(io.BytesIO(), "w")]
    left_open.append(left_open)
    watched = weakref.ref(set(), press_ctrl_c)
    for _ in range(3000):
        time.sleep(0.01)

# A shell's background job inherits that it ignores Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)
app.main()
"""


def test_a_ctrl_c_in_a_finaliser_with_a_file_open_ends_cleanly():
    ended = subprocess.run(
        [sys.executable, "-c", PROGRAM, "wait"], capture_output=True, text=True, check=False
    )
    assert ended.returncode == 130 and "Traceback" not in ended.stderr
