"""The first step of the exact alignment: find exact matches that are worth considering."""

from dsync.align.index import (
    LONG_STEP_BYTES,
    SHORT_SEED_BYTES,
    Reference,
    equal_bytes,
    nearest_seeds,
    seed_hash,
    seed_place,
    word_hash,
)
from dsync.base.arrays import I64, I64_2D, U8
from dsync.kernels.jit import inline, kernel
from dsync.kernels.primitives import leading_zeros

NOTED_SHIFTS = 1024

# Candidates are compared up to this length, which bounds the work on repetitive data.
_AMPLE_BYTES = 2048
# A match this long is followed to its end without looking for a better one inside it.
_GOOD_BYTES = 32
# The search takes longer strides through data whose matches are too short to be more than chance.
# Strides are odd, so that they still meet seeds at any step that is a power of two.
_TELLING_BYTES = 20
_MISSES_PER_STRIDE = 128
_LONGEST_STRIDE_BYTES = 61


@kernel
def find_matches(
    old: Reference,
    new: U8,
    start: int,
    end: int,
    shift: int,
    depth: int,
    noted: I64_2D,
    matches: I64_2D,
) -> int:
    """Fill rows of (start, end, shift), at most one for each byte, and return how many.

    `shift` is the likely source minus target at the start. `noted` is a table of (shift, end)
    that remembers what has been found, so that no match is measured twice.
    """
    count, at, reach, probes, misses = 0, start, start, 0, 0
    while at + SHORT_SEED_BYTES <= end:
        first, last, found = _best_match(old, new, start, at, end, shift, depth, noted, reach)
        probes, misses = probes + 1, misses + 1
        if last > first:
            ample = last - at >= _AMPLE_BYTES
            if ample:
                room = min(end - last, old.size_bytes - last - found)
                last += equal_bytes(old.data, last + found, new, last, room)
            matches[count, 0], matches[count, 1], matches[count, 2] = first, last, found
            count, misses = count + 1, 0 if last - first >= _TELLING_BYTES else misses
            slot = word_hash(found) & NOTED_SHIFTS - 1
            noted[slot, 0], noted[slot, 1] = found, last
            if last > reach and last - first >= _GOOD_BYTES:
                reach, shift = last, found
            if ample:
                probes = LONG_STEP_BYTES
        # A match shows only where one of its seeds starts, so a whole step must be tried.
        if reach > at and probes >= LONG_STEP_BYTES:
            at, probes = reach, 0
        else:
            probes *= reach > at
            at += min(misses // _MISSES_PER_STRIDE | 1, _LONGEST_STRIDE_BYTES)
    return count


@inline
def _best_match(
    old: Reference,
    new: U8,
    start: int,
    at: int,
    end: int,
    shift: int,
    depth: int,
    noted: I64,
    reach: int,
) -> tuple[int, int, int]:
    """The new match through a place that promises most, as (start, end, shift).

    It tries three kinds of candidate: the likely shift, long seeds and short seeds.
    """
    best, best_worth = (0, 0, 0), 0
    for kind in range(3):
        seeds = old.long if kind == 1 else old.short
        hashed = seed_hash(new, at, seeds.seed_bytes)
        first, last = nearest_seeds(seeds, hashed, at + shift, depth) if kind else (0, 1)
        for entry in range(first, last):
            source = seed_place(seeds, entry, hashed) if kind else at + shift
            slot = word_hash(source - at) & NOTED_SHIFTS - 1
            if not 0 <= source < old.size_bytes or (
                noted[slot, 0] == source - at and noted[slot, 1] > at
            ):
                continue
            room = min(end - at, old.size_bytes - source, _AMPLE_BYTES)
            ahead = equal_bytes(old.data, source, new, at, room)
            if ahead < SHORT_SEED_BYTES:
                continue
            behind, room = (
                0,
                min(at - start, source, max(at - reach, 0) + _GOOD_BYTES, _AMPLE_BYTES),
            )
            while behind < room and old.data[source - behind - 1] == new[at - behind - 1]:
                behind += 1
            # A byte saves about four bits, and a drift costs about its own length.
            worth = 4 * (behind + ahead) + leading_zeros(abs(source - at - shift))
            if worth > best_worth:
                best, best_worth = (at - behind, at + ahead, source - at), worth
        if best[1] - at >= _AMPLE_BYTES:
            break
    return best
