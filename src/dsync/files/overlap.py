"""Whether writing to one file or disk would overwrite another that shares its storage."""

import fcntl
import os
import re
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from dsync.base.origin import Identity
from dsync.files import disks

BLOCK_DEVICES = "/sys/dev/block"
_ALL = 1 << 64
_SYSFS_SECTOR_BYTES = 512
_MOST_LAYERS = 16
_LOOP_MAJOR = 7
# It gives a structure that starts with the backing file's device, inode and own device number, and
# the offset and the size of what is used of it.
_LOOP_GET_STATUS64, _LOOP_STATUS = 0x4C05, struct.Struct("=5Q192x")
# disk2s1, ada0p1 and da0s1a, each with the name of what it is a part of.
_PARTITION_NAME = re.compile(r"(.*[0-9])(?:[sp][0-9]+|[a-p])")


class _Extent(NamedTuple):
    store: Identity
    start: int = 0
    end: int = _ALL
    is_exact: bool = True
    """False if it only lies somewhere in that range, as a file or a logical volume does."""

    def meets(self, other: "_Extent") -> bool:
        """Two that each lie somewhere in one store have been given separate places there."""
        shared = self.store == other.store and max(self.start, other.start) < min(
            self.end, other.end
        )
        return shared and (self.is_exact or other.is_exact)


def overwrites(output: Identity, source: Identity) -> bool:
    # A file is written by its file system's leave, and does no harm to the disk that it is on.
    written = list(_footprint(_Extent(output))) if _is_disk(output) else [_Extent(output)]
    return any(read.meets(each) for read in _footprint(_Extent(source)) for each in written)


def is_all_of(file: Identity, source: Identity) -> bool:
    """Whether the source is this file, or a loop device with the whole of it."""
    return any(
        (each.store, each.start, each.is_exact) == (file, 0, True) and each.end >= _ALL
        for each in _footprint(_Extent(source))
    )


def _is_disk(store: Identity) -> bool:
    return len(store) == 1


def _footprint(extent: _Extent, depth: int = 0) -> Iterator[_Extent]:
    """The extent, and its place in each layer beneath it."""
    yield extent
    for lower in _beneath(extent.store) if depth < _MOST_LAYERS else ():
        if lower.is_exact:
            end = min(lower.start + extent.end, lower.end)
            lower = _Extent(lower.store, lower.start + extent.start, end, extent.is_exact)
        yield from _footprint(lower, depth + 1)


def _beneath(store: Identity) -> list[_Extent]:
    """Where a whole file or disk lies, one layer down."""
    if not _is_disk(store):
        return [_Extent(store[:1], is_exact=False)]
    number = store[0]
    if sys.platform != "linux":
        return _disk_by_name(number)
    folder = f"{BLOCK_DEVICES}/{os.major(number)}:{os.minor(number)}"
    with suppress(OSError, ValueError):
        start, size = (_SYSFS_SECTOR_BYTES * int(_text(folder, name)) for name in ("start", "size"))
        return [_Extent(_disk_in(f"{folder}/.."), start, start + size)]
    if os.major(number) == _LOOP_MAJOR:
        return _backing_of_loop(number, folder)
    with suppress(OSError, ValueError):
        members = os.listdir(f"{folder}/slaves")
        return [_Extent(_disk_in(f"{folder}/slaves/{name}"), is_exact=False) for name in members]
    return []


def _backing_of_loop(number: int, folder: str) -> list[_Extent]:
    # The driver knows the file itself. Its path may be gone, or mean another in a container.
    for name, status in disks.device_nodes().items():
        if disks.identity_of(status) == (number,):
            with suppress(OSError), open(os.path.join(disks.DEVICES, name), "rb", 0) as device:
                answer = fcntl.ioctl(device, _LOOP_GET_STATUS64, bytes(_LOOP_STATUS.size))
                volume, inode, disk, start, size = _LOOP_STATUS.unpack(answer)
                return [
                    _Extent((disk,) if disk else (volume, inode), start, start + (size or _ALL))
                ]
    with suppress(OSError, ValueError):
        store = disks.identity_of(os.stat(_text(folder, "loop/backing_file")))
        start, size = (int(_text(folder, f"loop/{name}")) for name in ("offset", "sizelimit"))
        return [_Extent(store, start, start + (size or _ALL))]
    return []


def _disk_by_name(number: int) -> list[_Extent]:
    nodes = disks.device_nodes()
    for name, status in nodes.items():
        part = _PARTITION_NAME.fullmatch(name)
        if status.st_rdev == number and part and part[1] in nodes:
            return [_Extent((nodes[part[1]].st_rdev,), is_exact=False)]
    return []


def _disk_in(folder: str) -> Identity:
    major, minor = _text(folder, "dev").split(":")
    return (os.makedev(int(major), int(minor)),)


def _text(folder: str, name: str) -> str:
    with open(f"{folder}/{name}", "rb") as file:
        return os.fsdecode(file.read()).removesuffix("\n")
