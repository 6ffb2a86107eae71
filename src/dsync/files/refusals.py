"""Tells a file system that lacks a feature, as FUSE and SMB mounts do, from one that has failed."""

import errno
from collections.abc import Callable, Collection

UNSUPPORTED = frozenset({errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOTTY})
REFUSED = UNSUPPORTED | {errno.EPERM, errno.EACCES}
"""FAT says that what it lacks is not permitted."""


def succeeds(call: Callable[[], object], excused: Collection[int] = REFUSED) -> bool:
    """Make the call. False if it fails for one of these reasons. Any other failure is raised."""
    try:
        call()
    except OSError as error:
        if error.errno not in excused:
            raise
        return False
    return True
