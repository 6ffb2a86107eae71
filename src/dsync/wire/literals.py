"""Literals: the bits of a window that no piece supplies.

Bits at the ragged ends of gaps are stored. Whole bytes are stored too if they are noise. Otherwise
they go through the mixing model if the level allows the time, and through zstd if not. Both use
the known bytes around the gaps as context.
"""

import numpy as np
import zstandard

from dsync.base import bits, spans
from dsync.base.arrays import U8, Ranges, padded_copy
from dsync.base.errors import Malformed
from dsync.wire import modelled, surroundings
from dsync.wire.modelled import MOST_TRAINED_BYTES, Recipe
from dsync.wire.surroundings import MOST_REACH, reach_for

_ZSTD = 0
_REACH_BITS = 5
_REACH_MASK = (1 << _REACH_BITS) - 1
_ZSTD_FORMAT = zstandard.FORMAT_ZSTD1_MAGICLESS
_ZSTD_WINDOW_BITS = 24
_ZSTD_LEVELS = (1, 3, 5, 7, 9, 12, 15, 17, 19)

# Fewer bytes than this cannot win back a header and what the model has yet to learn.
_FEWEST_BYTES = 8
# From this size on, literals that zstd cannot shrink are noise whatever surrounds them.
_TELLING_BYTES = 1 << 14
_CHUNK_BYTES = 1 << 20
_MARK = 0x5AC3
_MOST_MARKS = 1024
_FIRST_MODELLED_LEVEL = 3
# At the default level: the most work, the contexts, the sure length, and the most training bytes.
# The first row takes up to half a second a window and the last up to two. Each level doubles both.
_EFFORTS = ((1 << 17, 7, 32, 1 << 19), (3 << 17, 5, 16, 1 << 18), (1 << 21, 3, 8, 1 << 18))


def encode_literals(window: U8, size_bits: int, gaps: Ranges, known: Ranges, level: int) -> bytes:
    whole, ragged = _split(gaps)
    ends = bits.gather(window, ragged)[: -(-spans.total(ragged) // 8)].tobytes()
    plain = surroundings.gather(window, whole)
    if len(plain) >= _FEWEST_BYTES:
        around = _known_bytes(known, gaps)
        packed = _pack(window, size_bits // 8, whole, around, plain, level)
        if packed and len(packed) < len(plain):
            return ends + packed
    return b"".join((ends, plain.data))


def decode_literals(data: bytes, window: U8, size_bits: int, gaps: Ranges, known: Ranges) -> None:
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
    window: U8, size_bytes: int, gaps: Ranges, known: Ranges, plain: U8, level: int
) -> bytes | None:
    def reach(budget_bytes: int) -> int:
        return reach_for(gaps, size_bytes, budget_bytes)

    size, quick_bytes = len(plain), _quick_size(plain)
    if quick_bytes > size - (size >> 8) and not _has_repeats(plain):
        if size >= _TELLING_BYTES:
            return None
        start = max(int(gaps[len(gaps) // 2, 0]) - _TELLING_BYTES // 2, 0)
        nearby = window[start : min(start + _TELLING_BYTES, size_bytes)]
        if _quick_size(nearby) >= len(nearby):
            return None
    # The model's time follows the bytes that are hard to predict far more than the rest.
    work = quick_bytes + size // 8
    for most_work, contexts, sure_bytes, most_trained in _EFFORTS:
        if (
            level >= _FIRST_MODELLED_LEVEL
            and work <= most_work << level >> 5
            and quick_bytes > size >> 10
        ):
            trained = min(128 * size, 8 * size + (1 << 16), most_trained) << level >> 5
            indexed = min(128 * size + (1 << 18), 1 << 23) << level >> 5
            recipe = Recipe(
                reach(min(trained, MOST_TRAINED_BYTES)), reach(indexed), contexts, sure_bytes
            )
            return _header(recipe) + modelled.encode(window, gaps, known, recipe)
    near = reach(min(16 * size + (1 << 16), 1 << 22))
    return bytes([near]) + _compress(plain, _dictionary(window, gaps, known, near), level)


def _header(recipe: Recipe) -> bytes:
    sureness = recipe.sure_bytes.bit_length() - 3
    return bytes(
        [
            recipe.contexts << _REACH_BITS | recipe.train_reach,
            sureness << _REACH_BITS | recipe.index_reach,
        ]
    )


def _unpack(body: bytes, window: U8, gaps: Ranges, known: Ranges) -> None:
    method, reach = body[0] >> _REACH_BITS, body[0] & _REACH_MASK
    if reach > MOST_REACH or (
        method != _ZSTD and (method < 2 or body[1] & _REACH_MASK > MOST_REACH)
    ):
        raise Malformed("the literals have an impossible header")
    if method == _ZSTD:
        plain = _decompress(body[1:], _dictionary(window, gaps, known, reach), spans.total(gaps))
        surroundings.scatter(window, gaps, plain)
    else:
        recipe = Recipe(reach, body[1] & _REACH_MASK, method, 4 << (body[1] >> _REACH_BITS))
        modelled.decode(body[2:], window, gaps, known, recipe)


def _quick_size(data: U8) -> int:
    """What zstd's fastest level makes of the data. In chunks, it never leaves the cache."""
    packer = zstandard.ZstdCompressor(level=1)
    starts = range(0, len(data), _CHUNK_BYTES)
    return sum(len(packer.compress(data[at : at + _CHUNK_BYTES].data)) for at in starts)


def _has_repeats(noise: U8) -> bool:
    """Whether noise repeats itself further apart than `_quick_size` can see."""
    if len(noise) < _CHUNK_BYTES // 4:
        return False
    # Places marked by their content are the same in every copy, at any offset.
    count, samples = len(noise) // 2 - 4, []
    words = np.ndarray(len(noise) - 7, np.int64, noise.data, strides=(1,))
    for offset in (0, 1):
        pairs = np.frombuffer(noise.data, np.uint16, count, offset)
        samples += words[offset + 2 * np.flatnonzero(pairs == _MARK)[:_MOST_MARKS]].tolist()
    return len(set(samples)) < len(samples)


def _dictionary(
    window: U8, gaps: Ranges, known: Ranges, reach: int
) -> zstandard.ZstdCompressionDict | None:
    context = surroundings.gather(window, surroundings.within(gaps, known, reach))
    if len(context) < _FEWEST_BYTES:
        return None
    return zstandard.ZstdCompressionDict(context.tobytes(), zstandard.DICT_TYPE_RAWCONTENT)


def _compress(plain: U8, context: zstandard.ZstdCompressionDict | None, level: int) -> bytes:
    context_bytes = len(context) if context else 0
    settings = zstandard.ZstdCompressionParameters.from_level(
        _ZSTD_LEVELS[level - 1],
        source_size=len(plain),
        dict_size=context_bytes,
        format=_ZSTD_FORMAT,
        window_log=min(max((len(plain) + context_bytes).bit_length(), 10), _ZSTD_WINDOW_BITS),
        enable_ldm=len(plain) > _CHUNK_BYTES // 4,
        write_content_size=False,
    )
    return zstandard.ZstdCompressor(dict_data=context, compression_params=settings).compress(
        plain.data
    )


def _decompress(frame: bytes, context: zstandard.ZstdCompressionDict | None, size: int) -> bytes:
    unpacker = zstandard.ZstdDecompressor(context, 1 << _ZSTD_WINDOW_BITS, _ZSTD_FORMAT)
    try:
        plain = unpacker.stream_reader(frame).read(size + 1)
    except zstandard.ZstdError:
        raise Malformed("the literals do not decompress") from None
    if len(plain) != size:
        raise Malformed("the literals do not fill their gaps")
    return plain
