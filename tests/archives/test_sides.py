"""The two streams: what they depend on, what they leave out, and how their making stops."""

import threading
import tracemalloc
from functools import cache
from itertools import accumulate
from random import Random

import pytest
from archive_support import (
    ONE_THREAD,
    Collector,
    all_of,
    gzipped,
    new_stream,
    old_stream,
    opened_streams,
    prose,
    repacked,
    stored,
    tarred,
    zipped,
)

from dsync.archives import rebuilding, unpacking
from dsync.archives.repacking import repacking
from dsync.archives.sides import OldSide, new_side, old_side
from dsync.base import workers
from dsync.base.errors import FileError
from dsync.base.job import Job, Memory
from dsync.base.origin import Origin
from dsync.files import spool

MEMBERS = {f"{i}.txt": prose(1500, i) for i in range(20)}


@cache
def crowded() -> bytes:
    """With several batches at two depths, and members on both sides of every size that matters."""
    small = {f"{i}": prose(4000, i) for i in range(150)}
    layer = gzipped(tarred({"a.jar": zipped(small, 1), "text": prose(300_000)}), 1)
    noise = Random(1).randbytes(300_000)
    members = small | {"big": prose(400_000), "layer": layer, "again": layer, "noise": noise}
    return zipped(members, 1, methods={"layer": 0, "noise": 0})


def forbid(monkeypatch, module, *names):
    for name in names:
        monkeypatch.setattr(module, name, lambda *_, name=name: pytest.fail(f"{name} was called"))


@pytest.mark.parametrize("threads", [2, 5, None], ids=["2", "5", "none to be had"])
def test_nothing_depends_on_the_threads(threads, monkeypatch):
    data, job = crowded(), Job(threads=threads or 3, scratch=spool.Spool)
    expected = old_stream(data), new_stream(data)
    if not threads:
        monkeypatch.setattr(workers, "start_if_possible", lambda _: None)
    assert (old_stream(data, job), new_stream(data, job=job)) == expected
    assert repacked(expected[1], len(data), job=job, step=70_001) == data


def test_a_stream_may_arrive_byte_by_byte():
    data = zipped({"a": zipped(MEMBERS, descriptors=True), "b": b"b"})
    assert repacked(new_stream(data), len(data), step=1) == data


def test_any_stretch_of_a_stream_can_be_read():
    with new_side(Memory(crowded()), ONE_THREAD) as side:
        whole, random = all_of(side.stream), Random(2)
        for _ in range(100):
            at = random.randrange(len(whole))
            buffer = bytearray(min(1 << random.randrange(21), len(whole) - at))
            side.stream.read_into(at, memoryview(buffer))
            assert buffer == whole[at : at + len(buffer)]
        with pytest.raises(FileError, match="ends before"):
            side.stream.read_into(len(whole), memoryview(bytearray(1)))


@pytest.mark.parametrize("descriptors", [False, True])
def test_the_level_leaves_no_trace_in_the_members_or_the_directory(descriptors):
    fast, best = (old_stream(zipped(MEMBERS, level, descriptors=descriptors)) for level in (1, 9))
    assert fast[:-22] == best[:-22]


def test_a_member_that_grows_leaves_the_directory_as_it_was():
    before, after = (old_stream(zipped({"first": prose(n)} | MEMBERS)) for n in (900, 2000))
    assert before[-30_000:-22] == after[-30_000:-22]


def test_equal_recipes_are_written_once():
    with new_side(Memory(zipped(dict.fromkeys(MEMBERS, prose(1500)))), ONE_THREAD) as side:
        assert side.streams == 20 and side.recipe_bytes < 12


@pytest.mark.parametrize("recipe", [b"", b"\xff" * 5, bytes(2000)], ids=["none", "wrong", "large"])
def test_a_stream_without_a_good_recipe_stays_packed(recipe, monkeypatch):
    describe = unpacking.describe

    def failing(packed, start, packed_bytes, plain, plain_start, plain_bytes, write, hint):
        if plain_bytes != 1234:
            return describe(packed, start, packed_bytes, plain, 0, plain_bytes, write, hint)
        write(recipe)
        return hint

    monkeypatch.setattr(unpacking, "describe", failing)
    data = zipped(MEMBERS | {"odd": prose(1234)})
    with new_side(Memory(data), ONE_THREAD) as side:
        assert side.streams == 20 and repacked(all_of(side.stream), len(data)) == data
    assert new_stream(gzipped(prose(1234))) is None


def test_a_recipe_that_gives_other_bytes_is_not_relied_on(monkeypatch):
    monkeypatch.setattr(unpacking, "deflate", lambda *given: given[-1](b"other"))
    assert new_stream(zipped(MEMBERS)) is None


def test_an_unchanged_archive_is_neither_inflated_nor_compressed(monkeypatch):
    data = zipped(MEMBERS)
    with old_side(Memory(data), ONE_THREAD) as old:
        forbid(monkeypatch, unpacking, "inflate", "describe")
        forbid(monkeypatch, rebuilding, "deflate")
        stream = new_stream(data, old.digests)
        assert len(stream) < 50 and repacked(stream, len(data), old) == data


def joined(files: list[bytes]) -> tuple[bytes, list[tuple[int, int]]]:
    sizes = list(map(len, files))
    return b"".join(files), list(zip(accumulate(sizes, initial=0), sizes, strict=False))


def test_of_joined_files_only_the_changed_archives_get_recipes():
    large, small = gzipped(Random(3).randbytes(1 << 20), 0), zipped(MEMBERS)
    before, old_extents = joined([b"text", small, large, b"", gzipped(prose(999)), small, b"end"])
    after, new_extents = joined([large, small, small, b"text", gzipped(prose(2000))])
    with old_side(Memory(before), ONE_THREAD, old_extents) as old:
        assert (old.streams, len(old.digests)) == (42, 4 * 8)
        with new_side(Memory(after), ONE_THREAD, old.digests, new_extents) as new:
            assert new.recipe_bytes < 20 and new.stream.size < 100_000
            assert repacked(all_of(new.stream), len(after), old) == after
        # Small archives keep their contents, so that the engine finds no edit.
        before, extents = joined([b"text", small, b"between", small])
        with old_side(Memory(before), ONE_THREAD, extents) as old:
            stream = new_stream(before, old.digests, extents=extents)
            assert stream[-old.stream.size :] == all_of(old.stream)
            assert repacked(stream, len(before), old) == before


def test_with_both_files_only_changed_members_are_compressed(monkeypatch):
    jar = zipped({"x": prose(800, 77)})
    members = MEMBERS | {"deflated.jar": jar, "stored.jar": jar, "twin": MEMBERS["3.txt"]}
    moved = {f"moved/{name}": data for name, data in reversed(members.items())}
    before = zipped(members, methods={"stored.jar": 0})
    after = zipped(moved | {"new": prose(777, 99)}, methods={"moved/stored.jar": 0})
    sizes, deflate = [], rebuilding.deflate
    monkeypatch.setattr(rebuilding, "deflate", lambda *a: (sizes.append(a[5]), deflate(*a)))
    with old_side(Memory(before), ONE_THREAD) as old:
        assert repacked(new_stream(after, old), len(after), old) == after
    assert sizes == [777]


def test_a_member_with_the_same_size_and_crc_is_still_compared():
    before = gzipped(prose(500), 0)
    # The bits that fill up the byte before a stored block mean nothing.
    after = before[:10] + bytes([before[10] | 0x80]) + before[11:]
    with old_side(Memory(before), ONE_THREAD) as old:
        assert repacked(new_stream(after, old), len(after), old) == after


def test_a_stream_stands_for_its_file():
    class File(Memory):
        origin = Origin("file", (1, 2))

        def confirm_unchanged(self):
            raise FileError("changed")

    real = File(zipped(MEMBERS), "a.zip")
    for make in old_side, new_side:
        with make(real, ONE_THREAD) as side, pytest.raises(FileError, match="changed"):
            assert (side.stream.name, side.stream.origin) == ("a.zip", real.origin)
            side.stream.confirm_unchanged()


def test_progress_comes_on_the_calling_thread_and_ends_complete():
    reports = []
    job = Job(threads=3, progress=lambda *report: reports.append((threading.get_ident(), *report)))
    assert opened_streams(crowded(), job) > 400
    assert {thread for thread, *_ in reports} == {threading.get_ident()}
    assert all(0 <= done <= total for *_, done, total in reports)
    ends = [stage for _, stage, done, total in reports if done == total]
    assert ends == ["unpacking", "unpacking", "packing"]


@pytest.mark.parametrize("stage", ["unpacking", "packing"])
def test_an_interruption_leaves_no_thread_or_scratch_space(stage, monkeypatch):
    data, stream, scratches = crowded(), new_stream(crowded()), []
    before = set(threading.enumerate())

    def scratch():
        scratches.append(spool.Spool())
        return scratches[-1]

    def progress(now, done, total):
        if now == stage and set(threading.enumerate()) - before:
            raise KeyboardInterrupt

    monkeypatch.setattr("dsync.archives.crews._TICK_SECONDS", 0.0001)
    job = Job(threads=2, progress=progress, scratch=scratch)
    with pytest.raises(KeyboardInterrupt):
        new_stream(data, job=job) if stage == "unpacking" else repacked(stream, len(data), job=job)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()
    assert scratches and not any(each.size for each in scratches)


def test_compressing_begins_before_the_stream_has_arrived(monkeypatch):
    data, deflate, begun = gzipped(prose(600_000), 1), rebuilding.deflate, threading.Event()
    stream, real = new_stream(data), Collector()
    monkeypatch.setattr(rebuilding, "deflate", lambda *given: (begun.set(), deflate(*given)))
    with repacking(real.open, OldSide.plain(Memory()), len(data), Job(threads=2)) as output:
        output.write(stream[:1000])
        assert begun.wait(30)
        output.write(stream[1000:])
        output.commit()
    assert real.data == data


def test_memory_does_not_hold_the_contents(monkeypatch):
    monkeypatch.setattr(spool, "MEMORY_BYTES", 1 << 16)
    part = gzipped(prose(20_000) * 10, 1)
    data = stored({"a": part * 60, "b": gzipped(prose(40_000) * 300, 1)})
    old_stream(part)
    tracemalloc.start()
    try:
        with old_side(Memory(data), Job(threads=2, scratch=spool.Spool)) as side:
            assert side.stream.size > 24_000_000
            assert tracemalloc.get_traced_memory()[1] < 6_000_000
    finally:
        tracemalloc.stop()
