"""A librsync delta: its magic number, then literal and copy commands, then a zero byte.

    0x01-0x40  a literal of that many bytes
    0x41-0x44  a literal whose length follows in 1, 2, 4 or 8 bytes
    0x45-0x54  a copy: 0x45 + 4 * (the offset's width) + (the length's width), counted from 0

Numbers are big-endian.
"""

from collections.abc import Iterator
from typing import NamedTuple

from dsync.base.errors import MessageError
from dsync.base.faults import Fault
from dsync.base.job import Source, Write, read_bytes
from dsync.rdiff.tally import Tally
from dsync.wire.summary import Kind, Summary

DELTA_MAGIC = b"rs\x02\x36"
END = 0x00
LONG_LITERAL = 0x41
COPY = 0x45
FIRST_RESERVED = 0x55
WIDTHS = (1, 2, 4, 8)
MOST_COMMAND_BYTES = 1 + 2 * WIDTHS[-1]
MOST_FILE_BYTES = (1 << 63) - 1

CHUNK_BYTES = 1 << 16
# Enough line ends that all of them having a carriage return before them is no accident.
TEXT_MODE_LINES = 3


class Command(NamedTuple):
    is_copy: bool
    offset: int
    """In the old file for a copy, and in the delta for a literal."""
    length: int


def damaged(source: Source, kind: Kind, cause: str) -> MessageError:
    sample = read_bytes(source, 0, min(source.size, 1 << 20))
    if sample.count(b"\r\n") == sample.count(b"\n") >= TEXT_MODE_LINES:
        cause += ", and its line ends (CRLF) suggest a text-mode transfer"
    return MessageError(
        f"the rdiff {kind} {source.name} {cause}", fault=Fault.SPOILED_RDIFF_MESSAGE
    )


def read_commands(delta: Source) -> Iterator[Command]:
    """The commands after the magic number. Literals are skipped, not read."""
    position, size = len(DELTA_MAGIC), delta.size
    chunk, chunk_start, new_bytes = b"", position, 0
    while position < size:
        if min(position + MOST_COMMAND_BYTES, size) > chunk_start + len(chunk):
            chunk_start = position
            chunk = read_bytes(delta, position, min(CHUNK_BYTES, size - position))
        opcode = chunk[position - chunk_start]
        if opcode == END:
            if position + 1 < size:
                raise damaged(delta, "delta", f"has {size - position - 1:,} trailing bytes")
            return
        if opcode >= FIRST_RESERVED:
            raise damaged(delta, "delta", f"has an unknown command at byte {position:,}")
        command, end = _decode(chunk, position - chunk_start, chunk_start)
        new_bytes += command.length
        if end > size:
            break
        if not command.length or max(new_bytes, command.offset + command.length) > MOST_FILE_BYTES:
            raise damaged(delta, "delta", f"has an impossible length at byte {position:,}")
        yield command
        position = end
    raise damaged(delta, "delta", "is cut short")


def _decode(chunk: bytes, at: int, chunk_start: int) -> tuple[Command, int]:
    """The command at this place in the chunk, and where in the delta the next one starts."""
    opcode, at = chunk[at], at + 1
    if opcode >= COPY:
        middle = at + WIDTHS[(opcode - COPY) // 4]
        end = middle + WIDTHS[(opcode - COPY) % 4]
        offset, length = int.from_bytes(chunk[at:middle]), int.from_bytes(chunk[middle:end])
        return Command(True, offset, length), chunk_start + end
    length, end = opcode, at
    if opcode >= LONG_LITERAL:
        end += WIDTHS[opcode - LONG_LITERAL]
        length = int.from_bytes(chunk[at:end])
    return Command(False, chunk_start + end, length), chunk_start + end + length


class CommandWriter:
    """Joins copies that continue each other, and gathers small commands into larger writes."""

    def __init__(self, write: Write) -> None:
        self.new_bytes = 0
        self._write = write
        self._held = bytearray(DELTA_MAGIC)
        self._written_bytes = 0
        self._copy_start = self._copy_end = 0
        self._tally = Tally()

    def copy(self, offset: int, length: int) -> None:
        if offset != self._copy_end:
            self._end_copy()
            self._copy_start = offset
        self._copy_end = offset + length
        self.new_bytes += length

    def literal(self, data: memoryview) -> None:
        if data:
            self._end_copy()
            self._put(_literal_command(len(data)))
            self._put(data)
            self._tally.add(False, len(data))
            self.new_bytes += len(data)

    def finish(self) -> Summary:
        self._end_copy()
        self._held.append(END)
        self._flush()
        return self._tally.summary(self._written_bytes)

    def _end_copy(self) -> None:
        if length := self._copy_end - self._copy_start:
            self._put(_copy_command(self._copy_start, length))
            self._tally.add(True, length)
            self._copy_start = self._copy_end

    def _put(self, data: bytes | memoryview) -> None:
        if len(self._held) + len(data) > CHUNK_BYTES:
            self._flush()
        if len(data) > CHUNK_BYTES:
            self._write(data)
            self._written_bytes += len(data)
        else:
            self._held += data

    def _flush(self) -> None:
        self._write(bytes(self._held))
        self._written_bytes += len(self._held)
        self._held.clear()


def _literal_command(length: int) -> bytes:
    if length < LONG_LITERAL:
        return bytes([length])
    width = _width_of(length)
    return bytes([LONG_LITERAL + width]) + length.to_bytes(WIDTHS[width])


def _copy_command(offset: int, length: int) -> bytes:
    first, second = _width_of(offset), _width_of(length)
    opcode = bytes([COPY + 4 * first + second])
    return opcode + offset.to_bytes(WIDTHS[first]) + length.to_bytes(WIDTHS[second])


def _width_of(value: int) -> int:
    return (value >= 1 << 8) + (value >= 1 << 16) + (value >= 1 << 32)
