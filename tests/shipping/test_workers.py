"""The build's work gets done whatever becomes of its workers, and none outlives it."""

import errno
import multiprocessing
import os
import subprocess
import sys
from multiprocessing.context import SpawnProcess
from pathlib import Path

import pytest

from building.workers import spread

ITEMS = [str(number) for number in range(8)]
ORPHANING = """
import os
from building.workers import spread
spread(os.system, [f"kill -9 {os.getpid()}", "true", "true"], 2)
"""


def done_by(items, workers=2):
    """The process of each item, which is an expression that is worked out first."""
    pids = spread(eval, [f"({item}, __import__('os').getpid())[1]" for item in items], workers)
    assert not multiprocessing.active_children()
    return pids


def test_each_worker_takes_a_part():
    assert spread(int, ITEMS, 2) == list(range(8))
    assert len(set(done_by(ITEMS)) - {os.getpid()}) == 2


@pytest.mark.parametrize("allowed", [0, 1])
def test_a_limit_on_tasks(allowed, monkeypatch):
    start = SpawnProcess.start

    def limited(process):
        if len(multiprocessing.active_children()) == allowed:
            raise OSError(errno.EAGAIN, os.strerror(errno.EAGAIN))
        start(process)

    monkeypatch.setattr(SpawnProcess, "start", limited)
    [pid] = set(done_by(ITEMS))
    assert (pid == os.getpid()) == (not allowed)


def test_the_item_of_a_worker_that_dies_is_done_here():
    fatal = f"(os := __import__('os')).getpid() == {os.getpid()} or os._exit(9)"
    assert [pid == os.getpid() for pid in done_by([fatal, *ITEMS])] == [True] + [False] * 8


def test_an_error_is_raised_here():
    with pytest.raises(ValueError, match="no number"):
        spread(int, [*ITEMS, "no number"], 2)


def test_workers_end_with_a_parent_that_is_killed():
    """Any that were left would hold the output open."""
    command, root = [sys.executable, "-c", ORPHANING], Path(__file__).parents[2]
    assert subprocess.run(command, cwd=root, capture_output=True, timeout=100).returncode == -9
