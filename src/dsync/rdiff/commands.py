"""A librsync delta: its magic number, then literal and copy commands, then a zero byte.

    0x01-0x40  a literal of that many bytes
    0x41-0x44  a literal whose length follows in 1, 2, 4 or 8 bytes
    0x45-0x54  a copy: 0x45 + 4 * (the offset's width) + (the length's width), counted from 0

Numbers are big-endian.
"""

from collections.abc import Iterator
from typing import NamedTuple

from dsync.base.errors import MessageError
from dsync.base.job import Source, read_bytes
from dsync.wire.summary import Kind, Parts, Summary

DELTA_MAGIC = b"rs\x02\x36"
END = 0x00
LONG_LITERAL = 0x41
COPY = 0x45
FIRST_RESERVED = 0x55
WIDTHS = (1, 2, 4, 8)
MOST_COMMAND_BYTES = 1 + 2 * WIDTHS[-1]
MOST_FILE_BYTES = (1 << 63) - 1

READ_BYTES = 1 << 16
# Enough line ends that all of them having a carriage return before them is no accident.
TEXT_MODE_LINES = 3
MAP_CELLS = 64
FINE_CELLS = 4096


class Command(NamedTuple):
    is_copy: bool
    offset: int
    """In the old file for a copy, and in the delta for a literal."""
    length: int


def damaged(source: Source, kind: Kind, cause: str) -> MessageError:
    sample = read_bytes(source, 0, min(source.size, 1 << 20))
    if sample.count(b"\r\n") == sample.count(b"\n") >= TEXT_MODE_LINES:
        cause += ", and its line ends (CRLF) suggest a text-mode transfer"
    return MessageError(f"the rdiff {kind} {source.name} {cause}; copy it again, in binary mode")


def read_commands(delta: Source) -> Iterator[Command]:
    """The commands after the magic number. Literals are skipped, not read."""
    position, size = len(DELTA_MAGIC), delta.size
    chunk, chunk_start, new_bytes = b"", position, 0
    while position < size:
        if min(position + MOST_COMMAND_BYTES, size) > chunk_start + len(chunk):
            chunk_start = position
            chunk = read_bytes(delta, position, min(READ_BYTES, size - position))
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


def literal_command(length: int) -> bytes:
    if length < LONG_LITERAL:
        return bytes([length])
    width = _width_of(length)
    return bytes([LONG_LITERAL + width]) + length.to_bytes(WIDTHS[width])


def copy_command(offset: int, length: int) -> bytes:
    first, second = _width_of(offset), _width_of(length)
    opcode = bytes([COPY + 4 * first + second])
    return opcode + offset.to_bytes(WIDTHS[first]) + length.to_bytes(WIDTHS[second])


def _width_of(value: int) -> int:
    return (value >= 1 << 8) + (value >= 1 << 16) + (value >= 1 << 32)


class Tally:
    """Counts a delta's literals by place, in cells that double as the new file grows."""

    def __init__(self) -> None:
        self.new_bytes = 0
        self._cell_bytes = 1
        self._cells = [0] * FINE_CELLS

    def add(self, is_copy: bool, length: int) -> None:
        start, self.new_bytes = self.new_bytes, self.new_bytes + length
        while self.new_bytes > self._cell_bytes * FINE_CELLS:
            pairs = zip(self._cells[::2], self._cells[1::2], strict=True)
            self._cells = [left + right for left, right in pairs] + [0] * (FINE_CELLS // 2)
            self._cell_bytes *= 2
        while not is_copy and start < self.new_bytes:
            cell = start // self._cell_bytes
            end = min((cell + 1) * self._cell_bytes, self.new_bytes)
            self._cells[cell] += end - start
            start = end

    def summary(self, size: int) -> Summary:
        literal_bytes, framing = sum(self._cells), len(DELTA_MAGIC) + 1
        table = size - literal_bytes - framing
        return Summary(
            kind="delta",
            format="rdiff",
            size=size,
            parts=Parts(pivot_table=table, recovery_hints=literal_bytes, framing=framing),
            new_size=self.new_bytes,
            complete=True,
            open_bytes=0,
            changed_bytes=literal_bytes,
            change_map=self._change_map(),
        )

    def _change_map(self) -> tuple[int, ...]:
        used = -(-self.new_bytes // self._cell_bytes)
        count = min(MAP_CELLS, used)
        grades = []
        for index in range(count):
            cells = self._cells[used * index // count : used * (index + 1) // count]
            changed, whole = sum(cells), len(cells) * self._cell_bytes
            grades.append((changed > 0) + (64 * changed >= whole) + (2 * changed >= whole))
        return tuple(grades)
