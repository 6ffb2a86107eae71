"""What the figures were measured on."""

import os
import platform
import re
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from benchmarks.processes import Failed, run

PACKAGES = ("dsync-delta", "numpy", "numba", "zstandard", "hdiffpatch")
PROGRAMS = {"rdiff": "--version", "rsync": "--version", "zstd": "--version", "xdelta3": "-V"}


def describe() -> str:
    memory_gib = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / (1 << 30)
    hardware = f"{_processor()}, {os.cpu_count()} cores, {memory_gib:.0f} GiB"
    software = [platform.system(), f"Python {platform.python_version()}"]
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            software.append(f"{package} {version(package)}")
    for program, option in PROGRAMS.items():
        with suppress(Failed):
            said = run(program, option)
            if number := re.search(rb"\d+\.\d+\.\d+", said.stdout + said.stderr):
                software.append(f"{program} {number[0].decode()}")
    return f"Measured on {hardware}, with {', '.join(software)}."


def _processor() -> str:
    with suppress(OSError):
        if model := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return model[1]
    return platform.machine()
