"""Every valid stream is made again exactly, and those of known encoders from a few bytes."""

import shutil
import subprocess
import zlib
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from random import Random

import pytest
from deflate_support import (
    by_zlib,
    checked_recipe,
    deflated,
    described,
    inflated,
    mixed_text,
    odd_stream,
    unwrapped,
)
from plain import deflate as plain

from dsync.archives.deflate.choosing import ModelChoice
from dsync.archives.deflate.models import LEVELS, DeflateModel
from dsync.archives.deflate.recipes import RECIPE_BUFFER_BYTES
from dsync.archives.deflate.symbols import SEGMENT_TOKENS
from dsync.base.errors import Malformed

TEXT = mixed_text(1 << 20)
STRATEGIES = (
    zlib.Z_DEFAULT_STRATEGY,
    zlib.Z_FILTERED,
    zlib.Z_HUFFMAN_ONLY,
    zlib.Z_RLE,
    zlib.Z_FIXED,
)
FLUSHES = (zlib.Z_PARTIAL_FLUSH, zlib.Z_SYNC_FLUSH, zlib.Z_FULL_FLUSH, zlib.Z_BLOCK)


def insisting_on(model):
    """A hint that expects any cost, so that no other model is tried."""
    return ModelChoice(model.number, size_bits=63, rate_bits=30).hint


@pytest.mark.parametrize(("level", "strategy"), list(product(range(1, 10), STRATEGIES)))
def test_a_stream_of_zlib_costs_only_its_model(level, strategy):
    random = Random(f"{level} {strategy}")
    for window_bits, memory in ((15, 8), (random.randint(9, 15), random.randint(1, 9))):
        text = TEXT[random.randrange(1 << 19) :][: random.randrange(50_000)]
        stream = by_zlib(text, level, window_bits, memory, strategy)
        assert len(checked_recipe(stream, text)) <= 3


@pytest.mark.parametrize("level", [1, 6])
def test_so_does_a_long_one_with_stored_blocks(level):
    text = TEXT + Random(0).randbytes(200_000) + bytes(5 << 20)
    assert checked_recipe(by_zlib(text, level), text) == bytes([level])


@pytest.mark.parametrize("size", [126, 127, 128, 254])
@pytest.mark.parametrize("level", [1, 6])
def test_so_does_one_that_ends_with_a_full_block(level, size):
    for text in (bytes(range(size)), bytes(range(size - 1)) + bytes(range(1, 9))):
        assert len(checked_recipe(by_zlib(text, level, memory=1), text)) <= 2


@pytest.mark.parametrize("level", [1, 6, 9])
def test_members_of_any_size_get_the_same_recipe(level):
    recipes, hint = set(), 0
    for size in (200_000, 0, 1, 2, 3, 10, 100, 1000, 16_383, 70_000):
        text = TEXT[size : 2 * size]
        recipe, hint = described(by_zlib(text, level), text, hint)
        recipes.add(recipe)
    assert recipes == {bytes([level])}


def test_a_wrong_hint_does_no_harm():
    text = TEXT[:50_000]
    _, hint = described(by_zlib(text, 2, 9, 1, zlib.Z_FIXED), text)
    assert checked_recipe(by_zlib(text), text, hint) == b"\x06"


def test_a_level_that_shows_late_is_still_found():
    text = Random(0).randbytes(1 << 20) + TEXT[:100_000]
    assert checked_recipe(by_zlib(text, 9), text) == b"\x09"


def test_a_stream_may_change_its_encoder():
    first, second = TEXT[: 1 << 18], TEXT[1 << 18 :]
    encoder = zlib.compressobj(1, wbits=-15)
    stream = encoder.compress(first) + encoder.flush(zlib.Z_SYNC_FLUSH)
    encoder = zlib.compressobj(6, wbits=-15, zdict=first)
    stream += encoder.compress(second) + encoder.flush()
    assert len(checked_recipe(stream, TEXT)) < 30


@pytest.mark.parametrize(("level", "mode"), list(product(range(10), FLUSHES)))
def test_a_flush_costs_a_few_bytes(level, mode):
    random = Random(f"{level} {mode}")
    flushes = [(end, mode) for end in sorted(random.sample(range(15_001), 10))]
    stream = by_zlib(TEXT[:15_000], level, flushes=flushes)
    assert len(checked_recipe(stream, TEXT[:15_000])) < 60


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_flushes_and_settings(seed):
    random, text = Random(seed), TEXT[seed << 14 :][:20_000]
    ends = sorted(random.choices([0, len(text), *random.sample(range(len(text)), 9)], k=20))
    settings = (random.randint(*each) for each in ((0, 9), (9, 15), (1, 9), (0, 4)))
    stream = by_zlib(text, *settings, [(end, random.choice(FLUSHES)) for end in ends])
    assert deflated(described(stream, text)[0], text) == stream


@pytest.mark.parametrize(
    ("command", "most_bytes"),
    [
        ("gzip -1", 8),
        ("gzip -6", 8),
        ("gzip -9", 8),
        ("gzip --rsyncable", 80),
        ("pigz -1", 40),
        ("pigz -6", 40),
        ("pigz --independent", 40),
        ("pigz --rsyncable", 1000),
    ],
)
def test_gzip_and_pigz_are_predicted(command, most_bytes):
    program, option = command.split()
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    done = subprocess.run([program, "-n", option], input=TEXT, capture_output=True, check=True)
    assert len(checked_recipe(unwrapped(done.stdout), TEXT)) <= most_bytes


@pytest.mark.parametrize("seed", range(len(LEVELS)))
def test_random_tokens_codes_and_padding(seed):
    random = Random(seed)
    sizes = random.choices((0, 0, 1, 5, 40, 100), k=random.randint(1, 6))
    stream, text = odd_stream(random, sizes)
    assert inflated(stream) == (len(stream), text)
    hint = insisting_on(DeflateModel(*LEVELS[seed]))
    assert plain.deflate(checked_recipe(stream, text, hint), text) == stream


def test_huge_random_blocks_and_a_recipe_longer_than_its_buffer():
    stream, text = odd_stream(Random(10), [SEGMENT_TOKENS, 4000, SEGMENT_TOKENS + 9])
    assert (
        len(checked_recipe(stream, text, insisting_on(DeflateModel(level=4)))) > RECIPE_BUFFER_BYTES
    )


def test_a_recipe_depends_neither_on_threads_nor_on_earlier_streams():
    cases = [odd_stream(Random(seed), [400, 50]) for seed in range(6)] * 3
    with ThreadPoolExecutor(3) as threads:
        together = list(threads.map(lambda case: described(*case), cases))
    assert together == [described(*case) for case in cases[:6]] * 3


@pytest.mark.parametrize("text", [TEXT[:999], TEXT[:1001]], ids=["shorter", "longer"])
def test_contents_of_another_size_are_refused(text):
    with pytest.raises(Malformed, match="does not fit"):
        described(by_zlib(TEXT[:1000]), text)
