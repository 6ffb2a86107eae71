from dataclasses import replace

import numpy as np
import pytest

from benchmarks.paper_channel import match_pivots, noise, packed, random_sample
from benchmarks.paper_graph import SEGMENT_BITS
from dsync.dense.anchors import anchors, find_anchors
from dsync.dense.graph import UNMATCHED, Rates


@pytest.mark.parametrize(
    "rates",
    [Rates(0.01, 0, 0), Rates(0, 0.01, 0), Rates(0.005, 0.005, 0), Rates(0.002, 0.002, 0.01)],
)
def test_nearly_every_pivot_is_matched_in_its_place(rates):
    sample = random_sample(200_000, rates, seed=1)
    layers = match_pivots(sample, SEGMENT_BITS, 12)
    starts, old_starts, old_ends = layers.starts[1:], layers.old_starts[1:], layers.old_ends[1:]
    matched = old_starts != UNMATCHED
    right = (old_starts == sample.places[starts]) | (old_ends == sample.places[starts + 12])
    assert matched.mean() > 0.96
    assert (matched & ~right).mean() < 0.005


def plain_longest_path(sample, layers, pivot_bits):
    """The (layer, place) of each vertex on a longest path through the paper's own graph."""
    old = "".join(map(str, sample.old))
    paths = [[(0, -pivot_bits)]]
    for layer in range(1, len(layers.starts)):
        word = f"{layers.values[layer]:0{pivot_bits}b}"
        grown = []
        for place in (at for at in range(len(old)) if old.startswith(word, at)):
            joined = [
                path
                for path in paths
                if pivot_bits - 1
                <= place - path[-1][1]
                <= layers.starts[layer] - layers.starts[path[-1][0]]
            ]
            if joined:
                grown.append([*max(joined, key=len), (layer, place)])
        paths += grown
    return max(paths, key=len)


@pytest.mark.parametrize("seed", range(4))
def test_exact_matches_agree_with_a_plain_search_of_the_papers_graph(seed):
    sample = random_sample(8000, Rates(0.01, 0, 0), seed)
    layers = match_pivots(sample, SEGMENT_BITS, 20)
    exact = (layers.old_starts != UNMATCHED) & (layers.old_ends - layers.old_starts == 20)
    found = list(
        zip(np.flatnonzero(exact).tolist(), layers.old_starts[exact].tolist(), strict=True)
    )
    assert found == plain_longest_path(sample, layers, 20)


def test_unrelated_bits_match_almost_nothing():
    sample = random_sample(200_000, Rates(0.01, 0, 0), seed=2)
    other = replace(sample, old=noise(len(sample.old), np.random.default_rng(3)))
    assert (match_pivots(other, SEGMENT_BITS, 11).old_starts != UNMATCHED).mean() < 0.01


def test_anchors_are_found_at_any_bit_and_nearest_to_where_they_are_expected():
    rng = np.random.default_rng(4)
    new = noise(3000, rng)
    old = np.r_[noise(13, rng), new[:2000], new[:500]]
    values = anchors(packed(new), np.array([100, 1000, 2500]))
    found = find_anchors(values, np.array([2000, 0, 0]), packed(old), len(old))
    assert found.tolist() == [2113, 1013, -1]
