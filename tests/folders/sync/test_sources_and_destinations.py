"""Where the entries of a sync land."""

import os
import threading
from pathlib import Path

import pytest
from folder_support import LONG_AGO, folder, link, snapshot, write_tree
from folders.sync.support import aged, contents, exactly, figures, in_each_mode, sync
from system_support import mode_of, unprivileged

from dsync.folders.sources import Sources
from dsync.remote.versions import Agreement


@pytest.fixture(autouse=True)
def sources(both_sides_here):
    tree = {"one/a": b"1a", "one/sub/b": b"1b", "two/a": b"2a", "two/sub/c": b"2c"}
    write_tree(".", tree | {"file": aged(b"new", mode=0o640)})


@in_each_mode
@pytest.mark.parametrize(
    ("places", "expected"),
    [
        ("one/", {"a": b"1a", "sub/b": b"1b"}),
        ("one/.", {"a": b"1a", "sub/b": b"1b"}),
        ("one", {"one/a": b"1a", "one/sub/b": b"1b"}),
        ("one/ two/", {"a": b"1a", "sub/b": b"1b", "sub/c": b"2c"}),
        ("one/sub two/sub/ file", {"sub/b": b"1b", "c": b"2c", "file": b"new"}),
        ("one/a two/a", {"a": b"1a"}),
    ],
)
def test_a_trailing_slash_means_what_is_inside(mode, places, expected):
    sync(mode, f"-a {places} dst")
    assert contents("dst") == expected


@in_each_mode
def test_deletions_stay_within_the_named_folders(mode):
    write_tree("dst", {"one/extra": b"", "one/kept.o": b"", "beside": b"", "two/extra": b""})
    sync(mode, "-a --delete --exclude=*.o one file dst")
    assert set(contents("dst")) == {
        "one/a",
        "one/sub/b",
        "one/kept.o",
        "beside",
        "two/extra",
        "file",
    }


@in_each_mode
@pytest.mark.parametrize(
    ("destination", "place"),
    [("copy", "copy"), ("two", "two/file"), ("two/a", "two/a"), ("made/", "made/file")],
)
def test_one_file_takes_the_options(mode, destination, place):
    assert sync(mode, f"-pti file {destination}").out.endswith(b" file\n")
    assert (Path(place).read_bytes(), mode_of(place)) == (b"new", 0o640)
    assert os.stat(place).st_mtime_ns == LONG_AGO
    assert figures(mode, f"-pt file {destination}")["outcome"] == "unchanged"


@in_each_mode
@pytest.mark.parametrize(
    ("options", "seconds", "result"),
    [
        ("-t", 0, b"old"),
        ("-c", 0, b"new"),
        ("-u", 9, b"old"),
        ("-u", -9, b"new"),
        ("-n", 9, b"old"),
        ("--size-only", 9, b"old"),
        ("--ignore-existing", 9, b"old"),
        ("--modify-window=9", 9, b"old"),
        ("--modify-window=8", 9, b"new"),
        ("--exclude=file", 9, b"old"),
        ("--exclude=copy", 9, b"new"),
    ],
)
def test_options_decide_whether_one_file_is_replaced(mode, options, seconds, result):
    write_tree(".", {"copy": aged(b"old", seconds)})
    sync(mode, f"{options} file copy")
    assert Path("copy").read_bytes() == result


@pytest.mark.parametrize(("seconds", "result"), [(1, b"other"), (-1, b"other"), (-2, b"new")])
def test_update_spares_a_file_that_may_be_newer_within_the_window(seconds, result):
    write_tree(".", {"copy": aged(b"other", seconds)})
    sync("local", "-u --modify-window=2 file copy")
    assert Path("copy").read_bytes() == result


@in_each_mode
@pytest.mark.parametrize(("source", "place"), [("file", "x/y/z"), ("one/sub/", "x/y/z/b")])
def test_missing_folders_need_mkpath(mode, source, place):
    assert "--mkpath would make it" in sync(mode, f"-a {source} x/y/z", status=1).error(1)
    sync(mode, f"-an --mkpath {source} x/y/z")
    assert not os.path.exists("x")
    sync(mode, f"-a --mkpath {source} x/y/z")
    assert os.path.isfile(place)


@in_each_mode
@pytest.mark.parametrize("places", ["one/", "one", "one/a two/sub/c"])
def test_a_file_cannot_take_a_folder(mode, places):
    assert "file is not a folder" in sync(mode, f"-a {places} file", status=1).error(1)
    assert Path("file").read_bytes() == b"new"


@in_each_mode
def test_a_folder_needs_recursion(mode):
    assert "add -a or -r" in sync(mode, "one dst", status=1).err
    assert "skipping the folder one" in sync(mode, "-t one file dst/").err
    assert set(snapshot("dst")) == {"file"}


@in_each_mode
def test_a_dry_run_tells_what_the_real_one_does(mode):
    write_tree("dst", {"a/in the way": b"", "sub": link("x"), "extra/e": b"", "gone": folder()})
    before = exactly("dst")
    for options, status in (("-ai", 23), ("-ai --delete", 0)):
        dry = sync(mode, f"-n {options} one/ dst", status=status)
        assert exactly("dst") == before
        real = sync(mode, f"{options} one/ dst", status=status)
        assert (sorted(dry.out.splitlines()), dry.err) == (sorted(real.out.splitlines()), real.err)
        before = exactly("dst")
    assert before == exactly("one")


@in_each_mode
def test_lists_from_windows(mode):
    Path("patterns").write_bytes(b"\xef\xbb\xbfa\r\n# comment\r\n")
    Path("names").write_bytes(b"\xef\xbb\xbfone/sub/b\r\none/a\r\nfile\r\n")
    sync(mode, "-a --exclude-from=patterns --files-from=names . dst")
    assert set(contents("dst")) == {"one/sub/b", "file"}


@in_each_mode
@pytest.mark.parametrize("folder_line", [".", "sub"])
def test_a_listed_name_does_not_open_the_excluded_folder_above_it(mode, folder_line):
    write_tree(".", {"one/sub/private": b"", "dst/sub/kept": b""})
    Path("names").write_text(f"{folder_line}\nsub/b\n")
    sync(mode, "-r --delete --files-from=names --exclude=sub one dst")
    assert set(contents("dst/sub")) == {"b", "kept"}


@in_each_mode
def test_a_destination_that_cannot_be_reached_is_not_taken_for_missing(mode):
    write_tree("shut", {".": folder(mode=0), "dst": folder()})
    with unprivileged():
        assert "shut/dst: Permission denied" in sync(mode, "-a one/ shut/dst", status=1).error(1)


def test_a_client_that_hears_the_server_while_it_lists(monkeypatch):
    real = Sources.__init__

    def list_slowly(sources, paths, options, troubles, job):
        while not greeted:
            job.progress("listing", 0, 1)
        real(sources, paths, options, troubles, job)

    greeted = []
    monkeypatch.setattr(Sources, "__init__", list_slowly)
    settle = Agreement.settle

    def settle_and_tell(agreement, version):
        settle(agreement, version)
        if threading.current_thread() is threading.main_thread():
            greeted.append(version)

    monkeypatch.setattr(Agreement, "settle", settle_and_tell)
    sync("push", "-a one/ dst")
    assert exactly("dst") == exactly("one")


def test_a_destination_inside_the_source_is_not_copied_endlessly():
    sync("local", "-a one/ one/copy")
    assert contents("one/copy") == {"a": b"1a", "sub/b": b"1b"}


@pytest.mark.parametrize("source", ["one/sub/", "one/sub/deep/"])
def test_a_source_inside_the_destination_is_not_deleted(source):
    write_tree("one", {"sub/deep/d": b"d"})
    before = exactly("one")
    assert "would remove the source" in sync("local", f"-a --delete {source} one", status=2).err
    assert exactly("one") == before


def test_a_folder_onto_itself_is_unchanged():
    before = exactly("one")
    assert figures("local", "-a --delete one/ one")["outcome"] == "unchanged"
    assert exactly("one") == before


@in_each_mode
def test_a_dry_run_of_one_file_foretells_the_real_one(mode):
    write_tree(".", {"copy": aged(b"old")})
    assert figures(mode, "-n file copy")["outcome"] == "updated"
    assert Path("copy").read_bytes() == b"old"
    assert figures(mode, "file copy")["outcome"] == "updated"
    assert figures(mode, "-n file copy")["outcome"] == "unchanged"


def test_what_rsync_would_take_otherwise_is_explained():
    Path("list").write_text("one/./sub/b\n")
    assert "/./ is not supported" in sync("local", "-a --files-from=list . copy", status=2).err
    assert "wildcards are not expanded" in sync("pull", "-a one/* copy", status=23).err
    assert "on all files together" in sync("push", "-a --max-size=3 one copy", status=4).err
    assert not os.path.exists("copy")
