"""Golden deflate recipes. Each line has a name, the text's size, the stream's digest and a recipe.

`PYTHONPATH=tests .venv/bin/python -m golden.deflate NAME SIZE COMMAND...` adds the stream that a
command writes, as gzip without a name, from the text on its input.
"""

import subprocess
import sys
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from deflate_support import checked_recipe, mixed_text, unwrapped

STORE = Path(__file__).with_name("deflate-recipes.txt")


class Stored(NamedTuple):
    name: str
    size: int
    digest: str
    recipe: bytes


def digest_of(stream: bytes) -> str:
    return sha256(stream).hexdigest()[:16]


def stored() -> list[Stored]:
    lines = map(str.split, STORE.read_text().splitlines())
    return [
        Stored(name, int(size), digest, bytes.fromhex(data)) for name, size, digest, data in lines
    ]


def add(name: str, size: int, stream: bytes, recipe: bytes) -> None:
    with STORE.open("a") as store:
        print(name, size, digest_of(stream), recipe.hex(), file=store)


def main(name: str, size: str, *command: str) -> None:
    text = mixed_text(int(size))
    stream = unwrapped(subprocess.run(command, input=text, capture_output=True, check=True).stdout)
    add(name, len(text), stream, checked_recipe(stream, text))


if __name__ == "__main__":
    main(*sys.argv[1:])
