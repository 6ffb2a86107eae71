"""The sender's answer to a signature."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

from dsync.base import spans
from dsync.base.arrays import U8, Pieces
from dsync.base.forks import loading
from dsync.base.job import Job, Source
from dsync.protocol.planning.effort import Effort
from dsync.protocol.planning.risk import FIRST_FAILURE
from dsync.protocol.planning.treatments import treat
from dsync.protocol.sender.advice import LEAST_SAVING_BYTES, Overload
from dsync.protocol.sender.closing import close
from dsync.protocol.sender.coverage import Coverage
from dsync.protocol.sender.delta_writer import Answered
from dsync.protocol.sender.findings import Findings, study
from dsync.protocol.sender.opening import choose_course, leave_open
from dsync.protocol.sender.parts import Matched
from dsync.protocol.sender.survey import Survey
from dsync.protocol.windows import read_window, split
from dsync.wire import limits
from dsync.wire.gaps import Treatment
from dsync.wire.layout import ClosedWindow, Exchange, TwinWindow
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
        self._effort = Effort(job.level, new.size)
        self._spelled: list[_Spelled] = []
        """Some of them, evenly spread."""
        self._literal_bytes = 0

    @cached_property
    def _findings(self) -> Findings:
        """Only once the whole file is scanned. If passes are left, that is in the only lap."""
        return study(self._probes, self._head, self._survey, self._new, self._job)

    def __iter__(self) -> Iterator[Answered]:
        step, count = 1, 0
        for lap in self._survey.laps():
            findings = self._findings if self._head.passes_left else None
            for answers, spelled in self._job.map(
                partial(self._answer, findings), self._parts(lap)
            ):
                yield from answers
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

    def _parts(self, lap: range) -> Iterator[Matched]:
        """Format 1 has no twin windows, so the only window of a file is halved in their place."""
        head, top = self._head, self._survey.top
        may_halve = len(top.windows) == 1 and head.version < TwinWindow.SINCE
        for matched in map(self._survey.matched, lap):
            if (
                may_halve
                and not head.passes_left
                and self._effort.wants_two_cores(
                    matched.gaps, read_window(self._new, *top.windows[0])
                )
            ):
                yield (first := matched.first_of(2))
                matched = matched.between(first.end_bytes, matched.end_bytes)
            yield matched

    def _answer(
        self, findings: Findings | None, part: Matched
    ) -> tuple[list[Answered], _Spelled | None]:
        start, size, pieces, _, symbol_bits, _ = part
        failure = FIRST_FAILURE / len(self._survey.top.windows)
        window = read_window(self._new, start, size)
        answers = answer_part(part, window, self._head, self._effort, findings, failure)
        record = answers[0].record
        if findings or not (isinstance(record, ClosedWindow) and record.literals):
            return answers, None
        changed_bits = spans.total(answers[0].changed)
        literal_bytes = record.parts()["recovery_hints"] * spans.total(part.gaps) // changed_bits
        spelled = _Spelled(literal_bytes, start, size, pieces, symbol_bits)
        return answers, spelled if literal_bytes else None


def answer_part(
    part: Matched,
    window: U8,
    head: Exchange,
    effort: Effort,
    findings: Findings | None,
    failure: float,
) -> list[Answered]:
    """Close it, or leave it open if there are `findings` and they say that another pass pays.

    `failure` is the chance that its parity may be too little.
    """
    start, size, pieces, doubt, symbol_bits, grid_bits = part
    coverage = Coverage(
        window=window,
        size_bytes=size,
        effort=effort,
        pieces=encode_pieces(pieces, grid_bits),
        gaps=part.gaps,
        doubt=doubt,
    )
    if findings and (outlook := findings.outlook(start, size, pieces, symbol_bits)):
        course, symbol_bits = choose_course(coverage, outlook, head), outlook.evidence.symbol_bits
        if dense := _answer_densely(coverage, start, course.plan.cost_bytes, findings, head):
            return dense
        guide = findings.guide(start, size, symbol_bits)
        if answered := leave_open(coverage, course, symbol_bits, head, guide):
            return [answered]
    return [close(coverage, head, failure)]


def _answer_densely(
    coverage: Coverage, start: int, usual_bytes: float, findings: Findings, head: Exchange
) -> list[Answered]:
    """By the paper's own protocol, where that is cheaper. Otherwise nothing."""
    reading, effort = findings.reading, coverage.effort
    at_random = reading.slips or (reading.flips and not (reading.clustered or reading.shifted))
    if not at_random or reading.scattered or effort.file_bytes > limits.MOST_DENSE_BYTES:
        return []
    with loading:
        from dsync.protocol.planning import dense_choice
        from dsync.protocol.sender import dense_answer

    parts = [
        dense_choice.DensePart(at, length, findings.guide(start + at, length))
        for at, length in split(coverage.size_bytes, limits.DENSE_WINDOW_BYTES)
    ]
    usual_bytes -= effort.work_bytes(dense_choice.seconds(reading, coverage.size_bytes, head))
    if not dense_choice.pays(reading, parts, usual_bytes, len(coverage.pieces), head):
        return []
    return [dense_answer.opening(coverage.window, part, reading, head) for part in parts]
