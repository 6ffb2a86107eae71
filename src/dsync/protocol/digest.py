"""The BLAKE3 of a whole file, where no other work reads it anyway. It needs no numpy."""

from blake3 import blake3

from dsync.base.job import Job, Source, image_on, read_parts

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


def holds(source: Source, size: int, digest: bytes, job: Job) -> bool:
    """Whether the source is the file with this size and BLAKE3, or a disk that starts with it."""
    image = image_on(source, size)
    return image.size == size and digest_of(image, job, "checking") == digest


def already_patched(source: Source) -> str:
    return f"{source.name} is already patched: it is the new file"
