"""A window is rebuilt from its own task, whatever has become of the others."""

from random import Random

import pytest
from engine_support import QUICK, exchange
from user_support import NEW, OLD

from dsync.base.job import Memory
from dsync.protocol.receiver import commit
from dsync.protocol.receiver.plan import PassPlan
from dsync.protocol.receiver.rebuild import WindowTask, rebuild
from dsync.wire import layout
from dsync.wire.message import Message
from dsync.wire.records import unpack

pytestmark = pytest.mark.usefixtures("small_windows")


@pytest.mark.parametrize("passes", [1, 2])
def test_windows_in_any_order(passes):
    state = bytearray()
    for delta in exchange(OLD, NEW, passes=passes).deltas:
        last = Memory(bytes(state))
        plan = PassPlan(Memory(OLD), Memory(delta), QUICK, load_state=lambda last=last: last)
        if not plan.delta.summary.complete:
            state.clear()
            commit.postpone(plan, lambda data: None, state.extend, QUICK)
    tasks, rebuilt = list(plan.tasks()), bytearray(len(NEW))
    assert len(tasks) > 3 and plan.head.pass_number == passes
    for task in Random(0).sample(tasks, len(tasks)):
        done = rebuild(task, plan.old, plan.head)
        size = done.size_bytes
        rebuilt[task.start_bytes : task.start_bytes + size] = done.window[:size].data
    assert rebuilt == NEW


def test_a_window_needs_only_the_head_and_its_own_frame():
    frames = Message(Memory(exchange(OLD, NEW).deltas[0]))
    head = unpack(frames.frame(0), layout.Exchange)
    first = unpack(frames.frame(1), layout.ClosedWindow)
    done = rebuild(WindowTask(0, None, first), Memory(OLD), head)
    assert 0 < done.size_bytes < len(NEW)
    assert done.window[: done.size_bytes].tobytes() == NEW[: done.size_bytes]
