"""The options, the progress and the result of `sync`. The command line imports this early."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, get_args

from dsync.exchange.manners import Manner
from dsync.folders.options import FolderOptions
from dsync.wire.summary import ArchiveSummary

DEFAULT_SHELL = "ssh"
DEFAULT_REMOTE_PATH = "dsync"
DEFAULT_PASSES = 15
"""With the greeting, that makes 16 round trips."""
DEFAULT_TIMEOUT = 0.0
"""Seconds of silence after which a link counts as dead. 0 waits for ever, as rsync does."""

Outcome: TypeAlias = Literal["unchanged", "updated", "created"]
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)


class SyncOptions(NamedTuple):
    shell: str = DEFAULT_SHELL
    remote_path: str = DEFAULT_REMOTE_PATH
    metered: bool = False
    bwlimit: int | None = None
    """Bytes a second, each way."""
    level: int | None = None
    passes: int | None = None
    """Like the level, None leaves it to the link's pace, or with `metered` to the default."""
    timeout: float = DEFAULT_TIMEOUT
    folder: FolderOptions = FolderOptions()
    manner: Manner = Manner()
    retries: int = 0
    raw: bool = False


class Status(NamedTuple):
    """How far a sync has come."""

    stage: str
    stage_share: float | None
    """How much of the stage is done, while that says nothing of the whole."""
    done_bytes: int
    """The share of the whole time that has passed, in bytes of the new file. It never falls."""
    total_bytes: int
    seconds_left: float | None


@dataclass(frozen=True, kw_only=True)
class Counts:
    """Of the files, folders and links in a sync. In a dry run, what they would be."""

    listed: int = 0
    added: int = 0
    changed: int = 0
    removed: int = 0
    skipped: int = 0
    """Those that should have been copied or removed, and were not."""


@dataclass(frozen=True, kw_only=True)
class SyncResult:
    """What a sync did. Between two local files, the sender's side counts as this one."""

    outcome: Outcome
    new_size: int
    sent_bytes: int
    received_bytes: int
    """Both count every byte on the link, framing included."""
    rounds: int
    """The most that any part of the file took, or 1 if the files were equal."""
    rate: int | None = None
    """Bytes a second from the sender to the receiver, at the end. None if too few went to tell."""
    round_trip: float | None = None
    """In seconds. None if it was not measured."""
    warnings: tuple[str, ...] = ()
    entries: Counts | None = None
    """None for one file without any of rsync's options."""
    archive: ArchiveSummary | None = None
    """None unless archives were unpacked."""
