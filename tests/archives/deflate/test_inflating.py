"""`inflate` accepts what zlib accepts, and stops where it is told to."""

import zlib
from random import Random

import pytest
from deflate_support import by_zlib, inflated, mixed_text, odd_stream
from plain.deflate_blocks import ORDER, Bits, Header, symbols_of, write_header, write_tokens

from dsync.archives.deflate.inflating import inflate
from dsync.base.job import Memory


@pytest.mark.parametrize("level", [0, 1, 9])
def test_a_long_stream_between_other_bytes_comes_in_bounded_pieces(level):
    text = mixed_text(1 << 20) + bytes(2 << 20)
    stream, pieces = by_zlib(text, level), []
    source = Memory(b"before" + stream + b"after")
    found = inflate(source, 6, source.size, lambda piece: pieces.append(bytes(piece)), len(text))
    assert found == (len(stream), len(text))
    assert b"".join(pieces) == text
    assert max(map(len, pieces)) < 1 << 20


@pytest.mark.parametrize("seed", range(8))
def test_a_stream_that_is_cut_short_is_refused(seed):
    stream, text = odd_stream(Random(seed), [20, 0, 20])
    assert inflated(stream) == (len(stream), text)
    source = Memory(stream)
    assert not any(inflate(source, 0, end, len, 1 << 30) for end in range(len(stream)))


@pytest.mark.parametrize("level", [0, 6])
def test_it_stops_at_the_most_bytes(level):
    stream, written = by_zlib(bytes(1 << 20), level), bytearray()
    assert inflated(stream, 1 << 20) is not None
    assert inflated(stream, (1 << 20) - 1) is None
    assert inflate(Memory(stream), 0, len(stream), written.extend, 1000) is None
    assert len(written) <= 1000


def fixed_block(*symbols):
    out = Bits()
    out.put(3, 3)
    write_tokens(out, list(symbols), Header.FIXED_LENGTHS, ends=True)
    return bytes(out.data) + bytes([out.held])


def dynamic_header(literals, distances, first_runs=()):
    """A final block with these code lengths, and zeros for its data."""
    out, lengths = Bits(), [0] * 257 + distances
    for symbol, bits in literals.items():
        lengths[symbol] = bits
    out.put(5, 3)
    run_lengths = [2 * (symbol in (0, 1, 2, 16)) for symbol in ORDER]
    runs = [*first_runs, *((bits, 1) for bits in lengths[3 * len(first_runs) :])]
    write_header(out, 257, len(distances), run_lengths, runs)
    return bytes(out.data) + bytes([out.held, 0, 0])


A = (97, 0, 0)
CASES = {
    "a match from the start": (True, fixed_block(A, *symbols_of((3, 1), 0, False))),
    "a match from before it": (False, fixed_block(A, *symbols_of((3, 2), 0, False))),
    "length symbol 286": (False, fixed_block(A, (286, 0, 0), (288, 0, 0))),
    "distance symbol 30": (False, fixed_block(A, (257, 0, 0), (318, 0, 0))),
    "kind 3": (False, b"\x07\0\0\0"),
    "a wrong complement": (False, b"\x01\x01\x00\xff\xffa"),
    "one code and no distances": (True, dynamic_header({256: 1}, [0])),
    "one code of two bits": (False, dynamic_header({256: 2}, [0])),
    "one distance": (True, dynamic_header({256: 1}, [1])),
    "incomplete distances": (False, dynamic_header({256: 1}, [1, 2])),
    "too many codes": (False, dynamic_header({0: 1, 1: 1, 256: 1}, [0])),
    "no end of block": (False, dynamic_header({0: 1, 1: 1}, [0])),
    "a repeat of nothing": (False, dynamic_header({256: 1}, [0], [(16, 3)])),
}


@pytest.mark.parametrize(("is_valid", "stream"), CASES.values(), ids=CASES)
def test_the_rules_of_validity_are_those_of_zlib(is_valid, stream):
    assert (inflated(stream) is not None) == is_valid
    if is_valid:
        assert zlib.decompress(stream, -15) == inflated(stream)[1]
    else:
        with pytest.raises(zlib.error):
            zlib.decompress(stream, -15)
