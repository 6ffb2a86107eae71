from math import exp, factorial

import pytest
from engine_support import exchange

from benchmarks import generators as make
from dsync.matching.doubt import Doubt, poisson_bound
from dsync.protocol.sender import first_answer
from dsync.wire.pieces import decode_pieces


@pytest.mark.parametrize("mean", [1e-8, 1e-4, 0.3, 4, 30])
def test_the_poisson_bound_is_safe_and_within_one_of_the_least(mean):
    def beyond(count):
        return sum(exp(-mean) * mean**k / factorial(k) for k in range(count + 1, 140))

    count = poisson_bound(mean, 1e-7)
    assert beyond(count) <= 1e-7
    assert count < 2 or beyond(count - 2) > 1e-7


def test_a_decoded_level_shrinks_the_worst_case_only_as_far_as_its_spare_checks_go():
    doubt = Doubt({4096: 0.1})
    assert doubt.checked(2048, 40).worst_case(1e-7) == (4 * 2048, 4)
    assert doubt.checked(2048, 2).worst_case(1e-7)[0] > 4 * 2048 + 4096


def test_the_estimate_of_false_matches_is_not_below_their_number(monkeypatch):
    old, new = make.edited(make.noise(200_000, 1), 300, 30, 1)
    expected, wrong, close = [], [], first_answer.close

    def counting(coverage, *rest):
        pieces = decode_pieces(coverage.pieces, 8 * len(new), 8 * len(old)) // 8
        wrong.append(sum(new[to : to + n] != old[at : at + n] for to, at, n in pieces.tolist()))
        expected.append(sum(coverage.doubt.expected.values()))
        return close(coverage, *rest)

    monkeypatch.setattr(first_answer, "close", counting)
    for seed in range(20):
        exchange(old, new, width=9, size=2500, seed=seed)
    assert 5 < sum(wrong) <= sum(expected)
