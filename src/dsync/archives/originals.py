"""What the receiver has already in its real bytes, and so need not compress again."""

from array import array
from collections.abc import Sequence
from contextlib import suppress

from dsync.archives.extents import Extent
from dsync.base.errors import Malformed
from dsync.base.job import Source
from dsync.wire.limits import ARCHIVE_DIGEST_BYTES


class Unequal(Exception):
    pass


class Comparison:
    """Takes bytes, and raises Unequal unless they go on as those of an extent do."""

    def __init__(self, expected: Extent) -> None:
        self._expected, self._at = expected, 0

    def write(self, data: bytes | memoryview, /) -> None:
        given = bytes(data)
        if given != self._expected.read(self._at, len(given)):
            raise Unequal
        self._at += len(given)

    @property
    def is_complete(self) -> bool:
        return self._at == self._expected.size


class Originals:
    """An old side's outermost archives, and the streams that lie in its real bytes.

    They are numbered in that order.
    """

    def __init__(self, real: Source, archives: Sequence[int] = (), streams: Sequence[int] = ()):
        """An archive has two numbers, its start and size. A stream has its CRC as a third."""
        self.real, self.archives, self.streams = real, archives, streams

    def extent(self, number: int, *, is_archive: bool) -> Extent:
        row, table, width = number, self.archives, 2
        if not is_archive:
            row, table, width = number - len(self.archives) // 2, self.streams, 3
        if not 0 <= row < len(table) // width:
            raise Malformed("it copies an archive or a stream that the old file does not have")
        return Extent(self.real, table[width * row], table[width * row + 1])


class Likenesses:
    """Finds the original of a new archive by its digest, and that of a stream by its bytes."""

    def __init__(self, digests: bytes, originals: Originals | None) -> None:
        size = ARCHIVE_DIGEST_BYTES
        self._digests = [digests[at : at + size] for at in range(0, len(digests), size)]
        streams = originals.streams if originals else array("q")
        self._keys = list(map(_key, streams[1::3], streams[2::3]))
        self._originals = originals
        self._first_stream = len(originals.archives) // 2 if originals else 0
        self._archives = {digest: number for number, digest in enumerate(self._digests)}
        self._streams = {key: row for row, key in enumerate(self._keys)}

    @property
    def has_archives(self) -> bool:
        return bool(self._archives)

    def archive(self, digest: bytes, expected: int) -> int | None:
        """Of several, the `expected` number is taken, since it costs nothing to name."""
        is_expected = self._digests[expected : expected + 1] == [digest]
        return expected if is_expected else self._archives.get(digest)

    def stream(self, packed: Extent, crc: int, expected: int) -> int | None:
        key, row = _key(packed.size, crc), expected - self._first_stream
        if not self._originals or key not in self._streams:
            return None
        is_expected = 0 <= row < len(self._keys) and self._keys[row] == key
        number = expected if is_expected else self._first_stream + self._streams[key]
        with suppress(Unequal):
            packed.copy_to(Comparison(self._originals.extent(number, is_archive=False)).write)
            return number
        return None


def _key(size: int, crc: int) -> int:
    return size << 32 | crc
