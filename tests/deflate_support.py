"""Texts, a writer of odd but valid deflate streams, and the codec on bytes."""

import zlib
from functools import cache
from random import Random

from plain import deflate_blocks as blocks

from dsync.archives.deflate.deflating import deflate
from dsync.archives.deflate.describing import describe
from dsync.archives.deflate.inflating import inflate
from dsync.base.errors import Malformed
from dsync.base.job import Memory


@cache
def mixed_text(size: int, seed: int = 0) -> bytes:
    """Words, repeats, runs, two-letter stretches and noise, which tell encoders' levels apart.

    Golden recipes rest on it, so it uses only `random`, whose sequence Python keeps stable.
    """
    chance = Random(seed).random

    def letters(count: int, first: int, kinds: int) -> bytes:
        return bytes(first + int(kinds * chance()) for _ in range(count))

    words, text = [letters(1 + k % 7, 97, 26) + b" " for k in range(300)], bytearray()
    while len(text) < size:
        kind, count = int(12 * chance()), int(400 ** chance())
        if kind < 6:
            text += b"".join(words[int(300 ** chance()) - 1] for _ in range(count // 2))
        elif kind < 9:
            text += text[-1 - int(min(len(text), 40_000) * chance()) :][:count]
        elif kind == 9:
            text += letters(1, 0, 3) * count
        else:
            text += letters(count, 0, 256) if kind == 10 else letters(2 * count, 48, 2)
    return bytes(text[:size])


def by_zlib(text: bytes, level=6, window_bits=15, memory=8, strategy=0, flushes=()) -> bytes:
    """`flushes` are pairs of a place and a mode, in order."""
    encoder, stream, start = zlib.compressobj(level, 8, -window_bits, memory, strategy), b"", 0
    for end, mode in (*flushes, (len(text), zlib.Z_FINISH)):
        stream += encoder.compress(text[start:end]) + encoder.flush(mode)
        start = end
    return stream


def unwrapped(member: bytes) -> bytes:
    """The stream in a gzip member that has no name."""
    assert member[:4] == b"\x1f\x8b\x08\x00"
    return member[10:-8]


def inflated(stream: bytes, most_bytes: int = 1 << 40) -> tuple[int, bytes] | None:
    """How many bytes the stream takes, and its text."""
    text = bytearray()
    if (found := inflate(Memory(stream), 0, len(stream), text.extend, most_bytes)) is None:
        return None
    assert found.plain_bytes == len(text)
    return found.packed_bytes, bytes(text)


def described(stream: bytes, text: bytes, hint: int = 0) -> tuple[bytes, int]:
    recipe = bytearray()
    hint = describe(Memory(stream), 0, len(stream), Memory(text), 0, len(text), recipe.extend, hint)
    return bytes(recipe), hint


def deflated(recipe: bytes, text: bytes, most_bytes: int = 1 << 40) -> bytes:
    stream = bytearray()

    def write(data: bytes | memoryview) -> None:
        stream.extend(data)
        if len(stream) > most_bytes:
            raise Malformed("the stream is too long")

    deflate(Memory(recipe), 0, len(recipe), Memory(text), 0, len(text), write)
    return bytes(stream)


def checked_recipe(stream: bytes, text: bytes, hint: int = 0) -> bytes:
    recipe, _ = described(stream, text, hint)
    assert deflated(recipe, text) == stream
    return recipe


def odd_stream(random: Random, block_tokens: list[int]) -> tuple[bytes, bytes]:
    """A valid stream in which every choice is random, and its text."""
    out, text = blocks.Bits(), bytearray()
    for number, count in enumerate(block_tokens, 1):
        kind, start = random.randrange(count > 65535, 3), len(text)
        out.put(2 * kind + (number == len(block_tokens)), 3)
        if kind == blocks.STORED:
            text += random.randbytes(count) if random.randrange(2) else b"ab" * (count // 2)
            _pad(out, random)
            out.put((65535 - len(text) + start) << 16 | len(text) - start, 32)
            out.data += text[start:]
            continue
        symbols, lengths = _odd_tokens(random, text, count), blocks.Header.FIXED_LENGTHS
        if kind == blocks.DYNAMIC:
            lengths = _odd_header(out, random, {256, *(symbol for symbol, _, _ in symbols)})
        blocks.write_tokens(out, symbols, lengths, ends=True)
    _pad(out, random)
    return bytes(out.data), bytes(text)


def _pad(out: blocks.Bits, random: Random) -> None:
    out.put(random.getrandbits(-out.phase % 8), -out.phase % 8)


def _odd_tokens(random: Random, text: bytearray, count: int) -> list[tuple[int, int, int]]:
    symbols, kinds, share = [], random.choice((1, 3, 256)), random.choice((0, 0.1, 0.9))
    for _ in range(count):
        if text and random.random() < share:
            length = random.choice((3, 4, 5, 258, random.randint(3, 258))) if count < 5000 else 3
            distance = min(random.choice((32768, int(32769 ** random.random()))), len(text))
            symbols += blocks.symbols_of((length, distance), 0, random.randrange(2))
            text += (text[-distance:][:length] * (length // distance + 1))[:length]
        else:
            text.append(random.randrange(kinds))
            symbols.append((text[-1], 0, 0))
    return symbols


def _odd_lengths(random: Random, used: set[int], size: int, limit: int, least: int) -> list[int]:
    """A complete code of any shape for these symbols and some more, unless there is at most one."""
    used = used | set(random.sample(range(size), random.choice((0, 0, 2, size))))
    while len(used) < least:
        used.add(random.randrange(size))
    depths, is_skewed = [1, 1], random.randrange(2)
    while len(depths) < len(used):
        at = len(depths) - 1 if is_skewed else random.randrange(len(depths))
        while depths[at] == limit:
            at -= 1
        depths += [depths.pop(at) + 1] * 2
    if random.randrange(2):
        random.shuffle(depths)
    by_symbol = dict(zip(sorted(used), depths, strict=False))
    return [by_symbol.get(symbol, 0) for symbol in range(size)]


def _odd_header(out: blocks.Bits, random: Random, used: set[int]) -> list[int]:
    def sent(lengths: list[int], least: int) -> list[int]:
        needed = max(len(bytes(lengths).rstrip(b"\0")), least)
        return lengths[: random.choice((needed, random.randint(needed, len(lengths))))]

    literals = _odd_lengths(random, {each for each in used if each < 288}, 286, 15, 1)
    distances = _odd_lengths(random, {each - 288 for each in used if each >= 288}, 30, 15, 0)
    first, second = sent(literals, 257), sent(distances, 1)
    both, runs, place = first + second, [], 0
    while place < len(both):
        symbol = random.choice((16, 17, 18))
        least, most = blocks.RUNS[symbol][0], blocks.could_spell(both, place, symbol, len(both))
        runs.append((symbol, random.randint(least, most)) if most >= least else (both[place], 1))
        place += runs[-1][1]
    by_run = _odd_lengths(random, {symbol for symbol, _ in runs}, 19, 7, 2)
    run_lengths = sent([by_run[symbol] for symbol in blocks.ORDER], 4)
    blocks.write_header(out, len(first), len(second), run_lengths, runs)
    return [*literals, 0, 0, *distances]
