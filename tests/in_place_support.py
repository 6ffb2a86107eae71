"""Pairs for patches in place, and ways to cut one short."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from random import Random
from unittest import mock

import pytest

from dsync.inplace.drafting import Grain
from dsync.inplace.subjects import Subject

PAGE = 4096
OLD = Random(0).randbytes(24 * PAGE + 1234)


def _overwritten(data: bytes, *places: int) -> bytes:
    changed = bytearray(data)
    for place in places:
        changed[place : place + 4] = b"edit"
    return bytes(changed)


def _shuffled(data: bytes, size: int) -> bytes:
    parts = [data[start : start + size] for start in range(0, len(data), size)]
    Random(1).shuffle(parts)
    return b"".join(parts)


NEWS = {
    "overwrites": _overwritten(OLD, 0, PAGE - 2, 5 * PAGE, 9 * PAGE + 7, 17 * PAGE, len(OLD) - 4),
    "shift up": b"x" + OLD,
    "shift down": OLD[777:],
    "far shift": Random(2).randbytes(5 * PAGE + 9) + OLD[: -5 * PAGE - 9],
    "swap": OLD[12 * PAGE : 24 * PAGE] + OLD[: 12 * PAGE] + OLD[24 * PAGE :],
    "uneven swap": OLD[37_001:] + OLD[:37_001],
    "shuffle": _shuffled(OLD, 7001),
    "growing": _overwritten(OLD, 9) + bytes(3 * PAGE) + OLD[: 6 * PAGE] + b"the end",
    "shrinking": OLD[15 * PAGE + 5 :],
    "cut": OLD[:50_000],
    "emptying": b"",
}


@contextmanager
def fine_grain() -> Iterator[None]:
    """Many cells and batches in a small file, and a search for every page."""
    with mock.patch.object(Grain, "of", lambda size: Grain(2 * PAGE, 4 * PAGE, 0)):
        yield


class Killed(BaseException):
    pass


@contextmanager
def killed_at_write(count: int) -> Iterator[None]:
    """The block must come as far as this write to the file that is patched."""
    write, done = Subject.write, 0

    def counted(subject, offset, data):
        nonlocal done
        done += bool(data)
        if done == count:
            raise Killed
        write(subject, offset, data)

    with mock.patch.object(Subject, "write", counted), pytest.raises(Killed):
        yield


def hidden_in(folder: Path | str = ".") -> list[str]:
    return sorted(path.name for path in Path(folder).rglob(".*"))


def inode_of(path: Path | str) -> int:
    return os.stat(path).st_ino
