"""What has arrived of a file, kept beside it for the next sync to rebuild from.

Nothing in it is trusted. It is only more old data, so it serves even if the source has changed.
"""

import errno
import fcntl
import os
import stat
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeAlias

from dsync.base.job import Source
from dsync.files.descriptors import PIPE_BYTES, read_at, write_all, write_at
from dsync.files.names import reporting
from dsync.files.refusals import succeeds
from dsync.files.unfinished.scraps import Scrap, create_scrap
from dsync.files.unfinished.space import free_bytes
from dsync.files.unfinished.spots import LEFTOVER_SUFFIX, Spot

Append: TypeAlias = Callable[[memoryview], object]

_RIGHTS = "st_mode", "st_uid", "st_gid"
_SPARE_BYTES = 1 << 20


class Leftover:
    """The last attempt's bytes stay until those of this one are more. Always `close` it."""

    def __init__(self, file: Spot) -> None:
        self.spot, self.size = file.hidden(LEFTOVER_SUFFIX), 0
        self._descriptor, self._is_writable = -1, False
        self._differing: list[range] = []
        with suppress(OSError):
            try:
                self._descriptor, self._is_writable = self.spot.open(os.O_RDWR), True
            except PermissionError:
                self._descriptor = self.spot.open(os.O_RDONLY)
            status = os.fstat(self._descriptor)
            self.size = status.st_size if stat.S_ISREG(status.st_mode) else 0
        self.begin()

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
        self._is_ahead = self.size > 0 and self._claim()

    def write(self, attempt: Scrap, data: bytes | memoryview, append: Append) -> None:
        """Write to the attempt through this, and call `catch_up` after the last time.

        While the attempt repeats the leftover, nothing is written. If it does so to the end, it
        goes on in the same file, so that no room is needed twice.
        """
        view = memoryview(data).cast("B")
        if self._is_ahead:
            common = view[: self.size - self._written_bytes]
            if not self._differences(common):
                self._written_bytes, view = self._written_bytes + len(common), view[len(common) :]
                if self._written_bytes < self.size:
                    return
                self._adopt(attempt)
            self.catch_up(append)
        append(view)
        if self._written_bytes + len(view) < self.size:
            self._differing += self._differences(view)
        elif view and not self._is_passed:
            self._pass(attempt)
        self._written_bytes += len(view)

    def catch_up(self, append: Append) -> None:
        if self._is_ahead:
            self._is_ahead = False
            for start in range(0, self._written_bytes, PIPE_BYTES):
                part = memoryview(bytearray(min(self._written_bytes - start, PIPE_BYTES)))
                self.read_into(start, part)
                append(part)

    def rescue(self, attempt: Scrap) -> None:
        """The attempt has failed. Keep what it has brought, unless that is done already."""
        with suppress(OSError):
            if not self._is_passed:
                self._take_differing(attempt)
            elif not self._is_linked:
                attempt.move(self.spot)

    def give_way(self) -> None:
        """The disk is full. Unless it is the attempt by now, this would fill it in every run."""
        if not self._is_passed:
            self.remove()

    def remove(self) -> None:
        with suppress(OSError):
            self.spot.remove()

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0:
            with suppress(OSError):
                os.close(descriptor)

    def _claim(self) -> bool:
        """Whether it is ours alone. With another name it may be anyone's file."""
        with suppress(OSError):
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            status = os.fstat(self._descriptor)
            return (status.st_nlink, status.st_size) == (1, self.size)
        return False

    def _differences(self, data: memoryview) -> list[range]:
        """For data that comes next."""
        found = []
        for at in range(0, len(data), PIPE_BYTES):
            part, start = data[at : at + PIPE_BYTES], self._written_bytes + at
            with suppress(OSError):
                if os.pread(self._descriptor, len(part), start).startswith(part):
                    continue
            found.append(range(start, start + len(part)))
        return found

    def _adopt(self, attempt: Scrap) -> None:
        """If it can, the attempt's descriptor and name lead to this file afterwards."""
        ours, theirs = os.fstat(self._descriptor), os.fstat(attempt.descriptor)
        is_alike = all(getattr(ours, key) == getattr(theirs, key) for key in _RIGHTS)
        if not (is_alike and self._is_writable):
            return
        if attempt.name is not None:
            if not succeeds(lambda: self._move_to(attempt)):
                return
            self._is_linked = succeeds(lambda: attempt.link(self.spot))
        os.dup2(self._descriptor, attempt.descriptor, inheritable=False)
        os.lseek(attempt.descriptor, self.size, os.SEEK_SET)
        self._is_ahead, self._is_passed = False, True
        self._is_linked |= attempt.name is None

    def _move_to(self, attempt: Scrap) -> None:
        assert attempt.name is not None
        folder, name, _ = self.spot
        os.rename(name, attempt.name, src_dir_fd=folder, dst_dir_fd=attempt.folder)
        moved = os.stat(attempt.name, dir_fd=attempt.folder, follow_symlinks=False)
        if not os.path.samestat(moved, os.fstat(self._descriptor)):
            raise OSError(errno.EAGAIN, "another sync has put its own work there")

    def _pass(self, attempt: Scrap) -> None:
        self._is_passed = True
        with suppress(OSError):
            fcntl.flock(attempt.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with suppress(OSError):
            self.spot.remove()
            attempt.link(self.spot)
            self._is_linked = True

    def _take_differing(self, attempt: Scrap) -> None:
        """Or a source that has changed throughout would never get further than last time."""
        for part in self._differing if self._is_writable and self._claim() else ():
            data = os.pread(attempt.descriptor, len(part), part.start)
            write_at(self._descriptor, part.start, memoryview(data))


class Hoard:
    """An attempt of its own, where the new file is not written as a whole. Always `close` it.

    The file itself comes first, so this gives up where room runs short.
    """

    def __init__(self, leftover: Leftover) -> None:
        self._leftover: Leftover | None = leftover
        self._scrap: Scrap | None = None

    def write(self, data: bytes | memoryview, /) -> None:
        if not (leftover := self._leftover):
            return
        try:
            scrap = self._scrap = self._scrap or create_scrap(leftover.spot.folder)
            if free_bytes(scrap.descriptor) < _SPARE_BYTES + 3 * memoryview(data).nbytes:
                raise OSError(errno.ENOSPC, "there is no room to spare")
            leftover.write(scrap, data, partial(write_all, scrap.descriptor))
        except OSError:
            self.discard()

    def discard(self) -> None:
        if leftover := self._leftover:
            self._leftover = None
            leftover.remove()
        self.close()

    def close(self) -> None:
        scrap, self._scrap = self._scrap, None
        if scrap and self._leftover:
            self._leftover.rescue(scrap)
        if scrap:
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
