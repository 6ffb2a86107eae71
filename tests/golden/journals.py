"""A file that was half patched by this release, and its journal."""

from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from unittest import mock

from in_place_support import PAGE, fine_grain, killed_at_write

import dsync

STORE = Path(__file__).with_name("half-patched")
JOURNAL = ".image.dsync-journal"
OLD = Random(0).randbytes(11 * PAGE + 99)
NEW = OLD[6 * PAGE + 5 :] + b"new" + OLD[: 6 * PAGE] + bytes(PAGE + 7) + b"the end"


def lay_out(folder: Path, image: bytes | None = None, journal: bytes | None = None) -> Path:
    (folder / JOURNAL).write_bytes(stored("journal") if journal is None else journal)
    (folder / "image").write_bytes(stored("image") if image is None else image)
    return folder / "image"


def stored(name: str) -> bytes:
    return (STORE / name).read_bytes()


def record() -> dict[str, bytes]:
    with TemporaryDirectory() as scratch:
        image = Path(scratch, "image")
        image.write_bytes(OLD)
        with (
            mock.patch("dsync.inplace.subjects.label_of", return_value="/golden/image"),
            mock.patch("dsync.files.unfinished.markers.mark"),
            fine_grain(),
            killed_at_write(4),
        ):
            dsync.patch(image, dsync.diff(OLD, NEW).data, in_place=True)
        return {"image": image.read_bytes(), "journal": image.with_name(JOURNAL).read_bytes()}
