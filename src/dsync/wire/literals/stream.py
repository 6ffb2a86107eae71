"""Literals: the bits of a window that no piece supplies.

Bits at the ragged ends of gaps are stored. Whole bytes are stored too if they are noise. Otherwise
they go through the mixing model if the level allows the time, and through zstd if not. Both use
the known bytes around the gaps as context.
"""

from collections.abc import Callable
from typing import NamedTuple

from dsync.base import spans
from dsync.base.arrays import U8, Ranges, padded_copy
from dsync.base.errors import Malformed
from dsync.base.job import DEFAULT_LEVEL
from dsync.codes import bits
from dsync.wire.literals import compressed, modelled, surroundings
from dsync.wire.literals.mixing import FEWEST_CONTEXTS
from dsync.wire.literals.modelled import MOST_TRAINED_BYTES, Recipe
from dsync.wire.literals.surroundings import MOST_REACH, reach_for, within

# A header byte is a small number above a reach. In the first, 0 means zstd.
_REACHES = 32
_SHORTEST_SURE_BYTES = 4

# Fewer bytes than this cannot win back a header and what the model has yet to learn.
_FEWEST_BYTES = 8
# From this size on, literals that zstd cannot shrink are noise whatever surrounds them.
_TELLING_BYTES = 1 << 14
_FIRST_MODELLED_LEVEL = 3
# By level, the context that `encode_quickly` takes for each byte. It costs as much as the byte.
_QUICK_CONTEXTS = (0, 0, 0, 1, 4)
_MOST_CONTEXT_BYTES = 1 << 22


class _Effort(NamedTuple):
    """Both limits are those of the default level. Each level above it doubles them."""

    most_work: int
    most_trained_bytes: int
    contexts: int
    sure_bytes: int


# The more work there is, the lighter the model, so that a window takes about two seconds.
_EFFORTS = (
    _Effort(most_work=1 << 17, most_trained_bytes=1 << 19, contexts=7, sure_bytes=32),
    _Effort(most_work=3 << 17, most_trained_bytes=1 << 18, contexts=5, sure_bytes=16),
    _Effort(most_work=1 << 21, most_trained_bytes=1 << 18, contexts=3, sure_bytes=8),
)

LONG_WORK = 2 * _EFFORTS[-2].most_work
"""Half of this is still work for the lightest model."""
_MOST_MODELLED_RATIO = 0.95


def is_long_work(size_bytes: int, ratio: float, level: int, patience: float) -> bool:
    """Whether literals that zstd shrinks to this ratio would keep the model busy for long."""
    work = _work(size_bytes, int(ratio * size_bytes))
    return work >= LONG_WORK and ratio < _MOST_MODELLED_RATIO and _may_model(work, level, patience)


def encode_literals(
    window: U8, size_bits: int, gaps: Ranges, known: Ranges, level: int, patience: float = 1
) -> bytes:
    """`patience` scales the most work that the mixing model may take."""

    def pack(whole: Ranges, plain: U8) -> bytes | None:
        around = _known_bytes(known, gaps)
        return _pack(window, size_bits // 8, whole, around, plain, level, patience)

    return _encode(window, gaps, pack)


def encode_quickly(window: U8, size_bits: int, gaps: Ranges, known: Ranges, level: int) -> bytes:
    """With one run of zstd and no trials, at a level up to 4. Level 0 stores the bytes."""

    def pack(whole: Ranges, plain: U8) -> bytes | None:
        if not level:
            return None
        context_bytes = min(_QUICK_CONTEXTS[level] * len(plain), _MOST_CONTEXT_BYTES)
        reach = reach_for(whole, size_bits // 8, context_bytes)
        context = within(whole, _known_bytes(known, gaps), reach)
        return bytes([reach]) + compressed.encode_once(plain, window, context, level)

    return _encode(window, gaps, pack)


def _encode(window: U8, gaps: Ranges, pack: Callable[[Ranges, U8], bytes | None]) -> bytes:
    """`pack` takes the gaps' whole bytes, as ranges and as data."""
    whole, ragged = _split(gaps)
    ends = bits.gather(window, ragged)[: -(-spans.total(ragged) // 8)].tobytes()
    plain = surroundings.gather(window, whole)
    packed = pack(whole, plain) if len(plain) >= _FEWEST_BYTES else None
    return b"".join((ends, packed if packed and len(packed) < len(plain) else plain.data))


def decode_literals(data: bytes, window: U8, gaps: Ranges, known: Ranges) -> None:
    whole, ragged = _split(gaps)
    ends_bytes, size = -(-spans.total(ragged) // 8), spans.total(whole)
    body = memoryview(data)[ends_bytes:]
    if len(data) < ends_bytes or not (len(body) == size or 2 <= len(body) < size):
        raise Malformed("the literals do not fit their gaps")
    if len(body) == size:
        surroundings.scatter(window, whole, body)
    else:
        _unpack(bytes(body), window, whole, _known_bytes(known, gaps))
    bits.scatter(window, ragged, padded_copy(data[:ends_bytes]))


def _split(gaps: Ranges) -> tuple[Ranges, Ranges]:
    """The gaps' whole bytes, in bytes, and the rest of them, in bits."""
    whole = surroundings.whole_bytes(gaps)
    return whole, spans.subtract(gaps, 8 * whole) if (gaps & 7).any() else gaps[:0]


def _known_bytes(known: Ranges, gaps: Ranges) -> Ranges:
    return surroundings.whole_bytes(spans.subtract(known, gaps))


def _pack(
    window: U8, size_bytes: int, gaps: Ranges, known: Ranges, plain: U8, level: int, patience: float
) -> bytes | None:
    quick_bytes = compressed.quick_size(plain)
    if _is_noise(window[:size_bytes], gaps, plain, quick_bytes):
        return None
    recipe = _choose_recipe(size_bytes, gaps, quick_bytes, level, patience)
    if recipe and not compressed.is_memoryless(plain):
        sureness = (recipe.sure_bytes // _SHORTEST_SURE_BYTES).bit_length() - 1
        first = recipe.contexts * _REACHES + recipe.train_reach
        second = sureness * _REACHES + recipe.index_reach
        return bytes([first, second]) + modelled.encode(window, gaps, known, recipe)
    reach = reach_for(gaps, size_bytes, min(16 * len(plain) + (1 << 16), _MOST_CONTEXT_BYTES))
    return bytes([reach]) + compressed.encode(plain, window, within(gaps, known, reach), level)


def _unpack(body: bytes, window: U8, gaps: Ranges, known: Ranges) -> None:
    contexts, reach = divmod(body[0], _REACHES)
    sureness, index_reach = divmod(body[1], _REACHES)
    if not contexts and reach <= MOST_REACH:
        plain = compressed.decode(body[1:], spans.total(gaps), window, within(gaps, known, reach))
        surroundings.scatter(window, gaps, plain)
    elif contexts >= FEWEST_CONTEXTS and max(reach, index_reach) <= MOST_REACH:
        recipe = Recipe(reach, index_reach, contexts, _SHORTEST_SURE_BYTES << sureness)
        modelled.decode(body[2:], window, gaps, known, recipe)
    else:
        raise Malformed("the literals have an impossible header")


def _is_noise(data: U8, gaps: Ranges, plain: U8, quick_bytes: int) -> bool:
    """A few bytes never compress alone, so they are judged by the data around them."""
    if quick_bytes <= len(plain) - len(plain) // 256 or compressed.has_repeats(plain):
        return False
    start = max(int(gaps[len(gaps) // 2, 0]) - _TELLING_BYTES // 2, 0)
    nearby = data[start : start + _TELLING_BYTES]
    return len(plain) >= _TELLING_BYTES or compressed.quick_size(nearby) >= len(nearby)


def _work(size_bytes: int, quick_bytes: int) -> int:
    """The model's time follows the bytes that are hard to predict far more than the rest."""
    return quick_bytes + size_bytes // 8


def _may_model(work: int, level: int, patience: float) -> bool:
    most_work = (_EFFORTS[-1].most_work << level >> DEFAULT_LEVEL) * patience
    return level >= _FIRST_MODELLED_LEVEL and work <= most_work


def _choose_recipe(
    size_bytes: int, gaps: Ranges, quick_bytes: int, level: int, patience: float
) -> Recipe | None:
    """None if the model would take too long, or if zstd leaves next to nothing to gain."""

    def allowed(amount: int) -> int:
        return amount << level >> DEFAULT_LEVEL

    size = spans.total(gaps)
    work = _work(size, quick_bytes)
    if not _may_model(work, level, patience) or quick_bytes <= size // 1024:
        return None
    fitting = (
        effort for effort in _EFFORTS if work <= allowed(effort.most_work) * min(patience, 1)
    )
    effort = next(fitting, _EFFORTS[-1])
    # Training costs as much a byte as coding does, and indexing a hundredth of that.
    trained = allowed(min(128 * size, 8 * size + (1 << 16), effort.most_trained_bytes))
    indexed = allowed(min(128 * size + (1 << 18), 1 << 23))
    train_reach = reach_for(gaps, size_bytes, min(trained, MOST_TRAINED_BYTES))
    index_reach = reach_for(gaps, size_bytes, indexed)
    return Recipe(train_reach, index_reach, effort.contexts, effort.sure_bytes)
