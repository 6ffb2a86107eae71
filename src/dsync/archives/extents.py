"""A stretch of a source."""

from typing import NamedTuple

from dsync.base.job import Source, Write, read_bytes, read_parts

_PART_BYTES = 1 << 20


class Extent(NamedTuple):
    source: Source
    start: int
    size: int

    @classmethod
    def all_of(cls, source: Source) -> "Extent":
        return cls(source, 0, source.size)

    def part(self, at: int, size: int) -> "Extent":
        return Extent(self.source, self.start + at, size)

    def read(self, at: int, most_bytes: int) -> bytes:
        """Fewer bytes if it ends before."""
        size = min(most_bytes, self.size - at)
        return read_bytes(self.source, self.start + at, size) if size > 0 else b""

    def copy_to(self, write: Write) -> None:
        buffer = memoryview(bytearray(min(self.size, _PART_BYTES)))
        for part in read_parts(self.source, self.start, self.start + self.size, buffer):
            write(part)


class ExtentReader:
    """Reads an extent from its start, for fields too small to be worth a call each."""

    def __init__(self, extent: Extent, ahead_bytes: int = 64 << 10) -> None:
        self._extent, self._ahead_bytes, self.at = extent, ahead_bytes, 0
        self._held, self._held_at = b"", 0

    @property
    def left(self) -> int:
        return self._extent.size - self.at

    def take(self, count: int) -> bytes:
        """Fewer bytes if it ends before."""
        if not 0 <= self.at - self._held_at <= len(self._held) - count:
            self._held = self._extent.read(self.at, max(count, self._ahead_bytes))
            self._held_at = self.at
        data = self._held[self.at - self._held_at : self.at - self._held_at + count]
        self.at += len(data)
        return data

    def take_at(self, at: int, count: int) -> bytes:
        self.at = at
        return self.take(count)

    def skip(self, count: int) -> Extent:
        self.at += count
        return self._extent.part(self.at - count, count)
