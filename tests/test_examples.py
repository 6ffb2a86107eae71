"""The examples of the README, the user's pages and --help run as they are written.

Each block has a fresh folder with the files that `stage` writes. Whatever it rebuilds under one of
the names in `RESULTS` must equal the new file.
"""

import gzip
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from user_support import NEW, OLD, attempt, dsync

from dsync.cli.app import build
from dsync.cli.manual import Page, page_of

ROOT = Path(__file__).parents[1]
PAGES = ["README.md"] + [
    f"docs/{name}.md"
    for name in (
        "usage",
        "recipes",
        "library",
        "sync",
        "folders",
        "from-rsync",
        "rdiff",
        "databases",
        "in-place",
        "archives",
    )
]
RESULTS = [
    "rebuilt.bin",
    "copy.bin",
    "local.bin",
    "host/path/file.bin",
    "copy/file",
    "rebuilt.bin.gz",
]
# These install the project, or run its tests and benchmarks.
SETTING_UP = re.compile(
    r"(git clone|cd dsync|pipx? |scripts/|\S*python3? -m (venv|pip|benchmarks))"
)
# The other machine is a folder.
SSH = """#!/bin/sh
while [ "${1#-}" != "$1" ]; do shift 2; done
shift
cd "$(dirname "$0")/../host" && exec sh -c "$*"
"""
TOP = page_of(build(), "dsync")


def blocks(language: str) -> Iterator[object]:
    for page in PAGES:
        text = (ROOT / page).read_text()
        for found in re.finditer(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
            lines = [line for line in found[1].splitlines() if not SETTING_UP.match(line)]
            if any(lines):
                yield pytest.param(lines, id=f"{page}:{text.count(chr(10), 0, found.start()) + 1}")


@pytest.fixture(autouse=True)
def stage(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[None]:
    monkeypatch.chdir(tmp_path)
    files = {"bin/ssh": SSH.encode()}
    for age, data in (("old", OLD), ("new", NEW)):
        names = [f"{age}.bin", f"{age}.img", f"{age}-folder/file", f"host/path/{age}.bin"]
        files |= dict.fromkeys(names, data) | {f"{age}.bin.gz": gzip.compress(data, 1)}
    for name, data in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(data)
    Path("bin/ssh").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    yield
    for path in filter(Path.exists, map(Path, RESULTS)):
        data = path.read_bytes()
        assert (gzip.decompress(data) if path.suffix == ".gz" else data) == NEW


def failures(lines: list[str]) -> list[tuple[int, str]]:
    """The status and message of each command that does not end with 0."""
    if all(re.fullmatch("dsync [^|<>$&]*", line) for line in lines if line):
        # In this process, which is much quicker than starting one for each.
        outcomes = [attempt(*shlex.split(line, comments=True)[1:]) for line in lines if line]
        return [(outcome.status, outcome.err) for outcome in outcomes if outcome.status]
    script = "\n".join(["set -o pipefail", "trap 'echo $? >> statuses' ERR", *lines, "exit 0"])
    done = subprocess.run(["bash", "-c", script], stdin=subprocess.DEVNULL, capture_output=True)
    statuses = Path("statuses").read_text().split() if Path("statuses").exists() else []
    return [(int(each), done.stderr.decode()) for each in (*statuses, done.returncode) if int(each)]


@pytest.mark.parametrize("lines", list(blocks("sh")))
def test_a_shell_example(lines: list[str]) -> None:
    if any(line.startswith("rdiff") for line in lines) and not shutil.which("rdiff"):
        pytest.skip("rdiff is not installed")
    found = failures(lines)
    assert [status for status, _ in found] == [3 for line in lines if "exit 3" in line], found


@pytest.mark.parametrize("lines", list(blocks("python")))
def test_a_python_example(lines: list[str], capsys: pytest.CaptureFixture[str]) -> None:
    exec("\n".join(lines), {})
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("page", [TOP, *TOP.commands], ids=lambda page: page.name)
def test_the_examples_in_help(page: Page) -> None:
    if page.name in ("delta", "patch", "info"):
        dsync("sign", "old.bin", "sig")
    if page.name in ("patch", "info"):
        dsync("delta", "sig", "new.bin", "delta")
    assert page.examples
    for example in page.examples:
        found = failures([line for line in example.lines if line.startswith("dsync")])
        assert [status for status, _ in found] == [3] * ("status 3" in example.purpose), found
