"""Cuts a stream of joined files into the files again."""

from collections.abc import Callable, Iterable
from typing import Protocol

from dsync.base.errors import Malformed


class Taker(Protocol):
    """Of one file's bytes."""

    def write(self, data: memoryview, /) -> None: ...

    def end(self) -> None: ...


class Splitter:
    def __init__(self, sizes: Iterable[int], open_taker: Callable[[int], Taker]) -> None:
        """`open_taker` is called with each file's position, in turn."""
        self._sizes, self._open_taker = enumerate(sizes), open_taker
        self._taker: Taker | None = None
        self._left_bytes = 0

    def write(self, data: bytes | memoryview, /) -> None:
        rest = memoryview(data).cast("B")
        while rest:
            taker = self._taker or self._next_with_bytes()
            if not taker:
                raise Malformed("its contents are longer than its files")
            part, rest = rest[: self._left_bytes], rest[self._left_bytes :]
            taker.write(part)
            self._left_bytes -= len(part)
            if not self._left_bytes:
                self._taker = None
                taker.end()

    def end(self) -> None:
        if self._taker or self._next_with_bytes():
            raise Malformed("its contents are shorter than its files")

    def _next_with_bytes(self) -> Taker | None:
        for position, size in self._sizes:
            taker = self._open_taker(position)
            if size:
                self._taker, self._left_bytes = taker, size
                return taker
            taker.end()
        return None
