"""Puts out the bytes of a file in order, while workers compress those that come later."""

from collections import deque
from collections.abc import Callable
from functools import partial
from threading import Lock
from typing import NamedTuple, TypeAlias

from dsync.archives.crews import BATCH_BYTES, ITEM_BYTES, Chore, Crew, SharedScratch
from dsync.archives.extents import Extent
from dsync.base.errors import Malformed
from dsync.base.job import Write

Making: TypeAlias = Callable[[Write], None]


class Scratches:
    """Keeps track of scratch space, so that none outlasts a failure."""

    def __init__(self, crew: Crew) -> None:
        self._crew, self._open = crew, set[SharedScratch]()

    def new(self) -> SharedScratch:
        self._open.add(scratch := SharedScratch(self._crew))
        return scratch

    def free(self, scratch: SharedScratch) -> None:
        self._open.remove(scratch)
        scratch.close()

    def close(self) -> None:
        while self._open:
            self._open.pop().close()


class _Turn(NamedTuple):
    make: Making | None
    """For a worker."""
    take: Callable[[Extent], None]
    """Gets what was made, in its turn and on the caller's thread."""


class _Started(NamedTuple):
    turns: list[_Turn]
    made: SharedScratch
    sizes: Chore[list[int]]
    members: int

    @property
    def is_ready(self) -> bool:
        return not self.members or self.sizes.is_done


class OutputLane:
    """For a file of a known size: the real one, or the contents of a deflate stream in it."""

    def __init__(self, crew: Crew, scratches: Scratches, size: int, write: Write) -> None:
        self._crew, self._scratches, self._size, self._write = crew, scratches, size, write
        self.position = self._made_bytes = self._batch_bytes = 0
        self._counting = Lock()
        self._batch: list[_Turn] = []
        self._started: deque[_Started] = deque()

    def put(self, data: bytes | memoryview, /) -> None:
        """Write at once. This is for an action whose turn it is."""
        self.position += len(data)
        self._require_room(self.position)
        self._crew.tick()
        if data:
            self._write(data)

    def add(self, data: bytes | memoryview, /) -> None:
        if self._batch or self._started:
            self.then(partial(self.put, bytes(data)), len(data))
        else:
            self.put(data)

    def then(self, action: Callable[[], None], held_bytes: int = 0) -> None:
        """Do it when all before it has been put."""
        if self._batch or self._started:
            self._queue(_Turn(None, lambda _: action()), held_bytes)
        else:
            action()

    def make(self, make: Making, take: Callable[[Extent], None], size: int) -> None:
        """With a size of `BATCH_BYTES` or more, the work starts now, and may wait for its input.

        That must be complete before the next call.
        """
        if size >= BATCH_BYTES:
            self._start()
        self._queue(_Turn(make, take), size)

    def finish(self) -> None:
        self._start()
        while self._started:
            self._take_oldest()
        if self.position < self._size:
            raise Malformed("an archive comes out shorter than it says")

    def _require_room(self, size: int) -> None:
        if size > self._size:
            raise Malformed("an archive comes out longer than it says")

    def _queue(self, turn: _Turn, size: int) -> None:
        self._batch.append(turn)
        self._batch_bytes += size + ITEM_BYTES
        if self._batch_bytes >= BATCH_BYTES:
            self._start()

    def _start(self) -> None:
        started = self._started
        while started and (len(started) >= self._crew.in_flight or started[0].is_ready):
            self._take_oldest()
        if turns := self._batch:
            self._batch, self._batch_bytes, made = [], 0, self._scratches.new()
            members = sum(1 for turn in turns if turn.make)
            sizes = self._crew.start(partial(self._work, turns, made), members)
            started.append(_Started(turns, made, sizes, members))

    def _work(self, turns: list[_Turn], made: SharedScratch) -> list[int]:
        def write(data: bytes | memoryview) -> None:
            with self._counting:
                self._made_bytes += len(data)
                self._require_room(self._made_bytes)
            made.append(data)

        sizes = []
        for turn in turns:
            before = made.size
            if turn.make:
                turn.make(write)
            sizes.append(made.size - before)
        return sizes

    def _take_oldest(self) -> None:
        (turns, made, sizes, _), at = self._started.popleft(), 0
        for turn, size in zip(turns, sizes.result(), strict=True):
            turn.take(Extent(made, at, size))
            at += size
        self._scratches.free(made)
