"""Windows as the receiver keeps them between passes: pieces of the old file, and the rest."""

import numpy as np
import zstandard

from dsync.base import spans
from dsync.base.arrays import U8, Pieces, Ranges, padded
from dsync.base.errors import Malformed
from dsync.base.job import Source
from dsync.codes import bits
from dsync.protocol.fetch import fetch_into
from dsync.protocol.planning.treatments import worthwhile
from dsync.protocol.receiver.estimate import Estimate, Finished
from dsync.protocol.receiver.haystacks import MOST_FACING_BITS
from dsync.protocol.windows import window_check
from dsync.wire.gaps import decode_gaps, encode_gaps
from dsync.wire.layout import FinishedState, OpenState
from dsync.wire.limits import MOST_PASS_NUMBER
from dsync.wire.pieces import decode_pieces, encode_pieces


def keep_finished(finished: Finished, old: Source) -> FinishedState:
    window, size_bytes, pieces = finished
    encoded, residue = _split(window, size_bytes, pieces, old)
    check = window_check(window, size_bytes)
    return FinishedState(size_bytes=size_bytes, check=check, pieces=encoded, residue=residue)


def load_finished(record: FinishedState, old: Source) -> Finished:
    pieces = _pieces(record, old)
    window = _join(record, pieces, old)
    if window_check(window, record.size_bytes) != record.check:
        raise Malformed("a window does not match its check")
    return Finished(window, record.size_bytes, pieces)


def keep_open(estimate: Estimate, old: Source) -> OpenState:
    where = estimate.window, estimate.size_bytes, estimate.pieces
    pieces, residue = _split(*where, old) if estimate.is_altered else _beside(*where, estimate.gaps)
    return OpenState(
        size_bytes=estimate.size_bytes,
        failures=min(estimate.failures, MOST_PASS_NUMBER),
        guide=estimate.guide,
        pieces=pieces,
        residue=residue,
        gaps=encode_gaps(estimate.gaps),
        offered=encode_gaps(estimate.offered),
    )


def load_open(record: OpenState, old: Source, window: U8 | None = None) -> Estimate:
    """If the `window` is still at hand, the old file is not read."""
    pieces = _pieces(record, old)
    if window is None:
        window = _join(record, pieces, old)
    offered, _ = decode_gaps(record.offered, 8 * old.size)
    if spans.total(offered) > MOST_FACING_BITS:
        raise Malformed("it offers more of the old file than the limit")
    return Estimate(
        size_bytes=record.size_bytes,
        window=window,
        gaps=decode_gaps(record.gaps, 8 * record.size_bytes)[0],
        offered=offered,
        pieces=pieces,
        guide=record.guide,
        is_altered=bool(record.residue),
        failures=record.failures,
    )


def _split(window: U8, size_bytes: int, pieces: Pieces, old: Source) -> tuple[bytes, bytes]:
    pieces, residue = worthwhile(pieces), padded(size_bytes)
    fetch_into(residue, old, pieces)
    residue[:size_bytes] ^= window[:size_bytes]
    return encode_pieces(pieces, 0), _packed(residue, size_bytes)


def _beside(window: U8, size_bytes: int, pieces: Pieces, gaps: Ranges) -> tuple[bytes, bytes]:
    """Like `_split`, but without a read, for a window whose pieces are as in the old file."""
    pieces = worthwhile(pieces)
    rest = spans.complement(spans.union(spans.targets(pieces), gaps), 8 * size_bytes)
    if not len(rest):
        return encode_pieces(pieces, 0), b""
    bits.copy_ranges(residue := padded(size_bytes), window, rest)
    return encode_pieces(pieces, 0), _packed(residue, size_bytes)


def _packed(residue: U8, size_bytes: int) -> bytes:
    return zstandard.compress(residue[:size_bytes].data, 1) if residue.any() else b""


def _pieces(record: FinishedState | OpenState, old: Source) -> Pieces:
    return decode_pieces(record.pieces, 8 * record.size_bytes, 8 * old.size)


def _join(record: FinishedState | OpenState, pieces: Pieces, old: Source) -> U8:
    window = padded(size := record.size_bytes)
    fetch_into(window, old, pieces)
    if record.residue:
        try:
            residue = zstandard.ZstdDecompressor().stream_reader(record.residue).read(size + 1)
        except zstandard.ZstdError:
            residue = b""
        if len(residue) != size:
            raise Malformed("a window's residue does not decompress to its size")
        window[:size] ^= np.frombuffer(residue, np.uint8)
    return window
