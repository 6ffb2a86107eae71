"""HDiffPatch as a command, so that it can be measured like the other tools.

Usage: hdiff.py OLD NEW PATCH CODEC...      The smallest result of the codecs is written.
"""

import sys
from pathlib import Path

import hdiffpatch

CODECS = {
    "brotli": hdiffpatch.BrotliConfig(level=11, window=24),
    "lzma": hdiffpatch.LzmaConfig(level=9, window=25, threads=1),
    "bzip2": hdiffpatch.BZip2Config(level=9),
}


def main(old: str, new: str, patch: str, *codecs: str) -> None:
    files = Path(old).read_bytes(), Path(new).read_bytes()
    first = hdiffpatch.diff(*files, compression=CODECS[codecs[0]], validate=False)
    others = [hdiffpatch.recompress(first, CODECS[codec]) for codec in codecs[1:]]
    Path(patch).write_bytes(min([first, *others], key=len))


if __name__ == "__main__":
    main(*sys.argv[1:])
