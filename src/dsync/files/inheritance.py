"""What a file takes over from the one that it replaces. Nobody gains a right by it."""

import errno
import os
import stat

from dsync.base.origin import Access
from dsync.files import access
from dsync.files.access import ACCESS_LIST, NO_SUCH_ATTRIBUTE, PRIVATE_MODE
from dsync.files.refusals import REFUSED, succeeds

# Users' own attributes and the label belong to the name. Capabilities vouch for the contents.
KEPT_ATTRIBUTES = ("user.", "security.selinux")
CAPABILITIES = "security.capability"
SET_ID = stat.S_ISUID | stat.S_ISGID
NOT_OURS_TO_GIVE = REFUSED | {errno.EDQUOT, errno.EOVERFLOW}


def inherit(
    descriptor: int, path: int | str, status: os.stat_result, limit: Access | None
) -> list[str]:
    """Take over the owner, attributes and rights of the file at `path`, as far as this user may.

    `limit` narrows the rights. Returns what is left behind, each as the end of a sentence.
    """
    # A user's attribute can be set only while the file is ours to write.
    succeeds(lambda: os.fchmod(descriptor, PRIVATE_MODE))
    group = take_group(descriptor, status.st_gid)
    losses = _copy_attributes(descriptor, path)
    mode = _copy_rights(descriptor, path, status, group, losses)
    if limit:
        mode &= access.mode_in_group(limit, group) | ~0o77
    succeeds(lambda: os.fchmod(descriptor, mode & ~SET_ID))
    succeeds(lambda: os.fchown(descriptor, status.st_uid, -1), NOT_OURS_TO_GIVE)
    if mode & SET_ID and (os.fstat(descriptor).st_uid, group) == (status.st_uid, status.st_gid):
        succeeds(lambda: os.fchmod(descriptor, mode))
    if (granted := os.fstat(descriptor).st_mode & 0o777) != mode & 0o777:
        losses.append(f"has mode {granted:o}, since it could not be given {mode & 0o777:o}")
    if limit:
        confine_list(descriptor, limit)
    if status.st_nlink > 1:
        losses.append("had other hard links, which keep the old contents")
    return losses


def confine_list(descriptor: int, limit: Access) -> None:
    """Drop an access list that would give those it names the rights of the limit's group."""
    if limit.mode >> 3 & ~limit.mode & 0o7 and access.read_access_list(descriptor):
        os.fchmod(descriptor, access.access_of(descriptor, os.fstat(descriptor)).mode)
        os.removexattr(descriptor, ACCESS_LIST)


def take_group(descriptor: int, group: int) -> int:
    """Give the file this group if that is allowed, and return the one that it then has."""
    succeeds(lambda: os.fchown(descriptor, -1, group), NOT_OURS_TO_GIVE)
    return os.fstat(descriptor).st_gid


def _copy_attributes(descriptor: int, path: int | str) -> list[str]:
    keys: list[str] = []
    if hasattr(os, "listxattr"):
        succeeds(lambda: keys.extend(os.listxattr(path)))

    def copy(key: str) -> bool:
        return succeeds(
            lambda: os.setxattr(descriptor, key, os.getxattr(path, key)), NO_SUCH_ATTRIBUTE
        )

    lost = [key for key in keys if key.startswith(KEPT_ATTRIBUTES) and not copy(key)]
    # Where a mount sets one label for all files, none can be set and none is lost.
    losses = [f"has lost its attribute {key}" for key in lost if key.startswith("user.")]
    if CAPABILITIES in keys:
        losses.append("has lost its capabilities; grant them to the new contents with setcap")
    return losses


def _copy_rights(
    descriptor: int, path: int | str, status: os.stat_result, group: int, losses: list[str]
) -> int:
    """Set the access list, and return the mode that goes with it."""
    mode = stat.S_IMODE(status.st_mode)
    former = mode, access.read_access_list(path)
    if access_list := former[1]:
        if group != status.st_gid:
            access_list, mode = access.list_in_another_group(access_list, mode)
        if not succeeds(lambda: os.setxattr(descriptor, ACCESS_LIST, access_list)):
            losses.append("has lost its access list")
            access_list = b""
    if not access_list:
        # The folder's default list would let in whoever it names.
        if access.read_access_list(descriptor):
            os.removexattr(descriptor, ACCESS_LIST)
        mode = mode & ~0o777 | access.mode_in_group(access.access_of(path, status), group)
    if group != status.st_gid and (mode, access_list) != former:
        losses.append(f"could not stay in group {status.st_gid}, which has lost its rights to it")
    return mode
