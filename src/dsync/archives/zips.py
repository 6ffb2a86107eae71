"""Finds the members of a zip file by its central directory, as PKWARE's APPNOTE lays them out."""

import struct
from array import array
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from dsync.archives.extents import Extent, ExtentReader
from dsync.wire import limits

LOCAL, CENTRAL = b"PK\3\4", b"PK\1\2"
LOCAL_BYTES, CENTRAL_BYTES, DESCRIPTOR_BYTES = 30, 46, 16
"""Without the fields that vary in length."""
MOST_LOCAL_BYTES = LOCAL_BYTES + 2 * 0xFFFF
STORED, DEFLATED = 0, 8

_DESCRIPTOR, _END, _END_64, _LOCATOR_64 = b"PK\7\x08", b"PK\5\6", b"PK\6\6", b"PK\6\7"
_END_BYTES, _END_64_BYTES, _LOCATOR_BYTES = 22, 56, 20
_TAIL_BYTES = _END_BYTES + 0xFFFF
# A comment may hold the end's signature too.
_MOST_ENDS_TRIED = 8
_IS_ENCRYPTED, _HAS_DESCRIPTOR = 1, 8
_OTHER_METHOD = 0xFFFF
_HEADERS_AHEAD_BYTES = 8 << 10
_IN_EXTRA, _EXTRA_64 = 0xFFFFFFFF, 1
_ENTRY = struct.Struct("<8xHH4xIIIHH10xI")


class Directory(NamedTuple):
    """Where the central directory lies."""

    at: int
    size: int
    shift: int
    """What its offsets lack, which is the size of a stub that they were not adjusted for."""


class ZipEntry(NamedTuple):
    at: int
    """Of the local header."""
    method: int
    crc: int
    packed_bytes: int
    plain_bytes: int


class ZipMember(NamedTuple):
    entry: ZipEntry
    header: bytes
    descriptor: bytes

    @property
    def data_at(self) -> int:
        return self.entry.at + len(self.header)

    @property
    def end(self) -> int:
        return self.data_at + self.entry.packed_bytes + len(self.descriptor)


def find_directory(file: Extent) -> Directory | None:
    tail_at = max(file.size - _TAIL_BYTES, 0)
    tail = file.read(tail_at, _TAIL_BYTES)
    before = max(len(tail) - _END_BYTES + len(_END), 0)
    for _ in range(_MOST_ENDS_TRIED):
        if (before := tail.rfind(_END, 0, before)) < 0:
            break
        end = tail_at + before
        size, offset = struct.unpack_from("<II", tail, before + 12)
        if (end_64 := end - _END_64_BYTES - _LOCATOR_BYTES) >= 0:
            records = file.read(end_64, end - end_64)
            if records.startswith(_END_64) and records.startswith(_LOCATOR_64, _END_64_BYTES):
                end, (size, offset) = end_64, struct.unpack_from("<QQ", records, 40)
        if CENTRAL_BYTES <= size <= end and file.read(end - size, len(CENTRAL)) == CENTRAL:
            return Directory(end - size, size, end - size - offset)
    return None


def varying_bytes(fixed: bytes) -> int:
    """How much of a central entry follows these fields."""
    return sum(struct.unpack_from("<HHH", fixed, 28))


class ZipIndex:
    """The entries of a directory, in columns. If it is damaged or too long, there are none."""

    def __init__(self, file: Extent, directory: Directory) -> None:
        self._file, self._directory = file, directory
        self._places, self._packed, self._plain = array("Q"), array("Q"), array("Q")
        self._methods, self._crcs = array("H"), array("I")
        self.count = len(self._places) if self._read() else 0
        self.is_in_order = all(one <= other for one, other in pairwise(self._places))

    def entries(self) -> Iterator[ZipEntry]:
        """In the order of the file."""
        rows = range(self.count)
        columns = self._places, self._methods, self._crcs, self._packed, self._plain
        for row in rows if self.is_in_order else sorted(rows, key=self._places.__getitem__):
            yield ZipEntry(*[column[row] for column in columns])

    def members(self) -> Iterator[ZipMember]:
        """Those that have a local header, and lie between the one before and the directory."""
        end, limit, reader = 0, self._directory.at, ExtentReader(self._file, _HEADERS_AHEAD_BYTES)
        for entry in self.entries():
            header = reader.take_at(entry.at, LOCAL_BYTES) if end <= entry.at < limit else b""
            if len(header) < LOCAL_BYTES or not header.startswith(LOCAL):
                continue
            more_bytes = sum(struct.unpack_from("<HH", header, 26))
            data_end = entry.at + LOCAL_BYTES + more_bytes + entry.packed_bytes
            if data_end > limit:
                continue
            header += reader.take(more_bytes)
            has_descriptor = header[6] & _HAS_DESCRIPTOR and data_end + DESCRIPTOR_BYTES <= limit
            after = reader.take_at(data_end, DESCRIPTOR_BYTES) if has_descriptor else b""
            member = ZipMember(entry, header, after * after.startswith(_DESCRIPTOR))
            end = member.end
            yield member

    def _read(self) -> bool:
        directory = self._directory
        reader = ExtentReader(self._file.part(directory.at, directory.size))
        while reader.left and len(self._places) < limits.MOST_MEMBERS:
            fixed = reader.take(CENTRAL_BYTES)
            if len(fixed) < CENTRAL_BYTES or not fixed.startswith(CENTRAL):
                return False
            if (more_bytes := varying_bytes(fixed)) > reader.left:
                return False
            flags, method, crc, packed, plain, name, extra, offset = _ENTRY.unpack(fixed)
            rest = reader.take(more_bytes)
            if _IN_EXTRA in (plain, packed, offset):
                plain, packed, offset = _widened([plain, packed, offset], rest[name : name + extra])
            place = offset + directory.shift
            self._places.append(place if 0 <= place < directory.at else directory.at)
            self._methods.append(_OTHER_METHOD if flags & _IS_ENCRYPTED else method)
            self._crcs.append(crc)
            self._packed.append(packed)
            self._plain.append(plain)
        return not reader.left


def _widened(values: list[int], extra: bytes) -> list[int]:
    """With those that did not fit in 32 bits taken from the extra field of zip64."""
    at = 0
    while at + 4 <= len(extra):
        kind, size = struct.unpack_from("<HH", extra, at)
        at += 4 + size
        if kind == _EXTRA_64:
            field = extra[at - size : at]
            wide = iter(struct.unpack_from(f"<{len(field) // 8}Q", field))
            return [next(wide, value) if value == _IN_EXTRA else value for value in values]
    return values
