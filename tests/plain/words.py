"""Parity over words and sketches, by docs/internals/format-codes.md, and their use in format.md."""

from plain.basics import G, get_bits, put_bits
from plain.messages import records, step_seed
from plain.reader import list_of_ranges, rest
from plain.signature import modulus_for, remainder
from plain.streams import read_pieces, read_table
from plain_codes import draw, mix

Ranges = list[tuple[int, int]]


def covered_words(window: bytes, ranges: Ranges) -> dict[int, int]:
    image = bytearray(len(window) + 3)
    for start, end in ranges:
        put_bits(image, start, get_bits(window, start, end))
    indexes = {i for start, end in ranges for i in range(start // 32, (end + 31) // 32)}
    return {i: int.from_bytes(image[4 * i : 4 * i + 4], "little") for i in indexes}


def times(left: int, right: int, modulus: int) -> int:
    product = 0
    for k in range(32):
        product ^= (left << k) * (right >> k & 1)
    return remainder(product, modulus)


def parity(window: bytes, ranges: Ranges, cells: int, seed: int) -> bytes:
    key, modulus, size = mix(seed), modulus_for(32, seed), cells // 3
    factor, sums, tagged = key % 2**32 | 1, [0] * cells, [0] * cells
    for i, word in covered_words(window, ranges).items():
        t, x = (i + 1) * factor % 2**32, draw(key, i)
        product = times(word, t ^ t >> 16, modulus)
        for band in range(3):
            cell = band * size + ((x >> 21 * band) % 2**21 * size >> 21)
            sums[cell] ^= word
            tagged[cell] ^= product
    halves = (half for cell in zip(sums, tagged, strict=True) for half in cell)
    return b"".join(half.to_bytes(4, "little") for half in halves)


def sketch(window: bytes, ranges: Ranges, count: int, seed: int) -> bytes:
    key, counters = mix(seed ^ 1), [0] * count
    for i, word in covered_words(window, ranges).items():
        x = mix(key + (i * 2**32 + word) * G)
        counters[(x >> 32) * count >> 32] += -1 if x % 2 else 1
    return bytes(counter % 256 for counter in counters)


def check_sketch(delta: bytes, old: bytes, new: bytes) -> None:
    """For a first delta that is one WordWindow, and reopens nothing."""
    exchange, window, _ = records(delta, "D")
    pieces = read_pieces(window.pieces, 8 * len(new), 8 * len(old))
    copied = [(target, target + length) for target, _, length in pieces]
    sketched = rest(copied + list_of_ranges(window.unsketched, 8 * len(new)), 8 * len(new))
    assert sketched and window.sketch
    assert window.sketch == sketch(new, sketched, len(window.sketch), step_seed(2, exchange.seed))


def check_word_request(handshake: bytes, state: bytes, old: bytes) -> None:
    """For a file of one window. Only the state file says what is offered."""
    (exchange, request, _), (_, kept, _) = records(handshake, "H"), records(state, "T")
    offered = list_of_ranges(kept.offered, 8 * len(old))
    stream = b"".join(old[start // 8 : end // 8] for start, end in offered)
    assert request.offered_bytes == len(stream)
    window, guessed, end, opposite_end = bytearray(request.size_bytes), [], 0, 0
    for distance, length, step, surplus in read_table(request.gaps, 4, request.size_bytes):
        start, opposite = end + distance, opposite_end + step
        end, opposite_end = start + length, opposite + length + surplus
        if surplus == 0:
            window[start:end] = stream[opposite:opposite_end]
            guessed.append((8 * start, 8 * end))
    seed = step_seed(2 * exchange.pass_number - 1, exchange.seed)
    assert guessed and request.words == parity(window, guessed, len(request.words) // 8, seed)
