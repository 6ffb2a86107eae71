"""Takes out of a zip's headers what follows from the rest, so that a change costs one edit.

Otherwise a member that grows changes the offset in every later entry of the directory, and another
level of compression changes every header.
"""

from array import array

from dsync.base.errors import Malformed
from dsync.wire import limits

_PACKED_IN_HEADER, _PACKED_IN_DESCRIPTOR = 18, 8
# From the version that is needed to the size of the contents.
_SHARED_IN_HEADER, _SHARED_IN_ENTRY, _SHARED_BYTES = 4, 6, 22
_SUMS_BYTES = 12
_OFFSET = slice(42, 46)
_WORD = 0xFFFFFFFF


def toggled(header: bytes, descriptor: bytes, packed_bytes: int) -> tuple[bytes, bytes]:
    """With the size of the deflate stream XORed into the field that should hold it."""
    mask = (packed_bytes & _WORD).to_bytes(4, "little")
    if descriptor:
        return header, _xor(descriptor, _PACKED_IN_DESCRIPTOR, mask)
    return _xor(header, _PACKED_IN_HEADER, mask), descriptor


class DirectoryMask:
    """Predicts each central entry from the member of the same number."""

    def __init__(self) -> None:
        self._shared, self._places = bytearray(), array("Q")
        self._row = self._last_offset = 0

    def __len__(self) -> int:
        return len(self._places)

    def add(self, place: int, header: bytes, descriptor: bytes) -> None:
        """Note a member, as it is in the file."""
        if len(self) == limits.MOST_MEMBERS:
            raise Malformed("an archive's members are over the limit in number")
        self._places.append(place)
        self._shared += header[_SHARED_IN_HEADER : _SHARED_IN_HEADER + _SHARED_BYTES]
        if descriptor:
            self._shared[-_SUMS_BYTES:] = descriptor[-_SUMS_BYTES:]

    def hide(self, entry: bytes) -> bytes:
        """Mask the next entry."""
        offset = int.from_bytes(entry[_OFFSET], "little")
        return self._next(entry, offset - self._expected_offset(), offset)

    def reveal(self, entry: bytes) -> bytes:
        """Unmask the next entry."""
        if self._row == len(self):
            raise Malformed("a directory has more entries than its archive has members")
        offset = int.from_bytes(entry[_OFFSET], "little") + self._expected_offset() & _WORD
        return self._next(entry, offset, offset)

    def _expected_offset(self) -> int:
        row = self._row
        return self._last_offset + self._places[row] - self._places[row - 1] if row else 0

    def _next(self, entry: bytes, field: int, offset: int) -> bytes:
        at = self._row * _SHARED_BYTES
        self._row, self._last_offset = self._row + 1, offset
        start = _xor(
            entry[: _OFFSET.start], _SHARED_IN_ENTRY, self._shared[at : at + _SHARED_BYTES]
        )
        return start + (field & _WORD).to_bytes(4, "little") + entry[_OFFSET.stop :]


def _xor(data: bytes, at: int, mask: bytes | bytearray) -> bytes:
    end = at + len(mask)
    mixed = int.from_bytes(data[at:end]) ^ int.from_bytes(mask)
    return data[:at] + mixed.to_bytes(len(mask)) + data[end:]
