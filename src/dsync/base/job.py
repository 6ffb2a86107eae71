"""What the engine needs from its caller: sources, scratch space, threads and progress."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import field
from functools import partial
from typing import Protocol, TypeAlias, TypeVar

from dsync.base.frozen import Frozen
from dsync.base.machine import usable_threads
from dsync.base.origin import NO_ORIGIN, Origin
from dsync.base.workers import Task, Workers

Item = TypeVar("Item")
Value = TypeVar("Value")

Write: TypeAlias = Callable[[bytes | memoryview], object]
"""Takes all of the bytes, and is done with them when it returns."""

DEFAULT_LEVEL = 5
LEVELS = range(1, 10)

# Each window in flight holds a few buffers of its size, so this bounds memory on any machine.
MOST_WINDOWS_IN_FLIGHT = 4


class Source(Protocol):
    """Bytes that can be read at any offset, from any thread."""

    @property
    def name(self) -> str:
        """What to call it in an error."""

    @property
    def size(self) -> int: ...

    @property
    def origin(self) -> Origin:
        """A wrapper passes it on."""

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        """Fill the whole buffer, or raise FileError."""

    def confirm_unchanged(self) -> None:
        """Raise FileError if the bytes have changed since the source was opened."""

    def release(self, end: int, /) -> None:
        """A hint that the bytes before `end` will hardly be read again."""


class Scratch(Source, Protocol):
    """A source that grows, for what must be kept but need not fit in memory."""

    def append(self, data: bytes | memoryview, /) -> None: ...

    def close(self) -> None: ...


class Memory:
    """A source, or scratch space, in memory."""

    origin = NO_ORIGIN

    def __init__(self, data: bytes = b"", name: str = "<bytes>") -> None:
        self.name = name
        self._data: bytes | bytearray = data or bytearray()

    @property
    def size(self) -> int:
        return len(self._data)

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        buffer[:] = memoryview(self._data)[offset : offset + len(buffer)]

    def confirm_unchanged(self) -> None:
        pass

    def release(self, end: int, /) -> None:
        pass

    def append(self, data: bytes | memoryview, /) -> None:
        self._data += data

    def close(self) -> None:
        self._data = b""


def read_bytes(source: Source, offset: int, size: int) -> bytes:
    buffer = bytearray(size)
    source.read_into(offset, memoryview(buffer))
    return bytes(buffer)


def read_parts(source: Source, start: int, end: int, buffer: memoryview) -> Iterator[memoryview]:
    """Read a stretch through one buffer. Each part is overwritten by the next."""
    while start < end:
        part = buffer[: end - start]
        source.read_into(start, part)
        start += len(part)
        yield part


class Prefix:
    """The first bytes of a source."""

    def __init__(self, source: Source, size: int) -> None:
        self.name, self.size, self.origin = source.name, size, source.origin
        self.read_into, self.release = source.read_into, source.release
        self.confirm_unchanged = source.confirm_unchanged


def image_on(source: Source, size: int) -> Source:
    """The start of a disk that is larger than the image it should hold, or else the source."""
    return Prefix(source, size) if source.origin.kind == "disk" and size < source.size else source


class Job(Frozen):
    """How to run one operation. Only `level` has a bearing on the bytes that it writes."""

    level: int = DEFAULT_LEVEL
    threads: int = field(default_factory=usable_threads)
    progress: Callable[[str, int, int], None] = lambda stage, done_bytes, total_bytes: None
    scratch: Callable[[], Scratch] = Memory

    def map(self, work: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
        """Results in order, from a few items at a time. `items` is read on the calling thread.

        Work runs on other threads. Where there is none to be had, it runs on this one.
        """
        # One item waits in the queue, so that no worker idles while a result is being used.
        in_flight = min(self.threads + 1, MOST_WINDOWS_IN_FLIGHT)
        pending: deque[Task[Value]] = deque()
        with closing(Workers(self.threads)) as workers:
            for item in items:
                pending.append(workers.start(partial(work, item)))
                del item
                if len(pending) == in_flight:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
