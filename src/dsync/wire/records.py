"""Frozen dataclasses as bytes: their fields in order, numbers as varints, strings counted."""

from collections import Counter
from dataclasses import field, fields
from typing import Any, ClassVar, Literal, TypeVar, cast

from dsync.base.errors import Malformed
from dsync.base.frozen import Frozen

Part = Literal["pivot_table", "recovery_hints", "ldpc_parity", "framing"]
SomeRecord = TypeVar("SomeRecord", bound="Record")


def varint(number: int) -> bytes:
    """LEB128."""
    out = bytearray()
    while number > 0x7F:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes(out) + bytes([number])


class Cursor:
    def __init__(self, data: bytes | bytearray | memoryview) -> None:
        self.data, self.at = memoryview(data), 0

    @property
    def done(self) -> bool:
        return self.at == len(self.data)

    def take(self, count: int) -> bytes:
        if count > len(self.data) - self.at:
            raise Malformed("a field runs past the end of its frame")
        self.at += count
        return bytes(self.data[self.at - count : self.at])

    def number(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise Malformed("a number is longer than ten bytes")


def number(most: int, least: int = 0) -> Any:
    return field(default=least, metadata={"form": "number", "range": (least, most)})


def numbers(most_count: int, most: int) -> Any:
    metadata = {"form": "numbers", "range": (0, most), "count": most_count}
    return field(default=(), metadata=metadata)


def fixed(size: int) -> Any:
    return field(default=bytes(size), metadata={"form": "fixed", "size": size})


def string(part: Part) -> Any:
    """Bytes of any length, which count towards `part`."""
    return field(default=b"", metadata={"form": "string", "part": part})


def unpacked(default: int) -> Any:
    """A field that is not among the record's bytes, and that its reader fills in."""
    return field(default=default, metadata={"form": "unpacked"})


NESTED = {"form": "nested"}
"""The metadata of a field that is a record itself, written without its tag."""


class Record(Frozen, kw_only=True):
    TAG: ClassVar[int]
    """The first byte of a frame that holds this record."""
    SINCE: ClassVar[int] = 1
    """The first version that has it: of the format, or of the link for a link's own records."""

    def pack(self) -> bytes:
        return b"".join(self.chunks())

    def chunks(self) -> list[bytes]:
        """Its bytes, not yet joined."""
        return [bytes([self.TAG]), *self._field_chunks()]

    def _field_chunks(self) -> list[bytes]:
        chunks = []
        for entry in fields(self):
            value = getattr(self, entry.name)
            match entry.metadata["form"]:
                case "number":
                    chunks.append(varint(value))
                case "numbers":
                    chunks += map(varint, (len(value), *value))
                case "fixed":
                    chunks.append(value)
                case "string":
                    chunks += (varint(len(value)), value)
                case "nested":
                    chunks += value._field_chunks()
        return chunks

    def parts(self) -> Counter[str]:
        """The bytes of its strings, by part."""
        sizes: Counter[str] = Counter()
        for entry in fields(self):
            if entry.metadata["form"] == "string":
                sizes[entry.metadata["part"]] += len(getattr(self, entry.name))
            elif entry.metadata["form"] == "nested":
                sizes += getattr(self, entry.name).parts()
        return sizes

    def validate(self) -> None:
        """Raise Malformed if fields that are each in range contradict each other."""


def unpack(frame: bytes | bytearray | memoryview, *kinds: type[SomeRecord]) -> SomeRecord:
    """The record in a frame, which must be one of these kinds."""
    cursor = Cursor(frame)
    tag = cursor.take(1)[0]
    kind = next((kind for kind in kinds if tag == kind.TAG), None)
    if kind is None:
        raise Malformed(f"a frame of type {tag} is out of place")
    record = _read(cursor, kind)
    if not cursor.done:
        raise Malformed("a frame is longer than its fields")
    return record


def _read(cursor: Cursor, kind: type[SomeRecord]) -> SomeRecord:
    values: dict[str, Any] = {}
    for entry in fields(kind):
        name, facts = entry.name, entry.metadata
        match facts["form"]:
            case "number":
                values[name] = _bounded(cursor, name, *facts["range"])
            case "numbers":
                count = _bounded(cursor, f"count of {name}", 0, facts["count"])
                values[name] = tuple(_bounded(cursor, name, *facts["range"]) for _ in range(count))
            case "fixed":
                values[name] = cursor.take(facts["size"])
            case "string":
                values[name] = cursor.take(cursor.number())
            case "nested":
                values[name] = _read(cursor, cast(type[Record], entry.type))
    record = kind(**values)
    record.validate()
    return record


def _bounded(cursor: Cursor, name: str, least: int, most: int) -> int:
    value = cursor.number()
    if not least <= value <= most:
        raise Malformed(f"{name.replace('_', ' ')} is {value}, outside {least} to {most}")
    return value
