"""An installed dsync, of a past release or of this checkout, as its user would run it."""

import json
import os
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent
LINES = (FOLDER / "releases.txt").read_text().splitlines()
RELEASES = dict(line.split() for line in LINES if not line.startswith("#"))
# Each program keeps its own compiled code, even when the other one starts it.
SETTINGS = ("DSYNC_CACHE_DIR", "DSYNC_KERNELS", "NUMBA_BOUNDSCHECK", "PYTHONPATH")


@dataclass(frozen=True)
class Program:
    python: Path
    settings: dict[str, str]

    def _start(self, *words) -> list[str]:
        unset = [word for name in SETTINGS for word in ("-u", name)]
        values = [f"{name}={value}" for name, value in self.settings.items()]
        return ["env", *unset, *values, *map(str, words)]

    @property
    def remote_path(self) -> str:
        return shlex.join(self._start(self.python.with_name("dsync")))

    def attempt(self, *words) -> subprocess.CompletedProcess:
        command = self._start(self.python.with_name("dsync"), *words)
        return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)

    def run(self, *words, status: int = 0) -> subprocess.CompletedProcess:
        done = self.attempt(*words)
        assert done.returncode == status, done.stderr
        return done

    def figures(self, *words) -> tuple[int, dict]:
        """The exit status with --json, and the line of JSON."""
        done = self.attempt(*words, "--json")
        lines = (done.stdout + done.stderr).splitlines()
        return done.returncode, json.loads(next((x for x in lines if x.startswith("{")), "{}"))

    def script(self, name: str, *words) -> str:
        done = subprocess.run(
            self._start(self.python, "-I", FOLDER / name, *words), capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout


MAIN = Program(Path(sys.executable), {n: os.environ[n] for n in SETTINGS if n in os.environ})


def installed(version: str) -> Program:
    home = FOLDER.parents[1] / ".venv" / "releases" / version
    if not (home / "commit").exists():
        pytest.skip(
            f"release {version} is not installed: scripts/setup-releases does that, "
            f"and needs commit {RELEASES[version][:7]} in the git history"
        )
    return Program(home / "bin" / "python", {"DSYNC_CACHE_DIR": str(home / "cache")})
