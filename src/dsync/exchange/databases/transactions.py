"""Gives a database the pages of a snapshot, in one transaction under SQLite's own locks."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from dsync.base.errors import FileError
from dsync.base.faults import Fault
from dsync.base.job import Job, Source, read_bytes
from dsync.base.warning import warn
from dsync.exchange.databases import headers
from dsync.exchange.databases.connections import back_up, library, patiently, pragma

if TYPE_CHECKING:
    from sqlite3 import Connection

# While SQLite itself waits for readers it admits no new ones, so overlapping ones cannot starve it.
_LOCK_WAIT_MS = 1000
# From this release on, sqlite_dbpage can add pages.
_DBPAGE_VERSION = 3, 47
# The page at this offset holds the locks, and is never written.
_LOCK_OFFSET = 1 << 30
_PART_BYTES = 1 << 20


class LiveDatabase:
    """An open database, and the state in which it was found."""

    def __init__(self, connection: "Connection", old: Source, version: int, job: Job) -> None:
        """`old` is its snapshot, and `version` the `data_version` that it had then."""
        self.header = headers.header_of(old)
        self.is_wal = headers.is_wal(self.header)
        self._connection, self._old, self._version, self._job = connection, old, version, job

    def equals(self, new: Source) -> bool:
        """Apart from the journal mode."""
        return new.size == self._old.size and next(self._changed_pages(new), None) is None

    def take(self, new: Source, reader: "Connection") -> None:
        """Become the snapshot `new`, which `reader` has open. The journal mode stays."""
        try:
            if self._can_write_pages(new):
                patiently(self._lock, self._job)
                self._write_pages(new)
            else:
                patiently(lambda: self._restore(reader), self._job)
        finally:
            # After a failed write, only the next read plays the journal back.
            with suppress(library().Error):
                self._connection.rollback()
                pragma(self._connection, "schema_version")
        # A backup starts no checkpoint, so a log that readers keep open would grow with each sync.
        with suppress(library().Error):
            self._connection.execute("pragma wal_checkpoint(passive)").fetchall()

    def enter_wal_mode(self) -> None:
        """The rows are in place by now, so a failure is only worth a warning."""
        try:
            self._connection.execute(f"pragma busy_timeout={_LOCK_WAIT_MS}")
            patiently(
                lambda: self._connection.execute("pragma journal_mode=wal").fetchall(), self._job
            )
        except library().Error as error:
            warn(f"{self._old.name} is up to date, but not in WAL mode like its source: {error}")

    def _lock(self) -> None:
        self._connection.execute(f"pragma busy_timeout={_LOCK_WAIT_MS}")
        self._connection.execute("begin exclusive")
        self._connection.execute("pragma busy_timeout=0")
        if pragma(self._connection, "data_version") != self._version:
            raise FileError(
                f"{self._old.name} changed before it could be updated", fault=Fault.UNSTEADY_FILE
            )

    def _restore(self, reader: "Connection") -> None:
        """Write every page. A backup begins its own transaction, so ours has to end first."""
        self._lock()
        if not self.is_wal:
            # This keeps the lock until the next transaction ends. In WAL mode no reader takes it.
            self._connection.execute("pragma locking_mode=exclusive")
        self._connection.execute("rollback")
        self._connection.execute("pragma locking_mode=normal")
        back_up(reader, self._connection, "updating", self._job)

    def _can_write_pages(self, new: Source) -> bool:
        """A database that shrinks is left to the backup, which truncates in every release."""
        options = self._connection.execute("pragma compile_options").fetchall()
        header = headers.header_of(new)
        return (
            ("ENABLE_DBPAGE_VTAB",) in options
            and library().sqlite_version_info >= _DBPAGE_VERSION
            and new.size >= self._old.size > headers.page_bytes_of(header)
            and headers.can_trade_pages(self.header, header)
        )

    def _write_pages(self, new: Source) -> None:
        """The first page comes last: SQLite reads the schema's version from it at each step."""
        page_bytes = headers.page_bytes_of(self.header)
        first = headers.in_mode(read_bytes(new, 0, page_bytes), wal=self.is_wal)
        # Another version makes open connections read the schema again.
        first = headers.with_schema_version(first, pragma(self._connection, "schema_version") + 1)
        insert = "insert into sqlite_dbpage(pgno, data) values(?, ?)"
        self._connection.executemany(
            insert, (row for row in self._changed_pages(new) if row[0] > 1)
        )
        self._connection.execute(insert, (1, first))
        self._connection.execute("commit")

    def _changed_pages(self, new: Source) -> Iterator[tuple[int, bytes]]:
        """Their numbers, from 1, and their new contents."""
        page_bytes = headers.page_bytes_of(self.header)
        for start in range(0, new.size, _PART_BYTES):
            self._job.progress("updating", start, new.size)
            old, part = (_part_of(source, start) for source in (self._old, new))
            part = part if start else headers.in_mode(part, wal=self.is_wal)
            for at in range(0, len(part) * (part != old), page_bytes):
                page = part[at : at + page_bytes]
                if page != old[at : at + page_bytes] and start + at != _LOCK_OFFSET:
                    yield (start + at) // page_bytes + 1, page


def _part_of(source: Source, start: int) -> bytes:
    size = min(source.size - start, _PART_BYTES)
    return read_bytes(source, start, size) if size > 0 else b""
