"""Orders the steps so that few pages are overwritten before they are read, and saves those.

A shift of the whole file is a chain, and needs no save but for the batch at hand. A swap is a
cycle, and needs one until it closes.
"""

import heapq
from typing import NamedTuple

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, I64_2D, no_rows, rows

# Each may meet a cell's worth of written ranges, and `overlaps` has a limit for all together.
_READS_AT_ONCE = 1024


class Needs(NamedTuple):
    """The ranges of pages that one step reads and another, or the same, overwrites."""

    ranges: I64_2D
    readers: I64
    writers: I64


def find_needs(reads: I64_2D, writes: I64_2D) -> Needs:
    """Both are rows of a first page, an end and a step. The writes are sorted."""
    found, written = [no_rows(4)], np.ascontiguousarray(writes[:, :2].T).T
    for start in range(0, len(reads), _READS_AT_ONCE):
        some = reads[start : start + _READS_AT_ONCE]
        read, write, part = spans.overlaps(some[:, :2], written)
        found.append(rows(part[:, 0], part[:, 1], some[read, 2], writes[write, 2]))
    table = np.concatenate(found)
    return Needs(table[:, :2], table[:, 2], table[:, 3])


def choose_order(count: int, needs: Needs) -> I64:
    """Next comes a step whose pages nobody waits for, or else one that adds least to the saves."""
    is_foreign = needs.readers != needs.writers
    if not is_foreign.any():
        return np.arange(count)
    readers, writers = needs.readers[is_foreign], needs.writers[is_foreign]
    sizes = spans.lengths(needs.ranges)[is_foreign]
    reads, read_by = _Links(count, readers, writers, sizes), _Links(count, writers, readers, sizes)
    awaited: list[int] = np.bincount(writers, sizes, count).astype(np.int64).tolist()
    freed, is_done, order = [0] * count, [False] * count, list[int]()

    def rank(step: int) -> tuple[bool, int, int]:
        return awaited[step] > 0, awaited[step] - freed[step], step

    heap = sorted(map(rank, range(count)))
    while len(order) < count:
        # Ranks only improve, so the first entry of a step that comes up is its latest.
        step = heapq.heappop(heap)[2]
        if is_done[step]:
            continue
        is_done[step] = True
        order.append(step)
        for other, size in reads.of(step):
            if not is_done[other]:
                awaited[other] -= size
                heapq.heappush(heap, rank(other))
        for other, size in read_by.of(step):
            if not is_done[other]:
                freed[other] += size
                heapq.heappush(heap, rank(other))
    return np.array(order)


class _Links:
    def __init__(self, count: int, steps: I64, others: I64, sizes: I64) -> None:
        order = np.argsort(steps, kind="stable")
        self._table = rows(others[order], sizes[order])
        self._bounds = steps[order].searchsorted(np.arange(count + 1))

    def of(self, step: int) -> list[list[int]]:
        found: list[list[int]] = self._table[self._bounds[step] : self._bounds[step + 1]].tolist()
        return found


def cut_batches(order: I64, pages: I64, batch_pages: int) -> I64:
    """The batch of each step. `pages` are those that each writes."""
    nominal = spans.offsets(pages[order]) // batch_pages
    batches = np.empty(len(order), np.int64)
    batches[order] = np.cumsum(np.diff(nominal, prepend=0) > 0)
    return batches


def plan_saves(batches: I64, needs: Needs) -> I64_2D:
    """Rows of an old page, its slot, how many follow on both sides, and the batch that saves them.

    A slot is free two batches after its last reader's: a crash may bring the one before back.
    """
    due, last = batches[needs.writers], batches[needs.readers]
    late = np.flatnonzero(last >= due)
    late = late[np.argsort(due[late], kind="stable")]
    held_until, saves = np.empty(0, np.int64), [no_rows(4)]
    for some in np.split(late, np.flatnonzero(np.diff(due[late])) + 1) if len(late) else ():
        batch = int(due[some[0]])
        owner, place = spans.spread(spans.lengths(needs.ranges[some]))
        pages, until = needs.ranges[some, 0][owner] + place, last[some][owner]
        latest = np.lexsort((-until, pages))
        latest = latest[np.diff(pages[latest], prepend=-1) > 0]
        pages, slots = pages[latest], np.flatnonzero(held_until <= batch - 2)[: len(latest)]
        added = np.arange(len(held_until), len(held_until) + len(pages) - len(slots))
        slots, held_until = np.concatenate((slots, added)), np.concatenate((held_until, added))
        held_until[slots] = until[latest]
        runs = spans.tidy(rows(pages, slots, np.ones_like(pages)))
        saves.append(np.column_stack((runs, np.full(len(runs), batch))))
    table = np.concatenate(saves)
    return table[np.argsort(table[:, 0])]
