"""Where a file is: `[USER@]HOST:PATH` or a local path, and the source that a place means."""

import errno
import os
import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import PurePath

from dsync.base.errors import FileError, UsageError
from dsync.base.forks import loading
from dsync.base.frozen import Frozen
from dsync.base.job import Job, Source
from dsync.exchange.manners import Manner
from dsync.files.disks import is_raw_disk
from dsync.files.names import STANDARD_STREAM, Path, checked_path, printable, reporting
from dsync.files.sources import open_source

# As in rsync and scp, a colon makes a place remote unless a slash comes first.
REMOTE = re.compile(
    r"(?P<user>[^/:]*@)?(?:\[(?P<address>[^/\]]*)\]|(?P<host>[^/:]*)):(?P<path>.*)", re.DOTALL
)
# ssh may paste the user and the host into a shell command, such as a ProxyCommand.
SHELL_SYNTAX = re.compile(r"""[\s'"`$;&|<>(){}]""")
# Not any word: scripts that join "$HOST:/" and "/path" give a host two slashes too.
SCHEME = re.compile(r"https?|s?ftps?|file|ssh|scp|rsync|(web)?davs?|s3|gs|\w+\+\w+", re.IGNORECASE)
EXPANSION = re.compile(r"[*?$]")
MOST_PATH_BYTES = 4096
NEEDS_RECURSION = "add -a or -r to sync all that is in it"


class Place(Frozen):
    host: str | None
    """With the user, as the remote shell takes it."""
    path: str

    @property
    def name(self) -> str:
        return os.path.basename(self.path)


def parse_place(text: str) -> Place:
    if len(os.fsencode(checked_path(text))) > MOST_PATH_BYTES:
        raise UsageError(f"a path is longer than {MOST_PATH_BYTES} bytes")
    remote = REMOTE.fullmatch(text)
    if not remote:
        return Place(None, text)
    user, host = remote["user"] or "", remote["address"] or remote["host"] or ""
    local = f"for a local file, write ./{printable(text)}"
    if SCHEME.fullmatch(host) and remote["path"].startswith("//"):
        raise UsageError(f"{printable(text)} is a URL; write [USER@]HOST:PATH")
    if user.startswith("-") or host.startswith("-"):
        raise UsageError(f"a host or user may not start with a dash; {local}")
    if (
        not host
        or user == "@"
        or not (user + host).isprintable()
        or SHELL_SYNTAX.search(user + host)
    ):
        raise UsageError(f"'{printable(user + host)}' is not a host name; {local}")
    if remote["path"].startswith(":"):
        raise UsageError(
            f"{printable(text)} names a module of an rsync daemon, and dsync goes through ssh; "
            "write [USER@]HOST:PATH, with ./ before a PATH that starts with a colon"
        )
    return Place(user + host, remote["path"] or ".")


def parse_sources(texts: Sequence[str]) -> list[Place]:
    """As in rsync, a later one may leave its host out: `host:a :b`."""
    if not texts:
        raise UsageError("no source was given")
    first = parse_place(texts[0])
    places = [first]
    for text in texts[1:]:
        is_short = first.host and text.startswith(":")
        place = Place(first.host, text[1:] or ".") if is_short else parse_place(text)
        if place.host != first.host:
            raise UsageError("the sources must all be on one machine")
        places.append(place)
    return places


def far_path(path: bytes) -> str:
    """No shell sees a path on the server, so this is the only expansion that it gets."""
    return os.path.expanduser(checked_path(os.fsdecode(path)))


def refuse_folder(path: str) -> None:
    if os.path.isdir(path):
        raise FileError(f"{printable(path)} is a folder; {NEEDS_RECURSION}", errno=errno.EISDIR)


@contextmanager
def open_far_source(path: str, manner: Manner, job: Job) -> Iterator[Source]:
    """The server's source. A pipe is refused, for it may be the link itself."""
    way_out = "wildcards and variables are not expanded" if EXPANSION.search(path) else ""
    with reporting(f"read {printable(path)}", way_out):
        mode = os.stat(checked_path(path)).st_mode
    refuse_folder(path)
    if stat.S_IFMT(mode) in (stat.S_IFIFO, stat.S_IFSOCK, stat.S_IFCHR) and not is_raw_disk(path):
        raise FileError(f"{printable(path)} is neither a regular file nor a block device")
    with open_new(PurePath(path), manner, job) as new:
        yield new


def open_new(path: Path, manner: Manner, job: Job) -> AbstractContextManager[Source]:
    if not manner.sqlite:
        return open_source(path, may_grow=True)
    with loading:
        from dsync.exchange.databases.snapshots import open_snapshot

    text = os.fspath(path)
    is_ambiguous = text == STANDARD_STREAM != path
    return open_snapshot(os.path.join(os.curdir, text) if is_ambiguous else text, job)
