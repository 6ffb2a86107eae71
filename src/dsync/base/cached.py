"""A source that keeps what was read last, so that the rounds of a sync need not read it again."""

import mmap
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Lock

from dsync.base.job import Source

WHOLE_BYTES = 96 << 20
"""A file up to this size is kept whole, and so read once."""
RECENT_BYTES = 72 << 20
"""Of a larger one, this much is kept."""

_CHUNK_BYTES = 256 << 10
_LOCKS = 16


class Cached:
    """Of a large file, a chunk is kept only once half of its size has been asked of it lately.

    So small reads that are scattered over the whole file cost no more than without a cache.
    """

    def __init__(self, source: Source) -> None:
        self.name, self.size, self.origin = source.name, source.size, source.origin
        self.confirm_unchanged, self.release = source.confirm_unchanged, source.release
        self.glance: Callable[[], None] = getattr(source, "glance", source.confirm_unchanged)
        """Raise for a change that shows without reading. To confirm a grown file reads it again."""
        self.is_whole = source.size <= WHOLE_BYTES
        self.is_keeping = True
        """If not, nothing is added. Fresh memory takes longer to fill than a page cache to read."""
        self.read_bytes = 0
        """Of the source itself."""
        self._source, self._sweeping = source, False
        self._most_chunks = -(-(source.size if self.is_whole else RECENT_BYTES) // _CHUNK_BYTES)
        store = _memory(self._most_chunks * _CHUNK_BYTES)
        starts = range(0, self._most_chunks * _CHUNK_BYTES, _CHUNK_BYTES)
        self._free = [store[start : start + _CHUNK_BYTES] for start in reversed(starts)]
        self._chunks: OrderedDict[int, memoryview] = OrderedDict()
        self._asked_bytes: OrderedDict[int, int] = OrderedDict()
        self._tables = Lock()
        self._loading = [Lock() for _ in range(_LOCKS)]

    @contextmanager
    def sweeping(self) -> Iterator[None]:
        """Meanwhile nothing is pushed out, so a read of the whole file leaves its start here."""
        before, self._sweeping = self._sweeping, True
        try:
            yield
        finally:
            self._sweeping = before

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        if offset + len(buffer) > self.size:
            self._source.read_into(offset, buffer)  # For its error.
        done = filled = 0
        while done < len(buffer):
            index, start = divmod(offset + done, _CHUNK_BYTES)
            part = buffer[done : done + _CHUNK_BYTES - start]
            if self._copy(index, start, part):
                if filled < done:
                    self._read(offset + filled, buffer[filled:done])
                filled = done + len(part)
            done += len(part)
        if filled < done:
            self._read(offset + filled, buffer[filled:])

    def _read(self, offset: int, buffer: memoryview) -> None:
        self.read_bytes += len(buffer)
        self._source.read_into(offset, buffer)

    def _copy(self, index: int, start: int, part: memoryview) -> bool:
        """Fill the part from its chunk, unless that is neither here nor worth keeping."""
        with self._loading[index % _LOCKS]:
            with self._tables:
                if chunk := self._chunks.get(index):
                    self._chunks.move_to_end(index)
                    part[:] = chunk[start : start + len(part)]
                    return True
                if not self._is_worth_keeping(index, len(part)):
                    return False
                chunk = self._free.pop() if self._free else self._chunks.popitem(last=False)[1]
            self._read(index * _CHUNK_BYTES, chunk[: self.size - index * _CHUNK_BYTES])
            part[:] = chunk[start : start + len(part)]
            with self._tables:
                self._chunks[index] = chunk
            return True

    def _is_worth_keeping(self, index: int, asked_bytes: int) -> bool:
        if not self.is_keeping or (not self._free and (self._sweeping or not self._chunks)):
            return False
        asked_bytes += self._asked_bytes.pop(index, 0)
        if self.is_whole or 2 * asked_bytes >= _CHUNK_BYTES:
            return True
        self._asked_bytes[index] = asked_bytes
        if len(self._asked_bytes) > self._most_chunks:
            self._asked_bytes.popitem(last=False)
        return False


def _memory(size_bytes: int) -> memoryview:
    """In huge pages where there are any. Small ones take as long to supply as to read into."""
    store = mmap.mmap(-1, max(size_bytes, 1), mmap.MAP_PRIVATE)
    with suppress(OSError, AttributeError):
        store.madvise(mmap.MADV_HUGEPAGE)
    return memoryview(store)
