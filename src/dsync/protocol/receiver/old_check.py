"""Whether the old file is the one that a delta was made for."""

from threading import Lock

from xxhash import xxh3_64

from dsync.base import spans
from dsync.base.arrays import Pieces
from dsync.base.errors import WrongOldFileError
from dsync.base.faults import Fault
from dsync.base.job import Item, Job, Source, image_on, read_parts
from dsync.protocol.digest import already_patched, holds
from dsync.protocol.receiver.rebuild import WindowTask
from dsync.wire import layout, limits
from dsync.wire.message import Message

_PART_BYTES = 1 << 20
"""Small enough to stay in the processor's cache between the read and the hash."""
# A window is reported when it is written, and by then the next few are being copied.
_LEAD_BYTES = 8 * limits.WINDOW_BYTES
# A piece that has moved from far ahead must not draw the check away from the other pieces.
_MOST_STEP_BYTES = 2 * limits.WINDOW_BYTES


class OldCheck:
    """It keeps just ahead of the copying, whose scattered reads then find the page cache filled."""

    def __init__(self, old: Source, delta: Message, job: Job) -> None:
        self._given, self._delta, self._job = old, delta, job
        self.old = old = image_on(old, delta.head.old_size)
        """Of a larger disk, only the start."""
        self._tail = delta.tail(layout.DeltaTail)
        self._check, self._done_bytes, self._lock = xxh3_64(), 0, Lock()
        self._copied_bytes = 0
        self._buffer = memoryview(bytearray(min(old.size, _PART_BYTES)))
        if old.size != delta.head.old_size:
            raise self._error()

    def lead(self, item: Item) -> Item:
        """Take a step for a window that is about to be copied, and pass the window on."""
        self._step(min(self._copied_bytes + _LEAD_BYTES, self.old.size))
        return item

    def keep_pace(self, task: WindowTask) -> WindowTask:
        """Like `lead`, where no window is finished, and so each is taken to stay in its place."""
        self._copied_bytes = task.start_bytes
        return self.lead(task)

    def copied(self, pieces: Pieces) -> int:
        """Take note of a finished window. Returns how much of the old file lies behind us."""
        self._copied_bytes = int(spans.sources(pieces).max(initial=0)) // 8
        return min(self._copied_bytes, self._done_bytes)

    def confirm(self) -> None:
        """Check the rest, and raise if this is another file."""
        while self._done_bytes < self.old.size:
            self._step(self.old.size)
            self._job.progress("checking", self._done_bytes, self.old.size)
        if self._check.digest() != self._tail.old_check:
            raise self._error()

    def _step(self, end_bytes: int) -> None:
        with self._lock:
            end_bytes = min(end_bytes, self._done_bytes + _MOST_STEP_BYTES)
            for part in read_parts(self.old, self._done_bytes, end_bytes, self._buffer):
                self._check.update(part)
                self._done_bytes += len(part)

    def _error(self) -> WrongOldFileError:
        old, head = self.old, self._delta.head
        if holds(self._given, self._tail.new_size, self._tail.digest, self._job):
            return WrongOldFileError(already_patched(old))
        cause = (
            "has changed since the first pass, or is another file"
            if head.pass_number > 1
            else f"is not the file that {self._delta.source.name} was made for"
        )
        if old.size != head.old_size:
            cause += f" (it has {old.size} bytes, not {head.old_size})"
        return WrongOldFileError(f"{old.name} {cause}", fault=Fault.WRONG_OLD_FILE)
