"""What `dsync serve` does, apart from its options, so that it can start without typer."""

import sys

from dsync.api.arguments import make_job
from dsync.base.errors import UsageError
from dsync.cli.streams import is_terminal


def serve_client(threads: int | None) -> int:
    if is_terminal(sys.stdin):
        raise UsageError("serve is started by 'dsync sync' on the other machine, not by hand")
    from dsync.remote.server import serve

    return serve(make_job(threads, None))
