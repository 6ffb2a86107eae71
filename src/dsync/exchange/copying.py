"""A sync between two local files, where no search is as quick as a copy."""

from dataclasses import replace

from dsync.base.job import Job, Source, read_parts
from dsync.exchange.commit import Opener, confirm

_PART_BYTES = 1 << 20


def are_equal(old: Source, new: Source, job: Job) -> bool:
    """For files of one size. It reads only as far as the first difference."""
    buffers = [bytearray(min(new.size, _PART_BYTES)) for _ in range(2)]
    readers = (
        read_parts(f, 0, new.size, memoryview(b)) for f, b in zip((old, new), buffers, strict=True)
    )
    done_bytes = 0
    for part, _ in zip(*readers, strict=True):
        # Past a last short part, both still hold the part before it.
        if buffers[0] != buffers[1]:
            return False
        done_bytes += len(part)
        job.progress("comparing", done_bytes, new.size)
    confirm([old, new])
    return True


def copy(new: Source, open_new: Opener, job: Job) -> None:
    """One part is read while the one before is written."""

    def read(start: int) -> memoryview:
        part = memoryview(bytearray(min(new.size - start, _PART_BYTES)))
        new.read_into(start, part)
        return part

    done_bytes = 0
    with open_new() as output:
        output.reserve(new.size)
        for part in replace(job, threads=1).map(read, range(0, new.size, _PART_BYTES)):
            output.write(part)
            done_bytes += len(part)
            new.release(done_bytes)
            job.progress("copying", done_bytes, new.size)
        confirm([new])
        output.commit()
