"""`sync --inplace`, and patches in place of the files of a folder."""

import os
import shutil
from itertools import count
from pathlib import Path
from unittest import mock

import pytest
from in_place_support import NEWS, OLD, Killed, hidden_in, inode_of, killed_at_write
from remote_support import dropping, over_a_link, sync
from system_support import unprivileged
from user_support import attempt
from user_support import dsync as command

import dsync

every_mode = pytest.mark.parametrize("mode", ["push", "pull", "local", "metered"])
CHANGED = ["shift up", "deep/swap", "deep/cut", "growing"]


@every_mode
def test_one_file_keeps_its_inode_and_costs_no_more(image, mode):
    Path("new").write_bytes(NEWS["uneven swap"])
    usual = sync(mode, "new", shutil.copy(image, "copy"))
    inode, result = inode_of(image), sync(mode, "new", image, in_place=True)
    assert (image.read_bytes(), inode_of(image), hidden_in()) == (NEWS["uneven swap"], inode, [])
    assert result.sent_bytes + result.received_bytes < usual.sent_bytes + usual.received_bytes + 200
    assert sync(mode, "new", image, in_place=True).outcome == "unchanged"


def test_a_missing_file_is_created_and_a_folder_takes_the_name(image):
    os.mkdir("into")
    command("sync", "--in-place", image, "into")
    assert Path("into/image").read_bytes() == OLD


@over_a_link
def test_a_link_that_drops_leaves_the_file_old(image, mode):
    Path("new").write_bytes(NEWS["far shift"])
    with pytest.raises(dsync.DsyncError, match="image is unchanged"):
        sync(mode, "new", image, in_place=True, shell=dropping(mode, 15_000))
    assert image.read_bytes() == OLD and not hidden_in()


def test_a_killed_sync_is_finished_even_if_the_source_has_changed(image, fine):
    Path("new").write_bytes(NEWS["shuffle"])
    with killed_at_write(5):
        sync("metered", "new", image, in_place=True)
    Path("new").write_bytes(NEWS["shuffle"] + b"more")
    result = sync("push", "new", image, in_place=True)
    assert image.read_bytes() == NEWS["shuffle"] + b"more" and not hidden_in()
    assert "was half patched" in result.warnings[0]


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("--journal j image x", "so give that too"),
        ("--journal j --inplace -a image x", "--journal is for one file or disk"),
        ("--sqlite --inplace image x", "leave out --inplace"),
        ("--sqlite -a image x", "--sqlite copies one database"),
    ],
)
def test_options_that_contradict_are_refused(line, text):
    assert text in attempt("sync", *line.split()).error(2)


@pytest.fixture
def trees() -> dict[str, int]:
    """The folders `old` and `new`. Returns the inodes of the files that change."""
    for top in ("old", "new"):
        os.makedirs(f"{top}/deep")
        Path(top, "same").write_bytes(b"same")
    for number, name in enumerate(CHANGED):
        mark = b"%d" % number
        Path("old", name).write_bytes(mark + OLD)
        Path("new", name).write_bytes(mark + NEWS[name.rpartition("/")[2]])
    Path("old/gone").write_bytes(b"gone")
    Path("new/added").write_bytes(OLD[:999])
    os.chmod("new/growing", 0o600)
    for path in [Path("new"), *Path("new").rglob("*")]:
        os.utime(path, (10**9, 10**9))
    return {name: inode_of(f"old/{name}") for name in CHANGED}


def contents(top: str) -> dict:
    return {
        path.relative_to(top): (
            path.is_file() and (path.read_bytes(), path.stat().st_mtime_ns),
            path.stat().st_mode,
        )
        for path in Path(top).rglob("*")
    }


def assert_updated(inodes: dict[str, int]) -> None:
    assert contents("old") == contents("new")
    assert {name: inode_of(f"old/{name}") for name in inodes} == inodes


def updater(way: str):
    if way in ("diff", "signed"):
        signature = dsync.sign("old").data
        delta = dsync.diff("old", "new") if way == "diff" else dsync.delta(signature, "new")
        return lambda: dsync.patch("old", delta.data, in_place=True)
    return lambda: sync(way, "new/", "old", archive=True, delete=True, in_place=True)


@pytest.mark.parametrize("way", ["push", "pull", "local", "diff", "signed"])
def test_the_files_of_a_folder_keep_their_inodes(trees, way):
    update = updater(way)
    for _ in range(2):
        update()
        assert_updated(trees)


@pytest.mark.parametrize("way", ["local", "diff", "signed"])
def test_a_folder_is_finished_after_a_kill_at_any_flush(trees, way):
    shutil.copytree("old", "pristine")
    for flushes in count():
        shutil.rmtree("old")
        shutil.copytree("pristine", "old")
        inodes, update = {name: inode_of(f"old/{name}") for name in trees}, updater(way)
        with mock.patch.object(os, "fsync", side_effect=[*[None] * flushes, Killed, *[None] * 99]):
            try:
                update()
            except Killed:
                pass
            else:
                break
        with mock.patch.object(os, "fsync"):
            update()
        assert_updated(inodes)
    assert flushes > 4 * len(CHANGED)


def test_only_a_sync_in_place_goes_on_with_a_half_patched_folder(trees):
    with killed_at_write(2):
        updater("local")()
    for line in ("sync -a new/ old", "sync -an --inplace new/ old", "sync -a old/ copy"):
        assert "is half patched" in attempt(*line.split()).error(1)
    updater("push")()
    assert_updated(trees)


@pytest.mark.parametrize("way", ["local", "diff"])
def test_a_file_with_another_listed_name_is_replaced_and_the_other_stays(trees, way):
    os.link("old/growing", "old/twin")
    shutil.copy2("old/twin", "new/twin")
    os.link("old/shift up", "outside")
    del trees["growing"]
    updater(way)()
    assert_updated(trees)
    assert Path("outside").read_bytes() == Path("new/shift up").read_bytes()


@pytest.mark.parametrize("way", ["local", "metered"])
def test_a_file_that_the_source_has_too_is_replaced(trees, way):
    os.link("old/growing", "new/rotated")
    before = Path("new/rotated").read_bytes()
    del trees["growing"]
    updater(way)()
    assert_updated(trees)
    assert Path("new/rotated").read_bytes() == before


def test_a_read_only_file_is_replaced(trees):
    os.chmod("old/growing", 0o444)
    del trees["growing"]
    with unprivileged():
        updater("local")()
    assert_updated(trees)


@pytest.mark.parametrize("way", ["metered", "diff", "signed"])
def test_two_files_may_trade_their_contents(trees, way):
    shutil.copyfile("old/growing", "new/deep/cut")
    shutil.copyfile("old/deep/cut", "new/growing")
    updater(way)()
    assert_updated(trees)
