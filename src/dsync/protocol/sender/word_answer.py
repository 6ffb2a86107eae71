"""The sender's part in parity over words: it sketches gaps, and learns the words that differ."""

from typing import NamedTuple

from dsync.base import spans
from dsync.base.arrays import U8, Pieces, Ranges, padded
from dsync.base.forks import loading
from dsync.codes import bits, words
from dsync.protocol.planning.treatments import worthwhile
from dsync.protocol.seeds import answer_seed, request_seed
from dsync.wire import limits
from dsync.wire.layout import Exchange, WordRequest


class Corrected(NamedTuple):
    pieces: Pieces
    """From the window to the offered stream."""
    changes: bytes


def sketch(window: U8, size_bytes: int, ranges: Ranges, counters: int, head: Exchange) -> bytes:
    covered = words.stretches(_only(window, size_bytes, ranges), ranges)
    return words.sketch(covered, counters, answer_seed(head))


def correct(
    window: U8, request: WordRequest, guessed: Pieces, wrong: Ranges, head: Exchange, level: int
) -> Corrected:
    """The receiver clears what is `wrong` before it applies the changes, so that is left out."""
    with loading:
        from dsync.wire.changes import encode_changes

    parity = request.words
    covered = spans.targets(guessed)
    theirs = _only(window, request.size_bytes, covered)
    unsure = words.correct(words.stretches(theirs, covered), parity, request_seed(head))
    if head.passes_left and len(unsure) > len(parity) // limits.WORD_CELL_BYTES:
        # Blocks will do better than so many pieces.
        return Corrected(guessed[:0], b"")
    pieces = worthwhile(spans.clip(guessed, spans.subtract(covered, spans.union(unsure, wrong))))
    return Corrected(pieces, encode_changes(theirs, window, pieces, level))


def _only(window: U8, size_bytes: int, ranges: Ranges) -> U8:
    image = padded(size_bytes)
    bits.copy_ranges(image, window, ranges)
    return image
