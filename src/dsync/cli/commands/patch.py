"""dsync patch."""

import os
from typing import Annotated

import dsync
from dsync.cli import next_pass, options
from dsync.cli.parameters import argument, option
from dsync.cli.patterns import Patterns, read_patterns
from dsync.cli.quantities import parse_size, rounded_size
from dsync.cli.reporter import Reporter
from dsync.cli.streams import beside, input_name, output_name
from dsync.exchange.state_files import HANDSHAKE_SUFFIX, STATE_SUFFIX, state_beside
from dsync.files.names import STANDARD_STREAM

Handshake = Annotated[
    str | None,
    option(
        "--handshake",
        metavar="FILE",
        help="Where to write a handshake, if one is needed. Its state is kept in FILE.state, so "
        "give the same FILE in each pass. Default: NEW.handshake.",
    ),
]
MaxSize = Annotated[
    int | None,
    option(
        "--max-size",
        metavar="BYTES",
        parse=parse_size,
        help="Refuse a delta for a file, or a folder, of more than BYTES.",
    ),
]


def patch(
    old: Annotated[str, argument("OLD", "The old file or folder, as it was signed.")],
    delta: Annotated[str | None, argument("DELTA", "The delta. Default: standard input.")] = None,
    new: Annotated[
        str | None,
        argument("NEW", "The rebuilt one. Default: standard output, or OLD.new on a terminal."),
    ] = None,
    handshake: Handshake = None,
    in_place: options.InPlace = False,
    journal: options.Journal = None,
    max_size: MaxSize = None,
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
) -> int:
    """Rebuild the new file or folder from the old one and a delta.

    The result is checked against the new file's BLAKE3 before it takes its name, so status 0 means
    an exact copy. An rdiff delta has no checksum, and gets a warning.

    A new folder appears whole or not at all. With -f and NEW equal to OLD, the old folder itself is
    updated, deletions included; if that is cut short, the same command finishes it. What --exclude
    matches is neither written nor deleted.

    If another pass is needed, patch writes a handshake instead of NEW, prints the next command for
    each side, and exits with status 3.

    Examples:

    Rebuild beside the old file:

        dsync patch old.bin delta rebuilt.bin

    Two passes. The first patch exits with status 3:

        dsync sign old.bin sig1 --passes 2
        dsync delta sig1 new.bin delta1
        dsync patch old.bin delta1 copy.bin --handshake reply
        dsync delta reply new.bin delta2
        dsync patch old.bin delta2 copy.bin --handshake reply

    Replace the old file, atomically:

        dsync patch old.bin delta old.bin -f

    Write only what changes, where there is no room for a copy:

        dsync patch --in-place old.bin delta

    Update a folder:

        dsync diff old-folder new-folder | dsync patch old-folder - old-folder -f
    """
    reporter = Reporter("patch", quiet=quiet, stats=stats, json=json)
    source, message = input_name(old, "OLD"), input_name(delta, "DELTA")
    if in_place and new is not None and new != source:
        raise dsync.UsageError("--in-place writes to OLD, so leave out NEW")
    output, new = (source, source) if in_place else (output_name(new, source, ".new"), new)
    reply = _default_handshake(source, output) if handshake is None else handshake
    with reporter.preparing():
        exclude = read_patterns(patterns, source, message)
    try:
        with reporter.writing(output, new) as progress:
            result = dsync.patch(
                source,
                message,
                None if in_place else output,
                handshake=reply,
                in_place=in_place,
                journal=journal,
                max_size=max_size,
                exclude=exclude,
                force=force,
                threads=threads,
                progress=progress,
            )
    except dsync.AnotherPassNeeded as pending:
        kept = ["--max-size", str(max_size)] * (max_size is not None) + ["-f"] * force
        kept += ["--in-place"] * in_place
        kept += [] if journal is None else ["--journal", next_pass.quoted(journal)]
        kept += [f"{each.name}={next_pass.word(each.value)}" for each in patterns]
        plan = next_pass.plan(source, message, output, reply, pending.summary.pass_number, kept)
        _explain(reporter, pending, reply, plan)
        return pending.exit_status
    reporter.wrote(result, output, new)
    return 0


def _default_handshake(old: str, output: str) -> str:
    """Beside the output. For standard output, in the current folder and named after OLD."""
    room = len(STATE_SUFFIX)
    named_after_old = beside(old, HANDSHAKE_SUFFIX, room) or f"dsync{HANDSHAKE_SUFFIX}"
    return beside(output, HANDSHAKE_SUFFIX, room) or os.path.basename(named_after_old)


def _explain(
    reporter: Reporter, pending: dsync.AnotherPassNeeded, handshake: str, plan: next_pass.NextPass
) -> None:
    summary, state = pending.summary, state_beside(handshake)
    reporter.warn(pending.warnings)
    noun = "folder" if summary.folder else "file"
    piped = ", with the old file on standard input" if plan.old == STANDARD_STREAM else ""
    reporter.note(
        f"another pass is needed; wrote {handshake} ({rounded_size(summary.size)}) and {state}",
        f"Take {handshake} to the sender, and run there, with its new {noun} in place of "
        f"{plan.new}:",
        f"  {plan.sender}",
        f"Bring {plan.delta} back, and run here{piped}:",
        f"  {plan.receiver}",
    )
    reporter.figures(
        summary,
        output=handshake,
        state=state,
        next_sender=plan.sender,
        next_receiver=plan.receiver,
        warnings=pending.warnings,
    )
