"""A child of a process that is just starting to use dsync can use it too."""

import os
import subprocess
import sys

import pytest

# The thread is held up in the middle of importing the named module while the process forks.
PROGRAM = """
import os, signal, sys, threading, time, warnings
import dsync
import logging

warnings.simplefilter("ignore")
arrived = threading.Event()

def hold_up(event, arguments):
    if event == "import" and arguments[0] == sys.argv[1] and not arrived.is_set():
        arrived.set()
        time.sleep(0.3)

sys.addaudithook(hold_up)
def sign():
    return dsync.sign(bytes(range(256)) * 400).data

thread = threading.Thread(target=sign)
thread.start()
assert arrived.wait(100)
if not (child := os.fork()):
    signal.alarm(100)
    os._exit(0 if sign() else 1)
thread.join()
sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


@pytest.mark.parametrize("module", ["dsync.api.kinds", "dsync.matching.describe"])
def test_a_fork_while_another_thread_loads(module):
    assert not subprocess.run([sys.executable, "-c", PROGRAM, module]).returncode


@pytest.mark.parametrize("module", ["llvmlite", "numba"])
def test_a_fork_while_another_thread_compiles(module, tmp_path):
    cold = os.environ | {"DSYNC_CACHE_DIR": str(tmp_path / "cache"), "DSYNC_KERNELS": "compiled"}
    assert not subprocess.run(
        [sys.executable, "-c", PROGRAM, module], env=cold, timeout=200
    ).returncode
