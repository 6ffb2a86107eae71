"""What only a real process shows: pipes, signals, the terminal, and what it loads at the start."""

import gc
import os
import pty
import select
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pytest
from remote_support import shell as far_shell
from user_support import OLD, dsync, listing
from wheel_support import HAS_LIBRARY

import dsync as library

pytestmark = pytest.mark.usefixtures("pair")

# Only a hang takes this long, even with a cold cache on a busy machine.
PATIENCE_SECONDS = 200


def shell(line: str, **environment: str) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(
        ["bash", "-o", "pipefail", "-c", line],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env=os.environ | environment,
        timeout=PATIENCE_SECONDS,
    )


def modules_loaded(*words: str) -> set[str]:
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "dsync", *words], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return modules_in(done.stderr)


def modules_in(import_times: str) -> set[str]:
    return {line.split("|")[-1].strip() for line in import_times.splitlines()}


def test_the_pipeline() -> None:
    done = shell("dsync sign -q old | dsync delta -q - new | dsync patch -q old | cmp - new")
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_little_is_loaded_before_signals_are_handled() -> None:
    program = "import dsync.cli, sys; print(*(name for name in sys.modules if 'dsync' in name))"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert sorted(loaded) == ["dsync", "dsync.base", "dsync.base.forks", "dsync.cli"]


def test_help_and_info_load_no_kernel() -> None:
    dsync("sign", "old", "sig")
    dsync("delta", "sig", "new", "delta")
    for words in (["--help"], ["info", "delta"]):
        assert not modules_loaded(*words) & {"numpy", "llvmlite", "numba", "pydantic"}


def test_warm_commands_load_no_compiler_no_parser_and_no_display() -> None:
    for line in ("sign old sig", "delta sig new delta", "patch old delta out", "diff old new d"):
        dsync(*line.split())
        loaded = modules_loaded(*line.split(), "-f")
        assert "numpy" in loaded
        assert ("llvmlite" in loaded) == (not HAS_LIBRARY)
        assert not loaded & {"numba", "pydantic", "typer", "rich"}
    for line in ("-fq sig --passes=2 -- old sig", "sync -vzh --timeout=9 new copy"):
        assert not modules_loaded(*line.split()) & {"numba", "pydantic", "typer", "rich"}


def test_the_far_side_loads_no_parser() -> None:
    far = far_shell('PYTHONPROFILEIMPORTTIME=1 exec sh -c "$*" 2>imports')
    dsync("sync", "new", "far:old", "-e", far)
    loaded = modules_in(Path("imports").read_text())
    assert "numpy" in loaded and not loaded & {"typer", "rich"}


def test_ssh_starts_before_the_engine_is_loaded() -> None:
    loaded = shell("dsync sync new far:old -e ./no-such-shell", PYTHONPROFILEIMPORTTIME="1").stderr
    assert b"cannot run ./no-such-shell" in loaded and b"numpy" not in loaded


def test_no_array_waits_for_the_search_for_cycles() -> None:
    """The command searches rarely, so such arrays would pile up."""

    def work() -> None:
        for line in ("sign old sig -f", "delta sig new delta -f", "diff old new delta -f"):
            dsync(*line.split())
        dsync("patch", "old", "delta", "out", "-f")
        dsync("sync", "old", "out")

    work()  # Compiling makes cycles of its own.
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        work()
        gc.collect()
        assert not [x for x in gc.get_referents(*gc.garbage) if isinstance(x, np.ndarray)]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


def test_a_first_run_from_a_read_only_install_says_that_it_compiles(pair: Path) -> None:
    installed = shutil.copytree(Path(library.__file__).parent, pair / "site" / "dsync")
    before = set(installed.rglob("*"))
    subprocess.run(["chmod", "-R", "a-w", "site"], check=True)
    line = f"{sys.executable} -B -m dsync sign old"
    where = {"PYTHONPATH": "site", "DSYNC_CACHE_DIR": "cache", "TMPDIR": str(pair)}
    where["DSYNC_KERNELS"] = "compiled"
    first, second = shell(line, **where), shell(line, **where)
    subprocess.run(["chmod", "-R", "u+w", "site"], check=True)
    assert first.stderr.startswith(b"dsync: compiling") and first.stderr.count(b"\n") == 1
    assert second.stderr == b""
    assert first.stdout == second.stdout == dsync("sign", "old").out
    assert set(installed.rglob("*")) == before  # Root could have written there all the same.


def test_a_closed_pipe_gets_one_line() -> None:
    dsync("diff", "old", "new", "delta")
    reader, writer = os.pipe()
    os.close(reader)
    for words in (["patch", "-q", "old", "delta"], ["info", "delta"], ["--help"]):
        done = subprocess.run(["dsync", *words], stdout=writer, stderr=subprocess.PIPE)
        assert done.returncode == 1
        assert done.stderr == b"dsync: cannot write standard output: its reader closed the pipe\n"
    os.close(writer)


def test_closed_streams() -> None:
    assert shell("dsync sign old sig --stats <&- >&- 2>&-").returncode == 0
    assert Path("sig").read_bytes() == dsync("sign", "old").out
    assert shell("dsync info sig >&-").stderr.endswith(b"standard output: it is closed\n")


@pytest.fixture
def terminal() -> Iterator[tuple[int, int]]:
    ends = pty.openpty()
    yield ends
    for end in ends:
        os.close(end)


def stalled_sign(*options: str, **popen: object) -> subprocess.Popen[bytes]:
    """A command that has opened its output and begun to read, and now waits for more."""
    command = ["dsync", "sign", "-", "sig", "--input-size", "1G", *options]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, **popen)
    process.stdin.write(OLD * 10)  # More than any pipe holds.
    process.stdin.flush()
    return process


@pytest.mark.parametrize(
    ("number", "said"), [(signal.SIGINT, "interrupted"), (signal.SIGTERM, "terminated")]
)
def test_a_signal_ends_the_command_and_leaves_the_target(number: int, said: str) -> None:
    Path("sig").write_bytes(b"precious")
    # A suite that runs in the background inherits an ignored SIGINT.
    heed = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with stalled_sign("-f", "-q", stderr=subprocess.PIPE, **heed) as process:
        process.send_signal(number)
        assert process.wait(PATIENCE_SECONDS) == -number
        assert process.stderr.read().decode() == f"dsync: {said}\n"
    assert Path("sig").read_bytes() == b"precious"
    assert listing() == {"old", "new", "sig"}


MISSED_SIGNALS = {
    "while the main thread is blocked": (
        "threading.Timer(0.1, signal.raise_signal, [signal.SIGTERM]).start()"
    ),
    "in a finaliser": "weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)",
}
SLEEPER = """
import os, signal, threading, time, weakref
from dsync.cli.signals import stopping_cleanly
with stopping_cleanly():
    try:
        {send}
        os.read(os.pipe()[0], 1)
    finally:
        time.sleep(0.3)
        print("cleaned up", flush=True)
"""


@pytest.mark.parametrize("when", MISSED_SIGNALS)
def test_a_signal_that_python_would_miss_still_stops_and_cleans_up(when: str) -> None:
    command = [sys.executable, "-c", SLEEPER.format(send=MISSED_SIGNALS[when])]
    done = subprocess.run(command, capture_output=True, timeout=PATIENCE_SECONDS)
    assert (done.returncode, done.stdout) == (-signal.SIGTERM, b"cleaned up\n")


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="needs Linux's /proc")
def test_no_blas_threads_are_started() -> None:
    with stalled_sign("-q", env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}) as process:
        assert "numpy" in Path(f"/proc/{process.pid}/maps").read_text()
        assert len(os.listdir(f"/proc/{process.pid}/task")) == 2  # The second awaits a signal.
        process.kill()


def read_until(descriptor: int, wanted: bytes) -> bytes:
    seen, deadline = b"", time.monotonic() + PATIENCE_SECONDS
    while wanted not in seen:
        assert select.select([descriptor], [], [], max(deadline - time.monotonic(), 0))[0], seen
        seen += os.read(descriptor, 4096)
    return seen


def test_long_work_on_a_terminal_shows_a_bar_and_gives_the_cursor_back(
    terminal: tuple[int, int],
) -> None:
    screen, line = terminal
    with stalled_sign(stderr=line, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"}) as process:
        process.stdin.write(bytes(100 << 20))
        assert b"signing" in read_until(screen, b" GB")
        process.terminate()
        assert b"\x1b[?25h" in read_until(screen, b"dsync: terminated")
