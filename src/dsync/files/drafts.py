"""A file that is written beside its target, and takes the target's name only when it is whole."""

import errno
import os
import stat
from contextlib import suppress

from dsync.base.errors import FileError
from dsync.base.faults import Fault
from dsync.base.origin import Access
from dsync.base.warning import warn
from dsync.files.access import PRIVATE_MODE, Permit, access_of, mode_in_group
from dsync.files.databases import warn_of_journal
from dsync.files.flushing import flush_own, name_flusher
from dsync.files.holes import append_sparse
from dsync.files.inheritance import confine_list, inherit, take_group
from dsync.files.names import printable, reporting
from dsync.files.refusals import succeeds
from dsync.files.stamps import stamp_of
from dsync.files.unfinished.leftovers import Leftover
from dsync.files.unfinished.scraps import Scrap
from dsync.files.writing import write_out

_NOT_YET_SAFE = "the new file is in place, but a power cut could undo that"


def exists_error(name: str) -> FileError:
    return FileError(f"{name} already exists", fault=Fault.OUTPUT_EXISTS, errno=errno.EEXIST)


def irregular_error(name: str) -> FileError:
    return FileError(f"{name} is no longer a regular file; it was left alone")


class Draft:
    """An `Output`. Where the system allows it the draft has no name, so SIGKILL leaves nothing."""

    retractable = True

    def __init__(
        self, target: str, name: str, permit: Permit, *, force: bool, known: os.stat_result | None
    ) -> None:
        """`target` has no symbolic links left in it. Call `create` next, and always `close`.

        If the target's status is `known`, the draft replaces it only in that state.
        """
        self.name = name
        self._target, self._permit, self._force, self._known = target, permit, force, known
        self._limit = permit.access if permit.is_limit else None
        self._folder = os.path.dirname(target)
        self._path = os.path.join(self._folder, f".dsync-{os.urandom(8).hex()}.part")
        self._descriptor = -1
        self._nameless = False
        self.leftover: Leftover | None = None
        """It takes what was written, if there is no commit."""

    def create(self) -> None:
        if target := self._target_status():
            # As near to the target's mode as is safe in any group, in case it cannot be changed.
            mode = mode_in_group(access_of(self._target, target), None) | PRIVATE_MODE
            self._open(mode & mode_in_group(self._limit or Access(0o777), None))
            return
        access = self._permit.access
        self._open(access.mode)
        # The umask, or the folder's default list, has had its say now.
        status = os.fstat(self._descriptor)
        granted = stat.S_IMODE(status.st_mode)
        narrowed = granted & mode_in_group(access, status.st_gid)
        if access.group is not None and granted & access.mode != narrowed:
            # Someone in the wrong group may have opened it already.
            self.close()
            self._open(narrowed)
            if take_group(self._descriptor, access.group) == access.group:
                succeeds(lambda: os.fchmod(self._descriptor, granted))
        if self._limit:
            confine_list(self._descriptor, self._limit)

    def _open(self, mode: int) -> None:
        self._nameless = False
        with suppress(OSError, AttributeError):
            if os.path.isdir("/proc/self/fd"):
                self._descriptor = os.open(self._folder, os.O_TMPFILE | os.O_RDWR, mode)
                self._nameless = True
                return
        self._descriptor = os.open(self._path, os.O_CREAT | os.O_EXCL | os.O_RDWR, mode)

    def reserve(self, size: int, /) -> None:
        pass

    def write(self, data: bytes | memoryview, /) -> None:
        if self.leftover:
            with reporting(f"write {self.name}"):
                self.leftover.write(self._scrap, data, self._append)
        else:
            self._append(data)

    def commit(self) -> None:
        if self.leftover:
            self.leftover.catch_up(self._append)
        with (
            reporting(f"write {self.name}"),
            name_flusher(self._folder, self._descriptor) as flush_name,
        ):
            if self._known or self._target_status() or not self._take_free_name():
                self._replace()
            if leftover := self.leftover:
                self.leftover = None
                leftover.remove()
            with reporting(f"flush the folder of {self.name}", _NOT_YET_SAFE):
                flush_name()
        warn_of_journal(self._target, self.name)

    def close(self) -> None:
        if self.leftover:
            self.leftover.rescue(self._scrap)
        descriptor, self._descriptor = self._descriptor, -1
        Scrap(descriptor, None, os.fsencode(self._path)).close()

    def _append(self, data: bytes | memoryview) -> None:
        write_out(self._descriptor, self.name, data, append_sparse)

    @property
    def _scrap(self) -> Scrap:
        return Scrap(self._descriptor, None, None if self._nameless else os.fsencode(self._path))

    def _target_status(self) -> os.stat_result | None:
        with suppress(FileNotFoundError):
            return os.lstat(self._target)
        return None

    def _take_free_name(self) -> bool:
        """A link, unlike a rename, fails if someone else has taken the name meanwhile."""
        flush_own(self._descriptor)
        try:
            if self._nameless:
                self._link(self._target)
            elif not succeeds(lambda: self._link(self._target)):
                # This file system has no hard links.
                if self._target_status():
                    return False
                os.rename(self._path, self._target)
        except FileExistsError:
            return False
        with suppress(OSError):
            os.unlink(self._path)
        return True

    def _replace(self) -> None:
        if not self._force:
            raise exists_error(self.name)
        self._confirm_known()
        status = os.lstat(self._target)
        if not stat.S_ISREG(status.st_mode):
            raise irregular_error(self.name)
        losses = inherit(self._descriptor, self._target, status, self._limit)
        flush_own(self._descriptor)
        if self._nameless:
            self._link(self._path)
        # Once more, since a flush can take minutes.
        self._confirm_known()
        os.replace(self._path, self._target)
        for loss in losses:
            warn(f"{self.name} {printable(loss)}")

    def _confirm_known(self) -> None:
        if self._known:
            status = self._target_status()
            if not status or stamp_of(status) != stamp_of(self._known):
                raise FileError(
                    f"{self.name} changed before it could be replaced", fault=Fault.UNSTEADY_FILE
                )

    def _link(self, path: str) -> None:
        if self._nameless:
            # Python follows the link in /proc only if it is given a folder's descriptor, which
            # the system then ignores because the path is absolute.
            os.link(f"/proc/self/fd/{self._descriptor}", path, src_dir_fd=self._descriptor)
        else:
            os.link(self._path, path)
