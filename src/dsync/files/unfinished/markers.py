"""Tells every command that a file or a disk is half patched, and where its journal is.

The journal's own name says so if it lies beside the file. For one that lies elsewhere, a symbolic
link has that name, or else one among the user's state files. An attribute of the file covers its
other hard links, and a new name.
"""

import os
import stat
from contextlib import suppress
from typing import NamedTuple

from xxhash import xxh3_128_hexdigest

from dsync.base.errors import FileError
from dsync.base.warning import warn
from dsync.files.names import printable
from dsync.files.overlap import BLOCK_DEVICES
from dsync.files.unfinished.spots import JOURNAL_SUFFIX, hidden_name, open_spot

ATTRIBUTE = "user.dsync.journal"
STAMP_BYTES = 16
"""Of a journal's start, which no other journal has."""
BY_NUMBER = "the disk numbered "
"""The start of a label that the next boot may give to another disk."""

_SERIALS = "dm/uuid", "md/uuid", "wwid", "device/wwid", "device/serial", "serial"


class Marker(NamedTuple):
    journal: str
    path: str
    """What to remove, to give the patch up."""


def label_of(status: os.stat_result, real_path: str) -> str:
    """What a file or a disk is known by, even after a power cut."""
    if stat.S_ISREG(status.st_mode):
        return real_path
    number = f"{os.major(status.st_rdev)}:{os.minor(status.st_rdev)}"
    folder = f"{BLOCK_DEVICES}/{number}"
    start = _text(folder, "start")
    whole = f"{folder}/.." if start else folder
    if backing := _text(whole, "loop/backing_file"):
        offset = int(_text(whole, "loop/offset") or 0) + 512 * int(start or 0)
        return f"{backing} from byte {offset}" if offset else backing
    serial = next(filter(None, (_text(whole, name) for name in _SERIALS)), None)
    return f"the disk {serial} from sector {start or 0}" if serial else BY_NUMBER + number


def find_marker(file: int | str, status: os.stat_result, real_path: str) -> Marker | None:
    """`real_path` may be empty, for a file that is known only by its descriptor."""
    for path in _places(label_of(status, real_path)):
        if os.path.lexists(path):
            return Marker(os.path.realpath(path), path)
    return marker_on(file)


def marker_on(file: int | str) -> Marker | None:
    """By the attribute alone, which takes one call."""
    with suppress(OSError, AttributeError, ValueError):
        value = os.getxattr(file, ATTRIBUTE)
        journal = os.fsdecode(value[STAMP_BYTES:])
        if os.path.isfile(journal):
            with open(journal, "rb") as opened:
                if opened.read(STAMP_BYTES) == value[:STAMP_BYTES]:
                    return Marker(journal, journal)
    return None


def refuse_half_patched(file: int | str, status: os.stat_result, real_path: str, name: str) -> None:
    if marker := find_marker(file, status, real_path):
        raise half_patched_error(name, marker.path)


def refuse_orphan(real_path: str, name: str) -> None:
    """For a file that is about to be created, and would count as half patched."""
    for path in filter(os.path.lexists, _places(real_path)):
        raise orphan_error(name, path)


def half_patched_error(name: str, marker: str) -> FileError:
    return FileError(
        f"{name} is half patched; to finish it, run the same 'dsync patch --in-place' or "
        f"'dsync sync --inplace' again (if you have restored it, remove {printable(marker)})"
    )


def orphan_error(name: str, marker: str) -> FileError:
    return FileError(
        f"{name} was half patched and is gone; if it has another name now, finish it under that, "
        f"and otherwise remove {printable(marker)}"
    )


def mark(descriptor: int, label: str, journal: str, stamp: bytes) -> None:
    with suppress(OSError, AttributeError):
        os.setxattr(descriptor, ATTRIBUTE, stamp + os.fsencode(journal))
    places = _places(label)
    if journal in places:
        return
    for path in places:
        with suppress(OSError):
            os.makedirs(os.path.dirname(path), 0o700, exist_ok=True)
            if os.path.realpath(path) != journal:
                if _is_dangling(path):
                    os.unlink(path)
                os.symlink(journal, path)
            with open_spot(path) as spot:
                spot.flush()
            return
    warn(
        f"cannot write {printable(places[-1])}, so if this is cut short, other commands will not "
        "know that it is half patched"
    )


def unmark(descriptor: int, labels: set[str], journal: str) -> None:
    """Before the journal goes, which can always finish the job by itself."""
    with suppress(OSError, AttributeError):
        os.removexattr(descriptor, ATTRIBUTE)
    for path in {path for label in labels for path in _places(label)}:
        if os.path.islink(path) and os.path.realpath(path) == journal:
            with open_spot(path) as spot:
                spot.remove()
                spot.flush()


def _is_dangling(path: str) -> bool:
    """As it is once the user has moved the journal."""
    return os.path.islink(path) and not os.path.exists(path)


def _places(label: str) -> list[str]:
    if not label:
        return []
    home = os.environ.get("XDG_STATE_HOME", "")
    home = home if os.path.isabs(home) else os.path.expanduser("~/.local/state")
    apart = os.path.join(home, "dsync", "half-patched", xxh3_128_hexdigest(os.fsencode(label)))
    if not os.path.isabs(label):
        return [apart]
    folder, name = os.path.split(os.fsencode(label))
    return [os.fsdecode(os.path.join(folder, hidden_name(name, JOURNAL_SUFFIX))), apart]


def _text(folder: str, name: str) -> str:
    with suppress(OSError), open(f"{folder}/{name}", "rb") as file:
        return os.fsdecode(file.read()).removesuffix("\n").strip(" ")
    return ""
