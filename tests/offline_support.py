"""Exchanges between two folders, by messages."""

import os
from pathlib import Path

import pytest
from folder_support import LONG_AGO, SECOND, file, snapshot, write_tree

import dsync

MODES = ["one-pass", "two-pass", "diff"]
every_mode = pytest.mark.parametrize("mode", MODES)
both_ways = pytest.mark.parametrize("in_place", [False, True], ids=["new folder", "in place"])


def lay_out(old: dict, new: dict, root: Path = Path()) -> tuple[Path, Path]:
    """Plain bytes get a time that follows from them, so equal files have equal times."""

    def dated(tree: dict) -> dict:
        return {
            path: file(each, time=LONG_AGO + sum(each[:999]) * SECOND)
            if isinstance(each, bytes)
            else each
            for path, each in tree.items()
        }

    return write_tree(root / "old", dated(old)), write_tree(root / "new", dated(new))


def first_delta(mode: str, old="old", new="new", **options) -> bytes:
    if mode == "diff":
        return dsync.diff(old, new, level=1, **options).data
    signature = dsync.sign(old, passes=2 if mode == "two-pass" else 1, **options).data
    return dsync.delta(signature, new, level=1).data


def patch(delta: bytes, in_place: bool, old="old", new="new", **options) -> Path:
    """Take as many passes as it needs, and return the patched folder."""
    output, state = Path(old) if in_place else Path(old).with_name("out"), None
    while True:
        try:
            dsync.patch(old, delta, output, state=state, force=in_place, **options)
            return output
        except dsync.AnotherPassNeeded as pending:
            delta, state = dsync.delta(pending.handshake, new, level=1).data, pending.state


def in_full(root) -> dict:
    """With modes and times, and with the top."""
    status = os.stat(root)
    return snapshot(root, modes=True, times=True) | {"": (status.st_mode, status.st_mtime_ns)}


def contents(root) -> dict:
    return {path: entry.data for path, entry in snapshot(root).items() if entry.kind != "folder"}


def inodes(root) -> dict:
    return {path: os.lstat(Path(root, path)).st_ino for path in snapshot(root)}
