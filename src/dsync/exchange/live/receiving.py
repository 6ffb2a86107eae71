"""The receiver's loop: works on each window as its parcel comes, and writes them in order."""

import heapq
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from blake3 import blake3

from dsync.base import spans
from dsync.base.cached import Cached
from dsync.base.errors import DsyncError, Malformed
from dsync.base.job import MOST_WINDOWS_IN_FLIGHT, Job, Write
from dsync.base.workers import Task, Value, Workers
from dsync.exchange.live.aims import Aims
from dsync.exchange.live.duplex import MOST_HELD_BYTES, Duplex, blamed, opened
from dsync.exchange.live.pacing import Pacer, for_workers
from dsync.protocol.receiver.estimate import Finished
from dsync.protocol.receiver.live_rounds import LiveRounds, Stepped
from dsync.protocol.receiver.rebuild import WindowTask
from dsync.wire import layout, limits
from dsync.wire.parcels import Label, Parcel

_BUILT_BYTES = 32 << 20
"""Of finished windows that wait for an earlier one. Any more wait as their records."""


@dataclass
class _Slot:
    """A window that is not written yet."""

    task: WindowTask
    head: layout.Exchange
    size_bytes: int
    is_asked: bool = False
    built: Finished | None = None

    @property
    def held_bytes(self) -> int:
        return sum(
            record.parts().total() for record in (self.task.kept, self.task.answer) if record
        )


class _Running(NamedTuple):
    task: Task[Any]
    then: Callable[[Any], None]
    lanes: int


def receive(
    old: Cached,
    signed: layout.Exchange,
    new_size: int,
    write: Write,
    duplex: Duplex,
    aims: Aims,
    job: Job,
) -> None:
    """Write the whole new file, or raise. Its BLAKE3 has matched only once this returns."""
    with ExitStack() as stack:
        job = stack.enter_context(for_workers(job))
        rounds = LiveRounds(old, new_size, Pacer(aims, duplex, job.level, new_size).effort, job)
        workers, writer = (
            stack.enter_context(closing(Workers(count, duplex.wake))) for count in (job.threads, 1)
        )
        lanes = min(job.threads, MOST_WINDOWS_IN_FLIGHT)
        receiver = _Receiver(old, signed, new_size, write, duplex, rounds, workers, writer, lanes)
        stack.callback(receiver.await_writer)
        with blamed("delta", duplex.peer):
            try:
                receiver.run()
            except Malformed:
                # An old file that changed under us explains whatever else goes wrong.
                old.confirm_unchanged()
                raise
            except DsyncError:
                if aims.is_resumable and receiver.is_cut_off:
                    with suppress(DsyncError, Malformed):
                        receiver.write_arrived()
                raise


@dataclass
class _Receiver:
    _old: Cached
    _signed: layout.Exchange
    _new_size: int
    _write: Write
    _duplex: Duplex
    _rounds: LiveRounds
    _workers: Workers
    _writer: Workers
    _lanes: int

    def __post_init__(self) -> None:
        self._slots: dict[int, _Slot] = {}
        """By their starts."""
        self._closed: list[int] = []
        """A heap of the starts of those that need no further pass, unless a repair fails."""
        self._batches: deque[list[_Slot]] = deque([[]])
        """Of those that are left open. The last still grows."""
        self._running: list[_Running] = []
        self._writing: Task[None] | None = None
        self._windows = self._answered_bytes = self._held_bytes = self._built_bytes = 0
        self._hash = blake3()
        self._digest = b"" if self._new_size else self._hash.digest()
        self.is_cut_off = False
        """Whether it was the link that failed."""

    def run(self) -> None:
        while self._duplex.standing.written_bytes < self._new_size:
            self.is_cut_off = True
            parcels = self._duplex.wait()
            self.is_cut_off = False
            if parcels is None:
                raise Malformed("it ends before the file does")
            for data in parcels:
                self._accept(opened(data, "delta", self._signed.version, self._duplex.peer))
            self._advance()
        if self._hash.digest() != self._digest:
            raise Malformed("the rebuilt file does not match its BLAKE3")

    def write_arrived(self) -> None:
        """Write all that needs nothing more from the sender, for the next sync to go on from."""
        self._advance()
        while task := self._writing or (self._running and self._running[0].task):
            task.done.wait()
            self._advance()

    def await_writer(self) -> None:
        """The output may be closed next, and its descriptor go to another file."""
        if self._writing:
            self._writing.done.wait()

    def _advance(self) -> None:
        for running in [each for each in self._running if each.task.done.is_set()]:
            self._running.remove(running)
            running.then(running.task.result())
        self._write_next()
        self._start_work()

    def _accept(self, parcel: Parcel) -> None:
        label, record = parcel
        slot = self._first_slot(parcel) if label.pass_number == 1 else self._asked_slot(parcel)
        slot.head, slot.is_asked = label.head(self._signed), False
        self._assign(slot, slot.task._replace(answer=record))
        self._rounds.note(label, record)
        standing = self._duplex.standing
        standing.rounds = max(standing.rounds, label.pass_number)
        if isinstance(record, layout.ClosedWindow):
            heapq.heappush(self._closed, label.start_bytes)
        else:
            self._batches[-1].append(slot)
        if self._batches[-1] and not label.more:
            self._batches.append([])

    def _first_slot(self, parcel: Parcel) -> _Slot:
        start, size = parcel.label.start_bytes, parcel.record.size_bytes
        if start != self._answered_bytes or start + size > self._new_size:
            raise Malformed("its windows do not cover the file in order")
        self._answered_bytes += size
        self._windows += 1
        if self._windows > self._new_size // limits.MEAN_PART_BYTES + limits.SPARE_RECORDS:
            raise Malformed(f"its windows are over the limit for a file of {self._new_size} bytes")
        self._digest = parcel.label.digest
        return self._slots.setdefault(
            start, _Slot(WindowTask(start, None, None), self._signed, size)
        )

    def _asked_slot(self, parcel: Parcel) -> _Slot:
        (label, record), slot = parcel, self._slots.get(parcel.label.start_bytes)
        if not (
            slot
            and slot.is_asked
            and (slot.size_bytes, slot.head.pass_number + 1)
            == (record.size_bytes, label.pass_number)
            and isinstance(record, layout.Dense) == isinstance(slot.task.kept, layout.Dense)
        ):
            raise Malformed("it answers a window that was not asked for")
        return slot

    def _assign(self, slot: _Slot, task: WindowTask) -> None:
        self._held_bytes -= slot.held_bytes
        slot.task = task
        self._held_bytes += slot.held_bytes
        if self._held_bytes > MOST_HELD_BYTES:
            raise Malformed("its windows that cannot be written yet are over the limit in size")

    def _start_work(self) -> None:
        """The next window to be written comes first, and then requests, which the sender awaits."""
        while sum(running.lanes for running in self._running) < self._lanes:
            is_next = self._closed[:1] == [self._duplex.standing.written_bytes]
            if len(self._batches) > 1 and not is_next:
                slots = sorted(self._batches.popleft(), key=lambda slot: slot.task.start_bytes)
                work = partial(
                    self._rounds.advance, {s.task.start_bytes: (s.task, s.head) for s in slots}
                )
                self._start(work, self._ask, len(slots))
            elif self._closed and (is_next or self._built_bytes < _BUILT_BYTES):
                slot = self._slots[heapq.heappop(self._closed)]
                self._built_bytes += slot.size_bytes
                work_alone = partial(self._rounds.close, slot.task, slot.head)
                self._start(work_alone, partial(self._take_closed, slot), 1)
            else:
                break

    def _start(self, work: Callable[[], Value], then: Callable[[Value], None], lanes: int) -> None:
        self._running.append(_Running(self._workers.start(work), then, lanes))

    def _take_closed(self, slot: _Slot, outcome: Finished | Stepped) -> None:
        if isinstance(outcome, Finished):
            slot.built = outcome
            self._assign(slot, WindowTask(slot.task.start_bytes, None, None))
        else:
            self._built_bytes -= slot.size_bytes
            self._ask([outcome])

    def _ask(self, steps: list[Stepped]) -> None:
        left = sum(bool(step.request) for step in steps)
        for start, request, kept in steps:
            slot = self._slots[start]
            self._assign(slot, WindowTask(start, kept, None))
            if not request:
                heapq.heappush(self._closed, start)
                continue
            if slot.head.pass_number >= limits.MOST_PASS_NUMBER:
                raise Malformed("the exchange does not end")
            slot.is_asked, left = True, left - 1
            label = Label(
                start_bytes=start,
                pass_number=slot.head.pass_number + 1,
                passes=slot.head.passes,
                more=int(left > 0),
            )
            self._duplex.post(Parcel(label, request).pack())

    def _write_next(self) -> None:
        standing = self._duplex.standing
        if self._writing and self._writing.done.is_set():
            task, self._writing = self._writing, None
            task.result()
            size = self._slots.pop(standing.written_bytes).size_bytes
            standing.written_bytes += size
            self._built_bytes -= size
        slot = self._slots.get(standing.written_bytes)
        if slot and slot.built and not self._writing:
            self._writing = self._writer.start(
                partial(self._put, slot.built, standing.written_bytes)
            )

    def _put(self, built: Finished, start_bytes: int) -> None:
        data = built.window[: built.size_bytes].data
        self._hash.update(data)
        self._write(data)
        copied_bytes = int(spans.sources(built.pieces).max(initial=0)) // 8
        self._old.release(min(copied_bytes, start_bytes))
