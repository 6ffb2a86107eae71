"""Takes out of a zip's headers what follows from the rest, so that a change costs one edit.

Otherwise a member that grows changes the offset in every later entry of the directory, and another
level of compression or a later build changes every header.
"""

from array import array

from dsync.archives.zips import CENTRAL_BYTES, LOCAL_BYTES
from dsync.base.errors import Malformed
from dsync.wire import limits

_PACKED_IN_HEADER, _PACKED_IN_DESCRIPTOR = 18, 8
# From the version that is needed to the size of the contents.
_SHARED_IN_HEADER, _SHARED_IN_ENTRY, _SHARED_BYTES = 4, 6, 22
_SUMS_BYTES = 12
_OFFSET = slice(42, 46)
_WORD = 0xFFFFFFFF
_TIME_IN_HEADER, _NAME_BYTES_IN_HEADER = slice(10, 14), slice(26, 28)
_NAME_BYTES_IN_ENTRY, _EXTRA_BYTES_IN_ENTRY = slice(28, 30), slice(30, 32)


def toggled(header: bytes, descriptor: bytes, packed_bytes: int) -> tuple[bytes, bytes]:
    """With the size of the deflate stream XORed into the field that should hold it."""
    mask = (packed_bytes & _WORD).to_bytes(4, "little")
    if descriptor:
        return header, _xor(descriptor, _PACKED_IN_DESCRIPTOR, mask)
    return _xor(header, _PACKED_IN_HEADER, mask), descriptor


class _Echo:
    """A field that repeats the one before it changes places with zeros.

    An XOR would let every change of such a field spoil the next member's too.
    """

    def __init__(self) -> None:
        self._last = b""

    def swapped(self, data: bytes, place: slice, *, is_real: bool) -> bytes:
        given = field = data[place]
        if len(given) == len(last := self._last):
            zeros = bytes(len(last))
            field = zeros if given == last else last if given == zeros else given
        self._last = given if is_real else field
        return data if field == given else data[: place.start] + field + data[place.stop :]


class HeaderMask:
    """Predicts a member's time and extra field from those of the member before."""

    def __init__(self) -> None:
        self._time, self._extra = _Echo(), _Echo()

    def swapped(self, header: bytes, *, is_real: bool) -> bytes:
        """Mask the next header if it `is_real`, and else unmask it."""
        extra_at = LOCAL_BYTES + int.from_bytes(header[_NAME_BYTES_IN_HEADER], "little")
        header = self._time.swapped(header, _TIME_IN_HEADER, is_real=is_real)
        return self._extra.swapped(header, slice(extra_at, len(header)), is_real=is_real)


class DirectoryMask:
    """Predicts each central entry from the member of the same number, and the entry before."""

    def __init__(self) -> None:
        self._shared, self._places = bytearray(), array("Q")
        self._row = self._last_offset = 0
        self._extra = _Echo()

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
        entry = self._extra.swapped(entry, _extra_in(entry), is_real=True)
        offset = int.from_bytes(entry[_OFFSET], "little")
        return self._next(entry, offset - self._expected_offset(), offset)

    def reveal(self, entry: bytes) -> bytes:
        """Unmask the next entry."""
        if self._row == len(self):
            raise Malformed("a directory has more entries than its archive has members")
        entry = self._extra.swapped(entry, _extra_in(entry), is_real=False)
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


def _extra_in(entry: bytes) -> slice:
    start = CENTRAL_BYTES + int.from_bytes(entry[_NAME_BYTES_IN_ENTRY], "little")
    return slice(start, start + int.from_bytes(entry[_EXTRA_BYTES_IN_ENTRY], "little"))


def _xor(data: bytes, at: int, mask: bytes | bytearray) -> bytes:
    end = at + len(mask)
    mixed = int.from_bytes(data[at:end]) ^ int.from_bytes(mask)
    return data[:at] + mixed.to_bytes(len(mask)) + data[end:]
