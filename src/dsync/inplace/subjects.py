"""The file or the disk that is patched, open for writing."""

import errno
import fcntl
import os
import stat
from contextlib import suppress

from dsync.base.errors import FileError
from dsync.base.faults import Fault
from dsync.base.origin import Origin
from dsync.files.descriptors import read_at, write_at
from dsync.files.disks import disk_of, identity_of
from dsync.files.flushing import flush
from dsync.files.holes import has_holes, read_sparse
from dsync.files.inheritance import SET_ID
from dsync.files.names import reporting
from dsync.files.refusals import succeeds
from dsync.files.unfinished.markers import label_of
from dsync.files.unfinished.space import punch
from dsync.files.unfinished.spots import Spot

_ZEROS = memoryview(bytes(1 << 20))


class Subject:
    """A `Source` too, which has zeros past its end. Always `close` it."""

    def __init__(self, spot: Spot, name: str, *, may_be_disk: bool = True) -> None:
        """Raises OSError if it cannot be written."""
        self.spot, self.name = spot, name
        mode = os.stat(spot.name, dir_fd=spot.folder, follow_symlinks=False).st_mode
        self.is_disk = may_be_disk and stat.S_ISBLK(mode)
        if not (self.is_disk or stat.S_ISREG(mode)):
            raise OSError(errno.EINVAL, "it is neither a regular file nor a block device")
        # Linux then refuses a device that is mounted, and lets nobody mount it.
        self.descriptor = spot.open(os.O_RDWR | os.O_EXCL * self.is_disk)
        try:
            self.status = os.fstat(self.descriptor)
            disk = disk_of(self.descriptor, self.status)
        except OSError:
            self.close()
            raise
        self.size = (disk.size or 0) if disk else self.status.st_size
        self.origin = Origin("disk" if disk else "file", identity_of(self.status))
        self.label = label_of(self.status, spot.path)
        self.is_sparse = not disk and has_holes(self.status)

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        present = min(max(self.size - offset, 0), len(buffer))
        read = read_sparse if self.is_sparse else read_at
        with reporting(f"read {self.name}"):
            is_whole = read(self.descriptor, offset, buffer[:present])
        if not is_whole:
            raise FileError(f"{self.name} shrank while it was read", fault=Fault.UNSTEADY_FILE)
        for start in range(present, len(buffer), len(_ZEROS)):
            part = buffer[start : start + len(_ZEROS)]
            part[:] = _ZEROS[: len(part)]

    def confirm_unchanged(self) -> None:
        with reporting(f"read {self.name}"):
            now = os.fstat(self.descriptor)
        before = self.status.st_size, self.status.st_mtime_ns, self.status.st_nlink > 0
        if not self.is_disk and (now.st_size, now.st_mtime_ns, now.st_nlink > 0) != before:
            raise FileError(
                f"{self.name} changed before it could be patched", fault=Fault.UNSTEADY_FILE
            )

    def release(self, end: int, /) -> None:
        pass

    def lock(self) -> None:
        """Only for the writing, since a run whose link has died may wait long before that."""
        try:
            fcntl.flock(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FileError(
                f"{self.name} is locked by another program, perhaps a dsync that is patching it",
                errno=errno.EBUSY,
            ) from None
        except OSError:
            pass  # Where nothing can be locked, the journal's name keeps two runs apart.

    def write(self, offset: int, data: memoryview) -> None:
        write_at(self.descriptor, offset, data)

    def clear(self, offset: int, size: int, *, as_hole: bool) -> None:
        if not (as_hole and punch(self.descriptor, offset, size)):
            for start in range(0, size, len(_ZEROS)):
                self.write(offset + start, _ZEROS[: size - start])

    def resize(self, size: int) -> None:
        """A disk stays as it is. Some file systems cannot extend a file but by writing to it."""
        if self.is_disk:
            return
        if size < self.size:
            os.ftruncate(self.descriptor, size)
        elif size > self.size:
            succeeds(lambda: os.ftruncate(self.descriptor, size))
            reached = os.fstat(self.descriptor).st_size
            self.clear(reached, size - reached, as_hole=False)
        self.size = size

    def flush(self) -> None:
        flush(self.descriptor)

    def restore(self, time_ns: int | None) -> None:
        """Give it this time, and the bits of its mode that a write takes away."""
        with suppress(OSError):
            if self.status.st_mode & SET_ID:
                os.fchmod(self.descriptor, stat.S_IMODE(self.status.st_mode))
        with suppress(OSError, OverflowError):
            if time_ns is not None:
                os.utime(self.descriptor, ns=(self.status.st_atime_ns, time_ns))

    def close(self) -> None:
        descriptor, self.descriptor = self.descriptor, -1
        with suppress(OSError):
            os.close(descriptor)
