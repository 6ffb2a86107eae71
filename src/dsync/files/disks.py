"""Recognises a disk and finds its size, which each system tells in its own way."""

import errno
import fcntl
import os
import stat
import struct
import sys
from contextlib import suppress
from typing import NamedTuple

from dsync.base.origin import Identity
from dsync.files.descriptors import read_at
from dsync.files.refusals import REFUSED

DEVICES = "/dev"
SECTOR_BYTES = 4096
"""A multiple of every usual sector."""
_CANNOT_SEEK = REFUSED | {errno.ESPIPE, errno.ENXIO, errno.ENODEV}
# By system, the ioctls whose answers multiply to a disk's size, and the form of each answer.
SIZE_IOCTLS = {
    "darwin": {0x40046418: "=I", 0x40086419: "=Q"},  # DKIOCGETBLOCKSIZE, DKIOCGETBLOCKCOUNT
    "freebsd": {0x40086481: "=Q"},  # DIOCGMEDIASIZE
    "netbsd": {0x40086484: "=Q"},  # DIOCGMEDIASIZE
}


class Disk(NamedTuple):
    identity: Identity
    size: int | None
    """None if the system does not tell."""
    is_raw: bool
    """A character device, which reads and writes only whole sectors."""


def identity_of(status: os.stat_result) -> Identity:
    """Of a file or a block device. A raw disk's is in its `Disk`."""
    return (status.st_rdev,) if stat.S_ISBLK(status.st_mode) else (status.st_dev, status.st_ino)


def disk_of(descriptor: int, status: os.stat_result) -> Disk | None:
    if stat.S_ISBLK(status.st_mode):
        return Disk(identity_of(status), _size_of(descriptor), is_raw=False)
    if not stat.S_ISCHR(status.st_mode) or os.isatty(descriptor):
        return None
    size = _size_of(descriptor)
    if sys.platform == "linux":
        # Flash memory, say. Its number may also be that of some block device.
        return Disk(identity_of(status), size, is_raw=True) if size else None
    twin = _block_twin(status.st_rdev)
    if twin is None and not size:
        return None
    return Disk((status.st_rdev if twin is None else twin,), size, is_raw=True)


def is_raw_disk(path: str) -> bool:
    with suppress(OSError):
        if stat.S_ISCHR((status := os.stat(path)).st_mode):
            with open(os.open(path, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK), "rb", 0) as device:
                return disk_of(device.fileno(), status) is not None
    return False


def _size_of(descriptor: int) -> int | None:
    if ioctls := SIZE_IOCTLS.get(sys.platform.rstrip("0123456789")):
        with suppress(OSError):
            size = 1
            for request, form in ioctls.items():
                answer = fcntl.ioctl(descriptor, request, bytes(struct.calcsize(form)))
                size *= struct.unpack(form, answer)[0]
            return size
    try:
        position = os.lseek(descriptor, 0, os.SEEK_CUR)
        size = os.lseek(descriptor, 0, os.SEEK_END)
    except OSError as error:
        if error.errno not in _CANNOT_SEEK:
            raise
        return None
    os.lseek(descriptor, position, os.SEEK_SET)
    return size if size or sys.platform == "linux" else None


def _block_twin(number: int) -> int | None:
    """The number of /dev/NAME, if this is that of /dev/rNAME."""
    nodes = device_nodes()
    for name, status in nodes.items():
        is_raw = name.startswith("r") and stat.S_ISCHR(status.st_mode) and status.st_rdev == number
        if is_raw and (twin := nodes.get(name[1:])) and stat.S_ISBLK(twin.st_mode):
            return twin.st_rdev
    return None


def device_nodes() -> dict[str, os.stat_result]:
    """The status of each device in /dev, by its name."""
    nodes = {}
    with suppress(OSError):
        for name in os.listdir(DEVICES):
            with suppress(OSError):
                status = os.lstat(os.path.join(DEVICES, name))
                if stat.S_ISBLK(status.st_mode) or stat.S_ISCHR(status.st_mode):
                    nodes[name] = status
    return nodes


def read_sectors(descriptor: int, offset: int, buffer: memoryview, *, size: int) -> bool:
    """Like `read_at`, for a raw disk of this size."""
    start, end = offset - offset % SECTOR_BYTES, offset + len(buffer)
    sectors = memoryview(bytearray(min(end + -end % SECTOR_BYTES, size) - start))
    if end > size or not read_at(descriptor, start, sectors):
        return False
    buffer[:] = sectors[offset - start : end - start]
    return True
