"""The last step of the exact alignment: follow data that has slipped by bits.

From a mismatch, Ukkonen's furthest-reaching search tries ever more single-bit edits until a long
equal run follows. If none does, the track is lost, and seeds at every bit offset find it again.
"""

from dsync.align.index import Reference, nearest_seeds, seed_place, word_hash
from dsync.base.arrays import I64, I64_2D, U8
from dsync.codes.bits import equal_bits, read_bits
from dsync.kernels.jit import inline, kernel, routine
from dsync.kernels.primitives import swap_bytes

MOST_EDITS = 20
"""In a row, before the track counts as lost."""

# The search meets a run this long by chance once in ten million tries.
_CONVINCING_BITS = 32
_SEED_BITS = 64
_DEPTH = 4
# An edit costs about this much, so closer edits are cheaper as literals.
_EDIT_BITS = 10
_MISSES_PER_STRIDE = 64
_LONGEST_STRIDE_BITS = 2039
_UNREACHED = -1


@kernel
def follow_bits(old: Reference, new: U8, regions: I64_2D, waves: I64_2D, runs: I64_2D) -> int:
    """Fill `runs` with equal (target, source, length), and return how many, or -1 if too many.

    `regions` has rows of (start, end, likely shift). `waves` is scratch space of MOST_EDITS + 1
    rows and 2 * MOST_EDITS + 3 columns.
    """
    count = 0
    for row in range(len(regions)):
        at, end, shift = regions[row, 0], regions[row, 1], regions[row, 2]
        run = _equal_bits(old, new, at, end, shift)
        while at < end:
            if count + MOST_EDITS + 1 > len(runs):
                return -1
            edits, lane = _search(old, new, at + run, end, shift, waves)
            if edits or run >= _EDIT_BITS or at + run == end:
                count, at = _emit(runs, count, at, at + run, shift), at + run
            if edits:
                found = _origin(waves, edits, lane)[0]
                if found - at >= (edits - 2) * _EDIT_BITS:
                    count = _retrace(waves, edits, lane, shift - MOST_EDITS - 1, runs, count)
                at, shift, run = (
                    min(found, end),
                    shift + lane - MOST_EDITS - 1,
                    waves[edits, lane] - found,
                )
            else:
                at, shift = _find_seed(old, new, at, end, shift)
                run = _equal_bits(old, new, at, end, shift)
    return count


@routine
def _equal_bits(old: Reference, new: U8, start: int, end: int, shift: int) -> int:
    end = min(end, 8 * old.size_bytes - shift)
    if start + shift < 0 or start >= end:
        return 0
    return equal_bits(old.data, start + shift, new, start, end - start)


@inline
def _emit(runs: I64, count: int, start: int, end: int, shift: int) -> int:
    runs[count, 0], runs[count, 1], runs[count, 2] = start, start + shift, end - start
    return count + (end > start)


@inline
def _search(old: Reference, new: U8, at: int, end: int, shift: int, waves: I64) -> tuple[int, int]:
    """The fewest edits that lead to a convincing run or to the end, and its lane; or 0 edits.

    waves[edits, lane] is how far that many edits reach. The middle lane keeps the shift.
    """
    middle = MOST_EDITS + 1
    if at >= end:
        return 0, 0
    waves[0, middle] = at
    for edits in range(1, MOST_EDITS + 1):
        best, best_run = 0, -1
        for lane in range(middle - edits, middle + edits + 1):
            start = min(_origin(waves, edits, lane)[0], end)
            run = _equal_bits(old, new, start, end, shift + lane - middle)
            waves[edits, lane] = start + run
            if run > best_run and (run >= _CONVINCING_BITS or start + run == end):
                best, best_run = lane, run
        if best:
            return edits, best
    return 0, 0


@routine
def _origin(waves: I64, edits: int, lane: int) -> tuple[int, int]:
    """Where a lane's run starts after this many edits, and the lane that it came from."""
    start, origin = _UNREACHED, lane
    for source in (lane - 1, lane + 1, lane):
        # Coming from the lane below drops a bit of old. The others spend a bit of new.
        if (
            abs(source - MOST_EDITS - 1) < edits
            and waves[edits - 1, source] + (source >= lane) > start
        ):
            start, origin = waves[edits - 1, source] + (source >= lane), source
    return start, origin


@inline
def _retrace(waves: I64, edits: int, lane: int, base_shift: int, runs: I64, count: int) -> int:
    """Emit the runs between the edits, in any order."""
    for earlier in range(edits - 1, 0, -1):
        lane = _origin(waves, earlier + 1, lane)[1]
        start = _origin(waves, earlier, lane)[0]
        count = _emit(runs, count, start, waves[earlier, lane], base_shift + lane)
    return count


@inline
def _find_seed(old: Reference, new: U8, start: int, end: int, shift: int) -> tuple[int, int]:
    """The start and shift of the next match, or the end if there is none."""
    at, misses = start, 0
    while at + _SEED_BITS <= end:
        hashed = word_hash(swap_bytes(read_bits(new, at, 32) << 32 | read_bits(new, at + 32, 32)))
        first, last = nearest_seeds(old.short, hashed, at + shift >> 3, _DEPTH)
        best, best_run = 0, _SEED_BITS - 1
        for entry in range(first, last):
            found = 8 * seed_place(old.short, entry, hashed) - at
            run = _equal_bits(old, new, at, end, found)
            if run > best_run:
                best, best_run = found, run
        if best_run >= _SEED_BITS:
            while at > start and _equal_bits(old, new, at - 1, at, best):
                at -= 1
            return at, best
        misses += 1
        at += min(misses // _MISSES_PER_STRIDE | 1, _LONGEST_STRIDE_BITS)
    return end, shift
