"""Measures the attacks on one whole window, for docs/internals/format-limits.md.

Arguments select by name.
"""

import sys
import tempfile
from pathlib import Path

from costly.catalogue import ATTACKS

from benchmarks.processes import measure
from dsync.wire.limits import WINDOW_BYTES


def main(names: list[str]) -> None:
    print("| Message | Bytes | Status | CPU seconds | Peak MiB |\n|---|--:|--:|--:|--:|")
    for name in names or ATTACKS:
        attack = ATTACKS[name](WINDOW_BYTES)
        with tempfile.TemporaryDirectory() as folder:
            command = attack.lay_out(Path(folder))
            usage = measure(*command, folder=Path(folder), allow=[attack.status])
        title = name.replace("_", " ").capitalize()
        size = sum(len(data) for file, data in attack.files.items() if file not in ("old", "new"))
        figures = f"{size:,} | {attack.status} | {usage.cpu_seconds:.1f} | {usage.peak_mib:.0f}"
        print(f"| {title} | {figures} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
