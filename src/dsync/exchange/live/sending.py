"""The sender's loop: answers each part of the new file and each request, at the link's pace."""

import heapq
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from dsync.base.cached import WHOLE_BYTES, Cached
from dsync.base.errors import Malformed
from dsync.base.job import MOST_WINDOWS_IN_FLIGHT, Job, Source
from dsync.base.workers import Task, Workers
from dsync.exchange.live.aims import Aims
from dsync.exchange.live.duplex import (
    HELD_BYTES,
    MOST_HELD_BYTES,
    SPAN_BYTES,
    Duplex,
    blamed,
    opened,
    reported_bytes,
)
from dsync.exchange.live.forecast import Forecast
from dsync.exchange.live.pacing import Pacer, for_workers
from dsync.protocol.sender.delta_writer import Answered
from dsync.protocol.sender.later_answer import answer_request
from dsync.protocol.sender.live_answer import LiveAnswer, PartOrder, at_stake
from dsync.protocol.windows import check_size, read_window
from dsync.wire.gaps import encode_gaps
from dsync.wire.layout import Exchange
from dsync.wire.message import Message
from dsync.wire.parcels import Label, Parcel

# Work is chosen for the link as it is now, so no more is queued than it needs to stay busy: a round
# trip, and these seconds or so many times what an answer takes. Nor less than these bytes, which
# are enough to measure it by.
_BACKLOG_SECONDS = 0.3
_BACKLOG_ANSWERS = 1.5
_FEWEST_BACKLOG_BYTES = 32 << 10
_FIRST_BACKLOG_BYTES = 192 << 10


class _Work(NamedTuple):
    start_bytes: int
    head: Exchange
    gap_bytes: int
    """Of a first answer."""
    began: float
    task: Task[list[Answered]]


@dataclass
class _Sent:
    """A window that the receiver has not written yet."""

    size_bytes: int
    pass_number: int = 0
    held_bytes: int = 0
    is_asked: bool = False


def send(
    new: Cached, digest: bytes, signature: Source, duplex: Duplex, aims: Aims, job: Job
) -> None:
    """Go on until no more requests come. `digest` is the new file's, or empty if not known yet."""
    signed = Message(signature, "signature")
    check_size(new)
    pacer = Pacer(aims, duplex, job.level, new.size)
    with ExitStack() as stack:
        scratch, job = (
            stack.enter_context(closing(job.scratch())),
            stack.enter_context(for_workers(job)),
        )
        cutter, answerers = (
            stack.enter_context(closing(Workers(count, duplex.wake))) for count in (1, job.threads)
        )
        with signed.blamed():
            first = LiveAnswer(
                signed, new, digest, pacer.effort, job, scratch, is_resumable=aims.is_resumable
            )
        orders = first.orders()
        # These would tie the loop into cycles, which keep its cache and the scan's threads.
        stack.callback(setattr, pacer, "ahead_bytes", float)
        stack.callback(first.close)

        def next_order() -> PartOrder:
            with signed.blamed():
                return next(orders)

        lanes = min(job.threads + 1, MOST_WINDOWS_IN_FLIGHT)
        cut = partial(cutter.start, next_order)
        with blamed("handshake", duplex.peer):
            _Sender(new, signed.head, first, cut, answerers, lanes, duplex, aims, pacer).run()


@dataclass
class _Sender:
    _new: Cached
    _signed: Exchange
    _first: LiveAnswer
    _cut: Callable[[], Task[PartOrder]]
    _answerers: Workers
    _lanes: int
    _duplex: Duplex
    _aims: Aims
    _pacer: Pacer

    def __post_init__(self) -> None:
        self._cutting: Task[PartOrder] | None = None
        self._working: deque[_Work] = deque()
        self._sent: dict[int, _Sent] = {}
        """By their starts, in order."""
        self._batch: list[tuple[int, int, Parcel]] = []
        """Requests that more will follow: their starts, their sizes and themselves."""
        self._requests: list[tuple[int, int, Parcel]] = []
        """A heap of those that may be answered."""
        self._held_bytes = self._request_bytes = self._posted_bytes = 0
        self._answer_seconds = 0.0
        self._has_told_unused = False
        self._forecast = Forecast()
        self._pacer.ahead_bytes = self._ahead_bytes

    def run(self) -> None:
        self._start_work()
        while (parcels := self._duplex.wait()) is not None:
            self._forget_written()
            for data in parcels:
                self._accept(data)
            self._start_work()
            while self._working and self._working[0].task.done.is_set():
                self._finish(self._working.popleft())
                self._start_work()

    @property
    def _is_batching(self) -> bool:
        """Whether the receiver should take windows together, to follow moves between them."""
        return not self._aims.times_rounds or self._first.is_scattered

    def _forget_written(self) -> None:
        written_bytes = self._duplex.standing.written_bytes
        while self._sent and (start := next(iter(self._sent))) < written_bytes:
            if self._sent[start].is_asked:
                raise Malformed("it asks for a window that it has written")
            self._held_bytes -= self._sent.pop(start).held_bytes
            self._new.release(start)

    def _accept(self, data: bytes) -> None:
        parcel = opened(data, "handshake", self._signed.version, self._duplex.peer)
        label, sent = parcel.label, self._sent.get(parcel.label.start_bytes)
        asked = parcel.record.size_bytes, label.pass_number - 1
        if not sent or sent.is_asked or (sent.size_bytes, sent.pass_number) != asked:
            raise Malformed("it asks for a window that awaits no request")
        sent.is_asked = True
        self._request_bytes += len(data)
        if self._request_bytes > MOST_HELD_BYTES:
            raise Malformed("its requests are over the limit in size")
        self._batch.append((label.start_bytes, len(data), parcel))
        while self._batch and not label.more:
            heapq.heappush(self._requests, self._batch.pop())

    def _start_work(self) -> None:
        """Requests come first, and the earliest of them, since the receiver writes in order."""
        if self._cutting and self._cutting.done.is_set():
            order, self._cutting = self._cutting.result(), None
            self._start(order.part.start_bytes, order.head, order.part.gap_bytes, order.answer)
        while len(self._working) + bool(self._cutting) < self._lanes and self._has_room_on_link():
            if self._requests and self._may_answer(self._requests[0][0]):
                start, size, parcel = heapq.heappop(self._requests)
                self._request_bytes -= size
                head = parcel.label.head(self._signed)
                self._start(start, head, 0, partial(self._answer, parcel, head))
            elif not self._cutting and self._may_open(self._first.done_bytes):
                self._cutting = self._cut()
            else:
                break

    def _start(
        self, start: int, head: Exchange, gap_bytes: int, work: Callable[[], list[Answered]]
    ) -> None:
        began = time.monotonic()
        self._working.append(_Work(start, head, gap_bytes, began, self._answerers.start(work)))

    def _answer(self, parcel: Parcel, head: Exchange) -> list[Answered]:
        window = read_window(self._new, parcel.label.start_bytes, parcel.record.size_bytes)
        return [answer_request(window, parcel.record, head, self._pacer.effort())]

    def _has_room_on_link(self) -> bool:
        if self._is_batching and not self._aims.times_literals:
            return self._duplex.backlog_bytes < HELD_BYTES
        pace = self._pacer.pace()
        seconds = pace.round_trip + max(_BACKLOG_SECONDS, _BACKLOG_ANSWERS * self._answer_seconds)
        most_bytes = pace.rate * seconds if pace.is_measured else _FIRST_BACKLOG_BYTES
        return self._duplex.backlog_bytes < max(most_bytes, _FEWEST_BACKLOG_BYTES)

    def _may_answer(self, start_bytes: int) -> bool:
        """The window that is next to be written always may be answered, or nothing would move."""
        is_next = start_bytes <= self._duplex.standing.written_bytes + reported_bytes(self._aims)
        most_bytes = at_stake(self._posted_bytes) if self._aims.is_resumable else HELD_BYTES
        return is_next or self._held_bytes < min(most_bytes, HELD_BYTES)

    def _may_open(self, start_bytes: int) -> bool:
        # Among moves, the fewest bytes need all windows in one batch, at the price of more reads.
        is_boundless = self._new.is_whole or (
            self._first.is_scattered and not (self._aims.times_literals or self._aims.times_rounds)
        )
        is_near = start_bytes < self._duplex.standing.written_bytes + SPAN_BYTES
        return (
            start_bytes < self._new.size
            and (is_boundless or is_near)
            and self._may_answer(start_bytes)
        )

    def _finish(self, work: _Work) -> None:
        answers, start = work.task.result(), work.start_bytes
        self._answer_seconds = (self._answer_seconds + time.monotonic() - work.began) / 2
        self._new.glance()
        self._forecast.answered_gap_bytes += work.gap_bytes
        # So that it is known whether more will follow.
        self._start_work()
        for answered in answers:
            more = answered is not answers[-1] or bool(self._working or self._cutting)
            self._post(start, work.head, answered, more and self._is_batching)
            start += len(answered.window)

    def _post(self, start: int, head: Exchange, answered: Answered, more: bool) -> None:
        assert answered.record
        size, is_first = answered.record.size_bytes, head.pass_number == 1
        label = Label(
            start_bytes=start, pass_number=head.pass_number, passes=head.passes, more=int(more)
        )
        is_whole = self._new.is_whole and self._signed.old_size <= WHOLE_BYTES
        if is_first and start + size == self._new.size:
            # The receiver commits only what has this digest, so no later read needs a proof.
            self._new.confirm_unchanged()
            label = replace(label, digest=self._first.digest)
        unused = self._first.unused
        if unused is not None and not (self._has_told_unused or is_whole):
            # The receiver cannot wait for all windows, to see what they leave.
            label = replace(label, unused=encode_gaps(unused, unit=8))
            self._has_told_unused = True
        data = Parcel(label, answered.record).pack()
        sent = self._sent.setdefault(start, _Sent(size))
        sent.pass_number, sent.is_asked = head.pass_number, False
        sent.held_bytes += len(data)
        self._held_bytes += len(data)
        self._posted_bytes += len(data)
        self._forecast.note(start, len(data), answered.later_bytes, is_first)
        standing = self._duplex.standing
        standing.rounds = max(standing.rounds, head.pass_number)
        standing.ahead_bytes = self._ahead_bytes()
        self._duplex.post(data)

    def _ahead_bytes(self) -> float:
        return self._forecast.ahead_bytes(self._first.done_gap_bytes + self._first.gap_bytes_ahead)
