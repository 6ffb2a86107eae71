"""dsync diff."""

from typing import Annotated

import dsync
from dsync.base.job import DEFAULT_LEVEL
from dsync.cli.options import Force, Json, Level, Quiet, Stats, Threads
from dsync.cli.parsing import argument
from dsync.cli.reporter import Reporter
from dsync.cli.streams import input_name, message_name


def diff(
    old: Annotated[str, argument("OLD", "The old file.")],
    new: Annotated[str, argument("NEW", "The new file.")],
    delta: Annotated[
        str | None,
        argument("DELTA", "The delta. Default: standard output, or NEW.delta on a terminal."),
    ] = None,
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
    before, after = input_name(old, "OLD"), input_name(new, "NEW")
    output = message_name(delta, after, ".delta", force)
    with reporter.working() as progress:
        result = dsync.diff(
            before, after, output, level=level, force=force, threads=threads, progress=progress
        )
    reporter.wrote(output, delta)
    reporter.figures(result.summary, output=output)
