"""The receiver's estimate of one window, and how a delta's record moves it on."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, Pieces, Ranges, no_rows, padded, rows
from dsync.base.errors import Malformed
from dsync.base.forks import loading
from dsync.base.job import Source
from dsync.base.spans import packing
from dsync.base.workers import together
from dsync.codes import bits, repair
from dsync.matching import hints
from dsync.matching.audit import differences
from dsync.matching.doubt import Doubt, comparisons
from dsync.matching.locate import locate
from dsync.matching.opposite import facing_ends, seams
from dsync.protocol.fetch import fetch_into
from dsync.protocol.planning.evidence import Evidence, evidence_of
from dsync.protocol.receiver.haystacks import Trail, haystack_for
from dsync.protocol.receiver.moves import Strays
from dsync.protocol.windows import gaps_beside, settled_check, window_check
from dsync.wire.gaps import Treatment, decode_gaps, decode_treatments
from dsync.wire.layout import (
    ClosedWindow,
    DenseRequest,
    DenseState,
    Description,
    OpenWindow,
    TwinWindow,
    WordWindow,
)
from dsync.wire.literals.stream import decode_literals
from dsync.wire.pieces import decode_pieces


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
    is_altered: bool = False
    """Whether the window may differ from the old file within its pieces."""
    failures: int = 0
    evidence: Evidence | None = None
    missed: Ranges = field(default_factory=lambda: no_rows(2))
    """Gaps of failed hints and false matches. No block of them was looked for in this pass."""
    strays: Strays | None = None
    located: Ranges = field(default_factory=lambda: no_rows(2))
    """The old data in which this pass's description was found."""
    sketch: bytes = b""
    sketched: Ranges = field(default_factory=lambda: no_rows(2))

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
        self._begin(record, record.changes, old)
        if record.settled_check and settled_check(window, size) != record.settled_check:
            repaired = record.parity and repair.repair(window, size, record.parity, seed)
            if not repaired or settled_check(window, size) != record.settled_check:
                return False
        known = spans.complement(self.gaps, 8 * size)
        if isinstance(record, TwinWindow):
            self._fill_twins(record, known)
        else:
            decode_literals(record.literals, window, self.gaps, known)
        if window_check(window, size) != record.check:
            raise Malformed("a window does not match its check")
        return True

    def _fill_twins(self, record: TwinWindow, known: Ranges) -> None:
        # Kernels write whole words, so two must not share a buffer.
        (before, after), twin = gaps_beside(self.gaps, record.middle_bytes), self.window.copy()
        together(
            lambda: decode_literals(record.literals, self.window, before, known),
            lambda: decode_literals(record.later_literals, twin, after, known),
        )
        bits.copy_ranges(self.window, twin, after)

    def advance(
        self, record: OpenWindow, old: Source, unused: Ranges, trail: Trail, seed: int
    ) -> None:
        """`unused` is what no window is known to take from the old file."""
        self._begin(record, record.changes if isinstance(record, WordWindow) else b"", old)
        wrong = differences(record.audit, self.window, self.size_bytes, seed)
        self.guide = record.guide or self.guide
        self.symbol_bits, gaps = record.symbol_bits, self.gaps
        if (
            np.r_[self.pieces.ravel(), gaps.ravel(), self.guide].astype(np.int64) % self.symbol_bits
        ).any():
            raise Malformed("a window of bytes has a piece off the byte grid")
        if isinstance(record, WordWindow) and record.sketch:
            unsketched = decode_gaps(record.unsketched, 8 * self.size_bytes)[0]
            self.sketch, self.sketched = record.sketch, spans.subtract(gaps, unsketched)
            share = spans.total(gaps) / (8 * self.size_bytes)
            self.evidence = Evidence(
                block_bytes=record.searched_bytes, open_share=share, symbol_bits=self.symbol_bits
            )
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
            self._locate(record.description, described, old, unused, trail, seed)
        self._reopen(wrong)
        self.missed = spans.union(self.missed, wrong)
        if 2 * spans.total(wrong) > spans.total(self.gaps):
            block_bytes = record.audit.block_bytes
            self.evidence = Evidence(
                block_bytes=block_bytes,
                open_share=0.5,
                symbol_bits=self.symbol_bits,
                rate=len(wrong) / spans.total(wrong),
            )

    def _begin(self, record: ClosedWindow | OpenWindow, changes: bytes, old: Source) -> None:
        copied = self._copy(record.pieces, old)
        self._reopen(decode_gaps(record.reopened, 8 * self.size_bytes)[0])
        if changes:
            with loading:
                from dsync.wire.changes import apply_changes

            apply_changes(changes, self.window, copied)
            self.is_altered = True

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
        self,
        description: Description,
        gaps: Ranges,
        old: Source,
        unused: Ranges,
        trail: Trail,
        seed: int,
    ) -> None:
        step, places = self.symbol_bits, packing(gaps)
        haystack, ranges = haystack_for(description, gaps, self.ties(), old, unused, trail, step)
        located, back = locate(description, seed, haystack), spans.invert(places)
        self.strays = Strays(located.left, step) if located.left else None
        located.render(haystack, self.window, back)
        pieces = spans.compose(spans.compose(back, located.pieces), packing(ranges))
        self._settle(pieces, spans.sources(spans.clip(places, located.known(step))))
        self.located = spans.union(spans.sources(pieces))
        self.doubt += located.doubt
        self.evidence = evidence_of(located, description, step)
