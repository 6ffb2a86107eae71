"""What the command line tells every benchmark."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks import pairs, trees


@dataclass(frozen=True, kw_only=True)
class Settings:
    pairs: Path
    """Where the named pairs are kept from one run to the next."""
    work: Path
    disk: Path
    """Where files go that are too large for `work`."""
    figures: Path
    only: tuple[str, ...] = ()
    modes: tuple[str, ...] = ()
    scale: float = 1.0
    runs: int = 3
    replay: str = ""
    """The one exchange that `reliability` runs, as SET:SEED."""

    def scaled(self, amount: int, least: int = 1) -> int:
        return max(round(amount * self.scale), least)

    def chosen(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name.startswith(self.only or "")]

    def pair(self, name: str) -> Path:
        build = trees.build if name in trees.FOLDER_PAIRS else pairs.build
        return build(self.pairs, name)

    @contextmanager
    def scratch(self, *, large: bool = False) -> Iterator[Path]:
        place = self.disk if large else self.work
        with tempfile.TemporaryDirectory(prefix="dsync-benchmark-", dir=place) as folder:
            yield Path(folder)
