"""dsync info."""

import sys
from dataclasses import asdict
from json import dumps
from typing import Annotated

import dsync
from dsync.cli.messages import write_output
from dsync.cli.parameters import argument, flag, option
from dsync.cli.patterns import Patterns, read_patterns
from dsync.cli.streams import input_name
from dsync.files.names import STANDARD_STREAM

Old = Annotated[
    str | None,
    option(
        "--old",
        metavar="FILE",
        help="The old folder. The delta is tried on it, and nothing is written.",
    ),
]


def info(
    file: Annotated[str | None, argument("FILE", "The message. Default: standard input.")] = None,
    old: Old = None,
    patterns: Patterns = (),
    json: Annotated[bool, flag("--json", help="Print one line of JSON.")] = False,
    quiet: Annotated[bool, flag("-q", "--quiet", help="Only check the file for damage.")] = False,
) -> None:
    """Check and explain a signature, handshake, state file or delta.

    It shows the bytes by part, and for a delta, a map of where the file changed. It reads rdiff's
    files too.

    For a folder it lists what the delta adds, changes, moves and removes. If the delta answers the
    signature of a large folder, only the old folder can tell, so name that with --old.

    Examples:

    See where the file changed:

        dsync info delta

    Get the figures for a script:

        dsync info delta --json
    """
    source = input_name(file, "FILE")
    summary = dsync.info(source, old=old, exclude=read_patterns(patterns, source))
    if json:
        write_output(dumps(asdict(summary)) + "\n")
    elif not quiet:
        from dsync.cli.tables import explanation

        name = "standard input" if source == STANDARD_STREAM else source
        write_output(explanation(name, summary, sys.stdout))
