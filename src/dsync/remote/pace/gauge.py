"""The progress of a whole sync as one figure, and the time that it has left."""

import time
from collections.abc import Callable

from dsync.remote.options import Status
from dsync.remote.stream import Stream

# Before this, start-up and the first small parts would set the estimate.
_SETTLING_SECONDS = 0.3


class Gauge:
    """The share that is done is the share of the time, since bytes of the file differ in cost."""

    def __init__(
        self, verb: str = "", show: Callable[[Status], None] = lambda status: None
    ) -> None:
        """`verb` says which way the file goes, as the user sees it."""
        self._verb, self._show = verb, show
        self._status = Status(verb, None, 0, 0, None)
        self._began: float | None = None
        self.stream_bytes = 0
        """What the engine writes, which is more than the file if that is unpacked."""

    def begin(self, size_bytes: int) -> None:
        self._status = self._status._replace(total_bytes=size_bytes)
        self.stream_bytes = size_bytes

    def for_batch(self, done_bytes: int, total_bytes: int) -> "Gauge":
        """A gauge for one of a folder's batches, which moves this one for the whole."""
        self._seconds()

        def show(status: Status) -> None:
            left, end_bytes = status.seconds_left, done_bytes + status.total_bytes
            if left is not None and end_bytes:
                left += (self._seconds() + left) * max(total_bytes / end_bytes - 1, 0)
            self._set(
                stage=status.stage,
                stage_share=status.stage_share,
                done_bytes=max(
                    self._status.done_bytes, min(done_bytes + status.done_bytes, total_bytes)
                ),
                total_bytes=total_bytes,
                seconds_left=left,
            )

        return Gauge(self._verb, show)

    def for_listing(self) -> "Gauge":
        return Gauge("", lambda status: self.stage("comparing the listings"))

    def stage(self, name: str, done_bytes: int = 0, total_bytes: int = 0) -> None:
        """Show a step that tells nothing of the time left. It has a share of its own."""
        share = done_bytes / total_bytes if total_bytes else None
        self._set(stage=name, stage_share=share, seconds_left=None)

    def follow(self, stream: Stream) -> None:
        standing, size, seconds = stream.standing, self._status.total_bytes, self._seconds()
        left = self._seconds_left(stream, seconds)
        share = 0 if left is None else seconds / (seconds + left)
        done_bytes = max(self._status.done_bytes, min(int(share * size), size - 1))
        stage = f"{self._verb}, round {standing.rounds}"
        self._set(stage=stage, stage_share=None, done_bytes=done_bytes, seconds_left=left)

    def follow_copy(self, stage: str, done_bytes: int, total_bytes: int) -> None:
        """For work in which every byte takes the same time."""
        seconds = self._seconds()
        left = seconds * (total_bytes / done_bytes - 1) if seconds > _SETTLING_SECONDS else None
        self._set(stage=stage, stage_share=None, done_bytes=done_bytes, seconds_left=left)

    def finish(self) -> None:
        self._set(stage_share=None, done_bytes=self._status.total_bytes, seconds_left=0)

    def _seconds(self) -> float:
        """Since the file began to move."""
        self._began = self._began or time.monotonic()
        return time.monotonic() - self._began

    def _seconds_left(self, stream: Stream, seconds: float) -> float | None:
        """What the link has yet to carry, and the other work at the pace that it has had."""
        standing, rate = stream.standing, stream.rate
        if standing.ahead_bytes is None or not rate or seconds < _SETTLING_SECONDS:
            return None
        link_seconds = (standing.ahead_bytes + stream.backlog_bytes) / rate
        idle_seconds = max(seconds - stream.arrived_bytes / rate, 0)
        # Until something is written, the bytes that have come stand for how far the work is.
        coming_bytes = stream.arrived_bytes + link_seconds * rate
        share = standing.written_bytes / max(self.stream_bytes, 1)
        share = max(share, stream.arrived_bytes / max(coming_bytes, 1) / 2)
        return link_seconds + idle_seconds * (1 - share) / share if share else None

    def _set(self, **changes: object) -> None:
        self._status = self._status._replace(**changes)  # type: ignore[arg-type]
        self._show(self._status)
