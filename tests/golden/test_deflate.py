"""Stored recipes keep giving the same streams, and are what their page says."""

import pytest
from deflate_support import deflated, described, mixed_text
from golden.deflate import digest_of, stored
from plain import deflate as plain

from dsync.archives.deflate.models import LEVELS

REAL = [case for case in stored() if not case.name.startswith("model-")]


@pytest.mark.parametrize("case", stored(), ids=lambda case: case.name)
def test_a_stored_recipe_gives_its_stream(case):
    text = mixed_text(case.size)
    stream = deflated(case.recipe, text)
    assert digest_of(stream) == case.digest
    assert plain.deflate(case.recipe, text) == stream


@pytest.mark.parametrize("case", REAL, ids=lambda case: case.name)
def test_the_stream_of_a_real_encoder_is_still_described_as_briefly(case):
    text = mixed_text(case.size)
    assert len(described(deflated(case.recipe, text), text)[0]) <= len(case.recipe)


def test_every_level_has_a_stored_recipe():
    assert {divmod(case.recipe[0], 16) for case in stored()} == set(LEVELS)
