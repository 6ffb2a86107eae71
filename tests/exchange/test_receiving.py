"""The one pass loop, with a carrier and a keeper that are neither files nor a link."""

from contextlib import contextmanager, nullcontext
from unittest.mock import Mock

import pytest
from engine_support import QUICK
from user_support import NEW, OLD

from dsync.api.outlets import Outlet
from dsync.base.errors import FileError, UsageError
from dsync.base.job import Memory
from dsync.exchange import receiving, sending
from dsync.exchange.carriers import Errand
from dsync.exchange.keepers import SpooledState
from dsync.files.outputs import open_output
from dsync.files.sources import open_source
from dsync.protocol.planning.options import SignOptions


class Loopback:
    """Has each request answered at once, up to a number of deltas."""

    def __init__(self, most_deltas=100):
        self.kinds, self.delta, self.most_deltas = [], None, most_deltas

    @contextmanager
    def sending(self, kind):
        request, reply = bytearray(), Outlet()
        yield request.extend
        self.kinds.append(kind)
        sending.send(Memory(NEW), Errand(Memory(bytes(request)), reply.open), QUICK)
        self.delta = Memory(reply.contents())

    def receiving(self, kind):
        return nullcontext(self.delta if len(self.kinds) <= self.most_deltas else None)


class Wrapper:
    """A source that stands in front of another, as a folder or an archive would."""

    def __init__(self, source):
        self._source = source

    def __getattr__(self, name):
        return getattr(self._source, name)


def begun(old, passes, **options):
    carrier = Loopback(**options)
    receiving.sign(old, carrier, SignOptions(passes=passes), QUICK)
    return carrier


@pytest.mark.parametrize("passes", [1, 2])
def test_it_runs_until_the_file_is_whole_and_then_lets_go_of_the_state(passes):
    old, new, keeper = Memory(OLD), Outlet(), SpooledState()
    carrier = begun(old, passes)
    received = receiving.receive(old, new.open, carrier, keeper, QUICK)
    assert (received.finished, received.deltas, new.contents()) == (True, passes, NEW)
    assert carrier.kinds == ["signature", "handshake"][:passes]
    assert keeper._state is None


def test_it_goes_on_later_from_the_kept_state(tmp_path):
    old, keeper, carrier = Memory(OLD), SpooledState(), begun(Memory(OLD), 2, most_deltas=1)
    outlet = Outlet(tmp_path / "new")
    received = receiving.receive(old, outlet.open, carrier, keeper, QUICK)
    assert (received.finished, received.summary.kind) == (False, "handshake")
    assert not list(tmp_path.iterdir())
    carrier.most_deltas = 2
    assert receiving.receive(old, outlet.open, carrier, keeper, QUICK).finished
    assert (tmp_path / "new").read_bytes() == NEW


def test_nothing_is_committed_if_the_old_file_changes_while_the_new_one_is_written():
    output = Mock(retractable=True)

    class Restless(Wrapper):
        def confirm_unchanged(self):
            if output.write.called:
                raise FileError("it changed")

    old = Restless(Memory(OLD))
    with pytest.raises(FileError, match="it changed"):
        receiving.receive(old, lambda: nullcontext(output), begun(old, 1), SpooledState(), QUICK)
    output.commit.assert_not_called()


def test_a_wrapped_source_is_still_guarded_against_overwriting(pair):
    with (
        open_source("old") as source,
        pytest.raises(UsageError, match="would destroy the input old"),
        open_output("old", force=True, keep=[Wrapper(source)]),
    ):
        pass
