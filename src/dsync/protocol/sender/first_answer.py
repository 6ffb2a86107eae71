"""The sender's answer to a signature."""

from collections.abc import Iterator
from dataclasses import replace
from math import log

import numpy as np

from dsync.base import spans
from dsync.base.forks import loading
from dsync.base.job import Job, Source
from dsync.matching import probes
from dsync.matching.follow import can_recover
from dsync.matching.opposite import facing_bits, likely_places, seams
from dsync.protocol.planning import planner
from dsync.protocol.planning.evidence import Evidence
from dsync.protocol.planning.risk import FIRST_FAILURE
from dsync.protocol.planning.treatments import worthwhile
from dsync.protocol.seeds import request_seed
from dsync.protocol.sender import window_answer
from dsync.protocol.sender.delta_writer import Answered
from dsync.protocol.sender.survey import Survey
from dsync.protocol.sender.top_level import MISSING
from dsync.protocol.windows import read_window, split
from dsync.wire import limits
from dsync.wire.layout import SignatureTail
from dsync.wire.message import Message
from dsync.wire.pieces import encode_pieces

_FEWEST_PROBES = 8
# Edits are single if this share of the blocks that should have just one were recovered.
_RECOVERED_SHARE = 0.2
# Slips go one way if the sizes differ by about what the probes count.
_ONE_WAY = 0.65
_ONE_WAY_SPREAD = 1.08
# A stretch this long holds two whole blocks, which the scan finds anywhere.
_MOVED_BLOCKS = 4
# A probe is looked for this far from where its neighbours put it.
_PROBE_REACH_BYTES = 48 << 10


class FirstAnswer:
    def __init__(self, signature: Message, survey: Survey, new: Source, job: Job) -> None:
        self._head, self._survey, self._new, self._job = signature.head, survey, new, job
        self._probes = signature.tail(SignatureTail).probes
        self._ties, self.reading = survey.top.ties, probes.NO_READING
        """The probes are read with the last lap, which is the only one if passes are left."""

    def _probe(self, encoded: list[bytes]) -> probes.Reading:
        """Only the probes in blocks that were not found have anything to tell."""
        top, starts = self._survey.top, probes.places(self._head.old_size, len(encoded))[:, 0]
        asked = np.flatnonzero(top.places[starts // top.block_bits] == MISSING)
        if len(asked) < _FEWEST_PROBES:
            return probes.NO_READING
        likely = likely_places(top.ties, starts).tolist()
        sites = [self._site(encoded[index], int(starts[index]), likely[index]) for index in asked]
        return probes.read(sites, request_seed(self._head))

    def _site(self, probe: bytes, old_bit: int, likely_bit: int) -> probes.Site:
        first = min(max(likely_bit // 8 - _PROBE_REACH_BYTES, 0), self._new.size)
        size = min(2 * _PROBE_REACH_BYTES, self._new.size - first)
        stream = read_window(self._new, first, size + probes.LONGEST_BITS // 8)
        return probes.Site(probe, old_bit, stream, 8 * first, 8 * size)

    def __iter__(self) -> Iterator[Answered]:
        top = self._survey.top
        for lap in self._survey.laps():
            if top.scanned and lap.stop == len(top.windows):
                self.reading = self._probe(probes.split(self._probes))
                self._ties = np.r_[top.ties, self.reading.ties]
            for parts in self._job.map(self._answer, lap):
                yield from parts

    def _guide(self, start: int, size: int) -> tuple[int, ...]:
        ends = likely_places(spans.invert(self._ties), 8 * np.array([start, start + size]))
        return tuple(np.clip(ends, 0, 8 * self._head.old_size).tolist())

    def _answer(self, index: int) -> list[Answered]:
        survey, head = self._survey, self._head
        (start, size), matched = survey.top.windows[index], survey.matched(index)
        pieces = worthwhile(matched.pieces)
        coverage = window_answer.Coverage(
            window=read_window(self._new, start, size),
            size_bytes=size,
            file_bytes=self._new.size,
            pieces=encode_pieces(pieces, survey.finest_bits),
            gaps=spans.complement(spans.targets(pieces), 8 * size),
            doubt=matched.doubt,
        )
        related = len(pieces) or self.reading.ties.size or not self.reading.tried
        if head.passes_left and len(coverage.gaps) and related:
            evidence = self._evidence(coverage, matched.symbol_bits)
            if dense := self._answer_densely(coverage, start, evidence):
                return dense
            guide = tuple(end & -evidence.symbol_bits for end in self._guide(start, size))
            ties = np.r_[seams(np.array([0, 8 * size]), np.array(guide)), pieces]
            facing = facing_bits(coverage.gaps, ties)
            if answered := window_answer.leave_open(coverage, facing, evidence, head, guide):
                return [answered]
        failure = FIRST_FAILURE / len(survey.top.windows)
        return [window_answer.close(coverage, head, self._job.level, failure)]

    def _evidence(self, coverage: window_answer.Coverage, symbol_bits: int) -> Evidence:
        survey, reading = self._survey, self.reading
        symbol_bits = 1 if reading.slips or reading.flips else symbol_bits
        recovered = sum(group.recovered for group in survey.groups)
        left = sum(sum(group.open_counts[-1:]) for group in survey.groups)
        intact = max(len(survey.top.places) - left - recovered, 1)
        by_chance = intact * log(max(len(survey.top.places) / intact, 1))
        share = spans.total(coverage.gaps) / (8 * coverage.size_bytes)
        evidence = Evidence(
            block_bytes=survey.top.block_bits // 8,
            open_share=share,
            moves_bytes=_MOVED_BLOCKS * survey.top.block_bits // 8,
            symbol_bits=symbol_bits,
            # Where no block survives, nothing speaks against the wider pivots that recovery needs.
            single=recovered > _RECOVERED_SHARE * by_chance or share > 0.98,
            recovering=can_recover(survey.top.width, survey.top.block_bits, symbol_bits)
            and share < 0.9,
            rate=reading.rate if reading.found >= _FEWEST_PROBES else 0.0,
        )
        # Where bits were only lost or only gained, the sizes count the edits better than probes.
        drift = abs(self._new.size - self._head.old_size) / self._new.size
        if reading.slips and share > 0.9 and _ONE_WAY < drift / reading.rate < 1 / _ONE_WAY:
            return replace(evidence, rate=drift, spread=_ONE_WAY_SPREAD)
        return evidence

    def _answer_densely(
        self, coverage: window_answer.Coverage, start: int, evidence: Evidence
    ) -> list[Answered]:
        """By the paper's own protocol, where that is cheaper. Otherwise nothing."""
        reading, size = self.reading, coverage.size_bytes
        if not (reading.slips or reading.flips) or self._new.size > limits.MOST_DENSE_BYTES:
            return []
        with loading:
            from dsync.protocol.planning import dense_choice
            from dsync.protocol.sender import dense_answer

        head, window = self._head, coverage.window
        parts = [
            dense_choice.DensePart(at, length, self._guide(start + at, length))
            for at, length in split(size, limits.DENSE_WINDOW_BYTES)
        ]
        usual = planner.plan(evidence.damage(window, coverage.gaps), 2 * head.passes_left)
        if not dense_choice.pays(reading, parts, usual.cost_bytes, len(coverage.pieces), head):
            return []
        return [dense_answer.opening(window, part, reading, head) for part in parts]
