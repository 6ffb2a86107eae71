"""Temporary copies of a database, which only this process can reach."""

import errno
import io
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple

from dsync.base.errors import FileError
from dsync.exchange.databases.connections import connect
from dsync.files.descriptors import close_quietly
from dsync.files.names import printable, reporting

if TYPE_CHECKING:
    from sqlite3 import Connection

# /var/tmp comes first, because /tmp is often small, or held in memory.
SYSTEM_FOLDERS = "/var/tmp", "/tmp"
# Two temporary copies, the journal, and what the database may grow by.
_SPARE_COPIES = 4
WAY_OUT = "set TMPDIR to a folder with room"


class PrivateCopy(NamedTuple):
    file: io.FileIO
    connection: "Connection"
    name: str


def permits(path: str, rights: int) -> bool:
    """Asks without opening, and for the user that this process acts as."""
    return os.access(path, rights, effective_ids=os.access in os.supports_effective_ids)


def folder_for(name: str, size: int, database: str, *, is_replica: bool) -> str:
    """$TMPDIR if it is set, or else the first of the usual folders that has room.

    The database's own comes last, since to fill that disk would stop its writers. A replica's
    comes first if it has room to spare, as for the draft of any other destination.
    """
    own = os.path.dirname(database)
    usual = [*SYSTEM_FOLDERS, own]
    if is_replica and _has_room(own, _SPARE_COPIES * size):
        usual = [own, *SYSTEM_FOLDERS]
    folders = [chosen] if (chosen := os.environ.get("TMPDIR")) else usual
    for folder in folders:
        if permits(folder, os.W_OK | os.X_OK) and _has_room(folder, size):
            return os.path.realpath(folder)
    raise FileError(
        f"there is no room for a temporary copy of {name}, of {size:,} bytes, "
        f"in {' or '.join(map(printable, folders))}; {WAY_OUT}",
        errno=errno.ENOSPC,
    )


@contextmanager
def private_copy(folder: str, *, is_fixed: bool) -> Iterator[PrivateCopy]:
    """An empty file. It has a name only until SQLite has opened it, so a kill leaves no data.

    The connection of one that `is_fixed` only reads, and must not until the file is complete.
    """
    options = "mode=ro&nolock=1" if is_fixed else "mode=rw&nolock=1"
    name = f"a temporary file in {printable(folder)}"
    with ExitStack() as stack:
        with reporting(f"write {name}", WAY_OUT):
            descriptor, path = tempfile.mkstemp(".db", ".dsync-", folder)
            try:
                file = io.FileIO(descriptor, "r+")
                stack.callback(close_quietly, file)
                connection = stack.enter_context(closing(connect(path, options)))
                if not is_fixed:
                    # A journal would need the name.
                    connection.executescript("pragma journal_mode=off; pragma synchronous=off")
            finally:
                os.unlink(path)
        yield PrivateCopy(file, connection, name)


def _has_room(folder: str, size: int) -> bool:
    """Some file systems under FUSE tell no sizes at all."""
    with suppress(OSError):
        usage = shutil.disk_usage(folder)
        return usage.free >= size or not usage.total
    return False
