"""One state of a database, with all its committed rows, as a `Source`."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING

from dsync.base.errors import FileError, UsageError
from dsync.base.job import Job, Source
from dsync.base.origin import Origin
from dsync.exchange.databases.connections import (
    CANTOPEN,
    back_up,
    code_of,
    connect,
    explaining,
    library,
    patiently,
    pragma,
)
from dsync.exchange.databases.copies import (
    WAY_OUT,
    folder_for,
    permits,
    private_copy,
)
from dsync.exchange.databases.headers import level_counters
from dsync.files.access import access_of
from dsync.files.disks import identity_of
from dsync.files.names import STANDARD_STREAM, checked_path, printable, reporting
from dsync.files.sources import FileSource
from dsync.files.stamps import await_next_tick, stamp_of
from dsync.files.unfinished.markers import refuse_half_patched

if TYPE_CHECKING:
    from sqlite3 import Connection

JOURNAL_SUFFIXES = "-wal", "-journal"


@contextmanager
def open_snapshot(path: str, job: Job) -> Iterator[Source]:
    """The database is let go as soon as it is copied, so the transfer holds no writer up."""
    if path == STANDARD_STREAM:
        raise UsageError("SQLite cannot lock standard input; name the database's file")
    name = printable(checked_path(path))
    with reporting(f"read {name}"):
        status = os.stat(path)
        require_file(path, status)
        if not permits(path, os.R_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        real_path = os.path.realpath(path)
        origin = Origin("file", identity_of(status), access_of(real_path, status), real_path)
    with ExitStack() as stack:
        with explaining(f"read {name}"), reporting(f"read {name}"):
            snapshot = _copy_unlocked(name, origin, stack, job)
            if snapshot is None:
                with closing(_reader(real_path)) as connection:
                    snapshot = stack.enter_context(copied(connection, name, origin, job))
        yield snapshot


def require_file(path: str, status: os.stat_result) -> None:
    name = printable(path)
    if stat.S_ISDIR(status.st_mode):
        raise FileError(f"{name} is a folder, not an SQLite database", errno=errno.EISDIR)
    if not stat.S_ISREG(status.st_mode):
        raise FileError(f"{name} is not a regular file, so it is no SQLite database")
    refuse_half_patched(path, status, os.path.realpath(path), name)


def may_write(path: str) -> bool:
    """A transaction needs a journal beside the database, unless its log is there already."""
    has_journal = permits(os.path.dirname(path), os.W_OK) or permits(path + "-wal", os.W_OK)
    return has_journal and permits(path, os.W_OK)


@contextmanager
def copied(
    connection: "Connection", name: str, origin: Origin, job: Job, *, is_replica: bool = False
) -> Iterator[Source]:
    """One read transaction spans the copy, since a backup without it restarts at every write."""
    with ExitStack() as stack:
        connection.execute("begin")
        patiently(lambda: pragma(connection, "schema_version"), job)
        size = pragma(connection, "page_count") * pragma(connection, "page_size")
        folder = folder_for(name, size, origin.path, is_replica=is_replica)
        copy = stack.enter_context(private_copy(folder, is_fixed=False))
        with explaining(f"copy {name}", f"there is no room for {copy.name}; {WAY_OUT}"):
            back_up(connection, copy.connection, "taking a snapshot", job)
        connection.execute("rollback")
        copy.connection.close()
        with reporting(f"write {copy.name}", WAY_OUT):
            level_counters(copy.file.fileno())
            snapshot = stack.enter_context(closing(FileSource(copy.file, name, origin, None)))
        yield snapshot


def _has_journal(path: str) -> bool:
    return any(os.path.lexists(path + suffix) for suffix in JOURNAL_SUFFIXES)


def _reader(path: str) -> "Connection":
    """A connection that leaves the database and its folder as they are.

    One that may write would apply a journal that it finds. One that may not would leave behind
    the `-wal` and `-shm` files that it has to create.
    """
    return connect(path, "mode=ro" if _has_journal(path) else "mode=rw")


def _copy_unlocked(name: str, origin: Origin, stack: ExitStack, job: Job) -> Source | None:
    """Copy a closed database in WAL mode that we may not write. None for any other.

    SQLite locks such a one through files beside it, which we could not create or not remove. So
    its stamp must show that nobody wrote to it meanwhile.
    """
    path, status = origin.path, os.stat(origin.path)
    if may_write(path) or _has_journal(path) or not _needs_log(path):
        return None
    await_next_tick(status)
    with ExitStack() as attempt, closing(connect(path, "immutable=1")) as connection:
        snapshot = attempt.enter_context(copied(connection, name, origin, job))
        if _has_journal(path) or stamp_of(os.stat(path)) != stamp_of(status):
            return None
        stack.push(attempt.pop_all())
    return snapshot


def _needs_log(path: str) -> bool:
    """Whether it is in WAL mode, which SQLite refuses to read without locks."""
    with closing(connect(path, "mode=ro&nolock=1")) as connection:
        try:
            pragma(connection, "schema_version")
        except library().Error as error:
            return code_of(error) == CANTOPEN
    return False
