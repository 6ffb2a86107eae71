"""The receiver: applies a delta, and writes either the new file or a handshake and its state."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from blake3 import blake3

from dsync.base import spans
from dsync.base.arrays import Ranges, no_rows
from dsync.base.errors import Malformed, MessageError
from dsync.base.job import Job, Source, Write
from dsync.protocol import requests, state
from dsync.protocol.estimate import Estimate, Finished, Pending
from dsync.protocol.old_check import OldCheck
from dsync.protocol.seeds import answer_seed
from dsync.wire import layout, limits
from dsync.wire.message import MIDDLES, Message, MessageWriter
from dsync.wire.pieces import decode_pieces
from dsync.wire.summary import Summary

_MOST_UNUSED = 1 << 14


class _Task(NamedTuple):
    start_bytes: int
    kept: layout.Window | None
    """The window's state, after the first pass."""
    answer: layout.Window | None
    """None for a window that an earlier pass finished."""


class Receiver:
    def __init__(
        self,
        old: Source,
        delta: Source,
        job: Job,
        *,
        load_state: Callable[[], Source],
        max_size: int | None = None,
    ) -> None:
        self._old, self._job, self._delta = old, job, Message(delta, "delta")
        self._head, self._tail = self._delta.head, self._delta.tail(layout.DeltaTail)
        self.summary, self._unused = self._delta.summary, no_rows(2)
        if max_size is not None and self._tail.new_size > max_size:
            raise MessageError(
                f"{delta.name} would make a file of {self._tail.new_size} bytes, "
                f"over the --max-size of {max_size} (in Python, max_size)"
            )
        self._state = self._load(load_state()) if self._head.pass_number > 1 else None
        self._old_check = OldCheck(old, self._delta, job)

    def _load(self, source: Source) -> Message:
        name, number = self._delta.source.name, self._head.pass_number
        kept = Message(source, "state")
        tail, waiting = kept.tail(layout.StateTail), kept.head.pass_number
        same_files = (tail.old_check, tail.digest) == (self._tail.old_check, self._tail.digest)
        if same_files and waiting != number:
            raise MessageError(
                f"{name} answers pass {number}, but {source.name} waits for pass {waiting}"
            )
        ours = (tail.request, tail.new_size) == (self._tail.request, self._tail.new_size)
        if not (same_files and ours and kept.head == self._head):
            raise MessageError(
                f"{name} is from another exchange than {source.name}; "
                "run 'delta' on the handshake that was written with it"
            )
        return kept

    def _tasks(self) -> Iterator[_Task]:
        answers = self._delta.middles(layout.ClosedWindow, layout.OpenWindow, layout.DenseWindow)
        start = 0
        kinds = layout.FinishedState, layout.OpenState, layout.DenseState
        for window in self._state.middles(*kinds) if self._state else answers:
            if not self._state:
                task = _Task(start, None, window)
            elif isinstance(window, layout.FinishedState):
                task = _Task(start, window, None)
            else:
                task = _Task(start, window, answer := next(answers, None))
                alike = isinstance(answer, layout.Dense) == isinstance(window, layout.Dense)
                if not answer or not alike or answer.size_bytes != window.size_bytes:
                    raise Malformed("its windows are not those that the handshake asked for")
            yield task
            start += window.size_bytes
        if next(answers, None):
            raise Malformed("it has more windows than the handshake asked for")

    def _find_unused(self) -> Ranges:
        """Data that has moved far can only have come from here."""
        unused = spans.span(0, 8 * self._old.size)
        message = self._state or self._delta
        with message.blamed():
            for window in message.middles(*MIDDLES[message.kind]):
                assert isinstance(window, layout.Window)
                data = getattr(window, "pieces", b"")
                pieces = decode_pieces(data, 8 * window.size_bytes, 8 * self._old.size)
                # Whole bytes only, or bits taken by one window would shift another off its grid.
                used = (spans.sources(pieces) + np.array([7, 0])) & -8
                unused = spans.subtract(unused, spans.union(used))
                longest = np.argsort(unused[:, 0] - unused[:, 1], kind="stable")[:_MOST_UNUSED]
                unused = unused[np.sort(longest)]
        return unused

    def _apply(self, task: _Task) -> Finished | Estimate | Pending:
        _, kept, answer = task
        if isinstance(answer, layout.DenseWindow):
            return self._apply_dense(answer, kept if isinstance(kept, layout.DenseState) else None)
        if self._state and isinstance(kept, layout.FinishedState):
            with self._state.blamed():
                return state.load_finished(kept, self._old)
        assert isinstance(answer, layout.OpenWindow | layout.ClosedWindow)
        if self._state and isinstance(kept, layout.OpenState):
            with self._state.blamed():
                estimate = state.load_open(kept, self._old)
        else:
            estimate = Estimate.blank(answer.size_bytes, self._old, unset=True)
        if isinstance(answer, layout.OpenWindow):
            estimate.advance(answer, self._old, self._unused, answer_seed(self._head))
            return estimate
        if estimate.close(answer, self._old, answer_seed(self._head)):
            return Finished(estimate.window, estimate.size_bytes, estimate.pieces)
        return requests.restart(estimate, self._old)

    def _apply_dense(
        self, answer: layout.DenseWindow, kept: layout.DenseState | None
    ) -> Finished | Estimate | Pending:
        from dsync.protocol import dense_windows

        try:
            return dense_windows.receive(answer, kept, self._old, self._head)
        except Malformed:
            if self._state and kept:
                with self._state.blamed():
                    dense_windows.check_state(kept, self._old)
            raise

    def finish(self, write: Write | None) -> bool:
        """Write the new file, each window once it is verified. False if another pass is needed.

        A wrong old file may show only at the end, so what cannot be taken back needs a dry run.
        """
        if not self.summary.complete:
            self._old_check.confirm()
            return False
        digest, done = blake3(), 0

        def hashed(outcome: Finished | Estimate | Pending) -> memoryview | None:
            if not isinstance(outcome, Finished):
                return None
            data = outcome.window[: outcome.size_bytes].data
            digest.update(data)
            behind_bytes = self._old_check.copied(outcome.pieces)
            if write:
                self._old.release(behind_bytes)
            return data

        with self._delta.blamed(), self._old_blamed():
            in_turn = replace(self._job, threads=1)
            outcomes = self._job.map(self._apply, in_turn.map(self._old_check.lead, self._tasks()))
            # One window is hashed while the one before is written.
            for data in in_turn.map(hashed, outcomes):
                if data is None:
                    return False
                if write:
                    write(data)
                done += len(data)
                self._job.progress("patching" if write else "verifying", done, self._tail.new_size)
            if digest.digest() != self._tail.digest:
                raise Malformed("the rebuilt file does not match its BLAKE3")
        return True

    def postpone(self, write_handshake: Write, write_state: Write) -> Summary:
        """Write the request for the next pass, and what is needed to use its answer."""
        if self._head.pass_number >= limits.MOST_PASS_NUMBER:
            raise MessageError(f"{self._delta.source.name}: the exchange does not end; start again")
        head, tail = replace(self._head, pass_number=self._head.pass_number + 1), self._tail
        self._unused = self._find_unused()

        def carry(task: _Task) -> tuple[layout.Window | None, layout.Window]:
            if isinstance(task.kept, layout.FinishedState):
                return None, task.kept
            outcome = self._apply(task)
            if isinstance(outcome, Finished):
                return None, state.keep_finished(outcome, self._old)
            if isinstance(outcome, Estimate):
                request = requests.ask(outcome, task.start_bytes, self._old, self._unused, head)
                return request, state.keep_open(outcome, self._old)
            return replace(outcome.request, start_bytes=task.start_bytes), outcome.state

        handshake = MessageWriter("handshake", head, write_handshake)
        kept, done = MessageWriter("state", head, write_state), 0
        with self._delta.blamed(), self._old_blamed():
            for request, window in self._job.map(carry, self._tasks()):
                if request:
                    handshake.add(request)
                kept.add(window)
                done += window.size_bytes
                self._job.progress("matching", done, tail.new_size)
        summary = handshake.close(
            layout.HandshakeTail(
                old_check=tail.old_check,
                new_size=tail.new_size,
                digest_start=tail.digest[: layout.CHECK_BYTES],
            )
        )
        kept.close(
            layout.StateTail(
                old_check=tail.old_check,
                new_size=tail.new_size,
                digest=tail.digest,
                request=handshake.checksum,
            )
        )
        return summary

    @contextmanager
    def _old_blamed(self) -> Iterator[None]:
        """An old file that is another, or changes under us, explains whatever else goes wrong."""
        try:
            yield
        except (Malformed, MessageError):
            self._confirm_old()
            raise
        self._confirm_old()

    def _confirm_old(self) -> None:
        self._old.confirm_unchanged()
        self._old_check.confirm()
