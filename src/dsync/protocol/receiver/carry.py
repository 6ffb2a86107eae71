"""Carries the windows over to the next pass, and follows moves between them.

Each window first searches the old data near its gaps. What stays open in a batch of windows is then
looked for in the whole old file at once, and those that get leads are searched again. That lets
their next coded level decode, whose blocks may have moved too, and so on.
"""

from collections.abc import Iterator
from dataclasses import field, replace

from dsync.base import spans
from dsync.base.arrays import Ranges, no_rows
from dsync.base.frozen import Frozen
from dsync.base.job import Job
from dsync.matching.leads import Lead
from dsync.protocol.receiver import requests, state
from dsync.protocol.receiver.estimate import Estimate, Finished
from dsync.protocol.receiver.haystacks import NO_TRAIL, Trail
from dsync.protocol.receiver.moves import Strays, find_leads
from dsync.protocol.receiver.plan import PassPlan, without
from dsync.protocol.receiver.rebuild import WindowTask, rebuild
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


def carry_all(plan: PassPlan, head: layout.Exchange, job: Job) -> Iterator[Carried]:
    """Every window in order. `head` is that of the next pass."""
    unused = plan.find_unused()
    batch: list[Carried] = []
    held_bytes = 0
    for carried in job.map(lambda task: _carry(task, NO_TRAIL, unused, plan, head), plan.tasks()):
        job.progress(
            "matching", carried.task.start_bytes + carried.kept.size_bytes, plan.tail.new_size
        )
        batch.append(carried)
        held_bytes += carried.held_bytes
        if held_bytes > _BATCH_BYTES or not batch[0].strays:
            yield from _follow_moves(batch, unused, plan, head, job)
            batch, held_bytes = [], 0
    yield from _follow_moves(batch, unused, plan, head, job)


def _follow_moves(
    batch: list[Carried], unused: Ranges, plan: PassPlan, head: layout.Exchange, job: Job
) -> list[Carried]:
    due = list(range(len(batch)))
    for _ in range(limits.MOST_LEVELS + 2):
        strays = {index: found for index in due if (found := batch[index].strays)}
        if not strays:
            break
        free = without(unused, *(carried.used for carried in batch))
        leads = find_leads(strays, plan.old, free, job)
        free = without(free, *(spans.sources(lead.pieces) for lead in leads.values()))
        due = list(leads)
        orders = [(batch[index].task, batch[index].trail_to(leads[index]), free) for index in due]
        again = job.map(lambda order: _carry(*order, plan, head), orders)
        for index, carried in zip(due, again, strict=True):
            batch[index] = carried
    return batch


def _carry(
    task: WindowTask, trail: Trail, unused: Ranges, plan: PassPlan, head: layout.Exchange
) -> Carried:
    old, nothing = plan.old, no_rows(2)
    if isinstance(task.kept, layout.FinishedState):
        return Carried(task, None, task.kept, nothing)
    rebuilt = rebuild(task, old, plan.head, unused, trail)
    if isinstance(rebuilt, Finished):
        return Carried(task, None, state.keep_finished(rebuilt, old), nothing)
    if isinstance(rebuilt, Estimate):
        request = requests.ask(rebuilt, task.start_bytes, old, unused, head)
        used = spans.union(spans.sources(rebuilt.pieces))
        return Carried(
            task,
            request,
            state.keep_open(rebuilt, old),
            used,
            rebuilt.strays,
            trail.leads,
            rebuilt.located,
        )
    request_dense = replace(rebuilt.request, start_bytes=task.start_bytes)
    return Carried(task, request_dense, rebuilt.state, nothing)
