"""Many files as one `Source`, end to end."""

import os
import time
from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from threading import Lock
from typing import NamedTuple

from dsync.base.errors import FileError
from dsync.base.faults import Fault
from dsync.base.job import Job
from dsync.base.origin import NO_ORIGIN, Origin
from dsync.base.witness import Witness, ends_of
from dsync.files.descriptors import read_at
from dsync.files.holes import has_holes, read_sparse
from dsync.files.spool import Spool
from dsync.files.stamps import SECOND_NS, await_next_tick, has_grown
from dsync.folders.roots import Root
from dsync.folders.scanning import bounded_time
from dsync.folders.troubles import Troubles

HELD_BYTES = 64 << 20
"""So much is read at once and held, so that a later change to those files cannot matter."""
ATTEMPTS = 3
"""At reading a file that changes meanwhile."""

# Where not all can be held, those are that changed within this time, as they may well do again.
_RESTLESS_NS = 60 * SECOND_NS
# Of a smaller file at rest, to read the ends beforehand would be a noticeable share of the work.
_SAMPLED_BYTES = 1 << 20
_PROGRESS_FILES = 512
_CHANGED = "{} changed while it was read"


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
    witnessed_at: int | None
    """Its offset for the witness, which `prepend` does not move. None if it may not grow."""


class Joined:
    def __init__(
        self,
        name: str,
        origin: Origin = NO_ORIGIN,
        *,
        is_strict: bool = True,
        may_grow: bool = False,
        is_retried: bool = True,
    ) -> None:
        """Unless it is strict, a file that has changed reads as it is now, or as zeros.

        If files `may_grow`, each is taken as it was when gathered. Where the work `is_retried`
        after an `UnsteadyMember`, that is raised for a small file that had long been at rest: it
        is likelier to have been written anew, and the next attempt finds it restless.
        """
        self.name, self.origin, self.size = name, origin, 0
        self._may_grow, self._is_retried = may_grow, is_retried
        self._witness = Witness(Spool())
        self._grown: dict[int, _OnDisk] = {}
        """By their offsets for the witness."""
        self._is_strict = is_strict
        self._starts: list[int] = []
        self._parts: list[bytes | bytearray | _OnDisk] = []
        self._sizes = array("q")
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
                status, data, is_watched = self._take(member, room_bytes, calm_ns)
            except OSError as error:
                troubles.lose(member.root.shown(member.path), error)
                found.append(None)
                continue
            if data is None:
                witnessed_at = self.size if is_watched else None
                self._add(
                    _OnDisk(member, _stamp_of(status), position, witnessed_at), status.st_size
                )
            else:
                self._hold(data)
                room_bytes -= len(data)
            size = status.st_size if data is None else len(data)
            self._sizes.append(size)
            found.append(FoundFile(size, bounded_time(status.st_mtime_ns)))
        return found

    def __iter__(self) -> Iterator[tuple[int, int]]:
        """The start and the size of each file."""
        starts = accumulate(self._sizes, initial=self.size - sum(self._sizes))
        return zip(starts, self._sizes, strict=False)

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
                seen_at = part.witnessed_at
                if seen_at is not None and not self._witness.note(seen_at + start, piece):
                    raise _unsteady(part, _CHANGED)
            else:
                piece[:] = memoryview(part)[start : start + len(piece)]
            offset += len(piece)

    def confirm_unchanged(self) -> None:
        """Each read has seen to that for its own files, unless it found them grown."""
        grown = self._grown.copy()
        starts = sorted(grown)

        def reread(offset: int, buffer: memoryview) -> bool:
            at = bisect_right(starts, offset) - 1
            if at < 0 or offset - starts[at] >= grown[starts[at]].stamp[0]:
                return False
            self._read(grown[starts[at]], offset - starts[at], buffer)
            return True

        if grown and (offset := self._witness.first_denied(reread)) is not None:
            raise _unsteady(grown[starts[bisect_right(starts, offset) - 1]], _CHANGED)

    def glance(self) -> None:
        """Each read has raised for what shows without reading again."""

    def release(self, end: int, /) -> None:
        pass

    def close(self) -> None:
        """Workers may outlive a failed call, and must not use a root after it."""
        with self._opening:
            self._is_closed = True
        self._witness.close()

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
    ) -> tuple[os.stat_result, bytes | None, bool]:
        """A file's status, its contents if they are to be held, and else whether it may grow."""
        for _ in range(ATTEMPTS):
            descriptor, status = self._open(member)
            try:
                if self._is_strict:
                    await_next_tick(status)
                if not status.st_size and status.st_ctime_ns < calm_ns:
                    return status, b"", False
                if status.st_size > room_bytes or status.st_ctime_ns < calm_ns:
                    return status, None, self._may_grow and self._watch(descriptor, status)
                data = _read_whole(descriptor, status.st_size)
                if not self._is_strict or self._still_holds(descriptor, status, data):
                    return status, data, False
            finally:
                os.close(descriptor)
        raise OSError("it keeps changing")

    def _still_holds(self, descriptor: int, status: os.stat_result, data: bytes) -> bool:
        if _stamp_of(os.fstat(descriptor)) == _stamp_of(status):
            return True
        if not (self._may_grow and has_grown(descriptor, status.st_size)):
            return False
        os.lseek(descriptor, 0, os.SEEK_SET)
        return _read_whole(descriptor, status.st_size) == data

    def _watch(self, descriptor: int, status: os.stat_result) -> bool:
        """Prepare for the growth of the file that is added next. False if it may not grow."""
        if status.st_size < _SAMPLED_BYTES and status.st_ctime_ns < time.time_ns() - _RESTLESS_NS:
            return not self._is_retried
        ends = list(ends_of(status.st_size))
        return all(read_at(descriptor, offset, end) for offset, end in ends) and all(
            self._witness.note(self.size + offset, end) for offset, end in ends
        )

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
                if is_whole and (not self._is_strict or self._may_be_intact(part, descriptor)):
                    return
            finally:
                os.close(descriptor)
            cause = _CHANGED
        except OSError as error:
            cause = f"cannot read {{}}: {error.strerror or error}"
        if self._is_strict:
            raise _unsteady(part, cause)
        piece[:] = bytes(len(piece))

    def _may_be_intact(self, part: _OnDisk, descriptor: int) -> bool:
        """A file that has grown is kept in mind for `confirm_unchanged`."""
        if _stamp_of(os.fstat(descriptor)) == part.stamp:
            return True
        if part.witnessed_at is None or not has_grown(descriptor, part.stamp[0]):
            return False
        self._grown[part.witnessed_at] = part
        return True


def members_of(root: Root, paths: Iterable[bytes], sizes: Iterable[int]) -> list[Member]:
    return [Member(root, path, size) for path, size in zip(paths, sizes, strict=True)]


def _unsteady(part: _OnDisk, cause: str) -> UnsteadyMember:
    name = part.member.root.shown(part.member.path)
    unsteady = UnsteadyMember(cause.replace("{}", name, 1), fault=Fault.UNSTEADY_FILE)
    unsteady.position = part.position
    return unsteady


def _stamp_of(status: os.stat_result) -> tuple[int, int, int]:
    """Without the inode, whose number some file systems keep only while the file is open."""
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _read_whole(descriptor: int, size: int) -> bytes:
    """A file in /sys holds less than its size says."""
    data = os.read(descriptor, size) if size else b""
    while len(data) < size and (more := os.read(descriptor, size - len(data))):
        data += more
    return data
