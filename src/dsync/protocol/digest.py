"""The BLAKE3 of a whole file, where no other work reads it anyway. It needs no numpy."""

from collections.abc import Iterator

from blake3 import blake3

from dsync.base.job import Job, Source, image_on, read_parts

# Small enough to stay in the processor's cache between reading and hashing.
_PART_BYTES = 1 << 20


def hashed_parts(digest: blake3, source: Source, start: int, end: int) -> Iterator[int]:
    """Add a stretch to the digest, and say after each read how far that has come."""
    for part in read_parts(source, start, end, memoryview(bytearray(min(end, _PART_BYTES)))):
        digest.update(part)
        start += len(part)
        yield start


def digest_of(source: Source, job: Job, stage: str) -> bytes:
    digest = blake3()
    for done_bytes in hashed_parts(digest, source, 0, source.size):
        job.progress(stage, done_bytes, source.size)
    return digest.digest()


def holds(source: Source, size: int, digest: bytes, job: Job) -> bool:
    """Whether the source is the file with this size and BLAKE3, or a disk that starts with it."""
    image = image_on(source, size)
    return image.size == size and digest_of(image, job, "checking") == digest


def already_patched(source: Source) -> str:
    return f"{source.name} is already patched: it is the new file"
