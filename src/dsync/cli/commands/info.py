"""dsync info."""

import sys
from dataclasses import asdict
from json import dumps
from typing import Annotated

import dsync
from dsync.cli.messages import write_output
from dsync.cli.parameters import argument, flag
from dsync.cli.streams import input_name
from dsync.files.names import STANDARD_STREAM


def info(
    file: Annotated[str | None, argument("FILE", "The message. Default: standard input.")] = None,
    json: Annotated[bool, flag("--json", help="Print one line of JSON.")] = False,
    quiet: Annotated[bool, flag("-q", "--quiet", help="Only check the file for damage.")] = False,
) -> None:
    """Check and explain a signature, handshake, state file or delta.

    It shows the bytes by part, and for a delta, a map of where the file changed. It reads rdiff's
    files too.

    Examples:

    See where the file changed:

        dsync info delta

    Get the figures for a script:

        dsync info delta --json
    """
    source = input_name(file, "FILE")
    summary = dsync.info(source)
    if json:
        write_output(dumps(asdict(summary)) + "\n")
    elif not quiet:
        from dsync.cli.tables import explanation

        name = "standard input" if source == STANDARD_STREAM else source
        write_output(explanation(name, summary, sys.stdout))
