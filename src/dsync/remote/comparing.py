"""Finds out whether the two files are equal, and stops reading them once they are known to differ.

From link 2 on, the sender of a large file sends a mark for each step of its digest, and the
receiver answers the first wrong one. Otherwise a file that differs would be read once in vain.
"""

from collections.abc import Iterator
from itertools import pairwise

from blake3 import blake3

from dsync.base.cached import Cached
from dsync.base.errors import Malformed
from dsync.base.job import Job
from dsync.protocol.digest import hashed_parts
from dsync.remote.link import Link
from dsync.remote.records import MARK_BYTES, Digest, Mark

_MOST_STEPS = 16
# Files that differ mostly do so in their first pages, so the first step is short.
_FIRST_STEP_BYTES = 1 << 20
_FEWEST_STEP_BYTES = 8 << 20


def offer_digest(link: Link, new: Cached, old_size: int | None, job: Job) -> bytes:
    """The sender's part. Returns the file's BLAKE3, or nothing if it was not needed."""
    digest = _hash_and_mark(link, new, job) if old_size in (None, new.size) else b""
    link.send(Digest(blake3=digest))
    return digest


def _hash_and_mark(link: Link, new: Cached, job: Job) -> bytes:
    """Release 0.1.0 may say nothing until it has the digest, so marks wait for a later link."""
    if is_large := new.size > _FEWEST_STEP_BYTES:
        link.await_greeting()
    marks: list[Mark] = []
    for is_last, step in _steps(new, job):
        if is_last:
            return step
        marks += [Mark(check=step[:MARK_BYTES])] * bool(step)
        is_answered = is_large and link.check()
        if is_large and link.agreement.version and link.version() >= Mark.SINCE:
            if is_answered:
                break
            link.send(*marks)
            marks.clear()
    return b""


def is_equal(link: Link, old: Cached, job: Job) -> tuple[bool, bool]:
    """The receiver's part, for files of one size. Also says whether it has taken the `Digest`."""
    digest: Digest | None = None
    has_marks = link.version() >= Mark.SINCE
    for is_last, step in _steps(old, job):
        if is_last:
            return (digest or link.receive(Digest)).blake3 == step, True
        if step and has_marks and not digest:
            said = link.receive(Mark, Digest)
            if isinstance(said, Digest):
                digest = said
            elif isinstance(said, Mark) and said.check != step[:MARK_BYTES]:
                break
    return False, False


def skip_to_digest(link: Link) -> None:
    """Take what a sender has said of its digest, if the files are known to differ without it."""
    for _ in range(_MOST_STEPS + 1):
        if isinstance(link.receive(Mark, Digest), Digest):
            return
    with link.blamed():
        raise Malformed("its marks do not end")


def _steps(source: Cached, job: Job) -> Iterator[tuple[bool, bytes]]:
    """After each read: whether it was the last, and the BLAKE3 so far if it has ended a step."""
    digest, step_bytes = blake3(), max(-(-source.size // _MOST_STEPS), _FEWEST_STEP_BYTES)
    ends = range(_FIRST_STEP_BYTES, source.size * (source.size > _FEWEST_STEP_BYTES), step_bytes)
    for start, end in pairwise([0, *ends, source.size]):
        for done in hashed_parts(digest, source, start, end):
            job.progress("comparing", done, source.size)
            if done < source.size:
                yield False, digest.digest() if done == end else b""
    source.confirm_unchanged()
    yield True, digest.digest()
