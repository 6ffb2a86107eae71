"""dsync sync."""

import re
from typing import Annotated

from dsync.api.arguments import make_job
from dsync.base.job import DEFAULT_LEVEL
from dsync.cli.options import Json, Level, Quiet, Stats, Threads
from dsync.cli.parameters import argument, flag, option
from dsync.cli.quantities import parse_count, parse_seconds
from dsync.cli.reporter import Reporter
from dsync.cli.streams import input_name
from dsync.remote.options import DEFAULT_PASSES, DEFAULT_REMOTE_PATH, DEFAULT_SHELL, DEFAULT_TIMEOUT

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
        help=f"Take at most N round trips after the greeting. Default: {DEFAULT_PASSES}.",
    ),
]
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
    passes: Passes = DEFAULT_PASSES,
    timeout: Timeout = DEFAULT_TIMEOUT,
    level: Level = DEFAULT_LEVEL,
    threads: Threads = None,
    stats: Stats = False,
    json: Json = False,
    quiet: Quiet = False,
    force: Annotated[bool, flag("-f", "--force")] = False,
) -> None:
    """Bring a file up to date over ssh, in as many rounds as save bytes.

    dsync must be installed on both machines. DST is replaced atomically once the copy is verified,
    and keeps its mode. It is created if it is missing. Write ./a:b for a local name with a colon.

    Examples:

    Push:

        dsync sync new.bin user@host:path/old.bin

    Pull through another port, and count the bytes:

        dsync sync -e 'ssh -p 2222' host:path/new.bin old.bin --stats

    See what a link would carry, between two local files:

        dsync sync new.bin old.bin --stats
    """
    from dsync.remote import client

    reporter = Reporter("sync", quiet=quiet, stats=stats, json=json)
    with reporter.working() as progress:
        result = client.sync(
            input_name(source, "SRC"),
            destination,
            shell=shell,
            remote_path=remote_path,
            passes=passes,
            timeout=timeout,
            job=make_job(threads, progress, level),
        )
    reporter.warn(result.warnings)
    if result.outcome == "created" and FORGOTTEN_COLON.fullmatch(destination) and "@" not in source:
        reporter.note(f"wrote the local file {destination}; for a host, write {destination}:PATH")
    reporter.figures(result)
