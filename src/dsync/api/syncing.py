"""`sync` for callers in Python."""

import os

from dsync.api.arguments import Progress, make_job, require_count
from dsync.base.errors import UsageError
from dsync.base.forks import loading
from dsync.base.job import DEFAULT_LEVEL
from dsync.files.names import Path
from dsync.remote.options import (
    DEFAULT_REMOTE_PATH,
    DEFAULT_SHELL,
    DEFAULT_TIMEOUT,
    Status,
    SyncOptions,
    SyncResult,
)


def sync(
    source: Path,
    destination: Path,
    *,
    metered: bool = False,
    bwlimit: int | None = None,
    level: int | None = None,
    passes: int | None = None,
    rsh: str = DEFAULT_SHELL,
    remote_path: str = DEFAULT_REMOTE_PATH,
    timeout: float = DEFAULT_TIMEOUT,
    threads: int | None = None,
    progress: Progress | None = None,
) -> SyncResult:
    """Make the destination a copy of the source, as soon as the link allows.

    Either may be a string of the form `[USER@]HOST:PATH`. A path object is always local.
    `metered` asks for the fewest bytes instead, and `bwlimit` caps the bytes a second each way.
    A `level` or a number of `passes` is obeyed whatever the link. `rsh` is the command that stands
    for ssh, and `remote_path` the one for dsync on the other machine. After `timeout` silent
    seconds the link counts as dead, or never if that is 0.
    """
    for name, text in (("rsh", rsh), ("remote_path", remote_path)):
        if not isinstance(text, str):
            raise UsageError(f"{name} must be a string, not {text!r}")
    if not isinstance(timeout, int | float):
        raise UsageError(f"the timeout must be a number of seconds, not {timeout!r}")
    require_count("bwlimit, in bytes a second,", bwlimit)
    job = make_job(threads, progress, DEFAULT_LEVEL if level is None else level)
    options = SyncOptions(rsh, remote_path, bool(metered), bwlimit, level, passes, timeout)

    def show(status: Status) -> None:
        job.progress(status.stage, status.done_bytes, status.total_bytes)

    with loading:
        from dsync.remote import client

    return client.sync(_place(source), _place(destination), options, job, show)


def _place(place: Path) -> str:
    if isinstance(place, str):
        return place
    if not isinstance(place, os.PathLike):
        raise UsageError(f"sync takes a path or '[USER@]HOST:PATH', not {type(place).__name__}")
    path = os.fsdecode(place)
    # Or a colon would make it remote, and a dash standard input.
    is_ambiguous = path == "-" or ":" in path.partition("/")[0]
    return os.path.join(os.curdir, path) if is_ambiguous else path
