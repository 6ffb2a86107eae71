"""Answers a dense window by the paper's protocol. Few files have one, so this is imported late."""

from dsync.base.arrays import U8, padded_copy
from dsync.base.spans import span
from dsync.dense import sender
from dsync.dense.answers import Answer
from dsync.protocol.planning.dense_choice import DensePart, profile_of
from dsync.protocol.planning.reading import Reading
from dsync.protocol.seeds import dense_seed
from dsync.protocol.sender.delta_writer import Answered
from dsync.protocol.windows import window_check
from dsync.wire.layout import DenseRequest, DenseWindow, Exchange


def opening(data: U8, part: DensePart, reading: Reading, head: Exchange) -> Answered:
    """The first answer for one part of a window's data."""
    start, size, guide = part
    window, profile = padded_copy(data[start : start + size]), profile_of(reading, part)
    parts = sender.opening(window, 8 * size, profile, head.passes_left, dense_seed(head))
    return _answered(window, size, parts, guide)


def answer(window: U8, request: DenseRequest, head: Exchange, level: int) -> Answered:
    size = request.size_bytes
    parts = sender.answer(
        request.request,
        window,
        8 * size,
        head.passes_left,
        dense_seed(head),
        level,
        head.staggers_parity,
    )
    return _answered(window, size, parts, ())


def _answered(window: U8, size_bytes: int, parts: Answer, guide: tuple[int, ...]) -> Answered:
    record = DenseWindow(
        size_bytes=size_bytes,
        check=window_check(window, size_bytes),
        guide=guide,
        pivots=parts.pivots,
        hints=parts.hints,
        parity=parts.parity,
    )
    size_bits = 8 * size_bytes
    return Answered(
        window[:size_bytes], record, span(0, size_bits), 0 if parts.closed else size_bits
    )
