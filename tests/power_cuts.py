"""Simulated power cuts: what a folder could hold if the power failed before any write or flush.

A write that has not been flushed may be lost, kept or torn, each by itself. So may a change of a
file's size, and a name that has come or gone since its folder was flushed.
"""

import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from random import Random
from typing import NamedTuple
from unittest import mock

from dsync.inplace import subjects

SECTOR = 512
Names = dict[Path, int | str]
"""The inode of each file, and the target of each symbolic link."""


class Cut(NamedTuple):
    flushed: dict[int, bytes]
    pending: dict[int, tuple[tuple[int, bytes | None], ...]]
    """Writes at their offsets. One with no data sets the size."""
    flushed_names: Names
    names: Names

    def restore(self, top: Path, random: Random, chance: float) -> None:
        """`chance` is that of each change to have reached the disk."""
        for path in _names(top):
            path.unlink()
        for path in sorted({*self.names, *self.flushed_names}):
            entry = (self.names if random.random() < chance else self.flushed_names).get(path)
            if isinstance(entry, str):
                path.symlink_to(entry)
            elif entry is not None:
                path.write_bytes(self._contents(entry, random, chance))

    def _contents(self, inode: int, random: Random, chance: float) -> bytes:
        data = bytearray(self.flushed.get(inode, b""))
        for offset, written in self.pending.get(inode, ()):
            if written is None:
                if random.random() < chance:
                    data = data[:offset].ljust(offset, b"\0")
                continue
            is_torn = 0 < chance < 1 and random.random() < 0.5
            step = SECTOR if is_torn else max(len(written), 1)
            for start in range(0, len(written), step):
                part = written[start : start + step]
                if random.random() < chance:
                    data = data.ljust(offset + start, b"\0")
                    is_garbled = is_torn and random.random() < 0.2
                    part = random.randbytes(len(part)) if is_garbled else part
                    data[offset + start : offset + start + len(part)] = part
        return bytes(data)


def _names(top: Path) -> Names:
    paths = [path for path in top.rglob("*") if path.is_symlink() or not path.is_dir()]
    return {p: os.readlink(p) if p.is_symlink() else p.stat().st_ino for p in paths}


@contextmanager
def recording(top: Path) -> Iterator[list[Cut]]:
    """All that is in the folder at the start counts as flushed."""
    cuts, flushed_names, pending = [], _names(top), {}
    flushed = {n: path.read_bytes() for path, n in flushed_names.items() if isinstance(n, int)}
    held = ExitStack()

    def note() -> None:
        cuts.append(Cut(dict(flushed), dict(pending), dict(flushed_names), _names(top)))

    def change(descriptor: int, offset: int, data: bytes | None) -> None:
        inode = os.fstat(descriptor).st_ino
        if inode not in pending:
            # Or a new file could get the number of one that has been removed.
            held.enter_context(open(f"/proc/self/fd/{descriptor}", "rb"))  # noqa: SIM115
        pending[inode] = (*pending.get(inode, ()), (offset, data))

    def flush(descriptor: int) -> None:
        status = os.fstat(descriptor)
        if stat.S_ISDIR(status.st_mode):
            folder = Path(os.readlink(f"/proc/self/fd/{descriptor}"))
            for path in [path for path in flushed_names if path.parent == folder]:
                del flushed_names[path]
            flushed_names.update({p: n for p, n in _names(top).items() if p.parent == folder})
        else:
            flushed[status.st_ino] = Path(f"/proc/self/fd/{descriptor}").read_bytes()
            pending[status.st_ino] = ()

    def watched(owner, name: str, after=lambda *arguments, **options: None):
        real = getattr(owner, name)

        def call(*arguments, **options):
            note()
            result = None if name == "fsync" else real(*arguments, **options)
            after(*arguments, **options)
            return result

        return mock.patch.object(owner, name, call)

    with (
        held,
        watched(os, "pwrite", lambda fd, data, offset: change(fd, offset, bytes(data))),
        watched(os, "ftruncate", lambda fd, size: change(fd, size, None)),
        watched(subjects, "punch", lambda fd, offset, size: change(fd, offset, bytes(size))),
        watched(os, "fsync", flush),
        watched(os, "link"),
        watched(os, "symlink"),
        watched(os, "rename"),
        watched(os, "unlink"),
    ):
        yield cuts
        note()
