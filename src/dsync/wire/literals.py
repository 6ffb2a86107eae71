"""Literals: the bits of a window that no piece supplies."""

import zstandard

from dsync.base import bits, spans
from dsync.base.arrays import U8, Ranges, padded_copy
from dsync.base.errors import Malformed

_STORED, _ZSTD = range(2)


def encode_literals(window: U8, size_bits: int, gaps: Ranges, known: Ranges, level: int) -> bytes:
    size = (spans.total(gaps) + 7) // 8
    if not size:
        return b""
    plain = bits.gather(window, gaps)[:size].tobytes()
    sample = plain[:: 1 + size // 65536] if size > 1 << 20 else plain
    if len(zstandard.compress(sample, 1)) >= len(sample):
        return bytes([_STORED]) + plain
    packer = zstandard.ZstdCompressor(level=2 * level, dict_data=_context(window, gaps, known))
    return bytes([_ZSTD]) + packer.compress(plain)


def decode_literals(data: bytes, window: U8, size_bits: int, gaps: Ranges, known: Ranges) -> None:
    size, plain = (spans.total(gaps) + 7) // 8, data[1:]
    if data[:1] == bytes([_ZSTD]):
        try:
            unpacker = zstandard.ZstdDecompressor(dict_data=_context(window, gaps, known))
            plain = unpacker.stream_reader(plain).read(size + 1)
        except zstandard.ZstdError:
            raise Malformed("the literals do not decompress") from None
    if len(plain) != size:
        raise Malformed("the literals do not fill their gaps")
    bits.scatter(window, gaps, padded_copy(plain))


def _context(window: U8, gaps: Ranges, known: Ranges) -> zstandard.ZstdCompressionDict:
    near = spans.intersect(known, spans.union(gaps + [-(1 << 15), 1 << 15]))
    near = spans.union((near + [7, 0]) & -8)
    text = bits.gather(window, near).tobytes()
    return zstandard.ZstdCompressionDict(text, dict_type=zstandard.DICT_TYPE_RAWCONTENT)
