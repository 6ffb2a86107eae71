"""The sender: answers a signature or a handshake with a delta, and keeps no state."""

from contextlib import closing
from dataclasses import replace

from dsync.base.errors import FileError
from dsync.base.faults import Fault
from dsync.base.job import Job, Prefix, Source, Write, read_bytes
from dsync.base.warning import warn
from dsync.protocol.sender.advice import advise
from dsync.protocol.sender.delta_writer import DeltaWriter
from dsync.protocol.sender.first_answer import FirstAnswer
from dsync.protocol.sender.later_answer import later_answer
from dsync.protocol.sender.survey import Survey
from dsync.protocol.windows import check_size, split
from dsync.wire.layout import HandshakeTail, SignatureTail
from dsync.wire.message import Message
from dsync.wire.summary import Summary


def answer(
    request: Source, new: Source, write: Write, job: Job, passes: int | None = None
) -> Summary:
    """`passes` replaces a signature's number of them. By a handshake it is settled."""
    message = Message(request, "signature", "handshake")
    check_size(new)
    with message.blamed():
        if message.kind == "signature":
            return _answer_signature(message, new, write, job, passes)
        if passes not in (None, message.head.passes):
            warn(f"the number of passes stays {message.head.passes}, which the first delta has set")
        return _answer_handshake(message, new, write, job)


def _answer_signature(
    signature: Message, new: Source, write: Write, job: Job, passes: int | None
) -> Summary:
    head = replace(signature.head, passes=passes or signature.head.passes)
    tail = signature.tail(SignatureTail)
    with closing(job.scratch()) as scratch:
        survey = Survey(signature, head, new, job, scratch)
        writer = DeltaWriter(head, new, write, job)
        first = FirstAnswer(head, tail.probes, survey, new, job)
        for answered in first:
            writer.add(answered)
    summary = writer.close(tail.old_check, signature.checksum)
    overload = first.overload()
    return replace(
        summary, advice=overload and advise(survey, overload, signature.summary, summary)
    )


def _answer_handshake(handshake: Message, new: Source, write: Write, job: Job) -> Summary:
    tail = handshake.tail(HandshakeTail)
    changed = FileError(
        f"{new.name} has changed since the first pass, or is another file",
        fault=Fault.CHANGED_NEW_FILE,
    )
    if new.size < tail.new_size:
        raise changed
    # If the file has only grown since, its start still has the digest of the first pass.
    new = Prefix(new, tail.new_size)
    # The digest is known only at the end, and until then nothing must look like an answer.
    with closing(job.scratch()) as held:
        writer = DeltaWriter(handshake.head, new, held.append, job)
        for answered in later_answer(handshake, new, job):
            writer.add(answered)
        if not writer.digest.startswith(tail.digest_start):
            raise changed
        summary = writer.close(tail.old_check, handshake.checksum)
        for at, size in split(held.size):
            write(read_bytes(held, at, size))
    return summary
