"""A kill or a failure at any call leaves each file old or new, and the next run finishes."""

import errno
import fcntl
import os
import signal
import stat
from itertools import count
from pathlib import Path

import pytest
from folder_support import folder, hard_link, link, remove_tree, snapshot, write_tree
from folders.sync.support import aged, contents, exactly, noise, sync
from system_support import IS_ROOT, failing

from dsync.folders.names import is_scrap, scrap_name
from dsync.folders.updating import batches

A, B, C = (noise(size, size) for size in (5000, 6000, 7000))
OLD = {
    "edited": aged(A),
    "dir/moved": aged(B),
    "touched": aged(C),
    "to folder": aged(b"file"),
    "to file/inner": aged(b"inner"),
    "link": link("old"),
}
NEW = {
    "edited": aged(A[:3000] + b"edit" + A[3000:], 9, mode=0o600),
    "new": folder(mode=0o555),
    "new/moved": aged(B),
    "touched": aged(C, 9),
    "to folder/inner": aged(b"below"),
    "to file": aged(b"above"),
    "link": link("new"),
    "twin": hard_link("edited"),
}
LINE = "-aH --delete src/ dst"
WRITING = "write mkdir rmdir link symlink rename unlink chmod fchmod utime fsync".split()  # noqa: SIM905
READING = "open close stat fstat listdir readlink read pread dup statvfs listxattr".split()  # noqa: SIM905


class Trap:
    """Springs at the chosen one of these calls. Those on pipes are left out."""

    def __init__(self, monkeypatch, names, spring) -> None:
        self.sprung = self._chosen = None
        self._spring, self._fstat = spring, os.fstat
        for name in filter(lambda name: hasattr(os, name), names):
            monkeypatch.setattr(os, name, self._wrap(name, getattr(os, name)))

    def run(self, mode: str, chosen: int):
        self.sprung, self._chosen, self._calls = None, chosen, count()
        try:
            return sync(mode, LINE, status=None)
        finally:
            self._chosen = None

    def _wrap(self, name, real):
        def call(first, *arguments, **options):
            if self._counts(first) and next(self._calls) == self._chosen:
                self.sprung = name
                if name == "close":
                    real(first)  # The descriptor is gone, whatever the call reports.
                self._spring()
            return real(first, *arguments, **options)

        return call

    def _counts(self, first) -> bool:
        if self._chosen is None:
            return False
        return not (isinstance(first, int) and stat.S_ISFIFO(self._fstat(first).st_mode))


@pytest.fixture(autouse=True)
def source(both_sides_here, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_FILES", 3)
    write_tree("src", NEW)


def lay_out():
    if os.path.exists("dst"):
        remove_tree(Path("dst"))
    return snapshot(write_tree("dst", OLD))


def check_old_or_new(old, case) -> None:
    new, now = snapshot("src"), snapshot("dst")
    for path in now.keys() | old.keys() & new.keys():
        if not is_scrap(os.fsencode(os.path.basename(path))):
            # No call puts a folder in a file's place at once.
            is_retyped = path.startswith("to ") and path not in now
            assert is_retyped or now.get(path, "lost") in (old.get(path), new.get(path)), case


def check_rerun(case) -> None:
    sync("local", LINE)
    assert exactly("dst") == exactly("src"), case
    assert os.path.samefile("dst/twin", "dst/edited"), case


def test_a_kill_at_each_call_that_writes(monkeypatch):
    trap = Trap(monkeypatch, WRITING, lambda: os.kill(os.getpid(), signal.SIGKILL))
    lay_out()
    sync("local", LINE)
    left_scraps = False
    for chosen in count():
        old = lay_out()
        if not (child := os.fork()):
            try:
                os._exit(trap.run("local", chosen).status)
            finally:
                os._exit(1)
        if not (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])):
            break
        assert status == -signal.SIGKILL
        check_old_or_new(old, chosen)
        assert B in contents("dst").values(), chosen
        left_scraps |= any(".dsync-" in path for path in snapshot("dst"))
        check_rerun(chosen)
    assert left_scraps and chosen > 30


@pytest.mark.parametrize(
    ("mode", "calls", "error"),
    [
        ("local", WRITING, errno.ENOSPC),
        ("pull", WRITING, errno.EACCES),
        ("local", READING, errno.EIO),
    ],
    ids=["full", "denied", "broken"],
)
def test_a_failure_of_each_call(monkeypatch, mode, calls, error):
    def fail():
        raise OSError(error, os.strerror(error))

    lay_out()
    sync(mode, LINE)
    trap, struck = Trap(monkeypatch, calls, fail), set()
    for chosen in count():
        old = lay_out()
        outcome = trap.run(mode, chosen)
        if not trap.sprung:
            break
        struck.add(trap.sprung)
        case = chosen, trap.sprung, outcome.err
        check_old_or_new(old, case)
        assert outcome.status in (0, 1, 23), case
        assert os.strerror(error) in outcome.err or not outcome.status, case
        if trap.sprung != "unlink":
            assert not any(".dsync-" in path for path in snapshot("dst")), case
            assert outcome.status or snapshot("dst") == snapshot("src"), case
        check_rerun(case)
    assert struck >= set(calls) - {"listxattr"}


@pytest.mark.parametrize("call", "link chmod fchmod chown utime fsync statvfs flock".split())  # noqa: SIM905
def test_a_missing_feature_is_done_without(monkeypatch, call):
    lay_out()
    write_tree("src", {"given": aged(b"", owner=int(IS_ROOT) or None)})
    with monkeypatch.context() as patch:
        patch.setattr(fcntl if call == "flock" else os, call, failing(errno.EOPNOTSUPP))
        assert not sync("local", "-a --delete src/ dst").err
    assert snapshot("dst") == snapshot("src")


def test_the_scraps_of_a_run_that_still_works_are_left_to_it():
    scraps = [os.fsdecode(scrap_name(bytes(8), name)) for name in (b"a", b"b")]
    write_tree("dst", {scraps[0]: b"", f"new/{scraps[1]}": b""})
    other_run = os.open("dst", os.O_RDONLY)
    fcntl.flock(other_run, fcntl.LOCK_SH)
    sync("local", LINE)
    assert len(snapshot("dst")) == len(snapshot("src")) + 2
    os.close(other_run)
    sync("local", "-aH src/ dst")
    assert exactly("dst") == exactly("src")


@pytest.mark.parametrize(
    ("line", "home"),
    [
        ("--files-from=names src dst", "dst/new"),
        ("src/edited dst", "dst"),
        ("src/edited dst/x", "dst"),
    ],
)
def test_scraps_are_found_beside_single_names(line, home):
    Path("names").write_text("new/moved\n")
    write_tree(home, {os.fsdecode(scrap_name(bytes(8), b"a")): b""})
    sync("push", f"-t {line}")
    assert len(os.listdir(home)) == 1


def test_a_source_s_scraps_are_not_copied():
    write_tree("src", {os.fsdecode(scrap_name(bytes(8), b"a")): b""})
    sync("push", LINE)
    assert len(snapshot("dst")) == len(snapshot("src")) - 1
