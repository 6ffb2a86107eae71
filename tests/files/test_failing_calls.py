"""Fails each file system call of a command in turn. No file is ever wrong, partial or lost."""

import errno
import fcntl
import io
import os
import shutil
import stat
import threading
from collections import Counter
from pathlib import Path

import pytest
from in_place_support import fine_grain
from remote_support import shell
from system_support import mode_of
from user_support import attempt, dsync, listing

from benchmarks.generators import edited, noise
from dsync import FileError
from dsync.files import outputs, sources

pytestmark = pytest.mark.usefixtures("pair")

OLD, NEW = (data + bytes(20_000) for data in edited(noise(60_000, 1), 20, 8, seed=1))
MODE = 0o640
CALLS = """
    open close dup stat lstat fstat lseek pread preadv write ftruncate fsync fchmod fchown link
    rename replace unlink readlink listxattr getxattr setxattr removexattr posix_fadvise pathconf
""".split()  # noqa: SIM905


class Saboteur:
    """Lists a command's calls, and makes a chosen one fail. Those on pipes are left out."""

    def __init__(self, monkeypatch: pytest.MonkeyPatch, error: int) -> None:
        self._made: Counter | None = None
        self._error, self._fstat, self._lock = error, os.fstat, threading.Lock()
        for name in filter(lambda name: hasattr(os, name), CALLS):
            monkeypatch.setattr(os, name, self._wrap(name, getattr(os, name)))
        monkeypatch.setattr(fcntl, "fcntl", self._wrap("fcntl", fcntl.fcntl))
        own_io = type(io)("io")
        vars(own_io).update(vars(io), FileIO=self._wrap("open", io.FileIO))
        for module in (sources, outputs):
            monkeypatch.setattr(module, "io", own_io)
        monkeypatch.setattr(sources, "await_next_tick", lambda status: None)

    def _wrap(self, name, real):
        def call(first, *arguments, **options):
            if not self._is_chosen(name, first):
                return real(first, *arguments, **options)
            if name == "close":
                real(first)  # The descriptor is gone, whatever the call reports.
            raise OSError(self._error, os.strerror(self._error))

        return call

    def run(self, words, chosen=None):
        """The outcome, and each call as its name, whether on this thread, and its number."""
        self._chosen, self._made = chosen, Counter()
        outcome = attempt(*words)
        made, self._made = self._made, None
        return outcome, [(*kind, n + 1) for kind, count in made.items() for n in range(count)]

    def _is_chosen(self, name, first) -> bool:
        if (made := self._made) is None:
            return False
        if isinstance(first, int) and (first < 0 or stat.S_ISFIFO(self._fstat(first).st_mode)):
            return False
        kind = name, threading.current_thread() is threading.main_thread()
        with self._lock:
            made[kind] += 1
            return (*kind, made[kind]) == self._chosen


@pytest.mark.parametrize(
    ("draft", "error"), [("nameless", "EIO"), ("named", "ENOSPC"), ("named", "EOPNOTSUPP")]
)
@pytest.mark.parametrize(
    ("line", "output"),
    [
        ("patch -f old delta old", "old"),
        ("patch -f old delta out", "out"),
        ("patch -f old last old --handshake reply", "old"),
        ("sync new old", "old"),
        ("sync new out", "out"),
        ("sync --metered new old", "old"),
    ],
)
def test_each_call_in_turn(monkeypatch, line, output, draft, error):
    struck = sabotage(monkeypatch, line.split(), output, draft, error)
    assert {"open", "fstat", "preadv", "write", "fsync", "close"} <= struck
    assert {"fchmod", "replace"} <= struck if output == "old" else "link" in struck


def test_each_call_of_a_pull_s_last_step(monkeypatch):
    """Starting a far side for every call would take a minute, so only the writing ones fail."""
    monkeypatch.setitem(globals(), "CALLS", ["write", "fsync", "link", "replace"])
    words = ["sync", "far:new", "old", "-e", shell()]
    assert sabotage(monkeypatch, words, "old", "nameless", "EIO") >= set(CALLS) - {"link"}


def sabotage(monkeypatch, words, output, draft, error) -> set[str]:
    """Run the command once for each call that it makes, and return the names of those calls."""
    Path("old").write_bytes(OLD)
    Path("new").write_bytes(NEW)
    dsync("diff", "old", "new", "delta")
    dsync("sign", "old", "sig", "--passes", 2)
    dsync("delta", "sig", "new", "first")
    assert attempt("patch", "old", "first", "out", "--handshake", "reply").status == 3
    dsync("delta", "reply", "new", "last")
    shutil.copy("reply.state", "spare")
    names = listing()

    def lay_out():
        for name in listing() - names:
            os.unlink(name)
        shutil.copy("spare", "reply.state")
        Path("old").write_bytes(OLD)
        os.chmod("old", MODE)
        os.chmod("new", MODE)

    lay_out()
    dsync(*words)
    if draft == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    saboteur = Saboteur(monkeypatch, getattr(errno, error))
    lay_out()
    struck = set()
    for call in saboteur.run(words)[1]:
        lay_out()
        outcome, made = saboteur.run(words, call)
        struck |= {call[0]} if call in made else set()
        case = call, outcome.err
        result = Path(output).read_bytes() if os.path.exists(output) else None
        assert result == NEW or outcome.status, case
        assert result in (NEW, OLD if output == "old" else None), case
        assert result is None or not mode_of(output) & ~MODE, case
        assert Path("new").read_bytes() == NEW, case
        assert output == "old" or Path("old").read_bytes() == OLD, case
        assert result == NEW or "reply.state" in listing(), case
        assert call[0] == "unlink" or listing() <= {*names, output}, case
        if outcome.status:
            assert os.strerror(getattr(errno, error)) in outcome.error(1), case
            assert "internal error" not in outcome.err, case
    return struck


def test_closing_an_input_cannot_fail_and_closing_a_device_can():
    with sources.open_source("old") as source:
        os.close(source._descriptor)
    with (
        pytest.raises(FileError, match="cannot write /dev/null: Bad file descriptor"),
        outputs.open_output(os.devnull, force=False) as output,
    ):
        os.close(output._descriptor)


@pytest.mark.parametrize("line", ["patch --in-place old delta", "sync --inplace --partial new old"])
@pytest.mark.parametrize("error", ["EIO", "ENOSPC"])
def test_each_call_of_a_patch_in_place(monkeypatch, line, error):
    """The file is old, new or known to be half patched, and the same command then finishes it."""
    old, new, words = OLD[:30_000], OLD[9_000:30_000] + b"new" * 999 + OLD[:9_000], line.split()
    Path("new").write_bytes(new)
    Path("old").write_bytes(old)
    dsync("diff", "old", "new", "delta")
    names = listing()
    monkeypatch.setenv("XDG_STATE_HOME", os.path.abspath("../state"))
    monkeypatch.setitem(globals(), "CALLS", [*CALLS, "pwrite", "statvfs", "utime"])
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    saboteur = Saboteur(monkeypatch, getattr(errno, error))
    with fine_grain():
        calls = saboteur.run(words)[1]
        for call in calls:
            Path("old").write_bytes(old)
            outcome = saboteur.run(words, call)[0]
            assert outcome.status in (0, 1) and "internal" not in outcome.err, (call, outcome.err)
            if Path("old").read_bytes() != new:
                assert outcome.status, call
                assert Path("old").read_bytes() == old or "half patched" in outcome.err, call
            dsync(*words)
            assert Path("old").read_bytes() == new and listing() == names, call
    assert {"pwrite", "fsync", "link", "unlink", "ftruncate"} <= {name for name, *_ in calls}
