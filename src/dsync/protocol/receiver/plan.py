"""Plans one pass: checks that a delta fits the old file and the state, and lists its tasks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from dsync.base import spans
from dsync.base.arrays import Ranges
from dsync.base.errors import Malformed, MessageError
from dsync.base.faults import Fault
from dsync.base.job import Job, Source
from dsync.protocol.receiver.old_check import OldCheck
from dsync.protocol.receiver.rebuild import MalformedState, WindowTask
from dsync.wire import layout
from dsync.wire.message import ANSWERS, MIDDLES, Message
from dsync.wire.pieces import decode_pieces

_MOST_UNUSED = 1 << 14


def without(unused: Ranges, *used: Ranges) -> Ranges:
    """The longest parts of the old file that stay unused."""
    # Whole bytes only, or bits taken by one window would shift another off its grid.
    unused = spans.subtract(
        unused, spans.union((np.concatenate([unused[:0], *used]) + np.array([7, 0])) & -8)
    )
    longest = np.argsort(unused[:, 0] - unused[:, 1], kind="stable")[:_MOST_UNUSED]
    return unused[np.sort(longest)]


class PassPlan:
    def __init__(
        self,
        old: Source,
        delta: Source,
        job: Job,
        *,
        load_state: Callable[[], Source],
        max_size: int | None = None,
    ) -> None:
        """`load_state` is called only for a delta that answers a handshake."""
        self.delta = Message(delta, "delta")
        self.head, self.tail = self.delta.head, self.delta.tail(layout.DeltaTail)
        if max_size is not None and self.tail.new_size > max_size:
            raise MessageError(
                f"{delta.name} would make a file of {self.tail.new_size} bytes, "
                f"over the limit of {max_size}",
                fault=Fault.OVER_MAX_SIZE,
            )
        self._state = self._load(load_state()) if self.head.pass_number > 1 else None
        self.old_check = OldCheck(old, self.delta, job)
        self.old = self.old_check.old

    def _load(self, source: Source) -> Message:
        name, number = self.delta.source.name, self.head.pass_number
        kept = Message(source, "state")
        tail, waiting = kept.tail(layout.StateTail), kept.head.pass_number
        same_files = (tail.old_check, tail.digest) == (self.tail.old_check, self.tail.digest)
        if same_files and waiting != number:
            raise MessageError(
                f"{name} answers pass {number}, but {source.name} waits for pass {waiting}"
            )
        ours = (tail.request, tail.new_size) == (self.tail.request, self.tail.new_size)
        if not (same_files and ours and kept.head == self.head):
            raise MessageError(
                f"{name} is from another exchange than {source.name}", fault=Fault.OTHER_EXCHANGE
            )
        return kept

    def tasks(self) -> Iterator[WindowTask]:
        """One for each window of the new file, in order. Take them inside `blamed`."""
        answers = self.delta.middles(*ANSWERS)
        start = 0
        kinds = layout.FinishedState, layout.OpenState, layout.DenseState
        for window in self._state.middles(*kinds) if self._state else answers:
            if not self._state:
                task = WindowTask(start, None, window)
            elif isinstance(window, layout.FinishedState):
                task = WindowTask(start, window, None)
            else:
                task = WindowTask(start, window, answer := next(answers, None))
                alike = isinstance(answer, layout.Dense) == isinstance(window, layout.Dense)
                if not answer or not alike or answer.size_bytes != window.size_bytes:
                    raise Malformed("its windows are not those that the handshake asked for")
            yield task
            start += window.size_bytes
        if next(answers, None):
            raise Malformed("it has more windows than the handshake asked for")

    def find_unused(self) -> Ranges:
        """Find what no window takes from the old file. Data that has moved far comes from there."""
        unused = spans.span(0, 8 * self.old.size)
        message = self._state or self.delta
        with message.blamed():
            for window in message.middles(*MIDDLES[message.kind]):
                assert isinstance(window, layout.Window)
                data = getattr(window, "pieces", b"")
                pieces = decode_pieces(data, 8 * window.size_bytes, 8 * self.old.size)
                unused = without(unused, spans.sources(pieces))
        return unused

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Report a complaint against the file at fault, and confirm the old file at the end.

        An old file that is another, or changes under us, explains whatever else goes wrong.
        """
        try:
            yield
        except (Malformed, MessageError) as error:
            self._confirm_old()
            culprit = self._state if isinstance(error, MalformedState) else None
            with (self.delta if culprit is None else culprit).blamed():
                raise
        self._confirm_old()

    def _confirm_old(self) -> None:
        self.old.confirm_unchanged()
        self.old_check.confirm()
