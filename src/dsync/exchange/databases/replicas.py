"""A database as the destination of a sync, which others may have open meanwhile."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import field
from functools import partial
from pathlib import PurePath
from threading import Event

from dsync.base.errors import FileError, UsageError
from dsync.base.faults import Fault
from dsync.base.job import Job, Memory, Source
from dsync.base.origin import NO_ORIGIN, Origin
from dsync.exchange.commit import Opener
from dsync.exchange.copying import copy
from dsync.exchange.databases import headers
from dsync.exchange.databases.connections import (
    CORRUPT,
    NOTADB,
    code_of,
    connect,
    explaining,
    library,
    patiently,
    pragma,
)
from dsync.exchange.databases.copies import (
    WAY_OUT,
    PrivateCopy,
    folder_for,
    permits,
    private_copy,
)
from dsync.exchange.databases.snapshots import (
    JOURNAL_SUFFIXES,
    copied,
    may_write,
    open_snapshot,
    require_file,
)
from dsync.exchange.databases.transactions import LiveDatabase
from dsync.exchange.destination import Destination, find_destination
from dsync.files.access import access_of
from dsync.files.descriptors import write_all
from dsync.files.disks import identity_of
from dsync.files.names import STANDARD_STREAM, printable, reporting
from dsync.files.outputs import Output
from dsync.files.sources import FileSource


class Replica(Destination, kw_only=True):
    """Its `old` is a snapshot, whose size need not be the file's."""

    source_name: str
    database: LiveDatabase | None
    """None if it is missing, or may not be written."""
    job: Job
    found_equal: Event = field(default_factory=Event)
    """Set by a commit that wrote nothing, since only the journal modes differed."""

    @property
    def name(self) -> str:
        return printable(str(self.path))

    def may_equal(self, size: int) -> bool:
        return self.status is not None and self.old.size == size

    @property
    def proved_equal(self) -> bool:
        return self.found_equal.is_set()

    def opener(self, mode: int) -> Opener:
        if not self.status:
            return partial(self._open_arrival, partial(self._create, super().opener(mode)))
        if not self.database:
            cause = "SQLite must write to it and its folder, and may not"
            raise FileError(f"cannot update {self.name}: {cause}", errno=errno.EACCES)
        return partial(self._open_arrival, partial(self._update, self.database, self.status))

    def check_page_size(self, header: bytes) -> None:
        if self.database and self.database.is_wal:
            ours, theirs = map(headers.page_bytes_of, (self.database.header, header))
            if ours != theirs:
                raise FileError(
                    f"{self.name} has pages of {ours:,} bytes and the source of {theirs:,}, and "
                    "in WAL mode their size cannot change; remove it, or take it out of WAL mode"
                )

    @contextmanager
    def _open_arrival(self, finish: Callable[[PrivateCopy, bytes], None]) -> Iterator[Output]:
        if self.source:
            self.check_page_size(headers.header_of(self.source))
        if not self.status:
            self._check_place()
        with closing(_Arrival(self, finish)) as arrival:
            yield arrival

    def _check_place(self) -> None:
        """For a database that is still to be created."""
        if not permits(os.path.dirname(self.real_path), os.W_OK):
            raise FileError(f"cannot write {self.name}: Permission denied", errno=errno.EACCES)
        for journal in (self.real_path + suffix for suffix in JOURNAL_SUFFIXES):
            if os.path.isfile(journal) and os.path.getsize(journal):
                raise FileError(
                    f"{self.name} is missing, but {printable(os.path.basename(journal))} is left, "
                    "which SQLite would apply to the new database; move that away"
                )

    def _create(self, open_new: Opener, staged: PrivateCopy, header: bytes) -> None:
        with closing(_with_header(staged, header)) as new:
            copy(new, open_new, self.job)

    def _update(
        self, database: LiveDatabase, found: os.stat_result, staged: PrivateCopy, header: bytes
    ) -> None:
        """As with sqlite3_rsync, a replica follows its source into WAL mode, but not out of it."""
        with (
            reporting(f"update {self.name}"),
            explaining(f"update {self.name}"),
            closing(_with_header(staged, headers.in_mode(header, wal=False))) as new,
        ):
            if not os.path.samestat(os.stat(self.path), found):
                cause = f"{self.name} was replaced before it could be updated"
                raise FileError(cause, fault=Fault.UNSTEADY_FILE)
            if not (is_equal := database.equals(new)):
                database.take(new, staged.connection)
            if headers.is_wal(header) and not database.is_wal:
                database.enter_wal_mode()
            elif is_equal:
                self.found_equal.set()


class _Arrival:
    """An `Output`. The database is not locked until all has arrived and is found sound."""

    retractable = True

    def __init__(self, replica: Replica, finish: Callable[[PrivateCopy, bytes], None]) -> None:
        self._replica, self._finish = replica, finish
        self._header, self._stack = b"", ExitStack()
        self._staged: PrivateCopy | None = None

    def reserve(self, size: int, /) -> None:
        pass

    def write(self, data: bytes | memoryview, /) -> None:
        view = memoryview(data).cast("B")
        if not self._staged:
            lacking = headers.HEADER_BYTES - len(self._header)
            self._header, view = self._header + view[:lacking], view[lacking:]
            if len(self._header) < headers.HEADER_BYTES:
                return
            self._staged = self._stage()
        with reporting(f"write {self._staged.name}", WAY_OUT):
            write_all(self._staged.file.fileno(), view)

    def commit(self) -> None:
        replica, staged = self._replica, self._staged
        replica.job.progress("checking", 0, 0)
        damage = self._damage(staged) if staged else "it has no header"
        if damage or not staged:
            raise FileError(
                f"{replica.source_name} is damaged ({printable(damage)}), "
                f"so {replica.name} was left alone"
            )
        self._finish(staged, self._header)

    def close(self) -> None:
        self._stack.close()

    def _stage(self) -> PrivateCopy:
        """Over a link, the header is the first to tell of the source's pages."""
        replica, size = self._replica, headers.size_of(self._header)
        replica.check_page_size(self._header)
        folder = folder_for(replica.source_name, size, replica.real_path, is_replica=True)
        with explaining(f"update {replica.name}"):
            staged = self._stack.enter_context(private_copy(folder, is_fixed=True))
        staged.file.seek(headers.HEADER_BYTES)
        return staged

    def _damage(self, staged: PrivateCopy) -> str:
        """A snapshot copies pages without reading them, and must not replace a sound replica."""
        connection = staged.connection
        # In WAL mode SQLite would need files beside the copy, which has no name.
        _set_header(staged, headers.in_mode(self._header, wal=False))
        try:
            connection.executescript(
                "pragma trusted_schema=off; pragma ignore_check_constraints=on"
            )
            verdict: str = connection.execute("pragma quick_check(1)").fetchall()[0][0]
        except library().Error as error:
            # Otherwise the check needs a collation or a function that only the application has.
            return str(error) if code_of(error) in (CORRUPT, NOTADB) else ""
        return "" if verdict == "ok" else verdict.splitlines()[-1]


@contextmanager
def open_replica(
    path: str, source_name: str, source: Source | None, job: Job
) -> Iterator[Destination]:
    """`source` is the snapshot that will be copied, if it is on this machine."""
    library()
    path, status, real_path = find_destination(path, source_name)
    name = printable(path)
    old: Source = Memory()
    database = None
    with ExitStack() as stack:
        if status:
            require_file(path, status)
            if source and source.origin.identity == identity_of(status):
                raise UsageError(f"{source.name} and {name} are the same database")
        if status and may_write(real_path):
            with reporting(f"update {name}"), explaining(f"update {name}"):
                origin = Origin(
                    "file", identity_of(status), access_of(real_path, status), real_path
                )
                connection = stack.enter_context(closing(connect(real_path, "mode=rw")))
                version = patiently(lambda: pragma(connection, "data_version"), job)
                snapshot = copied(connection, name, origin, job, is_replica=True)
                old = stack.enter_context(snapshot)
                database = LiveDatabase(connection, old, version, job)
        elif status:
            old = stack.enter_context(
                open_snapshot(real_path if path == STANDARD_STREAM else path, job)
            )
        yield Replica(
            PurePath(path),
            old,
            status,
            real_path,
            source,
            source_name=printable(source_name) or "the source",
            database=database,
            job=job,
        )


def _set_header(staged: PrivateCopy, header: bytes) -> None:
    with reporting(f"write {staged.name}", WAY_OUT):
        os.pwrite(staged.file.fileno(), header, 0)


def _with_header(staged: PrivateCopy, header: bytes) -> FileSource:
    _set_header(staged, header)
    with reporting(f"read {staged.name}"):
        staged.file.seek(0)
        return FileSource(staged.file, staged.name, NO_ORIGIN, None)
