"""Turns what the user asked for, and what is known of the link, into the effort of the moment."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from dsync.base.cached import WHOLE_BYTES
from dsync.base.job import Job
from dsync.exchange.live.aims import Aims
from dsync.exchange.live.duplex import SPAN_BYTES, Duplex
from dsync.protocol.planning.effort import Effort
from dsync.protocol.planning.pace import ASSUMED_RATE, Pace, Speed


class Pacer:
    def __init__(self, aims: Aims, duplex: Duplex, level: int, new_size: int) -> None:
        self._aims, self._duplex, self._level, self._new_size = aims, duplex, level, new_size
        self._speed = Speed()
        self.ahead_bytes: Callable[[], float] = lambda: duplex.standing.ahead_bytes or 0
        """What is expected to be sent yet. The sender knows better than the last figure."""

    def pace(self) -> Pace:
        duplex, size = self._duplex, self._new_size
        measured = duplex.rate
        rate = measured or ASSUMED_RATE
        return Pace(
            rate=rate,
            round_trip=duplex.round_trip or 0,
            speed=self._speed,
            sharing_bytes=max(size, 1) if size <= WHOLE_BYTES else SPAN_BYTES,
            busy_seconds=(self.ahead_bytes() + duplex.backlog_bytes) / rate,
            is_measured=bool(measured),
        )

    def effort(self) -> Effort:
        aims, pace = self._aims, self.pace()
        return Effort(
            self._level,
            self._new_size,
            literals_pace=pace if aims.times_literals else None,
            rounds_pace=pace if aims.times_rounds else None,
            is_metered=not aims.times_rounds,
        )


class _Abandoned(Exception):
    """Ends a worker whose result nobody waits for any more."""


@contextmanager
def for_workers(job: Job) -> Iterator[Job]:
    """The job with its progress unreported. After the block, a report stops its worker."""
    is_over = False

    def progress(stage: str, done_bytes: int, total_bytes: int) -> None:
        if is_over:
            raise _Abandoned

    try:
        yield replace(job, progress=progress)
    finally:
        is_over = True
