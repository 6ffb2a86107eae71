"""An answer for a dense window, and what both sides must compute alike to write and read it."""

import numpy as np
from xxhash import xxh3_64_digest

from dsync.base import spans
from dsync.base.arrays import I64, U8
from dsync.base.frozen import Frozen
from dsync.codes import bits, vt
from dsync.wire import dense as wire
from dsync.wire.dense import Action, Request


class Answer(Frozen, kw_only=True):
    """The bytes of the paper's three modules."""

    pivots: bytes
    hints: bytes
    parity: bytes = b""
    closed: bool = False
    """No further answer follows. The receiver does not need to be told."""


def check_of(window: U8, size_bits: int, seed: int) -> bytes:
    """Tells the receiver when to stop asking."""
    whole = bits.gather(window, np.array([[0, size_bits]]))[: (size_bits + 7) // 8]
    return xxh3_64_digest(whole.data, seed)[: wire.CHECK_BYTES]


def hint_widths(request: Request) -> I64:
    """Of the VT syndromes and then of the parts of hashes, in the order they are packed."""
    syndromes = vt.syndrome_bits(spans.lengths(request.segments(Action.VT)), 1)
    return np.concatenate(
        (syndromes, request.asks["amount"][request.having(Action.HASH, Action.VT)])
    )
