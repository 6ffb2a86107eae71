"""Rebuilds one window from its record.

A task needs only the exchange's head and the old file: no other window, and not the delta's tail.
So tasks may be done in any order, on any thread, and as soon as their records arrive.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias

from dsync.base.arrays import U8, Ranges, no_rows
from dsync.base.errors import Malformed
from dsync.base.forks import loading
from dsync.base.job import Source
from dsync.protocol.receiver import requests, state
from dsync.protocol.receiver.estimate import Estimate, Finished, Pending
from dsync.protocol.receiver.haystacks import NO_TRAIL, Trail
from dsync.protocol.seeds import answer_seed
from dsync.wire import layout

Rebuilt: TypeAlias = Finished | Estimate | Pending
"""A window that matches its check, or one that needs another pass."""

_NOTHING = no_rows(2)


class WindowTask(NamedTuple):
    start_bytes: int
    """The window's place in the new file."""
    kept: layout.Window | None
    """Its record in the state, after the first pass."""
    answer: layout.Window | None
    """Its record in the delta. None for a window that an earlier pass finished."""
    estimate: U8 | None = None
    """The bytes that an open `kept` stands for, if they are still at hand. They are used up."""


class MalformedState(Malformed):
    """A complaint about a task's `kept` record. Any other is about its `answer`."""


def rebuild(
    task: WindowTask,
    old: Source,
    head: layout.Exchange,
    unused: Ranges = _NOTHING,
    trail: Trail = NO_TRAIL,
) -> Rebuilt:
    """Apply a task's answer to what was kept of its window.

    `unused` is what no window takes from the old file. A window that the delta leaves open looks
    there for data that has moved, and where its `trail` leads. Both save bytes in the next pass,
    and a closed window ignores them.
    """
    kept, answer = task.kept, task.answer
    if isinstance(answer, layout.DenseWindow):
        return _rebuild_dense(
            answer, kept if isinstance(kept, layout.DenseState) else None, old, head
        )
    if isinstance(kept, layout.FinishedState):
        with _state_blamed():
            return state.load_finished(kept, old)
    assert isinstance(answer, layout.OpenWindow | layout.ClosedWindow)
    if isinstance(kept, layout.OpenState):
        with _state_blamed():
            estimate = state.load_open(kept, old, task.estimate)
    else:
        estimate = Estimate.blank(answer.size_bytes, old, unset=True)
    if isinstance(answer, layout.OpenWindow):
        estimate.advance(answer, old, unused, trail, answer_seed(head))
        return estimate
    if estimate.close(answer, old, answer_seed(head)):
        return Finished(estimate.window, estimate.size_bytes, estimate.pieces)
    return requests.restart(estimate, old)


def _rebuild_dense(
    answer: layout.DenseWindow, kept: layout.DenseState | None, old: Source, head: layout.Exchange
) -> Rebuilt:
    with loading:
        from dsync.protocol.receiver import dense_rebuild

    try:
        return dense_rebuild.receive(answer, kept, old, head)
    except Malformed:
        if kept:
            with _state_blamed():
                dense_rebuild.check_state(kept, old)
        raise


@contextmanager
def _state_blamed() -> Iterator[None]:
    try:
        yield
    except Malformed as error:
        raise MalformedState(*error.args) from None
