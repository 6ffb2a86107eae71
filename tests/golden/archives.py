"""Two archives, and the stored messages between them. `refresh.py` writes those.

The archives are stored too, since another zlib would make other bytes.
"""

import zipfile
from pathlib import Path
from unittest.mock import patch

import archive_support as support
from archive_support import gzipped, tarred, zipped
from golden.files import noise, text

STORE = Path(__file__).parent / "archive-messages"

with patch.object(zipfile, "ZIP64_LIMIT", 10):
    ZIP64 = zipped({"a": text(200, 1), "b": text(150, 2)}, zip64=True)


def _archive(edit: bytes, level: int) -> bytes:
    """With every kind of frame, and fields that repeat, are zeros or differ in length."""
    jar = zipped({"same": text(300, 3), "edited": text(400, 4) + edit}, level, descriptors=True)
    layer = gzipped(tarred({"wide.zip": ZIP64, "note": text(500, 5) + edit}), level)
    members = {"same": text(600, 6), "jar": jar, "layer": layer, "noise": noise(40, 7), "": b""}
    members["edited"] = text(9000, 8)[:4000] + edit + text(9000, 8)[4000:]
    methods, stamps = {"layer": 0, "noise": 0}, (level + 1, level + 1, 0, 0, 1, 9)
    return b"#!stub\n" + zipped(members, methods=methods, comment=b"comment", stamps=stamps)


def stored() -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in sorted(STORE.iterdir())}


def record() -> dict[str, bytes]:
    old, new = _archive(b"", 6), _archive(text(200, 9), 1)
    files = {"old": old, "new": new, "diff.delta": support.diff(old, new)}
    files["one.signature"], files["one.delta"] = support.exchange(old, new, 1)
    files["same.delta"] = support.answer(files["one.signature"], old)
    names = "first.signature", "first.delta", "second.handshake", "second.delta"
    return files | dict(zip(names, support.exchange(old, new, 2), strict=True))
