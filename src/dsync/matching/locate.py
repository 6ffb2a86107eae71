"""Locate: find a description's blocks in a stream, level by level.

Each level searches for the blocks that are still open. The fingerprints of the next level's blocks
are then known wherever a block was found, and the erasure code gives the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, Pieces, Ranges, no_rows, padded, padded_copy, rows
from dsync.base.frozen import Frozen
from dsync.codes import bits, erasure, fingerprint
from dsync.matching import scan
from dsync.matching.describe import finest, level_seed, parity_of, pivots_of, pyramid
from dsync.matching.doubt import BURST_TOLERANCE, Doubt
from dsync.matching.follow import follow, shifts
from dsync.matching.leads import Lead
from dsync.matching.search import search, starts_within
from dsync.wire.layout import Description

# All unused data is scanned while it is at most this many times the open blocks, or this small.
# Otherwise only their surroundings are, so that the levels together take linear time.
_WIDE_SCAN_RATIO = 8
_WIDE_SCAN_BITS = 8 << 20
_SURROUNDING_BLOCKS = 8
_HASTY_SHARE = 0.1
# Where no level will check them, single edits are given up if this share of them may be false.
_MOST_FALSE_SHARE = 0.02
# A block of parity costs about as much as this many blocks of literals.
_COVERED_RANK = 12


class Haystack(Frozen):
    """The stream that is searched."""

    stream: U8
    """Followed by `slack_bytes` of zeros."""
    size_bits: int
    ties: I64
    """Rows of (described, found, 0): places that are presumed to lie opposite each other."""
    symbol_bits: int
    hasty: bool = False
    """Whether it is one of so many that time counts for more than a few blocks."""
    tolerance: float = BURST_TOLERANCE
    """The chance of a burst of false matches that may go uncovered, which would add a pass."""
    leads: tuple[Lead, ...] = ()
    """What a wider search has seen, with places in this stream."""


def slack_bytes(block_bytes: int) -> int:
    return 3 * block_bytes


@dataclass
class Located:
    pieces: Pieces = field(default_factory=lambda: no_rows(3))
    """From the described stream to the searched one."""
    symbols: I64 = field(default_factory=lambda: no_rows(3))
    """Rows of (described, value, change), for the single symbols that recovery worked out."""
    doubt: Doubt = field(default_factory=Doubt)
    spare_checks: list[int] = field(default_factory=list)
    """Of each level that was decoded."""
    refuted: Ranges = field(default_factory=lambda: no_rows(2))
    """Described ranges whose matches a later level showed to be false."""
    open_counts: list[int] = field(default_factory=list)
    """The blocks of each searched level that were not found."""
    recovered: int = 0
    """How many blocks had a single edit."""
    left: scan.Blocks | None = None
    """The open blocks of the last level that was searched, if there are any."""

    def known(self, symbol_bits: int) -> Ranges:
        starts = self.symbols[:, 0]
        return spans.union(spans.targets(self.pieces), rows(starts, starts + symbol_bits))

    def render(self, haystack: Haystack, into: U8, places: Pieces) -> None:
        """Write what is known of the described stream: `places` lead from `into` to it."""
        step, count = haystack.symbol_bits, len(self.symbols)
        bits.copy_pieces(into, haystack.stream, spans.compose(places, self.pieces))
        symbols = self.symbols[np.argsort(self.symbols[:, 0])]
        packed = padded_copy(symbols[:, 1].astype(np.uint8))
        lone = rows(symbols[:, 0], 8 * np.arange(1, count + 1) - step, np.full(count, step))
        bits.copy_pieces(into, packed, spans.compose(places, lone))


class HeadStart(Frozen):
    """The outcome of a scan for the top level that has been made elsewhere."""

    found: I64
    """The blocks that it found."""
    finest: Callable[[fingerprint.Field, int], I64]
    """Reads those blocks, and fingerprints their parts after so many halvings."""


def locate(
    description: Description, seed: int, haystack: Haystack, head_start: HeadStart | None = None
) -> Located:
    if not description.blocks:
        return Located()
    descent = _Descent(description, seed, haystack, head_start)
    descent.search_level(scanned=head_start is not None)
    for parity in parity_of(description):
        if not descent.decode_level(parity):
            break
        descent.search_level(scanned=False)
    descent.result.left = descent.open_blocks() if len(descent.open) else None
    descent.distrust_repeats()
    return descent.finish()


class _Descent:
    def __init__(
        self, description: Description, seed: int, haystack: Haystack, head_start: HeadStart | None
    ) -> None:
        self.description, self.seed = description, seed
        self.haystack, self.head_start = haystack, head_start
        self.field = fingerprint.field(description.width, seed)
        self.result = Located()
        self.level, self.block_bits = 0, 8 * description.block_bytes
        self.values = {0: pivots_of(description)}
        """Each level's fingerprints, right wherever the level above is found or decoded."""
        self.open = np.arange(description.blocks)
        if head_start:
            self.open = np.delete(self.open, head_start.found)
        self.newly_found = self.open[:0]
        # The zeros that fill up the last block match those after the searched stream.
        filler_bits = description.blocks * self.block_bits - description.size_bits
        self.reach_bits = haystack.size_bits + filler_bits

    def search_level(self, *, scanned: bool) -> None:
        before = self.open
        self._follow(edits=False)
        for lead in self.haystack.leads:
            if lead.block_bits == self.block_bits:
                starts = self.open * self.block_bits
                self._accept(
                    spans.clip(lead.pieces, rows(starts, starts + self.block_bits)), lead.doubt
                )
        # Below the top, a hasty search takes only the steps that promise to find much.
        few = _HASTY_SHARE * len(self.open) if self.haystack.hasty and self.level else -1
        in_runs = np.count_nonzero(self.open[2:] - self.open[:-2] == 2)
        if len(self.open) and not scanned and in_runs > few:
            self._scan()
        if self.result.recovered > few:
            self._follow(edits=True)
        self.newly_found = np.delete(before, np.searchsorted(before, self.open))
        self.result.open_counts.append(len(self.open))

    def open_blocks(self) -> scan.Blocks:
        values = self.values[self.level][self.open]
        return scan.Blocks(self.field, self.block_bits, self.open * self.block_bits, values)

    def _ties(self) -> I64:
        return np.concatenate([self.haystack.ties, self.result.pieces])

    def _follow(self, *, edits: bool) -> None:
        ties, haystack = self._ties(), self.haystack
        if len(self.open) and len(ties):
            where = haystack.stream, self.reach_bits, ties, haystack.symbol_bits
            matches, symbols, recovered, doubt = follow(
                self.open_blocks(),
                *where,
                edits=edits,
                earned=self.result.recovered,
                hasty=haystack.hasty,
            )
            if edits and haystack.hasty and recovered < _HASTY_SHARE * len(self.open):
                # So few would save less than it costs to be ready for a false one among them.
                return
            unchecked = self.level == len(self.description.cells)
            if edits and unchecked and sum(doubt.expected.values()) > _MOST_FALSE_SHARE * recovered:
                self._follow(edits=False)
                return
            self.result.recovered += recovered
            self.result.symbols = np.concatenate([self.result.symbols, symbols])
            self._accept(matches, doubt)

    def _scan(self) -> None:
        blocks, ties, size = self.open_blocks(), self._ties(), self.block_bits
        used = spans.union(spans.sources(self.result.pieces))
        unused = spans.subtract(spans.span(0, self.reach_bits), used)
        wide_bits = max(_WIDE_SCAN_RATIO * size * len(self.open), _WIDE_SCAN_BITS)
        if self.level and len(ties) and spans.total(unused) > wide_bits:
            starts = np.concatenate(
                [blocks.starts + s for s in shifts(ties, blocks.starts, size)[:2]]
            )
            margin = _SURROUNDING_BLOCKS * size
            unused = spans.intersect(unused, spans.union(rows(starts - margin, starts + margin)))
        areas = starts_within(unused, size)
        if len(areas):
            where = self.haystack.stream, areas, ties, self.haystack.symbol_bits
            self._accept(*search(scan.index(blocks), *where, alone=not self.description.cells))

    def _accept(self, matches: I64, doubt: Doubt) -> None:
        self.result.doubt += doubt
        if len(matches):
            self.result.pieces = spans.tidy(self.result.pieces, matches)
            starts = self.open * self.block_bits
            blocks = rows(starts, starts + self.block_bits)
            touched = spans.overlaps(blocks, spans.union(spans.targets(matches)))[0]
            self.open = np.delete(self.open, touched)

    def decode_level(self, parity: I64) -> bool:
        """Go down a level, if its erasures are few enough."""
        if len(self.open) >= len(parity) - 1:
            return False
        self._learn_found()
        below, half_bits = self.values[self.level + 1], self.block_bits // 2
        left = below[::2].copy()
        status = np.full(len(left), erasure.DOUBTFUL, np.uint8)
        status[self.open] = erasure.ERASED
        spare = erasure.decode(parity, left, status, level_seed(self.seed, self.level + 1))
        if not spare:
            return False
        refuted = np.flatnonzero((left != below[::2]) & (status != erasure.ERASED))
        if len(refuted):
            self.result.refuted = spans.union(self.result.refuted, self._retract(refuted))
        wholes = self.values.pop(self.level)[self.open]
        below[2 * self.open] = left[self.open]
        below[2 * self.open + 1] = fingerprint.join(
            self.field, rows(left[self.open], wholes), half_bits
        )
        self.level, self.block_bits = self.level + 1, half_bits
        halves = rows(2 * self.open, 2 * self.open + 1).ravel()
        # A half that is all filler is known: it is zeros, and so is its fingerprint.
        self.open = halves[halves * half_bits < self.description.size_bits]
        self.result.doubt = self.result.doubt.checked(half_bits // 8 + 1, spare)
        self.result.spare_checks.append(spare)
        return True

    def _learn_found(self) -> None:
        """Work out the fingerprints of all parts of the blocks that this level found."""
        depth = len(self.description.cells) - self.level
        if self.level == 0:
            levels = range(1, depth + 1)
            self.values |= {n: np.zeros(self.description.blocks << n, np.int64) for n in levels}
            if self.head_start:
                self._learn(self.head_start.found, self.head_start.finest(self.field, depth))
        count, size = len(self.newly_found), self.block_bits
        if not count:
            return
        image = padded(count * size // 8)
        places = rows(np.arange(count) * size, self.newly_found * size, np.full(count, size))
        self.result.render(self.haystack, image, places)
        self._learn(self.newly_found, finest(self.field, image, count, size, depth))

    def _learn(self, blocks: I64, lowest: I64) -> None:
        depth = len(self.description.cells) - self.level
        _, *levels = pyramid(self.field, lowest, self.block_bits, depth)
        for down, values in enumerate(levels, 1):
            self.values[self.level + down].reshape(-1, 1 << down)[blocks] = values.reshape(
                -1, 1 << down
            )

    def _retract(self, blocks: I64) -> Ranges:
        result, starts = self.result, blocks * self.block_bits
        ranges = rows(starts, starts + self.block_bits)
        result.pieces = spans.clip(result.pieces, spans.complement(ranges, 1 << 62))
        inside = np.searchsorted(ranges.ravel(), result.symbols[:, 0], "right") % 2 == 1
        result.symbols, self.open = result.symbols[~inside], spans.distinct(self.open, blocks)
        return ranges

    def distrust_repeats(self) -> None:
        """Symbols that changed alike may be one longer edit, mistaken in the same way each time.

        The levels have ruled that out unless the mistake lies within one of the finest blocks.
        The parity covers one set of alike changes up to some size, and the rest are given up.
        """
        places, _, changes = self.result.symbols[self.result.symbols[:, 2] > 0].T
        step = self.haystack.symbol_bits
        chance = (2 * self.block_bits // step * ((1 << step) - 1)) / 2**self.field.width
        if len(changes) and chance > self.haystack.tolerance:
            counts = np.bincount(changes, minlength=256)
            kept = max(int(np.sort(counts)[-_COVERED_RANK]), 1)
            surplus = np.argsort(changes, kind="stable")[spans.spread(counts)[1] >= kept]
            self._retract(spans.distinct(places[surplus] // self.block_bits))
            self.result.recovered -= len(surplus)
            self.result.open_counts[-1] = len(self.open)
            count = kept - 1
            self.result.doubt += Doubt(burst=(count * (self.block_bits // 8 + 1), count))

    def finish(self) -> Located:
        """Without the filler, on either side."""
        result, size_bits = self.result, self.description.size_bits
        inside = spans.clip(result.pieces, spans.span(0, size_bits))
        result.pieces = spans.within(inside, self.haystack.size_bits)
        result.symbols = result.symbols[result.symbols[:, 0] < size_bits]
        return result
