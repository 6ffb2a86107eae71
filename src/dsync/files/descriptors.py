"""Whole reads and writes on file descriptors, which may move fewer bytes than asked."""

import fcntl
import io
import os
import select
from contextlib import suppress
from typing import IO

# The most that Linux grants without privileges. The default of 64 KiB halves a pipe's speed.
PIPE_BYTES = 1 << 20


def descriptor_of(stream: object) -> int | None:
    """The descriptor that holds exactly the stream's bytes.

    Asking for `fileno` is not enough: that of a gzip file is the compressed file's.
    """
    buffered = isinstance(stream, io.BufferedReader | io.BufferedWriter | io.BufferedRandom)
    raw = getattr(stream, "raw", None) if buffered else stream
    return raw.fileno() if type(raw) is io.FileIO else None


def close_quietly(file: IO[bytes]) -> None:
    """For a file that was only read, or is thrown away. A network file system can fail even so."""
    with suppress(OSError):
        file.close()


def widen_pipe(descriptor: int) -> None:
    with suppress(OSError, AttributeError):
        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, PIPE_BYTES)


def wait_for(descriptor: int, event: int) -> None:
    poller = select.poll()
    poller.register(descriptor, event)
    poller.poll()


def read_at(descriptor: int, offset: int, buffer: memoryview) -> bool:
    """Fill the buffer. False means that the file ended first."""
    done = 0
    while done < len(buffer):
        count = os.preadv(descriptor, [buffer[done:]], offset + done)
        if not count:
            return False
        done += count
    return True


def write_all(descriptor: int, data: memoryview) -> None:
    while data:
        try:
            data = data[os.write(descriptor, data) :]
        except BlockingIOError:
            wait_for(descriptor, select.POLLOUT)


def write_at(descriptor: int, offset: int, data: memoryview) -> None:
    while data:
        count = os.pwrite(descriptor, data, offset)
        offset, data = offset + count, data[count:]
