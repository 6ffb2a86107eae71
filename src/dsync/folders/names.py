"""Paths within a folder, and the names that dsync keeps for its own work there."""

import os
import re
from collections.abc import Iterable

from blake3 import blake3

from dsync.base.errors import Malformed
from dsync.files.unfinished.spots import JOURNAL_SUFFIX, LEFTOVER_SUFFIX, is_hidden
from dsync.wire import limits

TOP = b""
"""The path of the folder itself. No other starts or ends with a slash."""
TOKEN_BYTES = 8
SCRAP_PREFIX = b".dsync-"
# In any case, since a file system may fold it.
_SCRAP = re.compile(rb"\.dsync-[0-9a-f]{16}-[0-9a-f]{16}\.part", re.IGNORECASE)


def joined(folder: bytes, name: bytes) -> bytes:
    return folder + b"/" + name if folder else name


def parent_of(path: bytes) -> bytes:
    return path.rpartition(b"/")[0]


def name_in(path: bytes) -> bytes:
    return path.rpartition(b"/")[2]


def in_order(path: bytes) -> bytes:
    """A key that sorts each folder's entries by name, and straight after the folder."""
    return path.replace(b"/", b"\0")


def shown(path: bytes, is_folder: bool = False) -> str:
    return os.fsdecode(path or b".") + "/" * is_folder


def terminated(strings: Iterable[bytes]) -> bytes:
    return b"".join(each + b"\0" for each in strings)


def strings_in(data: bytes) -> list[bytes]:
    """The reverse of `terminated`."""
    if data[-1:].strip(b"\0") or data.count(b"\0") > limits.MOST_ENTRIES:
        raise Malformed("a list of names is cut short, or over the limit in length")
    return data.split(b"\0")[:-1]


def scrap_name(token: bytes, purpose: bytes) -> bytes:
    """A hidden name for one run's work. No listing may hold one, and a later run removes it."""
    return f".dsync-{token.hex()}-{blake3(purpose).hexdigest(8)}.part".encode()


def purpose_of(scrap: bytes) -> bytes:
    """The part of its name that is the same in every run."""
    return scrap.rpartition(b"-")[2]


def is_scrap(name: bytes) -> bool:
    return _SCRAP.fullmatch(name) is not None


def check_name(name: bytes) -> None:
    """For a name from a peer or a message, which must not lead anywhere else."""
    if len(name) > limits.MOST_NAME_BYTES:
        raise Malformed(f"a name is over the limit of {limits.MOST_NAME_BYTES} bytes")
    if not name or b"/" in name or b"\0" in name or name in (b".", b".."):
        raise Malformed("a name is empty, or leads out of its folder")
    if name.startswith(b".") and (
        is_scrap(name) or is_hidden(name, JOURNAL_SUFFIX, LEFTOVER_SUFFIX)
    ):
        raise Malformed("a name is one that dsync keeps for its own work")


def check_path(path: bytes) -> None:
    if path.count(b"/") >= limits.MOST_DEPTH:
        raise Malformed(f"a path is over the limit of {limits.MOST_DEPTH} levels")
    for name in path.split(b"/") if path else ():
        check_name(name)


def check_target(target: bytes) -> None:
    if not 0 < len(target) <= limits.MOST_TARGET_BYTES or b"\0" in target:
        raise Malformed("a link's target is empty, or over the limit in length")
