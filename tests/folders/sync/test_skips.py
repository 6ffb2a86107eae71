"""What cannot be synced is skipped with rsync's status, while the rest arrives."""

import os
from pathlib import Path

import pytest
from folder_support import file, folder, hard_link, snapshot, write_tree
from folders.sync.support import aged, contents, exactly, in_each_mode, noise, sync
from remote_support import over_a_link
from system_support import unprivileged

from dsync.folders import joining
from dsync.folders.joining import Joined
from dsync.folders.updating.update import Update

NEW = {name: noise(30_000, name) for name in "abc"}
OLD = {name: data[:20_000] for name, data in NEW.items()}
ALL_BUT_B = NEW | {"b": OLD["b"]}


@pytest.fixture(autouse=True)
def trees(both_sides_here):
    write_tree("src", NEW)
    write_tree("dst", OLD | {"extra": b""})


def before(monkeypatch, owner, name, action) -> None:
    real = getattr(owner, name)

    def call(*arguments, **options):
        action(*arguments)
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, call)


@in_each_mode
@pytest.mark.parametrize("sources", ["missing/", "missing", "missing/a/", "src/a/", "shut/"])
def test_a_source_that_cannot_be_listed_changes_nothing(mode, sources):
    write_tree(".", {"dst/missing/kept": b"", "shut": folder(mode=0o300)})
    old = snapshot("dst")
    with unprivileged():
        assert "cannot" in sync(mode, f"-r --delete {sources} dst", status=23).err
    assert snapshot("dst") == old


@in_each_mode
@pytest.mark.parametrize("fault", [0o000, 0o400, 0o100, "missing"])
def test_a_source_that_is_listed_in_part_deletes_nothing(mode, fault):
    is_missing = fault == "missing"
    write_tree("src", {} if is_missing else {"sub": folder(mode=fault), "sub/inner": b""})
    write_tree("dst", {"sub/kept": b""})
    with unprivileged():
        outcome = sync(mode, f"-r --delete src/ {'missing/' * is_missing} dst", status=23)
    assert "nothing is deleted" in outcome.err
    assert contents("dst") == NEW | {"extra": b"", "sub/kept": b""}


@in_each_mode
@pytest.mark.parametrize("options", ["-a", "-ac"])
def test_an_unreadable_file(mode, options):
    os.chmod("src/b", 0)
    with unprivileged():
        outcome = sync(mode, f"{options} --delete src/ dst", status=23)
    assert "cannot read src/b: Permission denied" in outcome.err
    assert contents("dst") == ALL_BUT_B


@in_each_mode
def test_the_hard_links_of_an_unreadable_file(mode):
    write_tree("src", {"b": file(NEW["b"], mode=0), "d": hard_link("b")})
    with unprivileged():
        assert "2 entries were skipped" in sync(mode, "-aH --delete src/ dst", status=23).err
    assert contents("dst") == ALL_BUT_B


@in_each_mode
def test_an_unreadable_old_file_is_replaced(mode):
    write_tree("dst", {"b": aged(bytes(len(NEW["b"])), mode=0)})
    with unprivileged():
        sync(mode, "-a --delete src/ dst")
    assert exactly("dst") == exactly("src")


@in_each_mode
def test_a_file_that_vanishes_after_the_listing(mode, monkeypatch):
    before(monkeypatch, Joined, "gather", lambda *_: Path("src/b").unlink(missing_ok=True))
    assert "src/b has vanished" in sync(mode, "-a --delete src/ dst", status=24).err
    assert contents("dst") == ALL_BUT_B


@in_each_mode
def test_a_file_that_changes_after_the_listing_arrives_as_it_is_then(mode, monkeypatch):
    before(monkeypatch, Joined, "gather", lambda *_: write_tree("src", {"b": aged(b"later")}))
    sync(mode, "-a --delete src/ dst")
    assert exactly("dst") == exactly("src")


def disturb_reads(monkeypatch, is_held: bool, action, times: int = 1000) -> None:
    """A large file is not held in memory, but read as its turn comes."""
    inode, left = os.stat("src/b").st_ino, iter(range(times, 0, -1))

    def disturb(descriptor, *_):
        if os.fstat(descriptor).st_ino == inode and next(left, 0):
            action()

    if not is_held:
        monkeypatch.setattr(joining, "HELD_BYTES", 0)
    before(monkeypatch, joining, "_read_whole" if is_held else "read_at", disturb)


def shrink() -> None:
    os.truncate("src/b", os.path.getsize("src/b") - 1)


@pytest.mark.parametrize("mode", ["local", "metered", "push", "pull"])
@pytest.mark.parametrize("is_held", [True, False])
def test_a_file_that_keeps_changing(mode, is_held, monkeypatch):
    disturb_reads(monkeypatch, is_held, shrink)
    assert "src/b" in sync(mode, "-a --delete src/ dst", status=23).err
    assert contents("dst") == ALL_BUT_B


@in_each_mode
@pytest.mark.parametrize("is_held", [True, False])
def test_a_file_that_changes_once_is_read_again(mode, is_held, monkeypatch):
    disturb_reads(monkeypatch, is_held, shrink, times=1)
    sync(mode, "-a --delete src/ dst")
    assert contents("dst") == NEW | {"b": NEW["b"][:-1]}


@pytest.mark.usefixtures("small_windows")
@pytest.mark.parametrize("line", ["-a", "-a --metered"])
@over_a_link
def test_a_batch_is_given_up_while_its_first_windows_are_under_way(mode, line, monkeypatch):
    old = noise(600_000, 1)
    new = b"edit".join(old[at : at + 9000] for at in range(0, len(old), 9000))
    write_tree(".", {"dst/a": old, "src/a": new, "dst/c": old[::-1], "src/c": new[::-1]})
    disturb_reads(monkeypatch, False, shrink)
    assert "src/b changed" in sync(mode, f"{line} --delete src/ dst", status=23).err
    assert contents("dst") == {"a": new, "b": OLD["b"], "c": new[::-1]}


@in_each_mode
def test_a_large_file_that_vanishes_while_it_is_read(mode, monkeypatch):
    disturb_reads(monkeypatch, False, lambda: os.unlink("src/b"), times=1)
    assert "src/b has vanished" in sync(mode, "-a --delete src/ dst", status=24).err
    assert contents("dst") == ALL_BUT_B


@in_each_mode
def test_what_someone_writes_in_the_destination_meanwhile_is_kept(mode, monkeypatch):
    theirs = {"b": b"edited", "extra": b"edited", "d": b"created"}
    write_tree("src", {"d": b"ours"})
    before(monkeypatch, Update, "place", lambda *_: write_tree("dst", theirs))
    assert "3 entries were skipped" in sync(mode, "-a --delete src/ dst", status=23).err
    assert contents("dst") == NEW | theirs


@in_each_mode
@pytest.mark.parametrize("change", [b"", b"rewritten" * 2222 + b"!!"], ids=["emptied", "rewritten"])
def test_an_old_file_that_changes_while_it_is_built_on(mode, change, monkeypatch):
    monkeypatch.setattr(joining, "HELD_BYTES", 0)
    once = [change]
    before(monkeypatch, Update, "order", lambda *_: once and write_tree("dst", {"b": once.pop()}))
    assert "dst/b" in sync(mode, "-a --metered --delete src/ dst", status=23).err
    assert contents("dst") == NEW | {"b": change}


@in_each_mode
@pytest.mark.parametrize(("limit", "status"), [(0, 25), (2, 25), (3, 0)])
def test_max_delete(mode, limit, status):
    write_tree("dst", {"folder/inner": b""})
    sync(mode, f"-a --delete --max-delete={limit} src/ dst", status=status)
    assert len(snapshot("dst")) == len(NEW) + 3 - limit
    assert contents("dst").items() >= NEW.items()


@in_each_mode
def test_max_size_bounds_the_total(mode, monkeypatch):
    old = exactly("dst")
    assert "90000 bytes in all" in sync(mode, "-a --max-size=89999 src/ dst", status=4).err
    assert exactly("dst") == old
    with monkeypatch.context() as patch:
        before(patch, Joined, "gather", lambda *_: Path("src/b").write_bytes(NEW["b"] + b"!"))
        assert "90001 bytes in all" in sync(mode, "-a --max-size=90000 src/ dst", status=4).err
    assert exactly("dst") == old
    sync(mode, "-a --max-size=90001 src/ dst")
