"""What a signature's blocks and probes together say about the gaps of each window."""

from dataclasses import replace

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, Pieces, Ranges
from dsync.base.job import Job, Source
from dsync.matching.follow import can_recover
from dsync.matching.opposite import facing_bits, is_scattered, likely_places, seams
from dsync.protocol.planning.curves import Soundings
from dsync.protocol.planning.damage import EDITS_SPREAD
from dsync.protocol.planning.evidence import Evidence, are_single
from dsync.protocol.planning.reading import NEW_PLACE, NO_READING, Reading
from dsync.protocol.sender.opening import Outlook
from dsync.protocol.sender.probing import FEWEST_PROBES, read_probes
from dsync.protocol.sender.survey import Survey
from dsync.wire.layout import Exchange

# Slips go one way if the sizes differ by about what the probes count.
_ONE_WAY = 0.65
_ONE_WAY_SPREAD = 1.045
# A stretch this long holds two whole blocks, which the scan finds anywhere.
_MOVED_BLOCKS = 4
# A probe in another window counts for this much.
_FAR_WEIGHT = 0.5
_STEADY_PROBES = 32
_PRESUMING_PROBES = 48


def study(probes: bytes, head: Exchange, survey: Survey, new: Source, job: Job) -> "Findings":
    """Read the probes, once the whole file has been scanned."""
    top = survey.top
    reading = read_probes(probes, head, top, new, job) if top.scanned else NO_READING
    return Findings(survey, reading, head.old_size, new.size)


class Findings:
    def __init__(self, survey: Survey, reading: Reading, old_size: int, new_size: int) -> None:
        self._survey, self.reading = survey, reading
        self._old_size, self._new_size = old_size, new_size
        self._ties = spans.invert(np.r_[survey.top.ties, reading.ties])

    def guide(self, start: int, size: int, symbol_bits: int = 1) -> tuple[int, ...]:
        """Where the ends of these bytes of the new file probably lie in the old one."""
        ends = likely_places(self._ties, 8 * np.array([start, start + size]))
        return tuple((np.clip(ends, 0, 8 * self._old_size) & -symbol_bits).tolist())

    def outlook(self, start: int, size: int, pieces: Pieces, symbol_bits: int) -> Outlook | None:
        """None if the window has no gaps, or nothing says that the files are related."""
        reading, gaps = self.reading, spans.complement(spans.targets(pieces), 8 * size)
        probed = reading.ties.size or reading.scattered or reading.tried < FEWEST_PROBES
        if not (len(gaps) and self._old_size and (len(pieces) or probed)):
            return None
        evidence = self._evidence(start, size, gaps, 1 if reading.slips else symbol_bits)
        guide = np.array(self.guide(start, size, evidence.symbol_bits))
        ties = np.r_[seams(np.array([0, 8 * size]), guide), pieces]
        if reading.scattered or is_scattered(gaps, ties):
            evidence = evidence.among_moves(self._old_size)
        facing = facing_bits(gaps, ties)
        return Outlook(evidence, facing, self._overwritten(gaps, facing, start))

    def _overwritten(self, gaps: Ranges, facing_bits: I64, start: int) -> Ranges:
        if self.reading.pushed or self.reading.scattered:
            return gaps[:0]
        ranges: Ranges = gaps[facing_bits == spans.lengths(gaps)]
        first, end = gaps[-1].tolist()
        # A file that was overwritten in places may also have grown or shrunk.
        if 8 * start + end == 8 * self._new_size:
            return spans.union(ranges, spans.span(first, min(first + facing_bits[-1], end)))
        return ranges

    def _evidence(self, start: int, size: int, gaps: Ranges, symbol_bits: int) -> Evidence:
        top, reading = self._survey.top, self.reading
        block_bytes, share = self._survey.searched_bytes(start), spans.total(gaps) / (8 * size)
        single = self._are_single(share, block_bytes)
        is_counted = reading.found >= FEWEST_PROBES and (single or symbol_bits == 1)
        here = (reading.runs[:, NEW_PLACE] // 8 - start) // size == 0
        evidence = Evidence(
            block_bytes=block_bytes,
            open_share=share,
            moves_bytes=_MOVED_BLOCKS * top.block_bits // 8,
            symbol_bits=symbol_bits,
            steady=len(reading.ties) >= _STEADY_PROBES and not reading.shifted,
            single=single,
            alike=single and reading.flips,
            recovering=can_recover(top.width, 8 * block_bytes, symbol_bits) and share < 0.9,
            rate=reading.rate if is_counted else 0.0,
            spread=reading.spread if is_counted and share > 0.9 else EDITS_SPREAD,
            probed=Soundings(
                reading.runs, np.where(here, 1, _FAR_WEIGHT), top.open_ratio, reading.off_grid
            ),
        )
        # Where bits were only lost or only gained, the sizes count the edits better than probes.
        drift = abs(self._new_size - self._old_size) / self._new_size
        if reading.slips and share > 0.9 and _ONE_WAY < drift / reading.rate < 1 / _ONE_WAY:
            return replace(evidence, rate=drift, spread=_ONE_WAY_SPREAD)
        return evidence

    def _are_single(self, open_share: float, block_bytes: int) -> bool:
        groups, blocks, reading = self._survey.groups, len(self._survey.top.places), self.reading
        recovered = sum(group.recovered for group in groups)
        left = sum(sum(group.open_counts[-1:]) for group in groups)
        if are_single(recovered, left, blocks * (self._survey.top.block_bits // (8 * block_bytes))):
            return True
        # Where no block survives and no wide run can tell, edits at random are taken for such.
        presumed = open_share > 0.98 and reading.found >= _PRESUMING_PROBES
        presumed = presumed and not (reading.regular or reading.scattered)
        return (presumed if reading.single is None else reading.single) and not reading.clustered
