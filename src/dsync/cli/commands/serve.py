"""dsync serve."""

from dsync.cli.options import Threads
from dsync.cli.serving import serve_client


def serve(threads: Threads = None) -> int:
    """Be the far end of a sync. 'dsync sync' starts it through ssh.

    It speaks on standard input and output, serves one file, and opens no port.

    Examples:

    Name it as the only command of a key, in authorized_keys:

        command="dsync serve",restrict ssh-ed25519 AAAA...
    """
    return serve_client(threads)
