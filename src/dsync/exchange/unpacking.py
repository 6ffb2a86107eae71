"""The four steps of an exchange by messages, with the engine shown what archives hold.

A file is one candidate for an archive. A folder's stream has one for each of its `extents`.
"""

from dataclasses import replace
from functools import partial

from dsync.archives.messages import Unwrapped, Wrapping
from dsync.archives.recognition import Extents
from dsync.archives.remarks import SAVED_LITTLE, remark_on_packing, remark_on_unpacking
from dsync.archives.sides import old_side
from dsync.base.job import Job, Source
from dsync.base.warning import warn
from dsync.exchange import differing, receiving, sending
from dsync.exchange.carriers import Errand
from dsync.exchange.commit import Opener
from dsync.exchange.keepers import Keeper
from dsync.protocol.planning.options import SignOptions
from dsync.wire.covers import ArchiveCover
from dsync.wire.summary import Summary

# The most that a cover's envelope takes.
_ENVELOPE_BYTES = 32


def sign(
    old: Source,
    open_output: Opener,
    options: SignOptions,
    job: Job,
    *,
    raw: bool,
    extents: Extents | None = None,
) -> Summary:
    with old_side(old, job, () if _stays_packed(raw, options.version) else extents) as side:
        wrapping = Wrapping.of_signature(side, open_output)
        if wrapping.cover:
            options = within_cover(options, wrapping.cover.pack())
        inner = receiving.sign(side.stream, Errand(None, wrapping.open), options, job)
    return wrapping.summary_for(inner)


def within_cover(options: SignOptions, cover: bytes) -> SignOptions:
    """For a signature that goes under a cover, which counts towards its size."""
    size = options.size and max(options.size - len(cover) - _ENVELOPE_BYTES, 1)
    return replace(options, version=ArchiveCover.SINCE, size=size)


def answer(
    request: Source,
    new: Source,
    open_output: Opener,
    job: Job,
    passes: int | None,
    *,
    raw: bool,
    extents: Extents | None = None,
) -> Summary:
    """A handshake is answered as the first delta was, whatever `raw` says."""
    message, candidates_at = Unwrapped(request, "signature", "handshake"), extents
    if message.cover and message.summary().kind == "handshake":
        candidates_at = extents if message.cover.new_digest else ()
    elif message.cover and raw:
        if message.cover.old_streams:
            warn(f"{SAVED_LITTLE} {request.name} describes what archives hold; sign with --raw")
        candidates_at = ()
    with message.new_side(new, job, candidates_at) as side:
        wrapping = message.answer(side, open_output)
        sent = sending.send(side.stream, Errand(message.inner, wrapping.open), job, passes)
    assert sent.summary
    delta = wrapping.summary_for(sent.summary)
    _remark(delta, new, extents, may_prefer_raw=not raw)
    return delta


def diff(
    old: Source,
    new: Source,
    open_output: Opener,
    version: int | None,
    job: Job,
    *,
    raw: bool,
    extents: tuple[Extents | None, Extents | None] = (None, None),
) -> Summary:
    where = ((), ()) if _stays_packed(raw, version) else extents
    delta = differing.diff(old, new, open_output, version, job, where)
    _remark(delta, new, extents[1], may_prefer_raw=False)
    return delta


def patch(
    old: Source,
    delta: Unwrapped,
    open_new: Opener,
    open_handshake: Opener,
    keeper: Keeper,
    job: Job,
    max_size: int | None = None,
    extents: Extents | None = None,
) -> receiving.Received:
    most_bytes = delta.engine_limit(max_size)
    with delta.old_side(old, job, extents) as side:
        reply, open_stream = (
            delta.handshake(side, open_handshake),
            partial(delta.open_new, open_new),
        )
        received = receiving.receive(
            side.stream,
            partial(open_stream, side, job),
            Errand(delta.inner, reply.open),
            keeper,
            job,
            most_bytes,
        )
    assert received.summary
    summary_for = delta.summary_for if received.finished else reply.summary_for
    return received._replace(summary=summary_for(received.summary))


def _stays_packed(raw: bool, version: int | None) -> bool:
    return raw or (version or ArchiveCover.SINCE) < ArchiveCover.SINCE


def _remark(delta: Summary, new: Source, extents: Extents | None, *, may_prefer_raw: bool) -> None:
    is_telling = delta.old_size and delta.complete
    if is_telling and not remark_on_packing(new, extents, delta.size) and may_prefer_raw:
        remark_on_unpacking(delta.archive, delta.size, is_file=extents is None)
