"""The receiver's work on a live link, where each window has a pass number of its own."""

from collections.abc import Callable
from threading import Lock
from typing import NamedTuple

from dsync.base import spans
from dsync.base.arrays import U8, Ranges
from dsync.base.cached import Cached
from dsync.base.job import Job
from dsync.protocol.planning.effort import Effort
from dsync.protocol.receiver.carry import Carried, Carrying
from dsync.protocol.receiver.estimate import Finished
from dsync.protocol.receiver.plan import without
from dsync.protocol.receiver.rebuild import WindowTask, rebuild
from dsync.wire import layout
from dsync.wire.gaps import decode_gaps
from dsync.wire.parcels import Label
from dsync.wire.pieces import decode_pieces

# A scan for moved blocks takes this long a byte, with the searches that follow it. It is taken to
# save this share of the open bytes.
_SCAN_SECONDS = 8e-9
_SCAN_GAIN = 0.1
# A batch is larger only if the sender has given up reading little, to follow moves.
_BOUNDED_BATCH_BYTES = 64 << 20
# Otherwise scans stop in time for the old file to be read so often, with what is left to rebuild.
_MOST_READS = 3
_READS_TO_REBUILD = 1.5
_REMEMBERED_BYTES = 40 << 20


class Stepped(NamedTuple):
    start_bytes: int
    request: layout.Window | None
    """None if the window is finished."""
    kept: layout.Window


class LiveRounds:
    def __init__(self, old: Cached, new_size: int, effort: Callable[[], Effort], job: Job) -> None:
        self._old, self._new_size, self._effort, self._job = old, new_size, effort, job
        self._unused = spans.span(0, 8 * old.size)
        self._unread_pieces: list[tuple[bytes, int]] = []
        """Of first answers, with their windows' sizes. They matter once a window stays open."""
        self._updating = Lock()
        self._estimates: dict[int, U8] = {}
        """Of open windows, by their starts. Their pieces may lie all over the old file."""

    def note(self, label: Label, record: layout.Window) -> None:
        """Learn from a parcel what is unused of the old file."""
        if label.unused:
            told = decode_gaps(label.unused, 8 * self._old.size, unit=8)[0]
            self._without(spans.complement(told, 8 * self._old.size))
        if label.pass_number == 1 and self._old.is_whole and hasattr(record, "pieces"):
            self._unread_pieces.append((record.pieces, record.size_bytes))

    def advance(self, batch: dict[int, tuple[WindowTask, layout.Exchange]]) -> list[Stepped]:
        """Take windows that their answers leave open on to their next requests."""
        tasks, self._old.is_keeping = [task for task, _ in batch.values()], True
        carrying = self._carrying(lambda task: batch[task.start_bytes][1], tasks)
        for start in batch:
            self._estimates.pop(start, None)
        steps = []
        for carried in carrying.carry_all(tasks, self._read_unused(), self._new_size):
            self._without(carried.used)
            steps.append(_stepped(carried))
        return steps

    def close(self, task: WindowTask, head: layout.Exchange) -> Finished | Stepped:
        """Rebuild a window that should need no further pass. It does if its repair fails."""
        estimate = self._estimates.pop(task.start_bytes, None)
        rebuilt = rebuild(task._replace(estimate=estimate), self._old, head)
        if isinstance(rebuilt, Finished):
            return rebuilt
        return _stepped(self._carrying(lambda task: head, [task]).keep(task, rebuilt, self._unused))

    def _read_unused(self) -> Ranges:
        while True:
            with self._updating:
                if not self._unread_pieces:
                    return self._unused
                data, size_bytes = self._unread_pieces.pop(0)
            self._without(spans.sources(decode_pieces(data, 8 * size_bytes, 8 * self._old.size)))

    def _without(self, used: Ranges) -> None:
        with self._updating:
            self._unused = without(self._unused, used)

    def _remember(self, start_bytes: int, estimate: U8) -> None:
        with self._updating:
            self._estimates.pop(start_bytes, None)
            if sum(map(len, list(self._estimates.values()))) < _REMEMBERED_BYTES:
                self._estimates[start_bytes] = estimate

    def _carrying(
        self, head_of: Callable[[WindowTask], layout.Exchange], tasks: list[WindowTask]
    ) -> Carrying:
        old, effort = self._old, self._effort()
        is_boundless = tasks[-1].start_bytes - tasks[0].start_bytes > _BOUNDED_BATCH_BYTES
        owed_bytes = _READS_TO_REBUILD * (self._new_size - tasks[0].start_bytes)

        def may_scan(open_bytes: int, scanned_bytes: int) -> bool:
            pays = effort.work_bytes(_SCAN_SECONDS * scanned_bytes) <= _SCAN_GAIN * open_bytes
            is_affordable = old.read_bytes + scanned_bytes + owed_bytes <= _MOST_READS * old.size
            return pays and (old.is_whole or is_boundless or is_affordable)

        return Carrying(old, head_of, effort, self._job, may_scan, self._remember)


def _stepped(carried: Carried) -> Stepped:
    return Stepped(carried.task.start_bytes, carried.request, carried.kept)
