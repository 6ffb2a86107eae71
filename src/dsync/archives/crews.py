"""Threads and scratch space for work that nests, and that stops when its caller does."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from threading import Condition, get_ident
from typing import Generic, TypeVar

from dsync.base.job import Job, Source
from dsync.base.origin import NO_ORIGIN
from dsync.base.workers import Task, Workers

Item = TypeVar("Item")
Value = TypeVar("Value")

BATCH_BYTES = 256 << 10
"""Smaller members share a task."""
ITEM_BYTES = 256
"""What a member counts for besides its size."""

_TICK_SECONDS = 0.05
# A batch of more members has such tiny ones that threads would only contend for the interpreter.
_MOST_SHARED_MEMBERS = 200


class _Dismissed(Exception):
    """Ends work whose result nobody waits for."""


class Chore(Generic[Value]):
    """Work that whoever needs it does itself, unless a worker has begun.

    So a worker may wait for chores of its own, however few threads there are.
    """

    def __init__(self, work: Callable[[], Value], workers: Workers, tick: Callable[[], None]):
        self._task, self._tick = Task(work), tick
        self._offer = workers.start(partial(_run_elsewhere, self._task, get_ident()))

    @property
    def is_done(self) -> bool:
        return self._task.done.is_set()

    def result(self) -> Value:
        self._offer.drop()
        self._task.run()
        while not self._task.done.wait(_TICK_SECONDS):
            self._tick()
        return self._task.result()


def _run_elsewhere(task: Task[Value], starter: int) -> None:
    """Not at once on the starter's thread, which may have yet to supply the work's input."""
    if get_ident() != starter:
        task.run()


class Crew:
    """It belongs to the thread that made it, which alone reports progress. Always `close` it."""

    def __init__(self, job: Job, stage: str, total_bytes: int = 0) -> None:
        self.job, self.done_bytes, self.total_bytes = job, 0, total_bytes
        self.in_flight = 2 * job.threads + 1
        self._stage, self._owner = stage, get_ident()
        self._workers = Workers(job.threads if job.threads > 1 else 0)
        self._next_report = 0.0
        self._is_closed = self._has_finished = False

    def tick(self) -> None:
        """Call it often from any thread. It raises if the work is to stop."""
        if self._has_finished:
            return
        if self._is_closed:
            raise _Dismissed
        if get_ident() == self._owner and (now := time.monotonic()) >= self._next_report:
            self._next_report = now + _TICK_SECONDS
            done_bytes = max(min(self.done_bytes, self.total_bytes - 1), 0)
            self.job.progress(self._stage, done_bytes, self.total_bytes)

    def start(self, work: Callable[[], Value], members: int) -> Chore[Value]:
        """Offer the work on a batch of so many members to the workers, if that can save time."""
        is_shared = 0 < members <= _MOST_SHARED_MEMBERS
        return Chore(work, self._workers if is_shared else Workers(0), self.tick)

    def in_batches(
        self, work: Callable[[list[Item]], list[Value]], items: Iterable[tuple[Item, int]]
    ) -> Iterator[Value]:
        """Results in order. Each item comes with its size, and only those decide the batches."""
        pending: deque[Chore[list[Value]]] = deque()
        batch, batch_bytes = list[Item](), 0
        for item, size in items:
            batch.append(item)
            batch_bytes += size + ITEM_BYTES
            if batch_bytes >= BATCH_BYTES:
                pending.append(self.start(partial(work, batch), len(batch)))
                batch, batch_bytes = [], 0
                if len(pending) == self.in_flight:
                    yield from pending.popleft().result()
        last = work(batch)
        while pending:
            yield from pending.popleft().result()
        yield from last

    def finish(self) -> None:
        """All work is done, and what it made may be read from now on."""
        self._has_finished = True
        self.job.progress(self._stage, self.total_bytes, self.total_bytes)

    def close(self) -> None:
        self._is_closed = True
        self._workers.close()


class WatchedSource:
    """A source whose reads are a crew's progress."""

    def __init__(self, source: Source, crew: Crew) -> None:
        self.name, self.size, self.origin = source.name, source.size, source.origin
        self.confirm_unchanged, self.release = source.confirm_unchanged, source.release
        self._source, self._crew = source, crew

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        self._crew.tick()
        self._source.read_into(offset, buffer)
        self._crew.done_bytes += len(buffer)


class SharedScratch:
    """Scratch space for all threads of a crew. A read waits until its bytes are there."""

    origin = NO_ORIGIN

    def __init__(self, crew: Crew) -> None:
        self._crew, self._scratch, self._growing = crew, crew.job.scratch(), Condition()
        self.name, self.size = self._scratch.name, 0
        self._is_closed = self._is_sealed = False

    def append(self, data: bytes | memoryview, /) -> int:
        """Returns where the data starts."""
        self._crew.tick()
        with self._growing:
            if self._is_closed:
                raise _Dismissed
            self._scratch.append(data)
            start, self.size = self.size, self._scratch.size
            self._growing.notify_all()
        return start

    def seal(self) -> None:
        """Nothing more will be added, so readers need not take turns."""
        self._is_sealed = True

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        if self._is_sealed:
            self._scratch.read_into(offset, buffer)
            return
        self._crew.tick()
        with self._growing:
            self._growing.wait_for(lambda: self._is_closed or offset + len(buffer) <= self.size)
            if self._is_closed:
                raise _Dismissed
            self._scratch.read_into(offset, buffer)

    def confirm_unchanged(self) -> None:
        pass

    def release(self, end: int, /) -> None:
        pass

    def close(self) -> None:
        with self._growing:
            self._is_closed = True
            self._scratch.close()
            self._growing.notify_all()
