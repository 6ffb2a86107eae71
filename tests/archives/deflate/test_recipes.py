"""What leaves the range coder's buffer in parts adds up to the number that it coded."""

from random import Random

import numpy as np
import pytest

from dsync.archives.deflate.recipes import RecipeWriter
from dsync.wire.coder import AT, LOW, Coder


@pytest.mark.parametrize("seed", range(50))
def test_a_carry_reaches_bytes_that_were_drained_long_before(seed):
    random, recipe = Random(seed), bytearray()
    coder = Coder(np.zeros(8, np.uint8), np.zeros(4, np.int64))
    writer = RecipeWriter(coder, recipe.extend)
    writer.model, number, size, may_carry = 6, 0, 0, False
    for _ in range(random.randrange(12)):
        # A coder carries into any one byte at most once, and never out of the first.
        carry = may_carry and random.randrange(2)
        part = bytes(random.choices((0, 0, 7, 254, 255, 255, 255), k=random.randrange(4)))
        may_carry = (may_carry and not carry) or bool(part.rstrip(b"\xff"))
        coder.data[: 1 + len(part)], coder.state[AT] = [carry, *part], 1 + len(part)
        number, size = (number + carry << 8 * len(part)) + int.from_bytes(part), size + len(part)
        writer.drain()
        assert writer.is_blank == (number == 0)
    coder.state[LOW] = carry = int(may_carry)
    writer.finish()
    assert recipe == (b"\x06\0\0" + (number + carry).to_bytes(size)).rstrip(b"\0")
