"""The inputs, output and job of one call, opened and closed together."""

import io
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TypeAlias

from dsync.api.kinds import holds_data
from dsync.api.results import Result
from dsync.base.errors import FileError, UsageError
from dsync.base.job import DEFAULT_LEVEL, LEVELS, Job, Memory, Source
from dsync.files.names import STANDARD_STREAM, named_descriptor, printable
from dsync.files.outputs import Output, Target, open_output
from dsync.files.sources import Input, open_source
from dsync.files.spool import Spool
from dsync.wire.summary import Kind, Summary

Progress: TypeAlias = Callable[[str, int, int], None]
"""Takes a stage's name, for display, and the bytes that are done and to do in that stage."""


def make_job(threads: int | None, progress: Progress | None, level: int = DEFAULT_LEVEL) -> Job:
    if not isinstance(level, int) or level not in LEVELS:
        raise UsageError(f"the level must be from {LEVELS[0]} to {LEVELS[-1]}, not {level!r}")
    require_count("the number of threads", threads, least=1)
    if progress is not None and not callable(progress):
        raise UsageError(f"progress must be a function, not {progress!r}")
    job = Job(level=level, scratch=Spool)
    return replace(job, threads=threads or job.threads, progress=progress or job.progress)


def require_count(what: str, value: int | None, least: int = 0) -> None:
    """None leaves the choice to dsync."""
    if value is not None and (not isinstance(value, int) or value < least):
        raise UsageError(f"{what} must be a whole number from {least} up, not {value!r}")


def require_one_reader(*inputs: Input | None) -> None:
    """A stream can be read only once, so a second input from it would be taken as empty."""
    if sum(map(_is_standard_input, inputs)) > 1:
        raise UsageError("only one input can come from standard input; name a file for the other")
    streams = [id(what) for what in inputs if hasattr(what, "read")]
    if len(set(streams)) < len(streams):
        raise UsageError("one file object was given for two inputs; open it twice")


def _is_standard_input(what: Input | None) -> bool:
    if not isinstance(what, str | os.PathLike):
        return False
    return what == STANDARD_STREAM or named_descriptor(os.fsdecode(what)) == 0


class Collected:
    """An `Output` in memory."""

    retractable = True

    def __init__(self) -> None:
        self._buffer = io.BytesIO()

    def write(self, data: bytes | memoryview, /) -> None:
        self._buffer.write(data)

    def commit(self) -> None:
        pass

    def contents(self) -> bytes:
        return self._buffer.getvalue()


class Call(ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self.sources: list[Source] = []

    def read(self, what: Input, role: str, size: int | None = None) -> Source:
        source = self.enter_context(open_source(what, size=size))
        if isinstance(source, Memory) and source.name.startswith("<"):
            source.name = f"<{role}>"
        self.sources.append(source)
        return source

    def write(
        self, what: Target | None, force: bool, keep: Sequence[Source], old: Source | None = None
    ) -> Output:
        if what is None:
            return Collected()
        return self.enter_context(open_output(what, force=force, keep=keep, old=old))

    def write_message(
        self, kind: Kind, what: Target | None, force: bool, keep: Sequence[Source]
    ) -> Output:
        try:
            return self.write(what, force, keep)
        except FileError:
            # Whoever types `sign OLD NEW` must not simply be told to add -f.
            if force or not holds_data(what):
                raise
            raise FileError(
                f"{printable(str(what))} already exists and is not a {kind}; "
                f"name another file for the {kind}, or use -f to overwrite this one "
                "(in Python, force=True)"
            ) from None

    def confirm_inputs(self) -> None:
        for source in self.sources:
            source.confirm_unchanged()

    def commit(self, output: Output, summary: Summary) -> Result:
        self.confirm_inputs()
        output.commit()
        return Result(summary, output.contents() if isinstance(output, Collected) else None)
