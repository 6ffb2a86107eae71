"""What has arrived of a file, kept beside it for the next sync to rebuild from.

Nothing in it is trusted. It is only more old data, so it serves even if the source has changed.
"""

import os
import stat
from contextlib import suppress

from dsync.base.job import Source
from dsync.files.descriptors import PIPE_BYTES, read_at, write_all, write_at
from dsync.files.names import reporting
from dsync.files.unfinished.scraps import Scrap, create_scrap
from dsync.files.unfinished.spots import LEFTOVER_SUFFIX, Spot


class Leftover:
    """The last attempt's bytes stay until those of this one are more. Always `close` it."""

    def __init__(self, file: Spot) -> None:
        self.spot, self.size = file.hidden(LEFTOVER_SUFFIX), 0
        self._descriptor = -1
        self._written_bytes = 0
        self._differing: list[range] = []
        self._is_passed = self._is_linked = False
        with suppress(OSError):
            self._descriptor = self.spot.open(os.O_RDONLY)
            status = os.fstat(self._descriptor)
            self.size = status.st_size if stat.S_ISREG(status.st_mode) else 0

    def after(self, old: Source) -> Source:
        """The old file, followed by this."""
        return _Extended(old, self) if self.size else old

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        with reporting(f"read {self.spot.shown}"):
            if not read_at(self._descriptor, offset, buffer):
                raise OSError("it has shrunk")

    def begin(self) -> None:
        """A new attempt starts at the file's start."""
        self._written_bytes, self._differing = 0, []
        self._is_passed = self._is_linked = False

    def follow(self, attempt: Scrap, data: bytes | memoryview) -> None:
        """Call it after each write to the attempt."""
        view = memoryview(data).cast("B")
        start, self._written_bytes = self._written_bytes, self._written_bytes + len(view)
        if self._written_bytes < self.size:
            for at in range(0, len(view), PIPE_BYTES):
                part = view[at : at + PIPE_BYTES]
                if not self._holds(start + at, part):
                    self._differing.append(range(start + at, start + at + len(part)))
        elif view and not self._is_passed:
            self._is_passed = True
            with suppress(OSError):
                self.spot.remove()
                attempt.link(self.spot)
                self._is_linked = True

    def rescue(self, attempt: Scrap) -> None:
        """The attempt has failed. Keep what it has brought, unless that is done already."""
        with suppress(OSError):
            if not self._is_passed:
                self._take_differing(attempt)
            elif not self._is_linked:
                attempt.move(self.spot)

    def remove(self) -> None:
        with suppress(OSError):
            self.spot.remove()

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0:
            with suppress(OSError):
                os.close(descriptor)

    def _holds(self, offset: int, part: memoryview) -> bool:
        with suppress(OSError):
            return os.pread(self._descriptor, len(part), offset).startswith(part)
        return False

    def _take_differing(self, attempt: Scrap) -> None:
        """Or a source that has changed throughout would never get further than last time."""
        if not self._differing:
            return
        descriptor = self.spot.open(os.O_WRONLY)
        try:
            status = os.fstat(descriptor)
            # With another name it may be someone's file, even the destination.
            if status.st_nlink == 1 and os.path.samestat(status, os.fstat(self._descriptor)):
                for part in self._differing:
                    data = os.pread(attempt.descriptor, len(part), part.start)
                    write_at(descriptor, part.start, memoryview(data))
        finally:
            os.close(descriptor)


class Hoard:
    """An attempt of its own, where the new file is not written as a whole. Always `close` it."""

    def __init__(self, leftover: Leftover) -> None:
        self._leftover = leftover
        self._scrap: Scrap | None = None

    def write(self, data: bytes | memoryview, /) -> None:
        with reporting(f"write {self._leftover.spot.shown}"):
            self._scrap = self._scrap or create_scrap(self._leftover.spot.folder)
            write_all(self._scrap.descriptor, memoryview(data).cast("B"))
        self._leftover.follow(self._scrap, data)

    def close(self) -> None:
        scrap, self._scrap = self._scrap, None
        if scrap:
            self._leftover.rescue(scrap)
            scrap.close()


class _Extended:
    def __init__(self, old: Source, leftover: Leftover) -> None:
        self.name, self.size, self.origin = old.name, old.size + leftover.size, old.origin
        self.confirm_unchanged = old.confirm_unchanged
        self._old, self._leftover = old, leftover

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        old_bytes = min(max(self._old.size - offset, 0), len(buffer))
        if old_bytes:
            self._old.read_into(offset, buffer[:old_bytes])
        if old_bytes < len(buffer):
            self._leftover.read_into(offset + old_bytes - self._old.size, buffer[old_bytes:])

    def release(self, end: int, /) -> None:
        self._old.release(min(end, self._old.size))
