"""The remote shell: starting it, ending it, and saying why it ended."""

import os
import shlex
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dsync.base.errors import UsageError
from dsync.files.names import printable, reporting
from dsync.remote.channel import Channel
from dsync.remote.errors import LinkClosedError, LinkDownError, LinkError, PeerError
from dsync.remote.link import Link

# Seconds for the shell to end by itself, and then to obey SIGTERM.
PARTING_SECONDS = 5.0
TERMINATING_SECONDS = 0.3
# What a POSIX shell exits with when it cannot run or find a command, and ssh for its own errors.
NOT_RUN, NOT_FOUND, SSH_FAILED = 126, 127, 255
# csh and tcsh have no status of their own for that.
CSH_NOT_FOUND = 1
INSTALL = "install dsync there, or give the program's path with --remote-path"


@contextmanager
def connect(shell: str, host: str, remote_path: str) -> Iterator[Link]:
    """Run `SHELL HOST REMOTE_PATH serve`. Its standard error is ours, for prompts and warnings."""
    words = _split(shell)
    if not remote_path or remote_path.startswith("-") or "\0" in remote_path:
        raise UsageError("--remote-path must be a command, and may not start with a dash")
    process, channel = _start([*words, host, remote_path, "serve"], host)
    link = Link(channel)
    try:
        yield link
        _part(process, channel)
    except PeerError as error:
        raise PeerError(f"{host}: {error}", error.exit_status) from None
    except LinkClosedError:
        status = _part(process, channel)
        is_lasting = not link.was_greeted and status in (NOT_RUN, NOT_FOUND)
        kind = LinkError if is_lasting else LinkDownError
        raise kind(_explain(status, link, printable(words[0]), remote_path)) from None
    finally:
        channel.close()
        _stop(process)


def _split(shell: str) -> list[str]:
    try:
        words = shlex.split(shell)
    except ValueError as error:
        raise UsageError(f"cannot read the -e command: {str(error).lower()}") from None
    if not words or "\0" in shell:
        raise UsageError("-e needs a command, such as 'ssh -p 2222'")
    return words


def _start(command: list[str], host: str) -> tuple["subprocess.Popen[bytes]", Channel]:
    with reporting(f"run {printable(command[0])}", "install it, or name another shell with -e"):
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert process.stdin and process.stdout
    with process.stdin as writing, process.stdout as reading:
        return process, Channel(os.dup(reading.fileno()), os.dup(writing.fileno()), host)


def _part(process: "subprocess.Popen[bytes]", channel: Channel) -> int | None:
    channel.hang_up()
    with suppress(subprocess.TimeoutExpired):
        process.wait(PARTING_SECONDS)
    return process.returncode


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(TERMINATING_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _explain(status: int | None, link: Link, shell: str, remote_path: str) -> str:
    host = link.channel.peer
    if not status:
        ending = ""
    elif status < 0:
        ending = f" ({shell} was ended by signal {-status}: {signal.strsignal(-status)})"
    else:
        ending = f" ({shell} exited with status {status})"
    if link.was_greeted:
        return f"the link to {host} dropped, or dsync there was killed{ending}"
    program = f"'{printable(remote_path)}'"
    if status in (NOT_RUN, NOT_FOUND):
        fault = "was not found" if status == NOT_FOUND else "cannot be run"
        return f"{program} {fault} on {host}; {INSTALL}"
    if status == SSH_FAILED:
        return f"cannot connect to {host}{ending}"
    advice = f"; if {program} was not found, {INSTALL}" if status == CSH_NOT_FOUND else ""
    return f"the link to {host} closed before dsync answered there{ending}{advice}"
