"""Holds one direction of a link to a rate."""

import time

# Bytes go in bursts this long, which keeps the calls few and the link's other users waiting little.
_BURST_SECONDS = 0.02


class Throttle:
    def __init__(self, rate: int = 0) -> None:
        """In bytes a second. 0 sets no limit."""
        self.rate = rate
        self._free_at = 0.0

    def most_bytes(self, wanted_bytes: int) -> int:
        """For the next read or write."""
        if not self.rate:
            return wanted_bytes
        return min(wanted_bytes, max(int(self.rate * _BURST_SECONDS), 1))

    @property
    def delay(self) -> float:
        """Seconds until that is due."""
        return max(self._free_at - time.monotonic(), 0) if self.rate else 0

    def spend(self, size_bytes: int) -> None:
        """A late wake-up is made up for, but a pause earns no more than one burst."""
        if self.rate:
            start = max(self._free_at, time.monotonic() - _BURST_SECONDS)
            self._free_at = start + size_bytes / self.rate
