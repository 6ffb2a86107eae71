"""Ranges and pieces, against sets."""

from hypothesis import given
from span_support import PIECES, RANGES, members

from dsync.base import spans


def mapping(pieces):
    return {to + step: at + step for to, at, size in pieces.tolist() for step in range(size)}


@given(RANGES, RANGES)
def test_set_operations(left, right):
    ours, theirs = set(members(left)), set(members(right))
    assert members(spans.union(left, right)) == sorted(ours | theirs)
    assert members(spans.intersect(left, right)) == sorted(ours & theirs)
    assert members(spans.subtract(left, right)) == sorted(ours - theirs)


@given(PIECES, PIECES)
def test_pieces_compose_as_functions(outer, inner):
    first, second = mapping(outer), mapping(inner)
    expected = {place: second[via] for place, via in first.items() if via in second}
    assert mapping(spans.compose(outer, inner)) == expected
