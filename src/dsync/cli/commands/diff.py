"""dsync diff."""

from functools import partial
from typing import Annotated

import dsync
from dsync.base.job import DEFAULT_LEVEL
from dsync.cli.deltas import write_delta
from dsync.cli.options import (
    FORMAT_NUMBERS,
    DeltaOutput,
    Force,
    Json,
    Level,
    Quiet,
    Raw,
    Stats,
    Threads,
    format_number,
)
from dsync.cli.parameters import argument, option
from dsync.cli.patterns import Patterns
from dsync.cli.reporter import Reporter
from dsync.cli.streams import input_name

Format = Annotated[
    str | None,
    option(
        "--format",
        metavar=f"dsync|{FORMAT_NUMBERS}",
        help="The delta's format. Default: dsync, in the lowest version that serves. "
        "1 insists on what dsync 0.1.0 reads.",
    ),
]


def diff(
    old: Annotated[str, argument("OLD", "The old file or folder.")],
    new: Annotated[str, argument("NEW", "The new one.")],
    delta: DeltaOutput = None,
    level: Level = DEFAULT_LEVEL,
    file_format: Format = None,
    raw: Raw = False,
    patterns: Patterns = (),
    threads: Threads = None,
    force: Force = False,
    stats: Stats = False,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Make the smallest delta, when both files or folders are at hand.

    No signature is needed. Anyone who has OLD applies the result with 'dsync patch'. A delta for a
    folder fits any copy of OLD, whatever its times, and whatever else its user keeps in it.

    gzip and zip files are compared by their contents, and still rebuilt byte for byte.

    Examples:

    Make an update, and apply it:

        dsync diff old.bin new.bin update.delta
        dsync patch old.bin update.delta rebuilt.bin

    Spend more time on a delta that many will download:

        dsync diff old.bin new.bin release.delta --level 9

    Make an update for a folder, without its logs:

        dsync diff old-folder new-folder folder.delta --exclude '*.log'
    """
    reporter = Reporter("diff", quiet=quiet, stats=stats, json=json)
    basis = input_name(old, "OLD")
    operation = partial(dsync.diff, format=format_number(file_format), raw=raw)
    write_delta(
        operation,
        basis,
        new,
        delta,
        reporter,
        patterns=patterns,
        level=level,
        threads=threads,
        force=force,
    )
