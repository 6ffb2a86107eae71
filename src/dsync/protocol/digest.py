"""The BLAKE3 of a whole file, where no other work reads it anyway. It needs no numpy."""

from blake3 import blake3

from dsync.base.job import Job, Source, read_parts

# Small enough to stay in the processor's cache between reading and hashing.
_PART_BYTES = 1 << 20


def digest_of(source: Source, job: Job, stage: str) -> bytes:
    digest, buffer = blake3(), memoryview(bytearray(min(source.size, _PART_BYTES)))
    done = 0
    for part in read_parts(source, 0, source.size, buffer):
        digest.update(part)
        done += len(part)
        job.progress(stage, done, source.size)
    return digest.digest()
