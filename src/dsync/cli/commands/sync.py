"""dsync sync."""

import re
from typing import Annotated

from dsync.api.arguments import make_job
from dsync.base.job import DEFAULT_LEVEL
from dsync.cli.options import Json, Quiet, Stats, Threads, level_option
from dsync.cli.parameters import Unset, argument, flag, given, option
from dsync.cli.progress import SyncBar
from dsync.cli.quantities import parse_count, parse_rate, parse_seconds
from dsync.cli.reporter import Reporter
from dsync.cli.streams import input_name
from dsync.remote.options import (
    DEFAULT_PASSES,
    DEFAULT_REMOTE_PATH,
    DEFAULT_SHELL,
    DEFAULT_TIMEOUT,
    SyncOptions,
)

# scp and rsync too take this for a local name, to their users' surprise.
FORGOTTEN_COLON = re.compile(r"[^/:@]+@[^/:@]+")

Shell = Annotated[
    str,
    option(
        "-e",
        "--rsh",
        metavar="COMMAND",
        help=f"Run COMMAND with the host, then the remote command. Default: {DEFAULT_SHELL}.",
    ),
]
RemotePath = Annotated[
    str,
    option(
        "--remote-path",
        metavar="PATH",
        help=f"Where dsync is on the other machine. Default: {DEFAULT_REMOTE_PATH}.",
    ),
]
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
Timeout = Annotated[
    float,
    option(
        "--timeout",
        metavar="SECONDS",
        parse=parse_seconds,
        help="Give up when the other side is silent for this long. Default: 0, never.",
    ),
]


def sync(
    source: Annotated[str, argument("SRC", "The new file: PATH or [USER@]HOST:PATH.")],
    destination: Annotated[
        str, argument("DST", "The file to bring up to date, or its folder, in the same form.")
    ],
    shell: Shell = DEFAULT_SHELL,
    remote_path: RemotePath = DEFAULT_REMOTE_PATH,
    metered: Metered = False,
    bwlimit: BandwidthLimit = 0,
    passes: Passes = UNSET_PASSES,
    level: Level = UNSET_LEVEL,
    timeout: Timeout = DEFAULT_TIMEOUT,
    threads: Threads = None,
    stats: Stats = False,
    json: Json = False,
    quiet: Quiet = False,
    force: Annotated[bool, flag("-f", "--force")] = False,
) -> None:
    """Bring a file up to date over ssh, as soon as the link allows.

    It measures the link as it goes. A slow one gets more rounds and stronger compression, and a
    fast one nearly a plain copy.

    dsync must be installed on both machines. DST is replaced atomically once the copy is verified,
    and keeps its mode. It is created if it is missing. Write ./a:b for a local name with a colon.

    Examples:

    Push:

        dsync sync new.bin user@host:path/old.bin

    Pull through another port, and count the bytes:

        dsync sync -e 'ssh -p 2222' host:path/new.bin old.bin --stats

    Spare a link that is paid by the byte, and leave room on it for others:

        dsync sync --metered --bwlimit 100 new.bin host:old.bin

    See how little a link would have to carry, between two local files:

        dsync sync --metered new.bin old.bin --stats
    """
    from dsync.remote import client

    reporter = Reporter("sync", quiet=quiet, stats=stats, json=json)
    options = SyncOptions(
        shell, remote_path, metered, bwlimit, given(level), given(passes), timeout
    )
    job = make_job(threads, None, int(level))
    with reporter.showing(SyncBar()) as bar:
        result = client.sync(input_name(source, "SRC"), destination, options, job, bar.show)
    reporter.warn(result.warnings)
    if result.outcome == "created" and FORGOTTEN_COLON.fullmatch(destination) and "@" not in source:
        reporter.note(f"wrote the local file {destination}; for a host, write {destination}:PATH")
    reporter.figures(result)
