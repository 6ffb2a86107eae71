"""dsync sync."""

import os
import re
from collections.abc import Sequence
from typing import Annotated

from dsync.api.arguments import make_job
from dsync.api.results import PartlyDone
from dsync.api.syncing import with_archive
from dsync.base.job import DEFAULT_LEVEL
from dsync.base.warning import warn
from dsync.cli.options import InPlace, Journal, Json, Quiet, Raw, Stats, Threads, level_option
from dsync.cli.parameters import Unset, UnsetText, argument, flag, given, option
from dsync.cli.patterns import Patterns, read_rules
from dsync.cli.progress import SyncBar
from dsync.cli.quantities import parse_count, parse_rate, parse_seconds
from dsync.cli.reporter import Reporter
from dsync.cli.rsync import options as rsync
from dsync.cli.rsync.changes import ChangePrinter
from dsync.cli.streams import input_name
from dsync.exchange.manners import Manner
from dsync.folders.options import FolderOptions
from dsync.remote.options import (
    DEFAULT_PASSES,
    DEFAULT_REMOTE_PATH,
    DEFAULT_SHELL,
    DEFAULT_TIMEOUT,
    SyncOptions,
)

# scp and rsync too take this for a local name, to their users' surprise.
FORGOTTEN_COLON = re.compile(r"[^/:@]+@[^/:@]+")

Passes = Annotated[
    int,
    option(
        "--passes",
        metavar="N",
        parse=parse_count,
        help=f"Take up to N rounds while they save bytes. Default: those that save time, "
        f"or {DEFAULT_PASSES} with --metered.",
    ),
]
Level = Annotated[int, level_option(f"what suits the link, or {DEFAULT_LEVEL} with --metered")]
Metered = Annotated[
    bool, flag("--metered", help="Send the fewest bytes, though that may take longer.")
]
BandwidthLimit = Annotated[
    int,
    option(
        "--bwlimit",
        metavar="RATE",
        parse=parse_rate,
        help="Send at most RATE KiB a second each way, or give a unit: 1.5m. Default: 0, no limit.",
    ),
]
UNSET_PASSES, UNSET_LEVEL = Unset(DEFAULT_PASSES), Unset(DEFAULT_LEVEL)
UNSET_SHELL = UnsetText(DEFAULT_SHELL)
Timeout = Annotated[
    float,
    option(
        "--timeout",
        metavar="SECONDS",
        parse=parse_seconds,
        help="Give up when the other side is silent for this long. Default: 0, never.",
    ),
]
Retries = Annotated[
    int,
    option(
        "--retries",
        metavar="N",
        parse=parse_count,
        help="If the link fails, call up to N more times, after growing pauses. Implies --partial.",
    ),
]
Sqlite = Annotated[
    bool, flag("--sqlite", help="Copy an SQLite database that is in use, through SQLite's locks.")
]
Sources = Annotated[
    Sequence[str],
    argument("SRC", "A new file or folder: PATH or [USER@]HOST:PATH.", repeats=True),
]


def sync(
    sources: Sources,
    destination: Annotated[
        str, argument("DST", "The file or folder to bring up to date, in the same form.")
    ],
    archive: rsync.Archive = False,
    recursive: rsync.Recursive = False,
    links: rsync.Links = False,
    perms: rsync.Perms = False,
    times: rsync.Times = False,
    group: rsync.Group = False,
    owner: rsync.Owner = False,
    devices: rsync.Devices = False,
    hard_links: rsync.HardLinks = False,
    copy_links: rsync.CopyLinks = False,
    one_file_system: rsync.OneFileSystem = False,
    numeric_ids: rsync.NumericIds = False,
    patterns: Patterns = (),
    files_from: rsync.FilesFrom = None,
    checksum: rsync.Checksum = False,
    size_only: rsync.SizeOnly = False,
    modify_window: rsync.ModifyWindow = None,
    update: rsync.Update = False,
    ignore_existing: rsync.IgnoreExisting = False,
    delete: rsync.Delete = False,
    max_delete: rsync.MaxDelete = None,
    max_size: rsync.MaxSize = None,
    mkpath: rsync.Mkpath = False,
    dry_run: rsync.DryRun = False,
    in_place: InPlace = False,
    journal: Journal = None,
    partial: rsync.Partial = False,
    partial_progress: rsync.PartialProgress = False,
    retries: Retries = 0,
    sqlite: Sqlite = False,
    raw: Raw = False,
    shell: rsync.Shell = UNSET_SHELL,
    remote_path: rsync.RemotePath = DEFAULT_REMOTE_PATH,
    metered: Metered = False,
    bwlimit: BandwidthLimit = 0,
    passes: Passes = UNSET_PASSES,
    level: Level = UNSET_LEVEL,
    compress: rsync.Compress = False,
    timeout: Timeout = DEFAULT_TIMEOUT,
    threads: Threads = None,
    verbose: rsync.Verbose = False,
    itemize: rsync.Itemize = False,
    progress: rsync.Progress = False,
    human_readable: rsync.HumanReadable = False,
    stats: Stats = False,
    json: Json = False,
    quiet: Quiet = False,
    force: Annotated[bool, flag("-f", "--force")] = False,
) -> None:
    """Bring files and folders up to date over ssh, as soon as the link allows.

    It measures the link as it goes. A slow one gets more rounds, stronger compression and a
    look inside gzip and zip files, and a fast one nearly a plain copy.

    A folder needs -a or -r. As in rsync, SRC/ stands for what the folder holds, and SRC without the
    slash for the folder itself, which then lands inside DST. An option that rsync has too means the
    same here, except for -s and --max-size. rsync's other options are refused by name.

    dsync must be installed on both machines. Each file is replaced atomically once its copy is
    verified, and without -p it keeps its mode. DST is created if it is missing. Write ./a:b for a
    local name with a colon.

    Examples:

    Push a file:

        dsync sync new.bin user@host:path/old.bin

    Mirror a folder, and list what changes:

        dsync sync -av --delete new-folder/ host:site

    See what a pull would do, without the logs:

        dsync sync -ain --exclude '*.log' host:site/ old-folder

    Pull through another port, and count the bytes:

        dsync sync -e 'ssh -p 2222' host:path/new.bin old.bin --stats

    Get through a link that keeps dropping, and write only the pages that change:

        dsync sync --retries 20 --timeout 60 --inplace new.bin host:old.bin

    Spare a link that is paid by the byte, and leave room on it for others:

        dsync sync --metered --bwlimit 100 new.bin host:old.bin

    See how little a link would have to carry, between two local files:

        dsync sync --metered new.bin old.bin --stats
    """
    from dsync.remote import client

    reporter = Reporter("sync", quiet=quiet, stats=stats, json=json, dry_run=dry_run)
    sources = [input_name(source, "SRC") for source in sources]
    with reporter.preparing():
        rules = read_rules(patterns, files_from, *sources)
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
        rules=rules,
        files_from=None if files_from is None else _listed_names(files_from),
    )
    if isinstance(shell, UnsetText):
        shell = os.environ.get(rsync.SHELL_VARIABLE) or DEFAULT_SHELL
    folder = with_archive(chosen) if archive else chosen
    options = SyncOptions(
        shell,
        remote_path,
        metered,
        bwlimit,
        given(level),
        given(passes),
        timeout,
        folder,
        Manner(in_place, partial or partial_progress, sqlite, journal),
        retries,
        raw,
    )
    job = make_job(threads, None, int(level))
    with reporter.showing(SyncBar()) as bar:
        printer = ChangePrinter(bar, itemize=itemize)
        lists = (verbose or itemize or progress or partial_progress) and not quiet
        report, tell = printer.report if lists else None, warn if json else reporter.note
        result, shortfall = client.sync(sources, destination, options, job, bar.show, report, tell)
    reporter.warn(result.warnings)
    if result.outcome == "created" and not dry_run and _lacks_colon(sources, destination):
        kind = "folder" if os.path.isdir(destination) else "file"
        reporter.note(f"wrote the local {kind} {destination}; for a host, write {destination}:PATH")
    if verbose and not quiet:
        printer.close(result, rounded=human_readable, dry_run=dry_run)
    reporter.figures(result)
    if shortfall:
        raise PartlyDone(shortfall.text, shortfall.exit_status, result)
    if printer.failure:
        raise printer.failure


def _listed_names(path: str) -> tuple[bytes, ...]:
    from dsync.folders.lists import read_names

    return read_names(path)


def _lacks_colon(sources: Sequence[str], destination: str) -> bool:
    return bool(FORGOTTEN_COLON.fullmatch(destination)) and not any("@" in x for x in sources)
