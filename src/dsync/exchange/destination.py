"""The file that `sync` brings up to date: the old file and the place of the new one at once."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import PurePath

from dsync.base.errors import FileError, UsageError
from dsync.base.job import Source
from dsync.files.names import FOLDER_NAMES, checked_path, printable
from dsync.files.outputs import DEFAULT_MODE, Output, open_output
from dsync.files.sources import open_source


@dataclass(frozen=True)
class Destination:
    path: PurePath
    """Not a string, because "-" is an ordinary name here."""
    old: Source
    exists: bool

    def open_new(self, mode: int = DEFAULT_MODE) -> AbstractContextManager[Output]:
        """Open the output that replaces it. `mode` counts only if it does not exist yet."""
        return open_output(self.path, force=True, mode=mode)


@contextmanager
def open_destination(path: str, source_name: str) -> Iterator[Destination]:
    """The file at `path`, or the one with the source's name if `path` is a folder."""
    if os.path.isdir(checked_path(path)):
        if source_name in FOLDER_NAMES:
            raise UsageError(f"{printable(path)} is a folder, and the source has no file name")
        path = os.path.join(path, checked_path(source_name))
    elif os.path.basename(path) in FOLDER_NAMES:
        raise FileError(f"there is no folder {printable(path)}")
    elif (folder := os.path.dirname(path)) and _is_missing(folder):
        raise FileError(f"cannot write {printable(path)}: there is no folder {printable(folder)}")
    exists = os.path.exists(path)
    if exists and not os.path.isfile(path):
        raise FileError(f"{printable(path)} is not a regular file, so it cannot be replaced")
    with open_source(PurePath(path) if exists else b"") as old:
        yield Destination(PurePath(path), old, exists)


def _is_missing(path: str) -> bool:
    """Not merely out of this user's reach."""
    try:
        os.stat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False
