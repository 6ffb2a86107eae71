"""Trees and file systems that are awkward, but ordinary."""

import os
from contextlib import chdir
from itertools import permutations
from pathlib import Path

import pytest
from folder_support import (
    LONG_AGO,
    ODD_NAMES,
    SECOND,
    Entry,
    file,
    folder,
    link,
    snapshot,
    write_tree,
)
from folders.sync.support import (
    aged,
    contents,
    cost,
    exactly,
    figures,
    in_each_mode,
    inodes,
    noise,
    sync,
)
from system_support import (
    HAS_DISKS,
    HAS_EXFAT,
    exfat,
    mounted,
    only_if,
    unprivileged,
)

from dsync.folders import ticks
from dsync.folders.updating import batches
from dsync.wire import limits


@in_each_mode
def test_every_change_of_type(mode):
    kinds = {
        "file": {"": b"data"},
        "empty": {"": folder()},
        "folder": {"/inner/deep": b"deep"},
        "link": {"": link("../outside")},
        "fifo": {"": Entry("fifo")},
    }
    write_tree("outside", {"inner/deep": b"theirs"})
    for pair in permutations(kinds, 2):
        for top, kind in zip(("dst", "src"), pair, strict=True):
            write_tree(top, {" to ".join(pair) + path: each for path, each in kinds[kind].items()})
    sync(mode, "-a --delete src/ dst")
    assert exactly("dst") == exactly("src")
    assert contents("outside") == {"inner/deep": b"theirs"}


@in_each_mode
def test_a_file_that_becomes_a_folder_around_itself_and_back(mode):
    data = noise(100_000, 1)
    write_tree("dst", {"a": aged(data), "b/b": aged(data[::-1])})
    write_tree("src", {"a/a": aged(data), "b": aged(data[::-1])})
    assert mode == "local" or cost(mode, "-a --delete src/ dst") < 3000
    sync(mode, "-a --delete src/ dst")
    assert exactly("dst") == exactly("src")


@in_each_mode
@pytest.mark.parametrize("options", ["-a", "-rlt"])
def test_read_only_folders_are_made_updated_and_removed(mode, options):
    shut = folder(mode=0o555)
    tree = {".": shut, "a": shut, "a/b": shut, "a/b/f": aged(b"old", mode=0o444), "gone": shut}
    write_tree("first", tree | {"gone/g": b"", "a/typed": shut, "a/typed/t": b""})
    del tree["gone"]
    write_tree("second", tree | {"a/b/f": file(b"new", mode=0o444), "a/typed": link("b")})
    for source in ("first", "second"):
        with unprivileged():
            sync(mode, f"{options} --delete {source}/ dst")
        assert exactly("dst") == exactly(source)


@in_each_mode
@pytest.mark.parametrize("places", ["src dst", "src/f dst", "src/f dst/g"])
def test_a_read_only_destination_that_is_not_itself_synced_stays_shut(mode, places):
    write_tree(".", {"src/f": b"new", "dst": folder(mode=0o555)})
    with unprivileged():
        assert "Permission denied" in sync(mode, f"-a {places}", status=23).err
    assert not os.listdir("dst")


@in_each_mode
def test_a_shut_folder_in_the_destination_is_opened_as_the_source_is(mode):
    write_tree("src", {"a/b/f": b"new", "c/f": b"new"})
    old = {"a/b/f": b"older", "a/extra": b"", "c/f": b"older", "gone/f": b""}
    write_tree("dst", old | {"a": folder(mode=0), "c": folder(mode=0o600), "gone": folder(mode=0)})
    with unprivileged():
        sync(mode, "-a --delete src/ dst")
    assert exactly("dst") == exactly("src")


@in_each_mode
def test_odd_names(mode):
    write_tree("src", {f"{name}/{name}": os.fsencode(name) for name in ODD_NAMES})
    write_tree("src", {"link": link("new\nline/\udcff")})
    write_tree("dst", {f"{name}/old {name[:99]}": b"" for name in ODD_NAMES})
    lines = sync(mode, "-ai --delete src/ dst").out.splitlines()
    assert exactly("dst") == exactly("src")
    assert b"*deleting   new\\#012line/old new\\#012line" in lines


def at_depth(top: str, levels: int, action):
    """No call takes a path this long."""
    os.makedirs(top, exist_ok=True)
    with chdir(top):
        for _ in range(levels):
            os.makedirs("n" * 100, exist_ok=True)
            os.chdir("n" * 100)
        return action()


@in_each_mode
def test_paths_longer_than_the_system_takes(mode):
    at_depth("src", 60, lambda: write_tree(".", {"f": b"new", "l": link("f")}))
    at_depth("dst", 70, lambda: write_tree(".", {"deeper": b""}))
    sync(mode, "-a --delete src/ dst")
    assert at_depth("dst", 60, lambda: exactly(".")) == at_depth("src", 60, lambda: exactly("."))


@in_each_mode
def test_a_folder_over_the_limit_in_depth_is_skipped(mode, monkeypatch):
    monkeypatch.setattr(limits, "MOST_DEPTH", 3)
    write_tree("src", {"a/b/f": b"", "a/b/c/f": b""})
    assert "over the limit of 3 levels" in sync(mode, "-a src/ dst", status=23).err
    assert set(snapshot("dst")) == {"a", "a/b", "a/b/f", "a/b/c"}


@in_each_mode
def test_a_sparse_file_stays_sparse(mode):
    write_tree("src", {"a": b"odd", "holes": b"start", "z": b"last"})
    with open("src/holes", "r+b") as holes:
        holes.seek(3 << 20)
        holes.write(b"middle")
        holes.truncate(6 << 20)
    sync(mode, "-a src/ dst")
    assert contents("dst") == contents("src")
    assert os.stat("dst/holes").st_blocks <= os.stat("src/holes").st_blocks + 64


@pytest.fixture
def small_disk(tmp_path):
    with mounted(tmp_path / "dst", "mount", "-t", "tmpfs", "-o", "size=6m", "tmpfs") as disk:
        yield disk


def nearly_a_disk(seed: int, prefix: str = "") -> dict[str, Entry]:
    return {f"{prefix}{n}": aged(bytes([seed, n]) * 200_000, seed) for n in range(1, 12)}


@only_if(HAS_DISKS)
@pytest.mark.parametrize("mode", ["local", "pull"])
@pytest.mark.parametrize(("seed", "prefix"), [(2, ""), (1, "moved/"), (2, "other")])
def test_a_disk_without_room_for_a_second_copy(mode, seed, prefix, small_disk):
    write_tree("dst", nearly_a_disk(1))
    write_tree("src", nearly_a_disk(seed, prefix))
    sync(mode, "-a --delete src/ dst")
    assert exactly("dst") == exactly("src")


@only_if(HAS_DISKS)
@in_each_mode
def test_a_disk_that_is_too_small(mode, small_disk):
    write_tree("dst", {"big": b"old", "extra": b""})
    write_tree("src", {"big": b"\1" * (7 << 20)})
    assert "dst/big: No space left" in sync(mode, "-a src/ dst", status=1).error(1)
    assert contents("dst") == {"big": b"old", "extra": b""}


def test_each_batch_is_in_place_before_the_next_begins(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_FILES", 2)
    write_tree("src", dict.fromkeys("abcde", b"new"))
    seen, take = [], batches.Batches.take

    def look_and_take(*arguments):
        seen.append("".join(snapshot("dst")))
        return take(*arguments)

    monkeypatch.setattr(batches.Batches, "take", look_and_take)
    sync("push", "-a src/ dst")
    assert seen == ["", "ab", "abcd"]


@in_each_mode
@pytest.mark.parametrize("tick", [100, 10_000_000, SECOND])
def test_a_time_that_was_cut_short_is_the_same(mode, tick):
    time = LONG_AGO + 123_456_789
    write_tree("src", {"f": file(b"new", time=time)})
    write_tree("dst", {"f": file(b"old", time=time - time % tick)})
    sync(mode, "-rt src/ dst")
    assert contents("dst") == {"f": b"old"}


@in_each_mode
def test_times_in_steps_of_two_seconds_as_on_fat(mode, monkeypatch):
    monkeypatch.setattr(ticks, "_FINEST_CHANGE_NS", 1)
    write_tree("src", {f"{n}": file(b"new", time=LONG_AGO + n * SECOND + 5) for n in range(40)})
    write_tree("dst", {f"{n}": aged(b"old", n - n % 2) for n in range(40)})
    write_tree("src", {"0": aged(b"new", 2)})
    sync(mode, "-rt src/ dst")
    assert [path for path, data in contents("dst").items() if data == b"new"] == ["0"]


@pytest.fixture
def stick(tmp_path):
    with exfat(tmp_path) as top:
        yield top


@only_if(HAS_EXFAT)
@in_each_mode
@pytest.mark.parametrize("options", ["-rt", "-a"])
def test_a_second_sync_to_exfat_changes_nothing(mode, options, stick):
    tree = {
        f"Dir/File{n}": file(noise(n * 50, n), time=LONG_AGO + n * 777_777_777) for n in range(40)
    }
    write_tree("src", tree | {"ancient": file(b"before 1980", time=0)})
    sync(mode, f"{options} --delete src/ stick/dst")
    assert contents("stick/dst") == contents("src")
    before = exactly("stick/dst"), inodes("stick/dst")
    assert sync(mode, f"{options} -i --delete src/ stick/dst").out == b""
    assert (exactly("stick/dst"), inodes("stick/dst")) == before
    assert mode == "local" or cost(mode, f"{options} --delete src/ stick/dst") < 1500


@only_if(HAS_EXFAT)
@in_each_mode
def test_names_that_differ_only_in_case_on_exfat(mode, stick):
    write_tree("stick/dst", {"dir/kept": aged(b"kept"), "dir/name": b"old", "dir/extra": b""})
    write_tree("src", {"DIR/kept": aged(b"kept"), "DIR/Name": b"newer"})
    sync(mode, "-rt --delete src/ stick/dst")
    assert contents("stick/dst") == contents("src")
    assert figures(mode, "-rt --delete src/ stick/dst")["outcome"] == "unchanged"

    expected = contents("src") | {"PAIR": b"first"}
    write_tree("src", {"PAIR": b"first", "pair": b"second", "dir/kept": b"a rival"})
    for _ in range(2):
        outcome = sync(mode, "-rt --delete src/ stick/dst", status=23)
        assert "differs only in case" in outcome.err
        assert contents("stick/dst") == expected


@only_if(HAS_EXFAT)
def test_links_cannot_be_made_on_exfat(stick):
    write_tree("src", {"a": link("b"), "b": b"data"})
    assert "cannot make stick/dst/a" in sync("local", "-a src/ stick/dst", status=23).err
    assert os.listdir("stick/dst") == ["b"]
    assert Path("stick/dst/b").read_bytes() == b"data"
