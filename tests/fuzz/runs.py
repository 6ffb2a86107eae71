"""Trials under hypothesis, which makes their choices and shrinks those of a failure."""

from collections import Counter
from random import Random

from fuzz.targets import TARGETS, Outcome, trial
from hypothesis import HealthCheck, given, seed, settings, strategies


def run(target: str, trials: int, first_seed: int) -> Counter[Outcome]:
    outcomes: Counter[Outcome] = Counter()

    @seed(first_seed)
    @settings(
        max_examples=trials, database=None, deadline=None, suppress_health_check=list(HealthCheck)
    )
    @given(strategies.randoms())
    def each(random: Random) -> None:
        outcomes[trial(TARGETS[target], random)] += 1

    each()
    return outcomes
