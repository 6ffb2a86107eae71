"""Checks the arguments that the operations share, and makes the job from them."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeAlias

from dsync.base.errors import UsageError
from dsync.base.forks import loading
from dsync.base.job import DEFAULT_LEVEL, LEVELS, Job
from dsync.files.names import STANDARD_STREAM, Path, checked_path, is_path, named_descriptor
from dsync.files.sources import Input
from dsync.files.spool import Spool

Progress: TypeAlias = Callable[[str, int, int], None]
"""Takes a stage's name, for display, and the bytes that are done and to do in that stage."""
Patterns: TypeAlias = str | Iterable[str]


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


def require_flags(**flags: bool) -> None:
    """A flag is not taken by its truth, for `delete="no"` would then delete."""
    for name, value in flags.items():
        if not isinstance(value, int):
            raise UsageError(f"{name} must be True or False, not {value!r}")


def checked_journal(journal: Path | None) -> str | None:
    if journal is not None and not is_path(journal):
        raise UsageError(f"the journal needs the path of a file, not {journal!r}")
    return None if journal is None else checked_path(journal)


def require_one_reader(*inputs: Input | None) -> None:
    """A stream can be read only once, so a second input from it would be taken as empty."""
    if sum(map(_is_standard_input, inputs)) > 1:
        raise UsageError("only one input can come from standard input; name a file for the other")
    streams = [id(what) for what in inputs if hasattr(what, "read")]
    if len(set(streams)) < len(streams):
        raise UsageError("one file object was given for two inputs; open it twice")


def checked_rules(include: Patterns, exclude: Patterns) -> tuple[bytes, ...]:
    patterns = [(True, each) for each in _patterns("include", include)]
    patterns += [(False, each) for each in _patterns("exclude", exclude)]
    if not patterns:
        return ()
    with loading:
        from dsync.folders.patterns import rules_of

    return rules_of(patterns)


def _patterns(name: str, given: Patterns) -> list[str]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    patterns: list[object] = list(given) if is_many else [given]
    for pattern in patterns:
        if not isinstance(pattern, str):
            raise UsageError(f"a pattern of {name} must be a string, not {pattern!r}")
    return [str(pattern) for pattern in patterns]


def _is_standard_input(what: Input | None) -> bool:
    if not isinstance(what, str | os.PathLike):
        return False
    return what == STANDARD_STREAM or named_descriptor(os.fsdecode(what)) == 0
