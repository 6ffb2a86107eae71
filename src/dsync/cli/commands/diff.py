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
    Stats,
    Threads,
    format_number,
)
from dsync.cli.parameters import argument, option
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
    old: Annotated[str, argument("OLD", "The old file.")],
    new: Annotated[str, argument("NEW", "The new file.")],
    delta: DeltaOutput = None,
    level: Level = DEFAULT_LEVEL,
    file_format: Format = None,
    threads: Threads = None,
    force: Force = False,
    stats: Stats = False,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Make the smallest delta, when both files are at hand.

    No signature is needed. Anyone who has OLD applies the result with 'dsync patch'.

    Examples:

    Make an update, and apply it:

        dsync diff old.bin new.bin update.delta
        dsync patch old.bin update.delta rebuilt.bin

    Spend more time on a delta that many will download:

        dsync diff old.bin new.bin release.delta --level 9
    """
    reporter = Reporter("diff", quiet=quiet, stats=stats, json=json)
    basis = input_name(old, "OLD")
    operation = partial(dsync.diff, format=format_number(file_format))
    write_delta(operation, basis, new, delta, reporter, level=level, threads=threads, force=force)
