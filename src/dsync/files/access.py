"""Who may use an input, and so who may use what is made from it."""

import errno
import os
import stat
import struct
from functools import reduce
from operator import and_
from typing import NamedTuple

from dsync.base.origin import Access
from dsync.files.refusals import REFUSED

ACCESS_LIST = "system.posix_acl_access"
NO_SUCH_ATTRIBUTE = REFUSED | {getattr(errno, "ENODATA", errno.EINVAL)}
PRIVATE_MODE = 0o600
# An access list is a version, then entries: whom each is for, its rights, and a user or a group.
_VERSION_BYTES, _ENTRY = 4, struct.Struct("<HHI")
_NAMED_USER, _OWN_GROUP, _NAMED_GROUP, _OTHERS = 0x02, 0x04, 0x08, 0x20


class Permit(NamedTuple):
    """Who may use an output."""

    access: Access = Access()
    """For a new file, less the umask."""
    is_limit: bool = False
    """Whether it also narrows a file that is replaced, which otherwise keeps its own."""


ANYONE = Permit()
OWNER_ONLY = Permit(Access(PRIVATE_MODE), is_limit=True)


def for_copy(access: Access) -> Permit:
    """For a new version of a file."""
    return Permit(access._replace(mode=access.mode | stat.S_IWUSR))


def for_message(first: Access, *others: Access) -> Permit:
    """For a message, which only those may read who can read all that it tells of."""
    mode = reduce(and_, (mode_in_group(other, first.group) for other in others), first.mode)
    return Permit(Access(mode & 0o666 | PRIVATE_MODE, first.group), is_limit=True)


def mode_in_group(access: Access, group: int | None) -> int:
    """The bits that give nobody more on a file of this group, or with None, of any."""
    if access.group is None or access.group == group:
        return access.mode
    # Its members were others before, and the former group's members are others now.
    common = access.mode >> 3 & access.mode & 0o7
    return access.mode & ~0o77 | common << 3 | common


def access_of(file: int | str, status: os.stat_result) -> Access:
    mode = status.st_mode & 0o777
    if entries := _entries(read_access_list(file)):
        mask = mode >> 3 & 0o7
        group = _least(entries, mask, _OWN_GROUP, _NAMED_USER)
        others = mode & _least(entries, mask, _NAMED_USER, _NAMED_GROUP)
        mode = mode & 0o700 | group << 3 | others
    return Access(mode, status.st_gid)


def read_access_list(file: int | str) -> bytes:
    """Empty if the file has only its permission bits."""
    try:
        return os.getxattr(file, ACCESS_LIST) if hasattr(os, "getxattr") else b""
    except OSError as error:
        if error.errno not in NO_SUCH_ATTRIBUTE:
            raise
        return b""


def list_in_another_group(access_list: bytes, mode: int) -> tuple[bytes, int]:
    """Like `mode_in_group`, for a file with this list and mode. Named entries keep their rights."""
    entries, mask = _entries(access_list), mode >> 3 & 0o7
    common = mode & _least(entries, mask, _OWN_GROUP)
    rights = {_OWN_GROUP: common & _least(entries, mask, _NAMED_GROUP), _OTHERS: common}
    packed = (_ENTRY.pack(whom, rights.get(whom, had), name) for whom, had, name in entries)
    return access_list[:_VERSION_BYTES] + b"".join(packed), mode & ~0o7 | common


def _entries(access_list: bytes) -> list[tuple[int, int, int]]:
    return list(_ENTRY.iter_unpack(access_list[_VERSION_BYTES:]))


def _least(entries: list[tuple[int, int, int]], mask: int, *kinds: int) -> int:
    """The rights that all entries of these kinds have."""
    return reduce(and_, (rights & mask for whom, rights, _ in entries if whom in kinds), 0o7)
