"""The output that a caller named, or memory in its place."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from dsync.api.kinds import holds_data
from dsync.api.results import Result
from dsync.base.errors import FileError
from dsync.base.faults import Fault
from dsync.base.job import Source
from dsync.files.access import ANYONE, Permit
from dsync.files.names import printable
from dsync.files.outputs import Output, Target, open_output
from dsync.files.stream_outputs import Collected
from dsync.wire.summary import Kind, Summary


class Outlet:
    def __init__(
        self,
        target: Target | None = None,
        *,
        force: bool = False,
        keep: Sequence[Source] = (),
        replaceable: Sequence[Source] = (),
        permit: Permit = ANYONE,
        kind: Kind | None = None,
    ) -> None:
        """The options are those of `open_output`. `kind` is the message that it gets, if any."""
        self.target, self._force, self._permit = target, force, permit
        self._open = partial(open_output, force=force, keep=keep, replaceable=replaceable)
        self._kind, self._memory = kind, Collected()

    @contextmanager
    def open(self, permit: Permit | None = None) -> Iterator[Output]:
        """The `permit` is for a caller who learns it only after reading."""
        self._memory = Collected()
        with ExitStack() as stack:
            if self.target is None:
                yield self._memory
            else:
                yield self._open_target(self.target, permit or self._permit, stack)

    def _open_target(self, target: Target, permit: Permit, stack: ExitStack) -> Output:
        try:
            return stack.enter_context(self._open(target, permit=permit))
        except FileError:
            # Whoever types `sign OLD NEW` must not simply be told to force it.
            if self._force or not self._kind or not holds_data(target):
                raise
            raise FileError(
                f"{printable(str(target))} already exists and is not a {self._kind}",
                fault=Fault.OUTPUT_IS_DATA,
                errno=errno.EEXIST,
                kind=self._kind,
            ) from None

    def contents(self) -> bytes:
        """What was written, if there is no target."""
        return self._memory.contents()

    def result(self, summary: Summary) -> Result:
        return Result(summary, self.contents() if self.target is None else None)
