"""`diff`, which compares archives as they are or by their contents, whichever costs less.

The likelier way goes first. If the other has a chance, both deltas wait in scratch space.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from typing import NamedTuple

from dsync.archives.extents import Extent
from dsync.archives.messages import Wrapping
from dsync.archives.recognition import Extents, candidates
from dsync.archives.sides import NewSide, OldSide, new_side, old_side
from dsync.base.job import Job, Scratch, Source
from dsync.exchange import sending
from dsync.exchange.carriers import Errand
from dsync.exchange.commit import Opener, committing
from dsync.wire.covers import ArchiveCover
from dsync.wire.summary import Summary
from dsync.wire.versions import FORMATS

# A second attempt must be able to save this many bytes, and this share of the first delta.
_LEAST_GAIN_BYTES, _LEAST_GAIN_SHARE = 1024, 1 / 8
# Contents that the old file holds as they are take at least this share of their packed size.
_LEAST_PLAIN_SHARE = 1 / 4


class _Sides(NamedTuple):
    old: OldSide
    new: NewSide

    @property
    def has_archive(self) -> bool:
        return self.old.is_archive or self.new.is_archive


class _Rival(NamedTuple):
    sides: Callable[[], _Sides]
    gain_bytes: int
    """About the most that it can save."""


def diff(
    old: Source,
    new: Source,
    open_output: Opener,
    version: int | None,
    job: Job,
    extents: tuple[Extents | None, Extents | None],
) -> Summary:
    with _ways(old, new, job, extents) as (first, rival):
        if rival.gain_bytes < _LEAST_GAIN_BYTES:
            return _delta(first, open_output, version, job)
        with committing(open_output, old, new) as write, ExitStack() as stack:

            def attempt(sides: _Sides) -> tuple[Summary, Scratch]:
                held = _Held(stack.enter_context(closing(job.scratch())))
                return _delta(sides, lambda: nullcontext(held), version, job), held.scratch

            made = [attempt(first)]
            size = made[0][0].size
            has_chance = _LEAST_GAIN_BYTES <= size <= rival.gain_bytes / _LEAST_GAIN_SHARE
            if has_chance and (other := rival.sides()).has_archive != first.has_archive:
                made.append(attempt(other))
            summary, delta = min(made, key=lambda each: each[0].size)
            Extent.all_of(delta).copy_to(write)
    return summary


@contextmanager
def _ways(
    old: Source, new: Source, job: Job, extents: tuple[Extents | None, Extents | None]
) -> Iterator[tuple[_Sides, _Rival]]:
    """Unless both sides can be unpacked, they are likely to have more in common as they are."""
    plain = _Sides(OldSide.plain(old), NewSide.plain(new))
    old_bytes, new_bytes = (
        sum(file.size for file, _ in candidates(*side))
        for side in zip((old, new), extents, strict=True)
    )
    with ExitStack() as stack:

        def opened_old() -> OldSide:
            return stack.enter_context(old_side(old, job, extents[0] if old_bytes else ()))

        def with_new(before: OldSide) -> _Sides:
            where = extents[1] if new_bytes else ()
            return _Sides(before, stack.enter_context(new_side(new, job, before, where)))

        if not new_bytes:
            yield plain, _Rival(lambda: with_new(opened_old()), old_bytes)
        elif not (before := opened_old()).is_archive:
            may_hold_it = old.size >= _LEAST_PLAIN_SHARE * new_bytes
            yield plain, _Rival(lambda: with_new(before), new_bytes * may_hold_it)
        elif not (opened := with_new(before)).new.is_archive:
            yield plain, _Rival(lambda: opened, old_bytes)
        else:
            yield opened, _Rival(lambda: plain, opened.new.recipe_bytes)


def _delta(sides: _Sides, open_output: Opener, version: int | None, job: Job) -> Summary:
    wrapping = Wrapping.of_diff(*sides, open_output)
    version = ArchiveCover.SINCE if wrapping.cover else version or FORMATS[0]
    errand = Errand(None, wrapping.open)
    return wrapping.summary_for(
        sending.diff(sides.old.stream, sides.new.stream, errand, version, job)
    )


class _Held:
    """An `Output` in scratch space."""

    retractable = True

    def __init__(self, scratch: Scratch) -> None:
        self.scratch = scratch

    def reserve(self, size: int, /) -> None:
        pass

    def write(self, data: bytes | memoryview, /) -> None:
        self.scratch.append(data)

    def commit(self) -> None:
        pass
