import numpy as np
import pytest

from dsync.base.arrays import padded_copy
from dsync.matching.filler import filler_of, unsure_blocks

BLOCK = 16


def unsure(old, first, length, new=None):
    """Each letter is a block, and one run is matched. In `new`, the letters are other data."""
    values = np.array([ord(letter) for letter in old])
    starts = 8 * BLOCK * np.arange(len(old))
    filler = filler_of(values, np.arange(len(old) - 1))
    found = new or old[first : first + length]
    stream = padded_copy(b"".join(letter.encode() * BLOCK for letter in found))
    matches = np.array([[starts[first], 0, 8 * BLOCK * length]])
    return unsure_blocks(filler, starts, 8 * BLOCK, stream, matches).item()


@pytest.mark.parametrize(
    ("old", "first", "length", "expected"),
    [
        ("abcd", 0, 2, 0),
        ("ab...c...", 0, 4, 0),
        ("ab...c...", 1, 1, 0),
        ("ab...c...", 1, 2, 1),
        ("ab...c...", 1, 4, 1),
        ("ab...c...", 1, 5, 0),
        ("ab...c...", 2, 2, 0),
        ("ab...c...", 3, 3, 0),
        ("ab...c...", 4, 2, 2),
        ("ab...c...", 4, 5, 2),
        ("abcabc", 0, 2, 0),
        ("a..b..a..b..", 0, 3, 1),
        ("a..b..a..b..", 0, 7, 0),
        ("axyzxyzbxyz", 0, 7, 1),
        ("axyzxyzbxyz", 1, 6, 0),
    ],
    ids=[
        "no filler",
        "two of data",
        "lone",
        "data then filler",
        "data then much filler",
        "data at both ends",
        "filler only",
        "data after much filler",
        "filler then data",
        "data amid filler",
        "a copy",
        "a copy of data then filler",
        "data that comes again",
        "data then a pattern",
        "a pattern only",
    ],
)
def test_only_data_vouches_for_the_start_of_a_run(old, first, length, expected):
    assert unsure(old, first, length) == expected


@pytest.mark.parametrize("new", ["?..", ".?."])
def test_other_data_with_the_fingerprint_of_filler_is_unsure(new):
    assert unsure("....", 0, 3) == 0
    assert unsure("....", 0, 3, new) == 2
