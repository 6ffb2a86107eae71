"""Measures a link's rate and round trip by when things arrive.

A sender cannot tell the rate from its writes, since ssh buffers megabytes. So a `Tick` says when a
message was handed to the link. From then, plus the least delay ever seen, or from the arrival of
the bytes before it, the link was busy with that message. The clocks need not agree.
"""

import time
from math import exp, inf
from operator import ge

from dsync.remote.records import MOST_MICROSECONDS, Tick

FEWEST_TIMED_BYTES = 1024
"""A shorter message says less about the link than about the machine's load."""

# A burst is bytes that follow each other without a pause. A short one is late as often for the
# machines' load as for the link. It tells the rate once it has any of these bytes and seconds.
_TELLING_BURSTS = ((96 << 10, 0), (8 << 10, 0.03), (0, 0.15))
# Load makes nothing early, so a short burst also tells that a link is faster than was thought.
_JITTER_SECONDS = 0.003
# Busy time that lies this far back has lost most of its weight, so a change is soon followed.
_MEMORY_SECONDS = 0.3
_FASTEST_RATE = 4e9
# Two clocks run apart by less than this share.
_DRIFT = 2e-4


class Meter:
    def __init__(self) -> None:
        self.round_trip: float | None = None
        self.other_rate = 0
        """Of the other direction, by the latest tick. 0 if unknown."""
        self._origin = time.monotonic()
        self._lag, self._lag_at = inf, 0.0
        """The least of this clock at a tick's arrival less the peer's in it, and when that was."""
        self._arrived_at = 0.0
        self._busy_since: float | None = None
        """None unless the message that is arriving was announced by a tick."""
        self._burst = self._uncounted = (0, 0.0)
        """Bytes and seconds: of the latest burst, and of its end that is not in the sums yet."""
        self._bytes = self._seconds = 0.0

    @property
    def rate(self) -> float | None:
        """Bytes a second towards this end, of late."""
        return (
            self._bytes / max(self._seconds, self._bytes / _FASTEST_RATE) if self._bytes else None
        )

    @property
    def burst_rate(self) -> float:
        """That of the latest burst, however short. A machine's load can make it too low."""
        size_bytes, seconds = self._burst
        return size_bytes / seconds if seconds else _FASTEST_RATE

    def tick(self, ahead_bytes: int = 0) -> Tick:
        now = time.monotonic() - self._origin
        echo = _microseconds(now - self._lag) if self._lag < inf else 0
        return Tick(
            clock_us=_microseconds(now),
            echo_us=echo,
            ahead_bytes=ahead_bytes,
            rate=round(self.rate or 0),
        )

    def note_tick(self, tick: Tick, at: float) -> None:
        """`at` is its arrival, by `time.monotonic`."""
        now, sent = at - self._origin, tick.clock_us / 1e6
        self._lag = min(self._lag + _DRIFT * (now - self._lag_at), now - sent)
        self._lag_at, self.other_rate = now, tick.rate
        if tick.echo_us:
            self.round_trip = min(self.round_trip or inf, max(now - tick.echo_us / 1e6, 1e-6))
        self._busy_since = max(sent + self._lag, self._arrived_at) if tick.ahead_bytes else None
        if sent + self._lag > self._arrived_at:
            self._burst = self._uncounted = (0, 0.0)

    def note_part(self, size_bytes: int, is_last: bool, at: float) -> None:
        now = self._arrived_at = at - self._origin
        if self._busy_since is None:
            return
        seconds, self._busy_since = max(now - self._busy_since, 0), None if is_last else now
        self._burst, self._uncounted = (
            (total[0] + size_bytes, total[1] + seconds) for total in (self._burst, self._uncounted)
        )
        is_quick = self._burst[0] > (self.rate or inf) * (self._burst[1] + _JITTER_SECONDS)
        if is_quick or any(all(map(ge, self._burst, least)) for least in _TELLING_BURSTS):
            self._count(*self._uncounted)
            self._uncounted = (0, 0.0)

    def _count(self, size_bytes: int, seconds: float) -> None:
        # After a rise, bytes take so little time that they count for what they would have taken.
        weight = exp(-max(seconds, size_bytes / (self.rate or inf)) / _MEMORY_SECONDS)
        self._bytes = weight * self._bytes + size_bytes
        self._seconds = weight * self._seconds + seconds


def _microseconds(seconds: float) -> int:
    return min(max(round(seconds * 1e6), 1), MOST_MICROSECONDS)
