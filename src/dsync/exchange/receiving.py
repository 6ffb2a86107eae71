"""The receiver's side of an exchange: the signature, and the one loop over the passes."""

from contextlib import ExitStack
from typing import NamedTuple

from dsync.base.errors import DsyncError
from dsync.base.forks import loading
from dsync.base.job import Job, Source
from dsync.exchange.carriers import Carrier
from dsync.exchange.commit import Opener, confirm
from dsync.exchange.keepers import Keeper
from dsync.protocol.planning.options import SignOptions
from dsync.wire.limits import MOST_PASS_NUMBER
from dsync.wire.summary import Summary


class Received(NamedTuple):
    finished: bool
    """Whether the new file is in place. If not, the carrier ran out of deltas."""
    deltas: int
    summary: Summary | None
    """Of the delta that finished the file, or else of the last handshake."""


def sign(old: Source, carrier: Carrier, options: SignOptions, job: Job) -> Summary:
    """Begin an exchange: send a signature of the old file."""
    with loading:
        from dsync.protocol.receiver import signer

    with carrier.sending("signature") as write:
        return signer.sign(old, write, options, job)


def receive(
    old: Source,
    open_new: Opener,
    carrier: Carrier,
    keeper: Keeper,
    job: Job,
    max_size: int | None = None,
) -> Received:
    """Apply each delta that comes, and answer it with a handshake until one gives the new file."""
    # Before the wait for the first delta, so that a link's other end works meanwhile.
    with loading:
        from dsync.protocol.receiver.commit import finish, postpone
        from dsync.protocol.receiver.plan import PassPlan

    def take_pass(delta: Source, stack: ExitStack) -> tuple[bool, Summary]:
        inputs = [old, delta]

        def load_state() -> Source:
            inputs.append(stack.enter_context(keeper.load()))
            return inputs[-1]

        with open_new() as output:
            plan = PassPlan(old, delta, job, load_state=load_state, max_size=max_size)
            if plan.delta.summary.complete:
                output.reserve(plan.tail.new_size)
            # What cannot be taken back gets no byte until a dry run has rebuilt the whole file.
            sure = output.retractable or finish(plan, None, job)
            if sure and finish(plan, output.write, job):
                confirm(inputs)
                output.commit()
                return True, plan.delta.summary
        # The handshake is committed first, so a pass that is cut off between the two can be rerun.
        with keeper.keeping() as write_state, carrier.sending("handshake") as write_handshake:
            handshake = postpone(plan, write_handshake, write_state, job)
            confirm(inputs)
        return False, handshake

    summary = None
    for done in range(MOST_PASS_NUMBER):
        with carrier.receiving("delta") as delta, ExitStack() as stack:
            if delta is None:
                return Received(False, done, summary)
            finished, summary = take_pass(delta, stack)
        if finished:
            keeper.clear()
            return Received(True, done + 1, summary)
    raise DsyncError(f"the sender has not finished after {MOST_PASS_NUMBER} deltas")
