"""Connects to a database, waits while it is busy, and words SQLite's errors."""

import errno
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import quote

from dsync.base.errors import FileError, UsageError
from dsync.base.forks import loading
from dsync.base.job import Job

if TYPE_CHECKING:
    from sqlite3 import Connection

Value = TypeVar("Value")

BUSY_SECONDS = 30
"""How long a database may stay locked."""
# SQLite's own pauses grow to 100 ms, and would miss the gaps between a busy writer's transactions.
_PAUSE_SECONDS = 0.001
_PAUSES_PER_REPORT = 100
# Python sees a signal only between steps.
_STEP_PAGES = 1024

# SQLite's result codes. The module that names them may be missing.
BUSY, READONLY, CORRUPT, FULL, CANTOPEN, NOTADB = 5, 8, 11, 13, 14, 26
_READONLY_ROLLBACK = 776
_CAUSES = {
    NOTADB: "it is not an SQLite database, or is encrypted",
    _READONLY_ROLLBACK: "a crash left a transaction unfinished; open it once with write access",
    READONLY: "SQLite must write to it or its folder, and may not",
    CANTOPEN: "SQLite cannot open it or the files beside it; check the permissions",
}


class _Locked(Exception):
    """Ends a backup, which Python would try again for ever."""


def library() -> ModuleType:
    try:
        with loading:
            import sqlite3
    except ImportError:
        raise UsageError(
            "this Python has no sqlite3 module; install one that has, to sync a database in use"
        ) from None
    return sqlite3


def connect(path: str, options: str) -> "Connection":
    """`path` is absolute, and `options` are those of an SQLite URI. It never waits by itself."""
    connection: Connection = library().connect(
        f"file://{quote(os.fsencode(path))}?{options}",
        uri=True,
        timeout=0,
        isolation_level=None,
        check_same_thread=False,
    )
    connection.text_factory = lambda text: text.decode(errors="replace")
    return connection


def pragma(connection: "Connection", name: str) -> int:
    return int(connection.execute(f"pragma {name}").fetchall()[0][0])


def code_of(error: Exception) -> int:
    """SQLite's primary result code, or 0 for another kind of error."""
    return BUSY if isinstance(error, _Locked) else getattr(error, "sqlite_errorcode", 0) & 0xFF


def patiently(attempt: Callable[[], Value], job: Job) -> Value:
    """Try again for as long as the database is locked, up to `BUSY_SECONDS`."""
    deadline, pauses = time.monotonic() + BUSY_SECONDS, 0
    while True:
        try:
            return attempt()
        except Exception as error:
            if code_of(error) != BUSY or time.monotonic() > deadline:
                raise
        pauses += 1
        if not pauses % _PAUSES_PER_REPORT:
            job.progress("waiting for the database", 0, 0)
        time.sleep(_PAUSE_SECONDS)


def back_up(source: "Connection", target: "Connection", stage: str, job: Job) -> None:
    """Copy all pages to the same places, in one transaction of the target."""
    page_bytes = pragma(source, "page_size")

    def report(status: int, left_pages: int, pages: int) -> None:
        if status & 0xFF == BUSY:
            raise _Locked
        # After the last step the target is committed, and it is too late to cancel.
        if left_pages:
            job.progress(stage, (pages - left_pages) * page_bytes, pages * page_bytes)

    source.backup(target, pages=_STEP_PAGES, progress=report, sleep=0)


@contextmanager
def explaining(action: str, if_full: str = "the disk is full") -> Iterator[None]:
    """Turn an error of SQLite's into `cannot ACTION: cause`."""
    try:
        yield
    except (library().Error, _Locked) as error:
        code = code_of(error)
        causes = _CAUSES | {
            BUSY: f"another connection has kept it locked for {BUSY_SECONDS:g} s; try again later",
            CORRUPT: f"it is damaged ({error})",
            FULL: if_full,
        }
        cause = causes.get(getattr(error, "sqlite_errorcode", 0)) or causes.get(code) or error
        number = errno.ENOSPC if code == FULL else None
        raise FileError(f"cannot {action}: {cause}", errno=number) from error
