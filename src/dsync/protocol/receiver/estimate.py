"""The receiver's estimate of one window, and how a delta's record moves it on."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, Pieces, Ranges, no_rows, padded, rows
from dsync.base.errors import Malformed
from dsync.base.forks import loading
from dsync.base.job import Source
from dsync.base.spans import first_bits, packed_places, packing
from dsync.codes import bits, repair
from dsync.matching import hints
from dsync.matching.audit import differences
from dsync.matching.doubt import Doubt, comparisons
from dsync.matching.locate import Haystack, locate, slack_bytes
from dsync.matching.opposite import facing_ends, opposite, seams
from dsync.protocol.fetch import fetch, fetch_into
from dsync.protocol.planning.evidence import Evidence, evidence_of
from dsync.protocol.windows import settled_check, window_check
from dsync.wire import limits
from dsync.wire.gaps import Treatment, decode_gaps, decode_treatments
from dsync.wire.layout import ClosedWindow, DenseRequest, DenseState, Description, OpenWindow
from dsync.wire.literals.stream import decode_literals
from dsync.wire.pieces import decode_pieces

MOST_FACING_BITS = 12 * limits.WINDOW_BYTES
"""The most of the old file that is searched or described for one window."""

# Unused old data is searched too, for what has moved: this much, or up to twice for large gaps.
_EXTRA_BITS = 8 * (4 << 20)


class Finished(NamedTuple):
    """A window that matches its check."""

    window: U8
    size_bytes: int
    pieces: Pieces


class Pending(NamedTuple):
    """A dense window that needs another pass."""

    request: DenseRequest
    state: DenseState


@dataclass(kw_only=True)
class Estimate:
    size_bytes: int
    window: U8
    """Zeros in the gaps."""
    gaps: Ranges
    offered: Ranges
    """The ranges of the old file that, end to end, the next record's pieces come from."""
    pieces: Pieces = field(default_factory=lambda: no_rows(3))
    """What was copied from the old file."""
    guide: tuple[int, ...] = ()
    symbol_bits: int = 8
    doubt: Doubt = field(default_factory=Doubt)
    failures: int = 0
    evidence: Evidence | None = None
    missed: Ranges = field(default_factory=lambda: no_rows(2))
    """Gaps whose hints failed. No block of them has been looked for in this pass."""

    @classmethod
    def blank(cls, size_bytes: int, old: Source, *, unset: bool = False) -> "Estimate":
        """An `unset` one is fit only to take a record, which sets all of it."""
        window = padded(size_bytes, unset_bytes=size_bytes * unset)
        whole, all_old = spans.span(0, 8 * size_bytes), spans.span(0, 8 * old.size)
        return cls(size_bytes=size_bytes, window=window, gaps=whole, offered=all_old)

    def ties(self) -> I64:
        guide = np.array(self.guide or (0, 8 * self.size_bytes))
        return np.concatenate([seams(np.array([0, 8 * self.size_bytes]), guide), self.pieces])

    def close(self, record: ClosedWindow, old: Source, seed: int) -> bool:
        """Whether the window is right now. If not, false matches outnumbered the parity."""
        window, size = self.window, self.size_bytes
        copied = self._copy(record.pieces, old)
        self._reopen(decode_gaps(record.reopened, 8 * size)[0])
        if record.changes:
            with loading:
                from dsync.wire.changes import apply_changes

            apply_changes(record.changes, window, copied)
        if record.settled_check and settled_check(window, size) != record.settled_check:
            repaired = record.parity and repair.repair(window, size, record.parity, seed)
            if not repaired or settled_check(window, size) != record.settled_check:
                return False
        known = spans.complement(self.gaps, 8 * size)
        decode_literals(record.literals, window, self.gaps, known)
        if window_check(window, size) != record.check:
            raise Malformed("a window does not match its check")
        return True

    def advance(self, record: OpenWindow, old: Source, unused: Ranges, seed: int) -> None:
        """`unused` is what no window is known to take from the old file."""
        self._copy(record.pieces, old)
        self._reopen(decode_gaps(record.reopened, 8 * self.size_bytes)[0])
        wrong = differences(record.audit, self.window, self.size_bytes, seed)
        self.guide = record.guide or self.guide
        self.symbol_bits, gaps = record.symbol_bits, self.gaps
        if (
            np.r_[self.pieces.ravel(), gaps.ravel(), self.guide].astype(np.int64) % self.symbol_bits
        ).any():
            raise Malformed("a window of bytes has a piece off the byte grid")
        treatments = decode_treatments(record.treatments, gaps, self.symbol_bits)
        spelled = gaps[treatments == Treatment.SPELLED]
        decode_literals(record.literals, self.window, spelled, no_rows(2))
        self.gaps = gaps[treatments != Treatment.SPELLED]
        hinted = treatments >= Treatment.OLD_SHORTER
        if hinted.any():
            longer = treatments[hinted] == Treatment.OLD_LONGER
            self._recover(record.syndromes, gaps[hinted], longer, old, seed)
        described = gaps[treatments == Treatment.DESCRIBED]
        if spans.total(described) != record.description.size_bits:
            raise Malformed("a description does not fit the gaps that it describes")
        if len(described):
            self._locate(record.description, described, old, unused, seed)
        self._reopen(wrong)

    def _copy(self, data: bytes, old: Source) -> Pieces:
        packed = decode_pieces(data, spans.total(self.gaps), spans.total(self.offered))
        inside = spans.compose(spans.invert(packing(self.gaps)), packed)
        pieces = spans.compose(inside, packing(self.offered))
        fetch_into(self.window, old, pieces)
        self._settle(pieces, spans.targets(pieces))
        bits.clear(self.window, self.gaps)
        return pieces

    def _reopen(self, wrong: Ranges) -> None:
        if len(wrong):
            bits.clear(self.window, wrong)
            self.gaps = spans.union(self.gaps, wrong)
            self.pieces = spans.clip(self.pieces, spans.complement(wrong, 8 * self.size_bytes))

    def _settle(self, pieces: Pieces, known: Ranges) -> None:
        self.pieces = spans.tidy(self.pieces, pieces)
        self.gaps = spans.subtract(self.gaps, known)

    def _recover(self, data: bytes, gaps: Ranges, longer: U8, old: Source, seed: int) -> None:
        """Undo single edits by their VT syndromes."""
        step, sizes = self.symbol_bits, spans.lengths(gaps)
        surplus = np.where(longer, step, -step)
        starts = np.clip(facing_ends(gaps, self.ties())[:, 0], 0, 8 * old.size)
        copies = rows(spans.offsets(sizes + surplus), starts, sizes + surplus)
        source = padded(int(copies[:, 2].sum()) // 8)
        fetch_into(source, old, spans.within(copies, 8 * old.size))
        offsets = hints.recover(data, self.window, gaps, source, spans.targets(copies), step, seed)
        right = offsets >= 0
        bits.clear(self.window, gaps[~right])
        self.missed = gaps[~right]
        if len(self.missed):
            longest = -(-int(sizes[~right].max()) // 8)
            self.evidence = Evidence(block_bytes=longest, open_share=0.5, symbol_bits=step)
        self.doubt += comparisons(len(gaps), hints.CHECK_WIDTH, int(sizes.max()))
        resume = offsets + step * ~longer
        before = rows(gaps[:, 0], starts, offsets)[right]
        after = rows(gaps[:, 0] + resume, starts + resume + surplus, sizes - resume)[right]
        self._settle(spans.within(spans.tidy(before, after), 8 * old.size), gaps[right])

    def _locate(
        self, description: Description, gaps: Ranges, old: Source, unused: Ranges, seed: int
    ) -> None:
        old_bits, step, ties = 8 * old.size, self.symbol_bits, self.ties()
        facing = opposite(gaps, ties, unused, old_bits, 8 * description.block_bytes)
        near = first_bits(facing.ranges, MOST_FACING_BITS)
        unused = spans.subtract(unused, spans.union(near, spans.sources(self.pieces)))
        most_bits = min(4 * description.size_bits + _EXTRA_BITS, 2 * _EXTRA_BITS) & -8
        if spans.total(unused) > most_bits:
            first, last = sorted(ties[:2, 1])
            unused = spans.intersect(
                unused, spans.span(first - most_bits // 64 * 8, last + most_bits)
            )
        extra = first_bits(spans.union((unused + np.array([step - 1, 0])) & -step), most_bits)
        # The extra ranges go first, so that the stream ends where the described one does.
        ranges, places = np.r_[extra, near], packing(gaps)
        haystack = Haystack(
            fetch(old, ranges, slack_bytes(description.block_bytes)),
            spans.total(ranges),
            seams(spans.targets(places), spans.total(extra) + packed_places(near, facing.ends)),
            step,
        )
        located, back = locate(description, seed, haystack), spans.invert(places)
        located.render(haystack, self.window, back)
        pieces = spans.compose(spans.compose(back, located.pieces), packing(ranges))
        self._settle(pieces, spans.sources(spans.clip(places, located.known(step))))
        self.doubt += located.doubt
        self.evidence = evidence_of(located, description, step)
