from functools import cache

import numpy as np
import pytest

from dsync.matching import graph

PIVOT_BITS, SEGMENT_BITS = 5, 20
# The paper's graph: bits may only be lost, and nothing has a price.
DELETIONS_ONLY = graph.EdgePrices(
    lost=np.zeros(65, np.int64),
    gained=np.array([0] + [graph.NEVER] * 64),
    jump=graph.NEVER,
    start=0,
    reach=graph.NEVER,
)


def paper_vertices(seed):
    """Every occurrence of each pivot of a random string, in a copy that has lost some bits."""
    rng = np.random.default_rng(seed)
    sent = rng.integers(0, 2, 400)
    text, got = ("".join(map(str, bits)) for bits in (sent, sent[rng.random(400) > 0.03]))
    rows = [
        (start, at, PIVOT_BITS, 1)
        for at in range(len(got))
        for start in range(0, len(text), SEGMENT_BITS)
        if got.startswith(text[start : start + PIVOT_BITS], at)
    ]
    return np.array(rows, np.int64)


def is_edge(before, after):
    """The paper's rule: in order, not overlapping, and no further apart than they were sent."""
    sent, got = after[0] - before[0], after[1] - before[1]
    return sent > 0 and PIVOT_BITS <= got <= sent


@pytest.mark.parametrize("seed", range(20))
def test_the_path_is_as_long_as_a_plain_search_of_the_papers_graph_finds(seed):
    vertices = paper_vertices(seed)
    rows = [tuple(row) for row in vertices.tolist()]

    @cache
    def longest_from(vertex):
        return 1 + max((longest_from(after) for after in rows if is_edge(vertex, after)), default=0)

    path = vertices[graph.longest_path(vertices, DELETIONS_ONLY)]
    assert all(map(is_edge, path, path[1:]))
    assert len(path) == max(map(longest_from, rows))


def test_a_path_follows_slips_and_moves_but_not_strays():
    in_place = [(at, at + 8 * (at > 500), 100, 12) for at in range(0, 1000, 100)]
    stray = [(90_000, 1100, 100, 12)]
    moved = [(50_000 + at, 1300 + at, 100, 12) for at in range(0, 500, 100)]
    vertices = np.array(in_place + stray + moved, np.int64)
    path = graph.longest_path(vertices, graph.any_edits(8, 1 << 20, 64))
    assert path.tolist() == [*range(10), *range(11, 16)]


def test_no_vertices_give_no_path():
    assert not len(graph.longest_path(np.empty((0, 4), np.int64), DELETIONS_ONLY))
