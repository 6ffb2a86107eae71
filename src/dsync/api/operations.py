"""The five operations. Each imports its part of the engine only when it runs."""

from typing import TYPE_CHECKING

from dsync.api.calls import Call, Progress, make_job, require_count, require_one_reader
from dsync.api.kinds import expect, is_rdiff
from dsync.api.passes import InFiles, InMemory
from dsync.api.results import Result
from dsync.base.errors import UsageError
from dsync.base.job import DEFAULT_LEVEL
from dsync.files.names import Path
from dsync.files.outputs import Output, Target
from dsync.files.sources import Input
from dsync.protocol.options import SignOptions
from dsync.rdiff import formats
from dsync.rdiff.formats import RdiffOptions
from dsync.wire.inspect import summarize
from dsync.wire.summary import Summary

if TYPE_CHECKING:
    from dsync.protocol.receiver import Receiver


def sign(
    old: Input,
    output: Target | None = None,
    *,
    passes: int = 1,
    edits: int | None = None,
    size: int | None = None,
    seed: int = 0,
    rdiff: RdiffOptions | None = None,
    input_size: int | None = None,
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Describe the old file in a signature, for the sender's `delta`.

    `passes` is the most deltas that the exchange may take. `edits` is the number of edits
    expected and `size` a byte budget; neither is needed for a correct result. `rdiff` asks for
    librsync's format. `input_size` lets an input that cannot seek be read without storing it.
    """
    if not (isinstance(passes, int) and isinstance(seed, int)):
        raise UsageError(f"passes and seed must be whole numbers, not {passes!r} and {seed!r}")
    require_count("the number of edits", edits)
    require_count("the signature's size", size, least=1)
    options = SignOptions(passes=passes, edits=edits, size=size, seed=seed)
    if not isinstance(rdiff, RdiffOptions | None):
        raise UsageError(f"rdiff must be an RdiffOptions, not {rdiff!r}")
    if rdiff is not None and options != SignOptions():
        raise UsageError("an rdiff signature has no passes, edits, size or seed to choose")
    require_count("the input size", input_size)
    job = make_job(threads, progress)
    with Call() as call:
        source = call.read(old, "old", input_size)
        out = call.write_message("signature", output, force, keep=[source])
        if rdiff is not None:
            from dsync.rdiff import signer as rdiff_signer

            return call.commit(out, rdiff_signer.sign(source, out.write, rdiff, job))
        from dsync.protocol import signer

        return call.commit(out, signer.sign(source, out.write, options, job))


def delta(
    signature: Input,
    new: Input,
    output: Target | None = None,
    *,
    level: int = DEFAULT_LEVEL,
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Answer a signature or a handshake with a delta, for the receiver's `patch`.

    A librsync signature gets a librsync delta. `level`, from 1 to 9, trades time for size.
    """
    require_one_reader(signature, new)
    job = make_job(threads, progress, level)
    with Call() as call:
        request, source = call.read(signature, "signature"), call.read(new, "new")
        expect(request, ("signature", "handshake"), source, "SIG NEW DELTA")
        out = call.write_message("delta", output, force, keep=[source])
        if is_rdiff(request):
            from dsync.rdiff import sender as rdiff_sender

            return call.commit(out, rdiff_sender.delta(request, source, out.write, job))
        from dsync.protocol import sender

        return call.commit(out, sender.answer(request, source, out.write, job))


def patch(
    old: Input,
    delta: Input,
    output: Target | None = None,
    *,
    state: Input | None = None,
    handshake: Path | None = None,
    max_size: int | None = None,
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Rebuild the new file from the old one and a delta, or raise `AnotherPassNeeded`.

    Give that exception's `state` to the next call. Or name a `handshake` file in every call:
    the handshake is then written there, and the state is kept beside it rather than in memory.
    A delta for a file of more than `max_size` bytes is refused.
    """
    if state is not None and handshake is not None:
        raise UsageError("give a state or a handshake file, not both")
    require_one_reader(old, delta, state)
    require_count("the maximum size", max_size)
    job = make_job(threads, progress)
    with Call() as call:
        others = [old, delta, output]
        kept = InMemory(call, state) if handshake is None else InFiles(call, handshake, others)
        source, message = call.read(old, "old"), call.read(delta, "delta")
        expect(message, ("delta",), source, "OLD DELTA NEW")
        out = call.write(output, force, keep=[], old=source)
        if is_rdiff(message):
            from dsync.rdiff import patcher

            return call.commit(out, patcher.patch(source, message, out.write, job, max_size))
        from dsync.protocol.receiver import Receiver

        receiver = Receiver(source, message, job, load_state=kept.load_state, max_size=max_size)
        if not _rebuild(receiver, out):
            raise kept.postpone(receiver)
        result = call.commit(out, receiver.summary)
        kept.clean_up()
        return result


def _rebuild(receiver: "Receiver", output: Output) -> bool:
    """What cannot be taken back gets no byte until a dry run has rebuilt the whole file."""
    rehearse = not (output.retractable and receiver.summary.complete)
    return (not rehearse or receiver.finish(None)) and receiver.finish(output.write)


def diff(
    old: Input,
    new: Input,
    output: Target | None = None,
    *,
    level: int = DEFAULT_LEVEL,
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Make the smallest delta, from both files. `level`, from 1 to 9, trades time for size."""
    require_one_reader(old, new)
    job = make_job(threads, progress, level)
    with Call() as call:
        old_source, new_source = call.read(old, "old"), call.read(new, "new")
        out = call.write_message("delta", output, force, keep=[old_source, new_source])
        from dsync.protocol import differ

        return call.commit(out, differ.diff(old_source, new_source, out.write, job))


def info(message: Input) -> Summary:
    """Check a signature, handshake, state file or delta for damage, and describe it."""
    with Call() as call:
        source = call.read(message, "message")
        summary = formats.summarize(source) if is_rdiff(source) else summarize(source)
        call.confirm_inputs()
        return summary
