"""Writes a delta: its windows in order, and the tail that sums them up."""

from typing import NamedTuple

import numpy as np
from blake3 import blake3

from dsync.base.arrays import U8, Ranges, no_rows, rows
from dsync.base.job import Job, Source, Write
from dsync.base.spans import lengths, overlaps
from dsync.protocol.windows import check_size
from dsync.wire.layout import MAP_CELLS, SHORT_CHECK_BYTES, DeltaTail, Exchange, Window
from dsync.wire.message import MessageWriter
from dsync.wire.summary import Summary


class Answered(NamedTuple):
    """One window of the new file, ready to be written."""

    window: U8
    """Its bytes, without padding."""
    record: Window | None
    """None where the receiver has finished the window in an earlier pass."""
    changed: Ranges = no_rows(2)
    """What the record spells out or leaves open, from the window's start."""
    open_bits: int = 0
    later_bytes: float = 0
    """What the planner expects the window's further passes to take."""


class DeltaWriter:
    def __init__(self, head: Exchange, new: Source, write: Write, job: Job) -> None:
        check_size(new)
        self._writer, self._new, self._job = MessageWriter("delta", head, write), new, job
        edges = 8 * (np.arange(MAP_CELLS + 1) * new.size // MAP_CELLS)
        self._cells = rows(edges[:-1], edges[1:])
        self._changed_bits = np.zeros(MAP_CELLS, np.int64)
        self._digest = blake3()
        self._done_bytes = self._open_bits = 0
        self._last = not head.passes_left

    def add(self, answered: Answered) -> None:
        """Every window of the new file must come by, in order."""
        if answered.record:
            self._writer.add(answered.record)
        _, cell, part = overlaps(answered.changed + 8 * self._done_bytes, self._cells)
        np.add.at(self._changed_bits, cell, lengths(part))
        self._digest.update(answered.window.data)
        self._done_bytes += len(answered.window)
        self._open_bits += answered.open_bits
        if self._last:
            self._new.release(self._done_bytes)
        self._job.progress("writing", self._done_bytes, self._new.size)

    @property
    def digest(self) -> bytes:
        return self._digest.digest()

    def close(self, old_check: bytes, request: bytes = bytes(SHORT_CHECK_BYTES)) -> Summary:
        self._new.confirm_unchanged()
        changed, sizes = self._changed_bits, self._cells[:, 1] - self._cells[:, 0]
        shades = (changed > 0) * (1 + (64 * changed >= sizes) + (2 * changed >= sizes))
        tail = DeltaTail(
            old_check=old_check,
            new_size=self._new.size,
            digest=self.digest,
            request=request,
            open_bytes=-(-self._open_bits // 8),
            changed_bytes=-(-int(changed.sum()) // 8),
            change_map=(shades.reshape(-1, 4) @ [64, 16, 4, 1]).astype(np.uint8).tobytes(),
        )
        return self._writer.close(tail)
