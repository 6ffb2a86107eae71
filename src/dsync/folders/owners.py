"""Owners and groups between two machines, which match them by name unless told otherwise."""

import grp
import os
import pwd
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from dsync.base.arrays import I64
from dsync.base.errors import Malformed
from dsync.folders.listing import NOBODY, Listing
from dsync.folders.options import FolderOptions
from dsync.wire import limits
from dsync.wire.records import Cursor, varint

MOST_PAIRS = 1 << 20
_MOST_ID = (1 << 32) - 2


def numbered(listing: Listing, options: FolderOptions) -> tuple[I64, bytes]:
    """Number each pair of an owner and a group as it first appears, and pack the table of them."""
    if not (options.owner or options.group):
        return np.zeros(len(listing), np.int64), b""
    keys = options.owner * listing["owner"] << 32 | options.group * listing["group"] & 0xFFFFFFFF
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    table = []
    for first in np.sort(firsts).tolist():
        entry = listing.entry(first)
        table += _packed(entry.owner if options.owner else NOBODY, _user_name, options)
        table += _packed(entry.group if options.group else NOBODY, _group_name, options)
    return np.argsort(np.argsort(firsts))[numbers], b"".join(table)


def of_numbers(numbers: I64, table: bytes) -> tuple[I64, I64]:
    """Each entry's owner and group, in this machine's numbers."""
    cursor, pairs = Cursor(table), [] if table else [(NOBODY, NOBODY)]
    while not cursor.done:
        if len(pairs) == MOST_PAIRS:
            raise Malformed("a listing's owners are over the limit in number")
        pairs.append((_unpacked(cursor, _user_id), _unpacked(cursor, _group_id)))
    if ((numbers < 0) | (numbers >= len(pairs))).any():
        raise Malformed("an entry's owner is not in the table")
    owners, groups = np.array(pairs, np.int64)[numbers].T
    return owners, groups


def keep_what_may_be_given(listing: Listing, options: FolderOptions) -> None:
    """As with rsync, only root gives a file away, and others choose among their own groups."""
    is_root = os.geteuid() == 0
    if not (options.owner and is_root):
        listing["owner"][:] = NOBODY
    if not (options.group and is_root):
        allowed = [os.getegid(), *os.getgroups()] if options.group else []
        listing["group"][~np.isin(listing["group"], allowed)] = NOBODY


def _packed(number: int, name_of: Callable[[int], str], options: FolderOptions) -> list[bytes]:
    name = b""
    # 0 is root's on every system, whatever it is called.
    if number > 0 and not options.numeric_ids:
        with suppress(KeyError):
            name = os.fsencode(name_of(number))[: limits.MOST_NAME_BYTES]
    return [varint(number + 1), varint(len(name)), name]


def _unpacked(cursor: Cursor, number_of: Callable[[str], int]) -> int:
    number, name = cursor.number() - 1, cursor.take(cursor.number())
    if number > _MOST_ID or len(name) > limits.MOST_NAME_BYTES:
        raise Malformed("an owner's number or name is over the limit")
    with suppress(KeyError, ValueError):
        return number_of(os.fsdecode(name)) if name else number
    return number


def _user_name(number: int) -> str:
    return pwd.getpwuid(number).pw_name


def _group_name(number: int) -> str:
    return grp.getgrgid(number).gr_name


def _user_id(name: str) -> int:
    return pwd.getpwnam(name).pw_uid


def _group_id(name: str) -> int:
    return grp.getgrnam(name).gr_gid
