"""A patch that is cut short leaves each file old or new, and the same command finishes it."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest
from folder_support import folder, link, remove_tree, write_tree
from offline_support import both_ways, contents, first_delta, in_full, lay_out, patch
from system_support import unprivileged
from user_support import attempt

import dsync
from benchmarks.generators import noise
from dsync.folders.names import is_scrap
from dsync.folders.updating.site import Site

OLD = {
    "edit": b"old",
    "from/a": noise(300, 1),
    "p": b"p" * 200,
    "q": b"q" * 200,
    "turn/x": b"x",
    "l": link("p"),
    "f": b"f",
}
NEW = {
    "edit": b"new",
    "to/a": noise(300, 1),
    "p": b"q" * 200,
    "q": b"p" * 200,
    "turn": b"t",
    "l": link("q"),
    "f/g": b"g",
}
NEW["to"] = folder(mode=0o555)
MUTATIONS = "rename", "link", "unlink", "rmdir", "mkdir", "symlink", "utime", "chmod", "fsync"
quick_modes = pytest.mark.parametrize("mode", ["one-pass", "diff"])


class Killed(BaseException):
    pass


def cut_short(monkeypatch, delta, output, calls, error):
    """Whether the patch was stopped. After `Killed` nothing more is written, as after a kill."""
    left = count(calls, -1)

    def guarded(real):
        def call(*arguments, **options):
            if (turn := next(left)) == 0 or (turn < 0 and isinstance(error, Killed)):
                raise error
            return real(*arguments, **options)

        return call

    with monkeypatch.context() as patched:
        for name in MUTATIONS:
            patched.setattr(os, name, guarded(getattr(os, name)))
        with suppress(Killed, dsync.FileError):
            dsync.patch("old", delta, output, force=True)
    return next(left) < 0


def visible(root):
    return {
        p: data for p, data in contents(root).items() if not is_scrap(os.fsencode(Path(p).name))
    }


def until_half_patched(monkeypatch, delta, error=KeyboardInterrupt, seen=KeyboardInterrupt):
    def rename(source, target, **folders):
        if target == b"p":
            raise error
        real(source, target, **folders)

    real = os.rename
    with monkeypatch.context() as patched, pytest.raises(seen) as caught:
        patched.setattr(os, "rename", rename)
        dsync.patch("old", delta, "old", force=True)
    return str(caught.value)


@quick_modes
@both_ways
@pytest.mark.parametrize("error", [Killed(), OSError(errno.EIO, "broken")], ids=["kill", "error"])
def test_at_every_call(mode, in_place, error, monkeypatch):
    lay_out(OLD, NEW)
    shutil.copytree("old", "kept", symlinks=True)
    delta, output = first_delta(mode), "old" if in_place else "out"
    old, new, whole = contents("old"), contents("new"), in_full("new")
    for calls in count():
        was_stopped = cut_short(monkeypatch, delta, output, calls, error)
        if in_place:
            assert all(data in (old.get(p), new.get(p)) for p, data in visible("old").items())
            again = attempt("patch", "old", "-", "old", "-f", stdin=delta)
            assert again.status == 0 or "already patched" in again.err, (calls, again.err)
        elif not os.path.exists("out"):
            dsync.patch("old", delta, "out")
        assert in_full(output) == whole, calls
        remove_tree(Path(output))
        if in_place:
            shutil.copytree("kept", "old", symlinks=True)
        assert sorted(os.listdir()) == ["kept", "new", "old"], calls
        if not was_stopped:
            break
    assert calls > 20


@both_ways
def test_a_real_kill(in_place):
    lay_out(OLD, NEW)
    Path("delta").write_bytes(first_delta("diff"))
    words = ["patch", "old", "delta", output := "old" if in_place else "out", "-f"]
    code = (
        "import os, dsync; rename, kill = os.rename, lambda: os.kill(os.getpid(), 9)\n"
        "os.rename = lambda a, b, **k: rename(a, b, **k) if b != b'q' else kill()\n"
        f"dsync.patch(*{words[1:4]}, force=True)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL
    assert not os.path.exists("out") and attempt(*words).status == 0
    assert in_full(output) == in_full("new") and len(os.listdir()) == 4 - in_place


@quick_modes
def test_what_the_user_changes_meanwhile_is_left_alone(mode, monkeypatch):
    lay_out(OLD, NEW)
    until_half_patched(monkeypatch, delta := first_delta(mode))
    write_tree("old", {"q": b"my work"})
    with pytest.raises(dsync.PartlyDone, match="old/q: it was changed meanwhile"):
        dsync.patch("old", delta, "old", force=True)
    found = contents("old")
    assert (found["q"], found["p"], found["to/a"]) == (b"my work", NEW["p"], NEW["to/a"])


def test_a_waiting_file_that_was_removed_is_missed(monkeypatch):
    lay_out(OLD, NEW)
    until_half_patched(monkeypatch, delta := first_delta("diff"))
    next(p for p in Path("old").glob(".dsync-*") if p.read_bytes() == NEW["q"]).unlink()
    with pytest.raises(dsync.PartlyDone, match="old/q: its new version has been removed"):
        dsync.patch("old", delta, "old", force=True)


def test_another_delta_must_wait_unless_it_answers_a_new_signature(monkeypatch):
    lay_out(OLD, NEW)
    other = first_delta("diff", "old", "old")
    until_half_patched(monkeypatch, first_delta("diff"))
    with pytest.raises(dsync.FileError, match="old is half patched"):
        patch(other, True)
    assert in_full(patch(first_delta("one-pass"), True)) == in_full("new")


def test_a_damaged_journal_changes_nothing(monkeypatch):
    lay_out(OLD, NEW)
    until_half_patched(monkeypatch, delta := first_delta("diff"))
    journal = next(p for p in Path("old").glob(".dsync-*") if p.read_bytes()[:1] == b"\x17")
    journal.write_bytes(journal.read_bytes()[:-1])
    before = in_full("old")
    with pytest.raises(dsync.FileError, match=r"the journal .* is damaged"):
        patch(delta, True)
    assert in_full("old") == before


def test_a_file_that_cannot_take_its_name_waits_for_the_next_run(monkeypatch):
    lay_out(OLD, NEW)
    delta, error = first_delta("diff"), PermissionError(errno.EACCES, "Permission denied")
    said = until_half_patched(monkeypatch, delta, error, dsync.FileError)
    assert "old/p: Permission denied; old is half patched" in said
    assert in_full(patch(delta, True)) == in_full("new")


def test_read_only_folders_are_patched_by_their_owner():
    shut = {"shut": folder(mode=0o555)}
    for top in lay_out(shut | {"shut/a": b"1", "b": b"1"}, shut | {"shut/c": b"2", "b": b"2"}):
        os.chmod(top, 0o555)
    delta = first_delta("diff")
    with unprivileged():
        assert in_full(patch(delta, False)) == in_full(patch(delta, True)) == in_full("new")


def test_two_runs_do_not_work_in_one_folder():
    lay_out(OLD, NEW)
    delta, other = first_delta("diff"), Site("old")
    other.claim()
    with pytest.raises(dsync.FileError, match="another dsync is working in old"):
        patch(delta, True)
    other.close()
