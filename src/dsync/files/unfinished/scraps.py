"""A file that is being written, and has no name that lasts."""

import os
from contextlib import suppress
from typing import NamedTuple

from dsync.files.access import PRIVATE_MODE
from dsync.files.unfinished.spots import Spot


class Scrap(NamedTuple):
    descriptor: int
    folder: int | None = None
    name: bytes | None = None
    """None if it has no name at all, so that even SIGKILL leaves nothing."""

    def link(self, spot: Spot) -> None:
        """Give it a further name, which must be free."""
        if self.name is None:
            # Python follows the link in /proc only if it is given a folder's descriptor.
            os.link(f"/proc/self/fd/{self.descriptor}", spot.name, dst_dir_fd=spot.folder)
        else:
            os.link(self.name, spot.name, src_dir_fd=self.folder, dst_dir_fd=spot.folder)

    def move(self, spot: Spot) -> None:
        """Like `link`, but it works without hard links too."""
        if self.name is None:
            self.link(spot)
        else:
            os.rename(self.name, spot.name, src_dir_fd=self.folder, dst_dir_fd=spot.folder)

    def close(self) -> None:
        # Closed first, because some file systems cannot remove an open file.
        with suppress(OSError):
            os.close(self.descriptor)
        with suppress(OSError):
            if self.name is not None:
                os.unlink(self.name, dir_fd=self.folder)


def create_scrap(folder: int) -> Scrap:
    """It is private. The caller closes it, and the folder only afterwards."""
    with suppress(OSError, AttributeError):
        if os.path.isdir("/proc/self/fd"):
            return Scrap(os.open(".", os.O_TMPFILE | os.O_RDWR, PRIVATE_MODE, dir_fd=folder))
    name, flags = f".dsync-{os.urandom(8).hex()}.part".encode(), os.O_CREAT | os.O_EXCL | os.O_RDWR
    return Scrap(os.open(name, flags, PRIVATE_MODE, dir_fd=folder), folder, name)
