"""librsync's formats in memory, through dsync and through the real rdiff."""

import random
import shutil
import subprocess
from pathlib import Path

import pytest

from dsync.base.job import Job, Memory
from dsync.rdiff import patcher, sender, signer
from dsync.rdiff.formats import HASHES, ROLLSUMS, RdiffOptions

every_kind = pytest.mark.parametrize(
    "kind",
    [{"rollsum": rollsum, "hash": name} for rollsum in ROLLSUMS for name in HASHES],
    ids=lambda kind: "-".join(kind.values()),
)
needs_rdiff = pytest.mark.skipif(not shutil.which("rdiff"), reason="rdiff is not installed")


def sign(old: bytes, **options) -> bytes:
    out = bytearray()
    summary = signer.sign(Memory(old), out.extend, RdiffOptions(**options), Job())
    assert summary.size == len(out)
    return bytes(out)


def delta(signature: bytes, new: bytes, threads: int = 2) -> bytes:
    out = bytearray()
    summary = sender.delta(Memory(signature, "sig"), Memory(new), out.extend, Job(threads=threads))
    assert (summary.size, summary.new_size) == (len(out), len(new))
    return bytes(out)


def patch(old: bytes, commands: bytes, max_size: int | None = None) -> bytes:
    out = bytearray()
    patcher.patch(Memory(old, "old"), Memory(commands, "delta"), out.extend, Job(), max_size)
    return bytes(out)


def real_rdiff(folder: Path, command: str, *inputs: bytes, flags: tuple = ()) -> bytes:
    paths = [folder / f"input{number}" for number in range(len(inputs))]
    for path, data in zip(paths, inputs, strict=True):
        path.write_bytes(data)
    words = ["rdiff", *map(str, flags), command, *paths]
    return subprocess.run(words, check=True, capture_output=True).stdout


def edited_pair(size: int, edits: int, seed: int) -> tuple[bytes, bytes]:
    """Noise, and a copy in which stretches are replaced by noise or by other stretches."""
    rng = random.Random(seed)
    old = rng.randbytes(size)
    new = bytearray(old)
    for _ in range(edits):
        at, source = rng.randint(0, len(new)), rng.randint(0, size)
        moved = old[source : source + rng.randrange(size // 20 + 1)]
        new[at : at + rng.randrange(50)] = rng.choice([b"", rng.randbytes(9), moved])
    return old, bytes(new)
