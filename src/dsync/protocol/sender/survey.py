"""All that a signature gives the sender: its top level, and each group's coded levels below."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from dsync.base import spans
from dsync.base.arrays import I64, Pieces, Ranges, no_rows, rows
from dsync.base.job import Job, Scratch, Source
from dsync.base.spans import first_bits, packed_places, packing
from dsync.codes.fingerprint import Field, fingerprints
from dsync.matching.doubt import Doubt
from dsync.matching.locate import Haystack, HeadStart, Located, locate, slack_bytes
from dsync.matching.opposite import opposite, seams
from dsync.protocol.fetch import fetch
from dsync.protocol.planning.treatments import worthwhile
from dsync.protocol.seeds import request_seed
from dsync.protocol.sender import laps
from dsync.protocol.sender.parts import Matched
from dsync.protocol.sender.top_level import MISSING, TopLevel
from dsync.wire import limits
from dsync.wire.layout import Description, Exchange
from dsync.wire.message import Message

_ONE_PASS_TOLERANCE = 2.0**-22
_NEVER = MISSING - 1
_NO_DOUBT = 1e-8
_MANY_WINDOWS = 16
# Only so many groups go down their levels, so that a vast old file cannot keep the sender busy.
_GROUPS_A_WINDOW = 4
_CACHED_BITS = 8 * (4 << 20)
"""What stays in the processor's cache between a read and its use."""
_MOST_HAYSTACK_BITS = 10 * limits.GROUP_BYTES


class Survey:
    def __init__(
        self,
        signature: Message,
        head: Exchange,
        new: Source,
        job: Job,
        scratch: Scratch,
        window_bytes: int | None = None,
    ) -> None:
        """`head` is the signature's, but with the passes that the sender allows."""
        self._signature, self._head, self._new, self._job = signature, head, new, job
        self.top = TopLevel(signature, new, scratch, window_bytes)
        self.groups = [Located()] * (len(self.top.first_blocks) - 1)
        """Their pieces lead from the new file to the old, and all places are absolute."""
        self.finest_bits = self.top.block_bits
        self._refined, self._refuted = no_rows(3), no_rows(2)
        self._descended = np.full_like(self.top.places, _NEVER)
        """The place that each block had when its group last went down its levels."""

    def laps(self) -> Iterator[range]:
        """All windows in order, a lap at a time. `matched` serves those of the latest."""
        top, count, done = self.top, len(self.top.windows), 0
        if not (self.groups and count):
            yield range(count)
            return
        # What is left open for another pass is planned from the evidence of the whole file.
        step = count if self._head.passes_left else laps.lap_windows(count)
        for end in range(step, count - laps.LEAD_WINDOWS, step):
            job = self._job_for(done, end - done == step)
            top.scan_to(end + laps.LEAD_WINDOWS, job)
            copies, due = top.copies(), self._groups_in(done, end)
            if not self._must_wait(due, copies):
                self._refine(due, copies, end - done, job)
                yield range(done, end)
                done = end
        job = self._job_for(done, count - done <= step + laps.LEAD_WINDOWS)
        top.scan_to(count, job)
        due = self._groups_in(done, count) | (self._descended[top.first_blocks[:-1]] == _NEVER)
        self._refine(due, top.copies(), count - done, job)
        yield range(done, count)

    def _must_wait(self, due: NDArray[np.bool_], copies: I64) -> bool:
        """Whether the rest of the file may hold something for these groups or their windows."""
        top = self.top
        wanted = np.flatnonzero(np.repeat(due, np.diff(top.first_blocks)))
        # While little is uncovered, every group searches all of it, for moves shorter than a block.
        if top.uncovered:
            return any(map(len, top.uncovered)) or bool((copies[wanted] == MISSING).any())
        return laps.is_torn(copies, wanted, top.block_bits)

    def _job_for(self, first: int, single: bool) -> Job:
        """While laps follow each other, they are shown as one stage, whose time left is right."""
        if not (first and single):
            return self._job
        shown = partial(self._job.progress, "writing", self.top.windows[first][0], self._new.size)
        return replace(self._job, progress=lambda *_: shown())

    def _groups_in(self, first: int, end: int) -> NDArray[np.bool_]:
        """Whether each group has a block in these windows, or in one beside them."""
        top = self.top
        windows = top.places // (8 * top.windows[0][1])
        inside = (windows >= max(first - 1, 0)) & (windows <= end)
        return np.logical_or.reduceat(inside, top.first_blocks[:-1])

    def _refine(self, due: NDArray[np.bool_], copies: I64, windows: int, job: Job) -> None:
        top, old_size, firsts = self.top, self._head.old_size, self.top.first_blocks[:-1]
        stale = due & np.logical_or.reduceat(copies != self._descended, firsts)
        # Where no comparison failed, none can have been false either, and nothing needs checking.
        certain = sum(sum(each.doubt.expected.values()) for each in top.scanned) < _NO_DOUBT
        placed = np.add.reduceat(top.places != MISSING, firsts, dtype=np.int64)
        most = _GROUPS_A_WINDOW * windows + limits.SPARE_RECORDS
        chosen = set(np.argsort(-(placed + 1) * stale, kind="stable")[:most].tolist())

        def descend(numbered: tuple[int, Description]) -> tuple[int, Located]:
            group, description = numbered
            blocks = slice(*top.first_blocks[group : group + 2].tolist())
            self._descended[blocks] = copies[blocks]
            if group not in chosen or (certain and (copies[blocks] != MISSING).all()):
                return group, Located()
            return group, self._descend(description, blocks.start * top.block_bits, copies[blocks])

        described = compress(enumerate(self._signature.middles(Description)), stale.tolist())
        for group, located in job.map(descend, described):
            self.groups[group] = located
            done_bytes = int(top.first_blocks[group + 1]) * top.block_bits // 8
            job.progress("refining", min(done_bytes, old_size), old_size)
        groups = list(compress(self.groups, due.tolist()))
        self.finest_bits = top.block_bits >> max((len(g.spare_checks) for g in groups), default=0)
        self._refined = spans.tidy(no_rows(3), *(group.pieces for group in groups))
        self._refuted = spans.union(no_rows(2), *(group.refuted for group in self.groups))

    def _descend(self, description: Description, origin: int, copies: I64) -> Located:
        size = self.top.block_bits
        found, missing = np.flatnonzero(copies != MISSING), np.flatnonzero(copies == MISSING)
        if not len(found) and len(missing) >= max(description.cells[:1], default=0) + 8:
            return Located(open_counts=[len(missing)])
        ends = np.minimum((missing + 1) * size, description.size_bits)
        gaps = spans.union(rows(missing * size, ends))
        # Only levels are scanned for here. Without any, blocks are just tried in their places.
        elsewhere = self.top.uncovered if description.cells and len(gaps) else []
        haystack, ranges = self._haystack(gaps, elsewhere, origin, self._symbol_bits(copies[found]))
        head_start = HeadStart(found, partial(self._finest, copies[found]))
        located = locate(description, request_seed(self._head), haystack, head_start)
        pieces = spans.compose(located.pieces, packing(ranges)) + np.array([origin, 0, 0])
        return replace(located, pieces=spans.invert(pieces), refuted=located.refuted + origin)

    def _symbol_bits(self, places: I64) -> int:
        """1 if any window that holds one of these places has slipped by bits."""
        scanned, window_bits = self.top.scanned, 8 * self.top.windows[0][1]
        windows = spans.distinct(np.minimum(places // window_bits, len(scanned) - 1))
        return min(each.symbol_bits for each in [scanned[window] for window in windows] or scanned)

    def _haystack(
        self, gaps: Ranges, elsewhere: list[Ranges], origin: int, symbol_bits: int
    ) -> tuple[Haystack, Ranges]:
        """The parts of the new file where a group's gaps may be, and where those parts lie."""
        top, new_bits = self.top, 8 * self._new.size
        whole = spans.span(0, new_bits)
        facing = opposite(gaps + origin, top.ties, whole, new_bits, top.block_bits)
        ranges = spans.union(facing.ranges, *elsewhere)
        ranges = first_bits(ranges, _MOST_HAYSTACK_BITS)
        if symbol_bits == 8:
            ranges = spans.union((ranges + np.array([0, 7])) & -8)
        stream = fetch(self._new, ranges, slack_bytes(top.block_bits // 8))
        ties = seams(gaps, packed_places(ranges, facing.ends))
        haystack = Haystack(
            stream, spans.total(ranges), ties, symbol_bits, len(top.windows) > _MANY_WINDOWS
        )
        if not self._head.passes_left:
            haystack = replace(haystack, tolerance=_ONE_PASS_TOLERANCE)
        return haystack, ranges

    def _finest(self, places: I64, field: Field, depth: int) -> I64:
        """The fingerprints of the parts of the blocks at these places, a few blocks at a time."""
        size, whole = self.top.block_bits, spans.span(0, 8 * self._new.size)
        order, step = np.argsort(places), max(_CACHED_BITS // size, 1)
        offsets = np.arange(0, size, size >> depth)
        values = np.empty((len(places), len(offsets)), np.int64)
        for first in range(0, len(order), step):
            blocks = order[first : first + step]
            starts = places[blocks]
            ranges = spans.union(rows(starts, starts + size + 7) & -8, bridge=2 * size)
            ranges = spans.intersect(ranges, whole)
            starts = (packed_places(ranges, starts)[:, None] + offsets).ravel()
            stream = fetch(self._new, ranges, size // 8)
            parts = fingerprints(field, stream, starts, size >> depth)
            values[blocks] = parts.reshape(len(blocks), -1)
        return values.ravel()

    def searched_bytes(self, start_bytes: int) -> int:
        """The finest blocks that were looked for in a window, going by the group opposite it."""
        top = self.top
        middle = start_bytes + min(top.windows[0][1], self._new.size - start_bytes) // 2
        group = self.groups[min(middle * len(self.groups) // self._new.size, len(self.groups) - 1)]
        return top.block_bits // 8 >> len(group.spare_checks)

    def matched(self, window: int) -> Matched:
        start, size = self.top.windows[window]
        if not self.top.scanned:
            return Matched(start, size, no_rows(3), Doubt(), 8, self.finest_bits)
        whole, matches = spans.span(8 * start, 8 * (start + size)), self.top.matches(window)
        # The levels check only the place that was chosen for a block, so another must be a run.
        chosen = self.top.places[matches[:, 0] // self.top.block_bits] == matches[:, 1]
        matches = matches[chosen | (matches[:, 2] > self.top.block_bits)]
        sound = spans.complement(self._refuted, 8 * self._head.old_size)
        pieces = spans.clip(spans.tidy(spans.invert(spans.clip(matches, sound))), whole)
        first, last = np.searchsorted(self._refined[:, 0], whole[0])
        free = spans.subtract(whole, spans.targets(pieces))
        refined = spans.clip(self._refined[max(first - 1, 0) : last], free)
        doubt = self._doubt(window, pieces, refined)
        pieces = spans.tidy(pieces, refined) - np.array([8 * start, 0, 0])
        symbol_bits = 1 if (pieces & 7).any() else self.top.scanned[window].symbol_bits
        return Matched(start, size, worthwhile(pieces), doubt, symbol_bits, self.finest_bits)

    def _doubt(self, window: int, pieces: Pieces, refined: Pieces) -> Doubt:
        """The scan's, as the least checked of its groups leaves it, and the groups' own."""
        doubt = Doubt()
        if len(pieces):
            scanned = self.top.scanned[max(window - 1, 0) : window + 1]
            doubt = sum((each.doubt for each in scanned), doubt)
            checks = zip(*(group.spare_checks for group in self._groups_of(pieces)), strict=False)
            for level, spare in enumerate(checks, 1):
                doubt = doubt.checked((self.top.block_bits >> level) // 8 + 1, min(spare))
        return sum((group.doubt for group in self._groups_of(refined)), doubt)

    def _groups_of(self, pieces: Pieces) -> list[Located]:
        edges = self.top.first_blocks * self.top.block_bits
        touched = spans.overlaps(spans.sources(pieces), rows(edges[:-1], edges[1:]))[1]
        return [self.groups[group] for group in spans.distinct(touched)]
