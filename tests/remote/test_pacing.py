"""Whole syncs: the limit on the rate, what is measured and shown, and what is read and stored."""

import gc
import json
import os
import re
import tempfile
import threading
import time
import weakref
from collections import Counter
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import pytest
from remote_support import over_a_link, shell, sync
from user_support import NEW, attempt, dsync

from benchmarks.generators import noise
from dsync import SyncResult
from dsync import sync as sync_in_python
from dsync.base import cached
from dsync.cli import progress
from dsync.exchange.live.duplex import Standing
from dsync.files import spool
from dsync.files.sources import FileSource
from dsync.protocol.digest import digest_of
from dsync.remote import comparing
from dsync.remote.options import Status
from dsync.remote.pace import gauge

pytestmark = pytest.mark.usefixtures("pair")

LIMIT = 500_000


@pytest.mark.parametrize("mode", ["push", "pull", "local"])
def test_a_limit_holds_on_whichever_side_sends(mode):
    began = time.monotonic()
    result = sync(mode, "new", "copy", bwlimit=LIMIT)
    assert time.monotonic() - began > 0.9 * len(NEW) / LIMIT
    assert 0 < result.rate < 1.3 * LIMIT
    assert Path("copy").read_bytes() == NEW


@pytest.mark.parametrize("mode", ["push", "pull", "local"])
def test_a_low_limit_gets_the_fewest_bytes(mode):
    Path("copy").write_bytes(Path("old").read_bytes())
    fewest, limited = (
        sync(mode, "new", "copy", metered=True),
        sync(mode, "new", "old", bwlimit=9000),
    )
    assert limited.rounds > 1
    assert limited.sent_bytes + limited.received_bytes < 1.3 * (
        fewest.sent_bytes + fewest.received_bytes
    )


def test_heartbeats_do_not_break_into_a_frame_that_the_limit_holds_back():
    Path("new").write_bytes(noise(30_000, 1))
    sync("pull", "new", "copy", timeout=600)
    assert sync("push", "new", "other", bwlimit=15_000, timeout=3).outcome == "created"


@pytest.mark.parametrize("places", [("new", "far:copy"), ("far:new", "copy")])
def test_the_statistics_have_the_rate_and_the_round_trip(places):
    figures = json.loads(dsync("sync", *places, "-e", shell(), "--json").err)
    assert figures["rate"] > 0 and 0 < figures["round_trip"] < 60
    os.unlink("copy")
    table = dsync("sync", *places, "-e", shell(), "--stats", "--bwlimit", "2m").err
    assert re.search(r"rate +[\d.]+ [kM]B/s \([\d.]+ Mbit/s\)\n +round trip +[\d.]+ ms", table)


def test_a_bad_limit_is_named():
    assert "--bwlimit: expected a rate" in attempt("sync", "new", "old", "--bwlimit", "9x").error(2)


@pytest.mark.parametrize("form", [["--passes", "15"], ["--passes=15"], ["--level", "5"]], ids=str)
def test_an_option_counts_as_given_even_at_its_default(form):
    assert json.loads(dsync("sync", "new", "old", "--json", *form).err)["rounds"] > 1


@pytest.mark.parametrize(
    ("mode", "verb"), [("push", "sending"), ("pull", "receiving"), ("metered", "copying")]
)
def test_progress_is_one_figure_with_the_direction_and_the_round(mode, verb):
    reports = []
    sync(mode, "new", "old", metered=True, progress=lambda *report: reports.append(report))
    stages, done, totals = zip(*reports, strict=True)
    assert {stage for stage in stages if "round" in stage} == {f"{verb}, round {n}" for n in (1, 2)}
    assert all(before <= after for before, after in pairwise(done))
    assert (set(totals), done[-1], done.count(len(NEW))) == ({len(NEW)}, len(NEW), 1)


def test_the_time_left_goes_by_what_the_link_has_yet_to_carry(monkeypatch):
    """Nine tenths of the file are the same and pass at once. The rest takes 40 s."""
    shown, clock = [], SimpleNamespace(now=5.0)
    monkeypatch.setattr(gauge, "time", SimpleNamespace(monotonic=lambda: clock.now))
    meter = gauge.Gauge("sending", shown.append)
    meter.begin(10_000_000)
    stream = SimpleNamespace(standing=Standing(), rate=None, backlog_bytes=0, arrived_bytes=0)
    meter.follow(stream)
    for second in range(1, 40):
        clock.now, stream.rate, stream.arrived_bytes = 5.0 + second, 25_000, 25_000 * second
        stream.standing = Standing(9_000_000, 25_000 * (40 - second))
        meter.follow(stream)
    assert [status.seconds_left for status in shown] == [None, *range(39, 0, -1)]
    assert shown[20].done_bytes == 5_000_000


def test_the_bar_shows_the_stage_and_the_time_left(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    bar = progress.SyncBar()
    coming = [
        Status("sending, round 2", None, 250, 1000, 3725),
        Status("signing", 0.5, 0, 1000, None),
    ]
    bar.show(coming.pop())
    monkeypatch.setattr(bar, "_next_frame", lambda: bool(coming) and not bar.show(coming.pop()))
    bar._follow()
    drawn = re.sub(r"\x1b\[[\d;?]*\w", "", capsys.readouterr().err)
    assert re.search(r"signing 50% \S+ +0% of 1 kB *\r", drawn)
    assert re.search(r"sending, round 2 \S+ +25% of 1 kB, 1:02:05 left", drawn)


@over_a_link
def test_new_data_makes_no_stop_in_a_temporary_file(monkeypatch, mode):
    data = noise(3 * spool.MEMORY_BYTES, 2)
    Path("new").write_bytes(NEW + data)
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    Path("sitecustomize.py").write_text("import tempfile; tempfile.TemporaryFile = None")
    far = shell('PYTHONPATH=. exec sh -c "$*"')
    for name, metered in (("copy", False), ("old", True)):
        sync(mode, "new", name, shell=far, metered=metered)
        assert Path(name).read_bytes() == NEW + data


@pytest.mark.parametrize(("place", "most_reads"), [(None, 1), (5, 2.2), (-5, 3)])
def test_large_files_of_one_size_are_compared_only_until_they_differ(
    monkeypatch, place, most_reads
):
    for module, name, value in (
        (cached, "WHOLE_BYTES", 1 << 18),
        (cached, "RECENT_BYTES", 1 << 18),
        (cached, "_CHUNK_BYTES", 1 << 12),
        (comparing, "_FEWEST_STEP_BYTES", 1 << 16),
        (comparing, "_FIRST_STEP_BYTES", 1 << 12),
    ):
        monkeypatch.setattr(module, name, value)
    data, reads, read_into = bytearray(noise(8 << 20, 3)), Counter(), FileSource.read_into
    Path("old").write_bytes(data)
    if place:
        data[place] ^= 1
    Path("new").write_bytes(data)

    def counted(source, offset, buffer):
        reads[source.name] += len(buffer)
        read_into(source, offset, buffer)

    monkeypatch.setattr(FileSource, "read_into", counted)
    assert sync("local", "new", "old", bwlimit=1 << 30).outcome == (
        "updated" if place else "unchanged"
    )
    assert Path("old").read_bytes() == data
    assert reads["old"] <= most_reads * len(data) and reads["new"] <= 3 * len(data)


@pytest.mark.parametrize("end", ["updated", "unchanged"])
def test_a_digest_may_come_in_place_of_the_marks(monkeypatch, end):
    """As it does from a client that has hashed its file before it has heard the server."""
    monkeypatch.setattr(comparing, "_hash_and_mark", lambda link, new, job: digest_of(new, job, ""))
    for name, last in (("new", b"a"), ("old", b"a" if end == "unchanged" else b"b")):
        Path(name).write_bytes(bytes(9_000_000) + last)
    assert sync("push", "new", "old").outcome == end


@pytest.mark.parametrize("mode", ["push", "pull", "metered"])
def test_a_sync_leaves_no_threads_and_no_cache_for_the_collector(monkeypatch, mode):
    caches, make = weakref.WeakSet(), cached.Cached.__init__
    monkeypatch.setattr(cached.Cached, "__init__", lambda new, *a: caches.add(new) or make(new, *a))
    before = set(threading.enumerate())
    gc.disable()
    try:
        sync(mode, "new", "old")
        for thread in set(threading.enumerate()) - before:
            thread.join(30)
            assert not thread.is_alive()
        assert not list(caches)
    finally:
        gc.enable()


def test_a_path_object_is_always_local():
    result = sync_in_python(Path("new"), Path("host:copy"))
    assert result == SyncResult(
        outcome="created", new_size=len(NEW), sent_bytes=len(NEW), received_bytes=0, rounds=1
    )
    assert Path("host:copy").read_bytes() == NEW


@pytest.mark.parametrize("place", [0, (1 << 20) - 1, 1 << 20, (2 << 20) + 6])
def test_a_local_copy_sees_a_difference_anywhere(place):
    data = bytearray(noise((2 << 20) + 7, 4))
    Path("new").write_bytes(data)
    data[place] ^= 1
    Path("old").write_bytes(data)
    assert [sync("local", "new", "old").outcome for _ in range(2)] == ["updated", "unchanged"]
    assert Path("old").read_bytes() == Path("new").read_bytes()
