"""`diff`: the smallest delta when both files are at hand."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64

from dsync.align import landmarks
from dsync.align.alignment import EFFORTS, alignments
from dsync.align.index import Reference, index_reference
from dsync.base import spans
from dsync.base.arrays import U8, Pieces, Ranges, no_rows, padded_copy, rows
from dsync.base.job import Job, Source, Write
from dsync.base.spans import packing
from dsync.codes import bits
from dsync.protocol.fetch import fetch
from dsync.protocol.planning import effort
from dsync.protocol.sender.delta_writer import Answered, DeltaWriter
from dsync.protocol.windows import check_size, read_window, split, window_check
from dsync.wire.changes import encode_changes
from dsync.wire.layout import ClosedWindow, Exchange
from dsync.wire.literals import surroundings
from dsync.wire.literals.compressed import quick_size
from dsync.wire.literals.stream import encode_literals
from dsync.wire.pieces import encode_pieces
from dsync.wire.summary import Summary
from dsync.wire.versions import FORMATS

WHOLE_OLD_BYTES = 128 << 20
"""An old file up to this size is held and indexed whole. Of a larger one, each window gets the
parts that share landmarks with it."""

# A window's own index is built far more often than a whole file's, so it is thinner.
_WINDOW_SEEDS_SHARE = 4
_MAP_BLOCKS = 4096


class _View(NamedTuple):
    """What one window sees of the old file."""

    reference: Reference
    sources: Pieces
    """From the reference to the old file."""
    shift_bytes: int
    """Where in the reference the window is likely to start."""


class _Choice(NamedTuple):
    """One way to answer a window."""

    size_bytes: int
    quick_bytes: int
    """The size if the literals were under zstd's fastest level."""
    answers: list[Answered]
    only_literals: bool = False


_Viewer = Callable[[U8, int, int], _View]


def diff(old: Source, new: Source, write: Write, job: Job, version: int = FORMATS[0]) -> Summary:
    check_size(old)
    writer = DeltaWriter(Exchange(version=version, old_size=old.size), new, write, job)
    viewer, old_check = (_whole if old.size <= WHOLE_OLD_BYTES else _by_landmarks)(old, job)
    # Literals get as much time as in a signed delta, but a large file is no reason to hurry them.
    patience = max(effort.patience(new.size), 1)

    def work(place: tuple[int, int]) -> list[Answered]:
        window = read_window(new, *place)
        return _answer(viewer(window, *place), window, place[1], job.level, patience).answers

    for answers in job.map(work, split(new.size)):
        for answered in answers:
            writer.add(answered)
    old.confirm_unchanged()
    return writer.close(old_check)


def _whole(old: Source, job: Job) -> tuple[_Viewer, bytes]:
    def load(size: int) -> Reference:
        return index_reference(read_window(old, 0, size), size, EFFORTS[job.level].seeds)

    (reference,) = job.map(load, [old.size])
    job.progress("indexing", old.size, old.size)
    sources = np.array([[0, 0, 8 * old.size]], np.int64)
    check = xxh3_64(reference.data[: old.size].data).digest()
    return lambda window, start, size: _View(reference, sources, start), check


def _by_landmarks(old: Source, job: Job) -> tuple[_Viewer, bytes]:
    spacing, check, parts = landmarks.spacing_for(old.size), xxh3_64(), []

    def scan(place: tuple[int, int]) -> tuple[U8, landmarks.Landmarks, int]:
        start, size = place
        data = read_window(old, start, size)[:size]
        return data, landmarks.find_landmarks(data, start, spacing), start + size

    for data, part, done_bytes in job.map(scan, split(old.size)):
        check.update(data.data)
        parts.append(part)
        job.progress("indexing", done_bytes, old.size)
    known = landmarks.merge(parts)

    def view(window: U8, start: int, size: int) -> _View:
        own = landmarks.find_landmarks(window[:size], start, spacing)
        ranges = 8 * landmarks.relevant_ranges(known, old.size, own, (start, size))
        seeds = EFFORTS[job.level].seeds // _WINDOW_SEEDS_SHARE
        reference = index_reference(fetch(old, ranges), spans.total(ranges) // 8, seeds)
        shift = spans.total(spans.intersect(ranges, spans.span(0, 8 * start))) // 8
        return _View(reference, packing(ranges), shift)

    return view, check.digest()


def _answer(view: _View, window: U8, size: int, level: int, patience: float) -> _Choice:
    """The window with pieces, or with none if that is smaller."""
    aligned = _aligned(view, window, size, level, patience)
    # Even an unrelated file has chance matches, and they can cost more than the literals that they
    # replace. Coding a whole window is slow, so it is tried only if the pieces save under half.
    if aligned.only_literals or 2 * aligned.quick_bytes < quick_size(window[:size]):
        return aligned
    return min(aligned, _encode(view, window, size, no_rows(3), level, patience), key=_size)


def _aligned(view: _View, window: U8, size: int, level: int, patience: float) -> _Choice:
    """The window's record, or those of its halves if it has too many pieces for one."""
    tables = alignments(view.reference, window, size, view.shift_bytes, EFFORTS[level])
    choices = (_encode(view, window, size, pieces, level, patience) for pieces in tables)
    if best := min(choices, key=_size, default=None):
        return best
    half = size // 2
    later = view._replace(shift_bytes=view.shift_bytes + half)
    first = _answer(view, padded_copy(window[:half]), half, level, patience)
    second = _answer(later, window[half:], size - half, level, patience)
    return _Choice(
        first.size_bytes + second.size_bytes,
        first.quick_bytes + second.quick_bytes,
        first.answers + second.answers,
    )


def _encode(
    view: _View, window: U8, size: int, pieces: Pieces, level: int, patience: float
) -> _Choice:
    # Outside the pieces every bit of the estimate is wrong, so literals count as changed too.
    estimate, known = ~window, spans.targets(pieces)
    bits.copy_pieces(estimate, view.reference.data, pieces)
    gaps = spans.complement(known, 8 * size)
    record = ClosedWindow(
        size_bytes=size,
        check=window_check(window, size),
        pieces=encode_pieces(spans.compose(pieces, view.sources), 0),
        changes=encode_changes(estimate, window, pieces, level),
        literals=encode_literals(window, 8 * size, gaps, known, level, patience),
    )
    quick_bytes = quick_size(surroundings.gather(window, surroundings.whole_bytes(gaps)))
    return _Choice(
        len(record.pack()),
        len(record.pieces) + len(record.changes) + quick_bytes,
        [Answered(window[:size], record, _changed(estimate[:size], window[:size]))],
        only_literals=not len(pieces),
    )


def _size(choice: _Choice) -> int:
    return choice.size_bytes


def _changed(estimate: U8, window: U8) -> Ranges:
    """The changed bytes, moved to the start of their block so that the table stays small."""
    step = len(window) // _MAP_BLOCKS + 1
    wrong = np.zeros(_MAP_BLOCKS * step, np.bool_)
    np.not_equal(estimate, window, out=wrong[: len(window)])
    blocks = wrong.reshape(_MAP_BLOCKS, step)
    touched = np.flatnonzero(blocks.any(axis=1))
    return 8 * rows(step * touched, step * touched + blocks[touched].sum(axis=1))
