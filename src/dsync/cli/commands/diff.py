"""dsync diff."""

from typing import Annotated

import dsync
from dsync.base.job import DEFAULT_LEVEL
from dsync.cli.deltas import write_delta
from dsync.cli.options import DeltaOutput, Force, Json, Level, Quiet, Stats, Threads
from dsync.cli.parsing import argument
from dsync.cli.reporter import Reporter
from dsync.cli.streams import input_name


def diff(
    old: Annotated[str, argument("OLD", "The old file.")],
    new: Annotated[str, argument("NEW", "The new file.")],
    delta: DeltaOutput = None,
    level: Level = DEFAULT_LEVEL,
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
    write_delta(dsync.diff, basis, new, delta, reporter, level=level, threads=threads, force=force)
