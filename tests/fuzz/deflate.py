"""Trials of the deflate codec: changed streams against zlib, and recipes against their page."""

import zlib
from contextlib import suppress
from random import Random
from typing import Literal

from deflate_support import (
    by_zlib,
    checked_recipe,
    deflated,
    described,
    inflated,
    mixed_text,
    odd_stream,
)
from fuzz.mutations import one_in, other_bytes, scaled
from plain import deflate as plain
from plain.basics import Refused

from dsync.archives.deflate.models import LEVELS, DeflateModel
from dsync.base.errors import Malformed

Outcome = Literal["refused", "rebuilt"]

# The plain reader is slow, so longer texts only show that nothing crashes.
_MOST_COMPARED_BYTES = 3000


def _stream(random: Random) -> tuple[bytes, bytes]:
    if one_in(2, random):
        return odd_stream(random, [scaled(300, random) for _ in range(random.randint(1, 5))])
    size = scaled(700_000 if one_in(20, random) else 5000, random)
    text = mixed_text(1 << 20)[random.randrange(1 << 18) :][:size]
    ends = sorted(random.randint(0, size) for _ in range(random.randrange(4)))
    flushes = [(end, random.choice((1, 2, 3, 5))) for end in ends]
    settings = (random.randint(*each) for each in ((0, 9), (9, 15), (1, 9), (0, 4)))
    return by_zlib(text, *settings, flushes), text


def _changed(data: bytes, random: Random) -> bytes:
    if not data or one_in(2, random):
        return other_bytes(data, random)
    at = random.randrange(len(data))
    return data[:at] + bytes([data[at] ^ 1 << random.randrange(8)]) + data[at + 1 :]


def _model(random: Random) -> bytes:
    settings = (random.randint(*each) for each in ((9, 15), (1, 9), (0, 2), (0, 2), (0, 1)))
    return DeflateModel(*random.choice(LEVELS), *settings).number.to_bytes(3, "little")


def deflate_stream(choices: Random) -> Outcome:
    """What zlib accepts is inflated alike, and can be made again. Nothing else is accepted."""
    # A stream takes more choices than hypothesis can keep track of.
    random = Random(choices.getrandbits(64))
    stream, expected = _stream(random)[0], None
    for _ in range(random.randrange(3)):
        stream = _changed(stream, random)
    with suppress(zlib.error):
        text = (decoder := zlib.decompressobj(-15)).decompress(stream)
        expected = (len(stream) - len(decoder.unused_data), text) if decoder.eof else None
    assert inflated(stream) == expected
    if expected is None:
        return "refused"
    checked_recipe(stream[: expected[0]], text)
    return "rebuilt"


def deflate_recipe(choices: Random) -> Outcome:
    """Any recipe gives a valid stream of its text or is refused, as the plain reader has it."""
    random = Random(choices.getrandbits(64))
    stream, text = _stream(random)
    if one_in(2, random):
        recipe = _changed(described(stream, text)[0], random)
    else:
        recipe = _model(random) + bytes(scaled(6, random)) + random.randbytes(scaled(6, random))
    most_bytes, made, expected = 2 * len(text) + 3000, None, None
    with suppress(Malformed):
        made = deflated(recipe, text, most_bytes)
    if len(text) <= _MOST_COMPARED_BYTES:
        with suppress(Refused):
            expected = plain.deflate(recipe, text, most_bytes)
        assert made == expected
    if made is None:
        return "refused"
    assert zlib.decompress(made, -15) == text
    return "rebuilt"


TARGETS = deflate_stream, deflate_recipe
