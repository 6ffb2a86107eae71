"""Warns of an SQLite database whose file is not all of it."""

import os
from contextlib import suppress

from dsync.base.warning import warn
from dsync.files.names import printable

DATABASE_MAGIC = b"SQLite format 3\0"
# By these a log or a journal is known even where its database is encrypted, or still empty.
JOURNAL_MAGICS = {"-wal": b"\x37\x7f\x06", "-journal": b"\xd9\xd5\x05\xf9\x20\xa1\x63\xd7"}


def warn_of_journal(path: str, name: str, descriptor: int | None = None) -> None:
    """For a file that is read or written. `path` has no symbolic links left in it.

    An input is read by its `descriptor`: to open and close it again would drop the caller's locks.
    """
    database = path if descriptor is None else descriptor
    for suffix, magic in JOURNAL_MAGICS.items():
        journal = path + suffix
        if _has_data(journal) and (_starts(database, DATABASE_MAGIC) or _starts(journal, magic)):
            warn(
                f"{name} is an SQLite database with data in "
                f"{printable(os.path.basename(journal))}, so the copy may lack rows or be "
                "malformed; close the database first, or copy it with 'dsync sync --sqlite'"
            )


def _has_data(path: str) -> bool:
    with suppress(OSError):
        return os.path.isfile(path) and os.path.getsize(path) > 0
    return False


def _starts(file: str | int, magic: bytes) -> bool:
    with suppress(OSError), open(file, "rb", 0, closefd=isinstance(file, str)) as opened:
        return os.pread(opened.fileno(), len(magic), 0) == magic
    return False
