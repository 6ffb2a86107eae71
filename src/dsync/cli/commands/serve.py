"""dsync serve."""

import sys

from dsync.api.arguments import make_job
from dsync.base.errors import UsageError
from dsync.cli.options import Threads
from dsync.cli.streams import is_terminal


def serve(threads: Threads = None) -> int:
    """Be the far end of a sync. 'dsync sync' starts it through ssh.

    It speaks on standard input and output, serves one sync, and opens no port.

    Examples:

    Name it as the only command of a key, in authorized_keys:

        command="dsync serve",restrict ssh-ed25519 AAAA...
    """
    if is_terminal(sys.stdin):
        raise UsageError("serve is started by 'dsync sync' on the other machine, not by hand")
    from dsync.remote.server import serve as serve_link

    return serve_link(make_job(threads, None))
