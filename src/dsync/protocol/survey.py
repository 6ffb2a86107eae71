"""All that a signature gives the sender: its top level, and each group's coded levels below."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, Pieces, Ranges, no_rows, rows
from dsync.base.job import Job, Scratch, Source
from dsync.codes.fingerprint import Field, fingerprints
from dsync.matching.doubt import Doubt
from dsync.matching.locate import Haystack, Head, Located, locate, slack_bytes
from dsync.matching.opposite import (
    first_bits,
    opposite,
    packed_places,
    packing,
    seams,
)
from dsync.protocol.fetch import fetch
from dsync.protocol.seeds import request_seed
from dsync.protocol.top_level import MISSING, TopLevel
from dsync.wire import limits
from dsync.wire.layout import Description
from dsync.wire.message import Message

_ONE_PASS_TOLERANCE = 2.0**-22
_NO_DOUBT = 1e-8
_MANY_WINDOWS = 16
# Only so many groups go down their levels, so that a vast old file cannot keep the sender busy.
_GROUPS_A_WINDOW = 4
_CACHED_BITS = 8 * (4 << 20)
"""What stays in the processor's cache between a read and its use."""
_MOST_HAYSTACK_BITS = 10 * limits.GROUP_BYTES


@dataclass(frozen=True)
class Matched:
    """What the signature gives for one window."""

    pieces: Pieces
    doubt: Doubt
    symbol_bits: int


class Survey:
    def __init__(self, signature: Message, new: Source, job: Job, scratch: Scratch) -> None:
        self._head, self._new = signature.head, new
        self.top = TopLevel(signature, new, job, scratch)
        self.groups: list[Located] = []
        """Their pieces lead from the new file to the old, and all places are absolute."""
        if self.top.scanned:
            self._descend_all(signature, job)
        self._refined = spans.tidy(no_rows(3), *(group.pieces for group in self.groups))
        self._refuted = spans.union(no_rows(2), *(group.refuted for group in self.groups))

    @property
    def finest_bits(self) -> int:
        levels = max((len(group.spare_checks) for group in self.groups), default=0)
        return self.top.block_bits >> levels

    def _descend_all(self, signature: Message, job: Job) -> None:
        top, old_size = self.top, self._head.old_size
        copies = np.split(top.copies(), top.first_blocks[1:-1])
        # Where no comparison failed, none can have been false either, and nothing needs checking.
        certain = sum(sum(each.doubt.expected.values()) for each in top.scanned) < _NO_DOUBT
        placed = np.add.reduceat(top.places != MISSING, top.first_blocks[:-1], dtype=np.int64)
        most = _GROUPS_A_WINDOW * len(top.windows) + limits.SPARE_RECORDS
        chosen = set(np.argsort(-placed, kind="stable")[:most].tolist())

        def descend(numbered: tuple[int, Description]) -> Located:
            group, description = numbered
            if group not in chosen or (certain and (copies[group] != MISSING).all()):
                return Located()
            origin = int(top.first_blocks[group]) * top.block_bits
            return self._descend(description, origin, copies[group])

        for located in job.map(descend, enumerate(signature.middles(Description))):
            self.groups.append(located)
            done_bytes = int(top.first_blocks[len(self.groups)]) * top.block_bits // 8
            job.progress("refining", min(done_bytes, old_size), old_size)

    def _descend(self, description: Description, origin: int, copies: I64) -> Located:
        size = self.top.block_bits
        found, missing = np.flatnonzero(copies != MISSING), np.flatnonzero(copies == MISSING)
        if not len(found) and len(missing) >= max(description.cells[:1], default=0) + 8:
            return Located(open_counts=[len(missing)])
        ends = np.minimum((missing + 1) * size, description.size_bits)
        gaps = spans.union(rows(missing * size, ends))
        haystack, ranges = self._haystack(gaps, origin, self._symbol_bits(copies[found]))
        head = Head(found, partial(self._finest, copies[found]))
        located = locate(description, request_seed(self._head), haystack, head)
        pieces = spans.compose(located.pieces, packing(ranges)) + np.array([origin, 0, 0])
        return replace(located, pieces=spans.invert(pieces), refuted=located.refuted + origin)

    def _symbol_bits(self, places: I64) -> int:
        """1 if any window that holds one of these places has slipped by bits."""
        scanned, window_bits = self.top.scanned, 8 * self.top.windows[0][1]
        windows = spans.distinct(np.minimum(places // window_bits, len(scanned) - 1))
        return min(each.symbol_bits for each in [scanned[window] for window in windows] or scanned)

    def _haystack(self, gaps: Ranges, origin: int, symbol_bits: int) -> tuple[Haystack, Ranges]:
        """The parts of the new file where a group's gaps may be, and where those parts lie."""
        top, new_bits = self.top, 8 * self._new.size
        whole = spans.span(0, new_bits)
        facing = opposite(gaps + origin, top.anchors, whole, new_bits, top.block_bits)
        ranges = spans.union(facing.ranges, *(top.uncovered if len(gaps) else ()))
        ranges = first_bits(ranges, _MOST_HAYSTACK_BITS)
        if symbol_bits == 8:
            ranges = spans.union((ranges + np.array([0, 7])) & -8)
        stream = fetch(self._new, ranges, slack_bytes(top.block_bits // 8))
        anchors = seams(gaps, packed_places(ranges, facing.ends))
        haystack = Haystack(
            stream, spans.total(ranges), anchors, symbol_bits, len(top.windows) > _MANY_WINDOWS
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

    def matched(self, window: int) -> Matched:
        if not self.top.scanned:
            return Matched(no_rows(3), Doubt(), 8)
        start, size = self.top.windows[window]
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
        return Matched(pieces, doubt, symbol_bits)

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
