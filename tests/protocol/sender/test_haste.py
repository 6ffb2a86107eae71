"""What the search of a file of many windows leaves out, and what it must not."""

import pytest
from engine_support import QUICK, signature

from benchmarks import generators as make
from dsync.base.job import Memory
from dsync.protocol.sender import survey
from dsync.wire.message import Message

OLD = make.noise(1 << 21, 1)


def recovered(single_bytes, bursts):
    new = bytearray(OLD)
    for number in reversed(range(single_bytes + bursts)):
        place = 1000 + 6000 * number
        del new[place : place + (1 if number < single_bytes else 9)]
    request = Message(Memory(signature(OLD)))
    found = survey.Survey(request, request.head, Memory(bytes(new)), QUICK, Memory())
    list(found.laps())
    return sum(group.recovered for group in found.groups)


@pytest.mark.usefixtures("small_windows")
def test_single_edits_are_recovered_only_where_they_are_common(monkeypatch):
    assert recovered(single_bytes=20, bursts=0) == 20
    assert recovered(single_bytes=1, bursts=19) == 0
    monkeypatch.setattr(survey, "_MANY_WINDOWS", 1000)
    assert recovered(single_bytes=1, bursts=19) >= 1
