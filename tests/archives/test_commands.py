"""Every command sees inside gzip and zip, as a user meets it."""

import json
import os
from itertools import repeat
from pathlib import Path
from random import Random

import pytest
from archive_support import gzipped, prose, zipped
from in_place_support import hidden_in, inode_of
from remote_support import dropping, over_a_link, sync
from user_support import attempt
from user_support import dsync as command

import dsync
from dsync.archives.prospects import prospect_of
from dsync.base.job import Memory
from dsync.remote.pace.meter import Meter

TEXT = prose(400_000)
EDITED = TEXT[:5000] + b"an edit" + TEXT[5000:]
OLD, NEW = gzipped(TEXT), gzipped(EDITED, 9)
LARGE = gzipped(prose(1_500_000, 1), 1)
SMALL_BYTES = len(NEW) / 10


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old").write_bytes(OLD)
    Path("new").write_bytes(NEW)


def spent(result: dsync.SyncResult) -> int:
    return result.sent_bytes + result.received_bytes


def test_a_pipeline_needs_no_option():
    signature = command("sign", stdin=OLD).out
    Path("signature").write_bytes(signature)
    delta = command("delta", "signature", stdin=NEW).out
    assert command("patch", "old", stdin=delta).out == NEW
    Path("delta").write_bytes(delta)
    assert command("patch", "-", "delta", stdin=OLD).out == NEW and len(delta) < SMALL_BYTES


def test_two_passes_and_a_repeat_of_the_last():
    many = gzipped(b"edit".join(TEXT[at : at + 9000] for at in range(0, len(TEXT), 9000)))
    Path("new").write_bytes(many)
    command("sign", "old", "request", "--passes", 2)
    command("delta", "request", "new", "first")
    assert attempt("patch", "old", "first", "out").status == 3
    assert dsync.info("out.handshake").old_size == len(OLD)
    command("delta", "--raw", "out.handshake", "new", "last")
    command("patch", "old", "last", "out")
    assert Path("out").read_bytes() == many
    assert "out is already patched" in attempt("patch", "old", "last", "out").error(1)


@pytest.mark.parametrize("words", [["--raw"], ["--format", "1"]])
def test_it_can_be_turned_off(words):
    for message in (command("sign", "old", *words), command("diff", "old", "new", *words)):
        summary = dsync.info(message.out)
        assert (summary.archive, summary.version) == (None, 1)


def test_a_sender_may_refuse_to_unpack_and_is_told_the_price():
    result = dsync.delta(dsync.sign(OLD).data, NEW, raw=True)
    assert dsync.patch(OLD, result.data).data == NEW and "sign with --raw" in result.warnings[0]


def test_a_pipe_that_is_not_stored_is_plain_bytes():
    reading, writing = os.pipe()
    small = gzipped(TEXT[:20_000])
    os.write(writing, small)
    os.close(writing)
    with open(reading, "rb") as pipe:
        assert dsync.sign(pipe, input_size=len(small)).summary.archive is None


def test_a_signature_keeps_to_its_size():
    assert 1500 < len(dsync.sign(OLD, size=2000).data) <= 2000


def test_a_later_build_s_times_are_no_edit_to_each_member():
    members = {f"{i}.class": prose(300, i) for i in range(1500)}
    old, new = (zipped(members, stamps=repeat(stamp)) for stamp in (5, 6))
    delta = dsync.delta(dsync.sign(old).data, new).data
    assert dsync.patch(old, delta).data == new and len(delta) < 1000


def test_an_unchanged_archive_shows_no_change():
    for delta in (dsync.diff(OLD, OLD), dsync.delta(dsync.sign(OLD).data, OLD)):
        for summary in (delta.summary, dsync.info(delta.data)):
            assert summary.changed_bytes == 0 and not any(summary.change_map)
    assert dsync.diff(OLD, NEW).summary.changed_bytes
    assert "recipe" not in command("diff", "old", "old", "--stats").err


def test_statistics_and_info_say_that_it_looked_inside():
    for text in (
        command("diff", "old", "new", "delta", "--stats").err,
        command("info", "delta").out.decode(),
        command("patch", "old", "delta", "out", "--stats").err,
        command("sync", "--metered", "new", "old", "--stats").err,
    ):
        assert "new, unpacked" in text and "from 1 gzip or zip stream" in text and "recipe" in text
    figures = json.loads(command("info", "--json", "delta").out)
    assert figures["new_size"] == len(NEW) and 0 < figures["archive"]["recipe_bytes"] < 20


def test_an_archive_is_patched_in_place():
    inode, delta = inode_of("old"), dsync.diff(OLD, NEW).data
    for _ in range(2):
        dsync.patch("old", delta, in_place=True)
    assert (Path("old").read_bytes(), inode_of("old")) == (NEW, inode)


@pytest.mark.parametrize("options", [{}, {"in_place": True}, {"partial": True}])
@over_a_link
def test_a_metered_sync_looks_inside(mode, options):
    result = sync(mode, "new", "old", metered=True, **options)
    assert Path("old").read_bytes() == NEW and spent(result) < SMALL_BYTES and not hidden_in()
    assert (result.new_size, result.archive.new_streams) == (len(NEW), 1)


@pytest.mark.parametrize("new", [EDITED, b"", NEW[:-5]], ids=["plain", "empty", "cut"])
def test_the_source_of_a_sync_need_not_be_one(new):
    Path("new").write_bytes(new)
    assert sync("metered", "new", "old").archive.new_streams == 0
    assert Path("old").read_bytes() == new


def test_a_raw_sync_does_not():
    assert sync("push", "new", "old", metered=True, raw=True).archive is None
    assert Path("old").read_bytes() == NEW


@pytest.mark.parametrize(("rate", "looks"), [(100e3, True), (100e6, False)])
@pytest.mark.parametrize("options", [{}, {"archive": True}])
def test_the_link_s_rate_decides(monkeypatch, rate, looks, options):
    """The rate is known only once a trial has come."""
    known = property(lambda meter: rate if meter._burst[0] else None)
    monkeypatch.setattr(Meter, "rate", known)
    Path("old").write_bytes(LARGE + OLD)
    Path("new").write_bytes(LARGE + NEW)
    assert bool(sync("pull", "new", "old", **options).archive) == looks
    assert Path("old").read_bytes() == LARGE + NEW


@pytest.mark.parametrize(("rate", "looks"), [(500e3, True), (5e6, False)])
def test_trials_too_short_for_the_meter_decide_and_waste_little(monkeypatch, rate, looks):
    monkeypatch.setattr(Meter, "rate", None)
    monkeypatch.setattr(Meter, "burst_rate", rate)
    Path("old").write_bytes(gzipped(prose(4_000_000, 2), 1))
    Path("new").write_bytes(new := gzipped(b"an edit" + prose(4_000_000, 2), 2))
    result = sync("pull", "new", "old")
    assert bool(result.archive) == looks and result.received_bytes < 1.03 * len(new)
    assert Path("old").read_bytes() == new


def test_a_tiny_archive_among_much_else_is_not_worth_a_trial():
    os.mkdir("a")
    os.mkdir("b")
    for top, text in (("a", TEXT), ("b", EDITED)):
        Path(top, "tiny.gz").write_bytes(gzipped(text[:6000]))
        Path(top, "image").write_bytes(text[:6000] + bytes(40_000_000))
    assert sync("pull", "b/", "a", archive=True).archive is None
    assert held("a") == held("b")


def test_a_limit_on_the_rate_needs_no_trial():
    result = sync("push", "new", "old", bwlimit=200_000)
    assert result.archive and result.sent_bytes < 10_000


def test_a_zip_of_many_members_is_expected_to_save_less_than_one_stream():
    many = prospect_of(Memory(zipped({f"{i}": prose(8000, i) for i in range(50)})))
    one = prospect_of(Memory(OLD))
    assert (many.streams, many.plain_bytes, one.plain_bytes) == (50, 400_000, len(TEXT))
    assert many.likely_bytes < one.likely_bytes / 4


def test_an_archive_gets_through_a_link_that_drops():
    new = gzipped(Random(0).randbytes(6_000_000), 1)
    Path("new").write_bytes(new)
    for _ in range(5):
        try:
            sync(
                "pull", "new", "old", metered=True, partial=True, shell=dropping("pull", 3_000_000)
            )
        except dsync.DsyncError:
            assert Path("old").read_bytes() == OLD
    assert Path("old").read_bytes() == new and not hidden_in()


@pytest.fixture
def trees():
    members = {f"{i}.txt": prose(20_000, i) for i in range(8)}
    for top, text in (("a", TEXT), ("b", EDITED)):
        os.makedirs(f"{top}/deep")
        Path(top, "dump.gz").write_bytes(gzipped(text))
        Path(top, "deep/book.xlsx").write_bytes(zipped(members | {"sheet": text[:200_000]}))
        Path(top, "same.gz").write_bytes(gzipped(prose(90_000, 3)))
        Path(top, "plain").write_bytes(text[:9000])
        Path(top, "cut.gz").write_bytes(OLD[:3000])
        Path(top, "empty").touch()


def held(top: str) -> dict:
    return {p.relative_to(top): p.read_bytes() for p in Path(top).rglob("*") if p.is_file()}


@pytest.mark.parametrize("passes", [0, 1, 2])
@pytest.mark.parametrize("in_place", [False, True])
def test_a_folder_s_archives_are_unpacked(trees, passes, in_place):
    request, state, output = passes and dsync.sign("a", passes=passes).data, None, "out"
    while True:
        delta = dsync.delta(request, "b") if passes else dsync.diff("a", "b")
        assert len(delta.data) < SMALL_BYTES and dsync.info(delta.data).archive.new_streams
        try:
            dsync.patch(
                "a", delta.data, None if in_place else output, state=state, in_place=in_place
            )
            break
        except dsync.AnotherPassNeeded as pending:
            request, state = pending.handshake, pending.state
    assert held("a" if in_place else output) == held("b")
    if not state:
        with pytest.raises(dsync.WrongOldFileError, match="already patched"):
            dsync.patch("a" if in_place else output, delta.data, "again")


def test_a_folder_s_delta_is_tried_and_refused_as_ever(trees):
    delta = dsync.delta(dsync.sign("a").data, "b").data
    changed = {each.path for each in dsync.info(delta, old="a").folder.changes}
    assert changed == {"dump.gz", "deep/book.xlsx", "plain"}
    Path("a/same.gz").write_bytes(gzipped(prose(90_000, 3), 1))
    with pytest.raises(dsync.WrongOldFileError, match="a is not the folder"):
        dsync.patch("a", delta, "out")
    assert dsync.sign("a", raw=True).summary.archive is None


@over_a_link
def test_so_are_those_of_a_folder_that_is_synced(trees, mode):
    result = sync(mode, "b/", "a", archive=True, checksum=True, metered=True)
    assert held("a") == held("b") and spent(result) < 2 * SMALL_BYTES and result.archive.new_streams
