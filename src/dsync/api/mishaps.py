"""What a foreign file is, or what befell a message on its way, and the way out.

Each text follows the file's name in an error.
"""

import re

from dsync.api.ways_out import SWAPPED, TO_FILE
from dsync.wire.container import MAGIC

EXAMINED_BYTES = 4096
_LIBRSYNC = {b"rs\x01": "an rdiff signature", b"rs\x02": "an rdiff delta"}
_UTF_8_LEAD = 0xC2
"""What a conversion from Latin-1 puts before the magic's first byte."""
_TELLING_ASCII_BYTES = 26
"""More bytes than this without a high bit are no accident."""
# What people get in place of a message: how it starts, what it is, and the way out.
_STAND_INS = (
    (rb"\x1f\x8b\x08", "gzip data", "unpack it with gunzip"),
    (rb"\xfd7zXZ\0", "xz data", "unpack it with unxz"),
    (rb"BZh[1-9]1AY", "bzip2 data", "unpack it with bunzip2"),
    (rb"\x28\xb5\x2f\xfd", "zstd data", "unpack it with unzstd"),
    (rb"PK\x03\x04", "a zip archive", "unpack it with unzip"),
    (rb"7z\xbc\xaf", "a 7z archive", "unpack it with 7z"),
    (rb"(?s).{257}ustar", "a tar archive", "unpack it with tar"),
    (rb"\s*(iWRzeW5j|cnM[BC])", "base64 text", "decode it with 'base64 -d'"),
    (rb"(?i)\s*(89 ?64 ?73 ?79|72 ?73 ?0[12])", "hexadecimal text", "decode it with 'xxd -r -p'"),
    (rb"(?i)\s*<(!doctype html|html)", "a web page", "download it again"),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch it with 'git lfs pull'"),
    (rb"\xd6\xc3\xc4", "a VCDIFF delta", "apply it with xdelta3"),
    (rb"BSDIFF4", "a bsdiff patch", "apply it with bspatch"),
    (rb"\0{16}", "a file that starts with zeros", "see that its transfer has finished"),
)


def explain_foreign(start: bytes, wanted: str, among_arguments: bool) -> str:
    """A packed file may as well be the user's data in the wrong place, so both are offered."""
    hint = f"; {SWAPPED}" if among_arguments else ""
    for pattern, what, way_out in _STAND_INS:
        if re.match(pattern, start):
            return f"is {what}, not {wanted}; {way_out}{hint.replace(';', ', or')}"
    if other := _LIBRSYNC.get(start[:3]):
        return f"is {other}, but {wanted} was expected{hint}"
    return _explain_mangled(start) or f"is not {wanted}{hint}"


def _explain_mangled(start: bytes) -> str | None:
    """What happened to a file in which the magic can still be made out."""
    name = MAGIC[1:6]
    if name.decode().encode("utf-16-le")[:-1] in start[:64]:
        return f"was re-encoded as UTF-16, as by PowerShell's '>'; {TO_FILE}"
    if len(start) >= len(MAGIC):
        changed = int.from_bytes(start[: len(MAGIC)]) ^ int.from_bytes(MAGIC)
        if changed.bit_count() == 1:
            stripped = start.isascii() and len(start) > _TELLING_ASCII_BYTES
            fault = "its bytes lost their high bit" if stripped else "an early bit is flipped"
            return f"is damaged: {fault}; copy it again, as binary"
    if start.startswith((MAGIC[:6] + b"\r", MAGIC[:6] + b"\n")):
        return "had its line ends changed by a text-mode transfer (CRLF); copy it as binary"
    if (at := start.find(MAGIC)) > 0 and start[at - 1] != _UTF_8_LEAD:
        return (
            f"has leading bytes: {at} before its start, such as a login banner; "
            f"'tail -c +{at + 1}' drops them"
        )
    if name + b"\r" in start[:16] or name + b"\n" in start[:16]:
        return "was re-encoded as text on its way; copy it as binary"
    return None
