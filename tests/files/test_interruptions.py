"""Real processes that are stopped, run out of room, or lose their reader."""

import os
import random
import resource
import signal
import subprocess
import sys

import pytest

import dsync

OLD = random.Random(0).randbytes(3_000_000)
NEW = OLD[:1_000_000] + b"an edit" + OLD[1_000_000:]

# The real command, which sends itself a signal just after a chosen system call has returned.
SIGNALLED = """
import os, sys
from dsync.cli import main
name, number = sys.argv.pop(1), int(sys.argv.pop(1))
real = getattr(os, name)
def call(*arguments, **options):
    result = real(*arguments, **options)
    os.kill(os.getpid(), number)
    return result
setattr(os, name, call)
if sys.argv.pop(1) == "named" and hasattr(os, "O_TMPFILE"):
    del os.O_TMPFILE
main()
"""


@pytest.fixture(scope="module")
def delta(tmp_path_factory):
    folder = tmp_path_factory.mktemp("messages")
    dsync.sign(OLD, folder / "sig")
    dsync.delta(folder / "sig", NEW, folder / "delta")
    # With the kernels cached, the only file that a test's command writes is its output.
    dsync.patch(OLD, folder / "delta", os.devnull)
    return folder / "delta"


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old").write_bytes(OLD)
    return tmp_path / "old"


def run(*words, **options) -> subprocess.CompletedProcess:
    return subprocess.run(words, stderr=subprocess.PIPE, timeout=300, **options)


def stop_ignoring_signals() -> None:
    """A suite that runs in the background or under nohup would pass that on."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


def assert_one_line(done: subprocess.CompletedProcess, cause: bytes) -> None:
    assert done.returncode == 1
    assert cause in done.stderr
    assert done.stderr.count(b"\n") == 1


@pytest.mark.parametrize(
    ("call", "number", "draft", "expected"),
    [
        ("write", signal.SIGINT, "named", OLD),
        ("write", signal.SIGTERM, "named", OLD),
        ("write", signal.SIGKILL, "nameless", OLD),
        ("fsync", signal.SIGHUP, "named", OLD),
        ("fsync", signal.SIGKILL, "nameless", OLD),
        ("link", signal.SIGTERM, "nameless", OLD),
        ("replace", signal.SIGINT, "nameless", NEW),
        ("replace", signal.SIGKILL, "named", NEW),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else getattr(value, "name", value),
)
def test_a_signal_leaves_the_file_old_or_complete(old, delta, call, number, draft, expected):
    if draft == "nameless" and not hasattr(os, "O_TMPFILE"):
        pytest.skip("this system has no nameless files")
    command = [sys.executable, "-c", SIGNALLED, call, str(number), draft]
    done = run(*command, "patch", "-f", old, delta, old, preexec_fn=stop_ignoring_signals)
    assert done.returncode == -number
    assert b"Traceback" not in done.stderr
    assert old.read_bytes() == expected
    assert os.listdir(old.parent) == ["old"]


def test_running_out_of_room_keeps_the_old_file(old, delta):
    """A limit on file size fails a write half-way as a full disk does, and needs no mount."""

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))

    done = run("dsync", "patch", "-f", old, delta, old, preexec_fn=limit)
    assert_one_line(done, b"old: File too large")
    assert old.read_bytes() == OLD
    assert os.listdir(old.parent) == ["old"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="this system has no /dev/full")
def test_a_full_device(old, delta):
    assert_one_line(run("dsync", "patch", old, delta, "/dev/full"), b"No space left on device")


def test_a_closed_pipe(old, delta):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        done = run("dsync", "patch", old, delta, stdout=pipe)
    assert_one_line(done, b"standard output: its reader closed the pipe")


def test_a_closed_standard_output(old, delta):
    done = run("dsync", "patch", old, delta, "-", preexec_fn=lambda: os.close(1))
    assert_one_line(done, b"standard output: it is closed")
    assert old.read_bytes() == OLD
