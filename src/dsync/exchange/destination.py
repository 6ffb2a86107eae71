"""The file that `sync` brings up to date: the old file and the place of the new one at once."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import PurePath

from dsync.base.errors import FileError, UsageError
from dsync.base.frozen import Frozen
from dsync.base.job import Memory, Source
from dsync.base.origin import Access
from dsync.exchange.commit import Opener
from dsync.files.access import Permit
from dsync.files.drafts import exists_error
from dsync.files.names import FOLDER_NAMES, checked_path, named_descriptor, printable, reporting
from dsync.files.outputs import Output, open_output, status_of
from dsync.files.sources import open_source


class Destination(Frozen):
    path: PurePath
    """Not a string, because "-" is an ordinary name here."""
    old: Source
    """Empty if the file is missing, or if this user may not read it."""
    status: os.stat_result | None
    """As it was found. If it is otherwise at the end, someone else's data is in it."""
    real_path: str
    """Where its symbolic links led."""
    source: Source | None
    """The new file, if it is on this machine."""

    def may_equal(self, size: int) -> bool:
        return self.status is not None and self.status.st_size == self.old.size == size

    @property
    def proved_equal(self) -> bool:
        """Whether a commit has found nothing to write, although the bytes differed."""
        return False

    def opener(self, mode: int) -> Opener:
        """For a copy of a file with this mode. Its group counts only on the same machine."""
        group = self.source.origin.access.group if self.source else None
        return partial(self._open_new, Permit(Access(mode, group)))

    def _open_new(self, permit: Permit) -> AbstractContextManager[Output]:
        """Open the output that replaces it. `permit` counts only if it does not exist yet."""
        is_taken = os.path.exists(self.path) or os.path.realpath(self.path) != self.real_path
        if is_taken and not self.status:
            raise exists_error(printable(str(self.path)))
        inputs = [self.old, self.source] if self.source else [self.old]
        return open_output(
            self.path, force=bool(self.status), replaceable=inputs, known=self.status, permit=permit
        )


def find_destination(path: str, source_name: str) -> tuple[str, os.stat_result | None, str]:
    """The file at `path`, or the one with the source's name if `path` is a folder.

    Returns its path, its status if it exists, and where its symbolic links lead.
    """
    if os.path.isdir(checked_path(path)):
        if source_name in FOLDER_NAMES:
            raise UsageError(f"{printable(path)} is a folder, and the source has no file name")
        path = os.path.join(path, checked_path(source_name))
    elif os.path.basename(path) in FOLDER_NAMES:
        raise FileError(f"there is no folder {printable(path)}", errno=errno.ENOENT)
    elif (folder := os.path.dirname(path)) and _is_missing(folder):
        cause = f"there is no folder {printable(folder)}"
        raise FileError(f"cannot write {printable(path)}: {cause}", errno=errno.ENOENT)
    with reporting(f"write {printable(path)}"):
        return path, status_of(path), os.path.realpath(path)


@contextmanager
def open_destination(
    path: str, source_name: str, source: Source | None = None
) -> Iterator[Destination]:
    path, status, real_path = find_destination(path, source_name)
    if status and stat.S_ISBLK(status.st_mode):
        raise FileError(
            f"{printable(path)} is not a regular file, so it cannot be replaced; "
            "--inplace with --journal writes to a device"
        )
    if status and not stat.S_ISREG(status.st_mode):
        raise FileError(f"{printable(path)} is not a regular file, so it cannot be replaced")
    with ExitStack() as stack:
        old: Source = Memory()
        try:
            # An empty file behind a name such as /dev/stdout is simply written to.
            if status and (status.st_size or named_descriptor(path) is None):
                old = stack.enter_context(open_source(PurePath(path)))
        except FileError as error:
            # To replace a file takes only the right to write its folder.
            if error.errno != errno.EACCES:
                raise
        yield Destination(PurePath(path), old, status, real_path, source)


def _is_missing(path: str) -> bool:
    """Not merely out of this user's reach."""
    try:
        os.stat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False
