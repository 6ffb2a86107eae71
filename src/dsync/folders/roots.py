"""Reaches the entries of a folder from its descriptor, one name at a time.

No symbolic link on the way is followed, so nothing outside the folder can be reached, whatever
links are in it or appear meanwhile. No path is too long either.
"""

import errno
import os
import stat
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress

from dsync.files.names import printable
from dsync.files.unfinished.markers import half_patched_error, marker_on
from dsync.files.unfinished.spots import TO_SEARCH
from dsync.folders.names import TOP, name_in, parent_of

# A FIFO that has taken a file's place must not make us wait.
_TO_READ = os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY
_MOST_OPEN_FOLDERS = 12


class Root:
    """For one thread at a time. It opens what it needs, even after `close`."""

    def __init__(self, path: str, follows: Callable[[bytes], bool] = lambda path: False) -> None:
        """`follows` tells the links that the user has asked to have followed."""
        self.path, self._follows = path, follows
        self._top: int | None = None
        self._open: OrderedDict[bytes, int] = OrderedDict()

    def shown(self, path: bytes) -> str:
        """What to call an entry in a message."""
        name = os.path.join(self.path, os.fsdecode(path)) if path else self.path
        return printable(name or os.curdir)

    def folder(self, path: bytes) -> int:
        """A descriptor for `dir_fd`, which lasts for the next few calls."""
        if not path:
            if self._top is None:
                self._top = os.open(self.path or os.curdir, TO_SEARCH)
            return self._top
        if path in self._open:
            self._open.move_to_end(path)
            return self._open[path]
        parent = parent_of(path)
        if parent and parent not in self._open:
            self._keep(parent, self._walk_to(parent))
        return self._keep(path, self._step(self.folder(parent), path))

    def locate(self, path: bytes) -> tuple[int, bytes]:
        """The folder that an entry is in, and its name there."""
        folder, _, name = path.rpartition(b"/")
        return self.folder(folder), name or b"."

    def status(self, path: bytes) -> os.stat_result | None:
        """None if there is no such entry."""
        try:
            folder, name = self.locate(path)
            return os.stat(name, dir_fd=folder, follow_symlinks=self._follows(path))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def open_file(self, path: bytes) -> tuple[int, os.stat_result]:
        """Open a regular file for reading. The caller closes it."""
        folder, name = self.locate(path)
        descriptor = os.open(name, _TO_READ | self._link_flag(path), dir_fd=folder)
        try:
            status = os.fstat(descriptor)
            if not stat.S_ISREG(status.st_mode):
                raise OSError(errno.EINVAL, "it is no longer a regular file")
            if marker := marker_on(descriptor):
                raise OSError(errno.EBUSY, str(half_patched_error("it", marker.path)))
        except BaseException:
            os.close(descriptor)
            raise
        return descriptor, status

    def open_folder(self, path: bytes = TOP) -> int:
        """Open a folder so that it can be listed, locked or flushed. The caller closes it."""
        return os.open(".", os.O_RDONLY | os.O_DIRECTORY, dir_fd=self.folder(path))

    def names(self, path: bytes) -> list[bytes]:
        descriptor = self.open_folder(path)
        try:
            return sorted(map(os.fsencode, os.listdir(descriptor)))
        finally:
            os.close(descriptor)

    def forget(self) -> None:
        """Call it once a folder has been removed or renamed."""
        while self._open:
            self._close(self._open.popitem()[1])

    def close(self) -> None:
        self.forget()
        top, self._top = self._top, None
        if top is not None:
            self._close(top)

    def _link_flag(self, path: bytes) -> int:
        return 0 if self._follows(path) else os.O_NOFOLLOW

    def _walk_to(self, path: bytes) -> int:
        """From the nearest folder that is open. Those on the way are not kept."""
        steps = [path]
        while (known := parent_of(steps[-1])) and known not in self._open:
            steps.append(known)
        descriptor = self._step(self.folder(known), steps.pop())
        while steps:
            passed = descriptor
            try:
                descriptor = self._step(passed, steps.pop())
            finally:
                self._close(passed)
        return descriptor

    def _step(self, parent: int, path: bytes) -> int:
        return os.open(name_in(path), TO_SEARCH | self._link_flag(path), dir_fd=parent)

    def _keep(self, path: bytes, descriptor: int) -> int:
        self._open[path] = descriptor
        if len(self._open) > _MOST_OPEN_FOLDERS:
            self._close(self._open.popitem(last=False)[1])
        return descriptor

    @staticmethod
    def _close(descriptor: int) -> None:
        with suppress(OSError):
            os.close(descriptor)
