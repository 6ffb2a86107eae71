"""VT hints: a gap that differs from the old file by one symbol, from a syndrome and a check."""

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, Ranges, rows
from dsync.base.errors import Malformed
from dsync.codes import bits, fingerprint, vt

CHECK_WIDTH = 32


def _widths(gaps: Ranges, symbol_bits: int) -> I64:
    syndromes = vt.syndrome_bits(spans.lengths(gaps) // symbol_bits, symbol_bits)
    return rows(syndromes, np.full(len(gaps), CHECK_WIDTH)).ravel()


def _checks(window: U8, gaps: Ranges, seed: int) -> I64:
    field = fingerprint.field(CHECK_WIDTH, seed)
    return fingerprint.fingerprints(field, window, gaps[:, 0], spans.lengths(gaps))


def encode(window: U8, gaps: Ranges, symbol_bits: int, seed: int) -> bytes:
    if not len(gaps):
        return b""
    values = rows(vt.syndromes(window, gaps, symbol_bits), _checks(window, gaps, seed))
    return bits.pack(values.ravel(), _widths(gaps, symbol_bits))


def recover(
    data: bytes, window: U8, gaps: Ranges, old: U8, copies: Ranges, symbol_bits: int, seed: int
) -> I64:
    """Fill each gap from its copy in `old`. Returns each edit's offset, negative if wrong."""
    widths = _widths(gaps, symbol_bits)
    if len(data) != -(-widths.sum() // 8):
        raise Malformed("its syndromes do not fit its gaps")
    syndromes, checks = bits.unpack(data, widths).reshape(-1, 2).T
    places = vt.recover(window, gaps, old, copies, np.ascontiguousarray(syndromes), symbol_bits)
    return np.where(_checks(window, gaps, seed) == checks, places * symbol_bits, -1)
