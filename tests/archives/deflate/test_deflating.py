"""`deflate` streams its sources, and takes any recipe."""

from collections import Counter
from random import Random

import pytest
from deflate_support import by_zlib, deflated, described, mixed_text
from fuzz.deflate import deflate_recipe

from dsync.archives.deflate.deflating import deflate
from dsync.base.errors import Malformed
from dsync.base.job import Memory


class Pipe(Memory):
    """Its data starts at `place`, and can be read only once, in order and in small pieces."""

    def __init__(self, data, place):
        super().__init__(bytes(place) + data + b"beyond")
        self.place = place

    def read_into(self, offset, buffer, /):
        assert offset == self.place
        assert len(buffer) <= 1 << 20
        self.place += len(buffer)
        super().read_into(offset, buffer)


def test_both_sources_are_read_forwards_once():
    text = mixed_text(1 << 20) * 2
    stream, made = by_zlib(text, 1, flushes=[(end, 2) for end in range(9, len(text), 99_999)]), []
    recipe, _ = described(stream, text)
    recipes, texts = Pipe(recipe, 5), Pipe(text, 7)
    deflate(recipes, 5, len(recipe), texts, 7, len(text), lambda data: made.append(bytes(data)))
    assert b"".join(made) == stream
    assert (recipes.place, texts.place) == (5 + len(recipe), 7 + len(text))


def test_it_may_run_inside_its_own_write():
    text, made = mixed_text(1 << 20), []

    def write(data):
        assert deflated(b"\x06", b"inner") == by_zlib(b"inner")
        made.append(bytes(data))

    deflate(Memory(b"\x01"), 0, 1, Memory(text), 0, len(text), write)
    assert b"".join(made) == by_zlib(text, 1)


@pytest.mark.parametrize(
    "recipe",
    ["0c", "10", "73", "86", "0608", "0602", "0670", "060003", "06000c", "060020"],
)
def test_an_unknown_model_is_refused(recipe):
    with pytest.raises(Malformed):
        deflated(bytes.fromhex(recipe), b"text")


@pytest.mark.parametrize("zeros", [20, 200_000])
def test_bytes_left_over_are_refused(zeros):
    with pytest.raises(Malformed, match="left over"):
        deflated(b"\x06" + bytes(zeros) + b"\x01", b"text")


def test_many_empty_blocks_stop_when_the_caller_has_had_enough():
    recipe, _ = described(b"\0\0\0\xff\xff" * 60_000 + by_zlib(b"text"), b"text")
    assert len(recipe) < 1000
    with pytest.raises(Malformed, match="too long"):
        deflated(recipe, b"text", most_bytes=1000)


def test_changed_recipes_are_taken_as_the_page_says():
    outcomes = Counter(deflate_recipe(Random(seed)) for seed in range(100))
    assert min(outcomes["refused"], outcomes["rebuilt"]) > 20
