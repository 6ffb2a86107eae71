"""Whole exchanges through the library, in memory."""

from dataclasses import dataclass

import dsync
from dsync.base.job import DEFAULT_LEVEL, Job, Memory
from dsync.protocol.planning.options import SignOptions
from dsync.protocol.receiver.signer import sign

# Every handshake makes progress, so an exchange that runs this far over is stuck.
MOST_EXTRA_PASSES = 8


@dataclass(frozen=True)
class Outcome:
    rebuilt: bytes | None
    """None if the passes never ended."""
    passes: int
    total_bytes: int
    deltas: tuple[bytes, ...] = ()


def exchange(
    old: bytes, new: bytes, passes: int, seed: int = 0, level: int = DEFAULT_LEVEL, **options: int
) -> Outcome:
    """`options` are further fields of SignOptions, such as `width`, which `dsync.sign` hides."""
    signature = bytearray()
    sign(Memory(old), signature.extend, SignOptions(passes=passes, seed=seed, **options), Job())
    request, state, total_bytes, deltas = bytes(signature), None, 0, ()
    for used in range(1, passes + MOST_EXTRA_PASSES + 1):
        delta = dsync.delta(request, new, level=level).data
        total_bytes += len(request) + len(delta)
        deltas += (delta,)
        try:
            return Outcome(dsync.patch(old, delta, state=state).data, used, total_bytes, deltas)
        except dsync.AnotherPassNeeded as another:
            request, state = another.handshake, another.state
    return Outcome(None, used, total_bytes, deltas)


def diff(old: bytes, new: bytes) -> Outcome:
    delta = dsync.diff(old, new).data
    return Outcome(dsync.patch(old, delta).data, 1, len(delta))
