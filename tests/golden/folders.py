"""Two folders, and the stored messages between them. `refresh.py` writes those."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

from folder_support import LONG_AGO, SECOND, file, folder, link, write_tree
from golden.files import noise

import dsync

STORE = Path(__file__).parent / "folder-messages"
EXCLUDE = "*.log"


def _dated(tree: dict, seconds: int) -> dict:
    """With modes and times throughout, so that every machine makes the same folder."""
    paths = {os.path.dirname(path) or "." for path in tree} | {"."}
    entries = dict.fromkeys(paths, folder(mode=0o755)) | {
        path: file(each, mode=0o644) if isinstance(each, bytes) else each
        for path, each in tree.items()
    }
    time = LONG_AGO + seconds * SECOND + 1
    return {path: each._replace(time=each.time or time) for path, each in entries.items()}


_BIG = noise(7_000, 1)
_SAME = {
    "same": file(b"same", mode=0o600, time=LONG_AGO),
    "copied": file(noise(200, 2), mode=0o644, time=LONG_AGO),
}
_PACKAGE = {f"{i}.py": file(b"%d" % i, mode=0o644, time=LONG_AGO) for i in range(64)}
OLD = _dated(
    _SAME
    | {"edit": _BIG, "from": noise(300, 3), "gone/a": b"a", "turn": b"t", "link": link("same")}
    | {"retimed": b"r", "adjusted": b"j", "lib/stays": b"s"}
    | {f"lib/{name}": entry for name, entry in _PACKAGE.items()},
    0,
)
NEW = _dated(
    _SAME
    | {"edit": _BIG[:900] + b"edit" + _BIG[910:], "to": noise(300, 3), "copy": noise(200, 2)}
    | {"turn/\udcff\n": b"", "link": link("to"), "empty": folder(mode=0o700)}
    | {"retimed": b"r", "adjusted": file(b"j", mode=0o755), "lib/stays": b"s"}
    | {f"src/{name}": entry for name, entry in _PACKAGE.items()},
    86_400,
)


def lay_out(root: Path) -> tuple[Path, Path]:
    return write_tree(root / "old", OLD), write_tree(root / "new", NEW)


def stored() -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in sorted(STORE.iterdir())}


def record() -> dict[str, bytes]:
    with TemporaryDirectory() as scratch:
        old, new = lay_out(Path(scratch))
        messages = {"diff.delta": dsync.diff(old, new, exclude=EXCLUDE).data}
        for name, passes in ("one", 1), ("first", 2):
            signature = messages[f"{name}.signature"] = dsync.sign(
                old, passes=passes, exclude=EXCLUDE
            ).data
            messages[f"{name}.delta"] = dsync.delta(signature, new, exclude="*.tmp").data
        try:
            dsync.patch(old, messages["first.delta"], Path(scratch, "out"))
        except dsync.AnotherPassNeeded as pending:
            messages |= {"second.handshake": pending.handshake, "second.state": pending.state}
        return messages | {"second.delta": dsync.delta(messages["second.handshake"], new).data}
