"""A file that only grows is taken as it was when opened, and any other change is an error."""

import os
import random
import threading
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import pytest
from remote_support import sync

import dsync
from dsync.base import cached, witness
from dsync.base.job import Job, read_bytes
from dsync.exchange.folders import making
from dsync.files import sources, spool
from dsync.files.sources import open_source
from dsync.folders import joining
from dsync.folders.joining import Joined, UnsteadyMember, members_of
from dsync.folders.roots import Root
from dsync.folders.troubles import Troubles
from dsync.folders.updating import batches

LOG = random.Random(0).randbytes(1_300_000)
OLD = LOG[:500_000] + LOG[500_100:1_200_000]
LINE = b"one more line\n"


def append(path) -> None:
    with open(path, "ab") as file:
        file.write(LINE)


def flip(path, offset: int = 600_000) -> None:
    with open(path, "r+b", 0) as file:
        os.pwrite(file.fileno(), bytes([LOG[offset] ^ 1]), offset)


def flip_and_append(path) -> None:
    flip(path)
    append(path)


def regrow(path) -> None:
    Path(path).write_bytes(LOG[::-1] + LINE)


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch) -> Path:
    monkeypatch.chdir(tmp_path)
    for name, data in ("new", LOG), ("old", OLD):
        Path(name).mkdir()
        Path(name, "log").write_bytes(data)
    return tmp_path / "new" / "log"


@contextmanager
def appending(path):
    stop = threading.Event()

    def write() -> None:
        while not stop.wait(0.001):
            append(path)

    thread = threading.Thread(target=write)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def joined(path: Path, **options):
    (path.parent / "first").write_bytes(b"first")
    with closing(Root(str(path.parent))) as root, closing(Joined("both", **options)) as both:
        both.gather(members_of(root, [b"first", b"log"], [5, len(LOG)]), Troubles(), Job())
        both.prepend(b"listing")
        yield both


@pytest.fixture(params=["file", "folder"])
def source(request, log, monkeypatch):
    monkeypatch.setattr(joining, "HELD_BYTES", 0)
    opening = open_source if request.param == "file" else joined
    with opening(log, may_grow=True) as opened:
        yield opened


def read(source, start: int, end: int) -> bytes:
    return read_bytes(source, source.size - len(LOG) + start, end - start)


@pytest.fixture
def reads(monkeypatch) -> list[int]:
    sizes, read_at = [], sources.read_at
    monkeypatch.setattr(sources, "read_at", lambda *to: sizes.append(len(to[2])) or read_at(*to))
    return sizes


def test_growth_is_no_change(source, log):
    start = read(source, 0, 700_000)
    append(log)
    assert start + read(source, 700_000, len(LOG)) == LOG
    source.confirm_unchanged()


@pytest.mark.parametrize("change", [flip, flip_and_append, regrow, os.utime])
@pytest.mark.parametrize("first", [(0, 1_000_000), (599_999, 600_001)], ids=["cells", "fragment"])
def test_any_other_change_is_an_error(source, log, change, first):
    read(source, *first)
    change(log)
    with pytest.raises(dsync.FileError, match="log changed while it was read"):
        read(source, 1_000_000, len(LOG))
        source.confirm_unchanged()


def test_a_file_that_is_written_anew_before_its_first_read(source, log):
    regrow(log)
    with pytest.raises(dsync.FileError, match="log changed while it was read"):
        read(source, 0, len(LOG))
        source.confirm_unchanged()


def test_a_read_that_contradicts_an_earlier_one_fails_at_once(source, log):
    read(source, 0, len(LOG))
    flip_and_append(log)
    with pytest.raises(dsync.FileError, match="log changed while it was read"):
        read(source, 0, len(LOG))


def test_many_small_reads_are_remembered_outside_memory(log, monkeypatch):
    monkeypatch.setattr(spool, "MEMORY_BYTES", 100)
    monkeypatch.setattr(witness, "_SIGHTINGS_AT_ONCE", 7)
    with open_source(log, may_grow=True) as source:
        for offset in range(0, 600_001, 1000):
            read_bytes(source, offset, 1)
        append(log)
        source.confirm_unchanged()
        flip(log)
        with pytest.raises(dsync.FileError, match="changed while it was read"):
            source.confirm_unchanged()


def test_only_a_grown_file_is_read_again_and_only_once(log, reads):
    with open_source(log, may_grow=True) as source:
        for _ in range(3):
            read(source, 0, 1 << 20)
        source.confirm_unchanged()
        append(log)
        cached.Cached(source).glance()
        assert sum(reads) == (3 << 20) + 8192
        source.confirm_unchanged()
        assert sum(reads) == (4 << 20) + 2 * 8192


def test_an_append_that_has_set_only_the_times_so_far(log, monkeypatch):
    with open_source(log, may_grow=True) as source:
        os.utime(log)
        monkeypatch.setattr("time.sleep", lambda seconds: append(log))
        source.confirm_unchanged()
        assert read(source, 0, len(LOG)) == LOG


@pytest.mark.parametrize("change", [append, flip_and_append])
def test_a_held_file_is_read_again_only_if_it_did_more_than_grow(log, monkeypatch, change):
    changes, read_whole = [change], joining._read_whole

    def meddling(descriptor: int, size: int) -> bytes:
        data = read_whole(descriptor, size)
        if size == len(LOG) and changes:
            changes.pop()(log)
        return data

    monkeypatch.setattr(joining, "_read_whole", meddling)
    with joined(log, may_grow=True) as both:
        expected = LOG if change is append else log.read_bytes()
        assert read_bytes(both, 0, both.size) == b"listingfirst" + expected


@pytest.mark.parametrize("is_retried", [False, True])
def test_a_small_file_that_was_long_at_rest(log, monkeypatch, is_retried):
    for name, value in ("HELD_BYTES", 0), ("_RESTLESS_NS", 0), ("_SAMPLED_BYTES", 1 << 30):
        monkeypatch.setattr(joining, name, value)
    with joined(log, may_grow=True, is_retried=is_retried) as both:
        append(log)
        if is_retried:
            with pytest.raises(UnsteadyMember):
                read(both, 0, len(LOG))
        else:
            assert read(both, 0, len(LOG)) == LOG


def test_growth_must_be_allowed(log, monkeypatch):
    monkeypatch.setattr(joining, "HELD_BYTES", 0)
    for opening in (open_source, joined):
        with opening(log) as source, pytest.raises(dsync.FileError, match="changed while"):
            append(log)
            read_bytes(source, 0, source.size)
            source.confirm_unchanged()


def is_a_state_of(copy: Path, log: Path) -> bool:
    return copy.read_bytes().startswith(LOG) and log.read_bytes().startswith(copy.read_bytes())


def test_a_log_is_pulled_while_it_is_written(log):
    with appending(log):
        sync("pull", log, "old/log")
    assert is_a_state_of(Path("old/log"), log)


@pytest.mark.parametrize("mode", ["local", "metered"])
@pytest.mark.parametrize("held_bytes", [0, 1 << 30])
def test_a_folder_is_synced_and_the_next_run_gets_the_rest(log, monkeypatch, mode, held_bytes):
    for module in (joining, batches):
        monkeypatch.setattr(module, "HELD_BYTES", held_bytes)
    with appending(log):
        sync(mode, "new/", "old", archive=True)
        assert is_a_state_of(Path("old/log"), log)
        append(log)
    sync(mode, "new/", "old", archive=True)
    assert Path("old/log").read_bytes() == log.read_bytes()


@pytest.mark.parametrize("operation", ["delta", "diff"])
def test_a_folder_s_delta(log, monkeypatch, operation):
    for module in (joining, making):
        monkeypatch.setattr(module, "HELD_BYTES", 0)
    first = dsync.sign("old").data if operation == "delta" else "old"
    with appending(log):
        delta = getattr(dsync, operation)(first, "new", level=1).data
    dsync.patch("old", delta, "out")
    assert is_a_state_of(Path("out/log"), log)


def test_a_folder_s_signature(log, monkeypatch):
    monkeypatch.setattr(joining, "HELD_BYTES", 0)
    with appending(log):
        assert dsync.info(dsync.sign("new").data).kind == "signature"


def test_a_handshake_is_answered_from_the_start_of_a_grown_file(log):
    old = bytes(byte ^ (at % 5000 == 0) for at, byte in enumerate(LOG[:200_000])) + OLD[200_000:]
    with pytest.raises(dsync.AnotherPassNeeded) as caught:
        dsync.patch(old, dsync.delta(dsync.sign(old, passes=2).data, log).data)
    pending = caught.value
    append(log)
    assert (
        dsync.patch(old, dsync.delta(pending.handshake, log).data, state=pending.state).data == LOG
    )
    flip(log)
    with pytest.raises(dsync.FileError, match="has changed since the first pass"):
        dsync.delta(pending.handshake, log)


def test_what_would_be_replaced_may_not_grow(log):
    delta = dsync.diff(OLD, LOG).data
    with pytest.raises(dsync.FileError, match="log changed"):
        dsync.patch("old/log", delta, "old/log", force=True, progress=lambda *_: append("old/log"))
    with pytest.raises(dsync.FileError, match="log changed"):
        sync("metered", log, "old/log", progress=lambda *_: append("old/log"))
    assert Path("old/log").read_bytes().endswith(LINE)


@pytest.mark.parametrize("mode", ["local", "metered", "push"])
def test_a_log_is_synced_as_it_was_when_opened(log, mode):
    sync(mode, log, "old/log", progress=lambda *_: append(log))
    assert Path("old/log").read_bytes() == LOG != log.read_bytes()


@pytest.mark.parametrize("mode", ["local", "metered"])
def test_a_sync_of_a_log_that_does_more_than_grow_fails(log, mode):
    def meddle(stage: str, done_bytes: int, total_bytes: int) -> None:
        flip(log, 0)
        append(log)

    with pytest.raises(dsync.FileError, match="log changed while it was read"):
        sync(mode, log, "old/log", progress=meddle)
    assert Path("old/log").read_bytes() == OLD


@pytest.mark.parametrize("call", ["sign", "delta", "diff from", "diff to"])
def test_a_message_tells_of_a_log_as_it_was_when_opened(log, call):
    make = {
        "sign": dsync.sign,
        "delta": partial(dsync.delta, dsync.sign(OLD).data, level=1),
        "diff from": partial(dsync.diff, new=OLD, level=1),
        "diff to": partial(dsync.diff, OLD, level=1),
    }[call]
    assert make(log, progress=lambda *_: append(log)).data == make(LOG).data
    assert log.read_bytes().endswith(LINE)
