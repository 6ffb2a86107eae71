"""Seeded slices of the named pairs, as they are or with generated changes."""

from collections.abc import Callable
from pathlib import Path
from random import Random

import numpy as np

from benchmarks import generators as make
from benchmarks.generators import Pair
from benchmarks.mixed import up_to
from benchmarks.pairs import ALL_BYTE_PAIRS

MOST_BYTES = 1_500_000
# The mixed kinds cover pairs that are only noise.
SOURCES = tuple(
    name for name in ALL_BYTE_PAIRS if not name.startswith(("bytes", "bursts", "moves", "genome"))
)


def source(seed: int) -> str:
    return SOURCES[seed % len(SOURCES)]


def sliced(folder: Path, seed: int, most_bytes: int = MOST_BYTES) -> tuple[str, Pair]:
    """What was done, and the result. `folder` holds a pair."""
    rng = Random(f"slice {seed}")
    # Half of the slices are in the top octave, where exchanges take the most passes.
    size = round(most_bytes / rng.choice((2, 128)) ** rng.random())
    start = rng.randint(0, max((folder / "old").stat().st_size - size, 0))
    old = _read(folder / "old", start, size)
    steps = rng.sample(list(CHANGES), rng.choice((0, 1, 1, 1, 2)))
    if not steps or rng.random() < 0.2:
        new, labels = _read(folder / "new", start, size), ["its own changes", *steps]
    else:
        new, labels = old, steps
    for step in steps:
        new = CHANGES[step](new or old, rng, seed)
    return f"{folder.name} from byte {start}, {' + '.join(labels)}", (old, new)


def _read(path: Path, start: int, size: int) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        return file.read(size)


def _moved(data: bytes, rng: Random, seed: int) -> bytes:
    start, middle, end = sorted(rng.randint(0, len(data)) for _ in range(3))
    return data[:start] + data[middle:end] + data[start:middle] + data[end:]


def _shuffled_pages(data: bytes, rng: Random, seed: int) -> bytes:
    pages = _pages(data, rng)
    rng.shuffle(pages)
    return b"".join(pages)


def _padded(data: bytes, rng: Random, seed: int) -> bytes:
    """Runs of filler, each put in or written over what was there."""
    padded, filler, runs = bytearray(data), _filler(rng), up_to(200, rng)
    for _ in range(runs):
        at, size = rng.randint(0, len(padded)), up_to(len(data) // (2 * runs), rng)
        padded[at : at + rng.choice((0, size))] = (filler * size)[:size]
    return bytes(padded)


def _padded_pages(data: bytes, rng: Random, seed: int) -> bytes:
    """The same filler after every page."""
    pages, size = _pages(data, rng), up_to(128, rng)
    return (_filler(rng) * size)[:size].join([*pages, b""])


def _strided(data: bytes, rng: Random, seed: int) -> bytes:
    """Such as 1 added to every 64th byte."""
    stride = rng.choice((16, 64, 64, 512, 4096, 2 + up_to(5000, rng)))
    values = np.frombuffer(data, np.uint8).copy()
    values[rng.randrange(stride) :: stride] += rng.choice((1, 1, rng.randint(1, 255)))
    return values.tobytes()


def _replaced(data: bytes, rng: Random, seed: int) -> bytes:
    """One string replaced wherever it is, such as a field of every row."""
    at = rng.randrange(len(data))
    found = b"\n" if b"\n" in data and rng.random() < 0.3 else data[at : at + rng.randint(2, 6)]
    same_length, longer = rng.randbytes(len(found)), rng.randbytes(rng.randint(1, 2)) + found
    return data.replace(found, rng.choice((same_length, longer, found[1:])))


def _overwritten_words(data: bytes, rng: Random, seed: int) -> bytes:
    """Scattered aligned words, raised by one or overwritten with noise."""
    width, draws = rng.choice((2, 4, 8)), np.random.default_rng(seed)
    words = np.frombuffer(data, f"<u{width}", len(data) // width).copy()
    places = draws.choice(len(words), min(up_to(len(words) // 20, rng), len(words)), replace=False)
    noise = np.frombuffer(rng.randbytes(width * len(places)), words.dtype)
    words[places] = rng.choice((words[places] + 1, noise))
    return words.tobytes() + data[words.nbytes :]


def _pages(data: bytes, rng: Random) -> list[bytes]:
    size = rng.choice((512, 1024, 4096, 8192))
    return [data[at : at + size] for at in range(0, len(data), size)]


def _filler(rng: Random) -> bytes:
    return rng.choice((b"\0", b"\0", b"\xff", b" ", rng.randbytes(rng.randint(2, 16))))


CHANGES: dict[str, Callable[[bytes, Random, int], bytes]] = {
    "a move": _moved,
    "shuffled pieces": lambda data, rng, seed: make.shuffled(data, 2 + up_to(1000, rng), seed)[1],
    "shuffled pages": _shuffled_pages,
    "padding": _padded,
    "padded pages": _padded_pages,
    "strided edits": _strided,
    "one replacement throughout": _replaced,
    "overwritten words": _overwritten_words,
}
