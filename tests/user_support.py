"""Files, and ways to run commands, for tests that stand where a user does."""

import io
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from benchmarks.generators import edited, noise
from dsync.cli.running import run

# Enough edits that a second pass pays.
OLD, NEW = edited(noise(300_000, 1), 40, 8, seed=1)


def write_pair(folder: Path) -> None:
    (folder / "old").write_bytes(OLD)
    (folder / "new").write_bytes(NEW)


def listing() -> set[str]:
    return set(os.listdir())


class Stream(io.TextIOWrapper):
    def __init__(self, data: bytes, terminal: bool, encoding: str) -> None:
        super().__init__(io.BytesIO(data), encoding=encoding, write_through=True)
        self._terminal = terminal

    def isatty(self) -> bool:
        return self._terminal


@dataclass(frozen=True)
class Outcome:
    status: int
    out: bytes
    err: str

    def error(self, status: int) -> str:
        """The message of a command that must have failed with this status, in one line."""
        assert (self.status, self.out) == (status, b""), self.err
        assert self.err.startswith("dsync: ") and self.err.count("\n") == 1, self.err
        return self.err


def attempt(
    *words: object, stdin: bytes = b"", terminal: str = "", encoding: str = "utf-8"
) -> Outcome:
    """Run a command in this process. `terminal` lists the streams that are one: in, out, err."""
    streams = {
        f"std{name}": Stream(stdin if name == "in" else b"", name in terminal.split(), encoding)
        for name in ("in", "out", "err")
    }
    with mock.patch.multiple(sys, **streams):
        status = run([str(word) for word in words])
    lines = streams["stderr"].buffer.getvalue().decode().splitlines(keepends=True)
    # Whether a kernel is compiled depends on the tests that ran before.
    err = "".join(line for line in lines if not line.startswith("dsync: compiling"))
    return Outcome(status, streams["stdout"].buffer.getvalue(), err)


def dsync(*words: object, **options: object) -> Outcome:
    """`attempt`, for a command that must succeed."""
    outcome = attempt(*words, **options)
    assert outcome.status == 0, outcome.err
    return outcome
