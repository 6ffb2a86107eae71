"""Many files as one `Source`, end to end."""

import os
import time
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from threading import Lock
from typing import NamedTuple

from dsync.base.errors import FileError
from dsync.base.faults import Fault
from dsync.base.job import Job
from dsync.base.origin import NO_ORIGIN, Origin
from dsync.files.descriptors import read_at
from dsync.files.holes import has_holes, read_sparse
from dsync.files.stamps import SECOND_NS, await_next_tick
from dsync.folders.roots import Root
from dsync.folders.scanning import bounded_time
from dsync.folders.troubles import Troubles

HELD_BYTES = 64 << 20
"""So much is read at once and held, so that a later change to those files cannot matter."""
ATTEMPTS = 3
"""At reading a file that changes meanwhile."""

# Where not all can be held, those are that changed within this time, as they may well do again.
_RESTLESS_NS = 60 * SECOND_NS
_PROGRESS_FILES = 512


class UnsteadyMember(FileError):
    """A file has changed or gone since it was joined to the others."""

    position = 0
    """Among the files that were asked for."""


class Member(NamedTuple):
    root: Root
    path: bytes
    size: int
    """As it was listed."""


class FoundFile(NamedTuple):
    """A file as it was joined."""

    size: int
    time_ns: int


class _OnDisk(NamedTuple):
    member: Member
    stamp: tuple[int, int, int]
    position: int


class Joined:
    def __init__(self, name: str, origin: Origin = NO_ORIGIN, *, is_strict: bool = True) -> None:
        """Unless it is strict, a file that has changed reads as it is now, or as zeros."""
        self.name, self.origin, self.size = name, origin, 0
        self._is_strict = is_strict
        self._starts: list[int] = []
        self._parts: list[bytes | bytearray | _OnDisk] = []
        self._opening = Lock()
        self._last_root: Root | None = None
        self._is_closed = False

    def gather(
        self, members: Sequence[Member], troubles: Troubles, job: Job
    ) -> list[FoundFile | None]:
        """Add the files as they are now. One that cannot be read is left out, and gives None."""
        room_bytes, found = HELD_BYTES, list[FoundFile | None]()
        holds_all = sum(member.size for member in members) <= room_bytes
        calm_ns = 0 if holds_all else time.time_ns() - _RESTLESS_NS
        for position, member in enumerate(members):
            if not position % _PROGRESS_FILES:
                job.progress("reading", position, len(members))
            try:
                status, data = self._take(member, room_bytes, calm_ns)
            except OSError as error:
                troubles.lose(member.root.shown(member.path), error)
                found.append(None)
                continue
            if data is None:
                self._add(_OnDisk(member, _stamp_of(status), position), status.st_size)
            else:
                self._hold(data)
                room_bytes -= len(data)
            size = status.st_size if data is None else len(data)
            found.append(FoundFile(size, bounded_time(status.st_mtime_ns)))
        return found

    def prepend(self, data: bytes) -> None:
        self._starts = [0, *(start + len(data) for start in self._starts)]
        self._parts.insert(0, data)
        self.size += len(data)

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        if offset + len(buffer) > self.size:
            raise FileError(f"{self.name} ends before byte {offset + len(buffer):,}")
        at = bisect_right(self._starts, offset) - 1
        while buffer:
            part, start = self._parts[at], offset - self._starts[at]
            at += 1
            count = (self._starts[at] if at < len(self._starts) else self.size) - offset
            piece, buffer = buffer[:count], buffer[count:]
            if isinstance(part, _OnDisk):
                self._read(part, start, piece)
            else:
                piece[:] = memoryview(part)[start : start + len(piece)]
            offset += len(piece)

    def confirm_unchanged(self) -> None:
        """Each read has seen to that for its own files."""

    def release(self, end: int, /) -> None:
        pass

    def close(self) -> None:
        """Workers may outlive a failed call, and must not use a root after it."""
        with self._opening:
            self._is_closed = True

    def _add(self, part: bytearray | _OnDisk, size: int) -> None:
        self._starts.append(self.size)
        self._parts.append(part)
        self.size += size

    def _hold(self, data: bytes) -> None:
        if not (self._parts and isinstance(self._parts[-1], bytearray)):
            self._add(bytearray(), 0)
        held = self._parts[-1]
        assert isinstance(held, bytearray)
        held += data
        self.size += len(data)

    def _take(
        self, member: Member, room_bytes: int, calm_ns: int
    ) -> tuple[os.stat_result, bytes | None]:
        """A file's status, and its contents if they are to be held."""
        for _ in range(ATTEMPTS):
            descriptor, status = self._open(member)
            try:
                if self._is_strict:
                    await_next_tick(status)
                if status.st_size > room_bytes or status.st_ctime_ns < calm_ns:
                    return status, None if status.st_size else b""
                data = _read_whole(descriptor, status.st_size)
                if not self._is_strict or _stamp_of(os.fstat(descriptor)) == _stamp_of(status):
                    return status, data
            finally:
                os.close(descriptor)
        raise OSError("it keeps changing")

    def _open(self, member: Member) -> tuple[int, os.stat_result]:
        with self._opening:
            if self._is_closed:
                raise OSError("the work on it has ended")
            # There may be more sources than a process has descriptors.
            if self._last_root not in (None, member.root):
                assert self._last_root
                self._last_root.close()
            self._last_root = member.root
            return member.root.open_file(member.path)

    def _read(self, part: _OnDisk, start: int, piece: memoryview) -> None:
        try:
            descriptor, status = self._open(part.member)
            try:
                is_whole = (read_sparse if has_holes(status) else read_at)(descriptor, start, piece)
                if is_whole and not (
                    self._is_strict and _stamp_of(os.fstat(descriptor)) != part.stamp
                ):
                    return
            finally:
                os.close(descriptor)
            cause = "{} changed while it was read"
        except OSError as error:
            cause = f"cannot read {{}}: {error.strerror or error}"
        if self._is_strict:
            name = part.member.root.shown(part.member.path)
            unsteady = UnsteadyMember(cause.replace("{}", name, 1), fault=Fault.UNSTEADY_FILE)
            unsteady.position = part.position
            raise unsteady
        piece[:] = bytes(len(piece))


def members_of(root: Root, paths: Iterable[bytes], sizes: Iterable[int]) -> list[Member]:
    return [Member(root, path, size) for path, size in zip(paths, sizes, strict=True)]


def _stamp_of(status: os.stat_result) -> tuple[int, int, int]:
    """Without the inode, whose number some file systems keep only while the file is open."""
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _read_whole(descriptor: int, size: int) -> bytes:
    """A file in /sys holds less than its size says."""
    data = os.read(descriptor, size) if size else b""
    while len(data) < size and (more := os.read(descriptor, size - len(data))):
        data += more
    return data
