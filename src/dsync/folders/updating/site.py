"""The folder that is being changed: the right to write in it, its room, and what is left in it."""

import errno
import fcntl
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from math import inf
from typing import NamedTuple

from dsync.files.flushing import can_flush_all, flush_all, flush_folder
from dsync.files.names import reporting
from dsync.files.unfinished.spots import Spot
from dsync.folders.names import (
    SCRAP_PREFIX,
    TOKEN_BYTES,
    TOP,
    is_scrap,
    joined,
    name_in,
    parent_of,
    scrap_name,
)
from dsync.folders.roots import Root
from dsync.folders.updating.attributes import set_mode

FEW = 32
"""So many files or folders are flushed one by one. For more, their file system is."""
FATAL = frozenset({errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO, errno.EMFILE, errno.ENOMEM})
"""These would only recur for the next entry."""


class Room(NamedTuple):
    size_bytes: float = inf
    files: float = inf


class Site:
    """Always `close` it."""

    def __init__(self, path: str, token: bytes | None = None) -> None:
        self.root = Root(path)
        self.token = token or os.urandom(TOKEN_BYTES)
        self.touched: set[bytes] = set()
        """The folders that were written in, whose times have therefore changed."""
        self.owed_modes: dict[bytes, int] = {}
        """Of folders that were made writable for a while."""
        self.may_unlock_top = True
        """Not if it only takes entries, and is none itself: its mode is then the user's will."""
        self.promised_bytes = 0
        """The room that files will take when the journals that wait are carried out."""
        self._unflushed: set[bytes] = set()
        self._devices: dict[int, bytes] = {}
        self._lock: int | None = None

    def claim(self) -> bool:
        """Tell other runs that this one works here. True if none of them does."""
        is_alone = True
        # Where nothing can be locked, runs cannot see each other.
        with suppress(OSError):
            self._lock = self.root.open_folder()
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                is_alone = False
            fcntl.flock(self._lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return is_alone

    def scraps_at_top(self) -> list[bytes]:
        return self.scraps_in(TOP)

    def scraps_in(self, folder: bytes) -> list[bytes]:
        with suppress(OSError):
            names = self.root.names(folder)
            return [joined(folder, n) for n in names if n.startswith(SCRAP_PREFIX) and is_scrap(n)]
        return []

    def scrap(self, purpose: bytes) -> bytes:
        return scrap_name(self.token, purpose)

    @contextmanager
    def spot(self, path: bytes, *, writes: bool = True) -> Iterator[Spot]:
        """An entry's place, with a descriptor of its own for the folder, in which one `writes`."""
        real_path = os.path.join(self._real_top, os.fsdecode(path))
        descriptor = os.dup((self.writable if writes else self.root.folder)(parent_of(path)))
        try:
            yield Spot(descriptor, name_in(path), real_path)
        finally:
            with suppress(OSError):
                os.close(descriptor)

    @cached_property
    def _real_top(self) -> str:
        return os.path.realpath(self.root.path)

    def discard(self, scraps: Iterable[bytes]) -> None:
        for path in scraps:
            with suppress(OSError):
                os.unlink(path.rpartition(b"/")[2], dir_fd=self.writable(parent_of(path)))

    def writable(self, path: bytes) -> int:
        """The descriptor of a folder that is about to be written in."""
        descriptor = self.root.folder(path)
        self._unflushed.add(path)
        if path not in self.touched:
            status = os.fstat(descriptor)
            self._devices.setdefault(status.st_dev, path)
            is_locked = ~status.st_mode & stat.S_IRWXU and _binds_its_owner(descriptor, status)
            if is_locked and (path or self.may_unlock_top):
                mode = self.owed_modes[path] = stat.S_IMODE(status.st_mode)
                set_mode(self.root.locate(path), mode | stat.S_IRWXU, status)
            self.touched.add(path)
        return descriptor

    def repay_mode(self, path: bytes) -> None:
        if (mode := self.owed_modes.pop(path, None)) is not None and (
            status := self.root.status(path)
        ):
            set_mode(self.root.locate(path), mode, status)

    def forget(self, path: bytes) -> None:
        """The folder has been removed."""
        self.root.forget()
        self.touched.discard(path)
        self._unflushed.discard(path)
        self.owed_modes.pop(path, None)
        self._devices = {d: parent_of(p) if p == path else p for d, p in self._devices.items()}

    def room(self) -> Room:
        with suppress(OSError):
            free = os.statvfs(self.root.folder(TOP))
            return Room(
                free.f_bavail * free.f_frsize if free.f_blocks else inf,
                free.f_favail if free.f_files else inf,
            )
        return Room()

    def flush(self, *, with_files: bool = False) -> None:
        """Make the names last. `with_files` needs `can_flush_all`, and flushes their data too."""
        is_all = with_files or (len(self._unflushed) > FEW and can_flush_all())
        for path in list(self._devices.values() if is_all else self._unflushed):
            with reporting(f"flush {self.root.shown(path)}"):
                try:
                    descriptor = self.root.open_folder(path)
                except (PermissionError, FileNotFoundError):
                    if is_all:
                        os.sync()
                    continue
                try:
                    (flush_all if is_all else flush_folder)(descriptor)
                finally:
                    os.close(descriptor)
        self._unflushed.clear()

    def close(self) -> None:
        try:
            for path in sorted(self.owed_modes, reverse=True):
                with suppress(OSError):
                    self.repay_mode(path)
        finally:
            lock, self._lock = self._lock, None
            if lock is not None:
                with suppress(OSError):
                    os.close(lock)
            self.root.close()


def _binds_its_owner(folder: int, status: os.stat_result) -> bool:
    """Whether the folder is ours, and its mode holds for us. For root it may, in a container."""
    rights = os.R_OK | os.W_OK | os.X_OK
    is_ours = os.geteuid() == status.st_uid
    return is_ours and not os.access(".", rights, dir_fd=folder, effective_ids=True)
