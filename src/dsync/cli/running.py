"""Runs a command line, and turns whatever goes wrong into one line and a status."""

import os
from collections.abc import Sequence

from dsync.api.ways_out import IN_A_SHELL, ways_out
from dsync.base.errors import DsyncError, advising
from dsync.base.shortages import naming_shortages
from dsync.cli.commands import NAMES, command_first, command_function
from dsync.cli.messages import say
from dsync.cli.parameters import mentions, values_of


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    try:
        with advising(ways_out(IN_A_SHELL)), naming_shortages():
            return _start(list(arguments))
    except DsyncError as error:
        say(f"{error}{_folder_advice(error)}")
        return error.exit_status
    except Exception as error:
        if os.environ.get("DSYNC_DEBUG"):
            raise
        say(f"internal error: {error!r}; DSYNC_DEBUG=1 shows where")
    return DsyncError.exit_status


def _start(words: list[str]) -> int:
    words = command_first(words)
    if words == ["sync", "-h"]:  # Beside anything else it is rsync's --human-readable.
        words = ["sync", "--help"]
    if words and words[0] in NAMES:
        function = command_function(words[0])
        if words[0] == "sync":
            from dsync.cli.rsync.refusals import refuse_lacked

            refuse_lacked(mentions(function, words[1:]))
        if (values := values_of(function, words[1:])) is not None:
            return function(**values) or 0
    from dsync.cli.app import dispatch

    return dispatch(words)


def _folder_advice(error: DsyncError) -> str:
    if not isinstance(error.__cause__, IsADirectoryError):
        return ""
    if str(error).startswith("cannot write"):
        return "; name a file in it"
    return "; name a file"
