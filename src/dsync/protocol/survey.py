"""The sender's search for a signature's blocks, in a new file of any size.

First every window of the new file is scanned for all pivots, so that moves match over any
distance. Then each group of the old file goes down its coded levels, near its open blocks.
"""

from dataclasses import dataclass, replace

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, Pieces, Ranges, no_rows, padded, rows
from dsync.base.job import Job, Scratch, Source, read_bytes
from dsync.codes import fingerprint
from dsync.matching import scan
from dsync.matching.describe import pivots_of
from dsync.matching.doubt import Doubt
from dsync.matching.locate import Haystack, Head, Located, locate, slack_bytes
from dsync.matching.opposite import first_bits, opposite, packed_places, packing, seams
from dsync.matching.search import Found, search, slips_by_bits, starts_within
from dsync.protocol.fetch import fetch, fetch_into
from dsync.protocol.seeds import request_seed
from dsync.wire import limits
from dsync.wire.delta import read_window, split
from dsync.wire.layout import Description
from dsync.wire.message import Message

MISSING = -1
# A fingerprint that this many blocks share is no collision: they are the same filler.
_FEWEST_TWINS = 3
_ONE_PASS_TOLERANCE = 2.0**-22
# All uncovered data is searched for every group while the groups together get no more than this.
_SHARED_BITS = 8 * limits.GROUP_BYTES
# Only so many groups go down their levels, so that a vast old file cannot keep the sender busy.
_GROUPS_A_WINDOW = 4
_MOST_HAYSTACK_BITS = 10 * limits.GROUP_BYTES


@dataclass(frozen=True)
class Matched:
    """What the signature gives for one window."""

    pieces: Pieces
    doubt: Doubt
    symbol_bits: int


@dataclass(frozen=True)
class _Scanned:
    stored: tuple[int, int]
    """Where its matches lie in the scratch space. Repeats can make them too many for memory."""
    doubt: Doubt
    symbol_bits: int


class Survey:
    def __init__(self, signature: Message, new: Source, job: Job, scratch: Scratch) -> None:
        self._signature, self._new, self._job, self._scratch = signature, new, job, scratch
        self._seed, self._old_bits = request_seed(signature.head), 8 * signature.head.old_size
        self.windows = split(new.size)
        self.block_bits = 8 * (signature.summary.block_size or limits.FEWEST_BLOCK_BYTES)
        self.width = next(signature.middles(Description), Description()).width
        self.groups: list[Located] = []
        """Their pieces lead from the new file to the old, and all places are absolute."""
        self.anchors = np.array([[0, 0, 0], [self._old_bits, 8 * new.size, 0]])
        """Rows of (old, new, length) for the two ends and the top level's matches."""
        self._scanned: list[_Scanned] = []
        self._uncovered: list[Ranges] | None = []
        pivots = [pivots_of(group) for group in signature.middles(Description)]
        self.group_blocks = list(map(len, pivots))
        self._first_blocks = np.cumsum([0, *self.group_blocks])
        self.places = np.full(self._first_blocks[-1], MISSING, np.int64)
        """Where each of the old file's blocks was found."""
        if pivots and self.windows:
            self._scan_all(np.concatenate(pivots))
            self._descend_all(np.concatenate(pivots))

    @property
    def finest_bits(self) -> int:
        return self.block_bits >> max((len(group.spare_checks) for group in self.groups), default=0)

    def _scan_all(self, pivots: I64) -> None:
        starts = np.arange(len(pivots)) * self.block_bits
        field = fingerprint.field(self.width, self._seed)
        index = scan.index(scan.Blocks(field, self.block_bits, starts, pivots))
        run_bits = np.zeros(len(pivots), np.int64)
        uncovered_bits = 0
        results = self._job.map(lambda window: self._scan(index, *window), self.windows)
        for (start, size), (found, symbol_bits) in zip(self.windows, results, strict=True):
            stored = self._scratch.size, found.matches.nbytes
            self._scratch.append(found.matches.tobytes())
            self._scanned.append(_Scanned(stored, found.doubt, symbol_bits))
            self._place(found.matches, run_bits)
            covered = spans.union(spans.sources(self._scan_matches(len(self._scanned) - 1)))
            uncovered = spans.subtract(spans.span(8 * start, 8 * (start + size)), covered)
            uncovered_bits += spans.total(uncovered)
            if uncovered_bits * (len(self._first_blocks) - 1) > _SHARED_BITS:
                self._uncovered = None
            if self._uncovered is not None:
                self._uncovered.append(uncovered)
            self._job.progress("matching", start + size, self._new.size)

    def _scan(self, index: scan.Index, start: int, size: int) -> tuple[Found, int]:
        stream = read_window(self._new, start, size + slack_bytes(self.block_bits // 8))
        origin, whole = np.array([0, 8 * start, 0]), spans.span(0, 8 * size)
        anchors = self.anchors[:2][[start == 0, start + size == self._new.size]] - origin
        found, symbol_bits = search(index, stream, whole, anchors, 8, -8 * start), 8
        covered = spans.union(spans.sources(found.matches))
        areas = starts_within(spans.complement(covered, 1 << 62), self.block_bits)
        areas = spans.intersect(areas, whole)
        if slips_by_bits(index, stream, areas):
            more = search(index, stream, areas, np.r_[anchors, found.matches], 1, -8 * start)
            found, symbol_bits = (
                Found(np.r_[found.matches, more.matches], found.doubt + more.doubt),
                1,
            )
        return Found(found.matches + origin, found.doubt), symbol_bits

    def _place(self, matches: I64, run_bits: I64) -> None:
        """A block that occurs more than once is placed in the longest run that has it."""
        matches = matches[np.argsort(matches[:, 2], kind="stable")]
        match, step = spans.spread(matches[:, 2] // self.block_bits)
        blocks = matches[match, 0] // self.block_bits + step
        longer = matches[match, 2] > run_bits[blocks]
        order = np.flatnonzero(longer)[np.argsort(blocks[longer], kind="stable")]
        last = order[np.diff(blocks[order], append=-1) != 0]
        self.places[blocks[last]] = matches[match[last], 1] + step[last] * self.block_bits
        run_bits[blocks[last]] = matches[match[last], 2]

    def _scan_matches(self, window: int) -> I64:
        """Those of a window and of the one before, which may reach into it."""
        first, last = self._scanned[max(window - 1, 0)].stored, self._scanned[window].stored
        data = read_bytes(self._scratch, first[0], sum(last) - first[0])
        return np.frombuffer(data, np.int64).reshape(-1, 3)

    def _descend_all(self, pivots: I64) -> None:
        found = np.flatnonzero(self.places != MISSING)
        runs = rows(
            found * self.block_bits, self.places[found], np.full(len(found), self.block_bits)
        )
        self.anchors = np.r_[self.anchors, spans.tidy(runs)]
        kinds = np.searchsorted(np.sort(pivots), pivots)
        twins = np.full(len(pivots), MISSING, np.int64)
        np.maximum.at(twins, kinds, self.places)
        twins[np.bincount(kinds, minlength=len(pivots)) < _FEWEST_TWINS] = MISSING
        copies = np.where(self.places == MISSING, twins[kinds], self.places)
        # Where no comparison failed, none can have been false either, and nothing needs checking.
        certain = sum(sum(each.doubt.expected.values()) for each in self._scanned) < 1e-8

        placed = np.add.reduceat(self.places != MISSING, self._first_blocks[:-1], dtype=np.int64)
        most = _GROUPS_A_WINDOW * len(self.windows) + limits.SPARE_RECORDS
        chosen = set(np.argsort(-placed, kind="stable")[:most].tolist())

        def descend(group: tuple[int, Description]) -> Located:
            own = copies[self._first_blocks[group[0]] : self._first_blocks[group[0] + 1]]
            if group[0] not in chosen or (certain and (own != MISSING).all()):
                return Located()
            return self._descend(group[1], int(self._first_blocks[group[0]]), own)

        for located in self._job.map(descend, enumerate(self._signature.middles(Description))):
            self.groups.append(located)
            done_bits = int(self._first_blocks[len(self.groups)]) * self.block_bits
            self._job.progress("refining", min(done_bits, self._old_bits) // 8, self._old_bits // 8)
        self._refined = spans.tidy(*(group.pieces for group in self.groups))
        self._refuted = spans.union(*(group.refuted for group in self.groups))

    def _descend(self, description: Description, first_block: int, copies: I64) -> Located:
        size, origin = self.block_bits, first_block * self.block_bits
        found, missing = np.flatnonzero(copies != MISSING), np.flatnonzero(copies == MISSING)
        if not len(found) and len(missing) >= max(description.cells[:1], default=0) + 8:
            return Located(open_counts=[len(missing)])
        gaps = spans.union(
            rows(missing * size, np.minimum((missing + 1) * size, description.size_bits))
        )
        new_bits = 8 * self._new.size
        facing = opposite(gaps + origin, self.anchors, spans.span(0, new_bits), new_bits, size)
        ranges = spans.union(facing.ranges, *(self._uncovered or []) if len(gaps) else [])
        ranges = first_bits(ranges, _MOST_HAYSTACK_BITS)
        windows = spans.distinct(
            np.minimum(copies[found] // (8 * self.windows[0][1]), len(self.windows) - 1)
        )
        scanned = [self._scanned[window] for window in windows] or self._scanned
        symbol_bits = min(each.symbol_bits for each in scanned)
        if symbol_bits == 8:
            ranges = spans.union((ranges + np.array([0, 7])) & -8)
        haystack = Haystack(
            fetch(self._new, ranges, slack_bytes(size // 8)),
            spans.total(ranges),
            seams(gaps, packed_places(ranges, facing.ends)),
            symbol_bits,
        )
        if not self._signature.head.passes_left:
            haystack = replace(haystack, tolerance=_ONE_PASS_TOLERANCE)

        def image() -> U8:
            # Only a block at the end of the new file can be cut short.
            whole = (copies[found] + size <= 8 * self._new.size).all()
            buffer = padded(len(found) * size // 8, unset_bytes=whole * len(found) * size // 8)
            pieces = spans.tidy(
                rows(np.arange(len(found)) * size, copies[found], np.full(len(found), size))
            )
            fetch_into(
                buffer, self._new, spans.compose(pieces, np.array([[0, 0, 8 * self._new.size]]))
            )
            return buffer

        located = locate(description, self._seed, haystack, Head(found, image))
        pieces = spans.invert(
            spans.compose(located.pieces, packing(ranges)) + np.array([origin, 0, 0])
        )
        return replace(located, pieces=pieces, refuted=located.refuted + origin)

    def matched(self, window: int) -> Matched:
        if not self._scanned:
            return Matched(no_rows(3), Doubt(), 8)
        start, size = self.windows[window]
        whole, matches = spans.span(8 * start, 8 * (start + size)), self._scan_matches(window)
        # The levels check only the place that was chosen for a block, so another must be a run.
        chosen = self.places[matches[:, 0] // self.block_bits] == matches[:, 1]
        matches = matches[chosen | (matches[:, 2] > self.block_bits)]
        sound = spans.complement(self._refuted, self._old_bits)
        pieces = spans.clip(spans.tidy(spans.invert(spans.clip(matches, sound))), whole)
        first, last = np.searchsorted(self._refined[:, 0], whole[0])
        free = spans.subtract(whole, spans.targets(pieces))
        refined = spans.clip(self._refined[max(first - 1, 0) : last], free)
        doubt = self._doubt(window, pieces, refined)
        pieces = spans.tidy(pieces, refined) - np.array([8 * start, 0, 0])
        symbol_bits = 1 if (pieces & 7).any() else self._scanned[window].symbol_bits
        return Matched(pieces, doubt, symbol_bits)

    def _doubt(self, window: int, pieces: Pieces, refined: Pieces) -> Doubt:
        """The scan's, as the least checked of its groups leaves it, and the groups' own."""
        doubt = Doubt()
        if len(pieces):
            scanned = self._scanned[max(window - 1, 0) : window + 1]
            doubt = sum((each.doubt for each in scanned), doubt)
            checks = zip(*(group.spare_checks for group in self._groups_of(pieces)), strict=False)
            for level, spare in enumerate(checks, 1):
                doubt = doubt.checked((self.block_bits >> level) // 8 + 1, min(spare))
        return sum((group.doubt for group in self._groups_of(refined)), doubt)

    def _groups_of(self, pieces: Pieces) -> list[Located]:
        edges = self._first_blocks * self.block_bits
        touched = spans.overlaps(spans.sources(pieces), rows(edges[:-1], edges[1:]))[1]
        return [self.groups[group] for group in spans.distinct(touched)]
