"""A benchmark's results, as a Markdown table with the targets that they are held against."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Report:
    title: str
    header: Sequence[str]
    rows: list[Sequence[object]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    misses: list[str] = field(default_factory=list)

    def hold(self, what: str, value: float, most: float) -> None:
        """Record a miss if the value is over its target."""
        if value > most:
            self.misses.append(f"{what} is {cell(value)}, over {cell(most)}")

    def state(self, what: str, value: float, most: float) -> None:
        """Print a figure that the table does not show, and hold it against its target."""
        self.notes.append(f"{what}: {cell(value)} (target: at most {cell(most)}).")
        self.hold(what, value, most)

    def markdown(self) -> str:
        rule = [
            "---" if all(isinstance(row[column], str) for row in self.rows) else "--:"
            for column in range(len(self.header))
        ]
        table = [_line(self.header), f"|{'|'.join(rule)}|", *map(_line, self.rows)]
        remarks = [*self.notes, *(f"**Missed:** {miss}." for miss in self.misses)]
        blocks = [f"### {self.title}", "\n".join(table), "\n".join(f"- {r}" for r in remarks)]
        return "\n\n".join(filter(None, blocks)) + "\n"


def cell(value: object) -> str:
    if isinstance(value, float) and abs(value) < 100:
        return f"{value:#.3g}" if value else "0"
    if isinstance(value, int | float):
        return f"{value:,.0f}"
    return "" if value is None else str(value)


def size_name(size: int) -> str:
    for unit, name in ((1 << 30, "GiB"), (1 << 20, "MiB"), (1000, "kB")):
        if size >= unit:
            return f"{float(f'{size / unit:.3g}'):,g} {name}"
    return f"{size} bytes"


def _line(values: Sequence[object]) -> str:
    return f"| {' | '.join(map(cell, values))} |"
