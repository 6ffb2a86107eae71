"""The checksums of single files, and which entries are hard links to each other."""

import os
import stat
from collections.abc import Callable, Generator
from contextlib import closing, suppress

import numpy as np
from blake3 import blake3

from dsync.base.job import Job
from dsync.folders.listing import CHECK_BYTES, Listing
from dsync.folders.options import FolderOptions
from dsync.folders.roots import Root

PART_BYTES = 1 << 20


def parts_of(root: Root, path: bytes) -> Generator[bytes, None, None]:
    """A file's contents. Close it if it is left early."""
    descriptor, status = root.open_file(path)
    try:
        while part := os.read(descriptor, min(status.st_size + 1, PART_BYTES)):
            yield part
    finally:
        os.close(descriptor)


def check_of(root: Root, path: bytes, job: Job) -> bytes:
    digest = blake3()
    with closing(parts_of(root, path)) as parts:
        for part in parts:
            digest.update(part)
            if len(part) == PART_BYTES:
                job.progress("comparing", 0, 0)
    return digest.digest(CHECK_BYTES)


def annotate(
    listing: Listing, root_of: Callable[[int], Root], options: FolderOptions, job: Job
) -> None:
    """Add what the options need beyond each entry's status."""
    if options.hard_links:
        firsts: dict[tuple[int, int], int] = {}
        is_linked = (listing["links"] > 1) & (listing.kinds() != stat.S_IFDIR)
        for index in np.flatnonzero(is_linked).tolist():
            identity = int(listing["device"][index]), int(listing["inode"][index])
            if (first := firsts.setdefault(identity, index)) != index:
                listing.leaders[index] = first
    files = np.flatnonzero(listing.files()).tolist() if options.checksum else []
    for done, index in enumerate(files):
        if not done % 256:
            job.progress("comparing", done, len(files))
        # What cannot be read equals nothing, and is reported when its turn comes.
        listing.checks[index] = os.urandom(CHECK_BYTES)
        with suppress(OSError):
            listing.checks[index] = check_of(root_of(index), listing.paths[index], job)
