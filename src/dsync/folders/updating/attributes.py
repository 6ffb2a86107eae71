"""Gives an entry its owner, mode and time. A symbolic link is never followed."""

import os
import stat
from typing import Any, TypeAlias

from dsync.files.inheritance import NOT_OURS_TO_GIVE, SET_ID
from dsync.files.refusals import UNSUPPORTED, succeeds
from dsync.folders.listing import NOBODY, Entry
from dsync.folders.options import FolderOptions

Where: TypeAlias = int | tuple[int, bytes]
"""An open file, or a folder and a name in it."""


def give_attributes(
    where: Where, entry: Entry, status: os.stat_result, options: FolderOptions
) -> None:
    """Change what differs from `status`. What the file system cannot store is passed over."""
    target, how = _arguments(where)
    owner = NOBODY if entry.owner == status.st_uid else entry.owner
    group = NOBODY if entry.group == status.st_gid else entry.group
    mode = stat.S_IMODE(entry.mode if options.perms else status.st_mode)
    is_given = (owner, group) != (NOBODY, NOBODY)
    if is_given and not succeeds(lambda: os.chown(target, owner, group, **how), NOT_OURS_TO_GIVE):
        # They would stand for someone else.
        mode &= ~SET_ID | stat.S_ISGID * stat.S_ISDIR(status.st_mode)
    # A change of owner clears those bits.
    is_wrong = mode != stat.S_IMODE(status.st_mode) or (
        is_given and options.perms and mode & SET_ID
    )
    if is_wrong and not stat.S_ISLNK(status.st_mode):
        set_mode(where, mode, status)
    if options.times and entry.time_ns != status.st_mtime_ns:
        times = status.st_atime_ns, entry.time_ns
        succeeds(lambda: os.utime(target, ns=times, **how), UNSUPPORTED)


def set_mode(where: Where, mode: int, status: os.stat_result) -> None:
    target, how = _arguments(where)
    try:
        try:
            os.chmod(target, mode, **how)
        except (NotImplementedError, ValueError):
            # Some C libraries cannot promise to leave a link alone.
            if not stat.S_ISLNK(os.stat(target, **how).st_mode):
                os.chmod(target, mode, dir_fd=how["dir_fd"])
    except OSError as error:
        # FAT says that a mode which it lacks is not permitted, even to the owner.
        is_ours = isinstance(error, PermissionError) and os.geteuid() in (0, status.st_uid)
        if error.errno not in UNSUPPORTED and not is_ours:
            raise


def _arguments(where: Where) -> tuple[Any, dict[str, Any]]:
    if isinstance(where, int):
        return where, {}
    return where[1], {"dir_fd": where[0], "follow_symlinks": False}
