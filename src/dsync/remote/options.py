"""The defaults and the result of `sync`. The command line imports this without numpy."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

DEFAULT_SHELL = "ssh"
DEFAULT_REMOTE_PATH = "dsync"
DEFAULT_PASSES = 15
"""With the greeting, that makes 16 round trips."""
DEFAULT_TIMEOUT = 0.0
"""Seconds of silence after which a link counts as dead. 0 waits for ever, as rsync does."""

Outcome: TypeAlias = Literal["unchanged", "updated", "created"]
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)


@dataclass(frozen=True, kw_only=True)
class SyncResult:
    """What a sync did. Between two local files, the sender's side counts as this one."""

    outcome: Outcome
    new_size: int
    sent_bytes: int
    received_bytes: int
    """Both count every byte on the link, framing included."""
    rounds: int
    """The deltas that it took, or 1 if the files were equal."""
    warnings: tuple[str, ...] = ()
