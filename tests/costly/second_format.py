"""Attacks by what format 2 adds: its probes, sketches, turns and parity over words."""

import numpy as np
from costly.parts import (
    Attack,
    as_delta,
    as_handshake,
    as_signature,
    attack,
    narrow_description,
    strewn,
)

from benchmarks.generators import noise
from dsync.base import spans
from dsync.base.arrays import Ranges, padded_copy, rows
from dsync.codes import bits, words
from dsync.matching import probes
from dsync.protocol.seeds import answer_seed, request_seed
from dsync.wire import layout, limits
from dsync.wire.gaps import Treatment, encode_gaps, encode_treatments
from dsync.wire.pieces import encode_pieces

_FIRST, _SECOND = layout.Exchange(), layout.Exchange(pass_number=2)


def _probing(new: bytes, encoded: bytes) -> Attack:
    group = narrow_description(8 * len(new), len(new) // 4, width=32)
    return as_signature([group], new, encoded, version=2, passes=9)


@attack
def signature_of_nested_probes_that_hold_everywhere(size: int) -> Attack:
    """All runs but the longest do."""
    return _probing(bytes(size), (bytes(15) + b"\1") * _probe_count(size))


@attack
def signature_of_nested_probes_that_fail_at_the_wide_run(size: int) -> Attack:
    """Each is looked for at every bit, and many are then tried for a single edit."""
    head = layout.Exchange(version=2, old_size=size)
    widths = probes.placed(head, 16 * _probe_count(size), request_seed(head)).widths
    widths = np.c_[np.full(len(widths), probes.RAW_BITS), widths].ravel()
    return _probing(bytes(size), bits.pack((widths == probes.WIDE).astype(np.int64), widths))


@attack
def signature_of_nested_probes_that_hold_nowhere(size: int) -> Attack:
    return _probing(noise(size, 1), noise(16 * _probe_count(size), 2))


def _probe_count(size: int) -> int:
    """The limit for a whole window. Their cost does not shrink with the file."""
    return min(size >> 11, limits.MOST_PROBES)


@attack
def handshake_of_a_turn_for_many_gaps(size: int) -> Attack:
    """As many as the sender still describes."""
    gaps = encode_gaps(strewn(size // 64, 8 * size, 8 * 63 + 3))
    return as_handshake([layout.TurnRequest(size_bytes=size, gaps=gaps, searched_bytes=32)], size)


@attack
def handshake_of_a_turn_for_the_most_gaps(size: int) -> Attack:
    gaps = encode_gaps(strewn(size // 16, 8 * size, 99))
    request = layout.TurnRequest(size_bytes=size, gaps=gaps, searched_bytes=limits.MOST_BLOCK_BYTES)
    return as_handshake([request], size)


def _most_cells(size: int) -> int:
    return limits.WORD_CELLS[-1] * size // limits.WINDOW_BYTES


def _word_request(size: int, gaps: Ranges, parity: bytes) -> Attack:
    request = layout.WordRequest(
        size_bytes=size,
        symbol_bits=8,
        gaps=encode_gaps(gaps, gaps, 8),
        searched_bytes=4096,
        offered_bytes=size,
        words=parity,
    )
    return as_handshake([request], size)


def _wrong_words(size: int, gaps: Ranges, count: int) -> bytes:
    """The most parity, over the sender's file with so many words changed."""
    image = padded_copy(noise(size, 1))
    changed = np.random.default_rng(1).choice(size // 4, count, replace=False)
    image.view("<u4")[changed] ^= np.frombuffer(noise(4 * count, 2), "<u4")
    bits.clear(image, spans.complement(gaps, 8 * size))
    return words.encode(words.stretches(image, gaps), _most_cells(size), request_seed(_SECOND))


@attack
def handshake_of_the_most_wrong_words(size: int) -> Attack:
    """They all decode, and lie in as many gaps as are allowed."""
    gaps = strewn(size // 16, 8 * size, 8 * 15)
    return _word_request(size, gaps, _wrong_words(size, gaps, _most_cells(size) * 4 // 5))


@attack
def handshake_of_words_that_stay_unsure(size: int) -> Attack:
    """Just too many to decode, which leaves sure and unsure words in the shortest runs."""
    gaps = spans.span(0, 8 * size)
    return _word_request(size, gaps, _wrong_words(size, gaps, _most_cells(size) * 9 // 10))


@attack
def delta_of_a_sketch_over_many_gaps(size: int) -> Attack:
    """It is of the old file itself, so the receiver guesses every gap."""
    old, kept = noise(size, 1), strewn(size // 64, 8 * size, 32)
    gaps, image = spans.complement(kept, 8 * size), padded_copy(old)
    bits.clear(image, kept)
    window = layout.WordWindow(
        size_bytes=size,
        symbol_bits=8,
        pieces=encode_pieces(rows(kept[:, 0], kept[:, 0], spans.lengths(kept)), 0),
        treatments=encode_treatments(np.full(len(gaps), Treatment.DEFERRED)),
        searched_bytes=64,
        sketch=words.sketch(
            words.stretches(image, gaps), limits.SKETCH_BYTES[-1], answer_seed(_FIRST)
        ),
    )
    return as_delta([window], old)


@attack
def delta_of_the_most_unsketched_ranges(size: int) -> Attack:
    window = layout.WordWindow(
        size_bytes=size,
        symbol_bits=8,
        treatments=encode_treatments(np.array([Treatment.DEFERRED])),
        searched_bytes=limits.MOST_BLOCK_BYTES,
        unsketched=encode_gaps(strewn(size // 16, 8 * size, 8)),
        sketch=noise(limits.SKETCH_BYTES[-1], 2),
    )
    return as_delta([window], noise(size, 1))
