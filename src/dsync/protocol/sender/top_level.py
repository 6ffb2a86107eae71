"""The scan of a new file of any size for a signature's pivots.

Every window is scanned for all of them, so that moves match over any distance.
"""

from collections.abc import Generator
from dataclasses import replace
from functools import cached_property

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, Ranges
from dsync.base.frozen import Frozen
from dsync.base.job import Job, Scratch, Source, read_bytes
from dsync.base.spans import block_pieces
from dsync.codes import fingerprint
from dsync.matching import scan
from dsync.matching.describe import pivots_of
from dsync.matching.doubt import Doubt
from dsync.matching.locate import slack_bytes
from dsync.matching.search import Found, search, slips_by_bits, starts_within
from dsync.protocol.planning.effort import is_large
from dsync.protocol.seeds import request_seed
from dsync.protocol.windows import read_window, split
from dsync.wire import limits
from dsync.wire.layout import Description
from dsync.wire.message import Message

MISSING = -1
# A fingerprint that this many blocks share is no collision: they are the same filler.
_FEWEST_TWINS = 3
# What is uncovered is kept for every group to search, if all together get no more than this.
_SHARED_BITS = 8 * limits.GROUP_BYTES


class Scanned(Frozen):
    """One window."""

    stored: tuple[int, int]
    """Where its matches lie in the scratch space. Repeats can make them too many for memory."""
    doubt: Doubt
    symbol_bits: int
    uncovered_bits: int = 0


class TopLevel:
    def __init__(
        self, signature: Message, new: Source, scratch: Scratch, window_bytes: int | None
    ) -> None:
        self._new, self._scratch = new, scratch
        first = next(signature.middles(Description), Description())
        self.width, self.block_bits = first.width, 8 * first.block_bytes
        self.windows = split(new.size, window_bytes) if window_bytes else split(new.size)
        self.scanned: list[Scanned] = []
        """The windows so far. It stays empty if either file is."""
        self.uncovered: list[Ranges] = []
        """What is left of the new file, or nothing if that is much."""
        self.uncovered_bits = 0
        """In all windows so far."""
        pivots = [pivots_of(group) for group in signature.middles(Description)]
        self.first_blocks = np.cumsum([0, *map(len, pivots)])
        """Of each group, and then the number of all blocks."""
        self._pivots = np.concatenate([np.empty(0, np.int64), *pivots])
        self.places = np.full(len(self._pivots), MISSING, np.int64)
        """Where each of the old file's blocks was found."""
        self._ends = np.array([[0, 0, 0], [8 * signature.head.old_size, 8 * new.size, 0]])
        self.ties = self._ends
        """Rows of (old, new, length) for the files' ends and the blocks, since `scan_to`."""
        self._seed, self._run_bits = request_seed(signature.head), np.zeros_like(self.places)
        self._room_bits = _SHARED_BITS // max(len(pivots), 1)

    def matches(self, window: int) -> I64:
        """Rows of (old, new, length) of a window and of the one before, which may reach into it."""
        first, last = self.scanned[max(window - 1, 0)].stored, self.scanned[window].stored
        data = read_bytes(self._scratch, first[0], sum(last) - first[0])
        return np.frombuffer(data, np.int64).reshape(-1, 3)

    @cached_property
    def open_ratio(self) -> float:
        """The old file's bytes that were not found, for each such byte of the new file."""
        return self.block_bits * len(self.missing()) / max(self.uncovered_bits, 1)

    def missing(self) -> I64:
        """The blocks that have no copy."""
        return np.flatnonzero(self.copies() == MISSING)

    def open_windows(self) -> list[tuple[int, int]]:
        """Those that the matches leave some part of."""
        return [
            window
            for window, scanned in zip(self.windows, self.scanned, strict=False)
            if scanned.uncovered_bits
        ]

    def copies(self) -> I64:
        """Like `places`, but filler that was found once counts as found everywhere."""
        kinds = np.searchsorted(np.sort(self._pivots), self._pivots)
        twins = np.full(len(kinds), MISSING, np.int64)
        np.maximum.at(twins, kinds, self.places)
        twins[np.bincount(kinds, minlength=len(kinds)) < _FEWEST_TWINS] = MISSING
        return np.where(self.places == MISSING, twins[kinds], self.places)

    @cached_property
    def _index(self) -> scan.Index:
        starts = np.arange(len(self._pivots)) * self.block_bits
        field = fingerprint.field(self.width, self._seed)
        return scan.index(scan.Blocks(field, self.block_bits, starts, self._pivots))

    def scan_to(self, end: int, job: Job) -> None:
        """Scan the windows before this one that are not scanned yet."""
        for _ in self.scanning(job, end):
            pass
        blocks = np.flatnonzero(self.places != MISSING)
        self.ties = np.r_[self._ends, block_pieces(blocks, self.places[blocks], self.block_bits)]

    def scanning(self, job: Job, end: int | None = None) -> Generator[None, None, None]:
        """Scan on, with a pause after each window."""
        index, windows = self._index, self.windows[len(self.scanned) : end]
        results = job.map(lambda window: self._scan(index, *window), windows)
        for (start, size), (found, symbol_bits) in zip(windows, results, strict=True):
            stored = self._scratch.size, found.matches.nbytes
            self._scratch.append(found.matches.tobytes())
            self.scanned.append(Scanned(stored, found.doubt, symbol_bits))
            self._place(found.matches)
            covered = spans.union(spans.sources(self.matches(len(self.scanned) - 1)))
            self.uncovered.append(
                spans.subtract(spans.span(8 * start, 8 * (start + size)), covered)
            )
            left_bits = spans.total(self.uncovered[-1])
            self.scanned[-1] = replace(self.scanned[-1], uncovered_bits=left_bits)
            self.uncovered_bits += left_bits
            if self.uncovered_bits > self._room_bits:
                self.uncovered.clear()
            job.progress("matching", start + size, self._new.size)
            yield

    def _scan(self, index: scan.Index, start: int, size: int) -> tuple[Found, int]:
        stream = read_window(self._new, start, size + slack_bytes(self.block_bits // 8))
        origin, whole = np.array([0, 8 * start, 0]), spans.span(0, 8 * size)
        ties = self._ends[[start == 0, start + size == self._new.size]] - origin
        matches, doubt = search(index, stream, whole, ties, 8, -8 * start)
        uncovered = spans.complement(spans.union(spans.sources(matches)), 1 << 62)
        areas = spans.intersect(starts_within(uncovered, self.block_bits), whole)
        if not slips_by_bits(index, stream, areas, hasty=is_large(self._new.size)):
            return Found(matches + origin, doubt), 8
        slipped = search(index, stream, areas, np.r_[ties, matches], 1, -8 * start)
        return Found(np.r_[matches, slipped.matches] + origin, doubt + slipped.doubt), 1

    def _place(self, matches: I64) -> None:
        """A block that occurs more than once is placed in the longest run that has it."""
        matches = matches[np.argsort(matches[:, 2], kind="stable")]
        match, step = spans.spread(matches[:, 2] // self.block_bits)
        blocks = matches[match, 0] // self.block_bits + step
        longer = matches[match, 2] > self._run_bits[blocks]
        order = np.flatnonzero(longer)[np.argsort(blocks[longer], kind="stable")]
        last = order[np.diff(blocks[order], append=-1) != 0]
        self.places[blocks[last]] = matches[match[last], 1] + step[last] * self.block_bits
        self._run_bits[blocks[last]] = matches[match[last], 2]
