"""An installed wheel needs no compiler and no cache. `scripts/check-install` runs this too."""

import os
import subprocess
from pathlib import Path

import pytest
from remote_support import shell
from system_support import only_if
from wheel_support import IS_WHEEL

from benchmarks.generators import bit_deletions, edited, noise

EVERY_MODE = """
same() { cmp out new; rm -f out; }
for options in "" "--format rdiff" "-H md4 -R rollsum"; do
    dsync sign old $options | dsync delta - new | dsync patch old - out; same
done
for level in 1 9; do dsync diff old new --level $level | dsync patch old - out; same; done
dsync sign old request --passes 3
until dsync delta request new delta -f || exit; dsync patch old delta out --handshake reply; do
    [ $? = 3 ]; cp reply request
done; same
dsync info delta
cp old out; dsync sync new out; same
cp old out; dsync sync new far:out -e "$FAR"; same
cp old out; dsync sync far:new out -e "$FAR"; same
"""


def text():
    return edited(noise(100_000, 1).hex().encode(), 300, 30, seed=1)


def lost_bits():
    return bit_deletions(160_000, 1 / 400, seed=2)


@only_if(IS_WHEEL)
@pytest.mark.parametrize("make", [text, lost_bits])
def test_no_command_compiles_or_writes_to_the_home(make, tmp_path: Path):
    for name, data in zip(("old", "new"), make(), strict=True):
        (tmp_path / name).write_bytes(data)
    home, spare = tmp_path / "home", tmp_path / "spare"
    home.mkdir(mode=0o500)
    spare.mkdir()
    settings = {"PATH": os.environ["PATH"], "HOME": home, "TMPDIR": spare, "FAR": shell()}
    done = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", EVERY_MODE],
        cwd=tmp_path,
        env=settings | {"PYTHONPROFILEIMPORTTIME": "1", "NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        text=True,
    )
    said = [line for line in done.stderr.splitlines() if not line.startswith("import time")]
    assert not done.returncode, said
    assert "dsync.kernels.shipped" in done.stderr
    assert not [word for word in ("compiling", "numba", "llvmlite") if word in done.stderr]
    assert not [*home.iterdir(), *spare.iterdir()]
