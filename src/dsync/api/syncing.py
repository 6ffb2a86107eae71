"""`sync` for callers in Python."""

import os
from collections.abc import Callable, Iterable, Sequence

from dsync.api.arguments import (
    Progress,
    checked_journal,
    checked_rules,
    make_job,
    require_count,
    require_flags,
)
from dsync.api.results import PartlyDone
from dsync.base.errors import UsageError
from dsync.base.forks import loading
from dsync.base.job import DEFAULT_LEVEL
from dsync.exchange.manners import Manner
from dsync.files.names import Path, checked_path
from dsync.folders.options import FolderOptions
from dsync.remote.options import (
    DEFAULT_REMOTE_PATH,
    DEFAULT_SHELL,
    DEFAULT_TIMEOUT,
    Status,
    SyncOptions,
    SyncResult,
)
from dsync.wire.summary import Change


def sync(
    source: Path | Sequence[Path],
    destination: Path,
    *,
    archive: bool = False,
    recursive: bool = False,
    links: bool = False,
    perms: bool = False,
    times: bool = False,
    group: bool = False,
    owner: bool = False,
    devices: bool = False,
    hard_links: bool = False,
    copy_links: bool = False,
    checksum: bool = False,
    update: bool = False,
    dry_run: bool = False,
    one_file_system: bool = False,
    delete: bool = False,
    ignore_existing: bool = False,
    size_only: bool = False,
    numeric_ids: bool = False,
    mkpath: bool = False,
    max_delete: int | None = None,
    modify_window: int | None = None,
    max_size: int | None = None,
    include: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    files_from: Iterable[Path] | None = None,
    in_place: bool = False,
    journal: Path | None = None,
    partial: bool = False,
    retries: int = 0,
    sqlite: bool = False,
    raw: bool = False,
    metered: bool = False,
    bwlimit: int | None = None,
    level: int | None = None,
    passes: int | None = None,
    rsh: str = DEFAULT_SHELL,
    remote_path: str = DEFAULT_REMOTE_PATH,
    timeout: float = DEFAULT_TIMEOUT,
    threads: int | None = None,
    progress: Progress | None = None,
    report: Callable[[Change], None] | None = None,
) -> SyncResult:
    """Make the destination a copy of the source, as soon as the link allows.

    Either may be a string of the form `[USER@]HOST:PATH`. A path object is always local.
    `source` may also be a sequence of places. A folder needs `archive` or `recursive`. With a
    trailing slash it stands for what it holds, and without one it lands inside the destination.
    A path object loses that slash, so write `f"{path}/"`.

    The options from `archive` to `files_from` mean what rsync's of those names do, and `devices` is
    its -D. But `max_size` bounds the total of all files, and `files_from` holds the names
    themselves. The first pattern that matches decides, and those of `include` come first.
    `report` is called with each `Change`. If entries were skipped, `PartlyDone` is raised once all
    the others are done.

    `in_place` and `journal` are as in `patch`, and the journal is on the destination's machine.
    With `partial`, what has arrived stays in a hidden file if the link fails, and the next sync
    goes on from it. `retries` implies that, and is how often to call again. `sqlite` copies a
    database that is in use.

    gzip and zip files are unpacked where that saves time, unless `raw` is true.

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
    if report is not None and not callable(report):
        raise UsageError(f"report must be a function, not {report!r}")
    sources = _places(source)
    chosen = FolderOptions(
        recursive=recursive,
        links=links,
        perms=perms,
        times=times,
        group=group,
        owner=owner,
        devices=devices,
        hard_links=hard_links,
        copy_links=copy_links,
        checksum=checksum,
        update=update,
        dry_run=dry_run,
        one_file_system=one_file_system,
        delete=delete,
        ignore_existing=ignore_existing,
        size_only=size_only,
        numeric_ids=numeric_ids,
        mkpath=mkpath,
        max_delete=max_delete,
        modify_window=modify_window,
        max_size=max_size,
        rules=checked_rules(include, exclude),
        files_from=None if files_from is None else _names(files_from),
    )
    _check(chosen, archive=archive, in_place=in_place, partial=partial, sqlite=sqlite, raw=raw)
    require_count("retries", retries)
    manner = Manner(bool(in_place), bool(partial), bool(sqlite), checked_journal(journal))
    folder = with_archive(chosen) if archive else chosen
    job = make_job(threads, progress, DEFAULT_LEVEL if level is None else level)
    options = SyncOptions(
        rsh,
        remote_path,
        bool(metered),
        bwlimit,
        level,
        passes,
        timeout,
        folder,
        manner,
        retries or 0,
        bool(raw),
    )

    def show(status: Status) -> None:
        job.progress(status.stage, status.done_bytes, status.total_bytes)

    with loading:
        from dsync.remote import client

    result, shortfall = client.sync(sources, _place(destination), options, job, show, report)
    if shortfall:
        raise PartlyDone(shortfall.text, shortfall.exit_status, result)
    return result


def with_archive(chosen: FolderOptions) -> FolderOptions:
    """Add what -a stands for. A folder in a list of names is entered only if -r itself is given."""
    recursive = chosen.recursive or chosen.files_from is None
    return chosen._replace(
        recursive=recursive,
        links=True,
        perms=True,
        times=True,
        group=True,
        owner=True,
        devices=True,
    )


def _check(chosen: FolderOptions, **others: bool) -> None:
    defaults = FolderOptions._field_defaults
    flags = {name: value for name, value in chosen._asdict().items() if defaults[name] is False}
    require_flags(**flags | others)
    require_count("max_delete", chosen.max_delete)
    require_count("modify_window, in seconds,", chosen.modify_window, least=-1)
    require_count("max_size, in bytes,", chosen.max_size)


def _names(files_from: Iterable[Path]) -> tuple[bytes, ...]:
    """One string is refused, since it could be a name or the file that lists them."""
    if isinstance(files_from, str | bytes) or not isinstance(files_from, Iterable):
        raise UsageError(f"files_from must be a list of names, not {files_from!r}")
    names = list(files_from)
    for name in names:
        if not isinstance(name, str | bytes | os.PathLike):
            raise UsageError(f"a name in files_from must be a path, not {name!r}")
    return tuple(os.fsencode(checked_path(name)) for name in names)


def _places(source: Path | Sequence[Path]) -> list[str]:
    if not isinstance(source, Sequence) or isinstance(source, str | bytes | bytearray | memoryview):
        return [_place(source)]
    if not source:
        raise UsageError("sync needs a source, and the list of them is empty")
    return [_place(place) for place in source]


def _place(place: object) -> str:
    if isinstance(place, str):
        return place
    if not isinstance(place, os.PathLike):
        raise UsageError(f"sync takes a path or '[USER@]HOST:PATH', not {type(place).__name__}")
    path = os.fsdecode(place)
    # Or a colon would make it remote, and a dash standard input.
    is_ambiguous = path == "-" or ":" in path.partition("/")[0]
    return os.path.join(os.curdir, path) if is_ambiguous else path
