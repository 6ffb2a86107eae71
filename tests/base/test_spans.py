"""Ranges, pieces and runs of bits, against sets and strings."""

import numpy as np
from hypothesis import given, strategies

from dsync.base import bits, spans
from dsync.base.arrays import padded, padded_copy
from dsync.base.job import Memory
from dsync.protocol import fetch

PLACE = strategies.integers(0, 200)
RANGES = strategies.lists(strategies.tuples(PLACE, PLACE), max_size=6).map(
    lambda rows: spans.union(np.array(rows, np.int64).reshape(-1, 2))
)
PIECES = strategies.lists(strategies.tuples(PLACE, PLACE, PLACE), max_size=6).map(
    lambda rows: spans.tidy(np.array(rows, np.int64).reshape(-1, 3))
)
DATA = np.random.default_rng(1).bytes(64)


def members(ranges):
    return [place for start, end in ranges.tolist() for place in range(start, end)]


def mapping(pieces):
    return {to + step: at + step for to, at, size in pieces.tolist() for step in range(size)}


def digits(buffer):
    return "".join(f"{byte:08b}" for byte in bytes(buffer))


@given(RANGES, RANGES)
def test_set_operations(left, right):
    ours, theirs = set(members(left)), set(members(right))
    assert members(spans.union(left, right)) == sorted(ours | theirs)
    assert members(spans.intersect(left, right)) == sorted(ours & theirs)
    assert members(spans.subtract(left, right)) == sorted(ours - theirs)


@given(PIECES, PIECES)
def test_pieces_compose_as_functions(outer, inner):
    first, second = mapping(outer), mapping(inner)
    expected = {place: second[via] for place, via in first.items() if via in second}
    assert mapping(spans.compose(outer, inner)) == expected


@given(RANGES)
def test_gathering_takes_the_bits_of_the_ranges(ranges):
    expected = "".join(digits(DATA)[place] for place in members(ranges))
    assert digits(bits.gather(padded_copy(DATA), ranges)).rstrip("0") == expected.rstrip("0")


@given(strategies.lists(strategies.integers(1, 63), max_size=20))
def test_packed_values_unpack(widths):
    widths = np.array(widths, np.int64)
    values = np.random.default_rng(2).integers(0, 1 << 63, len(widths)) >> (63 - widths)
    assert (bits.unpack(bits.pack(values, widths), widths) == values).all()


@given(pieces=PIECES)
def test_fetching_copies_the_same_bits_in_any_batches(monkeypatch, pieces):
    monkeypatch.setattr(fetch, "_BATCH_BYTES", 7)
    monkeypatch.setattr(fetch, "_BRIDGE_BYTES", 2)
    fetched, copied = padded(64), padded(64)
    fetch.fetch_into(fetched, Memory(DATA), pieces)
    bits.copy_pieces(copied, padded_copy(DATA), pieces)
    assert (fetched == copied).all()


def test_a_large_buffer_is_not_reused_while_a_slice_of_it_lives():
    size = 4 << 20
    kept = padded(size, unset_bytes=size)[:size][10:]
    kept[:] = 1
    other = padded(size, unset_bytes=size // 2)
    assert not other[size // 2 :].any()
    other[:] = 2
    assert (kept == 1).all()
