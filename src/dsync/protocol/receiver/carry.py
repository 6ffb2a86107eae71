"""Carries the windows over to the next pass, and follows moves between them.

Each window first searches the old data near its gaps. What stays open in a batch of windows is then
looked for in the whole old file at once, and those that get leads are searched again. That lets
their next coded level decode, whose blocks may have moved too, and so on.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import field, replace

from dsync.base import spans
from dsync.base.arrays import U8, Ranges, no_rows
from dsync.base.frozen import Frozen
from dsync.base.job import Job, Source
from dsync.matching.leads import Lead
from dsync.protocol.planning.effort import Effort
from dsync.protocol.receiver import requests, state
from dsync.protocol.receiver.estimate import Estimate, Finished
from dsync.protocol.receiver.haystacks import NO_TRAIL, Trail
from dsync.protocol.receiver.moves import Strays, find_leads
from dsync.protocol.receiver.plan import without
from dsync.protocol.receiver.rebuild import Rebuilt, WindowTask, rebuild
from dsync.wire import layout, limits

# A batch ends once its records and its open blocks take this much memory.
_BATCH_BYTES = 96 << 20
_BYTES_A_STRAY = 128


class Carried(Frozen):
    task: WindowTask
    request: layout.Window | None
    kept: layout.Window
    """Its record for the state."""
    used: Ranges
    """Of the old file."""
    strays: Strays | None = None
    leads: tuple[Lead, ...] = ()
    located: Ranges = field(default_factory=lambda: no_rows(2))

    def trail_to(self, lead: Lead) -> Trail:
        return Trail((*self.leads, lead), self.located)

    @property
    def held_bytes(self) -> int:
        records = filter(None, (self.task.kept, self.task.answer, self.request, self.kept))
        strays = len(self.strays.blocks.starts) if self.strays else 0
        tables_bytes = _BYTES_A_STRAY * strays + self.used.nbytes + self.located.nbytes
        return sum(record.parts().total() for record in records) + tables_bytes


class Carrying(Frozen):
    """All that it takes to carry windows over."""

    old: Source
    head_of: Callable[[WindowTask], layout.Exchange]
    """That of the pass which the task's answer belongs to."""
    effort: Effort
    job: Job
    may_scan: Callable[[int, int], bool] = lambda open_bytes, scanned_bytes: True
    """As for `find_leads`."""
    remember: Callable[[int, U8], None] = lambda start_bytes, estimate: None
    """Is offered the bytes of each open window whose state has been made."""

    def carry(self, task: WindowTask, unused: Ranges, trail: Trail = NO_TRAIL) -> Carried:
        if isinstance(task.kept, layout.FinishedState):
            return Carried(task, None, task.kept, no_rows(2))
        rebuilt = rebuild(task, self.old, self.head_of(task), unused, trail)
        return replace(self.keep(task, rebuilt, unused), leads=trail.leads)

    def keep(self, task: WindowTask, rebuilt: Rebuilt, unused: Ranges) -> Carried:
        """Make the state of a rebuilt window, and its request if it needs another pass."""
        old, head, nothing = self.old, self.head_of(task), no_rows(2)
        if isinstance(rebuilt, Finished):
            return Carried(task, None, state.keep_finished(rebuilt, old), nothing)
        if isinstance(rebuilt, Estimate):
            head = replace(head, pass_number=head.pass_number + 1)
            request = requests.ask(rebuilt, task.start_bytes, old, unused, head, self.effort)
            used, kept = spans.union(spans.sources(rebuilt.pieces)), state.keep_open(rebuilt, old)
            self.remember(task.start_bytes, rebuilt.window)
            return Carried(task, request, kept, used, rebuilt.strays, located=rebuilt.located)
        request_dense = replace(rebuilt.request, start_bytes=task.start_bytes)
        return Carried(task, request_dense, rebuilt.state, nothing)

    def carry_all(
        self, tasks: Iterable[WindowTask], unused: Ranges, size: int
    ) -> Iterator[Carried]:
        """Every task in order. `size` is the new file's."""
        batch: list[Carried] = []
        held_bytes = 0
        for carried in self.job.map(lambda task: self.carry(task, unused), tasks):
            self.job.progress("matching", carried.task.start_bytes + carried.kept.size_bytes, size)
            batch.append(carried)
            held_bytes += carried.held_bytes
            if held_bytes > _BATCH_BYTES or not batch[0].strays:
                yield from self._follow_moves(batch, unused)
                batch, held_bytes = [], 0
        yield from self._follow_moves(batch, unused)

    def _follow_moves(self, batch: list[Carried], unused: Ranges) -> list[Carried]:
        due = list(range(len(batch)))
        for _ in range(limits.MOST_LEVELS + 2):
            strays = {index: found for index in due if (found := batch[index].strays)}
            if not strays:
                break
            free = without(unused, *(carried.used for carried in batch))
            leads = find_leads(strays, self.old, free, self.job, self.may_scan)
            free = without(free, *(spans.sources(lead.pieces) for lead in leads.values()))
            due = list(leads)
            orders = [(batch[at].task, free, batch[at].trail_to(leads[at])) for at in due]
            again = self.job.map(lambda order: self.carry(*order), orders)
            for index, carried in zip(due, again, strict=True):
                batch[index] = carried
        return batch
