"""The cache gives the source's bytes, and reads little more than it must."""

import random

import pytest
from engine_support import Watched

from dsync.base import cached
from dsync.base.job import Job, read_bytes

DATA = random.Random(0).randbytes(100_003)


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(cached, "_CHUNK_BYTES", 1000)
    monkeypatch.setattr(cached, "WHOLE_BYTES", 20_000)
    monkeypatch.setattr(cached, "RECENT_BYTES", 10_000)


def read_all(source, step=700):
    return b"".join(
        read_bytes(source, at, min(step, source.size - at)) for at in range(0, source.size, step)
    )


@pytest.mark.parametrize("size", [0, 1, 1000, 19_999, len(DATA)])
def test_any_reads_from_many_threads(size):
    source, rng = cached.Cached(Watched(DATA[:size])), random.Random(size)
    starts = [rng.randint(0, size) for _ in range(2000)]
    reads = [(at, min(rng.choice((0, 9, 900, 3500)), size - at)) for at in starts]
    results = Job(threads=4).map(lambda read: read_bytes(source, *read), reads)
    assert list(results) == [DATA[at : at + count] for at, count in reads]


def test_a_small_file_is_read_once():
    source = cached.Cached(inner := Watched(DATA[:20_000]))
    assert [read_all(source, step) for step in (7, 700, 20_000)] == [DATA[:20_000]] * 3
    assert sum(size for _, size in inner.reads) == source.read_bytes == 20_000


def test_what_was_read_last_is_kept():
    source = cached.Cached(Watched(DATA))
    read_all(source, 5000)
    before = source.read_bytes
    read_bytes(source, 92_000, 8000)
    assert source.read_bytes == before


def test_a_sweep_leaves_the_start():
    source = cached.Cached(Watched(DATA))
    with source.sweeping():
        assert read_all(source, 5000) == DATA
    read_bytes(source, 0, 10_000)
    assert source.read_bytes == len(DATA)


def test_scattered_small_reads_cost_only_themselves():
    source = cached.Cached(Watched(DATA))
    for at in random.Random(1).choices(range(100_000), k=5000):
        read_bytes(source, at, 3)
    assert source.read_bytes == 3 * 5000
