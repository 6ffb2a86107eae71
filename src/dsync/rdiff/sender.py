"""Answer a librsync signature with a librsync delta."""

from bisect import insort
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from dsync.base.arrays import U8
from dsync.base.job import Job, Source, Write, read_bytes
from dsync.rdiff.commands import CommandWriter
from dsync.rdiff.formats import HEADER, read_header
from dsync.rdiff.index import load_index
from dsync.rdiff.search import find_runs, find_tail
from dsync.rdiff.windows import read_blocks, window_bytes
from dsync.wire.summary import Summary

# An index takes up to 60 bytes a block. Of a longer signature, only the blocks around the
# current place are indexed; at rdiff's recommended block size this covers a file of 4 TiB.
MOST_INDEXED_BLOCKS = 1 << 21
# Windows are searched side by side, each with a block beyond its end.
MOST_BYTES_IN_FLIGHT = 96 << 20


class Copy(NamedTuple):
    target: int
    source: int
    length: int


def delta(signature: Source, new: Source, write: Write, job: Job) -> Summary:
    sender = _Sender(signature, new, write, job)
    starts = range(0, new.size, sender.step)
    group = len(starts) + 1
    if sender.blocks > MOST_INDEXED_BLOCKS:
        group = max(MOST_INDEXED_BLOCKS // 2 * sender.header.block_bytes // sender.step, 1)
    for first in range(0, len(starts), group):
        sender.send_windows(starts[first : first + group])
    signature.confirm_unchanged()
    new.confirm_unchanged()
    return sender.writer.finish()


class _Sender:
    def __init__(self, signature: Source, new: Source, write: Write, job: Job) -> None:
        self.header = read_header(signature)
        self.blocks = (signature.size - HEADER.size) // self.header.entry_bytes
        self.step = window_bytes(self.header.block_bytes)
        self.writer = CommandWriter(write)
        self._signature, self._new = signature, new
        self._read_bytes = self.step + self.header.block_bytes - 1
        self._job = replace(job, threads=min(job.threads, MOST_BYTES_IN_FLIGHT // self._read_bytes))
        self._tail = self._find_tail()
        self._shift_bytes = 0

    def _find_tail(self) -> Copy | None:
        header, signature, size = self.header, self._signature, self._new.size
        most_bytes = min(header.block_bytes - 1, size)
        if not self.blocks or not most_bytes:
            return None
        entry = read_bytes(signature, signature.size - header.entry_bytes, header.entry_bytes)
        length = find_tail(header, entry, *read_blocks(self._new, size - most_bytes, most_bytes))
        return Copy(size - length, (self.blocks - 1) * header.block_bytes, length)

    def send_windows(self, starts: range) -> None:
        """Search these windows for the blocks near where the last copy came from."""
        length, shift_bytes = self.header.block_bytes, self._shift_bytes
        count = min(self.blocks, MOST_INDEXED_BLOCKS)
        first = max(min((starts[0] + shift_bytes) // length - count // 4, self.blocks - count), 0)
        index = load_index(self._signature, self.header, first, count)

        def search(start: int) -> tuple[U8, list[Copy]]:
            buffer, size_bytes = read_blocks(self._new, start, self._read_bytes)
            likely = (start + shift_bytes) // length - first
            runs = find_runs(self.header, index, buffer, size_bytes - length + 1, likely)
            return buffer, [
                Copy(start + offset, (first + block) * length, blocks * length)
                for offset, block, blocks in runs.tolist()
            ]

        for start, (buffer, copies) in zip(starts, self._job.map(search, starts), strict=True):
            end = min(start + self.step, self._new.size)
            if copies:
                self._shift_bytes = copies[-1].source - copies[-1].target
            if self._tail and start <= self._tail.target < end:
                insort(copies, self._tail)
            self._send(buffer.data[: end - start], start, copies)
            self._job.progress("matching", end, self._new.size)

    def _send(self, window: memoryview, start: int, copies: Iterable[Copy]) -> None:
        """The last window's final copy may reach into this one, and overlap its first."""
        writer = self.writer
        for target, source, length in copies:
            writer.literal(window[writer.new_bytes - start : target - start])
            overlap = writer.new_bytes - target
            if overlap < length:
                writer.copy(source + overlap, length - overlap)
        writer.literal(window[writer.new_bytes - start :])
