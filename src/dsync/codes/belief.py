"""The paper's LDPC module: a syndrome that corrects wrong bits by belief propagation.

Every bit lies in a few checks that are drawn from the seed. That is the paper's random permutation
and its code in one step, so a run of wrong bits costs what as many scattered ones do. The bits are
dealt out to several independent parts, each small enough for its checks to stay in the cache.

The decoder is the sum-product algorithm, one bit at a time, in Gallager's logarithmic form: a
check holds the sum of -ln tanh(|m| / 2) over its messages m, with their signs added in its top bit.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsync.base.arrays import I64, I64_2D, U8
from dsync.codes.bits import GOLDEN, mix, read_bits
from dsync.codes.sparse import draw
from dsync.kernels.jit import kernel, routine
from dsync.kernels.primitives import leading_zeros, shift_right

ERASED = 0
CERTAIN = 127
"""The ends of the scale of trust in a bit. A certain bit is never changed."""

FEWEST_BYTES = 16
_STEPS_PER_NAT = 6
_PART_BITS = 1 << 22
_PART_CHECKS = 1 << 16
# A heavy bit is soon certain and then helps its many neighbours, which saves a tenth of the checks.
_HEAVY, _HEAVY_PERIOD = 16, 8
_LIGHT_WEIGHTS = range(4, 9)
# A wrong bit that shares all its checks with another cannot be told from it. The weight grows
# until that befalls fewer than one part in this many, even with as many wrong bits as checks.
_TWIN_ODDS = 1 << 13
_MOST_SWEEPS = 120
_PATIENCE_SWEEPS = 20
# A bit whose belief exceeds its prior by this much is updated only in every fourth sweep.
_SETTLED = 24
_SIGN = -(1 << 63)
_SCALE_BITS = 36


class _Part(NamedTuple):
    key: int
    number: int
    parts: int
    size_bits: int
    """Of the whole window."""
    checks: int
    weight: int
    """The checks that a light bit lies in."""
    stagger: int
    """Moves the heavy bit about in each period, or is 0. Otherwise errors at a regular step can
    all fall on light bits, and take a seventh more checks."""


class _Beliefs(NamedTuple):
    messages: NDArray[np.int8]
    """From each bit to each of its checks. Positive says that the bit is right."""
    sums: I64
    unmet: U8
    totals: NDArray[np.int8]
    """The belief in each of the part's bits. Negative says that it is wrong."""
    doubt: I64
    """A message's term in a sum, by its low byte."""
    strength: I64
    """The inverse, by a sum's exponent and its first four bits after the leading one."""


def trust(error_rate: float) -> int:
    """The trust that a bit deserves which is wrong this often."""
    odds = (1 - error_rate) / max(error_rate, 1e-9)
    return min(round(_STEPS_PER_NAT * math.log(max(odds, 1))), CERTAIN - 1)


def entropy(rate: float) -> float:
    """Of a bit that is 1 this often, in bits."""
    return -sum(share * math.log2(share) for share in (rate, 1 - rate) if share > 0)


def syndrome_bytes(size_bits: int, wrong_bits: float, erased_bits: float) -> int:
    """A size that corrects up to so many bits at unknown places and so many at known ones."""
    trusted_bits = max(size_bits - erased_bits, 1)
    unknown = trusted_bits * entropy(min(wrong_bits / trusted_bits, 0.5))
    # The share of a part varies by its square root, and a wrong bit is worth many checks.
    lump = max(unknown / max(wrong_bits, 1), 1)
    checks = unknown + erased_bits
    for _ in range(3):
        part = _parts(size_bits, max(int(checks) // 8, FEWEST_BYTES), 0)[0]
        heavier = part.weight - _LIGHT_WEIGHTS[0]
        # The decoder's thresholds, as measured.
        checks = (1.32 + 0.14 * heavier) * unknown + (1.38 + 0.17 * heavier) * erased_bits
        spread = 4 * math.sqrt(checks) + 3 * math.sqrt(unknown * lump * (1 - 1 / part.parts))
        checks += spread * math.sqrt(part.parts) + 64 * part.parts
    return max(math.ceil(checks / 8), FEWEST_BYTES)


def encode(
    window: U8, size_bits: int, size_bytes: int, seed: int, staggered: bool = False
) -> bytes:
    """The syndrome of a window, in at least FEWEST_BYTES."""
    checks = np.zeros(8 * size_bytes, np.uint8)
    for part in _parts(size_bits, size_bytes, seed, staggered):
        _add_checks(_checks_of(part, checks), window, part)
    return np.packbits(checks).tobytes()


def decode(window: U8, trusts: U8, syndrome: bytes, seed: int, staggered: bool = False) -> bool:
    """Change bits until they have the syndrome. `trusts` has an entry for each bit.

    False means that this failed. Parts that were corrected before then stay so.
    """
    checks = np.unpackbits(np.frombuffer(syndrome, np.uint8))
    parts = _parts(len(trusts), len(syndrome), seed, staggered)
    return all(_decode_part(window, trusts, _checks_of(part, checks), part) for part in parts)


def _parts(size_bits: int, size_bytes: int, seed: int, staggered: bool = False) -> list[_Part]:
    parts = 1
    while size_bits > parts * _PART_BITS or 8 * size_bytes > parts * _PART_CHECKS:
        parts *= 2
    checks = 8 * size_bytes // parts
    twins = _TWIN_ODDS * checks * (size_bits // parts)
    enough = (weight for weight in _LIGHT_WEIGHTS if (checks // weight) ** weight >= twins)
    weight = next(enough, _LIGHT_WEIGHTS[-1])
    stagger = GOLDEN if staggered else 0
    return [_Part(seed, index, parts, size_bits, checks, weight, stagger) for index in range(parts)]


def _checks_of(part: _Part, checks: U8) -> U8:
    return checks[part.number * part.checks : (part.number + 1) * part.checks]


def _decode_part(window: U8, trusts: U8, checks: U8, part: _Part) -> bool:
    unmet = checks.copy()
    _add_checks(unmet, window, part)
    if not unmet.any():
        return True
    totals = np.zeros(-(-part.size_bits // part.parts), np.int8)
    heavy_bits = len(totals) // _HEAVY_PERIOD + 1
    messages = np.zeros(len(totals) * part.weight + heavy_bits * (_HEAVY - part.weight), np.int8)
    beliefs = _Beliefs(messages, unmet.astype(np.int64) << 63, unmet, totals, *_tables())
    _start(beliefs, trusts, part)
    fewest, best_sweep, work = len(unmet), 0, np.empty((_HEAVY, 3), np.int64)
    for sweep in range(_MOST_SWEEPS):
        _sweep(beliefs, trusts, part, _SETTLED if sweep % 4 else CERTAIN, work)
        count = int(np.count_nonzero(unmet))
        if not count:
            _correct(window, totals, part)
            return True
        if count < fewest:
            fewest, best_sweep = count, sweep
        if sweep > best_sweep + _PATIENCE_SWEEPS:
            break
    return False


@cache
def _tables() -> tuple[I64, I64]:
    """Gallager's function is its own inverse, so both tables sample it."""
    messages = np.arange(256).astype(np.int8).astype(np.int64)
    sizes = np.maximum(np.abs(messages), 0.05) / _STEPS_PER_NAT
    doubt = np.ldexp(-np.log(np.tanh(sizes / 2)), _SCALE_BITS).astype(np.int64)
    index = np.arange(64 * 16)
    sums = np.ldexp(1 + (index % 16 + 0.5) / 16, index // 16 - _SCALE_BITS)
    strength = np.rint(-np.log(np.tanh(sums / 2)) * _STEPS_PER_NAT).astype(np.int64)
    return doubt | messages & _SIGN, np.minimum(strength, CERTAIN)


@routine
def _member(part: _Part, group: int) -> tuple[int, int]:
    """The part's bit in a group of `parts` bits, and the word that picks its checks."""
    word = draw(mix(part.key), group)
    return group * part.parts + (word + part.number & part.parts - 1), word


@routine
def _bands(part: _Part, group: int) -> tuple[int, int]:
    """A bit has one check in each of so many bands, of so many checks each."""
    if (group ^ shift_right((group >> 3) * part.stagger, 61)) & _HEAVY_PERIOD - 1:
        return part.weight, part.checks // part.weight
    return _HEAVY, part.checks // _HEAVY


@routine
def _check(band: int, word: int, edge: int) -> int:
    # The mask changes nothing, but tells the compiler that the index is not negative.
    return edge * band + (shift_right(word, 32) * band >> 32) & _PART_CHECKS - 1


@kernel
def _add_checks(checks: U8, window: U8, part: _Part) -> None:
    for group in range((part.size_bits + part.parts - 1) // part.parts):
        at, word = _member(part, group)
        weight, band = _bands(part, group)
        if at < part.size_bits:
            bit = read_bits(window, at, 1)
            for edge in range(weight):
                checks[_check(band, word, edge)] ^= bit
                word *= GOLDEN


@kernel
def _start(beliefs: _Beliefs, trusts: U8, part: _Part) -> None:
    slot = 0
    for group in range(len(beliefs.totals)):
        at, word = _member(part, group)
        weight, band = _bands(part, group)
        if at < part.size_bits and trusts[at] != CERTAIN:
            prior = np.int64(trusts[at])
            term = beliefs.doubt[prior & 255]
            for edge in range(weight):
                beliefs.messages[slot + edge] = prior
                beliefs.sums[_check(band, word, edge)] += term
                word *= GOLDEN
            slot += weight


@routine
def _clamp(belief: int) -> int:
    return max(min(belief, CERTAIN), -CERTAIN)


@routine
def _advice(beliefs: _Beliefs, others: int) -> int:
    """A check's message to a bit, from the sum of the other bits' terms."""
    size = others & ~_SIGN | 1
    zeros = leading_zeros(size)
    strength = int(beliefs.strength[(63 - zeros) << 4 | shift_right(size << zeros, 59) & 15])
    return (strength ^ others >> 63) - (others >> 63)


@kernel
def _sweep(beliefs: _Beliefs, trusts: U8, part: _Part, settled: int, work: I64_2D) -> None:
    messages, sums, doubt = beliefs.messages, beliefs.sums, beliefs.doubt
    slot = 0
    for group in range(len(beliefs.totals)):
        at, word = _member(part, group)
        weight, band = _bands(part, group)
        if at >= part.size_bits or trusts[at] == CERTAIN:
            continue
        total, own = np.int64(trusts[at]), messages[slot:]
        slot += weight
        if beliefs.totals[group] >= min(total + settled, CERTAIN):
            continue
        for edge in range(weight):
            check = _check(band, word, edge)
            others = sums[check] - doubt[own[edge] & 255]
            advice = _advice(beliefs, others)
            work[edge, 0], work[edge, 1], work[edge, 2] = check, others, advice
            total += advice
            word *= GOLDEN
        for edge in range(weight):
            message = _clamp(total - work[edge, 2])
            own[edge] = message
            sums[work[edge, 0] & _PART_CHECKS - 1] = work[edge, 1] + doubt[message & 255]
        if total ^ beliefs.totals[group] < 0:
            for edge in range(weight):
                beliefs.unmet[work[edge, 0]] ^= 1
        beliefs.totals[group] = _clamp(int(total))


@kernel
def _correct(window: U8, totals: NDArray[np.int8], part: _Part) -> None:
    for group in range(len(totals)):
        if totals[group] < 0:
            at = _member(part, group)[0]
            window[at >> 3] ^= 128 >> (at & 7)
