"""The engine states a cause, and each caller adds a way out in its own words."""

import pickle
import re
from pathlib import Path

import pytest
from user_support import NEW, OLD, attempt

import dsync
from dsync.api.ways_out import IN_A_SHELL, IN_PYTHON, ways_out
from dsync.base.faults import Fault
from dsync.base.job import Job, Memory
from dsync.protocol.receiver.plan import PassPlan
from dsync.remote.ways_out import WAYS_OUT

FACTS = {
    Fault.TRAILING_BYTES: {"end": 7},
    Fault.STATE_FILE_MISSING: {"handshakes": ["a b"]},
    Fault.OUTPUT_IS_DATA: {"kind": "delta"},
}


def texts(table) -> str:
    return "\n".join(way(**FACTS[f]) if callable(way) else way for f, way in table.items())


@pytest.mark.parametrize("spelling", [IN_PYTHON, IN_A_SHELL])
def test_every_fault_has_a_way_out(spelling):
    assert set(ways_out(spelling)) == set(Fault)


def test_no_caller_uses_anothers_words():
    assert not re.search(r"force=|max_size|Python", texts(ways_out(IN_A_SHELL)))
    assert not re.search(r" -f\b| --\w", texts(ways_out(IN_PYTHON)))
    assert not re.search(r"sign|copy|delta|handshake| -", texts(WAYS_OUT))


def test_one_cause_gets_each_callers_way_out(pair: Path):
    delta = dsync.diff(OLD, NEW).data
    cause = f"would make a file of {len(NEW)} bytes, over the limit of 5"
    with pytest.raises(dsync.MessageError, match=f"{cause}$"):
        PassPlan(Memory(OLD), Memory(delta), Job(), load_state=Memory, max_size=5)
    with pytest.raises(dsync.MessageError, match=f"{cause}; raise max_size if you expect that$"):
        dsync.patch(OLD, delta, max_size=5)
    said = attempt("patch", "old", "--max-size", 5, stdin=delta).error(4)
    assert said.endswith(f"{cause}; raise --max-size if you expect that\n")


def test_a_sync_whose_delta_is_for_another_file_says_to_sync_again(pair: Path, monkeypatch):
    """On link 1. With parcels, the windows that come out wrong are asked for again."""
    from dsync.exchange import receiving
    from dsync.remote.roles import End

    sign = receiving.sign
    monkeypatch.setattr(End, "_has_parcels", lambda end: False)

    def sign_another(old, *arguments):
        sign(Memory(OLD[::-1]), *arguments)

    monkeypatch.setattr(receiving, "sign", sign_another)
    said = attempt("sync", "--metered", "new", "old").error(5)
    assert said.endswith("was made for; run sync again when it is at rest\n")


def test_an_error_with_a_way_out_survives_pickling():
    with pytest.raises(dsync.MessageError) as caught:
        dsync.info(dsync.sign(OLD).data + b"\n")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), copy.args) == (dsync.MessageError, (str(caught.value),))
    assert str(copy).endswith("drops them")
