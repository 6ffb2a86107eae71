"""Work that two threads share."""

import threading

import pytest

from dsync.base.job import Job
from dsync.base.workers import together


def test_an_idle_fellow_takes_the_second_half():
    meeting = threading.Barrier(2, timeout=60)
    [places] = Job(threads=2).map(lambda _: together(meeting.wait, meeting.wait), [None])
    assert sorted(places) == [0, 1]


def test_the_limit_on_threads_holds():
    halves = threading.get_ident, threading.get_ident
    assert (
        len(
            {
                each
                for pair in Job(threads=1).map(lambda _: together(*halves), range(9))
                for each in pair
            }
        )
        == 1
    )
    assert together(*halves) == (threading.get_ident(),) * 2


def test_an_error_in_the_second_half_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(Job(threads=2).map(lambda _: together(int, lambda: 1 // 0), [None]))
