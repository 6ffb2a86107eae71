"""Run a program, and measure it."""

import filecmp
import os
import shutil
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import TypeAlias

Command: TypeAlias = Sequence[object]

# The dsync beside this Python comes first, whether or not its environment has been activated.
SEARCH_PATH = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)])


class Failed(Exception):
    """A program is missing, failed, or rebuilt the wrong file."""


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    peak_mib: float


def run(
    *command: object,
    folder: Path | None = None,
    allow: Sequence[int] = (0,),
    feed: bytes = b"",
    user: str | None = None,
    **variables: str,
) -> subprocess.CompletedProcess[bytes]:
    words = [str(word) for word in command]
    require(words[0])
    environment = {**os.environ, "PATH": SEARCH_PATH, **variables}
    # An installed dsync has its bytecode, so one in a checkout must be allowed to keep it.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    done = subprocess.run(
        words, cwd=folder, env=environment, input=feed, user=user, capture_output=True
    )
    if done.returncode not in allow:
        complaint = " ".join(done.stderr.decode(errors="replace").split())[-300:]
        raise Failed(f"`{' '.join(words)}` exited {done.returncode}: {complaint}")
    return done


def measure(
    *command: object,
    folder: Path | None = None,
    allow: Sequence[int] = (0,),
    **variables: str,
) -> Usage:
    """GNU time does the counting: our own child would inherit our peak memory as its own."""
    require(str(command[0]))
    with tempfile.NamedTemporaryFile("r") as figures:
        timer = ("time", "--quiet", "--output", figures.name, "--format", "%U %S %M")
        began = time.perf_counter()
        run(*timer, *command, folder=folder, allow=allow, **variables)
        seconds = time.perf_counter() - began
        user, system, peak_kib = map(float, figures.read().split())
    return Usage(seconds, user + system, peak_kib / 1024)


def in_sequence(usages: Sequence[Usage]) -> Usage:
    return Usage(
        sum(usage.seconds for usage in usages),
        sum(usage.cpu_seconds for usage in usages),
        max(usage.peak_mib for usage in usages),
    )


def typical(runs: Sequence[Usage]) -> Usage:
    """The median times and the worst memory."""
    return Usage(
        median(usage.seconds for usage in runs),
        median(usage.cpu_seconds for usage in runs),
        max(usage.peak_mib for usage in runs),
    )


def require_same(new: Path, rebuilt: Path, tool: str, *, times: bool = True) -> None:
    """Of folders rsync is the judge, and modes count too, and times unless they are waived."""
    filecmp.clear_cache()
    if new.is_dir():
        dry_run = ("rsync", "-rlpnci" + "t" * times, "--delete", f"{new}/", rebuilt)
        if differences := run(*dry_run).stdout.decode(errors="replace").splitlines():
            raise Failed(f"{tool} did not rebuild the new folder: {differences[0]}")
    elif not rebuilt.exists() or not filecmp.cmp(new, rebuilt, shallow=False):
        raise Failed(f"{tool} did not rebuild the new file")


def require(*programs: str, package: str = "") -> None:
    if missing := [name for name in programs if not shutil.which(name, path=SEARCH_PATH)]:
        origin = f" (from {package})" if package else ""
        raise Failed(
            f"not installed, or not on PATH: {', '.join(missing)}{origin}; "
            "docs/internals/benchmarks.md lists what is needed"
        )
