"""dsync delta."""

from typing import Annotated

import dsync
from dsync.base.job import DEFAULT_LEVEL
from dsync.cli import options
from dsync.cli.parsing import argument
from dsync.cli.quantities import rounded_size
from dsync.cli.reporter import Reporter
from dsync.cli.streams import input_name, message_name


def delta(
    sig: Annotated[str, argument("SIG", "The receiver's signature or handshake.")],
    new: Annotated[str | None, argument("NEW", "The new file. Default: standard input.")] = None,
    delta: Annotated[
        str | None,
        argument("DELTA", "The delta. Default: standard output, or NEW.delta on a terminal."),
    ] = None,
    level: options.Level = DEFAULT_LEVEL,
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
    """Answer a signature or a handshake with a delta to the new file.

    The sender keeps nothing between passes, but NEW must stay the same until the last. An rdiff
    signature gets an rdiff delta.

    Examples:

    Answer a signature, and see what was saved:

        dsync delta sig new.bin delta --stats

    As one pipeline:

        dsync sign old.bin | dsync delta - new.bin | dsync patch old.bin > rebuilt.bin
    """
    reporter = Reporter("delta", quiet=quiet, stats=stats, json=json)
    request, source = input_name(sig, "SIG"), input_name(new, "NEW")
    output = message_name(delta, source, ".delta", force)
    with reporter.working() as progress:
        result = dsync.delta(
            request, source, output, level=level, force=force, threads=threads, progress=progress
        )
    reporter.wrote(output, delta)
    if result.summary.advice and (remedies := _remedies(result.summary.advice)):
        reporter.note(
            "the delta is correct, but the signature was too small for this many edits; "
            f"signing with {' and with '.join(remedies)}"
        )
    reporter.figures(result.summary, output=output)


def _remedies(advice: dsync.Advice) -> list[str]:
    savings = {f"--edits {advice.edits}": advice.edits_saving, "--passes 2": advice.passes_saving}
    return [
        f"{option} would save about {rounded_size(saving)}"
        for option, saving in savings.items()
        if saving > 0
    ]
