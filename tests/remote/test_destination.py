"""A destination that someone else writes during a sync, or that cannot be read."""

import os
from functools import partial
from pathlib import Path

import pytest
from remote_support import sync
from system_support import mode_of, unprivileged
from user_support import NEW, attempt, dsync, listing

from dsync import FileError

pytestmark = pytest.mark.usefixtures("pair")

THEIRS = b"someone's work"


def write():
    Path("target").write_bytes(THEIRS)


def rename_over():
    Path("other").write_bytes(THEIRS)
    os.replace("other", "target")


def meanwhile(action):
    pending = [action]
    return lambda stage, *_: (
        stage.startswith(("receiving", "copying")) and pending and pending.pop()()
    )


@pytest.mark.parametrize("mode", ["local", "metered", "pull"])
@pytest.mark.parametrize("action", [write, rename_over])
@pytest.mark.parametrize(
    ("before", "cause"), [(None, "appeared meanwhile"), (b"", "changed"), (b"data", "changed")]
)
def test_what_is_written_during_a_sync_is_kept(mode, action, before, cause):
    if before is not None:
        Path("target").write_bytes(before)
    with pytest.raises(FileError, match=f"target .*{cause}.* run sync again"):
        sync(mode, "new", "target", progress=meanwhile(action))
    assert Path("target").read_bytes() == THEIRS
    assert listing() == {"old", "new", "target"}


@pytest.mark.parametrize("action", [write, rename_over])
@pytest.mark.parametrize("line", ["sync new target", "patch -f target delta target", "sync new ."])
def test_so_is_what_is_written_during_the_last_flush(monkeypatch, action, line):
    dsync("diff", "old", "new", "delta")
    if line.endswith("."):
        os.mkdir("folder")
        os.rename("new", "folder/target")
        line = "sync folder/target ."
    else:
        os.rename("old", "target")
    monkeypatch.setattr(os, "fsync", lambda descriptor: action())
    assert "target" in attempt(*line.split()).error(1)
    assert Path("target").read_bytes() == THEIRS


@pytest.mark.parametrize("data", [NEW, b""], ids=len)
def test_an_unreadable_destination_is_replaced_and_keeps_its_mode(data):
    Path("new").write_bytes(data)
    os.chmod("old", 0o200)
    with unprivileged():
        assert sync("local", "new", "old").outcome == "updated"
    assert mode_of("old") == 0o200
    os.chmod("old", 0o600)
    assert Path("old").read_bytes() == data


def test_an_unreadable_destination_is_watched_too():
    Path("target").write_bytes(b"data")
    os.chmod("target", 0o200)
    with unprivileged(), pytest.raises(FileError, match="target changed"):
        sync("local", "new", "target", progress=meanwhile(write))
    assert os.path.getsize("target") == len(THEIRS)


@pytest.mark.parametrize(
    "make", [os.mkfifo, os.mkdir, partial(os.symlink, os.devnull), partial(os.symlink, "elsewhere")]
)
def test_anything_else_that_appears_is_left_alone_too(make):
    with pytest.raises(FileError, match="appeared meanwhile"):
        sync("local", "new", "target", progress=meanwhile(lambda: make("target")))
    assert listing() == {"old", "new", "target"}


@pytest.mark.parametrize("options", [[], ["--metered"]], ids=str)
def test_an_open_file_is_written_to_only_if_it_is_empty(options):
    with open("target", "ab") as file:
        dsync("sync", *options, "new", f"/dev/fd/{file.fileno()}")
        assert "would destroy" in attempt("sync", "old", f"/dev/fd/{file.fileno()}").error(2)
    assert Path("target").read_bytes() == NEW
