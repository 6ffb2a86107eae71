"""Turn a signal into an exception, so that drafts are removed before the process dies of it."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from dsync.cli.messages import say

CAUSES = {signal.SIGINT: "interrupted", signal.SIGTERM: "terminated", signal.SIGHUP: "hung up"}


class Stopped(BaseException):
    """Not an `Exception`, so that nothing on its way up takes it for a failure to handle."""


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Dying of the signal itself, not by an exit status, is what stops a shell's loop too."""
    caught: list[signal.Signals] = []

    def stop(number: int, frame: FrameType | None) -> None:
        caught.append(signal.Signals(number))
        if len(caught) == 1:
            raise Stopped
        if len(caught) > 2:  # A second may be an echo of the first. A third means it.
            _die_of(caught[0])

    for number in CAUSES:
        # nohup, and a shell that starts a background job, ignore signals on purpose.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)
    try:
        yield
    finally:
        if caught:
            say(CAUSES[caught[0]])
            _die_of(caught[0])


def _die_of(number: signal.Signals) -> None:
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # The first process of a container is immune to its own signals.
