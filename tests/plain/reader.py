"""Applies a one-pass delta, or one from `diff`, by the steps of docs/internals/format.md.

It is slow, and stops at an assertion where dsync would name the fault.
"""

from types import SimpleNamespace

from blake3 import blake3
from plain.basics import get_bits, put_bits
from plain.messages import records, short_xxh3, step_seed, xxh3
from plain.repair import repaired
from plain.streams import apply_changes, read_literals, read_pieces, read_table


def apply_delta(old: bytes, delta: bytes) -> bytes:
    exchange, *windows, tail = records(delta, "D")
    assert (exchange.pass_number, tail.open_bytes) == (1, 0)
    assert (exchange.old_size, tail.old_check) == (len(old), xxh3(old))
    seed = step_seed(2, exchange.seed)
    new = b"".join(closed_window(window, old, seed) for window in windows)
    assert (tail.new_size, tail.digest) == (len(new), blake3(new).digest())
    return new


def closed_window(record: SimpleNamespace, old: bytes, seed: int) -> bytes:
    assert record.name in ("ClosedWindow", "TwinWindow")
    estimate, size_bits = bytearray(record.size_bytes), 8 * record.size_bytes

    pieces = read_pieces(record.pieces, size_bits, 8 * len(old))
    for target, source, length in pieces:
        put_bits(estimate, target, get_bits(old, source, source + length))
    gaps = rest([(target, target + length) for target, _, length in pieces], size_bits)

    reopened = list_of_ranges(record.reopened, size_bits)
    for start, end in reopened:
        put_bits(estimate, start, "0" * (end - start))
    known = rest(gaps + reopened, size_bits)

    apply_changes(record.changes, estimate, pieces)
    if record.settled_check and short_xxh3(estimate) != record.settled_check:
        estimate = repaired(estimate, record.parity, seed)
        assert short_xxh3(estimate) == record.settled_check
    middle = 8 * getattr(record, "middle_bytes", record.size_bytes)
    read_literals(record.literals, estimate, rest([*known, (middle, size_bits)], size_bits), known)
    if record.name == "TwinWindow":
        assert 0 < middle < size_bits
        later_gaps = rest([*known, (0, middle)], size_bits)
        read_literals(record.later_literals, estimate, later_gaps, known)
    assert xxh3(estimate) == record.check
    return bytes(estimate)


def list_of_ranges(data: bytes, size_bits: int) -> list[tuple[int, int]]:
    ranges, end = [], 0
    for distance, length in read_table(data, 2, size_bits):
        ranges.append((end + distance, end := end + distance + length))
    return ranges


def rest(ranges: list[tuple[int, int]], size_bits: int) -> list[tuple[int, int]]:
    """What the ranges leave of the window."""
    left, covered = [], 0
    for start, end in [*sorted(ranges), (size_bits, size_bits)]:
        if start > covered:
            left.append((covered, start))
        covered = max(covered, end)
    return left
