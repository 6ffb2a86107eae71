"""Mistakes of the user, and deltas that lie."""

import os
import shlex
import stat
from dataclasses import replace
from pathlib import Path

import pytest
from folder_crafting import answer_with, diff_with
from folder_support import link, write_tree
from offline_support import both_ways, contents, every_mode, first_delta, in_full, lay_out, patch
from user_support import NEW, OLD, attempt
from user_support import dsync as run

import dsync
from dsync.folders.deltas.manifests import Fate, PathStep
from dsync.folders.listing import Entry
from dsync.wire import limits

FILE, FOLDER, LINK = stat.S_IFREG | 0o644, stat.S_IFDIR | 0o755, stat.S_IFLNK | 0o777


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("sign old --format 1", 2, "format 1 holds only files"),
        ("sign old --format rdiff", 2, "has no rdiff signature"),
        ("sign old old/sig", 2, "old/sig lies in the folder"),
        ("sign file --exclude x", 2, "file is none"),
        ("delta sig file", 2, "sig was made for a folder, but file is not one"),
        ("delta file.sig new", 1, "new is a folder, but file.sig was made for a file"),
        ("delta sig missing", 1, "cannot read missing"),
        ("delta delta new", 4, "is a delta, but"),
        ("diff old file", 1, "old is a folder, but file is not"),
        ("diff old missing", 1, "cannot read missing"),
        ("diff old new new/delta", 2, "new/delta lies in the folder"),
        ("patch file delta out", 5, "delta was made for a folder"),
        ("patch old delta", 2, "the output needs a name"),
        ("patch old delta old", 1, "use -f to update it in place"),
        ("patch old delta new -f", 1, "new already exists"),
        ("patch old delta file -f", 1, "file already exists"),
        ("patch old delta old/out", 2, "old/out lies in the folder"),
        ("patch old delta missing/out", 1, "cannot write missing/out"),
        ("patch old delta out --max-size 3", 4, "4 bytes in all, over the limit of 3"),
        ("patch new delta out", 5, "new is already patched"),
        ("patch . delta ../out", 2, "delta lies in the folder"),
        ("info sig --old old", 2, "leave out the old folder"),
        ("info file.sig --old old", 2, "was made for a file"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(line, status, cause):
    lay_out({"a": b"1"}, {"a": b"22", "b": b"33"})
    Path("file").write_bytes(b"file")
    for words in "sign old sig", "sign file file.sig", "delta sig new delta":
        run(*words.split())
    before = in_full(".")
    assert cause in attempt(*line.split()).error(status)
    assert in_full(".") == before


@both_ways
@pytest.mark.parametrize("change", [{"a": b"3"}, {"extra": b""}])
def test_a_signed_folder_must_stay_as_it_was(change, in_place):
    lay_out({"a": b"1"}, {"a": b"2"})
    delta = first_delta("one-pass")
    before = in_full(write_tree("old", change))
    with pytest.raises(dsync.WrongOldFileError, match=r"old is not the folder .* sign it again"):
        patch(delta, in_place)
    assert in_full("old") == before and sorted(os.listdir()) == ["new", "old"]


def test_an_excluded_message_may_lie_in_its_folder():
    lay_out({"a": b"1"}, {"a": b"2"})
    run("sign", "old", "old/x.sig", "--exclude", "x.*")
    run("delta", "old/x.sig", "new", "old/x.delta")
    run("patch", "old", "old/x.delta", "old", "-f")
    assert contents("old").keys() == {"a", "x.sig", "x.delta"} and contents("old")["a"] == b"2"


def test_an_empty_folder_is_replaced_with_force():
    lay_out({}, {"a": b"a"})
    os.mkdir("out")
    delta = first_delta("diff")
    assert "use -f" in attempt("patch", "old", "-", "out/", stdin=delta).error(1)
    run("patch", "old", "-", "out/", "-f", stdin=delta)
    assert in_full("out") == in_full("new")


@pytest.mark.parametrize("output", ["old/", "out/"])
def test_the_printed_commands_finish_the_exchange(output):
    lay_out({"a": OLD, "my log": b"1"}, {"a": NEW})
    run("sign", "old/", "sig", "--passes", 2)
    run("delta", "sig", "new/", "delta1")
    first = attempt("patch", "old/", "delta1", output, "-f", "--exclude", "my log")
    assert first.status == 3 and os.path.isfile(f"{output[:-1]}.handshake")
    sender, receiver = (
        shlex.split(line)[1:] for line in first.err.splitlines() if line.startswith("  ")
    )
    run(*sender[:2], "new", *sender[3:])
    run(*receiver)
    assert contents(output) == {"a": NEW} | ({"my log": b"1"} if output == "old/" else {})


@every_mode
def test_any_damage_is_noticed(mode):
    lay_out({"a": b"1"}, {"a": b"2"})
    delta = first_delta(mode)
    for at in range(len(delta)):
        for damaged in delta[:at], delta[:at] + bytes([delta[at] ^ 4]) + delta[at + 1 :]:
            with pytest.raises(dsync.MessageError):
                patch(damaged, True)
    assert contents("old") == {"a": b"1"}


def made(path, mode=FILE, source=b""):
    return PathStep(path, Fate.MADE, mode=mode, source=source)


@both_ways
@pytest.mark.parametrize(
    "steps",
    [
        [made(b"../victim")],
        [made(b"/tmp/victim")],
        [made(b"d//x")],
        [made(b"way/victim")],
        [made(b"sent", LINK, b"../outside"), made(b"sent/victim")],
        [made(b"way", FOLDER), made(b"way/victim")],
        [
            PathStep(b"way/secret", Fate.KEPT, stat.S_IFREG, b"1234"),
            PathStep(b"x", Fate.COPIED, mode=FILE, source=b"way/secret"),
        ],
        [made(b".dsync-0000000000000000-0000000000000000.part")],
        [made(b"device", stat.S_IFBLK | 0o666)],
        [made(b"b"), made(b"a")],
        [made(b"n" * (limits.MOST_NAME_BYTES + 1))],
        [made(b"d/" * limits.MOST_DEPTH + b"x")],
        [PathStep(b"", Fate.REMOVED, stat.S_IFDIR)],
    ],
)
def test_no_manifest_leads_outside(steps, in_place):
    write_tree(".", {"outside/secret": b"secret", "old/way": link("../outside")})
    before = in_full("old"), in_full("outside")
    with pytest.raises((dsync.MessageError, dsync.WrongOldFileError)):
        patch(diff_with(steps), in_place)
    assert (in_full("old"), in_full("outside")) == before and len(os.listdir()) == 2


def test_a_manifest_does_not_reach_through_a_link_to_adjust_or_remove():
    write_tree(".", {"outside/secret": b"secret", "old/way": link("../outside")})
    before = in_full("outside")
    steps = [
        PathStep(b"way", Fate.ADJUSTED, stat.S_IFDIR, mode=FOLDER | 0o22),
        PathStep(b"way/secret", Fate.REMOVED, stat.S_IFREG, b"1234"),
    ]
    patch(diff_with(steps), True)
    assert in_full("outside") == before


def test_max_size_counts_copies():
    lay_out({"a": bytes(1000)}, {"a": bytes(1000), "b": bytes(1000), "c": bytes(1000)})
    steps = [
        PathStep(b"a", Fate.KEPT, stat.S_IFREG),
        PathStep(b"b", Fate.COPIED, mode=FILE, source=b"a"),
        PathStep(b"c", Fate.COPIED, mode=FILE, source=b"a"),
    ]
    with pytest.raises(dsync.MessageError, match="2000 bytes in all, over the limit of 1999"):
        patch(diff_with(steps, {b"a": bytes(1000)}), True, max_size=1999)


@both_ways
def test_a_listed_folder_replaces_a_link_and_is_not_written_through_it(in_place):
    write_tree(".", {"outside/secret": b"secret", "old/way": link("../outside")})
    before = in_full("outside")
    delta = answer_with("old", [Entry(b"way", FOLDER), Entry(b"way/secret", FILE, 1)], b"x")
    assert contents(patch(delta, in_place)) == {"way/secret": b"x"} and in_full("outside") == before


@both_ways
@pytest.mark.parametrize(
    ("entries", "data", "change"),
    [
        ([Entry(b"..", FILE)], b"", {}),
        ([Entry(b"device", stat.S_IFCHR | 0o666, 259)], b"", {}),
        ([Entry(b"mine.log", FILE)], b"", {}),
        ([Entry(b"a", FILE, 2)], b"x", {}),
        ([Entry(b"a", FILE, 1)], b"xx", {}),
        ([Entry(b"a", FILE, 1)], b"x", {"listing_bytes": 3}),
        ([], b"", {"margin": b"\x16\0\0\0\0"}),
    ],
)
def test_an_unsound_listing_is_refused(entries, data, change, in_place):
    before = in_full(write_tree("old", {"mine.log": b"mine", "a": b"a"}))
    delta = answer_with(
        "old", entries, data, lambda notes: replace(notes, **change), exclude="*.log"
    )
    with pytest.raises(dsync.MessageError, match="is damaged"):
        patch(delta, in_place)
    assert in_full("old") == before and os.listdir() == ["old"]
