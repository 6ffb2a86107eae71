"""Rebuilds a dense window by the paper's protocol. Few files have one, so this is imported late."""

from dsync.base.arrays import no_rows
from dsync.base.job import Source
from dsync.dense import receiver
from dsync.dense.answers import Answer
from dsync.dense.state import decode_state
from dsync.protocol.receiver import requests
from dsync.protocol.receiver.estimate import Estimate, Finished, Pending
from dsync.protocol.seeds import dense_seed
from dsync.protocol.windows import read_window, window_check
from dsync.wire.layout import DenseRequest, DenseState, DenseWindow, Exchange

_SLACK_BYTES = 256 << 10
"""Of the old file, on each side of the window's likely place."""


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
        head.staggers_parity,
    )
    if step.window is None:
        request = DenseRequest(size_bytes=size, request=step.request)
        return Pending(request, DenseState(size_bytes=size, guide=guide, state=step.state))
    if window_check(step.window, size) == record.check:
        return Finished(step.window, size, no_rows(3))
    return requests.restart(Estimate.blank(size, old), old)
