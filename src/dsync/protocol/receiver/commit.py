"""Ends a pass: with the verified new file, or else with a handshake and the state that it needs."""

from dataclasses import replace

from blake3 import blake3

from dsync.base.errors import Malformed, MessageError
from dsync.base.faults import Fault
from dsync.base.job import Job, Write
from dsync.protocol.planning.effort import Effort, is_large
from dsync.protocol.receiver.carry import Carrying
from dsync.protocol.receiver.estimate import Finished
from dsync.protocol.receiver.plan import PassPlan
from dsync.protocol.receiver.rebuild import Rebuilt, rebuild
from dsync.wire import layout, limits
from dsync.wire.message import MessageWriter
from dsync.wire.summary import Summary


def finish(plan: PassPlan, write: Write | None, job: Job) -> bool:
    """Write the new file, each window once it is verified. False if another pass is needed.

    A wrong old file may show only at the end, so what cannot be taken back needs a dry run first,
    which has no `write`.
    """
    if not plan.delta.summary.complete:
        # The search of a large file checks it on the way, and spares the disk a read.
        if not is_large(plan.old.size):
            plan.old_check.confirm()
        return False
    digest, done = blake3(), 0

    def hashed(rebuilt: Rebuilt) -> memoryview | None:
        if not isinstance(rebuilt, Finished):
            return None
        data = rebuilt.window[: rebuilt.size_bytes].data
        digest.update(data)
        behind_bytes = plan.old_check.copied(rebuilt.pieces)
        if write:
            plan.old.release(behind_bytes)
        return data

    with plan.blamed():
        in_turn = replace(job, threads=1)
        tasks = in_turn.map(plan.old_check.lead, plan.tasks())
        windows = job.map(lambda task: rebuild(task, plan.old, plan.head), tasks)
        # One window is hashed while the one before is written.
        for data in in_turn.map(hashed, windows):
            if data is None:
                return False
            if write:
                write(data)
            done += len(data)
            job.progress("patching" if write else "verifying", done, plan.tail.new_size)
        if digest.digest() != plan.tail.digest:
            raise Malformed("the rebuilt file does not match its BLAKE3")
    return True


def postpone(plan: PassPlan, write_handshake: Write, write_state: Write, job: Job) -> Summary:
    """Write the request for the next pass, and what is needed to use its answer."""
    if plan.head.pass_number >= limits.MOST_PASS_NUMBER:
        raise MessageError(
            f"{plan.delta.source.name}: the exchange does not end", fault=Fault.ENDLESS_EXCHANGE
        )
    head = replace(plan.head, pass_number=plan.head.pass_number + 1)
    tail = plan.tail
    handshake = MessageWriter("handshake", head, write_handshake)
    kept = MessageWriter("state", head, write_state)
    carrying = Carrying(plan.old, lambda task: plan.head, Effort(job.level, tail.new_size), job)
    with plan.blamed():
        tasks = replace(job, threads=1).map(plan.old_check.keep_pace, plan.tasks())
        for carried in carrying.carry_all(tasks, plan.find_unused(), tail.new_size):
            if carried.request:
                handshake.add(carried.request)
            kept.add(carried.kept)
    summary = handshake.close(
        layout.HandshakeTail(
            old_check=tail.old_check,
            new_size=tail.new_size,
            digest_start=tail.digest[: layout.CHECK_BYTES],
        )
    )
    kept.close(
        layout.StateTail(
            old_check=tail.old_check,
            new_size=tail.new_size,
            digest=tail.digest,
            request=handshake.checksum,
        )
    )
    return summary
