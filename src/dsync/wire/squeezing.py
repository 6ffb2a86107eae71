"""Lists of names under deflate, which any command can read without loading more."""

import zlib

from dsync.base.errors import Malformed

_AS_IT_IS, _DEFLATED = b"\0", b"\1"
_QUICK_BYTES = 1 << 20


def squeezed(data: bytes) -> bytes:
    packed = zlib.compress(data, 9 if len(data) < _QUICK_BYTES else 4, -zlib.MAX_WBITS)
    return _DEFLATED + packed if len(packed) < len(data) else _AS_IT_IS + data


def unsqueezed(data: bytes, most_bytes: int) -> bytes:
    if data[:1] == _AS_IT_IS and len(data) <= most_bytes + 1:
        return data[1:]
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    try:
        plain = inflater.decompress(data[1:], most_bytes) if data[:1] == _DEFLATED else b""
    except zlib.error:
        plain = b""
    if not inflater.eof or inflater.unused_data:
        raise Malformed("a compressed list is unsound, or over the limit in size")
    return plain
