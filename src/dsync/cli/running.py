"""Runs a command line, and turns whatever goes wrong into one line and a status."""

import os
from collections.abc import Sequence

from dsync.api.ways_out import IN_A_SHELL, ways_out
from dsync.base.errors import DsyncError, advising
from dsync.base.shortages import naming_shortages
from dsync.cli.messages import say
from dsync.files.names import FOLDER_ADVICE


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
    # Every sync waits for this one to start, and it needs no parser.
    if words == ["serve"]:
        from dsync.cli.serving import serve_client

        return serve_client(threads=None)
    from dsync.cli.app import dispatch

    return dispatch(words)


def _folder_advice(error: DsyncError) -> str:
    if not isinstance(error.__cause__, IsADirectoryError):
        return ""
    if str(error).startswith("cannot write"):
        return "; name a file in it"
    return f"; {FOLDER_ADVICE}"
