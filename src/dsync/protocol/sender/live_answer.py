"""The sender's first answers on a live link: cut and planned one at a time, at the link's pace.

The scan runs just ahead of the answers. Only once a second pass seems worth its time is the rest of
the file scanned and the probes read, which is called the study.
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from blake3 import blake3

from dsync.base import spans
from dsync.base.arrays import U8, Ranges, rows
from dsync.base.cached import Cached
from dsync.base.job import Job, Scratch
from dsync.protocol.planning.effort import Effort
from dsync.protocol.planning.evidence import quick_ratio
from dsync.protocol.planning.risk import FIRST_FAILURE, LIVE_FAILURE
from dsync.protocol.sender.delta_writer import Answered
from dsync.protocol.sender.findings import Findings, study
from dsync.protocol.sender.first_answer import answer_part
from dsync.protocol.sender.parts import Matched
from dsync.protocol.sender.survey import Survey
from dsync.protocol.windows import read_window
from dsync.wire import limits
from dsync.wire.layout import Exchange, SignatureTail
from dsync.wire.message import Message

# Where time counts, a small file is scanned in a few windows, so that both cores work and the
# first part leaves early. Larger ones would only take more memory.
_TIMED_WINDOWS = 4
_TIMED_WINDOW_BYTES = range(2 << 20, (8 << 20) + 1)
_BLOCKS_A_WINDOW = 32
_MOST_UNUSED = limits.MOST_GAPS
_LEAST_STAKE_BYTES = 512 << 10


def at_stake(sent_bytes: int) -> int:
    """How much a link may lose if it drops now. One that has held long will likely hold longer."""
    return max(_LEAST_STAKE_BYTES, sent_bytes // 4)


class PartOrder(NamedTuple):
    """One part, with all that its answer needs. Any thread may carry it out."""

    part: Matched
    window: U8
    head: Exchange
    effort: Effort
    findings: Findings | None
    failure: float

    def answer(self) -> list[Answered]:
        return answer_part(*self)


class LiveAnswer:
    """One thread at a time takes `orders`. Any may read the attributes."""

    def __init__(
        self,
        signature: Message,
        new: Cached,
        digest: bytes,
        effort: Callable[[], Effort],
        job: Job,
        scratch: Scratch,
        *,
        is_resumable: bool = False,
    ) -> None:
        """`digest` is empty if it is not known yet. `effort` gives that of the moment.

        A receiver can keep only whole parts, so those of a sync that `is_resumable` start small.
        """
        self._is_resumable = is_resumable
        self._head, self._probes = signature.head, signature.tail(SignatureTail).probes
        self._new, self._effort, self._job = new, effort, job
        self._is_timed = bool(effort().rounds_pace)
        window_bytes = _window_bytes(new.size, signature, effort())
        self._survey = Survey(signature, self._head, new, job, scratch, window_bytes)
        self._scan = self._survey.top.scanning(job)
        self._findings: Findings | None = None
        self.digest = digest
        """Known by the time of the last order."""
        self.done_bytes = self.done_gap_bytes = 0
        """Of the parts that have been ordered."""
        self.unused: Ranges | None = None
        """After the study, the old file's blocks that were found nowhere."""

    @property
    def is_scattered(self) -> bool:
        return bool(self._findings and self._findings.reading.scattered)

    @property
    def gap_bytes_ahead(self) -> float:
        """In what has not been ordered yet. The rest is taken to be like what has been scanned."""
        top, size = self._survey.top, self._new.size
        if not top.scanned:
            return size - self.done_bytes
        unscanned = size - sum(top.windows[len(top.scanned) - 1])
        share = top.uncovered_bits / 8 / (size - unscanned)
        growth = size - self._head.old_size - top.uncovered_bits / 8
        guessed = min(max(share * unscanned, growth), unscanned)
        return max(top.uncovered_bits / 8 + guessed - self.done_gap_bytes, 0)

    def orders(self) -> Iterator[PartOrder]:
        digest = None if self.digest else blake3()
        # Until the study, only a large file is worth keeping, from its scan to its answers.
        new, has_scan = self._new, bool(self._survey.groups)
        new.is_keeping = has_scan and not (self._is_timed and new.is_whole)
        # The laps of a single pass are too long for what was read last to be of use.
        with nullcontext() if self._head.passes_left else new.sweeping():
            for order in self._timed_orders() if self._is_timed else self._thrifty_orders():
                part = order.part
                if digest:
                    digest.update(order.window[: part.size_bytes].data)
                    self.digest = digest.digest() if part.end_bytes == self._new.size else b""
                self.done_bytes = part.end_bytes
                self.done_gap_bytes += part.gap_bytes
                yield order

    def close(self) -> None:
        """End the scan's threads. If another thread is in it, they end when that lets go of it."""
        with suppress(ValueError):
            self._scan.close()

    def _thrifty_orders(self) -> Iterator[PartOrder]:
        """Just the windows that a delta would have."""
        survey = self._survey
        failure = FIRST_FAILURE / len(survey.top.windows)
        if self._head.passes_left:
            self._study()
        for lap in [range(len(survey.top.windows))] if self._findings else survey.laps():
            for index in lap:
                matched = survey.matched(index)
                while self.done_bytes < matched.end_bytes:
                    part = self._within_stake(matched)
                    window = read_window(self._new, part.start_bytes, part.size_bytes)
                    effort = self._effort()
                    yield PartOrder(part, window, self._head, effort, self._findings, failure)

    def _within_stake(self, matched: Matched) -> Matched:
        """What is left of a window, or as much of that as may go in one part."""
        if self.done_bytes > matched.start_bytes:
            matched = matched.between(self.done_bytes, matched.end_bytes)
        if not self._is_resumable:
            return matched
        return matched.first_of(2 * matched.gap_bytes // at_stake(self.done_gap_bytes))

    def _timed_orders(self) -> Iterator[PartOrder]:
        top = self._survey.top
        for index, (start, size) in enumerate(top.windows):
            while self._survey.groups and len(top.scanned) <= index:
                next(self._scan)
            matched = self._survey.matched(index)
            while self.done_bytes < start + size:
                order, hope = self._next_order(matched)
                if not self._findings and self._is_worth_study(order, hope):
                    self._study()
                    matched = self._survey.matched(index)
                    order, hope = self._next_order(matched)
                yield order._replace(findings=self._findings) if hope > 0 else order

    def _next_order(self, matched: Matched) -> tuple[PartOrder, float]:
        """For closing the next part of a window, and the bytes that a second pass might save."""
        effort, part = self._effort(), matched.between(self.done_bytes, matched.end_bytes)
        pace = effort.rounds_pace
        assert pace
        if effort.literals_pace:
            part = part.first_of(round(part.gap_bytes / pace.part_bytes))
        part = self._within_stake(part)
        window, hope = read_window(self._new, part.start_bytes, part.size_bytes), 0.0
        hope_at = partial(pace.hope_bytes, part.size_bytes, part.gap_bytes, part.is_in_place)
        if self._survey.groups and hope_at(ratio=1) > 0:
            hope = hope_at(ratio=quick_ratio(window, part.gaps))
        head = replace(self._head, passes=pace.passes(self._head.passes))
        return PartOrder(part, window, head, effort, None, LIVE_FAILURE), hope

    def _is_worth_study(self, order: PartOrder, hope_bytes: float) -> bool:
        pace, gap_bytes = order.effort.rounds_pace, max(order.part.gap_bytes, 1)
        assert pace
        return pace.is_worth_study(hope_bytes * max(self.gap_bytes_ahead / gap_bytes, 1))

    def _study(self) -> None:
        survey, top = self._survey, self._survey.top
        self._new.is_keeping = bool(survey.groups)
        with self._new.sweeping():
            for _ in self._scan if survey.groups else ():
                pass
            for _ in survey.laps():
                pass
            findings = study(self._probes, self._head, survey, self._new, self._job)
        starts = top.missing() * top.block_bits
        blocks = spans.union(rows(starts, starts + top.block_bits))
        self.unused = spans.intersect(blocks, spans.span(0, 8 * self._head.old_size))[:_MOST_UNUSED]
        self._findings = findings


def _window_bytes(new_size: int, signature: Message, effort: Effort) -> int | None:
    """For the scan. None leaves it as in a delta."""
    if not (effort.rounds_pace and effort.literals_pace):
        return None
    sizes = _TIMED_WINDOW_BYTES
    wanted = min(max(-(-new_size // _TIMED_WINDOWS), sizes[0]), sizes[-1])
    least = _BLOCKS_A_WINDOW * (signature.summary.block_size or 0)
    return min(max(wanted, least), limits.WINDOW_BYTES)
