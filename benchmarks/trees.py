"""The named pairs of folders that sizes are published for."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from benchmarks.generators import edited
from benchmarks.pairs import kept
from benchmarks.releases import members
from benchmarks.tables import EPOCH

DAY = 86_400
INSTALLED_A_SECOND = 200


class File(NamedTuple):
    data: bytes
    time: int


Tree: TypeAlias = dict[str, File]
"""By path."""
TreePair: TypeAlias = tuple[Tree, Tree]
"""Old and new."""


def installed(package: str, version: str, time: int = EPOCH) -> Tree:
    """A release as an installer leaves it: every file has the time of the install."""
    return {
        name: File(data, time + number // INSTALLED_A_SECOND)
        for number, (name, data) in enumerate(members(package, version).items())
    }


def upgrade(package: str, old: str, new: str) -> TreePair:
    return installed(package, old), installed(package, new, EPOCH + 30 * DAY)


def worked_on(tree: Tree, count: int, seed: int) -> Tree:
    """A few edits in each of so many files. The rest keep their times."""
    rng, changed = np.random.default_rng(seed), dict(tree)
    large = sorted(path for path, file in tree.items() if len(file.data) > 500)
    for number, path in enumerate(rng.choice(large, count, replace=False).tolist()):
        _, data = edited(tree[path].data, 3, 40, seed + number, alphabet=b"etaoin shrdlu_(),.")
        changed[path] = File(data, EPOCH + DAY + number)
    return changed


def labels(count: int, seed: int) -> Iterator[tuple[str, File]]:
    """Small files with random names in 256 folders, as in an annotated data set."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        name = rng.bytes(8).hex()
        rows = rng.integers(0, 4096, (int(rng.integers(5, 60)), 4)).tolist()
        text = "".join(f"{kind % 80} {x} {y} {size}\n" for kind, x, y, size in rows)
        time = EPOCH - int(rng.integers(90 * DAY))
        yield f"labels/{name[:2]}/{name}.txt", File(text.encode(), time)


def days_work() -> TreePair:
    old = installed("django", "5.0.1")
    return old, worked_on(old, 12, seed=33)


def many_files() -> TreePair:
    old = dict(labels(100_000, seed=31))
    new = worked_on(old, 20, seed=31)
    for path in sorted(old)[::20_000]:
        del new[path]
    return old, new | dict(labels(5, seed=32))


def renamed_folder() -> TreePair:
    old = installed("sympy", "1.12")
    work = worked_on(old, 5, seed=34)
    return old, {path.replace("sympy/", "src/algebra/", 1): file for path, file in work.items()}


def sorted_photos() -> TreePair:
    """Incompressible files, moved into albums under new names. Every tenth gets a tag."""
    rng, old, new = np.random.default_rng(35), {}, {}
    for number in range(200):
        photo = File(rng.bytes(int(rng.integers(100_000, 500_000))), EPOCH - 61 * number)
        old[f"camera/IMG_{number:04}.jpg"] = photo
        if number % 10 == 0:
            photo = File(photo.data[:300] + b"rating=5;" + photo.data[300:], EPOCH + DAY)
        new[f"album-{rng.integers(8)}/{rng.bytes(4).hex()}.jpg"] = photo
    return old, new


FOLDER_PAIRS: dict[str, Callable[[], TreePair]] = {
    "days-work": days_work,
    "many-files": many_files,
    "patch-release": lambda: upgrade("django", "5.0.1", "5.0.2"),
    "major-release": lambda: upgrade("django", "4.2.9", "5.0.1"),
    "binary-release": lambda: upgrade("numpy", "1.26.3", "1.26.4"),
    "renamed-folder": renamed_folder,
    "sorted-photos": sorted_photos,
    "first-copy": lambda: ({}, installed("sympy", "1.12")),
}


def build(root: Path, name: str) -> Path:
    return kept(root, name, lambda folder: write(folder, FOLDER_PAIRS[name]()))


def write(folder: Path, pair: TreePair) -> Path:
    for name, tree in zip(("old", "new"), pair, strict=True):
        write_tree(folder / name, tree.items())
    return folder


def write_tree(top: Path, files: Iterable[tuple[str, File]]) -> None:
    top.mkdir(parents=True)
    for name, (data, time) in files:
        path = top / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        os.utime(path, (time, time))
    for folder, _, _ in os.walk(top):
        os.utime(folder, (EPOCH, EPOCH))
