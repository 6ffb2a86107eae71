"""dsync delta."""

from functools import partial
from typing import Annotated

import dsync
from dsync.base.job import DEFAULT_LEVEL
from dsync.cli import options
from dsync.cli.deltas import write_delta
from dsync.cli.parameters import argument, option
from dsync.cli.patterns import Patterns
from dsync.cli.quantities import parse_count
from dsync.cli.reporter import Reporter
from dsync.cli.streams import input_name

Passes = Annotated[
    int | None,
    option(
        "--passes",
        metavar="N",
        parse=parse_count,
        help="Allow N deltas, whatever the signature says. Default: as it says.",
    ),
]


def delta(
    sig: Annotated[str, argument("SIG", "The receiver's signature or handshake.")],
    new: Annotated[
        str | None, argument("NEW", "The new file or folder. Default: standard input.")
    ] = None,
    delta: options.DeltaOutput = None,
    level: options.Level = DEFAULT_LEVEL,
    passes: Passes = None,
    raw: options.Raw = False,
    patterns: Patterns = (),
    threads: options.Threads = None,
    force: options.Force = False,
    stats: options.Stats = False,
    json: options.Json = False,
    quiet: options.Quiet = False,
    block_size: options.IgnoredBlockSize = None,
    sum_size: options.IgnoredSumSize = None,
    strong_sum: options.IgnoredHash = None,
    rollsum: options.IgnoredRollsum = None,
) -> None:
    """Answer a signature or a handshake with a delta to the new file or folder.

    The sender keeps nothing between passes, but NEW must stay the same until the last. An rdiff
    signature gets an rdiff delta.

    A folder's signature carries its patterns, and those given here add to them. If entries had to
    be skipped, the delta is still written, and the status is 23 or 24.

    Examples:

    Answer a signature, and see what was saved:

        dsync delta sig new.bin delta --stats

    Take a second pass, because the signature proved too small for the edits:

        dsync delta sig new.bin delta1 --passes 2

    As one pipeline:

        dsync sign old.bin | dsync delta - new.bin | dsync patch old.bin > rebuilt.bin
    """
    reporter = Reporter("delta", quiet=quiet, stats=stats, json=json)
    request = input_name(sig, "SIG")
    write_delta(
        partial(dsync.delta, passes=passes, raw=raw),
        request,
        new,
        delta,
        reporter,
        patterns=patterns,
        level=level,
        threads=threads,
        force=force,
    )
