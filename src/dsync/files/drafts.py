"""A file that is written beside its target, and takes the target's name only when it is whole."""

import errno
import os
import stat
from contextlib import suppress

from dsync.base.errors import FileError
from dsync.base.faults import Fault
from dsync.files.holes import append_sparse
from dsync.files.names import reporting
from dsync.files.page_cache import release_written

PRIVATE_MODE = 0o600
# Access lists and users' own attributes belong to the name. Capabilities vouch for the contents.
KEPT_ATTRIBUTES = ("user.", "system.posix_acl_access", "security.selinux")


def exists_error(name: str) -> FileError:
    return FileError(f"{name} already exists", fault=Fault.OUTPUT_EXISTS)


class Draft:
    """An `Output`. Where the system allows it the draft has no name, so SIGKILL leaves nothing."""

    retractable = True

    def __init__(self, target: str, name: str, *, force: bool) -> None:
        """`target` has no symbolic links left in it. Call `create` next, and always `close`."""
        self.name = name
        self._target = target
        self._force = force
        self._folder = os.path.dirname(target)
        self._path = os.path.join(self._folder, f".dsync-{os.urandom(8).hex()}.part")
        self._descriptor = -1
        self._nameless = False

    def create(self, mode: int) -> None:
        mode = PRIVATE_MODE if os.path.exists(self._target) else mode
        with suppress(OSError, AttributeError):
            if os.path.isdir("/proc/self/fd"):
                self._descriptor = os.open(self._folder, os.O_TMPFILE | os.O_WRONLY, mode)
                self._nameless = True
                return
        self._descriptor = os.open(self._path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, mode)

    def write(self, data: bytes | memoryview, /) -> None:
        view = memoryview(data)
        if view.nbytes:
            with reporting(f"write {self.name}"):
                append_sparse(self._descriptor, view.cast("B"))
            release_written(self._descriptor, view.nbytes)

    def commit(self) -> None:
        with reporting(f"write {self.name}"):
            # Network file systems report a full disk only when a descriptor is closed.
            os.close(os.dup(self._descriptor))
            if os.path.lexists(self._target) or not self._take_free_name():
                self._replace()

    def close(self) -> None:
        with suppress(OSError):
            os.unlink(self._path)
        with suppress(OSError):
            os.close(self._descriptor)
        self._descriptor = -1

    def _take_free_name(self) -> bool:
        """A link, unlike a rename, fails if someone else has taken the name meanwhile."""
        try:
            self._link(self._target)
        except FileExistsError:
            return False
        except OSError as error:
            if self._nameless or error.errno == errno.ENOSPC:
                raise
            os.rename(self._path, self._target)  # This file system has no hard links.
        return True

    def _replace(self) -> None:
        if not self._force:
            raise exists_error(self.name)
        status = os.lstat(self._target)
        if not stat.S_ISREG(status.st_mode):
            raise FileError(f"{self.name} is no longer a regular file; it was left alone")
        self._inherit(status)
        os.fsync(self._descriptor)
        if self._nameless:
            self._link(self._path)
        os.replace(self._path, self._target)
        with suppress(OSError):
            _flush_folder(self._folder)

    def _link(self, path: str) -> None:
        if self._nameless:
            # Python follows the link in /proc only if it is given a folder's descriptor, which
            # the system then ignores because the path is absolute.
            os.link(f"/proc/self/fd/{self._descriptor}", path, src_dir_fd=self._descriptor)
        else:
            os.link(self._path, path)

    def _inherit(self, status: os.stat_result) -> None:
        """Take over the target's owner, attributes and mode, as far as this user may."""
        for owner in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.fchown(self._descriptor, *owner)
        with suppress(OSError, AttributeError):
            for key in os.listxattr(self._target):
                if key.startswith(KEPT_ATTRIBUTES):
                    os.setxattr(self._descriptor, key, os.getxattr(self._target, key))
        mode, ours = stat.S_IMODE(status.st_mode), os.fstat(self._descriptor)
        if (ours.st_uid, ours.st_gid) != (status.st_uid, status.st_gid):
            mode &= ~(stat.S_ISUID | stat.S_ISGID)
        with suppress(PermissionError):  # FAT has no modes.
            os.fchmod(self._descriptor, mode)


def _flush_folder(folder: str) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
