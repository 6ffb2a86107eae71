"""The second promise: what a release stored opens in every later one."""

from itertools import count
from pathlib import Path

import pytest
from release.programs import MAIN, installed
from user_support import NEW, OLD

from benchmarks.generators import bit_deletions
from dsync.base.job import Memory
from dsync.wire import layout
from dsync.wire.message import MIDDLES, Message

pytestmark = pytest.mark.usefixtures("pair")


def finish(receivers, senders, passes):
    """Run an exchange in which each step has its own program. The last of each list stays on."""
    # Several passes take format 2 by default, which a sender of the first release cannot read.
    insisting = ("--format", 1) if receivers[0] is MAIN and passes > 1 else ()
    receivers[0].run("sign", "old", "request", "--passes", passes, *insisting)
    for step in count():
        senders[min(step, len(senders) - 1)].run("delta", "request", "new", f"delta{step}")
        receiver = receivers[min(step + 1, len(receivers) - 1)]
        Path("request").unlink()
        done = receiver.attempt("patch", "old", f"delta{step}", "rebuilt", "--handshake", "request")
        if done.returncode != 3:
            assert done.returncode == 0, done.stderr
            assert Path("rebuilt").read_bytes() == Path("new").read_bytes()
            return step + 1


def test_its_messages_open_with_the_same_figures(release):
    release.run("sign", "old", "sig", "--passes", 2)
    release.run("delta", "sig", "new", "delta")
    release.run("patch", "old", "delta", "rebuilt", "--handshake", "reply", status=3)
    release.run("diff", "old", "new", "exact")
    for name in ("sig", "delta", "reply", "reply.state", "exact"):
        (_, promised), (status, found) = (each.figures("info", name) for each in (release, MAIN))
        assert status == 0 and promised["size"] and promised.items() <= found.items()
    MAIN.run("patch", "old", "exact", "rebuilt")
    assert Path("rebuilt").read_bytes() == NEW


@pytest.mark.parametrize(
    ("receivers", "senders", "passes"),
    [
        ("rm", "r", 1),
        ("r", "m", 1),
        ("m", "r", 1),
        ("rrm", "rm", 2),
        ("rrm", "r", 2),
        ("r", "m", 2),
        ("m", "r", 2),
    ],
)
def test_an_exchange_goes_on_whichever_side_upgrades_when(release, receivers, senders, passes):
    programs = {"r": release, "m": MAIN}
    assert finish(*([programs[x] for x in side] for side in (receivers, senders)), passes) == passes


def test_main_finishes_an_exchange_of_bits_that_it_began(release):
    old, new = bit_deletions(1 << 21, 0.005, seed=1)
    Path("old").write_bytes(old)
    Path("new").write_bytes(new)
    assert finish([release, release, MAIN], [release, MAIN], 4) > 1
    first = Message(Memory(Path("delta0").read_bytes()))
    assert {type(each) for each in first.middles(*MIDDLES["delta"])} == {layout.DenseWindow}


def test_the_first_release_reads_format_1_and_asks_for_an_upgrade_beyond_it():
    first = installed("0.1.0")
    MAIN.run("diff", "old", "new", "one", "--format", 1)
    first.run("patch", "old", "one", "rebuilt")
    assert Path("rebuilt").read_bytes() == NEW != OLD
    MAIN.run("sign", "old", "two", "--passes", 2)
    said = first.run("delta", "two", "new", "delta", status=4).stderr
    assert "newer format version 2; upgrade dsync" in said
