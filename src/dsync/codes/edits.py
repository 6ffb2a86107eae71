"""A linear hash of bits, and the search that undoes several insertions and deletions with it.

The hash of a range is the XOR of a seeded word for each position that holds a one. Between two
edits the old bits keep one shift, so the hash of an edited range is the XOR of one term for each
edit, which depends on that edit alone. The search lists the terms, keeps the first half of the
edits in a table and looks up the second half: two edits take linear time, and four quadratic.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I32, I64, I64_2D, I64_3D, U8, Ranges
from dsync.base.spans import lengths
from dsync.codes.bits import STEP_BITS, copy_bits, mix, read_bits, write_bits
from dsync.codes.sparse import draw
from dsync.kernels.jit import kernel, routine
from dsync.kernels.primitives import trailing_zeros

MOST_EDITS = 5
_MOST_ENTRIES = 1 << 20
_WORK_PER_CALL = 2e8
_ADD, _DROP = -1, 1
"""What an edit does to the shift of the old bits against the new."""
_TERM, _PLACE, _AFTER, _BIT = range(4)
# Periodic bits reach one result by many scripts. The search gives up rather than list them all.
_MOST_REPEATS = 4096


class _Search(NamedTuple):
    scripts: I64_2D
    """Each order of the edits, in MOST_EDITS slots. Two go into the table. 0 is no edit."""
    words: I64
    moves: I64_3D
    """For each slot, the rows of (term, new bits before the edit, the same after it, added bit)."""
    counts: I64
    heads: I32
    entries: I64_2D
    """Rows of (XOR of two terms, the two moves, the next entry in the bucket)."""
    found: I64
    """The results so far, the whole hash of the first, and the repeats met."""
    chosen: I64


class _Job(NamedTuple):
    start: int
    size: int
    old_start: int
    old_size: int
    wanted: int
    mask: int


def hashes(buffer: U8, ranges: Ranges, seed: int) -> I64:
    """All 64 bits of each range's hash. Any of them are a hash of their own."""
    values = np.empty(len(ranges), np.int64)
    _fill_hashes(values, buffer, np.ascontiguousarray(ranges), seed)
    return values


def candidate_bits(size_bits: int, missing: int, edits: int) -> float:
    """The binary logarithm of a bound on the results of `search`, for any hash."""
    orders = math.comb(edits, (edits + missing) // 2)
    return math.log2(orders * math.comb(size_bits + edits, edits))


def work(size_bits: int, missing: int, edits: int) -> float:
    """Roughly the nanoseconds that `search` takes for one range, or infinity if it cannot."""
    size = size_bits + edits + 1
    entries = size ** (edits // 2) // max(edits // 2, 1)
    if not abs(missing) <= edits <= MOST_EDITS or (edits + missing) % 2 or entries > _MOST_ENTRIES:
        return math.inf
    probes = size ** (edits - edits // 2) / math.factorial(edits - edits // 2)
    orders = math.comb(edits, (edits + missing) // 2)
    return float(orders * (5 * edits * size + 10 * entries + (1 if edits < 4 else 6) * probes))


def search(
    target: U8,
    ranges: Ranges,
    source: U8,
    source_ranges: Ranges,
    checks: I64,
    edits: int,
    seed: int,
) -> I64:
    """Find the bits that are exactly `edits` edits from the source and fit a part of their hash.

    `checks` has rows of (the low bits of the hash, how many). Every range must lack the same number
    of bits in the source, and have a finite `work` with at least two edits. Returns the number of
    results for each range, where 2 stands for more than one. The first is written to `target`.
    """
    sizes = lengths(ranges)
    missing, longest = int(sizes[0] - lengths(source_ranges)[0]), int(sizes.max()) + edits + 2
    entries = longest if edits < 4 else longest * longest // 2 + 2 * longest
    state = _Search(
        _scripts(missing, edits),
        np.empty(longest, np.int64),
        np.empty((MOST_EDITS, longest, 4), np.int64),
        np.empty(MOST_EDITS, np.int64),
        np.empty(_buckets(entries, edits), np.int32),
        np.empty((entries, 4), np.int64),
        np.empty(3, np.int64),
        np.empty(MOST_EDITS, np.int64),
    )
    jobs = np.column_stack((ranges, source_ranges, checks))
    results = np.empty(len(jobs), np.int64)
    step = int(_WORK_PER_CALL / work(int(sizes.max()), missing, edits)) + 1
    for at in range(0, len(jobs), step):
        _search_all(results[at : at + step], state, target, source, jobs[at : at + step], seed)
    return results


def _buckets(entries: int, edits: int) -> int:
    """With an odd number of edits, probes far outnumber entries, and should seldom meet one."""
    return min((32 if edits % 2 else 2) << entries.bit_length(), 2 * _MOST_ENTRIES)


def _scripts(missing: int, edits: int) -> I64:
    orders = list(combinations(range(edits), (edits + missing) // 2))
    scripts = np.zeros((len(orders), MOST_EDITS), np.int64)
    first = 2 - edits // 2
    for script, added in zip(scripts, orders, strict=True):
        script[first : first + edits] = [_ADD if at in added else _DROP for at in range(edits)]
    return scripts


@kernel
def _fill_hashes(values: I64, buffer: U8, ranges: Ranges, seed: int) -> None:
    key = mix(seed)
    for row in range(len(ranges)):
        value, end = 0, ranges[row, 1]
        for at in range(ranges[row, 0], end, STEP_BITS):
            count = min(STEP_BITS, end - at)
            word = read_bits(buffer, at, count)
            while word:
                value ^= draw(key, at + count - 1 - trailing_zeros(word))
                word &= word - 1
        values[row] = value


@routine
def _old_bit(source: U8, job: _Job, at: int) -> int:
    return read_bits(source, job.old_start + at, 1) if 0 <= at < job.old_size else 0


@routine
def _ends_run(source: U8, job: _Job, at: int, reach: int) -> bool:
    """Whether the run of equal old bits that holds `at` ends within `reach` bits from there."""
    if at + reach >= job.old_size:
        return True
    return 0 < read_bits(source, job.old_start + at, reach + 1) < (2 << reach) - 1


@routine
def _list_moves(state: _Search, source: U8, job: _Job, script: I64, slot: int, shift: int) -> int:
    """List the places for one edit. Returns the hash of all old bits at the shift that follows it.

    An edit within a run of equal bits is listed only at the end of that run.
    """
    moves, step, count = state.moves[slot], script[slot], 0
    added, drops = 1 if step == _ADD else 0, 1
    while slot + drops < MOST_EDITS and script[slot + drops] == _DROP:
        drops += 1
    before = after = 0
    for place in range(job.size + 1 - added):
        at, word = place + shift, state.words[place] if place < job.size else 0
        here, shifted = _old_bit(source, job, at), word & -_old_bit(source, job, at + step)
        if added:
            options = 2 if at == job.old_size else 1 if 0 <= at < job.old_size else 0
        else:
            options = 1 if 0 <= at < job.old_size and _ends_run(source, job, at, drops) else 0
        for option in range(options):
            bit = 1 ^ here ^ option
            moves[count, _TERM] = before ^ after ^ (shifted ^ word & -bit) & -added
            moves[count, _PLACE], moves[count, _AFTER] = place, place + added
            moves[count, _BIT] = bit
            count += 1
        before, after = before ^ word & -here, after ^ shifted
    state.counts[slot] = count
    return after


@routine
def _list_all_moves(state: _Search, source: U8, job: _Job, script: I64) -> int:
    """Returns the part of the hash that no edit's place has a bearing on."""
    shift = base = 0
    for slot in range(MOST_EDITS):
        if script[slot]:
            base = _list_moves(state, source, job, script, slot, shift)
            shift += script[slot]
        else:
            idle = state.moves[slot, 0]
            idle[_TERM], idle[_PLACE] = 0, job.size if slot else 0
            idle[_AFTER], state.counts[slot] = idle[_PLACE], 1
    return base


@routine
def _fill_table(state: _Search, mask: int) -> None:
    heads, entries, firsts, seconds = state.heads, state.entries, state.moves[0], state.moves[1]
    for bucket in range(mask + 1):
        heads[bucket] = -1
    count = 0
    for second in range(state.counts[1]):
        for first in range(state.counts[0]):
            if firsts[first, _AFTER] > seconds[second, _PLACE]:
                break
            value = firsts[first, _TERM] ^ seconds[second, _TERM]
            entries[count, 0], entries[count, 1], entries[count, 2] = value, first, second
            entries[count, 3], heads[value & mask] = heads[value & mask], count
            count += 1


@routine
def _apply(state: _Search, target: U8, source: U8, job: _Job, script: I64) -> None:
    done = shift = 0
    for slot in range(MOST_EDITS + 1):
        if slot < MOST_EDITS and not script[slot]:
            continue
        place = state.moves[slot, state.chosen[slot], _PLACE] if slot < MOST_EDITS else job.size
        copy_bits(target, job.start + done, source, job.old_start + done + shift, place - done)
        if slot < MOST_EDITS:
            move = state.moves[slot, state.chosen[slot]]
            if script[slot] == _ADD:
                write_bits(target, job.start + place, 1, move[_BIT])
            done, shift = move[_AFTER], shift + script[slot]


@routine
def _probe(state: _Search, job: _Job, value: int, entry: int, third: int) -> bool:
    """Count the results in one bucket. True if it held the first, whose moves are then chosen."""
    found, is_first = state.found, False
    while entry >= 0:
        row = state.entries[entry]
        whole, entry = value ^ row[0], row[3]
        if (whole ^ job.wanted) & job.mask:
            continue
        found[2] += 1
        if found[2] > _MOST_REPEATS:
            found[0] = 2
            break
        if state.moves[1, row[2], _AFTER] > state.moves[2, third, _PLACE]:
            continue
        if not found[0]:
            found[0], found[1], is_first = 1, whole, True
            state.chosen[0], state.chosen[1], state.chosen[2] = row[1], row[2], third
        elif whole != found[1]:
            found[0] = 2
    return is_first


@routine
def _try_script(state: _Search, target: U8, source: U8, job: _Job, script: I64) -> None:
    base = _list_all_moves(state, source, job, script)
    heads, thirds, fourths, fifths = state.heads, state.moves[2], state.moves[3], state.moves[4]
    mask = len(heads) - 1 & job.mask & _MOST_ENTRIES * 2 - 1
    _fill_table(state, mask)
    for fifth in range(state.counts[4]):
        reach = 0
        for fourth in range(state.counts[3]):
            if fourths[fourth, _AFTER] > fifths[fifth, _PLACE] or state.found[0] > 1:
                break
            while reach < state.counts[2] and thirds[reach, _AFTER] <= fourths[fourth, _PLACE]:
                reach += 1
            outer = base ^ fourths[fourth, _TERM] ^ fifths[fifth, _TERM]
            for third in range(reach):
                value = outer ^ thirds[third, _TERM]
                entry = np.int64(heads[(value ^ job.wanted) & mask])
                if entry >= 0 and _probe(state, job, value, int(entry), third):
                    state.chosen[3], state.chosen[4] = fourth, fifth
                    _apply(state, target, source, job, script)


@kernel
def _search_all(
    results: I64, state: _Search, target: U8, source: U8, jobs: I64_2D, seed: int
) -> None:
    key = mix(seed)
    for index in range(len(jobs)):
        row = jobs[index]
        job = _Job(row[0], row[1] - row[0], row[2], row[3] - row[2], row[4], (1 << row[5]) - 1)
        for place in range(job.size):
            state.words[place] = draw(key, job.start + place)
        state.found[0] = state.found[2] = 0
        for order in range(len(state.scripts)):
            _try_script(state, target, source, job, state.scripts[order])
        results[index] = state.found[0]
