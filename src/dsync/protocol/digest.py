"""The BLAKE3 of a whole file, where no other work reads it anyway. It needs no numpy."""

from blake3 import blake3

from dsync.base.job import Job, Source

# Small enough to stay in the processor's cache between reading and hashing.
_PART_BYTES = 1 << 20


def digest_of(source: Source, job: Job, stage: str) -> bytes:
    digest, buffer = blake3(), memoryview(bytearray(min(source.size, _PART_BYTES)))
    for start in range(0, source.size, _PART_BYTES):
        part = buffer[: source.size - start]
        source.read_into(start, part)
        digest.update(part)
        job.progress(stage, start + len(part), source.size)
    return digest.digest()
