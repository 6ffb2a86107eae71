"""Patterns, entries that must be skipped, and what `info` lists."""

import json
import os
from pathlib import Path

import pytest
from folder_support import folder, link, write_tree
from offline_support import both_ways, contents, every_mode, first_delta, in_full, lay_out, patch
from system_support import unprivileged
from user_support import NEW, OLD, attempt
from user_support import dsync as run

import dsync
from benchmarks.generators import noise
from dsync.folders import joining
from dsync.wire import covers

LOGS = (
    {"a": b"1", "mine.log": b"mine", "gone/deep.log": b"deep", "gone/b": b"b"},
    {"a": b"2", "theirs.log": b"secret"},
)
KEPT = {"a": b"2", "mine.log": b"mine", "gone/deep.log": b"deep"}


def make(mode, **options):
    """The result, whether or not entries were skipped, and the exit status."""
    signature = mode == "diff" or dsync.sign("old").data
    try:
        return (
            dsync.diff("old", "new", **options)
            if mode == "diff"
            else dsync.delta(signature, "new", **options)
        ), 0
    except dsync.PartlyDone as partly:
        return partly.result, partly.exit_status


def finish(delta, in_place):
    return attempt("patch", "old", "-", "old" if in_place else "out", "-f", stdin=delta).status


@every_mode
@both_ways
def test_excluded_files_neither_travel_nor_go(mode, in_place):
    lay_out(*LOGS)
    delta = first_delta(mode, exclude="*.log")
    write_tree("old", {"mine.log": b"grown"})
    assert contents(patch(delta, in_place)) == (
        KEPT | {"mine.log": b"grown"} if in_place else {"a": b"2"}
    )
    assert dsync.info(delta).folder.rules == ("- *.log",)


def test_the_senders_patterns_hold_in_later_passes_and_against_the_signatures():
    lay_out(LOGS[0] | {"big": OLD}, LOGS[1] | {"big": NEW})
    signature = dsync.sign("old", passes=2, include="*.log").data
    delta = dsync.delta(signature, "new", exclude="*.log")
    assert not delta.summary.complete
    assert contents(patch(delta.data, True)) == KEPT | {"big": NEW}


def test_the_senders_include_does_not_undo_the_receivers_exclude():
    lay_out(*LOGS)
    delta = dsync.delta(dsync.sign("old", exclude="*.log").data, "new", include="*.log").data
    assert contents(patch(delta, True)) == KEPT


@every_mode
def test_patch_leaves_alone_what_it_is_told_to(mode):
    lay_out(*LOGS)
    assert contents(patch(first_delta(mode), True, exclude="*.log")) == KEPT


def test_a_file_of_patterns_as_windows_saves_it():
    lay_out(*LOGS)
    Path("patterns").write_bytes("# logs\r\n*.log\r\n".encode("utf-8-sig"))
    signature = run("sign", "old", "--exclude-from", "patterns").out
    run("patch", "old", "-", "old", "-f", stdin=run("delta", "-", "new", stdin=signature).out)
    assert contents("old") == KEPT


@pytest.mark.parametrize("line", ["sign old sig -f", "diff old new delta -f", "sync -an new/ old"])
def test_a_blank_at_the_end_of_a_pattern_gets_a_warning(line):
    lay_out(*LOGS)
    Path("patterns").write_text("*.log \n \n*.tmp\n")
    words = [*line.split(), "--exclude-from", "patterns"]
    said = "the pattern '*.log ' ends in a blank, and matches only names that do"
    assert run(*words).err == f"dsync: warning: {said}\n"
    assert json.loads(run(*words, "--json").err)["warnings"] == [said]


@pytest.mark.parametrize("mode", ["one-pass", "diff"])
@both_ways
def test_an_unreadable_file_is_skipped_and_its_old_version_stays(mode, in_place):
    lay_out({"a": b"1", "shut": b"1", "gone": b"g"}, {"a": b"2", "shut": b"2", "fresh": b"3"})
    os.chmod("new/shut", 0)
    os.chmod("new/fresh", 0)
    with unprivileged():
        result, status = make(mode)
    assert status == 23 and "cannot read new/shut: Permission denied" in result.warnings
    assert finish(result.data, in_place) == 23
    assert contents("old" if in_place else "out") == {"a": b"2", "shut": b"1"}


@pytest.mark.parametrize("mode", ["one-pass", "diff"])
@both_ways
def test_a_source_that_cannot_be_listed_in_full_deletes_nothing(mode, in_place):
    old = {"a": b"1", "shut/b": b"b", "gone": b"g"}
    lay_out(old, {"a": b"2", "shut": folder(mode=0o300)})
    with unprivileged():
        result, status = make(mode)
    assert (status, finish(result.data, in_place)) == (23, 23)
    os.chmod(f"{(output := 'old' if in_place else 'out')}/shut", 0o700)
    assert contents(output) == old | {"a": b"2"}


@pytest.mark.parametrize("mode", ["one-pass", "diff"])
def test_a_file_that_vanishes_gives_24(mode):
    def vanish(stage, *_):
        if stage == "reading":
            Path("new/brief").unlink(missing_ok=True)

    lay_out({"a": b"1"}, {"a": b"2", "brief": b"brief"})
    result, status = make(mode, progress=vanish)
    assert (status, finish(result.data, True), contents("old")) == (24, 24, {"a": b"2"})


@pytest.mark.parametrize("mode", ["one-pass", "diff"])
@pytest.mark.parametrize(("changes", "status"), [(1, 0), (99, 23)])
def test_a_file_that_changes_under_the_engine(mode, changes, status, monkeypatch):
    def read(self, part, *rest):
        if part.member.root.path == "new" and part.member.path == b"log" and next(turns, 0):
            os.truncate("new/log", os.path.getsize("new/log") - 1)
        real(self, part, *rest)

    real, turns = joining.Joined._read, iter([1] * changes)
    monkeypatch.setattr(joining, "HELD_BYTES", 0)
    monkeypatch.setattr(joining.Joined, "_read", read)
    monkeypatch.setattr(covers, "_PART_BYTES", 5)
    lay_out({"a": b"1", "log": b"old"}, {"a": b"2", "log": b"start\n"})
    result, said = make(mode)
    assert (said, finish(result.data, True)) == (status, status)
    assert contents("old") == {"a": b"2", "log": b"old" if status else b"start"}


def test_a_command_that_skips_still_writes_its_delta_and_figures():
    lay_out({}, {"a": b"a", "shut": b"s"})
    os.chmod("new/shut", 0)
    with unprivileged():
        done = attempt("diff", "old", "new", "delta", "--json")
    assert done.status == 23 and json.loads(done.err.splitlines()[0])["size"] == os.path.getsize(
        "delta"
    )


CHANGING = (
    {"edit": b"1", "same": b"s", "gone/x": b"x", "from": noise(300, 1), "l": link("a")},
    {"edit": b"2", "same": b"s", "new\nline": b"n", "to": noise(300, 1), "l": link("b")},
)
LISTED = [
    "changed  edit",
    "removed  gone/",
    "removed  gone/x",
    "changed  l",
    "added    new\\nline",
    "moved    from -> to",
]


@every_mode
def test_info_lists_the_changes(mode):
    lay_out(*CHANGING)
    delta = first_delta(mode)
    lines = run("info", stdin=delta).out.decode().splitlines()
    assert lines[-6:] == LISTED and "1 added, 2 changed, 1 moved, 2 removed" in lines[-7]
    changes = json.loads(run("info", "--json", "--exclude", "gone/", stdin=delta).out)["folder"][
        "changes"
    ]
    assert [each["path"] for each in changes] == ["edit", "l", "new\nline", "to"]


def test_info_needs_the_old_folder_if_that_is_large():
    crowd = {f"many/{noise(8, i).hex()}": b"m" for i in range(200)}
    lay_out(*(tree | crowd for tree in CHANGING))
    delta, before = first_delta("one-pass"), in_full("old")
    assert "name it with --old" in run("info", stdin=delta).out.decode()
    assert run("info", "--old", "old", stdin=delta).out.decode().splitlines()[-6:] == LISTED
    assert in_full("old") == before
    assert "new is already patched" in attempt("info", "--old", "new", stdin=delta).error(5)


@every_mode
def test_a_summary_adds_up_and_counts_only_the_files(mode):
    lay_out({"a": OLD}, {"a": NEW, "b": b"b"})
    summary = dsync.info(delta := first_delta(mode))
    assert sum(vars(summary.parts).values()) == summary.size == len(delta)
    assert (summary.old_size, summary.new_size, summary.version) == (len(OLD), len(NEW) + 1, 2)
