"""Carries the paper's own protocol, for dense bit edits, in the records of an exchange.

Few files need it, so it is imported only where one does.
"""

from dsync.base.arrays import U8, no_rows, padded_copy
from dsync.base.job import Source
from dsync.base.spans import span
from dsync.dense import costs, receiver, sender
from dsync.dense.answers import Answer
from dsync.dense.costs import EditProfile
from dsync.dense.state import decode_state
from dsync.matching.probes import Reading
from dsync.protocol import requests
from dsync.protocol.estimate import Estimate, Finished, Pending
from dsync.protocol.seeds import dense_seed
from dsync.wire.delta import Answered, read_window, window_check
from dsync.wire.layout import DenseRequest, DenseState, DenseWindow, Exchange

_SLACK_BYTES = 256 << 10
"""Of the old file, on each side of the window's likely place."""


def _profile(reading: Reading, size_bytes: int, guide: tuple[int, ...]) -> EditProfile:
    drift = 1 - (guide[1] - guide[0]) / (8 * size_bytes)
    return EditProfile(reading.rate * reading.slips, reading.rate * reading.flips, drift)


def cost_bytes(reading: Reading, size_bytes: int, guide: tuple[int, ...], head: Exchange) -> float:
    profile = _profile(reading, size_bytes, guide)
    return costs.cost_bits(profile, 8 * size_bytes, head.passes_left) / 8


def opening(data: U8, reading: Reading, guide: tuple[int, ...], head: Exchange) -> Answered:
    window, size = padded_copy(data), len(data)
    profile = _profile(reading, size, guide)
    parts = sender.opening(window, 8 * size, profile, head.passes_left, dense_seed(head))
    return _answered(window, size, parts, guide)


def answer(window: U8, request: DenseRequest, head: Exchange, level: int) -> Answered:
    size = request.size_bytes
    parts = sender.answer(
        request.request, window, 8 * size, head.passes_left, dense_seed(head), level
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


def _stretch(size_bytes: int, guide: tuple[int, ...], old: Source) -> tuple[int, int]:
    """The start and size in bytes of the part of the old file that the receiver works on."""
    likely = min(guide[0] // 8, old.size) if guide else 0
    first = max(likely - _SLACK_BYTES, 0)
    return first, min(likely + size_bytes + size_bytes // 8 + _SLACK_BYTES, old.size) - first


def check_state(kept: DenseState, old: Source) -> None:
    decode_state(kept.state, 8 * kept.size_bytes, 8 * _stretch(kept.size_bytes, kept.guide, old)[1])


def receive(
    record: DenseWindow, kept: DenseState | None, old: Source, head: Exchange
) -> Finished | Estimate | Pending:
    size, guide = record.size_bytes, (kept or record).guide or (0, 0)
    first, length = _stretch(size, guide, old)
    step = receiver.receive(
        Answer(pivots=record.pivots, hints=record.hints, parity=record.parity),
        kept.state if kept else None,
        read_window(old, first, length),
        8 * length,
        min(guide[0], 8 * old.size) - 8 * first,
        8 * size,
        dense_seed(head),
    )
    if step.window is None:
        request = DenseRequest(size_bytes=size, request=step.request)
        return Pending(request, DenseState(size_bytes=size, guide=guide, state=step.state))
    if window_check(step.window, size) == record.check:
        return Finished(step.window, size, no_rows(3))
    return requests.restart(Estimate.blank(size, old), old)
