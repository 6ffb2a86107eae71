"""Every mode gives the new folder, at the cost of the edits."""

import os
import random
import stat

import pytest
from folder_crafting import opened
from folder_support import (
    LONG_AGO,
    SECOND,
    Entry,
    RandomTrees,
    file,
    folder,
    link,
    moved,
    remove_tree,
    snapshot,
    write_tree,
)
from offline_support import (
    MODES,
    both_ways,
    contents,
    every_mode,
    first_delta,
    in_full,
    inodes,
    lay_out,
    patch,
)
from user_support import NEW, OLD

import dsync
from benchmarks.generators import noise
from dsync.folders.deltas import comparing
from dsync.wire import covers

SEEDS = int(os.environ.get("DSYNC_TEST_SEEDS", 1))
CARRIED = "file", "folder", "link", "hard link"


def carried(tree):
    return {path: entry for path, entry in tree.items() if entry.kind in CARRIED}


@every_mode
@both_ways
def test_random_trees(mode, in_place, tmp_path, monkeypatch):
    monkeypatch.setattr(comparing, "FEWEST_MOVED_FILES", 2)
    for seed in range(25 * SEEDS):
        trees = RandomTrees(random.Random(f"{mode} {in_place} {seed}"), close_times=True)
        new = carried(trees.tree("new"))
        older = moved(carried(trees.older(new)), "new", "old")
        root = write_tree(tmp_path / "case", new | older)
        before, places = in_full(root / "old"), (root / "old", root / "new")
        result = patch(delta := first_delta(mode, *places), in_place, *places)
        moves = mode == "diff" and any(
            c.action == "moved" and c.path.endswith("/") for c in dsync.info(delta).folder.changes
        )
        # What moves with its folder keeps its own time.
        look = (lambda top: snapshot(top, modes=True)) if moves else in_full
        assert look(result) == look(root / "new"), seed
        assert in_place or in_full(root / "old") == before, seed
        assert sorted(os.listdir(root)) == ["new", "old", "out"][: 3 - in_place], seed
        remove_tree(root)


@both_ways
def test_several_passes_with_files_for_the_handshake(in_place):
    lay_out({"a": OLD, "d/b": b"b"}, {"c": NEW, "d/b": b"b"})
    output = "old" if in_place else "out"
    dsync.sign("old", "sig", passes=2)
    dsync.delta("sig", "new", "delta1")
    before = in_full("old")
    with pytest.raises(dsync.AnotherPassNeeded) as pending:
        dsync.patch("old", "delta1", output, handshake="reply", force=in_place)
    assert pending.value.summary == dsync.info("reply")
    assert in_full("old") == before and not os.path.exists("out")
    summary = dsync.delta("reply", "new", "delta2").summary
    assert summary.size < len(NEW) / 50
    assert (
        dsync.patch("old", "delta2", output, handshake="reply", force=in_place).summary == summary
    )
    assert in_full(output) == in_full("new") and not os.path.exists("reply.state")


@every_mode
def test_renamed_split_and_joined_files_cost_only_their_edits(mode):
    a, b, c, d = (noise(150_000, seed) for seed in range(4))
    new = {"x/renamed": a, "half": b[:70_000], "rest": b[70_000:], "both": d + b"!" + c}
    lay_out({"a": a, "b": b, "c": c, "deep/d": d}, new)
    delta = first_delta(mode)
    assert len(delta) < (600 if mode == "diff" else 6000)
    assert in_full(patch(delta, True)) == in_full("new")


@every_mode
def test_equal_and_moved_files_keep_their_inodes(mode):
    same, moving = noise(5000, 1), noise(6000, 2)
    old = {"same": same, "retimed": file(same[1:], time=LONG_AGO), "a": moving, "edited": b"1"}
    lay_out(old, {"same": same, "retimed": same[1:], "d/b": moving, "edited": b"2"})
    before = inodes("old")
    after = inodes(patch(first_delta(mode), True))
    assert [after[p] for p in ("same", "retimed", "d/b")] == [
        before[p] for p in ("same", "retimed", "a")
    ]
    assert in_full("old") == in_full("new")


@every_mode
@both_ways
def test_awkward_entries(mode, in_place):
    old = {
        "file": b"f",
        "folder/x": b"x",
        "link": link("file"),
        "shut": folder(mode=0o555),
        "shut/a": b"a",
        "p": b"1" * 200,
        "q": b"2" * 200,
    }
    new = {
        "file/y": b"y",
        "folder": link("/nowhere"),
        "link": b"l",
        "shut": folder(mode=0o500),
        "shut/b": b"b",
        "p": b"2" * 200,
        "q": b"1" * 200,
    }
    new |= {
        "new\nline": b"",
        "\udcff": b"u",
        "empty": folder(mode=0o700),
        "ancient": file(b"", time=-SECOND - 1),
    }
    lay_out(old, new)
    assert in_full(patch(first_delta(mode), in_place)) == in_full("new")


@every_mode
@both_ways
def test_a_path_that_is_too_long_for_the_system(mode, in_place):
    def bottom(top):
        descriptor = os.open(top, os.O_RDONLY)
        for _ in range(30):
            if top == "new":
                os.mkdir("d" * 200, dir_fd=descriptor)
            inner = os.open("d" * 200, os.O_RDONLY, dir_fd=descriptor)
            os.close(descriptor)
            descriptor = inner
        return descriptor

    lay_out({}, {})
    os.symlink("end", "link", dir_fd=(descriptor := bottom("new")))
    os.close(descriptor)
    descriptor = bottom(patch(first_delta(mode), in_place))
    assert os.readlink("link", dir_fd=descriptor) == "end"
    os.close(descriptor)


@both_ways
def test_holes_stay_holes(in_place):
    lay_out({"kept": b""}, {"kept": b"", "sparse": b"start"})
    for path in "old/kept", "new/kept", "new/sparse":
        os.truncate(path, 8 << 20)
    result = patch(first_delta("diff"), in_place)
    assert contents(result) == contents("new")
    assert all(os.stat(result / name).st_blocks < 256 for name in ("kept", "sparse"))


@every_mode
def test_special_files_are_skipped_and_left_alone(mode):
    lay_out({"mine": Entry("fifo"), "a": b"1"}, {"theirs": Entry("fifo"), "a": b"2"})
    made = (
        dsync.diff("old", "new") if mode == "diff" else dsync.delta(dsync.sign("old").data, "new")
    )
    assert made.warnings == ("skipping the special file new/theirs",)
    patch(made.data, True)
    assert contents("old") == {"a": b"2", "mine": None} and stat.S_ISFIFO(
        os.stat("old/mine").st_mode
    )


@pytest.mark.parametrize("mode", MODES[:2])
def test_a_file_that_comes_and_goes_does_not_spoil_a_signature(mode):
    tree = {f"{i}/a": b"a" for i in range(300)} | {
        str(i): folder(time=LONG_AGO + i**7) for i in range(300)
    }
    lay_out(tree, tree | {"7": folder(time=LONG_AGO), "7/b": b"b"})
    delta = first_delta(mode)
    assert opened(delta)[0].notes.retimed_groups.count(1) == 1, (
        "only some of the folders' times travel"
    )
    write_tree("old", {"7/swap": b""})
    os.remove("old/7/swap")
    assert in_full(patch(delta, True)) == in_full("new")


@every_mode
def test_a_message_of_many_frames(mode, monkeypatch):
    monkeypatch.setattr(covers, "_PART_BYTES", 100)
    lay_out({"a": OLD}, {"a": NEW})
    assert contents(patch(first_delta(mode), False)) == {"a": NEW}


def test_the_signature_keeps_to_its_size():
    lay_out({"a": OLD, "b": b"b"}, {})
    assert 2000 < len(dsync.sign("old", size=3000).data) <= 3000


def test_a_message_is_no_more_readable_than_its_files():
    lay_out({"a": b"1"}, {"a": b"2"})
    dsync.diff("old", "new", "public")
    os.chmod("new/a", 0o600)
    dsync.diff("old", "new", "private")
    assert os.stat("public").st_mode & 0o044 and not os.stat("private").st_mode & 0o077
