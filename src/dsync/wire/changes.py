"""Changed bytes inside pieces.

The pieces' bits are laid end to end as a line of bytes. A byte is a suspect if it closely follows a
change, or if its surroundings in the old file have lately come with one: the opcode before an
address, say, or the word that an update replaces. Each suspect gets a modelled flag. Any other
change is a surprise, and a table counts the bytes up to it.

Too many changes would take too long that way. Their whole line goes as literals instead.
"""

from typing import NamedTuple

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I32, I64, U8, Pieces, Ranges, no_rows, padded, rows
from dsync.base.errors import Malformed
from dsync.base.job import DEFAULT_LEVEL
from dsync.codes import bits
from dsync.kernels.jit import inline, kernel
from dsync.kernels.primitives import load_word, trailing_zeros
from dsync.wire import coder as coding
from dsync.wire.coder import DECODING, Coder, exhausted, widen
from dsync.wire.literals.compressed import entropy_bits
from dsync.wire.literals.stream import decode_literals, encode_literals
from dsync.wire.numbers import Model, bit_length, code_symbol, join, new_model
from dsync.wire.records import varint
from dsync.wire.tables import decode_table, encode_table

_WAKE_BYTES = 16
_MARGIN_BYTES = 8
_MOST_CREDIT = 1 << 16
_CREDIT_SLOTS = 1 << 17
_FLAG, _IN_RUN, _ALONE = range(3)
_CONTEXTS = 8
_LOW_SEVENS = 0x7F7F7F7F7F7F7F7F
_LOW_ONES = 0x0101010101010101
_AS_LITERALS = 0xFE
_NAME = "the stream of changes"

# Fewer changes than this teach too little about their surroundings to be worth a scan.
_FEWEST_FOR_CREDIT = 48
# From this many on, credit nearly always pays, and trying both ways would double the time.
_PLENTY = 1 << 15
_FIRST_CREDIT_LEVEL = 3
# Up to ten seconds' worth. Each level above the default doubles it.
_MOST_MODELLED = 1 << 20
_SAMPLED_CHANGES = 1 << 16


class _Scan(NamedTuple):
    before: U8
    after: U8
    """A decoder's starts as a copy of `before`. Both lines start after a margin of zeros."""
    end: int
    by_flips: int
    """Whether a change is spelt as new xor old, rather than new minus old."""
    credit: int
    """How many flags a change buys for its surroundings."""
    credits: I32
    skips: I64
    """For each surprise, how many unsuspected bytes have passed since the one before."""


def encode_changes(estimate: U8, window: U8, pieces: Pieces, level: int) -> bytes:
    """What turns the pieces in `estimate`, copied from the old file, into those in `window`."""
    before, after = _line_up(estimate, pieces), _line_up(window, pieces)
    changed = before != after
    count = int(np.count_nonzero(changed))
    if not count:
        return b""
    step = count // _SAMPLED_CHANGES | 1
    sample = step * np.flatnonzero(changed[::step])
    old, new = before[sample], after[sample]
    by_flips = entropy_bits(new ^ old) < entropy_bits(new - old)
    if count > _MOST_MODELLED << level >> DEFAULT_LEVEL:
        line, gap = after ^ before if by_flips else after - before, _whole_line(pieces)
        spelt = encode_literals(line, 8 * _end(pieces), gap, no_rows(2), level)
        return bytes([_AS_LITERALS | by_flips]) + spelt

    def attempt(trust: int) -> bytes:
        skips, surprises = np.empty(count, np.int64), 0

        def run(coder: Coder) -> None:
            nonlocal surprises
            scan = _new_scan(before, after, pieces, by_flips, trust, skips)
            surprises = _code_changes(coder, _new_model(count.bit_length()), scan)

        body = coding.encode(run, 4 * count)
        table = encode_table(skips[:surprises, None])
        header = bytes([count.bit_length() << 1 | by_flips, trust])
        return header + varint(len(table)) + table + body

    return min((attempt(trust) for trust in _trusts(count, level)), key=len)


def apply_changes(data: bytes, window: U8, pieces: Pieces) -> None:
    if not data:
        return
    apply = _apply_literals if data[0] >= _AS_LITERALS else _apply_modelled
    after = apply(data, _line_up(window, pieces), pieces)
    bits.copy_pieces(window, after, rows(pieces[:, 0], _places(pieces), pieces[:, 2]))


def _apply_literals(data: bytes, before: U8, pieces: Pieces) -> U8:
    line = np.zeros_like(before)
    decode_literals(data[1:], line, _whole_line(pieces), no_rows(2))
    return before ^ line if data[0] & 1 else before + line


def _apply_modelled(data: bytes, before: U8, pieces: Pieces) -> U8:
    table_bytes, rest = coding.split_prefix(data[2:], _NAME)
    scale, by_flips, trust = data[0] >> 1, data[0] & 1, data[1]
    size = _end(pieces) - _MARGIN_BYTES
    if scale > size.bit_length() or 1 << trust > 2 * _MOST_CREDIT or table_bytes > len(rest):
        raise Malformed(f"{_NAME} has an impossible header")
    skips = decode_table(rest[:table_bytes], 1, min(size, 1 << scale)).ravel()
    if ((skips < 0) | (skips >= size)).any():
        raise Malformed("a change lies outside the pieces")
    coder = coding.decoder(rest[table_bytes:])
    scan = _new_scan(before, before.copy(), pieces, by_flips, trust, skips)
    surprises = _code_changes(coder, _new_model(scale), scan)
    coding.confirm_end(coder, _NAME)
    if surprises < len(skips):
        raise Malformed("a change lies outside the pieces")
    return scan.after


def _trusts(count: int, level: int) -> list[int]:
    """The credits worth trying, as bit lengths. They allow about a million flags at level 5."""
    if count < _FEWEST_FOR_CREDIT or level < _FIRST_CREDIT_LEVEL:
        return [0]
    trust = min(max(((1 << 16 + level) // count).bit_length(), level), 13)
    return [trust] if count >= _PLENTY else [0, trust]


def _new_model(scale: int) -> Model:
    return new_model(_CONTEXTS, 4 << scale)


def _new_scan(
    before: U8, after: U8, pieces: Pieces, by_flips: int, trust: int, skips: I64
) -> _Scan:
    credits = np.zeros(_CREDIT_SLOTS, np.int32)
    return _Scan(before, after, _end(pieces), by_flips, 1 << trust >> 1, credits, skips)


def _places(pieces: Pieces) -> I64:
    return 8 * _MARGIN_BYTES + spans.offsets(pieces[:, 2])


def _end(pieces: Pieces) -> int:
    return _MARGIN_BYTES + (int(pieces[:, 2].sum()) + 7) // 8


def _whole_line(pieces: Pieces) -> Ranges:
    return spans.span(8 * _MARGIN_BYTES, 8 * _end(pieces))


def _line_up(window: U8, pieces: Pieces) -> U8:
    line = padded(_end(pieces))
    bits.copy_pieces(line, window, rows(_places(pieces), pieces[:, 0], pieces[:, 2]))
    return line


@kernel
def _code_changes(coder: Coder, model: Model, scan: _Scan) -> int:
    """Return how many surprises there were."""
    before, after, end, _, credit, credits, skips = scan
    at, surprises, skipped = _MARGIN_BYTES, 0, 0
    latest = opening = -_WAKE_BYTES
    stride = steps = 0
    while at < end and not exhausted(coder):
        suspect = at - latest <= _WAKE_BYTES or _has_credit(scan, at)
        if not suspect:
            if coder.state[DECODING]:
                clear = skips[surprises] - skipped if surprises < len(skips) else end
                run = _unsuspected(scan, at, min(at + clear, end), False)
            else:
                run = _unsuspected(scan, at, end, True)
            if run:
                at, skipped = at + run, skipped + run
                continue
            skips[surprises] = skipped
            surprises, skipped = surprises + 1, 0
        _describe(model.contexts, scan, at, at - latest, join(at - opening, stride), steps)
        left, right = _credit_slots(before, at)
        if suspect and not code_symbol(coder, model, _FLAG, widen(before[at] != after[at]), 1):
            credits[left], credits[right] = max(credits[left] - 1, 0), max(credits[right] - 1, 0)
        else:
            step = _code_value(coder, model, _IN_RUN if at == latest + 1 else _ALONE, scan, at)
            credits[left] = min(credits[left] + credit, _MOST_CREDIT)
            credits[right] = min(credits[right] + credit, _MOST_CREDIT)
            if at > latest + 1:
                stride, opening = at - opening, at
            latest, steps = at, (steps << 8 | step) & 0xFFFFFF
        at += 1
    return surprises


@inline
def _credit_slots(before: U8, at: int) -> tuple[int, int]:
    """One for the two bytes before a place, and one for the three from it on."""
    word = load_word(before, at - 2)
    return word & 0xFFFF, 1 << 16 | (word >> 16 ^ (word >> 32 & 255) * 40503) & 0xFFFF


@inline
def _has_credit(scan: _Scan, at: int) -> bool:
    left, right = _credit_slots(scan.before, at)
    return bool(scan.credits[left] | scan.credits[right])


@inline
def _unsuspected(scan: _Scan, start: int, end: int, stop_at_change: bool) -> int:
    """How many bytes from `start` can be passed over."""
    at = start
    if scan.credit:
        while at < end and scan.before[at] == scan.after[at] and not _has_credit(scan, at):
            at += 1
        return at - start
    while stop_at_change and at < end:
        differing = load_word(scan.before, at) ^ load_word(scan.after, at)
        if differing:
            return at + (trailing_zeros(differing) >> 3) - start
        at += 8
    return end - start


@inline
def _describe(contexts: I64, scan: _Scan, at: int, since: int, rhythm: int, steps: int) -> None:
    """`since` counts from the latest change, and `steps` holds the latest three differences."""
    around, past = load_word(scan.before, at - 2), load_word(scan.after, at - 8)
    flips = past ^ load_word(scan.before, at - 8)
    pattern = (flips | (flips & _LOW_SEVENS) + _LOW_SEVENS) >> 7 & _LOW_ONES
    near, carry = pattern >> 48, widen(past >> 56 & 255 < around >> 8 & 255)
    contexts[0] = join(pattern, bit_length(since))
    contexts[1] = join(around & 0xFFFFFF, near)
    contexts[2] = join(around >> 16 & 0xFFFFFF, near)
    contexts[3] = join(rhythm, near)
    contexts[4] = join(steps & 255 | carry << 8, min(since, 32))
    contexts[5] = join(steps, near)
    contexts[6] = join(past >> 48 & 0xFFFF, near)
    contexts[7] = join(steps & 255 | around >> 8 & 0xFF00, near)


@inline
def _code_value(coder: Coder, model: Model, field: int, scan: _Scan, at: int) -> int:
    """Code a changed byte, and return new minus old."""
    old, new = widen(scan.before[at]), widen(scan.after[at])
    spelt = code_symbol(coder, model, field, old ^ new if scan.by_flips else new - old & 255, 8)
    scan.after[at] = new = old ^ spelt if scan.by_flips else old + spelt & 255
    return new - old & 255
