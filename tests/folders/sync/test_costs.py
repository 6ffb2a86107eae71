"""What a folder's sync sends, and what it leaves alone."""

import os

import pytest
from folder_support import hard_link, moved, snapshot, without, write_tree
from folders.sync.support import aged, contents, cost, exactly, in_each_mode, inodes, noise, sync
from remote_support import over_a_link

from dsync.folders.roots import Root
from dsync.folders.updating import batches

A, B, C = (noise(size, size) for size in (200_000, 150_000, 100_000))
OLD = {"dir/a": aged(A, 1), "dir/b": aged(B, 2), "c": aged(C, 3)}
EDITED = A[:70_000] + b"an edit" + A[70_000:]
CHANGES = {
    "renamed folder": moved(OLD, "dir", "other") | {"c": OLD["c"]},
    "moved and edited": without(OLD, "dir/a") | {"x/y": aged(EDITED, 9)},
    "copied": OLD | {"copy": aged(A, 9)},
    "swapped": OLD | {"dir/a": OLD["c"], "c": OLD["dir/a"]},
    "rotated": {"dir/a": aged(b"fresh"), "dir/b": OLD["dir/a"], "c": OLD["dir/b"]},
    "split": without(OLD, "dir/a") | {"p": aged(A[:90_000]), "q": aged(A[90_000:])},
    "split off": OLD | {"dir/a": aged(A[:90_000]), "q": aged(A[90_000:])},
    "joined": {"all": aged(C + A + B)},
    "appended": without(OLD, "dir/b") | {"c": aged(C + B)},
}


@pytest.mark.parametrize("change", CHANGES)
@over_a_link
def test_rearranged_files_cost_only_their_edits(mode, change):
    write_tree("src", CHANGES[change])
    write_tree("dst", OLD)
    assert cost(mode, "-a --delete src/ dst") < 4000
    assert exactly("dst") == exactly("src")


@pytest.mark.parametrize("change", ["renamed folder", "swapped", "rotated", "split"])
def test_so_they_do_in_batches_of_one_file(monkeypatch, change):
    monkeypatch.setattr(batches, "BATCH_FILES", 1)
    write_tree("src", CHANGES[change])
    write_tree("dst", OLD)
    assert cost("metered", "-a --delete src/ dst") < 6000
    assert exactly("dst") == exactly("src")


def test_a_rename_is_cheap_without_delete():
    write_tree("src", CHANGES["renamed folder"])
    write_tree("dst", OLD)
    assert cost("metered", "-a src/ dst") < 4000
    assert contents("dst") == contents("src") | {"dir/a": A, "dir/b": B}
    assert len(set(inodes("dst").values())) == 5


@in_each_mode
def test_equal_and_moved_files_keep_their_inodes(mode):
    new = {"same": aged(A), "touched": aged(B, 9, mode=0o600), "new name": aged(C)}
    write_tree("src", new | {"edited": aged(b"new", 9)})
    write_tree("dst", {"same": aged(A), "touched": aged(B), "c": aged(C), "edited": aged(b"old")})
    before = inodes("dst")
    sync(mode, "-a --delete src/ dst")
    after = inodes("dst")
    assert after.pop("edited") != before.pop("edited")
    assert after == {"new name": before.pop("c"), **before}
    assert exactly("dst") == exactly("src")


@in_each_mode
def test_a_snapshot_made_of_hard_links_keeps_its_contents_and_times(mode):
    write_tree("src", {"edited": aged(b"new", 9), "touched": aged(A, 9), "moved": aged(B, 9)})
    old = {"dst/edited": aged(b"old"), "dst/touched": aged(A), "dst/b": aged(B)}
    write_tree(".", old | {path.replace("dst", "snapshot"): hard_link(path) for path in old})
    before = exactly("snapshot")
    sync(mode, "-a --delete src/ dst")
    assert (exactly("snapshot"), exactly("dst")) == (before, exactly("src"))


def test_a_large_unchanged_tree_costs_little_and_is_not_read(monkeypatch):
    for number in range(20):
        write_tree(f"src/{number}", {"0": aged(noise(number, 0), number)})
        os.makedirs(f"dst/{number}")
        # Links are far quicker to make than files, and look the same without -H.
        for name in range(1000):
            for top in ("src", "dst")[not name :]:
                os.link(f"src/{number}/0", f"{top}/{number}/{name}")
    sync("local", "-a src/ dst")
    with monkeypatch.context() as patch:
        patch.delattr(Root, "open_file")
        assert cost("push", "-a --delete src/ dst") < 1000
    write_tree("src", {"7/new": b"one more"})
    assert cost("pull", "-a --delete src/ dst") < 2000
    assert snapshot("dst/7", times=True) == snapshot("src/7", times=True)


@pytest.mark.parametrize("parts", [["a"], ["a", "b"]])
def test_an_edited_copy_of_files_that_stay_costs_its_edits(parts):
    old = {name: aged(noise(200_000, name)) for name in "ab"}
    write_tree("dst", old)
    write_tree("src", old | {"c": b"".join(old[name].data for name in parts) + b"more"})
    assert cost("push", "-a src/ dst") < 10_000
    assert contents("dst") == contents("src")
