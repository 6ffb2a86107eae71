"""A source that is put together from bytes, and from stretches of others that it does not copy."""

from bisect import bisect_right

from dsync.archives.crews import SharedScratch
from dsync.archives.extents import Extent
from dsync.base.errors import FileError
from dsync.base.origin import NO_ORIGIN

# Less is copied, and more is referred to. So memory holds one reference for about this much.
_SMALL_BYTES = 256 << 10


class Splice:
    """One thread builds it. Once it is `settled`, any may read it."""

    name, origin = "a temporary file", NO_ORIGIN

    def __init__(self, scratch: SharedScratch) -> None:
        self._scratch, self.size = scratch, 0
        self._starts: list[int] = []
        self._parts: list[Extent] = []
        self._tail = bytearray()

    def append(self, data: bytes | memoryview, /) -> None:
        size = memoryview(data).nbytes
        if size >= _SMALL_BYTES:
            self.extend(Extent(self._scratch, self._scratch.append(data), size))
            return
        self._tail += data
        self.size += size
        if len(self._tail) >= _SMALL_BYTES:
            self._store_tail()

    def extend(self, extent: Extent) -> None:
        if extent.size >= _SMALL_BYTES:
            self._store_tail()
            self._starts.append(self.size)
            self._parts.append(extent)
            self.size += extent.size
        elif extent.size:
            self.append(extent.read(0, extent.size))

    def settled(self) -> Extent:
        """All of it. If that is enough to be referred to, none of it stays in memory."""
        if self.size >= _SMALL_BYTES:
            self._store_tail()
        return Extent(self, 0, self.size)

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        if offset + len(buffer) > self.size:
            raise FileError(f"{self.name} ends before byte {offset + len(buffer):,}")
        tail_at = self.size - len(self._tail)
        while buffer and offset < tail_at:
            at = bisect_right(self._starts, offset) - 1
            (source, start, size), within = self._parts[at], offset - self._starts[at]
            part, buffer = buffer[: size - within], buffer[size - within :]
            source.read_into(start + within, part)
            offset += len(part)
        if buffer:
            buffer[:] = self._tail[offset - tail_at : offset - tail_at + len(buffer)]

    def confirm_unchanged(self) -> None:
        pass

    def release(self, end: int, /) -> None:
        pass

    def _store_tail(self) -> None:
        if size := len(self._tail):
            start = self._scratch.append(memoryview(self._tail))
            self._starts.append(self.size - size)
            self._parts.append(Extent(self._scratch, start, size))
            self._tail = bytearray()
