"""A process that is short of something either works or says what it lacks."""

import ctypes
import errno
import os
import resource
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from remote_support import shell
from system_support import only_if
from user_support import NEW, OLD, attempt, dsync
from wheel_support import IS_WHEEL

from dsync.base.shortages import naming_shortages
from dsync.exchange.live import ends

pytestmark = pytest.mark.usefixtures("pair")

METERED = "sync", "--metered", "new", "old"
"""With an option, a local sync runs both ends of a link, each on a thread."""
PATCH = "patch", "old", "delta", "out", "-f"
PR_SET_MDWE, PR_GET_MDWE = 65, 66


@pytest.fixture(autouse=True)
def delta(pair):
    dsync("diff", "old", "new", "delta")
    dsync(*PATCH)
    os.unlink("out")


def failure(words, prepare=None, **environment) -> str | None:
    """The one line that the command failed with, or None if it made the new file."""
    Path("out").write_bytes(OLD)
    done = subprocess.run(
        ["dsync", *words, "-q"],
        capture_output=True,
        text=True,
        preexec_fn=prepare,
        env=os.environ | environment,
        timeout=300,
    )
    assert Path("out").read_bytes() == (OLD if done.returncode else NEW)
    assert (done.returncode, done.stderr.count("\n")) in ((0, 0), (1, 1)), done.stderr
    return done.stderr or None


def limit(kind: int, most: int):
    return lambda: resource.setrlimit(kind, (most, most))


@pytest.mark.parametrize(
    "words", [PATCH, ("sync", "new", "out"), ("sync", "--metered", "new", "out")]
)
def test_few_open_files(words):
    said = [failure(words, limit(resource.RLIMIT_NOFILE, most)) for most in (5, 7, 9, 12, 24)]
    assert said[0] and not said[-1]
    assert all("too many open files" in line.lower() for line in said if line)
    assert not any("internal error" in line for line in said if line)


HALF_LOADED = """
import contextlib, errno, os, sys
import dsync
from dsync.cli import main

class Refusing:
    def find_spec(self, name, path, target=None):
        if name == "numpy.exceptions":  # numpy's extension imports it, and loads only once.
            sys.meta_path.remove(self)
            raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))

sys.meta_path.insert(0, Refusing())
with contextlib.suppress(Exception):
    dsync.sign("old", "sig")
main()
"""


def test_an_import_that_was_left_half_done_still_names_the_cause():
    """In `sync` it is the other thread that tries first."""
    command = sys.executable, "-c", HALF_LOADED, *METERED
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.stderr.startswith("dsync: too many open files; raise")
    assert done.returncode == 1 and Path("old").read_bytes() == OLD


@pytest.mark.parametrize("link", ["__cause__", "__context__"])
def test_the_sending_thread_s_failure_keeps_its_cause(link, monkeypatch):
    def fail(*_):
        error = ImportError("no word of the cause")
        setattr(error, link, OSError(errno.EMFILE, os.strerror(errno.EMFILE)))
        raise error

    monkeypatch.setattr(ends, "send", fail)
    assert "too many open files; raise" in attempt(*METERED).error(1)


@only_if(sys.platform == "linux")
@pytest.mark.parametrize("kib", [60_000, 210_000])
def test_little_address_space(kib):
    said = failure(PATCH, limit(resource.RLIMIT_AS, kib << 10))
    assert said in (None, f"dsync: out of memory; raise 'ulimit -v', which is {kib}\n")


def test_the_far_side_names_its_shortage_too():
    far = shell('ulimit -n 9; exec sh -c "$*"')
    said = attempt("sync", "new", "far:old", "-e", far).error(1)
    assert said.startswith("dsync: far: ") and "too many open files" in said.lower()
    assert "internal error" not in said


def test_no_thread_to_be_had(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    dsync("sign", "old", "sig")
    dsync("delta", "sig", "new", "answer", terminal="err")
    assert dsync("patch", "old", "answer").out == NEW
    assert "cannot start a thread; raise" in attempt(*METERED).error(1)
    dsync("sync", "new", "copy")
    assert Path("copy").read_bytes() == NEW
    dsync("sync", "far:new", "old", "-e", shell())
    assert Path("old").read_bytes() == NEW


def test_numba_s_switch_for_debugging_is_not_for_dsync(pair):
    cold = {"DSYNC_KERNELS": "compiled", "DSYNC_CACHE_DIR": str(pair / "cache")}
    assert not failure(PATCH, NUMBA_DISABLE_JIT="1", **cold)


@only_if(sys.platform == "linux" and ctypes.CDLL(None).prctl(PR_GET_MDWE, 0, 0, 0, 0) == 0)
def test_no_executable_memory():
    def deny():
        ctypes.CDLL(None).prctl(PR_SET_MDWE, 1, 0, 0, 0)

    assert (not failure(PATCH, deny)) == IS_WHEEL
    said = failure(PATCH, deny, DSYNC_KERNELS="compiled")
    assert "denied executable memory" in said and "MemoryDenyWriteExecute" in said


@pytest.mark.parametrize(
    "error", [KeyError("a bug"), ImportError("a bad install"), OSError("failed to map segment")]
)
def test_other_errors_are_not_taken_for_a_shortage(error):
    with pytest.raises(type(error)), naming_shortages():
        raise error
