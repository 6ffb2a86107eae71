"""Runs `dsync sync` in each mode, in the current folder."""

import json
import os
import random
from pathlib import Path

import pytest
from folder_support import LONG_AGO, SECOND, Entry, Tree, file, snapshot
from remote_support import HOST
from user_support import Outcome, attempt

in_each_mode = pytest.mark.parametrize("mode", ["local", "push", "pull"])


def sync(mode: str, line: str, *more: str, status: int | None = 0) -> Outcome:
    """Each word of the line is an option or a place. The mode may also be metered."""
    words = [*line.split(), *more]
    options = [word for word in words if word.startswith("-")] + ["--metered"] * (mode == "metered")
    *sources, destination = (word for word in words if not word.startswith("-"))
    if mode == "pull":
        sources = [f"{HOST}:{source}" for source in sources]
    outcome = attempt("sync", *options, *sources, f"{HOST}:" * (mode == "push") + destination)
    assert "internal error" not in outcome.err, outcome.err
    assert status in (None, outcome.status), outcome.err
    return outcome


def figures(mode: str, line: str) -> dict:
    outcome = sync(mode, f"--json {line}")
    return json.loads(outcome.out or outcome.err)


def cost(mode: str, line: str) -> int:
    """The bytes on the link, both ways."""
    counted = figures(mode, f"--metered {line}")
    return counted["sent_bytes"] + counted["received_bytes"]


def noise(size: int, seed: object) -> bytes:
    return random.Random(str(seed)).randbytes(size)


def aged(data: bytes, seconds: int = 0, **more: int) -> Entry:
    """A file whose time is not that of any file that a test has just written."""
    return file(data, time=LONG_AGO + seconds * SECOND, **more)


def contents(root: Path | str) -> dict[str, bytes]:
    return {path: entry.data for path, entry in snapshot(root).items() if entry.kind == "file"}


def exactly(root: Path | str) -> Tree:
    """With the top, and all that -a carries."""
    top = os.stat(root)
    tree = snapshot(root, modes=True, times=True, owners=True)
    return tree | {".": Entry("folder", None, top.st_mode, top.st_mtime_ns)}


def inodes(root: Path | str) -> dict[str, int]:
    return {path: Path(root, path).stat().st_ino for path in contents(root)}
