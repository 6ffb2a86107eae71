"""Small seeded pairs of every kind, for the reliability benchmark and the property tests."""

from collections.abc import Callable
from random import Random

from benchmarks import generators as make
from benchmarks.generators import Pair

MOST_BYTES = 1 << 18
TINY_BYTES = 70


def pair(kind: str, size: int, seed: int) -> Pair:
    """A pair of about `size` bytes. The seed also chooses how much changes."""
    return KINDS[kind](size, Random(seed), seed)


def mixed(seed: int, most_bytes: int = MOST_BYTES) -> tuple[str, Pair]:
    """Consecutive seeds take the kinds in turn, at sizes from a 256th of the most upwards."""
    kind = list(KINDS)[seed % len(KINDS)]
    size = round(most_bytes / 256 ** Random(f"size {seed}").random())
    return kind, pair(kind, size, seed)


def up_to(most: int, rng: Random) -> int:
    """From 1 to `most`, each order of magnitude as likely as the next."""
    return round(max(most, 1) ** rng.random())


def _bit_rate(rng: Random) -> float:
    return 10 ** rng.uniform(-5, -2)


def _scripted(old: bytes, longest: int, rng: Random, seed: int, alphabet: bytes = b"") -> Pair:
    return make.edited(old, up_to(len(old) // (30 * longest), rng), longest, seed, alphabet)


def _moves(size: int, rng: Random, seed: int) -> Pair:
    old, moved = make.shuffled(make.noise(size, seed), 1 + up_to(100, rng), seed)
    return old, make.edited(moved, rng.randrange(10), 8, seed)[1]


def _ends(size: int, rng: Random, seed: int) -> Pair:
    """Two overlapping stretches of one stream, as in a log that grows and is trimmed."""
    stream = make.text(size, seed)

    def trim() -> int:
        return rng.choice((0, rng.randint(0, size // 3)))

    return stream[trim() : size - trim()], stream[trim() : size - trim()]


def _bit_insertions(size: int, rng: Random, seed: int) -> Pair:
    shorter, longer = make.bit_deletions(8 * size, _bit_rate(rng), seed)
    return longer, shorter


def _tiny(size: int, rng: Random, seed: int) -> Pair:
    old = make.noise(rng.randint(0, min(size, TINY_BYTES)), seed)
    return make.edited(old, rng.randint(1, 3), 4, seed)


def _empty(size: int, rng: Random, seed: int) -> Pair:
    data = make.text(size, seed)
    return rng.choice([(b"", data), (data, b""), (b"", b"")])


KINDS: dict[str, Callable[[int, Random, int], Pair]] = {
    "bytes": lambda size, rng, seed: _scripted(make.noise(size, seed), 1, rng, seed),
    "bursts": lambda size, rng, seed: _scripted(
        make.noise(size, seed), up_to(size // 30, rng), rng, seed
    ),
    "moves": _moves,
    "repeats": lambda size, rng, seed: make.repeated(
        make.noise(size, seed), 1 + up_to(100, rng), seed
    ),
    "text": lambda size, rng, seed: _scripted(make.text(size, seed), 12, rng, seed, b"etaoin \n"),
    "genome": lambda size, rng, seed: _scripted(make.genome(size, seed), 1, rng, seed, b"ACGT"),
    "zeros": lambda size, rng, seed: _scripted(bytes(size), 8, rng, seed),
    "records": lambda size, rng, seed: _scripted(
        make.padded_records(size, 512, seed), 8, rng, seed
    ),
    "periodic": lambda size, rng, seed: _scripted(
        make.periodic(size, up_to(5000, rng), seed), 4, rng, seed
    ),
    "equal-blocks": lambda size, rng, seed: _scripted(
        make.few_blocks(size, 16 << rng.randrange(7), 1 + up_to(8, rng), seed), 4, rng, seed
    ),
    "ends": _ends,
    "bit-deletions": lambda size, rng, seed: make.bit_deletions(8 * size, _bit_rate(rng), seed),
    "bit-insertions": _bit_insertions,
    "bit-slips": lambda size, rng, seed: make.bit_slips(8 * size, _bit_rate(rng), seed),
    "bit-flips": lambda size, rng, seed: make.bit_flips(8 * size, _bit_rate(rng), seed),
    "bits-in-text": lambda size, rng, seed: make.bit_edited(
        make.text(size, seed), up_to(size // 30, rng), seed
    ),
    "equal": lambda size, rng, seed: (make.noise(size, seed),) * 2,
    "unrelated": lambda size, rng, seed: (
        make.noise(size, seed),
        make.noise(rng.randint(0, size), seed + 1),
    ),
    "tiny": _tiny,
    "empty": _empty,
}
