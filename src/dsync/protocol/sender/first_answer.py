"""The sender's answer to a signature."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

from dsync.base import spans
from dsync.base.arrays import Pieces
from dsync.base.forks import loading
from dsync.base.job import Job, Source
from dsync.protocol.planning.reading import NO_READING
from dsync.protocol.planning.risk import FIRST_FAILURE
from dsync.protocol.planning.treatments import treat, worthwhile
from dsync.protocol.sender.advice import LEAST_SAVING_BYTES, Overload
from dsync.protocol.sender.closing import close
from dsync.protocol.sender.coverage import Coverage
from dsync.protocol.sender.delta_writer import Answered
from dsync.protocol.sender.findings import Findings
from dsync.protocol.sender.opening import choose_course, leave_open
from dsync.protocol.sender.probing import read_probes
from dsync.protocol.sender.survey import Survey
from dsync.protocol.windows import read_window, split
from dsync.wire import limits
from dsync.wire.gaps import Treatment
from dsync.wire.layout import ClosedWindow, Exchange
from dsync.wire.pieces import encode_pieces

_MOST_SPELLED = 8


class _Spelled(NamedTuple):
    """A window of a one-pass delta whose gaps cost something."""

    literal_bytes: int
    start: int
    size: int
    pieces: Pieces
    symbol_bits: int


class FirstAnswer:
    def __init__(
        self, head: Exchange, probes: bytes, survey: Survey, new: Source, job: Job
    ) -> None:
        self._head, self._probes, self._survey = head, probes, survey
        self._new, self._job = new, job
        self._spelled: list[_Spelled] = []
        """Some of them, evenly spread."""
        self._literal_bytes = 0

    @cached_property
    def _findings(self) -> Findings:
        """Only once the whole file is scanned. If passes are left, that is in the only lap."""
        head, top, reading = self._head, self._survey.top, NO_READING
        if top.scanned:
            reading = read_probes(self._probes, head, top, self._new, self._job)
        return Findings(self._survey, reading, head.old_size, self._new.size)

    def __iter__(self) -> Iterator[Answered]:
        step, count = 1, 0
        for lap in self._survey.laps():
            findings = self._findings if self._head.passes_left else None
            for parts, spelled in self._job.map(partial(self._answer, findings), lap):
                yield from parts
                if spelled:
                    self._literal_bytes += spelled.literal_bytes
                    self._spelled += [spelled] * (count % step == 0)
                    count += 1
                    if len(self._spelled) > _MOST_SPELLED:
                        self._spelled, step = self._spelled[::2], 2 * step

    def overload(self) -> Overload | None:
        """After the last window of a one-pass delta."""
        if self._literal_bytes < LEAST_SAVING_BYTES:
            return None
        damages = []
        for literal_bytes, start, size, pieces, symbol_bits in self._spelled:
            if outlook := self._findings.outlook(start, size, pieces, symbol_bits):
                gaps = spans.complement(spans.targets(pieces), 8 * size)
                hopeful = gaps[
                    treat(gaps, outlook.facing_bits, outlook.evidence) == Treatment.DESCRIBED
                ]
                if len(hopeful):
                    cost = 8 * literal_bytes / spans.total(gaps)
                    damages.append(outlook.evidence.damage(hopeful, 8 * size, cost))
        scale = self._literal_bytes / sum(each.literal_bytes for each in self._spelled)
        return Overload(damages, scale) if damages else None

    def _answer(
        self, findings: Findings | None, index: int
    ) -> tuple[list[Answered], _Spelled | None]:
        survey, head = self._survey, self._head
        (start, size), matched = survey.top.windows[index], survey.matched(index)
        pieces = worthwhile(matched.pieces)
        coverage = Coverage(
            window=read_window(self._new, start, size),
            size_bytes=size,
            file_bytes=self._new.size,
            level=self._job.level,
            pieces=encode_pieces(pieces, survey.finest_bits),
            gaps=spans.complement(spans.targets(pieces), 8 * size),
            doubt=matched.doubt,
        )
        if findings and (outlook := findings.outlook(start, size, pieces, matched.symbol_bits)):
            course, symbol_bits = (
                choose_course(coverage, outlook, head),
                outlook.evidence.symbol_bits,
            )
            if dense := self._answer_densely(coverage, start, course.plan.cost_bytes, findings):
                return dense, None
            guide = findings.guide(start, size, symbol_bits)
            if answered := leave_open(coverage, course, symbol_bits, head, guide):
                return [answered], None
        answered = close(coverage, head, FIRST_FAILURE / len(survey.top.windows))
        record = answered.record
        assert isinstance(record, ClosedWindow)
        if findings or not record.literals:
            return [answered], None
        literal_bytes = (
            len(record.literals) * spans.total(coverage.gaps) // spans.total(answered.changed)
        )
        spelled = _Spelled(literal_bytes, start, size, pieces, matched.symbol_bits)
        return [answered], spelled if literal_bytes else None

    def _answer_densely(
        self, coverage: Coverage, start: int, usual_bytes: float, findings: Findings
    ) -> list[Answered]:
        """By the paper's own protocol, where that is cheaper. Otherwise nothing."""
        reading, head = findings.reading, self._head
        at_random = reading.slips or (reading.flips and not (reading.clustered or reading.shifted))
        if not at_random or reading.scattered or self._new.size > limits.MOST_DENSE_BYTES:
            return []
        with loading:
            from dsync.protocol.planning import dense_choice
            from dsync.protocol.sender import dense_answer

        parts = [
            dense_choice.DensePart(at, length, findings.guide(start + at, length))
            for at, length in split(coverage.size_bytes, limits.DENSE_WINDOW_BYTES)
        ]
        if not dense_choice.pays(reading, parts, usual_bytes, len(coverage.pieces), head):
            return []
        return [dense_answer.opening(coverage.window, part, reading, head) for part in parts]
