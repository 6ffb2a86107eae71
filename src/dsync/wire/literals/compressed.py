"""Literals under zstd, which also serves as the quick judge of how compressible they are."""

import numpy as np
import zstandard
from zstandard import ZstdCompressionDict

from dsync.base import spans
from dsync.base.arrays import U8, Ranges
from dsync.base.errors import Malformed
from dsync.wire.literals import surroundings

_FORMAT = zstandard.FORMAT_ZSTD1_MAGICLESS
_WINDOW_BITS = 24
_LEVELS = (1, 3, 5, 7, 9, 12, 15, 17, 19)
# zstd ignores a shorter dictionary.
_FEWEST_CONTEXT_BYTES = 8
_CHUNK_BYTES = 1 << 20
# Below this size zstd finds every repeat without its long-distance search.
_NEAR_BYTES = 1 << 18
_SAMPLES = 8
_MARK = 0x5AC3
_MOST_MARKS = 1024


def encode(plain: U8, window: U8, context: Ranges, level: int) -> bytes:
    """The smaller of two frames: with near and far matches, and with hardly any."""
    matched = encode_once(plain, window, context, level, far=len(plain) > _NEAR_BYTES)
    return min(matched, _without_matches(plain), key=len)


def encode_once(plain: U8, window: U8, context: Ranges, level: int, *, far: bool = False) -> bytes:
    """`context` is in bytes. `far` adds the long-distance search."""
    context_bytes = spans.total(context)
    settings = zstandard.ZstdCompressionParameters.from_level(
        _LEVELS[level - 1],
        source_size=len(plain),
        dict_size=context_bytes,
        format=_FORMAT,
        window_log=min(max((len(plain) + context_bytes).bit_length(), 10), _WINDOW_BITS),
        enable_ldm=far,
        write_content_size=False,
    )
    dictionary = _dictionary(window, context)
    packer = zstandard.ZstdCompressor(dict_data=dictionary, compression_params=settings)
    return packer.compress(plain.data)


def _without_matches(plain: U8) -> bytes:
    """Hardly more than Huffman coding, which wins on DNA or hex, where matches are mere chance."""
    settings = zstandard.ZstdCompressionParameters(
        format=_FORMAT,
        window_log=17,
        hash_log=6,
        min_match=7,
        strategy=zstandard.STRATEGY_FAST,
        write_content_size=False,
    )
    return zstandard.ZstdCompressor(compression_params=settings).compress(plain.data)


def decode(frame: bytes, size_bytes: int, window: U8, context: Ranges) -> bytes:
    unpacker = zstandard.ZstdDecompressor(_dictionary(window, context), 1 << _WINDOW_BITS, _FORMAT)
    try:
        plain = unpacker.stream_reader(frame).read(size_bytes + 1)
    except zstandard.ZstdError:
        raise Malformed("the literals do not decompress") from None
    if len(plain) != size_bytes:
        raise Malformed("the literals do not fill their gaps")
    return plain


def _dictionary(window: U8, context: Ranges) -> ZstdCompressionDict | None:
    if spans.total(context) < _FEWEST_CONTEXT_BYTES:
        return None
    content = surroundings.gather(window, context).tobytes()
    return ZstdCompressionDict(content, zstandard.DICT_TYPE_RAWCONTENT)


def quick_size(data: U8) -> int:
    """What zstd's fastest level makes of the data. In chunks, it never leaves the cache."""
    packer = zstandard.ZstdCompressor(level=1)
    starts = range(0, len(data), _CHUNK_BYTES)
    return sum(len(packer.compress(data[at : at + _CHUNK_BYTES].data)) for at in starts)


def entropy_bits(data: U8) -> float:
    """What all the bytes take if each is coded by its frequency alone."""
    counts = np.bincount(data)
    counts = counts[counts > 0]
    return -float(counts @ np.log2(counts / len(data)))


def is_memoryless(data: U8) -> bool:
    """Whether this is much data of the kind where Huffman coding leaves nothing to model."""
    if len(data) < _CHUNK_BYTES:
        return False
    samples = (part[: _NEAR_BYTES // _SAMPLES] for part in np.array_split(data, _SAMPLES))
    return all(
        len(_without_matches(sample)) < 0.95 * len(zstandard.compress(sample.data, 3))
        for sample in samples
    )


def has_repeats(noise: U8) -> bool:
    """Whether noise repeats itself further apart than `quick_size` can see."""
    if len(noise) < _NEAR_BYTES:
        return False
    # Places marked by their content are the same in every copy, at any offset.
    count, samples = len(noise) // 2 - 4, []
    words = np.ndarray(len(noise) - 7, np.int64, noise.data, strides=(1,))
    for offset in (0, 1):
        pairs = np.frombuffer(noise.data, np.uint16, count, offset)
        samples += words[offset + 2 * np.flatnonzero(pairs == _MARK)[:_MOST_MARKS]].tolist()
    return len(set(samples)) < len(samples)
