"""Calls again when a link goes down, and adds up what all the calls have carried."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from dsync.remote.errors import LinkDownError
from dsync.remote.link import Link
from dsync.remote.options import SyncResult

Value = TypeVar("Value")

FIRST_PAUSE_SECONDS = 1.0
LONGEST_PAUSE_SECONDS = 60.0


@dataclass
class Retrier:
    retries: int
    tell: Callable[[str], None]
    """It hears of each failure that is not the last."""

    def __post_init__(self) -> None:
        self._sent_bytes = self._received_bytes = 0
        self._may_have_written = False

    def run(self, attempt: Callable[[], Value]) -> Value:
        pause, done = FIRST_PAUSE_SECONDS, 0
        while True:
            began = time.monotonic()
            try:
                return attempt()
            except LinkDownError as error:
                if done == self.retries:
                    if done:
                        error.args = (f"after {done + 1} tries, {error}",)
                    raise
                cause = error.cause
            # A link that has held for so long has recovered since its last failure.
            if time.monotonic() - began > LONGEST_PAUSE_SECONDS:
                pause = FIRST_PAUSE_SECONDS
            done += 1
            self.tell(f"{cause}; retry {done} of {self.retries} in {pause:g} s")
            time.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)

    def note_loss(self, link: Link) -> None:
        self._sent_bytes += link.channel.sent_bytes
        self._received_bytes += link.channel.received_bytes
        self._may_have_written |= bool(link.deltas_sent)

    def total(self, result: SyncResult) -> SyncResult:
        """A lost call may have done all but say so, and then the last finds nothing to do."""
        was_written = self._may_have_written and result.outcome == "unchanged"
        return replace(
            result,
            outcome="updated" if was_written else result.outcome,
            sent_bytes=result.sent_bytes + self._sent_bytes,
            received_bytes=result.received_bytes + self._received_bytes,
        )
