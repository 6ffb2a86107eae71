"""A short seeded run. docs/contributing.md has the command for a long one."""

import pytest
from fuzz.runs import run
from fuzz.targets import TARGETS


@pytest.mark.parametrize("target", TARGETS)
def test_only_the_right_file_or_an_error_for_bad_input(target: str) -> None:
    outcomes = run(target, trials=100, first_seed=1)
    accepted = outcomes.total() - outcomes["refused"]
    assert min(accepted, outcomes["refused"]) >= 5, "the trials must get past the checks, and fail"
