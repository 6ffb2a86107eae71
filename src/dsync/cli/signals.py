"""Turn a signal into an exception, so that drafts are removed before the process dies of it."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from dsync.base.shortages import start_if_possible
from dsync.cli.messages import say

CAUSES = {signal.SIGINT: "interrupted", signal.SIGTERM: "terminated", signal.SIGHUP: "hung up"}
REMINDER = signal.SIGALRM
REMINDER_SECONDS = 0.1


class Stopped(BaseException):
    """Not an `Exception`, so that nothing on its way up takes it for a failure to handle."""


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Dying of the signal itself, not by an exit status, is what stops a shell's loop too."""
    caught: list[signal.Signals] = []

    def stop(number: int, frame: FrameType | None) -> None:
        if number != REMINDER:
            caught.append(signal.Signals(number))
        if len(caught) > 2:  # A second may be an echo of the first. A third means it.
            _die_of(caught[0])
        if caught and not _cleaning_up():
            raise Stopped

    signal.signal(REMINDER, stop)
    _start_reminder()
    for number in CAUSES:
        # nohup, and a shell that starts a background job, ignore signals on purpose.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)
    try:
        yield
    finally:
        signal.signal(REMINDER, signal.SIG_IGN)
        if caught:
            say(CAUSES[caught[0]])
            _die_of(caught[0])


def _cleaning_up() -> bool:
    error = sys.exception()
    while error and not isinstance(error, Stopped):
        error = error.__context__
    return error is not None


def _start_reminder() -> None:
    """After a signal, keep interrupting the main thread until the process ends.

    Python runs a handler only between its own steps. One signal is missed for good if it lands just
    before a read that blocks, or if its exception is raised in a finaliser, which drops it.
    """
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    main_thread = threading.get_ident()

    def remind() -> None:
        os.read(reader, 1)
        while True:
            time.sleep(REMINDER_SECONDS)
            signal.pthread_kill(main_thread, REMINDER)

    start_if_possible(remind)


def _die_of(number: signal.Signals) -> None:
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # The first process of a container is immune to its own signals.
