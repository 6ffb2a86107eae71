"""The folder of compiled kernels. A missing, damaged or read-only cache only costs time."""

import os
import stat
from collections.abc import Iterator
from contextlib import suppress

from xxhash import xxh3_128

CHECK_BYTES = 16


def read(name: str) -> bytes | None:
    for folder in _folders(create=False):
        with suppress(OSError), open(os.path.join(folder, name), "rb") as file:
            check, code = file.read(CHECK_BYTES), file.read()
            if check == _check(name, code):
                return code
    return None


def write(name: str, code: bytes) -> None:
    """Several processes may write the same kernel at once. Each renames a whole file."""
    for folder in _folders(create=True):
        draft = os.path.join(folder, f"{name}.{os.urandom(8).hex()}")
        try:
            with suppress(OSError):
                with open(draft, "xb") as file:
                    file.write(_check(name, code) + code)
                os.replace(draft, os.path.join(folder, name))
                return
        finally:
            with suppress(OSError):
                os.unlink(draft)


def _check(name: str, code: bytes) -> bytes:
    return xxh3_128(name.encode() + code).digest()


def _folders(*, create: bool) -> Iterator[str]:
    """Best first. What they hold is run, so a folder that others can write to does not count."""
    user = os.getuid()
    home = _absolute(os.environ.get("XDG_CACHE_HOME"), os.path.expanduser("~/.cache"))
    chosen = os.environ.get("DSYNC_CACHE_DIR") or (home and os.path.join(home, "dsync"))
    spare = os.path.join(_absolute(os.environ.get("TMPDIR"), "/tmp"), f"dsync-cache-{user}")
    # Anyone can plant a link in the temporary folder, so one there is not followed.
    for folder, status_of in ((chosen, os.stat), (spare, os.lstat)):
        with suppress(OSError):
            if create:
                os.makedirs(folder, mode=0o700, exist_ok=True)
            status = status_of(folder)
            private = status.st_uid in (user, 0) and not _is_shared(status)
            if private and stat.S_ISDIR(status.st_mode):
                yield folder


def _absolute(*paths: str | None) -> str:
    """The first that does not depend on the current folder, as "~" does for a user with no home."""
    return next((path for path in paths if path and os.path.isabs(path)), "")


def _is_shared(status: os.stat_result) -> bool:
    """Many systems give each user a group of their own, and let it write to all their folders."""
    foreign_group = status.st_gid != os.getgid()
    return bool(status.st_mode & (stat.S_IWOTH | stat.S_IWGRP * foreign_group))
